"""What an outcome and its report say about learned models, and what a stored outcome keeps."""

import json
import random
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from mlcm_core import (
    Answer,
    Cohort,
    Course,
    InputError,
    Report,
    Student,
    audit,
    course_match,
    read_outcome,
    write_cohort,
)
from mlcm_core.cli import main
from mlcm_core.cohort._listing import listed_only
from mlcm_core.demand import Pairwise
from mlcm_core.market import allocate
from mlcm_core.market._audit import _Rivals
from mlcm_core.school import OutcomeReport, _allocation, _report, allocate_files, why_not


@pytest.fixture
def school():
    """Ada lists Art alone, and was given Gym. Bo lists Law only as a complement of Art."""
    courses = [Course(name, 2) for name in ("Art", "Gym", "Law", "Zen")]
    students = [Student("Ada", 3, preassigned=frozenset({"Gym"})), Student("Bo", 2)]
    reports = {
        "Ada": Report({"Art": 50, "Zen": 0}),
        "Bo": Report({"Art": 50}, {("Art", "Law"): 5}),
    }
    return Cohort(courses, students, reports)


def by_model(school, cautious):
    """The outcome if Ada's model has come to like Zen and Law more than Art."""
    models = {"Ada": Pairwise.from_report(Report({"Art": 50, "Law": 60, "Zen": 70}), school)}
    outcome = allocate(listed_only(school, models) if cautious else school, models)
    return replace(outcome, cohort=school, cautious=cautious)


def test_a_cautious_outcome_is_judged_among_listed_courses(school, tmp_path):
    outcome = by_model(school, cautious=True)
    assert outcome.schedules == {"Ada": ("Art", "Gym"), "Bo": ("Art", "Law")}
    assert audit(outcome).passed
    assert audit(replace(outcome, cautious=False)).not_best_affordable
    assert "did not list it" in why_not(outcome, "Ada", "Zen").text
    assert OutcomeReport(outcome).students[0]["percent_of_ideal"] == 100
    outcome.write(tmp_path)
    assert read_outcome(tmp_path, school).cautious


def test_an_unlisted_course_fails_the_audit_only_of_a_cautious_outcome(school):
    outcome = by_model(school, cautious=False)
    assert audit(outcome).passed
    assert audit(replace(outcome, cautious=True)).infeasible == (
        "Ada holds Law, which she did not list",
        "Ada holds Zen, which she did not list",
    )


def test_every_view_names_the_unlisted_courses_and_the_remedy(school):
    answers = {"Ada": (Answer(("Zen",), ("Art",)), Answer(("Art",), ("Zen", "Art")))}
    outcome = by_model(replace(school, answers=answers), cautious=False)
    assert outcome.unlisted == {"Ada": ("Law", "Zen")}
    report = OutcomeReport(outcome)
    page = report.files()["report.html"]
    top, hers = page.partition('id="courses"')[0], page.partition('id="student-1"')[2]
    for text in (repr(outcome), outcome._repr_html_(), report.headline, top):
        assert "never listed" in text
        assert "--cautious" in text
    assert "0 better off, 1 worse off and 1 equally well off" in top
    assert "favours the reports" in top
    law, zen = (hers.partition(f"She never listed {c}.")[2].split("\n")[0] for c in ("Law", "Zen"))
    assert "No query" in law
    assert "in 1 of 2 answers" in zen
    cautious = by_model(school, cautious=True)
    assert not cautious.unlisted
    assert "never listed" not in repr(cautious) + OutcomeReport(cautious).files()["report.html"]


def test_one_students_loss_is_anothers_gain_against_course_match():
    reports = dict.fromkeys(("Ada", "Bo"), Report({"Art": 50, "Law": 10}))
    students = [Student("Ada", 1, priority=1), Student("Bo", 1), Student("Cy", 1)]
    cohort = Cohort([Course("Art", 1), Course("Law", 1)], students, reports)
    outcome = allocate(cohort, {"Ada": Pairwise(np.array([1.0, 9.0]))})
    counts = OutcomeReport(outcome).outcome.versus_course_match
    assert counts == {"better_off": 1, "worse_off": 1, "equally_well_off": 1}
    for wrong in (outcome, course_match(replace(cohort, reports={}))):
        with pytest.raises(InputError, match="baseline must be"):
            OutcomeReport(outcome, baseline=wrong)


def test_the_command_compares_with_the_same_market_and_only_if_needed(
    school, tmp_path, monkeypatch, capsys
):
    calls = []

    def counting(cohort, seed, **options):
        calls.append((seed, options))
        return course_match(cohort, seed, **options)

    monkeypatch.setattr(_allocation, "course_match", counting)
    monkeypatch.setattr(_report, "allocate", None)
    write_cohort(school, tmp_path)
    assert allocate_files(tmp_path).outcome.versus_course_match is None
    assert not calls
    write_cohort(replace(school, answers={"Ada": (Answer(("Zen",), ("Law",)),)}), tmp_path)
    options = "--seed 4 --max-steps 7 --ending rationing --learner bayes"
    assert main(["allocate", str(tmp_path), "--out", str(tmp_path / "out"), *options.split()]) == 0
    assert calls == [
        (4, {"solver": "auto", "stage1": "local", "max_steps": 7, "ending": "rationing"})
    ]
    assert "1 student holds a course that she never listed" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out/summary.json").read_bytes())
    assert summary["unlisted"] == {"Ada": ["Zen"]}
    assert "--cautious" in summary["unlisted_remedy"]
    assert summary["versus_course_match"]["equally_well_off"] == 2
    assert "favours the reports" in summary["versus_course_match"]["note"]


def test_a_stored_outcome_does_not_judge_a_model_by_the_report(school, tmp_path):
    outcome = by_model(replace(school, warnings=("a doubt",)), cautious=False)
    OutcomeReport(outcome).outcome.write(tmp_path / "first")
    stored = read_outcome(tmp_path / "first", school)
    found = audit(stored)
    assert (found.passed, found.unchecked) == (True, ("Ada",))
    assert "could not be checked" in repr(found)
    assert "could not be checked" in found._repr_html_()
    report = OutcomeReport(stored)
    assert "could not check the choices of 1 student" in report.headline
    assert "models were not stored" in report.files()["report.html"]
    assert (report.students[0]["based_on"], report.students[0]["percent_of_ideal"]) == (
        "model",
        None,
    )
    assert why_not(stored, "Ada", "Art").kind == "unknown"
    assert audit(replace(stored, learned=outcome.learned)).unchecked == ()

    stored.write(tmp_path / "second")
    for path in (tmp_path / "first").iterdir():
        assert (tmp_path / "second" / path.name).read_bytes() == path.read_bytes()

    # What needs no model is still checked, and so is everybody who had none.
    first = stored.stages[0]
    first = replace(
        first, prices={**first.prices, "Zen": 2.0}, schedules={**first.schedules, "Bo": ("Art",)}
    )
    assert audit(replace(stored, stages=(first, *stored.stages[1:]))).not_best_affordable == (
        "Ada cannot afford her Stage 1 schedule",
        "Bo can afford and prefers the schedule (Art, Law)",
    )


def test_envy_is_found_as_its_definitions_say():
    rng, seen = random.Random(0), set()
    subsets = [own for size in range(4) for own in combinations(range(5), size)]
    for _ in range(300):
        holds = {f"s{i}": {*rng.choice(subsets)} for i in range(rng.randint(1, 11))}
        budgets = {student: rng.randint(1, 3) for student in holds}
        wishes, prices = rng.sample(subsets, rng.randint(0, 5)), np.array([0, 1, 1, 1, 1])
        held = np.array([[course in own for own in holds.values()] for course in range(5)])
        rivals = _Rivals([*holds], np.array([*budgets.values()]), held, prices)
        poorer = {
            s for s in holds if budgets[s] < 2 and any({*w} <= holds[s] | {0} for w in wishes)
        }
        envied = {
            student
            for student, own in holds.items()
            if all(any({*wish} <= own - {lost} for wish in wishes) for lost in range(6))
        }
        assert rivals.poorer_holder(wishes, 2) in (poorer or {None})
        assert rivals.envied_beyond_one(wishes) in (envied or {None})
        seen.add((bool(poorer), bool(envied)))
    assert len(seen) == 4


def test_a_report_passes_over_all_schedules_no_more_often_in_a_larger_school():
    class Counting(dict):
        passes = 0

        def __iter__(self):
            Counting.passes += 1
            return super().__iter__()

        def values(self):
            return [self[student] for student in self]

        def items(self):
            return [(student, self[student]) for student in self]

    def passes(size):
        students = [Student(f"s{number}", 1) for number in range(size)]
        reports = {student.id: Report({"Art": 9, "Law": 5}) for student in students}
        cohort = Cohort([Course("Art", 2), Course("Law", size)], students, reports)
        outcome = course_match(cohort, max_steps=1, ending="rationing")
        assert outcome.ending == "rationing"
        stages = [replace(stage, schedules=Counting(stage.schedules)) for stage in outcome.stages]
        Counting.passes = 0
        OutcomeReport(replace(outcome, stages=tuple(stages))).files()
        return Counting.passes

    assert passes(40) == passes(10) > 0


def test_a_large_report_holds_the_same_pages_folded(school, monkeypatch):
    report = OutcomeReport(by_model(school, cautious=False))
    plain = report.files()["report.html"].partition("<nav>")[2]
    monkeypatch.setattr(_report, "_LARGE", 1)
    large = report.files()["report.html"].partition("<nav>")[2]
    assert large.count("<noscript>") == len(school.students) + len(school.courses)
    assert large.replace("<noscript>", "").replace("</noscript>", "") == plain
