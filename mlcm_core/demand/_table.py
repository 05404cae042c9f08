"""Demand from ranked tables: sort each student's schedules, then scan for an affordable one.

A scan seldom passes the first hundred of her 15,000 schedules, so a ranking is extended only
when a scan reaches its end.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlcm_core._numeric import Bools, Floats, Ints, Schedules, kernel
from mlcm_core.cohort import Rules
from mlcm_core.demand._base import COST_GAP, Demand, Menus
from mlcm_core.demand._preference import Preference
from mlcm_core.demand._space import Space

_Rows = NDArray[np.uint32]
_UNRANKED = -2
_SAMPLE = 16  # every so many schedules are looked at to choose how far to extend a ranking


class _Source(NamedTuple):
    """What it takes to extend a ranking."""

    values: Floats  # (students, schedules)
    ties: Floats  # (students, courses)
    permitted: Bools  # (kinds of rules, schedules)
    kind: Ints  # (students,)
    subsets: _Rows
    cutoffs: Floats  # (students,): everything worth at least this is ranked
    extensions: Ints  # (students,)


class TableDemand(Demand):
    """The default wherever the schedules can be listed."""

    def __init__(
        self, preferences: Sequence[Preference], rules: Sequence[Rules], ties: Floats, space: Space
    ) -> None:
        super().__init__(preferences, rules, ties)
        students = len(rules)
        kinds = {own: number for number, own in enumerate(dict.fromkeys(rules))}
        self._space = space
        self._source: Any = _Source(
            _transposed(_tabulate(preferences, space)),
            ties,
            np.stack([space.permitted(own) for own in kinds]),
            np.array([kinds[own] for own in rules]),
            space.subsets,
            np.full(students, np.inf),
            np.zeros(students, dtype=np.int64),
        )
        ranked = np.empty((students, len(space)), dtype=np.uint32)
        self._priced = (b"", np.empty(0))
        self._table = (ranked, np.zeros(students, dtype=np.int64), space.schedules)

    def best(
        self, students: Ints, prices: Floats, budgets: Floats, allowed: Bools | None = None
    ) -> Schedules:
        if allowed is None:
            allowed = np.ones((len(students), self.courses), dtype=np.bool_)
        question: Any = (self._costs(prices), students, budgets, allowed)
        while ((rows := _best(*self._table, *question)) < 0).any():
            _extend(*self._table, students[rows < 0], *self._source)
        return self._space.schedules[rows]

    def menus(self, prices: Floats, low: Floats, high: Floats) -> Menus:
        costs = self._costs(prices)
        while True:
            short, starts, schedules, offered = _menus(*self._table, costs, low, high, COST_GAP)
            if len(short) == 0:
                return Menus(starts, schedules, offered)
            _extend(*self._table, short, *self._source)

    def envied(
        self, students: Ints, prices: Floats, schedules: Schedules, rank: Ints, ceiling: Floats
    ) -> Ints:
        question: Any = (self._costs(prices), students, prices, schedules, rank, ceiling)
        while ((envied := _envied(*self._table, *question)) == _UNRANKED).any():
            _extend(*self._table, students[envied == _UNRANKED], *self._source)
        return envied

    def _costs(self, prices: Floats) -> Floats:
        # The stages ask many questions in a row at the same prices.
        if self._priced[0] != (key := prices.tobytes()):
            self._priced = (key, self._space.costs(prices))
        return self._priced[1]


def _tabulate(preferences: Sequence[Preference], space: Space) -> Floats:
    groups: dict[type[Preference], list[int]] = {}
    for student, preference in enumerate(preferences):
        groups.setdefault(type(preference), []).append(student)
    if len(groups) == 1:
        return preferences[0].tabulate(preferences, space)
    values = np.empty((len(space), len(preferences)))
    for kind, group in groups.items():
        values[:, group] = kind.tabulate([preferences[student] for student in group], space)
    return values


@kernel
def _transposed(table: Floats) -> Floats:
    """The transpose, copied in strips that fit the cache."""
    rows, students = table.shape
    result = np.empty((students, rows))
    for first in range(0, rows, 32):
        for student in range(students):
            for row in range(np.uint64(first), np.uint64(min(rows, first + 32))):
                result[student, row] = table[row, student]
    return result


@kernel
def _extend(
    ranked: _Rows,
    lengths: Ints,
    schedules: Schedules,
    students: Ints,
    values: Floats,
    ties: Floats,
    permitted: Bools,
    kind: Ints,
    subsets: _Rows,
    cutoffs: Floats,
    extensions: Ints,
) -> None:
    """Append the next schedules to these students' rankings. A whole one ends in the empty row.

    A schedule that is no better than one of its subsets is left out: the subset costs no more.
    """
    rows, keys = np.empty(len(schedules), np.uint32), np.empty(len(schedules))
    for student in students:
        extensions[student] += 1
        leaders = np.zeros(2 * 4 ** extensions[student])
        for row in range(0, len(schedules), _SAMPLE):
            value, place = values[student, row], len(leaders) - 1
            if value > leaders[place]:
                while place > 0 and value > leaders[place - 1]:
                    leaders[place] = leaders[place - 1]
                    place -= 1
                leaders[place] = value
        cutoff, count = leaders[-1], 0
        for row in range(1, len(schedules)):
            value = values[student, row]
            if value < cutoff or not permitted[kind[student], row]:
                continue
            key, useful = value, True
            for slot in range(schedules.shape[1]):
                if schedules[row, slot] >= 0 and useful:
                    key += ties[student, schedules[row, slot]]
                    useful = value > values[student, subsets[row, slot]]
            if useful and cutoff <= key < cutoffs[student]:
                rows[count], keys[count] = row, -key
                count += 1
        for place in np.argsort(keys[:count], kind="mergesort"):
            ranked[student, lengths[student]] = rows[place]
            lengths[student] += 1
        cutoffs[student] = cutoff
        if cutoff == 0:
            ranked[student, lengths[student]] = 0
            lengths[student] += 1


@kernel
def _within(schedules: Schedules, row: int, allowed: Bools, student: int) -> bool:
    for slot in range(schedules.shape[1]):
        if schedules[row, slot] >= 0 and not allowed[student, schedules[row, slot]]:
            return False
    return True


@kernel
def _best(
    ranked: _Rows,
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
    ranked: _Rows,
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
    ranked: _Rows,
    lengths: Ints,
    schedules: Schedules,
    costs: Floats,
    students: Ints,
    prices: Floats,
    own: Schedules,
    rank: Ints,
    ceiling: Floats,
) -> Ints:
    """The schedules that could cause envy are those that her scan passed over."""
    # For each course, a bit for each student who holds it, in order of rank.
    one, by_rank = np.uint64(1), np.empty_like(rank)
    holders = np.zeros((len(prices), (len(rank) + 63) // 64), np.uint64)
    for student in range(len(rank)):
        by_rank[rank[student]] = student
        for course in own[student]:
            if course >= 0:
                holders[course, rank[student] // 64] |= one << np.uint64(rank[student] % 64)
    holders[prices == 0] = ~np.uint64(0)
    envied = np.full(len(students), _UNRANKED)
    for n, student in enumerate(students):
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
    return envied
