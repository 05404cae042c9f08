"""Queries in rounds, at renewed prices."""

from dataclasses import replace

import numpy as np
import pytest

from mlcm_core import InputError, RevertToReport, audit, course_match, mlcm, write_cohort
from mlcm_core.cli import main
from mlcm_core.elicitation._interviews import round_ends
from mlcm_core.school import QueryDesk, allocate_files
from mlcm_core.simulation import Setting, simulate
from mlcm_core.study import Method, Trial

SETTING = Setting(students=15, courses=15, popular=5, max_courses=4, supply_ratio=1.1)
INSTANCE = simulate(SETTING, 0)
COHORT = INSTANCE.cohort
STUDENTS = [student.id for student in COHORT.students]


def honest(student, a, b):
    return INSTANCE.prefers(student, COHORT.schedule(a), COHORT.schedule(b))


def answer_at(desk, queries):
    for student in STUDENTS:
        while len(desk.answers(student)) < queries:
            question = desk.next_query(student)
            desk.record(question, honest(student, question.first, question.second))


@pytest.mark.parametrize(
    ("queries", "rounds", "ends"),
    [(10, 1, [10]), (10, 3, [3, 6, 10]), (2, 5, [1, 2]), (0, 3, []), (1, 10**12, [1])],
)
def test_rounds_are_nearly_equal_and_never_empty(queries, rounds, ends):
    assert round_ends(queries, rounds) == ends


@pytest.mark.parametrize(
    "options",
    [{}, {"strategy": "random"}, {"strategy": "hedged"}, {"strategy": "naive", "cautious": True}],
)
def test_mlcm_a_trial_and_a_desk_hold_the_same_rounds(options, tmp_path):
    outcome = mlcm(COHORT, honest, 6, rounds=2, **options)
    once = mlcm(COHORT, honest, 6, **options)
    answers = outcome.cohort.answers
    assert all(answers[s][:3] == once.cohort.answers[s][:3] for s in STUDENTS)
    assert answers != once.cohort.answers
    assert audit(outcome).passed

    trial = Trial(SETTING, 0)
    average = INSTANCE.welfare(outcome.schedules).mean() / trial.scorer.benchmark["average"]
    scores = trial.scores(Method(rounds=2, **options), [4, 6])
    assert scores[6]["average"] == pytest.approx(100 * average)

    write_cohort(COHORT, tmp_path)
    desk = QueryDesk(tmp_path, **options)
    answer_at(desk, 3)
    assert main(["renew", str(tmp_path)]) == 0
    answer_at(desk, 6)
    assert allocate_files(tmp_path).outcome.cohort.answers == answers


@pytest.mark.parametrize("calls", [7, 40, 75])
def test_an_interrupted_run_goes_on_as_if_it_had_not_been(calls):
    left = iter(range(calls))

    def ask(*query):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return honest(*query)

    with pytest.raises(KeyboardInterrupt) as caught:
        mlcm(COHORT, ask, 6, "bayes", rounds=3)
    assert sum(map(len, caught.value.cohort.answers.values())) == calls
    resumed = mlcm(caught.value.cohort, honest, 6, "bayes", rounds=3)
    assert resumed == mlcm(COHORT, honest, 6, "bayes", rounds=3)


def test_who_stops_reverts_or_opts_out_is_not_asked_again():
    asked = []

    def ask(student, a, b):
        asked.append(student)
        if student == "S01" and asked.count(student) == 2:
            return None
        if student == "S02" and asked.count(student) == 3:
            raise RevertToReport
        return honest(student, a, b)

    students = [replace(s, opt_out=s.id == "S03") for s in COHORT.students]
    outcome = mlcm(replace(COHORT, students=students), ask, 6, "bayes", rounds=3)
    assert [asked.count(student) for student in STUDENTS[:4]] == [2, 3, 0, 6]
    assert set(STUDENTS) - set(outcome.learned) == {"S02", "S03"}


def test_if_nobody_answers_it_is_course_match():
    assert mlcm(COHORT, lambda *_: None, rounds=4).stages == course_match(COHORT).stages


@pytest.mark.parametrize("rounds", [0, -1, 1.5, "2", None])
def test_a_bad_number_of_rounds_is_refused_before_any_query(rounds):
    with pytest.raises(InputError, match="rounds must be a whole number from 1"):
        mlcm(COHORT, lambda *_: pytest.fail("asked"), rounds=rounds)
    with pytest.raises(InputError, match="rounds must be"):
        Method(rounds=rounds)


def test_a_renewal_reaches_every_desk_and_spoils_no_open_question(tmp_path):
    given = {course.id: 0.2 for course in COHORT.courses}
    write_cohort(COHORT, folder := tmp_path / "school")
    desk = QueryDesk(folder, strategy="bayes", prices=given)
    answer_at(desk, 2)
    idle = QueryDesk(folder)  # it has read the settings, and asked nothing yet
    on_screen = [desk.next_query(student) for student in STUDENTS]
    renewed = list(QueryDesk(folder).renew_prices().values())
    assert [desk.next_query(student) for student in STUDENTS] != on_screen
    for question in on_screen:
        desk.record(question, True)
    assert {len(desk.answers(student)) for student in STUDENTS} == {3}
    restarted = QueryDesk(folder, strategy="bayes", prices=given)
    assert [own.prices.tolist() for own in (idle, desk, restarted)] == [renewed] * 3
    allocate_files(folder, tmp_path / "out", queries=True)
    written = np.loadtxt(tmp_path / "out/query_prices.csv", delimiter=",", skiprows=1, usecols=1)
    assert written.tolist() == renewed
    other = dict.fromkeys(given, 0.1)
    assert QueryDesk(folder, prices=other).prices.tolist() == list(other.values())


def test_a_renewal_needs_answers_and_a_damaged_one_is_named(tmp_path, capsys):
    write_cohort(COHORT, tmp_path)
    assert main(["renew", str(tmp_path)]) == 2
    assert "nobody has answered" in capsys.readouterr().err
    desk = QueryDesk(tmp_path, strategy="bayes")
    (tmp_path / "renewed_prices.json").write_text("[]", "utf-8")
    with pytest.raises(InputError, match=r"renewed_prices\.json cannot be read"):
        desk.next_query("S01")


def test_a_new_term_does_not_inherit_a_renewal(tmp_path):
    write_cohort(COHORT, tmp_path)
    desk = QueryDesk(tmp_path, strategy="bayes")
    first = desk.prices.tolist()
    answer_at(desk, 2)
    assert list(desk.renew_prices().values()) != first
    (tmp_path / "answers.csv").unlink()
    assert QueryDesk(tmp_path).prices.tolist() == first
