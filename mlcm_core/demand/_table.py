"""Demand from ranked tables: scan each student's ranking for an affordable schedule."""

from collections.abc import Sequence

import numpy as np

from mlcm_core._numeric import Bools, Floats, Ints, Schedules, inner_kernel, kernel
from mlcm_core.cohort import Rules
from mlcm_core.demand._base import COST_GAP, Demand, Menus
from mlcm_core.demand._holders import Bits, holder_bits, lowest_holders
from mlcm_core.demand._preference import Preference
from mlcm_core.demand._ranking import Ranking, Rows
from mlcm_core.demand._space import Space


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

    def _with_ties(self, ties: Floats) -> Demand:
        return TableDemand(self.preferences, self.rules, ties, self._ranking.space)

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
        holders, own = holder_bits(prices, schedules, rank), schedules[students]
        while True:
            costs = self._ranking.costs(prices)
            rows = _wishes(*self._table, costs, students, own, holders, rank, ceiling)
            if rows.min(initial=0) >= 0:
                # A scan passes her own schedule only if that is no better than one of its parts.
                wishes = np.where(rows[:, None] > 0, self._ranking.space.schedules[rows], own)
                return lowest_holders(holders, wishes, own, rank)
            self._ranking.extend(students[rows < 0])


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
def _wishes(
    ranked: Rows,
    lengths: Ints,
    schedules: Schedules,
    costs: Floats,
    students: Ints,
    own: Schedules,
    holders: Bits,
    rank: Ints,
    ceiling: Floats,
) -> Ints:
    """Each student's best row that is her `own` or that a lower rank holds; -1 if unranked."""
    rows = np.full(len(students), -1)
    for n, student in enumerate(students):
        for place in range(lengths[student]):
            row = ranked[student, place]
            if costs[row] <= ceiling[student]:
                same = True
                for slot in range(own.shape[1]):
                    same &= schedules[row, slot] == own[n, slot]
                if same or row == 0 or _is_held(schedules, row, holders, rank[student]):
                    rows[n] = row
                    break
    return rows


@inner_kernel
def _is_held(schedules: Schedules, row: int, holders: Bits, rivals: int) -> bool:
    """Whether one of the first `rivals` students has all the courses of a row."""
    for word in range((rivals + 63) // 64):
        bits = ~np.uint64(0) >> np.uint64(max(0, 64 * (word + 1) - rivals))
        for slot in range(schedules.shape[1]):
            if schedules[row, slot] >= 0:
                bits &= holders[schedules[row, slot], word]
        if bits:
            return True
    return False
