import math
from dataclasses import replace

import numpy as np
import pytest
from markets import simple_cohort

from mlcm_core import Answer, InputError, Report, RevertToReport, audit, course_match, mlcm
from mlcm_core.elicitation import (
    STRATEGIES,
    Naive,
    Obis,
    Session,
    approximate_prices,
    initial_learners,
    open_sessions,
    price_vector,
)
from mlcm_core.learning import LINEAR
from mlcm_core.simulation import Setting, simulate, worked_example

INSTANCE = simulate(Setting(students=20), 4)
COHORT = INSTANCE.cohort


@pytest.fixture(scope="module")
def sessions():
    networks = initial_learners(COHORT)
    prices = approximate_prices(COHORT, networks)

    def opened(strategy, cohort=COHORT):
        bayesian = strategy in ("bayes", "hedged")
        learners = initial_learners(COHORT, strategy="bayes") if bayesian else networks
        return open_sessions(cohort, learners, prices, strategy)

    return opened


@pytest.mark.parametrize(
    ("number", "answers"),
    [(1, ["14>24", "13>14", "14>23", "23>24"]), (2, ["23>24", "13>23", "23>14", "14>24"])],
)
@pytest.mark.parametrize("seed", range(3))
def test_the_worked_examples_ask_the_papers_queries(number, answers, seed):
    instance, prices = worked_example(number)
    cohort = instance.cohort
    learner = initial_learners(cohort, seed=seed, hyperparameters=LINEAR)["Student"]
    session = Session(learner, cohort.rules[0], prices, 1.0, seed=seed)
    instance.answer({"Student": session}, 4)
    assert [">".join("".join(cohort.names(s)) for s in pair) for pair in session.answers] == answers
    assert cohort.names(session.best_schedule()) == ("1", "3")


def test_obis_meets_proposition_1(sessions):
    for student, session in sessions("obis").items():
        state, length, since = session.strategy, 1, 0
        for asked in range(1, 26):
            INSTANCE.answer({student: session}, asked)
            if len(state.ranking) > length:
                assert asked - since <= math.ceil(math.log2(length + 1))
                length, since = length + 1, asked
                assert len(set(state.comparisons)) == len(state.comparisons) == math.comb(length, 2)
        assert len(state.comparisons) >= 45
        utilities = [INSTANCE.truths[student].utility(s) for s in state.ranking]
        assert utilities == sorted(utilities)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_queries_are_new_and_affordable_and_imply_only_the_truth(sessions, strategy):
    opened = sessions(strategy)
    INSTANCE.answer(opened, 12)
    for student, session in opened.items():
        truth = INSTANCE.truths[student]
        assert len({frozenset(pair) for pair in session.answers}) == 12
        session.budget /= 0.75 if strategy == "hedged" else 1  # its lowest prices
        assert all(a != b and session.affords(a) and session.affords(b) for a, b in session.answers)
        assert all(truth.utility(a) >= truth.utility(b) for a, b in session.strategy.comparisons)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_undo_and_replay_restore_a_session(sessions, strategy):
    session = sessions(strategy)["S03"]
    INSTANCE.answer({"S03": session}, 6)
    query, best = session.next_query(), session.best_schedule()
    assert session.expected_benefit() >= 0
    session.answer(True)
    session.undo()
    stored = {"S03": [Answer(*map(COHORT.names, pair)) for pair in session.answers]}
    for again in (session, sessions(strategy, replace(COHORT, answers=stored))["S03"]):
        assert (again.next_query(), again.best_schedule()) == (query, best)


@pytest.mark.parametrize("kind", [Obis, Naive])
def test_answers_to_any_queries_imply_only_the_truth(kind):
    rng = np.random.default_rng(0)
    for _ in range(200):
        strategy = kind()
        for _ in range(25):
            worse, better = sorted(rng.choice(9, 2, replace=False).tolist())
            strategy.observe((better,), (worse,))
            assert ((better,), (worse,)) in strategy.comparisons
        assert all(a > b for a, b in strategy.comparisons)


@pytest.mark.parametrize("strategy", ["obis", "bayes"])
def test_a_model_depends_on_no_other_student_at_given_prices(strategy):
    prices, honest = course_match(COHORT).prices, INSTANCE.asker()
    others = {student: Report({"C01": 1.0}) for student in INSTANCE.truths if student != "S07"}

    def contrary(student, a, b):
        return honest(student, a, b) == (student == "S07")

    first = mlcm(COHORT, honest, 6, strategy, prices=prices)
    second = mlcm(
        replace(COHORT, reports={**COHORT.reports, **others}), contrary, 6, strategy, prices=prices
    )
    probes = np.arange(25, dtype=np.int16).reshape(5, 5)
    assert first.cohort.answers["S07"] == second.cohort.answers["S07"]
    assert (first.learned["S07"].values(probes) == second.learned["S07"].values(probes)).all()
    assert first.cohort.answers["S08"] != second.cohort.answers["S08"]


@pytest.mark.parametrize(
    ("strategy", "projected"), [("obis", False), ("obis", True), ("naive", False), ("bayes", True)]
)
def test_mlcm_beats_course_match_and_can_be_rebuilt_from_its_answers(strategy, projected):
    outcome = mlcm(COHORT, INSTANCE.asker(), queries=10, strategy=strategy, projected=projected)
    assert audit(outcome).passed
    assert (
        INSTANCE.welfare(outcome.schedules).mean()
        > 1.03 * INSTANCE.welfare(course_match(COHORT).schedules).mean()
    )
    assert mlcm(outcome.cohort, strategy=strategy, projected=projected) == outcome


def test_opting_out_stopping_and_reverting(example):
    asked = {}

    def ask(student, a, b):
        asked[student] = asked.get(student, 0) + 1
        if student == "S01" and asked[student] == 3:
            raise RevertToReport
        return None if student == "S02" or (student == "S03" and asked[student] == 3) else True

    outcome = mlcm(example, ask, queries=4)
    assert "S16" not in asked
    assert {s.id for s in example.students} - set(outcome.learned) == {"S01", "S02", "S16"}
    assert [len(outcome.cohort.answers[s]) for s in ("S03", "S04")] == [2, 4]
    assert mlcm(outcome.cohort).schedules == outcome.schedules


def test_with_no_answers_mlcm_is_course_match(example):
    for outcome in (
        mlcm(example),
        mlcm(example, lambda *_: True, 0),
        mlcm(example, lambda *_: None),
    ):
        assert outcome.stages == course_match(example).stages


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_reporting_nothing_affording_nothing_and_running_out(strategy):
    cohort = simple_cohort([2, 2, 2], [[0, 0, 0], [3, 2, 1]])
    cohort = replace(
        cohort, students=[*cohort.students, replace(cohort.students[0], id="idle", max_courses=0)]
    )
    outcome = mlcm(cohort, lambda _, a, b: a > b, 50, strategy)
    assert all(2 <= len(outcome.cohort.answers[student]) <= 3 for student in ("s0", "s1"))
    assert outcome.schedules["s0"]
    assert outcome.schedules["idle"] == ()
    for prices in ({"A": 9, "B": 9, "C": 9}, {"A": 0, "B": 9, "C": 9}):
        assert not mlcm(cohort, lambda *_: True, 5, strategy, prices=prices).learned


def test_last_years_prices_give_new_courses_the_average():
    cohort = simple_cohort([1, 1, 1], [[1, 2, 3]])
    assert price_vector(cohort, {"A": 0.2, "B": 0.6, "gone": 9}) == pytest.approx([0.2, 0.6, 0.4])
    for prices, named in (({"A": -1}, "price of course 'A'"), ({"gone": 1}, "'gone'")):
        with pytest.raises(InputError, match=named):
            price_vector(cohort, prices)


def test_bad_arguments_are_named(example):
    for arguments, named in (({"queries": -1}, "queries"), ({"strategy": "obsi"}, "obis, naive")):
        with pytest.raises(InputError, match=named):
            mlcm(example, lambda *_: True, **arguments)
    with pytest.raises(InputError, match="True or False"):
        mlcm(example, lambda *_: "b", strategy="bayes")
