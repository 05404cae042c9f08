"""Demand from ranked tables: scan each student's ranking for an affordable schedule."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlcm_core._numeric import Bools, Floats, Ints, Schedules, kernel
from mlcm_core.cohort import Rules
from mlcm_core.demand._base import COST_GAP, Demand, Menus
from mlcm_core.demand._preference import Preference
from mlcm_core.demand._ranking import Ranking, Rows
from mlcm_core.demand._space import Space

_UNRANKED = -2


class TableDemand(Demand):
    """The default wherever the schedules can be listed.

    A scan that reaches the end of a ranking extends it and starts again.
    """

    def __init__(
        self, preferences: Sequence[Preference], rules: Sequence[Rules], ties: Floats, space: Space
    ) -> None:
        super().__init__(preferences, rules, ties)
        self._ranking = ranking = Ranking(preferences, rules, ties, space)
        self._table = (ranking.rows, ranking.lengths, space.schedules)

    def best(
        self, students: Ints, prices: Floats, budgets: Floats, allowed: Bools | None = None
    ) -> Schedules:
        if allowed is None:
            allowed = np.ones((len(students), self.courses), dtype=np.bool_)
        while True:
            rows = _best(*self._table, self._ranking.costs(prices), students, budgets, allowed)
            if not (rows < 0).any():
                return self._ranking.space.schedules[rows]
            self._ranking.extend(students[rows < 0])

    def menus(self, prices: Floats, low: Floats, high: Floats) -> Menus:
        while True:
            costs = self._ranking.costs(prices)
            short, starts, schedules, offered = _menus(*self._table, costs, low, high, COST_GAP)
            if len(short) == 0:
                return Menus(starts, schedules, offered)
            self._ranking.extend(short)

    def envied(
        self, students: Ints, prices: Floats, schedules: Schedules, rank: Ints, ceiling: Floats
    ) -> Ints:
        envied = np.empty(len(students), dtype=np.int64)
        question: Any = (students, prices, schedules, rank, ceiling, envied)
        while not _envied(*self._table, self._ranking.costs(prices), *question):
            self._ranking.extend(students[envied == _UNRANKED])
        return envied


@kernel
def _within(schedules: Schedules, row: int, allowed: Bools, student: int) -> bool:
    for slot in range(schedules.shape[1]):
        if schedules[row, slot] >= 0 and not allowed[student, schedules[row, slot]]:
            return False
    return True


@kernel
def _best(
    ranked: Rows,
    lengths: Ints,
    schedules: Schedules,
    costs: Floats,
    students: Ints,
    budgets: Floats,
    allowed: Bools,
) -> Ints:
    rows = np.full(len(students), -1)
    for n, student in enumerate(students):
        for place in range(lengths[student]):
            row = ranked[student, place]
            if row == 0 or (costs[row] <= budgets[n] and _within(schedules, row, allowed, n)):
                rows[n] = row
                break
    return rows


@kernel
def _menus(
    ranked: Rows,
    lengths: Ints,
    schedules: Schedules,
    costs: Floats,
    low: Floats,
    high: Floats,
    gap: float,
) -> tuple[Ints, Ints, Schedules, Floats]:
    """The students whose rankings are too short, then the parts of `Menus`."""
    starts, short = np.zeros(len(low) + 1, np.int64), np.ones(len(low), np.bool_)
    rows = [np.uint32(0)][:0]
    for student in range(len(low)):
        budget = high[student]
        for place in range(np.uint64(lengths[student])):
            row = ranked[student, place]
            if costs[row] <= budget:
                rows.append(row)
                if costs[row] <= low[student]:
                    short[student] = False
                    break
                budget = costs[row] - gap
        starts[student + 1] = len(rows)
    offered, priced = np.empty((len(rows), schedules.shape[1]), np.int16), np.empty(len(rows))
    for n, row in enumerate(rows):
        priced[n] = costs[row]
        for slot in range(schedules.shape[1]):
            offered[n, slot] = schedules[row, slot]
    return np.flatnonzero(short), starts, offered, priced


@kernel
def _envied(
    ranked: Rows,
    lengths: Ints,
    schedules: Schedules,
    costs: Floats,
    students: Ints,
    prices: Floats,
    own: Schedules,
    rank: Ints,
    ceiling: Floats,
    envied: Ints,
) -> bool:
    """Fill in `envied`, and say whether every ranking was long enough.

    The schedules that could cause envy are those that her scan passed over.
    """
    # For each course, a bit for each student who holds it, in order of rank.
    one, by_rank = np.uint64(1), np.empty_like(rank)
    holders = np.zeros((len(prices), (len(rank) + 63) // 64), np.uint64)
    for student in range(len(rank)):
        by_rank[rank[student]] = student
        for course in own[student]:
            if course >= 0:
                holders[course, rank[student] // 64] |= one << np.uint64(rank[student] % 64)
    for course in range(len(prices)):
        for word in range(holders.shape[1] if prices[course] == 0 else 0):
            holders[course, word] = ~np.uint64(0)
    complete = True
    for n, student in enumerate(students):
        envied[n] = _UNRANKED
        for place in range(lengths[student]):
            row = ranked[student, place]
            if costs[row] > ceiling[student]:
                continue
            same = True
            for slot in range(own.shape[1]):
                same &= schedules[row, slot] == own[student, slot]
            if same or row == 0:
                envied[n] = -1
                break
            for word in range((rank[student] + 63) // 64):
                rivals = ~np.uint64(0) >> np.uint64(max(0, 64 * (word + 1) - rank[student]))
                for slot in range(schedules.shape[1]):
                    if schedules[row, slot] >= 0:
                        rivals &= holders[schedules[row, slot], word]
                if rivals:
                    lowest = 0
                    while not rivals >> np.uint64(lowest) & one:
                        lowest += 1
                    envied[n] = by_rank[64 * word + lowest]
                    break
            if envied[n] >= 0:
                break
        complete &= envied[n] != _UNRANKED
    return complete
