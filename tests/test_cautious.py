"""Cautious MLCM: only listed courses, and her report unless an answer contradicts it."""

import json
import shutil
from dataclasses import replace

import pytest

from conftest import ROOT
from mlcm_core import (
    Cohort,
    Course,
    InputError,
    Report,
    Student,
    audit,
    course_match,
    mlcm,
    read_cohort,
    write_cohort,
)
from mlcm_core.cli import main
from mlcm_core.cohort import Answer, InputWarning
from mlcm_core.demand import reported
from mlcm_core.school import QueryDesk, allocate_files
from mlcm_core.simulation import Instance, Setting, TruePreference, simulate
from mlcm_core.study import Method, Trial

SETTING = Setting(students=15, courses=15, popular=5, max_courses=4, supply_ratio=1.1)
INSTANCE = simulate(SETTING, 2)
COHORT = INSTANCE.cohort


def unlisted(cohort, student, courses):
    return [course for course in courses if not cohort.report(student).values.get(course)]


def strays(outcome):
    return [s for s, held in outcome.schedules.items() if unlisted(outcome.cohort, s, held)]


def by_report(cohort):
    reports = dict(zip((s.id for s in cohort.students), reported(cohort), strict=True))
    return lambda s, a, b: bool(
        reports[s].value(cohort.schedule(a)) > reports[s].value(cohort.schedule(b))
    )


@pytest.mark.parametrize("strategy", ["obis", "naive", "random", "bayes"])
def test_answers_that_follow_the_reports_give_course_match(strategy):
    outcome = mlcm(COHORT, by_report(COHORT), 6, strategy, 3, cautious=True)
    assert outcome.stages == course_match(COHORT, 3).stages
    assert not outcome.learned
    assert len(outcome.cohort.answers["S01"]) == 6


@pytest.mark.parametrize(
    "options",
    [{}, {"strategy": "bayes"}, {"strategy": "random"}, {"rounds": 3}, {"projected": True}],
)
def test_she_is_asked_about_and_given_only_what_she_listed(options):
    outcome = mlcm(COHORT, INSTANCE.asker(0.2), 6, cautious=True, **options)
    assert outcome.learned
    assert not strays(outcome)
    for student, answers in outcome.cohort.answers.items():
        assert not [x for a in answers for x in unlisted(COHORT, student, a.preferred + a.other)]
    assert audit(outcome).passed
    assert replace(outcome.cohort, answers={}) == COHORT


def test_the_papers_rule_does_give_unlisted_courses():
    assert strays(mlcm(COHORT, INSTANCE.asker(0.2), 6))


@pytest.mark.parametrize(
    ("preferred", "other", "contradicts"),
    [(("A",), ("B",), False), (("B",), ("A",), True), (("B", "C"), ("A",), False)],
)
def test_only_a_strict_reversal_replaces_her_report(preferred, other, contradicts):
    courses = [Course(name, 1) for name in "ABC"]
    report = Report({"A": 0.1 + 0.2, "B": 0.15, "C": 0.15})  # a tie, but for rounding
    cohort = Cohort(courses, [Student("S", 2)], {"S": report}, {"S": [Answer(preferred, other)]})
    assert bool(mlcm(cohort, cautious=True).learned) == contradicts


@pytest.mark.parametrize("strategy", ["obis", "bayes"])
def test_short_reports_and_preassigned_courses(strategy):
    students = [
        Student("none", 2),
        Student("zero", 2),
        Student("one", 2),
        Student("given", 2, preassigned=frozenset("D")),
    ]
    reports = {
        "zero": Report({"A": 0}),
        "one": Report({"A": 5}),
        "given": Report({"B": 5}, {("C", "D"): 9}),
    }
    cohort = Cohort([Course(name, 4) for name in "ABCD"], students, reports)
    outcome = mlcm(cohort, lambda *_: True, 3, strategy, cautious=True, rounds=2)
    assert [outcome.schedules[s] for s in ("none", "zero", "one")] == [(), (), ("A",)]
    assert outcome.schedules["given"] in (("B", "D"), ("C", "D"))
    assert set(outcome.cohort.answers) == {"given"}
    assert audit(outcome).passed


@pytest.mark.parametrize("strategy", ["obis", "bayes"])
def test_a_trial_scores_what_mlcm_allocates(strategy):
    trial = Trial(SETTING, 2)
    outcome = mlcm(COHORT, INSTANCE.asker(), 4, strategy, 2, cautious=True)
    average = INSTANCE.welfare(outcome.schedules).mean() / trial.scorer.benchmark["average"]
    scores = trial.scores(Method(strategy, cautious=True), [1, 4])
    assert scores[4]["average"] == pytest.approx(100 * average)


def test_a_desk_stores_it_for_other_desks_and_for_the_command(tmp_path):
    folder, ask = tmp_path / "school", INSTANCE.asker()
    write_cohort(COHORT, folder)
    QueryDesk(folder, cautious=True)
    desk = QueryDesk(folder)
    for student in COHORT.students:
        for _ in range(3):
            question = desk.next_query(student.id)
            desk.record(question, ask(student.id, question.first, question.second))
    expected = mlcm(COHORT, INSTANCE.asker(), 3, cautious=True)
    report = allocate_files(folder, tmp_path / "out", queries=True, export_reports=True)
    assert report.outcome.cohort.answers == expected.cohort.answers
    assert report.outcome.schedules == expected.schedules
    for line in (tmp_path / "out/queries.csv").read_text("utf-8").splitlines()[1:]:
        student, *schedules = line.split(",")
        assert not unlisted(COHORT, student, "|".join(schedules).split("|"))
    for line in (tmp_path / "out/projected_values.csv").read_text("utf-8").splitlines()[1:]:
        student, course, _ = line.split(",")
        assert not unlisted(COHORT, student, [course])
    with pytest.warns(InputWarning, match="asked with cautious=True"):
        assert strays(allocate_files(folder, cautious=False).outcome)


def test_the_flag_needs_no_desk(tmp_path):
    write_cohort(mlcm(COHORT, INSTANCE.asker(), 3).cohort, tmp_path / "school")
    assert main(["allocate", str(tmp_path / "school"), "--out", str(tmp_path), "--cautious"]) == 0
    assert json.loads((tmp_path / "summary.json").read_bytes())["cautious"]


def test_a_stored_cautious_desk_keeps_opening(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/v1/cohort", tmp_path / "school")
    shutil.copytree(ROOT / "tests/fixtures/v1/renewed-desk", folder, dirs_exist_ok=True)
    desk = QueryDesk(folder)
    renewed = json.loads((folder / "renewed_prices.json").read_bytes())["prices"]
    assert (desk.cautious, desk.strategy, desk.seed) == (True, "naive", 4)
    assert desk.prices.tolist() == list(renewed.values())


@pytest.mark.parametrize("make", [lambda **x: mlcm(COHORT, **x), Method])
def test_text_is_not_taken_for_a_flag(make):
    with pytest.raises(InputError, match="cautious must be True or False"):
        make(cautious="no")


def test_real_ratings_come_to_no_harm(external):
    whole = read_cohort(external / "cohorts/umass-2024")
    students = whole.students[::7]
    courses = [
        replace(c, capacity=max(1, c.capacity // 14), max_capacity=None) for c in whole.courses
    ]
    cohort = Cohort(courses, students, {s.id: whole.report(s.id) for s in students})
    truths = {s.id: TruePreference(r.base) for s, r in zip(students, reported(cohort), strict=True)}
    instance, ideal = Instance(cohort, truths), course_match(cohort, max_steps=60)
    options = {"strategy": "bayes", "cautious": True, "max_steps": 60}
    assert mlcm(cohort, instance.asker(), **options).stages == ideal.stages
    slips = mlcm(cohort, instance.asker(0.1), **options)
    assert not strays(slips)
    assert instance.welfare(slips.schedules).sum() > 0.95 * instance.welfare(ideal.schedules).sum()


@pytest.mark.parametrize("strategy", ["obis", "naive"])
def test_turning_cautious_half_way_reaches_open_desks_and_their_next_queries(strategy, tmp_path):
    before = mlcm(COHORT, lambda *_: True, 4, strategy, learner="bayes")
    asked = before.cohort.answers
    students = [s for s in asked if any(unlisted(COHORT, s, a.preferred) for a in asked[s])]
    assert len(students) > 3
    write_cohort(before.cohort, tmp_path)
    desk = QueryDesk(tmp_path, strategy=strategy, learner="bayes")
    renewed = list(desk.renew_prices().values())
    QueryDesk(tmp_path, cautious=True)
    assert allocate_files(tmp_path).outcome.cautious
    for student in students * 2:
        question = desk.next_query(student)
        assert not unlisted(COHORT, student, question.first + question.second)
        desk.record(question, False)
    assert QueryDesk(tmp_path).cautious
    assert QueryDesk(tmp_path).prices.tolist() == renewed
