"""What an outcome and its report say about learned models, and what a stored outcome keeps."""

from dataclasses import replace

import pytest

from mlcm_core import Cohort, Course, Report, Student, audit, read_outcome
from mlcm_core.cohort._listing import listed_only
from mlcm_core.demand import Pairwise
from mlcm_core.market import allocate
from mlcm_core.school import OutcomeReport, why_not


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
