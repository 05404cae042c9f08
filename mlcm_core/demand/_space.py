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
    """Every clash-free schedule up to a size, as `list_schedules` lists them.

    The rows are in lexicographic order, from the empty schedule. So each schedule is an earlier row
    plus one course, and a sum over its courses takes one addition. `len(space)` is the number of
    schedules.

    Parameters
    ----------
    catalogue : Catalogue
        The courses' clashes and credits.
    schedules : ndarray of int16, shape (schedules, max_courses)
        One schedule a row: ascending course numbers, padded on the right with -1.
    size : ndarray of uint8, shape (schedules,)
        The number of courses in each schedule.
    last : ndarray of uint16, shape (schedules,)
        Each schedule's highest course number, or 0 for the empty schedule.
    parent : ndarray of uint32, shape (schedules,)
        The row of the same schedule without its `last` course.
    """

    catalogue: Catalogue
    schedules: Schedules
    size: NDArray[np.uint8]
    last: NDArray[np.uint16]
    parent: NDArray[np.uint32]

    def __len__(self) -> int:
        return len(self.size)

    def __repr__(self) -> str:
        return f"<Space: {len(self):,} schedules of up to {self.schedules.shape[1]} courses>"

    def costs(self, prices: Floats) -> Floats:
        """Add up the prices of each schedule's courses.

        Parameters
        ----------
        prices : ndarray of shape (courses,)
            Each course's price, or any other amount to add up, such as its credits.

        Returns
        -------
        ndarray of shape (schedules,)
            Each schedule's sum, in the unit of `prices`.
        """
        return _sums(self.parent, self.last, prices)

    def permitted(self, rules: Rules) -> Bools:
        """Find the schedules that one student may hold, whatever they cost.

        Parameters
        ----------
        rules : Rules
            Her limits on courses and credits, her eligibility, and the pairs that she keeps apart.

        Returns
        -------
        ndarray of bool, shape (schedules,)
            True for each schedule that her rules allow.
        """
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
        """For each schedule, the rows of the schedules that lack one of its courses.

        It has the shape of `schedules`. An entry is the row that lacks the course in that place, or
        0 where the place is padding.
        """
        return _subsets(self.schedules, self.size, self.last, self.parent)


@lru_cache(maxsize=4)
def list_schedules(catalogue: Catalogue, max_courses: int) -> Space | None:
    """List every schedule whose courses do not clash, if there are few enough.

    Parameters
    ----------
    catalogue : Catalogue
        Which courses clash, as in `cohort.rules[0].catalogue`.
    max_courses : int
        The most courses in a schedule.

    Returns
    -------
    Space or None
        The schedules, the empty one included, or None if there are more than 131,072. The result is
        cached, so do not change its arrays.

    Examples
    --------
    >>> from mlcm_core.simulation import worked_example
    >>> instance, _ = worked_example(1)  # four courses that never clash
    >>> list_schedules(instance.cohort.rules[0].catalogue, 2)
    <Space: 11 schedules of up to 2 courses>
    """
    schedules, size, last, parent = _enumerate(catalogue.conflicts, max_courses, MAX_SCHEDULES)
    return Space(catalogue, schedules, size, last, parent) if len(size) else None


def sample_schedules(
    rules: Rules, count: int, rng: np.random.Generator, prices: Floats, budget: float
) -> Schedules:
    """Draw random schedules that a student may hold and can afford.

    A draw that breaks a rule or the budget is repeated, so all such schedules are equally likely.
    After 200 failures in a row, the offending courses are left out instead.

    Parameters
    ----------
    rules : Rules
        What she may hold.
    count : int
        How many schedules to draw. They are independent, so one may come up twice.
    rng : numpy.random.Generator
        The source of the draws.
    prices : ndarray of shape (courses,)
        Each course's price. Zeros make every schedule affordable.
    budget : float
        The most that a schedule may cost, in the unit of `prices`.

    Returns
    -------
    ndarray of int16, shape (count, rules.max_courses)
        One schedule a row: ascending course numbers, padded on the right with -1. A schedule is
        empty only if she can afford no course.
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
