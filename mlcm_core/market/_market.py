"""The market, its state, and the measures that every stage uses."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mlcm_core._numeric import Floats, Ints, Schedules, stream
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Demand

BETA = 0.04
"""Every budget of Stage 1 lies in [1, 1 + BETA]."""

EPSILON = 0.01
"""How far Stage 1 moves a budget from its initial value, unless the market is hard to clear."""

_PRICE_TOLERANCE = 1e-7  # below the gap between two budgets for up to 200,000 students


@dataclass(frozen=True, eq=False)
class State:
    """Prices (courses,), budgets (students,) and the schedule that each student holds."""

    prices: Floats
    budgets: Floats
    schedules: Schedules

    @property
    def enrolled(self) -> Ints:
        """The number of students in each course."""
        return np.bincount(self.schedules[self.schedules >= 0], minlength=len(self.prices))


@dataclass(frozen=True, eq=False)
class Equilibrium(State):
    """The best state that Stage 1 found, and the prices and excess demand of each of its steps."""

    clearing_error: float
    price_path: list[Floats] = field(repr=False)
    excess_path: list[Ints] = field(repr=False)

    @property
    def steps(self) -> int:
        """How many price vectors the search moved through."""
        return len(self.price_path)


@dataclass(frozen=True, eq=False)
class Market:
    """A cohort's seats and initial budgets, and its demand under some preferences."""

    demand: Demand
    capacity: Ints
    max_capacity: Ints
    priority: Ints
    budgets: Floats

    @classmethod
    def of(cls, cohort: Cohort, demand: Demand, seed: int = 0) -> "Market":
        """The market of a cohort, with the budgets that the seed draws."""
        return cls(
            demand,
            np.maximum(0, [course.capacity for course in cohort.courses] - cohort._taken),
            np.array([course.seats for course in cohort.courses]) - cohort._taken,
            np.array([student.priority for student in cohort.students]),
            initial_budgets(cohort, seed),
        )

    @cached_property
    def rank(self) -> Ints:
        """Each student's place in the order of initial budgets, from the lowest."""
        return np.argsort(np.argsort(self.budgets))

    @property
    def error_bound(self) -> float:
        """Budish's bound on the clearing error: sqrt(m * min(2k, m)) / 2."""
        courses = len(self.capacity)
        return math.sqrt(courses * min(2 * self.demand.width, courses)) / 2

    def excess(self, state: State) -> Ints:
        """Demand minus capacity. Empty seats in a free course do not count."""
        excess = state.enrolled - self.capacity
        return np.where(state.prices > 0, excess, np.maximum(excess, 0))

    def at(self, prices: Floats) -> State:
        """What everybody buys with her initial budget."""
        everybody = np.arange(len(self.budgets))
        return State(prices, self.budgets, self.demand.best(everybody, prices, self.budgets))

    def raise_price(self, state: State, course: int, seats: int) -> State:
        """Bisect for the lowest price at which at most `seats` students want the course."""
        holders = np.flatnonzero((state.schedules == course).any(axis=1))
        budgets, prices = state.budgets[holders], state.prices.copy()
        low, high = prices[course], budgets.max() + _PRICE_TOLERANCE
        while high - low > _PRICE_TOLERANCE:
            prices[course] = (low + high) / 2
            if (self.demand.best(holders, prices, budgets) == course).sum() <= seats:
                high = prices[course]
            else:
                low = prices[course]
        prices[course] = high
        schedules = state.schedules.copy()
        schedules[holders] = self.demand.best(holders, prices, budgets)
        return State(prices, state.budgets, schedules)


def initial_budgets(cohort: Cohort, seed: int = 0) -> Floats:
    """Distinct, evenly spread budgets: in random order within a priority class, higher above."""
    students = len(cohort.students)
    lottery = stream(seed, "budgets").permutation(students)
    order = np.lexsort((lottery, np.array([student.priority for student in cohort.students])))
    # Prices move on a decimal grid. The irrational offset keeps every budget off it, so that
    # rounding never decides what is affordable.
    places = (np.argsort(order) + math.sqrt(2) - 1) / students
    return 1 + EPSILON + (BETA - 2 * EPSILON) * places
