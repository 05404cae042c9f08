"""Budget perturbation: pick one schedule from each student's menu so that the market clears."""

import numpy as np

from mlcm_core._numeric import Bools, Floats, Ints, Schedules, kernel, unpad
from mlcm_core.demand import Menus, Program, solve
from mlcm_core.market._market import EPSILON, Market


def local_picks(market: Market, prices: Floats, menus: Menus) -> tuple[Ints, Ints]:
    """Rows of the menus with a small squared excess demand, and that excess. Envy is ignored."""
    picks, excess = unperturbed_picks(market, menus), np.empty_like(market.capacity)
    limits = (menus.starts[:-1], menus.starts[1:])
    _descend(menus.schedules, *limits, picks, market.capacity, prices, excess)
    return picks, excess


def unperturbed_picks(market: Market, menus: Menus) -> Ints:
    """The rows that the initial budgets buy. They are always free of contested envy."""
    return _unperturbed(menus.starts, menus.costs, market.budgets)


def remove_envy(market: Market, prices: Floats, menus: Menus, picks: Ints) -> tuple[Ints, Ints]:
    """Narrow the menus of students involved in envy, and search on, until there is none."""
    unperturbed = unperturbed_picks(market, menus)
    first, stop, picks = menus.starts[:-1].copy(), menus.starts[1:].copy(), picks.copy()
    excess = _excess(market, prices, menus, picks)
    while _narrow(*_envy(market, prices, menus, picks), unperturbed, first, stop, picks):
        _descend(menus.schedules, first, stop, picks, market.capacity, prices, excess)
    return picks, excess


def program_picks(market: Market, prices: Floats, menus: Menus) -> tuple[Ints, Ints]:
    """The reference: an integer program finds the envy-free picks of least absolute excess."""
    program = Program()
    seats: list[dict[int, float]] = [{} for _ in prices]
    for schedule in menus.schedules:
        row = program.variable()
        for course in unpad(schedule):
            seats[course][row] = 1.0
    for first, stop in zip(menus.starts[:-1], menus.starts[1:], strict=True):
        program.constrain(dict.fromkeys(range(first, stop), 1.0), low=1, high=1)
    for takers, capacity, price in zip(seats, market.capacity, prices, strict=True):
        error = program.variable(-1.0, upper=np.inf, integer=False)
        program.constrain(takers | {error: -1.0}, high=capacity)
        if price > 0:
            program.constrain(takers | {error: 1.0}, low=capacity)
    while True:
        solution = solve(program, "highs")
        assert solution is not None  # unchanged budgets are feasible
        picks = np.flatnonzero(solution[: len(menus.costs)] > 0.5)
        suspects, envied = _envy(market, prices, menus, picks)
        if (envied < 0).all():
            return picks, _excess(market, prices, menus, picks)
        for her, him in zip(suspects[envied >= 0], envied[envied >= 0], strict=True):
            no_better = range(picks[her], menus.starts[her + 1])
            program.constrain(dict.fromkeys([*no_better, picks[him]], 1.0), high=1)


def budgets_for(market: Market, menus: Menus, picks: Ints) -> Floats:
    """Budgets that make the picks optimal: the initial one, or one well inside the pick's range."""
    floor = np.maximum(menus.costs[picks], market.budgets - EPSILON)
    top: Bools = picks == menus.starts[:-1]
    ceiling = np.where(top, market.budgets + EPSILON, menus.costs[picks - 1])
    moved = picks != unperturbed_picks(market, menus)
    return np.where(moved, (floor + ceiling) / 2, market.budgets)


def _envy(market: Market, prices: Floats, menus: Menus, picks: Ints) -> tuple[Ints, Ints]:
    """The students who might envy somebody, and whom each of them envies, or -1."""
    suspects, held = _suspects(menus.starts, menus.schedules, picks)
    ceiling = market.budgets + EPSILON
    return suspects, market.demand.envied(suspects, prices, held, market.rank, ceiling)


def _excess(market: Market, prices: Floats, menus: Menus, picks: Ints) -> Ints:
    excess = np.empty_like(market.capacity)
    _descend(menus.schedules, picks, picks, picks, market.capacity, prices, excess)
    return excess


@kernel
def _suspects(starts: Ints, schedules: Schedules, picks: Ints) -> tuple[Ints, Schedules]:
    """The students who might envy somebody, and everybody's schedule."""
    suspects, count = np.empty_like(picks), 0
    held = np.empty((len(picks), schedules.shape[1]), np.int16)
    for student in range(len(picks)):
        # Whoever has the top of her menu could afford anything that a lower budget buys.
        suspects[count] = student
        count += picks[student] > starts[student]
        for slot in range(schedules.shape[1]):
            held[student, slot] = schedules[picks[student], slot]
    return suspects[:count], held


@kernel
def _narrow(
    suspects: Ints, envied: Ints, unperturbed: Ints, first: Ints, stop: Ints, picks: Ints
) -> bool:
    """Envy needs her budget to have fallen or his to have risen. Undo one notch of that, in place.

    False means no envy, or only a tie that rounding decides.
    """
    narrowed = False
    for n, her in enumerate(suspects):
        him = envied[n]
        if him >= 0 and picks[her] > unperturbed[her]:
            stop[her], narrowed = picks[her], True
        elif him >= 0 and picks[him] < unperturbed[him]:
            first[him], narrowed = picks[him] + 1, True
    for student in range(len(picks)):
        picks[student] = min(max(picks[student], first[student]), stop[student] - 1)
    return narrowed


@kernel
def _unperturbed(starts: Ints, costs: Floats, budgets: Floats) -> Ints:
    picks = starts[:-1].copy()
    for student in range(len(budgets)):
        while costs[picks[student]] > budgets[student]:
            picks[student] += 1
    return picks


@kernel
def _descend(
    schedules: Schedules,
    first: Ints,
    stop: Ints,
    picks: Ints,
    capacity: Ints,
    prices: Floats,
    excess: Ints,
) -> None:
    """Change one pick at a time, in place, while the squared excess falls. Fill in `excess`."""
    for course in range(len(excess)):
        excess[course] = -capacity[course]
    for student in range(len(picks)):
        for slot in range(schedules.shape[1]):
            course = schedules[picks[student], slot]
            if course >= 0:
                excess[course] += 1
    improved = True
    while improved:
        improved = False
        for student in range(len(picks)):
            if stop[student] - first[student] > 1:
                best = -_enrol(schedules, picks[student], -1, excess, prices)
                for row in range(first[student], stop[student]):
                    rise = 0
                    for slot in range(schedules.shape[1]):
                        course = schedules[row, slot]
                        if course >= 0 and (excess[course] >= 0 or prices[course] > 0):
                            rise += 2 * excess[course] + 1
                    if rise < best:
                        best, picks[student], improved = rise, row, True
                _enrol(schedules, picks[student], 1, excess, prices)
    for course in range(len(excess)):
        if prices[course] == 0:
            excess[course] = max(0, excess[course])


@kernel
def _enrol(schedules: Schedules, row: int, sign: int, excess: Ints, prices: Floats) -> int:
    """Add or remove one schedule's seats, and return the change in the squared excess."""
    change = 0
    for slot in range(schedules.shape[1]):
        course = schedules[row, slot]
        if course >= 0:
            before, after = excess[course], excess[course] + sign
            excess[course] = after
            if prices[course] > 0 or max(before, after) > 0:
                change += after * after - before * before
    return change
