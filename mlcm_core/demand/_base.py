"""What the market algorithms may ask about students' demand."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from mlcm_core._numeric import Bools, Floats, Ints, Schedules
from mlcm_core.cohort import Rules
from mlcm_core.demand._preference import Preference

COST_GAP = 1e-7
"""Costs closer than this count as equal, so that no budget has to separate rounding errors."""


class Menus(NamedTuple):
    """The schedules that each student demands as her budget falls, from the dearest.

    Parameters
    ----------
    starts : ndarray of int, shape (students + 1,)
        Student i's rows run from `starts[i]` up to, but not including, `starts[i + 1]`.
    schedules : ndarray of int16, shape (rows, width)
        One schedule a row: ascending course numbers, padded on the right with -1.
    costs : ndarray of shape (rows,)
        What each schedule costs, which is the least budget at which she demands it.
    """

    starts: Ints
    schedules: Schedules
    costs: Floats


class Demand(ABC):
    """What each student of a cohort would buy at given prices.

    The market's algorithms learn about preferences through this class. `build_demand` chooses a
    subclass that suits the preferences and the size of the catalogue.

    Parameters
    ----------
    preferences : sequence of Preference
        Each student's utility for schedules, in the order of `cohort.students`.
    rules : sequence of Rules
        What each student may hold, in the same order.
    ties : ndarray of shape (students, courses)
        A tiny utility that is added for each course held, to break ties. See `tie_breaks`.

    Attributes
    ----------
    courses : int
        The number of courses.
    width : int
        The most courses that any student may hold, and so the width of an array of schedules.
    """

    def __init__(
        self, preferences: Sequence[Preference], rules: Sequence[Rules], ties: Floats
    ) -> None:
        self.preferences = preferences
        self.rules = rules
        self.ties = ties
        self.courses = rules[0].courses
        self.width = max(1, *(student.max_courses for student in rules))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.rules):,} students, {self.courses} courses>"

    @abstractmethod
    def best(
        self, students: Ints, prices: Floats, budgets: Floats, allowed: Bools | None = None
    ) -> Schedules:
        """Find the best affordable schedule of each of some students.

        Parameters
        ----------
        students : ndarray of int, shape (n,)
            The students' numbers, which are their places in `cohort.students`.
        prices : ndarray of shape (courses,)
            Each course's price.
        budgets : ndarray of shape (n,)
            What each of `students` may spend, in the unit of `prices`.
        allowed : ndarray of bool, shape (n, courses), optional
            The courses that each of them may choose from. Her rules hold in any case.

        Returns
        -------
        ndarray of int16, shape (n, width)
            A schedule for each of `students`: ascending course numbers, padded with -1.
        """

    @abstractmethod
    def envied(
        self, students: Ints, prices: Floats, schedules: Schedules, rank: Ints, ceiling: Floats
    ) -> Ints:
        """Find, for each of some students, a student of lower rank whom she envies.

        She envies another if she prefers to her own schedule one made of his courses and free ones.

        Parameters
        ----------
        students : ndarray of int, shape (n,)
            The numbers of the students who may be envious.
        prices : ndarray of shape (courses,)
            Each course's price. A course is free if its price is 0.
        schedules : ndarray of int16, shape (students, width)
            What every student of the cohort holds, padded with -1.
        rank : ndarray of int, shape (students,)
            Every student's place in the order of initial budgets, as in `Market.rank`.
        ceiling : ndarray of shape (students,)
            For every student, an amount that no student of lower rank spends more than.

        Returns
        -------
        ndarray of int, shape (n,)
            The number of a student whom she envies, or -1 if there is none.
        """

    def _with_ties(self, ties: Floats) -> "Demand":
        """The same demand with other tie-breaks."""
        other = copy(self)
        other.ties = ties
        return other

    def menus(self, prices: Floats, low: Floats, high: Floats) -> Menus:
        """List the schedules that each student demands as her budget falls.

        Stage 1 picks one from each menu, and so chooses the budgets that best clear the market.

        Parameters
        ----------
        prices : ndarray of shape (courses,)
            Each course's price.
        low, high : ndarray of shape (students,)
            Every student's lowest and highest budget, in the unit of `prices`.

        Returns
        -------
        Menus
            Each student's schedules, from her choice at `high` to her choice at `low`.
        """
        students, budgets = np.arange(len(low)), high
        rounds = []
        while len(students):
            schedules = self.best(students, prices, budgets)
            costs = np.append(prices, 0.0)[schedules].sum(axis=1)
            rounds.append((students, schedules, costs))
            goes_on = costs > low[students]
            students, budgets = students[goes_on], costs[goes_on] - COST_GAP
        owners, schedules, costs = map(np.concatenate, zip(*rounds, strict=True))
        order = np.argsort(owners, kind="stable")
        starts = np.searchsorted(owners[order], np.arange(len(low) + 1))
        return Menus(starts, schedules[order], costs[order])
