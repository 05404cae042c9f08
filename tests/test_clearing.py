"""Stage 1 away from the paper's one market size, and the endings of a search that is cut short."""

import json
from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
from markets import permissible, random_cohort, simple_cohort

from conftest import ROOT
from mlcm_core import Cohort, Course, Report, Student, audit, course_match, read_outcome
from mlcm_core.cli import main
from mlcm_core.demand import build_demand, reported
from mlcm_core.school import OutcomeReport
from mlcm_core.simulation import Setting, simulate


def worth(cohort, student, held):
    report = cohort.report(student)
    pairs = sum(x for pair, x in report.adjustments.items() if set(pair) <= set(held))
    return sum(report.values.get(course, 0) for course in held) + pairs


def welfare(outcome):
    return sum(worth(outcome.cohort, *own) for own in outcome.schedules.items())


def over_capacity(outcome):
    enrolled = Counter(course for held in outcome.schedules.values() for course in held)
    return [c.id for c in outcome.cohort.courses if enrolled[c.id] > c.seats]


def drawn_cohort(seed):
    """Sizes, scarcity, ties and credit loads, small enough for brute force."""
    rng = np.random.default_rng([11, seed])
    students, courses = int(rng.integers(2, 40)), int(rng.integers(4, 10))
    most = max(2, round(students * 2.5 / courses * rng.uniform(0.5, 2.5)))
    cohort = random_cohort(rng, students, courses, seats=(0, most))
    if seed % 2:
        ratings = {s.id: rng.integers(0, 4, courses).tolist() for s in cohort.students}
        ids = [course.id for course in cohort.courses]
        reports = {s: Report(dict(zip(ids, own, strict=True))) for s, own in ratings.items()}
        cohort = replace(cohort, reports=reports)
    limits = [replace(s, max_credits=rng.choice([None, 1.5, 2.5, 4.0])) for s in cohort.students]
    return replace(cohort, students=limits)


@pytest.mark.parametrize("seed", range(30))
def test_drawn_markets_end_in_an_equilibrium_by_brute_force(seed):
    cohort = drawn_cohort(seed)
    outcome = course_match(cohort, seed, solver=("table", "search")[seed % 3 == 0])
    prices, held = outcome.prices, outcome.schedules
    assert (outcome.clearing_error, outcome.ending, outcome.moved) == (0, "none", ())
    enrolled = Counter(course for own in held.values() for course in own)
    for course in cohort.courses:
        assert enrolled[course.id] <= course.capacity
        assert enrolled[course.id] == course.capacity or prices[course.id] == 0
    for student in cohort.students:
        her, budget = student.id, outcome.budgets[student.id]
        options = [cohort.names(schedule) for schedule in permissible(cohort, student)]
        assert held[her] in options
        assert 1 <= budget <= 1.04
        assert sum(map(prices.get, held[her])) <= budget
        poorer = [s for s, x in outcome.initial_budgets.items() if x < outcome.initial_budgets[her]]
        for option in options:
            if worth(cohort, her, option) > worth(cohort, her, held[her]) + 1e-6:
                assert sum(map(prices.get, option)) > budget
                priced = {course for course in option if prices[course]}
                assert not any(priced <= set(held[other]) for other in poorer)


@pytest.mark.parametrize(
    ("students", "courses", "ratio"), [(30, 60, 0.8), (250, 25, 0.8), (600, 80, 1.0), (1000, 10, 1)]
)
def test_tight_markets_of_other_sizes_clear_exactly_and_end_safely(students, courses, ratio):
    setting = Setting("default", round(0.36 * courses), ratio, students=students, courses=courses)
    cohort = simulate(setting, 1).cohort
    exact, short = course_match(cohort), course_match(cohort, max_steps=40)
    assert exact.clearing_error == exact.empty_priced_seats == 0
    assert short.steps <= 40
    # With two seats in a course, each student who is moved weighs more.
    loss = 0.02 if setting.seats > 2 else 0.04
    assert welfare(short) >= (1 - loss) * welfare(exact)
    assert short.empty_priced_seats < loss * setting.seats * courses
    assert not over_capacity(short)


def test_stage_2_by_name_still_collapses_where_the_default_rations(tmp_path):
    cohort = simulate(Setting(supply_ratio=1.0), 0).cohort
    safe, paper = (course_match(cohort, max_steps=8, ending=name) for name in ("auto", "prices"))
    assert (safe.ending, paper.ending) == ("rationing", "prices")
    assert not over_capacity(safe) + over_capacity(paper)
    assert safe.prices == safe.stages[0].prices
    assert welfare(paper) < 0.95 * welfare(safe)
    assert (bool(audit(safe).wasteful), bool(audit(paper).wasteful)) == (False, True)
    safe.write(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_bytes())
    assert (summary["ending"], summary["moved_students"]) == ("rationing", list(safe.moved))
    assert read_outcome(tmp_path, cohort).moved == safe.moved != ()


def test_stage_2_stays_where_it_does_no_harm_and_rationing_moves_the_lowest_budgets():
    cohort = simple_cohort([2, 9], [[9, 1]] * 4)
    for ending, ran in (("auto", "prices"), ("rationing", "rationing")):
        outcome = course_match(cohort, max_steps=1, ending=ending)
        poorest = sorted(outcome.initial_budgets, key=outcome.initial_budgets.get)[:2]
        assert (outcome.ending, set(outcome.moved)) == (ran, set(poorest))
        assert [outcome.schedules[student] for student in poorest] == [("B",)] * 2


def test_the_audit_flags_a_collapsed_outcome_of_the_first_release():
    cohort = simulate(Setting(popular=6, supply_ratio=1.1, gamma=0.0), 244).cohort
    old = read_outcome(ROOT / "tests/fixtures/v1/collapsed", cohort)
    report = OutcomeReport(old)
    assert [check for check, faults in report.audit.findings.items() if faults] == [
        "Few empty seats in priced courses"
    ]
    assert f"{old.empty_priced_seats} seats in priced courses are empty" in report.headline
    assert old.ending == "prices"
    assert course_match(cohort, 244).clearing_error == 0


@pytest.mark.parametrize("solver", ["table", "search"])
@pytest.mark.parametrize("length", [1, 3])
def test_a_chain_of_indifferent_students_does_not_block_one_who_is_not(length, solver):
    ids = "ABCD"[: length + 1]
    reports = {a + b: Report({a: 5, b: 5}) for a, b in pairwise(ids)}
    students = [*(Student(name, 1, priority=1) for name in reports), Student("A", 1)]
    cohort = Cohort([Course(c, 1) for c in ids], students, {**reports, "A": Report({"A": 5})})
    for seed in range(25):
        outcome = course_match(cohort, seed, solver=solver)
        assert outcome.schedules == {student.id: (student.id[-1],) for student in students}


def test_long_schedules_with_half_credits_agree_with_the_mip():
    rng = np.random.default_rng(0)
    courses = [Course(f"c{j:02}", 3, credits=rng.choice([0.5, 1])) for j in range(30)]
    students = [Student(f"s{i}", 10, 5) for i in range(4)]
    pairs = list(combinations([c.id for c in courses], 2))[::90]
    reports = {
        s.id: Report(
            {c.id: rng.uniform(10, 100) for c in courses}, {p: rng.normal(0, 30) for p in pairs}
        )
        for s in students
    }
    cohort = Cohort(courses, students, reports)
    search, mip = (
        build_demand(reported(cohort), cohort.rules, solver=s) for s in ("search", "highs")
    )
    prices, budgets = rng.uniform(0, 0.35, 30), (np.full(4, 0.99), np.full(4, 1.01))
    for _ in range(2):  # the second starts from the first's menus
        prices = prices * rng.uniform(0.95, 1.05, 30)
        ours, reference = search.menus(prices, *budgets), mip.menus(prices, *budgets)
        assert ours.schedules.tolist() == reference.schedules.tolist()


def test_the_number_of_threads_changes_nothing(monkeypatch):
    cohort = simulate(Setting(students=400, courses=60, popular=20, supply_ratio=0.9), 0).cohort
    outcomes = []
    for threads in (1, 2, 5):
        monkeypatch.setattr("mlcm_core.demand._search._THREADS", threads)
        outcomes.append(course_match(cohort, solver="search"))
    assert outcomes[0] == outcomes[1] == outcomes[2]


@pytest.mark.parametrize("option", [["--max-steps", "0"], ["--ending", "never"]])
def test_a_wrong_limit_or_ending_is_named(tmp_path, capsys, option):
    assert main(["allocate", str(ROOT / "data/example"), "--out", str(tmp_path), *option]) == 2
    assert option[0][2:].replace("-", "_") in capsys.readouterr().err
