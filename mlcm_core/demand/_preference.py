"""The protocol that true, reported and learned preferences all offer."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mlcm_core._errors import InputError
from mlcm_core._numeric import Floats, Ints, Schedule, Schedules, unpad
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


class ModelError(InputError):
    """A model that cannot be used. Whoever knows its student says so with `about`."""

    model: object = None

    @classmethod
    def of(cls, model: "Preference", fault: str) -> Self:
        """The error for a model. `fault` continues the sentence "the model M ..."."""
        error = cls(f"the model {model._name} {fault}")
        error.model = model
        return error

    def about(self, student: str) -> InputError:
        """The same complaint, with the student named."""
        return InputError(f"student {student!r}: {self}")


class Preference(ABC):
    """One student's utility for schedules: her report, her true tastes, or a learned model.

    A subclass needs only `values` wherever the schedules can be listed, which is up to 131,072
    of them. A larger catalogue also needs `encode`. Only differences between utilities matter.

    Examples
    --------
    >>> class Count(Preference):
    ...     def values(self, schedules):
    ...         return (schedules >= 0).sum(axis=1)
    >>> Count().value((3, 7))
    2.0
    """

    @abstractmethod
    def values(self, schedules: Schedules) -> Floats:
        """The utility of many schedules.

        Parameters
        ----------
        schedules : ndarray of int16, shape (schedules, slots)
            A schedule's course numbers in each row, with -1 in an empty slot. The number of
            slots varies between calls. `indicators` turns the rows into 0/1 vectors.

        Returns
        -------
        ndarray of float, shape (schedules,)
            Finite utilities, in any unit.
        """

    def value(self, schedule: Schedule) -> float:
        """The utility of one schedule.

        Parameters
        ----------
        schedule : tuple of int
            Course numbers.

        Returns
        -------
        float
            What `values` gives for it.
        """
        row = schedule if len(schedule) else (-1,)
        return float(self.values(np.array([row], dtype=np.int16))[0])

    @property
    def resolution(self) -> float:
        """A small utility that still matters to the student. Tie-breaks stay far below it.

        Unless a subclass states it, the mechanism measures it on the single courses.
        """
        return 1.0

    def encode(self, program: Program, max_courses: int) -> None:
        """Add the utility to a mixed integer program, for catalogues too large to list.

        Parameters
        ----------
        program : Program
            Its first variables say which courses are held. It is changed in place.
        max_courses : int
            The most courses that she may hold, which may tighten the program's bounds.

        Examples
        --------
        >>> class Count(Preference):
        ...     def values(self, schedules):
        ...         return (schedules >= 0).sum(axis=1)
        ...
        ...     def encode(self, program, max_courses):
        ...         for course in range(5):  # all five courses of the catalogue
        ...             program.objective[course] += 1.0
        """
        raise ModelError.of(self, "has no method `encode`, which a MIP solver needs")

    def terms(self) -> Terms | None:
        """The utility as branch and bound needs it.

        Returns
        -------
        Terms or None
            Values of courses, of pairs and of one hidden layer, or None if it has no such form.
        """
        return None

    @classmethod
    def tabulate(cls, preferences: Sequence[Self], space: Space) -> Floats:
        """The utility of every schedule for many students. A subclass may do that faster.

        Parameters
        ----------
        preferences : sequence of Preference
            One of this class for each student.
        space : Space
            The listed schedules. The first is the empty one.

        Returns
        -------
        ndarray of float, shape (schedules, students)
            Utilities, less that of the empty schedule.
        """
        table = np.stack([own._checked_values(space.schedules) for own in preferences], axis=1)
        return table - table[0]

    @property
    def _name(self) -> str:
        return type(self).__qualname__

    def _checked_values(self, schedules: Schedules) -> Floats:
        """`values`, refused unless it gives one finite number for each schedule."""
        # The copy keeps a model that overwrites the padding from spoiling a shared list.
        values = np.asarray(self.values(schedules.copy()), dtype=float)
        if values.shape != (len(schedules),):
            shapes = f"shape {values.shape} for {len(schedules)} schedules"
            raise ModelError.of(self, f"gives values of {shapes}, and must give one for each")
        if not (finite := np.isfinite(values)).all():
            row = finite.argmin()
            fault = f"{values[row]} for the schedule {unpad(schedules[row])}"
            raise ModelError.of(self, f"gives a value that is not finite: {fault}")
        return values

    def _resolution(self, courses: int) -> float:
        """`resolution` if the class states it, and else a tenth of what a typical course adds."""
        if type(self).resolution is not Preference.resolution:
            return self.resolution
        values = self._checked_values(np.arange(-1, courses, dtype=np.int16)[:, None])
        steps = np.abs(values[values != values[0]] - values[0])
        return float(np.median(steps)) / 10 if len(steps) else 1.0
