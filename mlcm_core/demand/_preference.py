"""The protocol that true, reported and learned preferences all offer."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mlcm_core._numeric import Floats, Ints, Schedule, Schedules
from mlcm_core.demand._program import Program
from mlcm_core.demand._space import Space


class Terms(NamedTuple):
    """The utilities that branch and bound can search: linear + pairs + one hidden layer."""

    linear: Floats  # (courses,)
    pairs: Ints  # (pairs, 2)
    adjustments: Floats  # (pairs,)
    weights: Floats  # (courses, units)
    biases: Floats  # (units,)
    output: Floats  # (units,)


class Preference(ABC):
    """One student's utility for schedules. The empty schedule is worth zero."""

    @abstractmethod
    def values(self, schedules: Schedules) -> Floats:
        """The utility of each row of a padded array."""

    def value(self, schedule: Schedule) -> float:
        """The utility of one schedule."""
        return float(self.values(np.array([schedule], dtype=np.int16))[0])

    @property
    @abstractmethod
    def resolution(self) -> float:
        """A small utility that still matters to the student. Tie-breaks stay far below it."""

    @abstractmethod
    def encode(self, program: Program, max_courses: int) -> None:
        """Add the utility to a program whose first variables say which courses are held."""

    def terms(self) -> Terms | None:
        """The utility as branch and bound needs it, or None if it has no such form."""
        return None

    @classmethod
    def tabulate(cls, preferences: Sequence[Self], space: Space) -> Floats:
        """A (schedules, students) table of utilities."""
        return np.stack([preference.values(space.schedules) for preference in preferences], axis=1)
