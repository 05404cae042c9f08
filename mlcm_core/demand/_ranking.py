"""Each student's schedules from best to worst, sorted only as far as somebody has looked.

A scan seldom passes the first 200 of her 15,000 schedules.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlcm_core._numeric import Bools, Floats, Ints, Schedules, inner_kernel, kernel
from mlcm_core.cohort import Rules
from mlcm_core.demand._ceilings import Shorts, ceilings, stacked_layers
from mlcm_core.demand._preference import Preference
from mlcm_core.demand._space import Space

Rows = NDArray[np.uint32]
_BLOCK = 16  # neighbouring schedules, which are skipped together if their best is too low
_FIRST_BLOCKS = 10  # times 3 for each extension
_FULLEST_BUCKET = 200  # beyond this an insertion sort is too slow


class _Tastes(NamedTuple):
    table: Floats | Shorts  # (schedules, students): utilities, or for networks their ceilings
    worth: Floats  # (students,): the utility of 1 in the table
    layers: Floats  # the networks that give exact utilities, or empty if the table has those
    peaks: Floats  # (students, blocks): each block's highest entry of the table, as a utility
    ties: Floats  # (students, courses)
    permitted: Bools  # (kinds of rules, schedules)
    kind: Ints  # (students,)


class _Layout(NamedTuple):
    """The arrays of the `Space`."""

    schedules: Schedules
    subsets: Rows
    parent: Rows


class _Progress(NamedTuple):
    rows: Rows  # (students, schedules)
    lengths: Ints  # (students,)
    cutoffs: Floats  # (students,): everything worth at least this is ranked
    extensions: Ints  # (students,): how often her ranking has been extended
    used: Bools  # (schedules,): ranked rows, and the rows that they extend


class Ranking:
    """`rows[i, :lengths[i]]` are student i's best rows of the space. A whole ranking ends in 0."""

    def __init__(
        self, preferences: Sequence[Preference], rules: Sequence[Rules], ties: Floats, space: Space
    ) -> None:
        students = len(rules)
        kinds = {own: number for number, own in enumerate(dict.fromkeys(rules))}
        table: Floats | Shorts
        if (layers := stacked_layers(preferences)) is None:
            table, worth = _tabulate(preferences, space), np.ones(students)
            layers = np.empty((0, 0, 0))
        else:
            table, worth = ceilings(layers, space)
        self.rows = np.empty((students, len(space)), dtype=np.uint32)
        self.lengths = np.zeros(students, dtype=np.int64)
        self.space = space
        self._tastes = _Tastes(
            table,
            worth,
            layers,
            np.ascontiguousarray(_peaks(table).T[:students]) * worth[:, None],  # type: ignore[operator]
            ties,
            np.stack([space.permitted(own) for own in kinds]),
            np.array([kinds[own] for own in rules]),
        )
        self._progress = _Progress(
            self.rows,
            self.lengths,
            np.full(students, np.inf),
            np.zeros(students, dtype=np.int64),
            np.zeros(len(space), dtype=np.bool_),
        )
        self._priced, self._costs = b"", np.zeros(len(space))
        self._used_rows = np.empty(0, dtype=np.uint32)

    def extend(self, students: Ints) -> None:
        """Append the next schedules to these students' rankings."""
        space = self.space
        layout = _Layout(space.schedules, space.subsets, space.parent)
        _extend(self._progress, self._tastes, layout, students)
        self._priced = b""
        self._used_rows = np.flatnonzero(self._progress.used).astype(np.uint32)

    def costs(self, prices: Floats) -> Floats:
        """The cost of each row that is ranked so far. The next call may overwrite them."""
        # The stages ask many questions in a row at the same prices.
        if self._priced != (key := prices.tobytes()):
            _price(self._used_rows, self.space.parent, self.space.last, prices, self._costs)
            self._priced = key
        return self._costs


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
def _peaks(table: Floats | Shorts) -> Floats | Shorts:
    """(blocks, students): the highest entry in each block, and at least 0."""
    peaks = np.zeros((-(-len(table) // _BLOCK), table.shape[1]), table.dtype)
    for row in range(len(table)):
        block = row // _BLOCK
        for student in range(table.shape[1]):
            value, peak = table[row, student], peaks[block, student]
            peaks[block, student] = value if value > peak else peak
    return peaks  # type: ignore[return-value]


@kernel
def _extend(progress: _Progress, tastes: _Tastes, layout: _Layout, students: Ints) -> None:
    """Lower these students' cutoffs, and append to `progress` what lies above them.

    1. Find the schedules that the table puts above her new cutoff, and their exact utilities.
    2. Leave out those that are no better than one of their subsets, which costs no more.
    3. Sort the others by their utility with its tie-breaks, and append them.
    """
    ranked, lengths, cutoffs, extensions, used = progress
    table, worth, layers, peaks, ties, permitted, kind = tastes
    schedules, subsets, parent = layout
    found, rows = np.empty(len(schedules), np.uint32), np.empty(len(schedules), np.uint32)
    keys, levels = np.empty(len(schedules)), np.empty(layers.shape[2])
    values = np.zeros(len(schedules))  # 0 for the schedules that are not found
    for student in students:
        extensions[student] += 1
        cutoff = _largest(peaks[student], _FIRST_BLOCKS * 3 ** extensions[student])

        # 1. Find.
        high = 0
        for block in range(peaks.shape[1]):
            if peaks[student, block] < cutoff:
                continue
            for row in range(max(1, block * _BLOCK), min(len(schedules), (block + 1) * _BLOCK)):
                found[high] = row  # kept only if counted, which spares the processor a branch
                high += table[row, student] * worth[student] >= cutoff
        for row in found[:high]:
            if len(layers):
                values[row] = _network_value(layers, student, schedules, row, levels)
            else:
                values[row] = table[row, student]

        # 2. Leave out.
        count = 0
        for row in found[:high]:
            key, useful = values[row], permitted[kind[student], row]
            for slot in range(schedules.shape[1]):
                if schedules[row, slot] >= 0:
                    key += ties[student, schedules[row, slot]]
                    useful &= values[row] > values[subsets[row, slot]]
            rows[count], keys[count] = row, -key
            count += useful & (cutoff <= key) & (key < cutoffs[student])
        for row in found[:high]:
            values[row] = 0.0

        # 3. Sort.
        for place in _ascending(keys[:count]):
            ranked[student, lengths[student]] = shorter = rows[place]
            lengths[student] += 1
            while shorter and not used[shorter]:
                used[shorter], shorter = True, parent[shorter]
        cutoffs[student] = cutoff
        if cutoff == 0:
            ranked[student, lengths[student]] = 0
            lengths[student] += 1


@inner_kernel
def _network_value(
    layers: Floats, student: int, schedules: Schedules, row: int, levels: Floats
) -> float:
    """What `Network.tabulate` gives for one schedule. `levels` is room for the units."""
    biases, output = np.uint64(layers.shape[1] - 2), np.uint64(layers.shape[1] - 1)
    for unit in range(len(levels)):
        levels[unit] = layers[student, biases, unit]
    for slot in range(schedules.shape[1]):
        course = schedules[row, slot]
        if course >= 0:
            for unit in range(len(levels)):
                levels[unit] += layers[student, course, unit]
    for unit in range(len(levels)):
        levels[unit] = layers[student, output, unit] * min(1.0, max(0.0, levels[unit]))
    value = 0.0
    for four in range(len(levels) // 4):
        first = 4 * four
        value += levels[first] + levels[first + 1] + levels[first + 2] + levels[first + 3]
    return value


@kernel
def _ascending(keys: Floats) -> Ints:
    """A stable argsort. Keys are spread fairly evenly, so buckets do most of the work."""
    count = len(keys)
    if count < 2:
        return np.arange(count)
    low = keys.min()
    span = max(keys.max() - low, 1e-300)
    buckets, starts = np.empty(count, np.int64), np.zeros(count + 1, np.int64)
    for n in range(count):
        buckets[n] = int((keys[n] - low) / span * (count - 1))
        starts[buckets[n] + 1] += 1
    if starts.max() > _FULLEST_BUCKET:
        return np.argsort(keys, kind="mergesort")
    for bucket in range(count):
        starts[bucket + 1] += starts[bucket]
    order, first = np.empty(count, np.int64), starts.copy()
    for n in range(count):
        place = starts[buckets[n]]
        starts[buckets[n]] += 1
        while place > first[buckets[n]] and keys[order[place - 1]] > keys[n]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = n
    return order


@kernel
def _largest(values: Floats, count: int) -> float:
    """Roughly the `count`-th largest of these non-negative values, or 0 if there are too few."""
    if count >= len(values):
        return 0.0
    low, high = 0.0, values.max()
    for _ in range(8):
        middle, above = (low + high) / 2, 0
        for n in range(len(values)):
            above += values[n] >= middle
        low, high = (middle, high) if above >= count else (low, middle)
    return low


@kernel
def _price(
    rows: Rows, parent: Rows, last: NDArray[np.uint16], prices: Floats, costs: Floats
) -> None:
    for n in range(len(rows)):
        row = rows[n]
        costs[row] = costs[parent[row]] + prices[last[row]]
