"""A user's own strategy, learner and model, in every place that takes one."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from conftest import ROOT
from mlcm_core import InputError, RevertToReport, audit, course_match, mlcm
from mlcm_core.demand import Network, Pairwise, Preference, indicators, reported
from mlcm_core.elicitation import Naive, Session, Strategy, initial_learners
from mlcm_core.learning import LEARNERS, LINEAR, build_learner
from mlcm_core.school import OutcomeReport, QueryDesk, allocate_files
from mlcm_core.simulation import Setting, simulate

INSTANCE = simulate(Setting(students=12, courses=12, popular=4, max_courses=3), 1)
COHORT = INSTANCE.cohort
PRICES = course_match(COHORT).prices


class Lottery(Strategy):
    def propose(self, context):
        best = context.best_outside(context.model, [])
        noisy = Pairwise(context.rng.uniform(0, 1, context.rules.courses))
        return list(context.best_outside(noisy, [best]))[::-1], np.array(best)


class Scaled(Preference):
    def __init__(self, inner, scale=1.0, shift=0.0):
        self.inner, self.scale, self.shift = inner, scale, shift

    def values(self, schedules):
        return self.scale * self.inner.values(schedules) + self.shift


class Fixed:
    def __init__(self, model):
        self.model = model

    def fit(self, comparisons):
        return self.model


def fixed(make):
    return lambda report, rules, rng: Fixed(make(report))


def run(queries=2, **options):
    return mlcm(COHORT, INSTANCE.asker(), queries, **options)


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("strategy", ["obis", "naive", "random", Lottery])
def test_any_strategy_works_with_any_learner(strategy, learner):
    quick = (
        {}
        if learner == "bayes"
        else {"hyperparameters": replace(LINEAR, hidden=(5,), cardinal_epochs=3)}
    )
    outcome = run(strategy=strategy, learner=learner, **quick)
    assert {len(own) for own in outcome.cohort.answers.values()} == {2}
    assert audit(outcome).passed


@pytest.mark.parametrize("name", ["mvnn", "bayes"])
def test_our_own_methods_go_through_the_same_door(name):
    class Mine(Naive):
        pass

    ours = run(4, strategy="naive", learner=name)
    mine = run(4, strategy=Mine, learner=lambda *student: build_learner(name, *student))
    assert (mine.schedules, mine.cohort.answers) == (ours.schedules, ours.cohort.answers)


def test_torch_trains_the_same_network_as_the_default():
    probes = np.array([[0, 3, 7], [1, 2, -1], [5, -1, -1]], dtype=np.int16)
    answers = [((1, 2), (0, 3)), ((5, 7), (1, 2))]
    ours, torch = (initial_learners(COHORT, ["S01"], learner=x)["S01"] for x in ("mvnn", "torch"))
    assert (ours.cardinal.output != torch.cardinal.output).any()
    assert torch.fit(answers).values(probes) == pytest.approx(
        ours.fit(answers).values(probes), abs=8
    )


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1, -5000), (3, 700)])
@pytest.mark.parametrize("projected", [False, True])
def test_values_are_enough_in_any_unit_and_from_any_origin(scale, shift, projected):
    outcome = run(learner=fixed(lambda report: Scaled(report, scale, shift)), projected=projected)
    assert audit(outcome).passed
    if projected:
        assert all(outcome.schedules.values())
    else:
        assert outcome.schedules == course_match(COHORT).schedules
        assert isinstance(outcome.learned["S01"], Scaled)
        assert "S01" in OutcomeReport(outcome).files()["report.html"]


def test_a_model_need_not_inherit_and_may_overwrite_its_input():
    class Plain:
        def __init__(self, report):
            self.report = report

        def values(self, schedules):
            found = self.report.values(schedules).tolist()
            schedules[:] = 0
            return found

    assert run(learner=fixed(Plain)).schedules == course_match(COHORT).schedules


def test_a_subclass_that_changes_values_is_allocated_by_them():
    class Reversed(Pairwise):
        def values(self, schedules):
            return indicators(schedules, len(self.base)) @ (200 - self.base)

    outcome = run(learner=fixed(lambda report: Reversed(report.base)))
    plain = run(learner=fixed(lambda report: Pairwise(200 - report.base)))
    assert INSTANCE.welfare(outcome.schedules).mean() == pytest.approx(
        INSTANCE.welfare(plain.schedules).mean(), rel=0.1
    )
    assert audit(outcome).passed


def model_of(function):
    return type("Mine", (Preference,), {"values": lambda self, rows: function(rows)})()


@pytest.mark.parametrize("prices", [None, PRICES])
@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (model_of(lambda rows: np.full(len(rows), np.nan)), "Mine gives a value that is not fin"),
        (model_of(lambda rows: np.where((rows >= 0).sum(1) > 2, np.inf, 1)), "Mine .* not finite"),
        (model_of(lambda rows: np.ones((len(rows), 1))), "Mine gives values of shape"),
        (model_of(lambda rows: np.arange(12.0)[rows].sum(axis=1)), "Mine .* must skip the -1"),
        (Pairwise(np.full(12, np.nan)), "Pairwise has parameters that are not finite"),
        (Pairwise(np.ones(11)), r"Pairwise has an array of shape \(11,\)"),
        (Pairwise(np.ones(12), np.array([[0, 12]]), np.ones(1)), "Pairwise must list pairs"),
        (Network((-np.ones((12, 1)),), (np.zeros(1),), np.ones(1)), "Network is not monotone"),
        (None, "needs a method `values`, and None has none"),
    ],
)
def test_an_unusable_model_is_refused_with_its_class_and_student(model, cause, prices):
    with pytest.raises(InputError, match=f"student 'S01': .*{cause}"):
        run(learner=fixed(lambda report: model), prices=prices)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        (((0,), (0,)), "with itself"),
        (((0, 0), (1,)), "course 0 twice"),
        (((0,), (12,)), "numbered from 0 to 11"),
        (((-1,), (1,)), "numbered from 0 to 11"),
        (((0, 1, 2, 3), (1,)), "at most 3 courses"),
        ((COHORT.rules[0].catalogue.cliques[0][:2], ()), "exclude each other"),
        ((("C01",), ("C02",)), "not two schedules of course numbers"),
        ((0, 1), "not two schedules of course numbers"),
    ],
)
def test_an_impermissible_query_is_refused_with_its_class_and_student(query, cause):
    strategy = type("Mine", (Strategy,), {"propose": lambda self, context: query})
    with pytest.raises(InputError, match=f"student 'S01': the strategy Mine proposed .*{cause}"):
        run(strategy=strategy, prices=PRICES)


class Curious(Strategy):
    def propose(self, context):
        return context.learner.ensemble


class Forgetful(Naive):
    def __init__(self):
        pass


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"solver": "hihgs"}, "unknown solver"),
        (
            {"solver": "highs", "learner": fixed(Scaled)},
            "'S01': the model Scaled has only `values`",
        ),
        ({"solver": "search", "learner": fixed(Scaled)}, "solver 'search'"),
        ({"strategy": "bayes", "learner": "mvnn"}, "Bayes needs a learner with `belief`"),
        ({"strategy": Curious}, "Curious needs a learner with `ensemble`"),
        ({"strategy": Lottery()}, r"pass Lottery, not Lottery\(\)"),
        ({"strategy": Strategy}, "lacks the method `propose`"),
        ({"strategy": Forgetful}, "must call super"),
        ({"strategy": dict}, "subclass of"),
        ({"learner": "tourch"}, "unknown learner"),
        ({"learner": lambda report: None}, r"function of \(report, rules, rng\)"),
        ({"learner": lambda *student: 3}, "with a method `fit`"),
        ({"learner": fixed(Scaled), "hyperparameters": LINEAR}, "do not reach"),
        ({"hyperparameters": {}}, "must be a Hyperparameters"),
        ({"history": COHORT}, "can use a history"),
        ({"seed": -1}, "seed must be"),
        ({"projected": "no"}, "True or False"),
        ({"prices": [0.5] * 12}, "must map course ids"),
        ({"ending": "soon"}, "unknown ending"),
    ],
)
def test_bad_arguments_are_refused_before_the_first_question(options, cause):
    with pytest.raises(InputError, match=cause):
        mlcm(COHORT, lambda *query: pytest.fail("she was asked"), **{"prices": PRICES} | options)


def test_values_alone_get_a_clear_error_where_schedules_cannot_be_listed():
    cohort = simulate(Setting(students=2, courses=80, popular=20)).cohort
    with pytest.raises(InputError, match=r"'S1': the model Scaled has only `values`.*131,072"):
        mlcm(cohort, lambda *_: pytest.fail("asked"), 1, "random", learner=fixed(Scaled), prices={})


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError("gone"), "yes"])
def test_answers_survive_a_failure_and_the_run_goes_on_to_the_same_end(failure):
    honest, asked = INSTANCE.asker(), []

    def ask(*query):
        if len(asked) == 7:
            if isinstance(failure, str):
                return failure
            raise failure
        asked.append(query)
        return honest(*query)

    with pytest.raises((KeyboardInterrupt, OSError, InputError)) as caught:
        mlcm(COHORT, ask, 3, Lottery)
    assert sum(map(len, caught.value.cohort.answers.values())) == 7
    assert "holds all 7" in caught.value.__notes__[0]
    resumed, whole = mlcm(caught.value.cohort, honest, 3, Lottery), run(3, strategy=Lottery)
    assert (resumed.schedules, resumed.cohort.answers) == (whole.schedules, whole.cohort.answers)


def test_answers_survive_a_strategy_that_fails_on_one_and_a_failed_market(monkeypatch):
    class Fragile(Naive):
        def observe(self, preferred, other):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError) as caught:
        run(strategy=Fragile)
    assert len(caught.value.cohort.answers["S01"]) == 1
    monkeypatch.setattr("mlcm_core.mechanism.allocate", lambda *_, **__: [][0])
    with pytest.raises(IndexError) as caught:
        run()
    assert sum(map(len, caught.value.cohort.answers.values())) == 24


def test_a_student_who_reverts_keeps_her_answers_and_they_never_count():
    replies = iter([True])

    def ask(student, a, b):
        if student == "S01" and next(replies, None) is None:
            raise RevertToReport
        return True

    outcome = mlcm(COHORT, ask, 2)
    assert len(outcome.cohort.answers["S01"]) == 1
    assert "S01" not in {**outcome.learned, **mlcm(outcome.cohort).learned}


def test_a_session_makes_its_learner_and_shows_itself():
    market = (COHORT.rules[0], np.zeros(12), 1.0)
    with pytest.raises(InputError, match="`report=`"):
        Session("mvnn", *market)
    name = "<b>$x$"
    session = Session(
        fixed(Scaled), *market, strategy=Lottery, student=name, report=reported(COHORT)[0]
    )
    query = session.next_query()
    session.answer(False)
    assert session.to_frame().to_numpy().tolist() == [[1, query[1], query[0], 1]]
    assert repr(session) == "<Session of '<b>$x$': Lottery with Fixed, 1 answer, 1 ordered pair>"
    assert "&lt;b&gt;" in session._repr_html_()
    with pytest.raises(InputError, match="needs `probability`, and Fixed has none"):
        session.expected_benefit()
    session.undo()
    assert session.next_query() == query


def test_a_desk_remembers_a_named_learner_and_asks_again_for_a_users_code(tmp_path):
    folder = shutil.copytree(ROOT / "data/example", tmp_path / "named")
    first = QueryDesk(folder, strategy="naive", learner="bayes").next_query("S01")
    assert QueryDesk(folder).next_query("S01") == first
    assert json.loads((folder / "desk.json").read_bytes())["learner"] == "bayes"

    folder = shutil.copytree(ROOT / "data/example", tmp_path / "own")
    own = {"strategy": Lottery, "learner": fixed(Scaled)}
    desk = QueryDesk(folder, **own)
    desk.record(desk.next_query("S01"), True)
    assert QueryDesk(folder, **own).next_query("S01") == desk.next_query("S01")
    with pytest.raises(InputError, match="your own strategy Lottery"):
        allocate_files(folder)
    with pytest.raises(InputError, match="your own learner fixed"):
        QueryDesk(folder, strategy=Lottery)
    report = allocate_files(folder, tmp_path / "out", queries=True, export_reports=True, **own)
    assert isinstance(report.outcome.learned["S01"], Scaled)


class Deaf(Lottery):
    def observe(self, preferred, other):
        self.last = preferred


class Mute(Strategy):
    def propose(self, context):
        context.best_outside(context.model, [])


@pytest.mark.parametrize(
    ("strategy", "slip"), [(Deaf, "Deaf added nothing"), (Mute, "Mute has no")]
)
def test_a_slip_that_would_waste_every_query_gets_a_warning(strategy, slip):
    with pytest.warns(UserWarning, match=slip):
        run(strategy=strategy, learner="bayes", prices=PRICES)


@pytest.mark.parametrize("seen", [(1, 2), [((1,), (2,))]])
def test_best_outside_takes_only_a_list_of_schedules(seen):
    class Slip(Strategy):
        def propose(self, context):
            return context.best_outside(context.model, seen), ()

    with pytest.raises(InputError, match=r"Slip gave best_outside .* not a list of schedules"):
        run(strategy=Slip, learner="bayes", prices=PRICES)
