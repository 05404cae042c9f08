import os
import subprocess
import sys
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from markets import KINDS, permissible, random_cohort, random_preference, simple_cohort

from mlcm_core import InputError, course_match
from mlcm_core._numeric import pad, unpad
from mlcm_core.demand import (
    Pairwise,
    Program,
    _gurobi,
    _solvers,
    best_schedule,
    build_demand,
    list_schedules,
    reported,
    sample_schedules,
    solve,
)
from mlcm_core.simulation import Setting, simulate

CASES = [
    (kind, solver)
    for kind in KINDS
    for solver in ("table", "search", "highs", "gurobi")
    if solver != "search" or kind not in ("true", "deep")
]


def require(solver):
    if solver == "gurobi" and isinstance(reason := _gurobi._environment(), str):
        pytest.skip(f"Gurobi cannot be used: {reason}")


def market(kind, seed, students=4):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    cohort = random_cohort(rng, students)
    preferences = [random_preference(kind, 8, rng) for _ in cohort.students]
    return cohort, preferences, rng.uniform(0, 0.7, 8) * (rng.random(8) < 0.75), rng


@pytest.mark.parametrize(("kind", "solver"), CASES)
def test_best_schedules_equal_brute_force_also_with_exclusions(kind, solver):
    require(solver)
    for seed in range(4 if solver == "highs" else 15):
        cohort, preferences, prices, _ = market(kind, seed)
        for student, rules, preference in zip(
            cohort.students, cohort.rules, preferences, strict=True
        ):
            options = [s for s in permissible(cohort, student) if prices[list(s)].sum() <= 1]
            excluded = []
            for expected in sorted(map(preference.value, options), reverse=True)[:4]:
                found = best_schedule(
                    preference, rules, prices, 1, excluded=excluded, solver=solver
                )
                assert found in options
                assert found not in excluded
                assert preference.value(found) == pytest.approx(expected, abs=1e-4)
                excluded.append(found)
        assert best_schedule(preference, rules, prices, 1, excluded=options, solver=solver) is None


@pytest.mark.parametrize(("kind", "solver"), CASES)
def test_menus_and_envy_equal_brute_force(kind, solver):
    require(solver)
    envy_seen = 0
    for seed in range(3 if solver == "highs" else 12):
        cohort, preferences, prices, rng = market(kind, seed, students=6)
        demand = build_demand(preferences, cohort.rules, seed=seed, solver=solver)
        menus = demand.menus(prices, np.full(6, 0.3), np.full(6, 1.1))
        own = menus.schedules[rng.integers(menus.starts[:-1], menus.starts[1:])]
        rank = rng.permutation(6)
        envied = demand.envied(np.arange(6), prices, own, rank, np.full(6, 1.1))
        for i, preference in enumerate(preferences):
            worth = {s: preference.value(s) for s in permissible(cohort, cohort.students[i])}
            rows = slice(menus.starts[i], menus.starts[i + 1])
            for budget in np.linspace(0.3, 1.1, 9):
                bought = unpad(menus.schedules[rows][(menus.costs[rows] <= budget).argmax()])
                best = max(u for s, u in worth.items() if prices[list(s)].sum() <= budget)
                assert worth[bought] == pytest.approx(best, abs=1e-4)
            gains = {
                j: max(u for s, u in worth.items() if all(c in own[j] or not prices[c] for c in s))
                - worth[unpad(own[i])]
                for j in np.flatnonzero(rank < rank[i])
            }
            if envied[i] >= 0:
                envy_seen += 1
                assert gains[envied[i]] > -1e-4
            else:
                assert max(gains.values(), default=0) < 1e-4
    assert envy_seen


@pytest.mark.parametrize(("kind", "solver"), CASES)
def test_a_students_own_exclusions_are_hard(kind, solver):
    require(solver)
    cohort, preferences, prices, _ = market(kind, 0, students=8)
    apart = tuple((a, b) for a, b in combinations(range(8), 2) if (a + b) % 2)
    rules = [replace(own, apart=apart) if i % 4 else own for i, own in enumerate(cohort.rules)]
    bought = build_demand(preferences, rules, solver=solver).best(np.arange(8), prices, np.ones(8))
    for student, own, preference, row in zip(
        cohort.students, rules, preferences, bought, strict=True
    ):
        options = [
            s
            for s in permissible(cohort, student)
            if prices[list(s)].sum() <= 1 and set(combinations(s, 2)).isdisjoint(own.apart)
        ]
        for found in (unpad(row), best_schedule(preference, own, prices, 1, solver=solver)):
            assert found in options
            assert preference.value(found) == pytest.approx(max(map(preference.value, options)))


@pytest.mark.parametrize("solver", ["table", "search", "highs", "gurobi"])
@pytest.mark.parametrize(
    ("credits", "price", "held"),
    [(0.6666667, 0, 2), (0.666666668, 0, 2), (2 / 3, 0, 3), (0, 0.33333334, 2), (0, 0.33333333, 3)],
)
def test_all_back_ends_agree_at_the_edge_of_a_limit(solver, credits, price, held):
    require(solver)
    cohort = simple_cohort([1] * 3, [[5, 6, 7]] * 2, 3, max_credits=2)
    cohort = replace(cohort, courses=[replace(c, credits=credits) for c in cohort.courses])
    demand, prices = (
        build_demand(reported(cohort), cohort.rules, solver=solver),
        np.full(3, float(price)),
    )
    bought = demand.best(np.arange(2), prices, np.ones(2))
    assert unpad(bought[0]) == (0, 1, 2)[-held:]
    assert demand.envied(np.arange(2), prices, bought, np.arange(2), np.ones(2)).max() == -1


@pytest.mark.parametrize("kind", ["reported", "tied", "network"])
def test_search_and_table_choose_the_same_schedules_at_the_papers_size(kind):
    rng = np.random.default_rng(0)
    rules = simulate(Setting(students=30), 1).cohort.rules
    preferences = [random_preference(kind, 25, rng) for _ in rules]
    table, search = (build_demand(preferences, rules, solver=s) for s in ("table", "search"))
    for scale in (0, 0.3, 0.8, 3):
        question = (
            np.arange(30),
            rng.uniform(0, scale, 25),
            np.ones(30),
            rng.random((30, 25)) < 0.9,
        )
        assert (table.best(*question) == search.best(*question)).all()


def test_search_equals_the_mip_where_no_table_fits():
    cohort = simulate(Setting(students=3, courses=120, popular=40), 0).cohort
    rng = np.random.default_rng(1)
    prices = rng.uniform(0, 0.5, 120)
    assert list_schedules(cohort.rules[0].catalogue, 5) is None
    for preference in [*reported(cohort), random_preference("network", 120, rng)]:
        a, b = (
            best_schedule(preference, cohort.rules[0], prices, 1, solver=s)
            for s in ("auto", "highs")
        )
        assert preference.value(a) == pytest.approx(preference.value(b), abs=1e-4)
    with pytest.raises(InputError, match="'table' lists at most"):
        course_match(cohort, solver="table")


@pytest.mark.parametrize("solver", ["table", "search", "highs"])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_worthless_courses_are_not_taken_at_any_scale(solver, scale):
    rules = simple_cohort([1] * 4, [[0] * 4], max_courses=4).rules[0]
    preference = Pairwise(np.array([0, 3.0, 0, 1.0]) * scale)
    assert best_schedule(preference, rules, np.zeros(4), 1, solver=solver) == (1, 3)


def test_a_schedule_just_over_budget_is_refused_despite_solver_tolerance():
    rules = simple_cohort([1, 1], [[0, 0]], max_courses=2).rules[0]
    prices = np.array([0.5, 0.5 + 1e-11])
    assert best_schedule(Pairwise(np.array([2.0, 1.0])), rules, prices, 1, solver="highs") == (0,)


def test_samples_are_uniform_over_affordable_schedules():
    cohort, _, prices, rng = market("reported", 3)
    student = max(cohort.students, key=lambda s: s.max_courses)
    rules = cohort.rules[cohort.student_number(student.id)]
    options = [s for s in permissible(cohort, student) if s and prices[list(s)].sum() <= 1]
    drawn, counts = np.unique(
        sample_schedules(rules, 400 * len(options), rng, prices, 1), axis=0, return_counts=True
    )
    assert sorted(map(unpad, drawn)) == sorted(options)
    assert 320 < counts.min() <= counts.max() < 480


def test_tables_of_every_kind_equal_their_values():
    for kind in KINDS:
        cohort, preferences, _, _ = market(kind, 0)
        space = list_schedules(cohort.rules[0].catalogue, 4)
        expected = np.column_stack([p.values(space.schedules) for p in preferences])
        assert preferences[0].tabulate(preferences, space) == pytest.approx(expected)
        assert preferences[0].values(pad([()])) == 0


def test_a_licence_that_is_too_small_falls_back_with_one_line(capsys):
    require("gurobi")
    program = Program()
    program.constrain({program.variable(n): 1.0 for n in range(2500)}, high=1)
    _solvers._say_once.cache_clear()
    assert [solve(program).argmax() for _ in range(2)] == [2499, 2499]
    if not (said := capsys.readouterr().err):
        pytest.skip("this Gurobi licence has no size limit")
    assert said.count("\n") == 1
    assert "HiGHS" in said
    with pytest.raises(InputError, match="Gurobi cannot be used"):
        solve(program, "gurobi")


@pytest.mark.parametrize("fault", ["broken licence", "not installed"])
def test_without_gurobi_only_asking_for_it_by_name_fails(fault, tmp_path):
    (tmp_path / "gurobi.lic").write_text(
        "TYPE=NODE\nEXPIRATION=2001-01-01\nKEY=AAAAAAAA\n", encoding="utf-8"
    )
    script = f"""
import sys
from dataclasses import replace
from itertools import combinations
if {fault == "not installed"}: sys.modules["gurobipy"] = None
from mlcm_core import *
cohort = Cohort([Course("A", 1)], [Student("s", 1)], {{"s": Report({{"A": 1}})}})
print(course_match(cohort, solver="mip").schedules)
try: course_match(cohort, solver="gurobi")
except InputError: print("refused")
"""
    environment = os.environ | {"GRB_LICENSE_FILE": str(tmp_path / "gurobi.lic")}
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=environment,
        capture_output=True,
        text=True,
        encoding="utf-8",
    )
    assert done.stdout == "{'s': ('A',)}\nrefused\n"
    assert done.stderr.count("\n") == 1
    assert done.stderr.endswith("solving with HiGHS instead.\n")
