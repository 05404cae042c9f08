"""Stage 1 in its plainest form, and the conditions that both it and the fast one must meet.

The plain one lists every schedule and tries every combination of picks, so its markets are small.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest

from mlcm_core import Cohort, Course, Report, Student
from mlcm_core._numeric import unpad
from mlcm_core.market import open_market, search_prices
from mlcm_core.market._picks import Effort, Picks

EPSILON, BETA = 0.01, 0.04
SEEDS = range(1, 13)


@dataclass
class School:
    seats: np.ndarray
    wishes: list  # for each student, every schedule from her best to her worst
    initial_budgets: np.ndarray


@dataclass
class Result:
    prices: np.ndarray
    budgets: np.ndarray
    schedules: list


@cache
def drawn(seed):
    """One market, in plain form and in the library's. Tastes are alike, so seats are scarce."""
    rng = np.random.default_rng([20, seed])
    students, courses, most = 6, 5, 2 + seed % 2
    seats, common = rng.integers(1, 6, courses), rng.uniform(0, 60, courses)
    values = common + rng.uniform(1, 40, (students, courses))
    ids = "ABCDE"
    cohort = Cohort(
        [Course(name, int(count)) for name, count in zip(ids, seats, strict=True)],
        [Student(f"s{i}", most) for i in range(students)],
        {f"s{i}": Report(dict(zip(ids, own, strict=True))) for i, own in enumerate(values)},
    )
    market = open_market(cohort, seed=seed)
    schedules = [s for size in range(most + 1) for s in combinations(range(courses), size)]
    wishes = [sorted(schedules, key=lambda s: -own[list(s)].sum()) for own in values]
    return School(seats, wishes, market.budgets), market


def cost(schedule, prices):
    return sum(prices[course] for course in schedule)


def demand(wishes, prices, budget):
    return next(schedule for schedule in wishes if cost(schedule, prices) <= budget)


def excess(school, prices, schedules):
    takers = [sum(course in schedule for schedule in schedules) for course in range(len(prices))]
    over = takers - school.seats
    return np.where(prices > 0, over, np.maximum(over, 0))


def error(school, prices, schedules):
    return np.linalg.norm(excess(school, prices, schedules))


def has_envy(school, prices, schedules):
    """Whether somebody prefers a schedule of free courses and a poorer student's."""
    for wishes, own, budget in zip(school.wishes, schedules, school.initial_budgets, strict=True):
        poorer = [schedules[him] for him in np.flatnonzero(school.initial_budgets < budget)]
        for better in wishes[: wishes.index(own)]:
            priced = {course for course in better if prices[course] > 0}
            if any(priced <= set(his) for his in poorer):
                return True
    return False


def menu(wishes, prices, initial_budget):
    """Each schedule that she buys with some budget near her own, and such a budget."""
    low, high = initial_budget - EPSILON, initial_budget + EPSILON
    turning_points = [cost(s, prices) for s in wishes if low < cost(s, prices) <= high]
    return {demand(wishes, prices, budget): budget for budget in [low, *turning_points]}


def best_picks(school, prices):
    """The envy-free choice of budgets with the least clearing error at these prices."""
    students = zip(school.wishes, school.initial_budgets, strict=True)
    menus = [menu(wishes, prices, budget) for wishes, budget in students]
    choices = sorted(product(*menus), key=lambda picks: error(school, prices, picks))
    picks = next(picks for picks in choices if not has_envy(school, prices, picks))
    budgets = [own[pick] for own, pick in zip(menus, picks, strict=True)]
    return Result(prices, np.array(budgets), list(picks))


def plain_stage_1(school, steps=400):
    """Tatonnement: move each price along its excess demand, and return the best state."""
    rng, prices, seen = np.random.default_rng(0), np.zeros(len(school.seats)), []
    for _ in range(steps):
        seen.append(best_picks(school, prices))
        direction = excess(school, prices, seen[-1].schedules)
        if not direction.any():
            break
        prices = np.maximum(0, prices + rng.uniform(0, 0.02, len(prices)) * direction)
    return min(seen, key=lambda state: error(school, state.prices, state.schedules))


def broken_conditions(school, result):
    """What keeps a result from being an approximate competitive equilibrium."""
    prices, courses, most = result.prices, len(school.seats), max(map(len, school.wishes[0]))
    students = zip(school.wishes, result.budgets, strict=True)
    bound = np.sqrt(courses * min(2 * most, courses)) / 2
    conditions = {
        "prices": (prices >= 0).all(),
        "budgets": ((result.budgets >= 1) & (result.budgets <= 1 + BETA)).all(),
        "demand": result.schedules == [demand(own, prices, budget) for own, budget in students],
        "clearing": error(school, prices, result.schedules) <= bound,
        "envy": not has_envy(school, prices, result.schedules),
    }
    return {name for name, holds in conditions.items() if not holds}


def as_result(state):
    return Result(state.prices, state.budgets, [unpad(row) for row in state.schedules])


@pytest.mark.parametrize("seed", SEEDS)
def test_the_fast_search_meets_the_plain_ones_conditions_and_clears_as_well(seed):
    school, market = drawn(seed)
    found = search_prices(market, seed=seed)
    fast, plain = as_result(found), plain_stage_1(school)
    assert plain.prices.any()  # or the market would be no test
    assert broken_conditions(school, plain) == set()
    assert broken_conditions(school, fast) == set()
    assert found.clearing_error == error(school, fast.prices, fast.schedules)
    assert found.clearing_error <= error(school, plain.prices, plain.schedules)


@pytest.mark.parametrize("max_steps", [1, 5, 20])
def test_a_search_that_is_cut_short_gives_up_only_clearing(max_steps):
    for seed in SEEDS:
        school, market = drawn(seed)
        found = search_prices(market, max_steps=max_steps)
        result = as_result(found)
        assert broken_conditions(school, result) <= {"clearing"}
        assert found.clearing_error == error(school, result.prices, result.schedules)


def test_the_walk_mostly_finds_the_best_of_all_picks():
    effort, improvable, missed = Effort(reach=np.inf, patience=200, seed=0), 0, 0
    for seed in SEEDS:
        school, market = drawn(seed)
        rng, centre = np.random.default_rng(seed), search_prices(market).prices
        for _ in range(20):  # near an equilibrium, where budgets matter
            prices = centre * rng.uniform(0.98, 1.02, len(centre))
            picks = Picks(market, prices, market.budgets - EPSILON, market.budgets + EPSILON)
            picks.walk(effort)
            picks.remove_envy(effort)
            walked = as_result(picks.state())
            assert broken_conditions(school, walked) <= {"clearing"}
            assert picks.excess.tolist() == excess(school, prices, walked.schedules).tolist()
            least, ours, unperturbed = (
                error(school, prices, result.schedules)
                for result in (best_picks(school, prices), walked, as_result(market.at(prices)))
            )
            assert least <= ours
            improvable += least < unperturbed
            missed += least < ours
    assert improvable > 50
    assert missed <= 0.1 * improvable


def test_each_condition_can_fail():
    school, market = drawn(1)
    good = as_result(search_prices(market))
    richest = np.argmax(school.initial_budgets)
    robbed = [() if student == richest else own for student, own in enumerate(good.schedules)]
    spoilt = {
        "prices": replace(good, prices=good.prices - 1),
        "budgets": replace(good, budgets=good.budgets + BETA),
        "demand": replace(good, prices=good.prices * 2),
        "clearing": as_result(market.at(np.zeros(5))),
        "envy": replace(good, schedules=robbed),
    }
    for condition, result in spoilt.items():
        assert condition in broken_conditions(school, result)
