"""Which schedules a student may hold, in the form that the numerical code uses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlcm_core._numeric import Bools, Floats, Schedule


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Each course's credits, and the sets (clashes and groups) that allow one course at most."""

    credits: Floats
    cliques: tuple[Schedule, ...] = ()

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

    `apart` lists the pairs of courses that she alone must not combine.
    """

    catalogue: Catalogue
    max_courses: int
    max_credits: float
    eligible: Bools
    apart: tuple[tuple[int, int], ...] = ()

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
        """Whether the student may hold the schedule."""
        held = list(schedule)
        return bool(
            len(held) <= self.max_courses
            and self.eligible[held].all()
            and self.catalogue.credits[held].sum() <= self.credit_limit
            and not self.conflicts[np.ix_(held, held)].any()
        )
