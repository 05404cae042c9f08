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
    """What each student demands as her budget falls: rows `starts[i]` to `starts[i + 1]`."""

    starts: Ints
    schedules: Schedules
    costs: Floats


class Demand(ABC):
    """The demand of a cohort. `ties` (students, courses) is added to utilities to break ties."""

    def __init__(
        self, preferences: Sequence[Preference], rules: Sequence[Rules], ties: Floats
    ) -> None:
        self.preferences = preferences
        self.rules = rules
        self.ties = ties
        self.courses = rules[0].courses
        self.width = max(1, *(student.max_courses for student in rules))

    @abstractmethod
    def best(
        self, students: Ints, prices: Floats, budgets: Floats, allowed: Bools | None = None
    ) -> Schedules:
        """The best affordable schedule of each of `students`.

        `budgets` and `allowed` (which courses she may choose from) have a row for each of them.
        """

    @abstractmethod
    def envied(
        self, students: Ints, prices: Floats, schedules: Schedules, rank: Ints, ceiling: Floats
    ) -> Ints:
        """For each of `students`, a student of lower `rank` whom she envies, or -1.

        She envies another if she prefers to her own schedule one made of his courses and free
        ones. `schedules`, `rank` and `ceiling` have a row for every student of the cohort, and
        no student of lower rank may spend more than her `ceiling`.
        """

    def _with_ties(self, ties: Floats) -> "Demand":
        """The same demand with other tie-breaks."""
        other = copy(self)
        other.ties = ties
        return other

    def menus(self, prices: Floats, low: Floats, high: Floats) -> Menus:
        """The schedules that each student demands as her budget falls from `high` to `low`."""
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
