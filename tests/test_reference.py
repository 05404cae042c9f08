"""The authors' published instance, and the UMass survey. Neither is part of this repository."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from test_demand import require

from conftest import ROOT
from mlcm_core import Cohort, Course, Student, audit, course_match, mlcm, read_cohort
from mlcm_core._numeric import unpad
from mlcm_core.cohort import Meeting
from mlcm_core.demand import build_demand
from mlcm_core.simulation import Instance, Scorer, Setting, Synergy, TruePreference


@pytest.fixture(scope="module")
def authors(external):
    data = json.loads((external / "reference/authors_instance.json").read_text(encoding="utf-8"))
    hours = [Meeting(n % 5, 60 * (n // 5), 60 * (n // 5 + 1)) for n in range(len(data["clashes"]))]
    courses = [
        Course(
            f"C{j:02}",
            seats,
            meets=tuple(h for h, c in zip(hours, data["clashes"], strict=True) if j in c),
        )
        for j, seats in enumerate(data["capacities"])
    ]
    truths = {}
    for i, student in enumerate(data["students"]):
        sets = student["substitutes"] + student["complements"]
        synergies = tuple(Synergy(tuple(s["courses"]), tuple(s["factors"])) for s in sets)
        truths[f"S{i:03}"] = TruePreference(np.array(student["values"]), synergies)
    return data, Instance(
        Cohort(courses, [Student(s, data["max_courses"]) for s in truths]), truths
    )


def test_all_400_utilities_agree(authors):
    data, instance = authors
    students = zip(data["students"], instance.truths.values(), strict=True)
    errors = [
        t.value(tuple(p["schedule"])) - p["utility"] for s, t in students for p in s["probes"]
    ]
    assert len(errors) == 400
    assert np.abs(errors).max() < 1e-5


@pytest.mark.parametrize("solver", ["table", "highs", "gurobi"])
def test_all_200_demands_agree(authors, solver):
    require(solver)
    data, instance = authors
    demand = build_demand(list(instance.truths.values()), instance.cohort.rules, solver=solver)
    budgets = np.array([student["budget"] for student in data["students"]])
    found = [
        list(unpad(row))
        for prices in data["prices"]
        for row in demand.best(np.arange(100), np.array(prices), budgets)
    ]
    assert found == [
        student["demand"][t]["schedule"] for t in range(2) for student in data["students"]
    ]


def test_cm_stars_minimum_on_the_authors_students_is_usual_for_our_generator(authors):
    """So one instance cannot say why the paper's mean minimum is higher than ours."""
    stored = pd.concat(map(pd.read_parquet, ROOT.glob("data/full/welfare/*.parquet")))
    main = stored["_setting"].str.contains("default") & stored["_setting"].str.contains("9")
    ours = stored[main].query("mechanism == 'cm_full' and supply_ratio == 1.25").minimum
    assert ours.quantile(0.1) < Scorer(authors[1]).full["minimum"] < ours.quantile(0.9)


def test_both_mechanisms_pass_the_audit_on_the_authors_students(authors):
    instance = authors[1].with_mistakes(Setting().profile)
    outcomes = course_match(instance.cohort), mlcm(instance.cohort, instance.asker())
    for result in map(audit, outcomes):
        assert result.passed, result
        assert not result.partly_checked
    cm, learned = (instance.welfare(outcome.schedules).mean() for outcome in outcomes)
    assert learned > 1.05 * cm


@pytest.mark.parametrize("share", [1, 0.4])
def test_umass_is_feasible_and_within_the_error_bound(external, share):
    cohort = read_cohort(external / "cohorts/umass-2024")
    assert (len(cohort.students), len(cohort.courses)) == (700, 96)
    courses = [
        replace(course, capacity=round(share * course.capacity)) for course in cohort.courses
    ]
    result = audit(course_match(replace(cohort, courses=courses)))
    assert result.passed, result
