from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from markets import random_cohort, simple_cohort

from mlcm_core import Cohort, Course, InputError, Report, Student, audit, course_match, rsd
from mlcm_core._numeric import pad, unpad
from mlcm_core.cohort import Meeting, Stage
from mlcm_core.market import (
    State,
    allocate,
    fill_seats,
    initial_budgets,
    open_market,
    remove_oversubscription,
    search_prices,
)
from mlcm_core.market._picks import Effort, Picks
from mlcm_core.simulation import Setting, simulate


@pytest.mark.parametrize("solver", ["table", "search"])
@pytest.mark.parametrize("seed", range(12))
def test_random_markets_with_every_constraint_pass_the_audit(seed, solver):
    cohort = random_cohort(np.random.default_rng(seed), students=14, seats=(0, 5))
    result = audit(course_match(cohort, seed, solver=solver))
    assert result.passed, result
    assert not result.partly_checked


@pytest.mark.parametrize(
    "setting", [Setting(), Setting(popular=6, supply_ratio=1.1), Setting("additive")]
)
def test_markets_of_the_papers_size_clear_exactly(setting):
    instance = simulate(setting, 7)
    for models in (None, instance.truths):
        outcome = allocate(instance.cohort, models)
        result = audit(outcome)
        assert result.passed, result
        assert result.clearing_error == outcome.clearing_error == 0
        assert all(1 <= budget <= 1.04 for budget in outcome.budgets.values())


@pytest.mark.parametrize("stage1", ["program", "tabu"])
def test_the_other_price_searches_pass_the_audit(stage1):
    assert audit(course_match(simulate(Setting(students=20), 2).cohort, stage1=stage1)).passed


def test_a_whole_market_on_mips_passes_the_audit():
    cohort = simple_cohort([1, 2, 2], [[9, 5, 1], [9, 2, 4], [8, 7, 1]])
    assert audit(course_match(cohort, solver="highs")).passed


def test_the_integer_program_is_never_worse_than_local_search():
    market = open_market(simulate(Setting(students=40), 3).cohort)
    gained = 0
    for prices in search_prices(market).price_path[5::6]:
        picks = Picks(market, prices, market.budgets - 0.01, market.budgets + 0.01)
        picks.walk(Effort(reach=np.inf, patience=100, seed=0))
        picks.remove_envy(Effort(reach=np.inf, patience=100, seed=0))
        local = picks.excess
        assert local.tolist() == market.excess(picks.state()).tolist()
        picks.solve()
        exact = picks.excess
        assert np.abs(exact).sum() <= np.abs(local).sum()
        gained += np.abs(market.excess(market.at(prices))).sum() - np.abs(exact).sum()
    assert gained > 0


@pytest.mark.parametrize("solver", ["table", "search"])
def test_stages_2_and_3_repair_a_search_that_was_cut_short(solver):
    market = open_market(simulate(Setting(students=60, supply_ratio=1.1), 5).cohort, solver=solver)
    first = search_prices(market, max_steps=3)
    second = remove_oversubscription(market, first)
    third = fill_seats(market, second)
    assert (first.enrolled > market.max_capacity).any()
    assert (second.enrolled <= market.max_capacity).all()
    assert (second.prices >= first.prices).all()
    assert (third.enrolled <= market.max_capacity).all()
    assert (third.schedules != second.schedules).any()
    for i, preference in enumerate(market.demand.preferences):
        own = unpad(third.schedules[i])
        assert preference.value(own) >= preference.value(unpad(second.schedules[i]))
        allowed = (third.enrolled < market.capacity) | np.isin(np.arange(25), own)
        wish = market.demand.best(
            np.array([i]), third.prices, second.budgets[[i]] * 1.1, allowed[None]
        )
        assert unpad(wish[0]) == own


def test_stage_2_stops_at_maximum_capacity_and_the_lowest_price():
    market = open_market(simple_cohort([(1, 2), 9], [[9, 1]] * 5))
    state = remove_oversubscription(market, market.at(np.zeros(2)))
    assert state.enrolled.tolist() == [2, 3]
    assert state.prices[0] == pytest.approx(np.sort(market.budgets)[2], abs=1e-6)


@pytest.mark.parametrize("senior", [None, "s0", "s1", "s2"])
def test_stage_3_serves_priority_then_the_lowest_budget_up_to_target_capacity(senior):
    cohort = simple_cohort([(1, 3), 9], [[9, 1]] * 3)
    cohort = replace(
        cohort, students=[replace(s, priority=int(s.id == senior)) for s in cohort.students]
    )
    market = open_market(cohort)
    state = fill_seats(market, State(np.array([1.08, 0]), market.budgets, pad([(1,)] * 3)))
    winner = market.budgets.argmin() if senior is None else cohort.student_number(senior)
    assert np.flatnonzero(state.schedules[:, 0] == 0).tolist() == [winner]


def test_stage_3_returns_to_the_first_student_after_a_change():
    cohort = simple_cohort([1, 1, 1], [[0, 9, 1], [9, 5, 0]])
    cohort = replace(cohort, students=[Student("s0", 1, priority=1), Student("s1", 1)])
    market = open_market(cohort)
    state = fill_seats(market, State(np.array([1.08, 0.5, 0]), market.budgets, pad([(2,), (1,)])))
    assert state.schedules.tolist() == [[1], [0]]


def test_rsd_lets_students_choose_in_turn():
    cohort = simple_cohort([1, 1, 1], [[3, 2, 1]] * 4)
    order = [cohort.students[i].id for i in np.argsort(-initial_budgets(cohort, 4))]
    assert [rsd(cohort, 4)[student] for student in order] == [("A",), ("B",), ("C",), ()]


@pytest.mark.parametrize("solver", ["table", "search"])
def test_ties_favour_no_course_and_no_student(solver):
    indifferent, rivals = simple_cohort([1] * 3, [[5] * 3]), simple_cohort([1], [[5]] * 3)
    courses = Counter(
        course_match(indifferent, seed, solver=solver).schedules["s0"] for seed in range(150)
    )
    winners = Counter(s for seed in range(150) for s, held in rsd(rivals, seed).items() if held)
    for counts in (courses, winners):
        assert len(counts) == 3
        assert min(counts.values()) > 30


def test_row_order_changes_nothing(example):
    backwards = Cohort(
        example.courses[::-1], example.students[::-1], dict(reversed(example.reports.items()))
    )
    assert course_match(backwards, 3) == course_match(example, 3)


@pytest.mark.parametrize("solver", ["table", "search"])
def test_empty_reports_empty_courses_and_zero_loads_are_handled(solver):
    students = [Student("silent", 2), Student("closed", 1), Student("none", 0), Student("fine", 3)]
    reports = {
        "closed": Report({"A": 5}),
        "none": Report({"B": 5}),
        "fine": Report({"A": 9, "B": 1}),
    }
    outcome = course_match(
        Cohort([Course("A", 0), Course("B", 1)], students, reports), solver=solver
    )
    assert outcome.schedules == {"closed": (), "fine": ("B",), "none": (), "silent": ()}
    assert audit(outcome).passed


def forged(cohort, schedules, prices, budgets):
    names = [student.id for student in cohort.students]
    stage = Stage(
        dict(zip(names, map(tuple, schedules), strict=True)),
        dict(zip("ABCD", prices, strict=False)),
        dict(zip(names, budgets, strict=True)),
    )
    initial = dict(zip(names, (1.03, 1.01), strict=False))
    return audit(replace(course_match(cohort), stages=(stage,) * 3, initial_budgets=initial))


def test_the_audit_catches_each_kind_of_fault():
    two = simple_cohort([1, 1], [[9, 1]] * 2)
    assert "A holds 2 students" in forged(two, ["A", "A"], [0, 0], [1, 1]).infeasible[0]
    assert "more than her budget" in forged(two, ["A", "B"], [2, 0], [1, 1]).infeasible[0]
    assert "s1 can afford" in forged(two, ["A", "B"], [0.5, 0], [1, 1]).not_best_affordable[0]
    inverted = forged(two, ["B", "A"], [1.025, 0], [1.02, 1.03])
    assert inverted.contested_envy == ("s0 envies s1",)
    assert not inverted.not_best_affordable
    assert not inverted.envy_beyond_one_course
    greedy = forged(simple_cohort([1, 1], [[9, 8]] * 2, 2), ["AB", ""], [0.5, 0.5], [1, 0.1])
    assert "s1 envies s0" in greedy.envy_beyond_one_course[0]
    empty = forged(simple_cohort([5, 5], [[9, 1]] * 2), ["", ""], [2, 2], [1, 1])
    assert empty.clearing_error == pytest.approx(50**0.5)
    assert not empty.passed


def test_the_audit_sees_envy_that_needs_a_free_course():
    cohort = simple_cohort([1, 1, 5], [[5, 6, 0], [9, 0, 0]], 2)
    synergy = Report({"A": 5, "B": 6}, {("A", "C"): 4})
    cohort = replace(cohort, reports={**cohort.reports, "s0": synergy})
    assert forged(cohort, ["B", "A"], [1.025, 1, 0], [1.02, 1.03]).contested_envy


def test_the_audit_checks_each_limit_of_a_student():
    noon = (Meeting(0, 720, 780),)
    courses = [
        Course("A", 9, meets=noon),
        Course("B", 9, meets=noon),
        Course("C", 9, group="g"),
        Course("D", 9, group="g"),
    ]
    cohort = Cohort(courses, [Student("s", 3, 3.5, ineligible=frozenset("D"))])
    assert forged(cohort, ["ABCD"], [0] * 4, [1]).infeasible == (
        "s holds too many courses",
        "s holds too many credits",
        "s is not eligible for D",
        "s holds both A and B",
        "s holds both C and D",
    )


@pytest.mark.parametrize(
    ("option", "value"), [("solver", "cplex"), ("stage1", "taboo"), ("seed", -1)]
)
def test_a_wrong_option_is_named(example, option, value):
    with pytest.raises(InputError, match=option):
        course_match(example, **{option: value})
