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
    """A market at one moment: the prices, the budgets, and what each student holds.

    Prices and budgets are in artificial money, of which each student starts with just over 1.

    Parameters
    ----------
    prices : ndarray of shape (courses,)
        Each course's price, by course number.
    budgets : ndarray of shape (students,)
        What each student may spend, in the order of `cohort.students`.
    schedules : ndarray of int16, shape (students, width)
        Each student's schedule: ascending course numbers, padded on the right with -1. Pre-assigned
        courses are not in it.
    """

    prices: Floats
    budgets: Floats
    schedules: Schedules

    def __repr__(self) -> str:
        return f"<State: {len(self.budgets):,} students, {len(self.prices)} courses>"

    @property
    def enrolled(self) -> Ints:
        """The number of students who hold each course, of shape (courses,)."""
        return np.bincount(self.schedules[self.schedules >= 0], minlength=len(self.prices))


@dataclass(frozen=True, eq=False)
class Equilibrium(State):
    """The best `State` that Stage 1's search for prices found, and the path of the search.

    Every student holds her best affordable schedule. A course may still be over-full.

    Parameters
    ----------
    prices : ndarray of shape (courses,)
        Each course's price.
    budgets : ndarray of shape (students,)
        Each student's budget, which the search may have moved within 1 to 1.04.
    schedules : ndarray of int16, shape (students, width)
        Each student's schedule: ascending course numbers, padded on the right with -1.
    clearing_error : float
        The Euclidean length of `Market.excess`, in seats. It is 0 if the market clears exactly.
    price_path : list of ndarray of shape (courses,)
        The prices at each step of the search.
    excess_path : list of ndarray of int, shape (courses,)
        The excess demand at each step, in seats.
    """

    clearing_error: float
    price_path: list[Floats] = field(repr=False)
    excess_path: list[Ints] = field(repr=False)

    def __repr__(self) -> str:
        return f"<Equilibrium: clearing error {self.clearing_error:.2f}, {self.steps:,} steps>"

    @property
    def steps(self) -> int:
        """How many price vectors the search moved through."""
        return len(self.price_path)


@dataclass(frozen=True, eq=False)
class Market:
    """A cohort's seats and initial budgets, and its demand under some preferences.

    It is what every stage of Course Match works on. `open_market` makes one from a cohort.

    Parameters
    ----------
    demand : Demand
        What each student would buy at given prices.
    capacity : ndarray of int, shape (courses,)
        The seats that each course aims to fill, less those that are pre-assigned.
    max_capacity : ndarray of int, shape (courses,)
        The seats that each course may never exceed, less those that are pre-assigned.
    priority : ndarray of int, shape (students,)
        Each student's priority class. A higher class chooses earlier in Stage 3.
    budgets : ndarray of shape (students,)
        Each student's initial budget, as `initial_budgets` draws it.
    """

    demand: Demand
    capacity: Ints
    max_capacity: Ints
    priority: Ints
    budgets: Floats

    def __repr__(self) -> str:
        return f"<Market: {len(self.budgets):,} students, {len(self.capacity)} courses>"

    @classmethod
    def of(cls, cohort: Cohort, demand: Demand, seed: int = 0) -> "Market":
        """Make the market of a cohort whose demand is already built.

        Parameters
        ----------
        cohort : Cohort
            Gives the seats and the priority classes.
        demand : Demand
            The demand of its students, as from `build_demand`.
        seed : int, default 0
            Seeds the lottery for the initial budgets.

        Returns
        -------
        Market
            The market for the seats that are not pre-assigned.
        """
        return cls(
            demand,
            np.maximum(0, [course.capacity for course in cohort.courses] - cohort._taken),
            np.array([course.seats for course in cohort.courses]) - cohort._taken,
            np.array([student.priority for student in cohort.students]),
            initial_budgets(cohort, seed),
        )

    @cached_property
    def rank(self) -> Ints:
        """Each student's place in the order of initial budgets, from 0 for the lowest."""
        return np.argsort(np.argsort(self.budgets))

    @property
    def error_bound(self) -> float:
        """The clearing error, in seats, that Budish proved some prices to reach.

        It is `sqrt(m * min(2k, m)) / 2`, for m courses and at most k in a schedule.
        """
        courses = len(self.capacity)
        return math.sqrt(courses * min(2 * self.demand.width, courses)) / 2

    def excess(self, state: State) -> Ints:
        """Measure by how much each course's demand exceeds its capacity.

        Parameters
        ----------
        state : State
            The prices, and the schedules that students hold.

        Returns
        -------
        ndarray of int, shape (courses,)
            Students minus seats. Empty seats count as negative only where the price is above 0,
            since a free course cannot get cheaper.
        """
        excess = state.enrolled - self.capacity
        return np.where(state.prices > 0, excess, np.maximum(excess, 0))

    def at(self, prices: Floats) -> State:
        """Let everybody buy her best schedule with her initial budget, whatever the seats.

        Parameters
        ----------
        prices : ndarray of shape (courses,)
            Each course's price, in the unit of the budgets.

        Returns
        -------
        State
            These prices, the initial budgets, and what each student chooses.
        """
        everybody = np.arange(len(self.budgets))
        return State(prices, self.budgets, self.demand.best(everybody, prices, self.budgets))

    def raise_price(self, state: State, course: int, seats: int) -> State:
        """Raise one course's price just enough that only so many students still want it.

        Parameters
        ----------
        state : State
            The state to start from, which is not changed.
        course : int
            The course's number.
        seats : int
            The most students who may keep it.

        Returns
        -------
        State
            The new price, found by bisection, and the new choices of those who held the course.
        """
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
    """Give the students almost equal budgets, in the order of priority and a lottery.

    No two are equal, so that a price can separate students who want the same courses.

    Parameters
    ----------
    cohort : Cohort
        The students. Each budget in a higher priority class exceeds those in a lower one.
    seed : int, default 0
        Seeds the lottery that orders the students within a class.

    Returns
    -------
    ndarray of shape (students,)
        Budgets spread evenly between 1.01 and 1.03, in the order of `cohort.students`.
    """
    students = len(cohort.students)
    lottery = stream(seed, "budgets").permutation(students)
    order = np.lexsort((lottery, np.array([student.priority for student in cohort.students])))
    # Prices move on a decimal grid. The irrational offset keeps every budget off it, so that
    # rounding never decides what is affordable.
    places = (np.argsort(order) + math.sqrt(2) - 1) / students
    return 1 + EPSILON + (BETA - 2 * EPSILON) * places
