"""Demand by exact branch and bound, for catalogues whose schedules are too many to list."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from mlcm_core._numeric import (
    Bools,
    Floats,
    Ints,
    Schedule,
    Schedules,
    indicators,
    pad,
    unpad,
    vector_kernel,
)
from mlcm_core.cohort import Rules
from mlcm_core.demand._base import Demand
from mlcm_core.demand._preference import Preference, Terms

_Bits = NDArray[np.uint64]
_NOTHING = -1e300  # the kernels assume finite numbers
_NO_HOLDERS = np.empty((0, 0), dtype=np.uint64)


def search_best(
    terms: Terms,
    rules: Rules,
    ties: Floats,
    prices: Floats,
    budget: float,
    excluded: Collection[Schedule],
) -> Schedule | None:
    """One student's best affordable schedule that is not excluded, if there is one."""
    found = np.empty(rules.max_courses, dtype=np.int16)
    catalogue = rules.catalogue
    value = _search(
        *terms,
        ties,
        catalogue.conflicts,
        catalogue.credits,
        rules.eligible,
        rules.max_courses,
        rules.credit_limit,
        prices,
        min(float(budget), 1e300),
        pad(list(excluded)),
        _NO_HOLDERS,
        0,
        _NOTHING,
        found,
    )
    return unpad(found) if value > _NOTHING else None


class SearchDemand(Demand):
    """Searches afresh at every price vector, so it needs no memory for tables."""

    def __init__(
        self, preferences: Sequence[Preference], rules: Sequence[Rules], ties: Floats
    ) -> None:
        super().__init__(preferences, rules, ties)
        terms = [found for preference in preferences if (found := preference.terms())]
        self._eligible = np.stack([student.eligible for student in rules])
        self._cohort = (
            np.stack([t.linear for t in terms]),
            np.cumsum([0, *(len(t.pairs) for t in terms)]),
            np.concatenate([t.pairs for t in terms]),
            np.concatenate([t.adjustments for t in terms]),
            np.cumsum([0, *(len(t.biases) for t in terms)]),
            np.concatenate([t.weights.ravel() for t in terms]),
            np.concatenate([t.biases for t in terms]),
            np.concatenate([t.output for t in terms]),
            ties,
            rules[0].catalogue.conflicts,
            rules[0].catalogue.credits,
            np.array([student.max_courses for student in rules]),
            np.array([student.credit_limit for student in rules]),
        )

    def best(
        self, students: Ints, prices: Floats, budgets: Floats, allowed: Bools | None = None
    ) -> Schedules:
        eligible = self._eligible[students]
        if allowed is not None:
            eligible &= allowed
        found = np.full((len(students), self.width), -1, dtype=np.int16)
        ranks, floors = np.zeros_like(students), np.full(len(students), _NOTHING)
        question = (students, eligible, prices, np.minimum(budgets, 1e300))
        _search_all(*self._cohort, *question, _NO_HOLDERS, ranks, floors, found)
        return found

    def envied(
        self, students: Ints, prices: Floats, schedules: Schedules, rank: Ints, ceiling: Floats
    ) -> Ints:
        by_rank = np.argsort(rank)
        open_to = (indicators(schedules, self.courses) | (prices == 0))[by_rank]
        words = np.pad(open_to.T, ((0, 0), (0, -len(rank) % 64)))
        holders = np.ascontiguousarray(np.packbits(words, axis=1, bitorder="little")).view("<u8")
        floors = np.array([self._worth(i, schedules[i : i + 1]) for i in students], dtype=float)
        found = np.full((len(students), self.width), -1, dtype=np.int16)
        question = (students, self._eligible[students], prices, ceiling[students])
        values = _search_all(*self._cohort, *question, holders, rank[students], floors, found)
        envied = np.full(len(students), -1)
        for n in np.flatnonzero(values > floors):
            envied[n] = by_rank[open_to[:, list(unpad(found[n]))].all(axis=1).argmax()]
        return envied

    def _worth(self, student: int, own: Schedules) -> float:
        value = self.preferences[student].values(own)[0] + self.ties[student, own[own >= 0]].sum()
        return float(value + 1e-13 * abs(value))  # the kernel sums in another order


@vector_kernel
def _search_all(
    linear: Floats,
    pair_starts: Ints,
    pairs: Ints,
    adjustments: Floats,
    unit_starts: Ints,
    weights: Floats,
    biases: Floats,
    output: Floats,
    ties: Floats,
    conflicts: Bools,
    credits: Floats,
    loads: Ints,
    credit_limits: Floats,
    students: Ints,
    eligible: Bools,
    prices: Floats,
    budgets: Floats,
    holders: _Bits,
    ranks: Ints,
    floors: Floats,
    found: Schedules,
) -> Floats:
    values = np.empty(len(students))
    courses = len(prices)
    excluded = np.empty((0, 0), np.int16)
    for n, i in enumerate(students):
        first, stop = unit_starts[i], unit_starts[i + 1]
        values[n] = _search(
            linear[i],
            pairs[pair_starts[i] : pair_starts[i + 1]],
            adjustments[pair_starts[i] : pair_starts[i + 1]],
            weights[first * courses : stop * courses].reshape(courses, stop - first),
            biases[first:stop],
            output[first:stop],
            ties[i],
            conflicts,
            credits,
            eligible[n],
            loads[i],
            credit_limits[i],
            prices,
            budgets[n],
            excluded,
            holders,
            ranks[n],
            floors[n],
            found[n],
        )
    return values


@vector_kernel
def _search(
    linear: Floats,
    pairs: Ints,
    adjustments: Floats,
    weights: Floats,
    biases: Floats,
    output: Floats,
    ties: Floats,
    conflicts: Bools,
    credits: Floats,
    eligible: Bools,
    load: int,
    credit_limit: float,
    prices: Floats,
    budget: float,
    excluded: Schedules,
    holders: _Bits,
    rivals: int,
    best: float,
    found: Schedules,
) -> float:
    """Write the best schedule worth more than `best` to `found`, and return its utility.

    Depth-first: each node gives every remaining course an optimistic gain, such that no set of
    them adds more than the sum of its gains, and tries the most promising course first. If
    `holders` has columns (a bit for each student), a schedule also needs one of the first
    `rivals` students to hold all of its courses.
    """
    courses, units = weights.shape
    marginal = linear + ties
    synergy = np.zeros((2, courses))  # each course's share of positive adjustments: sum, largest
    for pair in range(len(pairs)):
        for side in range(2):
            course, share = pairs[pair, side], max(0.0, adjustments[pair] / 2)
            synergy[0, course] += share
            synergy[1, course] = max(synergy[1, course], share)
    candidates = np.empty((load + 1, courses), np.int64)
    gains = np.empty((load + 1, courses))
    counts = np.zeros(load + 1, np.int64)
    path = np.empty(load + 1, np.int64)
    work = np.zeros((6, load + 1))
    additive, spent, taken, worth, top, cheap = work[0], work[1], work[2], work[3], work[4], work[5]
    inputs = np.empty((load + 1, units))
    slope, room = np.empty(units), np.empty(units)
    shared = np.zeros((load + 1, holders.shape[1]), np.uint64)
    words = (rivals + 63) // 64
    for word in range(words):
        shared[0, word] = ~np.uint64(0) >> np.uint64(max(0, 64 * (word + 1) - rivals))
    for unit in range(units):
        inputs[0, unit] = biases[unit]
    for course in range(courses):
        useful = units > 0 or len(excluded) > 0 or marginal[course] + synergy[0, course] > 0
        affordable = prices[course] <= budget and credits[course] <= credit_limit
        if useful and affordable and eligible[course] and load > 0:
            candidates[0, counts[0]] = course
            counts[0] += 1

    depth, entering, rate = 0, True, 0.0
    while depth >= 0:
        slots = load - depth
        if entering:
            entering = False
            worth[depth] = additive[depth]
            for unit in range(units):
                level = inputs[depth, unit]
                worth[depth] += output[unit] * min(1.0, max(0.0, level))
                # The steepest line from here that stays above the unit's ramp.
                room[unit] = max(0.0, 1.0 - level)
                slope[unit] = output[unit] / max(1.0, room[unit])
            if worth[depth] > best and not _is_excluded(path, depth, excluded):
                best = worth[depth]
                _store(path, depth, found)
            for n in range(counts[depth]):
                course = candidates[depth, n]
                gain = marginal[course] + min(synergy[0, course], (slots - 1) * synergy[1, course])
                for unit in range(units):
                    gain += slope[unit] * min(weights[course, unit], room[unit])
                gains[depth, n] = gain
            if depth == 0:
                rate = _shadow_price(candidates[0], gains[0], counts[0], prices, budget, load)

        # Two bounds: the largest gains alone, and the same with money charged at `rate`.
        for slot in range(slots):
            top[slot] = cheap[slot] = 0.0
        for n in range(counts[depth]):
            _keep_largest(top, slots, gains[depth, n])
            _keep_largest(cheap, slots, gains[depth, n] - rate * prices[candidates[depth, n]])
        need = best - worth[depth]
        need_cheap = need - rate * (budget - spent[depth]) - 1e-14 * rate * budget
        for slot in range(slots - 1):
            need -= top[slot]
            need_cheap -= cheap[slot]
        kept, choice = 0, -1
        if counts[depth] > 0 and top[slots - 1] > need and cheap[slots - 1] > need_cheap:
            for n in range(counts[depth]):
                course, gain = candidates[depth, n], gains[depth, n]
                if gain > need and gain - rate * prices[course] > need_cheap:
                    if choice < 0 or gain > gains[depth, choice]:
                        choice = kept
                    candidates[depth, kept], gains[depth, kept] = course, gain
                    kept += 1
        if kept == 0:
            depth -= 1
            if depth >= 0:
                _shift(marginal, pairs, adjustments, path[depth], -1.0)
            continue

        course = candidates[depth, choice]
        counts[depth] = kept = kept - 1
        candidates[depth, choice], gains[depth, choice] = (
            candidates[depth, kept],
            gains[depth, kept],
        )
        contested = holders.shape[1] == 0
        for word in range(words):
            shared[depth + 1, word] = shared[depth, word] & holders[course, word]
            contested |= shared[depth + 1, word] != 0
        if not contested:
            continue
        path[depth] = course
        additive[depth + 1] = additive[depth] + marginal[course]
        spent[depth + 1] = spent[depth] + prices[course]
        taken[depth + 1] = taken[depth] + credits[course]
        for unit in range(units):
            inputs[depth + 1, unit] = inputs[depth, unit] + weights[course, unit]
        _shift(marginal, pairs, adjustments, course, 1.0)
        depth, entering, count = depth + 1, True, 0
        for n in range(kept if slots > 1 else 0):
            other = candidates[depth - 1, n]
            candidates[depth, count] = other
            count += (
                (spent[depth] + prices[other] <= budget)
                & (taken[depth] + credits[other] <= credit_limit)
                & (not conflicts[course, other])
            )
        counts[depth] = count
    return best


@vector_kernel
def _keep_largest(largest: Floats, count: int, value: float) -> None:
    """Insert a value into the `count` largest, which are kept in descending order."""
    if value > largest[count - 1]:
        for slot in range(count):
            largest[slot], value = max(largest[slot], value), min(largest[slot], value)


@vector_kernel
def _shadow_price(
    candidates: Ints, gains: Floats, count: int, prices: Floats, budget: float, load: int
) -> float:
    """Roughly the utility of money at which the best courses just fit the budget."""
    low = high = rate = 0.0
    net, cost = np.empty(load + 1), np.empty(load + 1)
    for _ in range(7):
        net[:] = cost[:] = 0.0
        for n in range(count):
            price = prices[candidates[n]]
            value, slot = gains[n] - rate * price, load
            while slot > 0 and value > net[slot - 1]:
                net[slot], cost[slot] = net[slot - 1], cost[slot - 1]
                slot -= 1
            net[slot], cost[slot] = value, price
        if cost[:load].sum() <= budget:
            high = rate
        elif rate == 0.0:
            high = net[:load].sum() / budget
        else:
            low = rate
        rate = (low + high) / 2
        if rate == 0.0:
            break
    return rate


@vector_kernel
def _shift(marginal: Floats, pairs: Ints, adjustments: Floats, course: int, sign: float) -> None:
    """Add (or take back) what holding `course` does to the value of the others."""
    for pair in range(len(pairs)):
        if pairs[pair, 0] == course:
            marginal[pairs[pair, 1]] += sign * adjustments[pair]
        elif pairs[pair, 1] == course:
            marginal[pairs[pair, 0]] += sign * adjustments[pair]


@vector_kernel
def _is_excluded(path: Ints, size: int, excluded: Schedules) -> bool:
    for row in range(len(excluded)):
        length = common = 0
        for slot in range(excluded.shape[1]):
            length += excluded[row, slot] >= 0
            for step in range(size):
                common += excluded[row, slot] == path[step]
        if length == common == size:
            return True
    return False


@vector_kernel
def _store(path: Ints, size: int, found: Schedules) -> None:
    found[:] = -1
    for step in range(size):
        place = 0
        for other in range(size):
            place += path[other] < path[step]
        found[place] = path[step]
