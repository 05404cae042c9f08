"""Which schedules a student may hold, in the form that the numerical code uses."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mlcm_core._numeric import Bools, Floats, Schedule


@dataclass(frozen=True, eq=False)
class Catalogue:
    """What the rules of all students have in common.

    Parameters
    ----------
    credits : ndarray of float, shape (courses,)
        Each course's credits.
    cliques : tuple of tuple of int, optional
        Sets of course numbers (clashes and groups) of which a schedule holds one at most.
    """

    credits: Floats
    cliques: tuple[Schedule, ...] = ()

    def __repr__(self) -> str:
        return f"<Catalogue: {len(self.credits)} courses, {len(self.cliques)} exclusive sets>"

    @cached_property
    def conflicts(self) -> Bools:
        """A (courses, courses) matrix that is true where two courses exclude each other."""
        conflicts = np.zeros((len(self.credits),) * 2, dtype=np.bool_)
        for clique in self.cliques:
            conflicts[np.ix_(clique, clique)] = True
        np.fill_diagonal(conflicts, False)
        return conflicts


@dataclass(frozen=True, eq=False)
class Rules:
    """One student's permissible schedules. Every subset of one is permissible too.

    Parameters
    ----------
    catalogue : Catalogue
        The courses' credits and clashes.
    max_courses : int
        The most courses that she takes, beyond any that are pre-assigned.
    max_credits : float
        The most credits that she takes beyond those. It may be infinite.
    eligible : ndarray of bool, shape (courses,)
        The courses that she may choose.
    apart : tuple of (int, int), optional
        Pairs of courses that she alone must not combine.
    """

    catalogue: Catalogue
    max_courses: int
    max_credits: float
    eligible: Bools
    apart: tuple[tuple[int, int], ...] = ()

    def __repr__(self) -> str:
        credits = f", {self.max_credits:g} credits" if np.isfinite(self.max_credits) else ""
        return f"<Rules: up to {self.max_courses} of {self.eligible.sum()} courses{credits}>"

    @property
    def conflicts(self) -> Bools:
        """The catalogue's conflicts, and her own."""
        if not self.apart:
            return self.catalogue.conflicts
        conflicts, (a, b) = self.catalogue.conflicts.copy(), np.transpose(self.apart)
        conflicts[a, b] = conflicts[b, a] = True
        return conflicts

    @property
    def courses(self) -> int:
        """The number of courses in the catalogue."""
        return len(self.eligible)

    @property
    def credit_limit(self) -> float:
        """`max_credits` with room for rounding, so that 0.1 + 0.2 credits fit into 0.3."""
        return min(self.max_credits + 1e-9, 1e300)

    def permits(self, schedule: Schedule) -> bool:
        """Whether the student may hold a schedule, whatever it costs.

        Parameters
        ----------
        schedule : tuple of int
            Course numbers.

        Returns
        -------
        bool
            True if it keeps her limits, and she is eligible for its courses, of which none clash.
        """
        return not self._fault(schedule)

    def _fault(self, schedule: Schedule) -> str:
        """Why she may not hold a schedule, or "" if she may."""
        if len(schedule) > self.max_courses:
            return f"she takes at most {self.max_courses} courses"
        credits, conflicts, load = self.catalogue.credits, self.catalogue.conflicts, 0.0
        for course in schedule:
            if not 0 <= course < len(credits):
                return f"the courses are numbered from 0 to {len(credits) - 1}"
            if not self.eligible[course]:
                return f"she is not eligible for course {course}"
            load += credits[course]
        if load > self.credit_limit:
            return f"she takes at most {self.max_credits:g} credits"
        for a, b in combinations(schedule, 2):
            if a == b:
                return f"it holds course {a} twice"
            if conflicts[a, b] or (a, b) in self.apart or (b, a) in self.apart:
                return f"courses {a} and {b} exclude each other"
        return ""
