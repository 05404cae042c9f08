"""Listing and sampling permissible schedules."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from mlcm_core._numeric import Bools, Floats, Schedules, kernel
from mlcm_core.cohort import Catalogue, Rules

MAX_SCHEDULES = 2**17
_REJECTIONS = 200


@dataclass(frozen=True, eq=False)
class Space:
    """Every clash-free schedule up to a size, in lexicographic order from the empty one.

    In that order a schedule is the latest row that is one course shorter, plus `last`, so a
    kernel gets each row's sums from the previous ones with one addition.
    """

    catalogue: Catalogue
    schedules: Schedules
    size: NDArray[np.uint8]
    last: NDArray[np.uint16]
    parent: NDArray[np.uint32]

    def __len__(self) -> int:
        return len(self.size)

    def costs(self, prices: Floats) -> Floats:
        """The sum of `prices` over each schedule."""
        return _sums(self.parent, self.last, prices)

    def permitted(self, rules: Rules) -> Bools:
        """Which schedules a student may hold."""
        permitted = (
            (self.size <= rules.max_courses)
            & (self.costs(self.catalogue.credits) <= rules.credit_limit)
            & (self.costs(np.where(rules.eligible, 0.0, 1.0)) == 0)
        )
        for pair in rules.apart:
            permitted &= self.costs(np.isin(np.arange(rules.courses), pair).astype(float)) < 2
        return permitted

    @cached_property
    def subsets(self) -> NDArray[np.uint32]:
        """For each schedule, the rows of the schedules that lack one of its courses."""
        return _subsets(self.schedules, self.size, self.last, self.parent)


@lru_cache(maxsize=4)
def list_schedules(catalogue: Catalogue, max_courses: int) -> Space | None:
    """The space of a catalogue, or None if it has more than `MAX_SCHEDULES` schedules."""
    schedules, size, last, parent = _enumerate(catalogue.conflicts, max_courses, MAX_SCHEDULES)
    return Space(catalogue, schedules, size, last, parent) if len(size) else None


def sample_schedules(
    rules: Rules, count: int, rng: np.random.Generator, prices: Floats, budget: float
) -> Schedules:
    """Draw affordable permissible schedules; they are empty only if nothing is affordable.

    Rejection makes the draws uniform. Where it keeps failing, the offending courses are left out.
    """
    credits = rules.catalogue.credits
    courses = np.flatnonzero(rules.eligible & (prices <= budget) & (credits <= rules.credit_limit))
    largest = min(rules.max_courses, len(courses))
    if largest == 0:
        return np.full((count, rules.max_courses), -1, dtype=np.int16)
    sizes = np.cumsum([float(math.comb(len(courses), size)) for size in range(1, largest + 1)])
    limits = (rules.max_courses, rules.credit_limit, float(budget))
    return _sample(courses, sizes, rules.conflicts, credits, prices, *limits, count, rng)


@kernel
def _sums(parent: NDArray[np.uint32], last: NDArray[np.uint16], prices: Floats) -> Floats:
    sums = np.empty(len(last))
    sums[0] = 0.0
    for row in range(1, len(last)):
        sums[row] = sums[parent[row]] + prices[last[row]]
    return sums


@kernel
def _enumerate(
    conflicts: Bools, width: int, limit: int
) -> tuple[Schedules, NDArray[np.uint8], NDArray[np.uint16], NDArray[np.uint32]]:
    schedules = np.full((limit, width), -1, np.int16)
    size = np.zeros(limit, np.uint8)
    last = np.zeros(limit, np.uint16)
    parent = np.zeros(limit, np.uint32)
    count, row, course = 1, 0, 0
    while True:
        depth = int(size[row])
        if depth == width or course == len(conflicts):
            if row == 0:
                break
            row, course = int(parent[row]), int(last[row]) + 1
            continue
        fits = True
        for slot in range(depth):
            fits = fits and not conflicts[course, schedules[row, slot]]
        if fits:
            if count == limit:
                count = 0
                break
            for slot in range(depth):
                schedules[count, slot] = schedules[row, slot]
            schedules[count, depth] = course
            size[count], last[count], parent[count] = depth + 1, course, row
            row = count
            count += 1
        course += 1
    return schedules[:count].copy(), size[:count].copy(), last[:count].copy(), parent[:count].copy()


@kernel
def _subsets(
    schedules: Schedules,
    size: NDArray[np.uint8],
    last: NDArray[np.uint16],
    parent: NDArray[np.uint32],
) -> NDArray[np.uint32]:
    courses = int(last.max()) + 1
    child = {0: 0}
    for row in range(1, len(size)):
        child[int(parent[row]) * courses + int(last[row])] = row
    subsets = np.zeros(schedules.shape, np.uint32)
    for row in range(1, len(size)):
        for slot in range(size[row] - 1):
            subsets[row, slot] = child[int(subsets[parent[row], slot]) * courses + int(last[row])]
        subsets[row, size[row] - 1] = parent[row]
    return subsets


@kernel
def _sample(
    courses: NDArray[np.intp],
    sizes: Floats,
    conflicts: Bools,
    credits: Floats,
    prices: Floats,
    width: int,
    credit_limit: float,
    budget: float,
    count: int,
    rng: np.random.Generator,
) -> Schedules:
    drawn = np.full((count, width), -1, np.int16)
    for row in drawn:
        for attempt in range(_REJECTIONS + 1):
            size = np.searchsorted(sizes, rng.random() * sizes[-1]) + 1
            held, cost, load = 0, 0.0, 0.0
            for slot in range(size):
                other = slot + int(rng.random() * (len(courses) - slot))
                course = courses[other]
                courses[other], courses[slot] = courses[slot], course
                fits = cost + prices[course] <= budget and load + credits[course] <= credit_limit
                for earlier in range(held):
                    fits = fits and not conflicts[course, row[earlier]]
                if fits:
                    place = held
                    while place > 0 and row[place - 1] > course:
                        row[place] = row[place - 1]
                        place -= 1
                    row[place] = course
                    held, cost, load = held + 1, cost + prices[course], load + credits[course]
                elif attempt < _REJECTIONS:
                    break
            if held == size or attempt == _REJECTIONS:
                row[held:] = -1
                break
    return drawn
