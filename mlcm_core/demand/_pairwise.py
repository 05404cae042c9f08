"""Preferences in Course Match's reporting language."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mlcm_core._numeric import Floats, Ints, Schedules, kernel
from mlcm_core.cohort import Cohort, Report
from mlcm_core.demand._preference import Preference, Terms
from mlcm_core.demand._program import Program
from mlcm_core.demand._space import Space


@dataclass(frozen=True, eq=False)
class Pairwise(Preference):
    """A preference in Course Match's reporting language: values of courses and of pairs.

    A schedule is worth the base values of its courses, plus the adjustment of every listed pair
    that it holds. All are in the points of the student's report.

    Parameters
    ----------
    base : ndarray of shape (courses,)
        Each course's value on its own, by course number. A course that she left out has 0.
    pairs : ndarray of int, shape (pairs, 2), optional
        The course numbers of each adjusted pair, the lower first. By default there is none.
    adjustments : ndarray of shape (pairs,), optional
        What holding both courses of a pair adds. It is positive for complements and negative for
        substitutes.

    Examples
    --------
    >>> Pairwise(np.array([50.0, 30.0]), np.array([[0, 1]]), np.array([-20.0])).value((0, 1))
    60.0
    """

    base: Floats
    pairs: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    adjustments: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def from_report(cls, report: Report, cohort: Cohort) -> Self:
        """Turn a report, which names courses by id, into a preference over course numbers.

        Parameters
        ----------
        report : Report
            One student's values and adjustments.
        cohort : Cohort
            The cohort that numbers the courses.

        Returns
        -------
        Pairwise
            The same values, with 0 for each course that the report leaves out.
        """
        base = np.zeros(len(cohort.courses))
        for course, value in report.values.items():
            base[cohort.course_number(course)] = value
        terms = sorted((cohort.schedule(p), value) for p, value in report.adjustments.items())
        pairs = np.array([pair for pair, _ in terms], dtype=np.int64).reshape(-1, 2)
        return cls(base, pairs, np.array([value for _, value in terms], dtype=float))

    def to_report(self, cohort: Cohort) -> Report:
        """Turn this preference into a report that names courses by id.

        Parameters
        ----------
        cohort : Cohort
            The cohort that numbers the courses.

        Returns
        -------
        Report
            The values and adjustments that are not zero.
        """
        ids = [course.id for course in cohort.courses]
        terms = zip(self.pairs.tolist(), self.adjustments.tolist(), strict=True)
        return Report(
            {course: value for course, value in zip(ids, self.base.tolist(), strict=True) if value},
            {(ids[a], ids[b]): value for (a, b), value in terms if value},
        )

    def values(self, schedules: Schedules) -> Floats:
        return _values(self.base, self.pairs, self.adjustments, schedules)

    @cached_property
    def resolution(self) -> float:
        sizes = self.base[self.base > 0]
        return float(max(sizes.min(), 1e-6 * sizes.max())) if len(sizes) else 1.0

    def encode(self, program: Program, max_courses: int) -> None:
        for course, value in enumerate(self.base.tolist()):
            program.objective[course] += value
        for (a, b), value in zip(self.pairs.tolist(), self.adjustments.tolist(), strict=True):
            both = program.variable(value, integer=False)
            if value > 0:
                program.constrain({both: 1, a: -1}, high=0)
                program.constrain({both: 1, b: -1}, high=0)
            else:
                program.constrain({both: 1, a: -1, b: -1}, low=-1)

    def terms(self) -> Terms:
        none = np.empty(0)
        layer = none.reshape(len(self.base), 0)
        return Terms(self.base, self.pairs, self.adjustments, layer, none, none)

    @classmethod
    def tabulate(cls, preferences: Sequence[Self], space: Space) -> Floats:
        courses = len(preferences[0].base)
        if courses > 64:  # a dense matrix of pairs would outweigh the table
            return super().tabulate(preferences, space)
        terms = np.zeros((courses, courses, len(preferences)))
        diagonal = np.arange(courses)
        for student, preference in enumerate(preferences):
            terms[diagonal, diagonal, student] = preference.base
            a, b = preference.pairs.T
            terms[a, b, student] = terms[b, a, student] = preference.adjustments
        return _tabulate(terms, space.schedules, space.size, space.parent)


def reported(cohort: Cohort) -> list[Pairwise]:
    """Every student's report as a preference, which is what Course Match allocates by.

    Parameters
    ----------
    cohort : Cohort
        The students and their reports.

    Returns
    -------
    list of Pairwise
        One for each student, in the order of `cohort.students`. If she has pre-assigned courses, it
        values what she may add to them.
    """
    return [reported_by(cohort, student.id) for student in cohort.students]


def reported_by(cohort: Cohort, student: str) -> Pairwise:
    """One student's report, as a preference over what she may add to her pre-assigned courses."""
    report = cohort.report(student)
    whole = Pairwise.from_report(report, cohort)
    held = cohort.students[cohort.student_number(student)].preassigned
    if not held:
        return whole
    # She is sure to have a pre-assigned course, so its adjustments go into its partners' values.
    base, given = whole.base, list(cohort.schedule(held))
    for (a, b), amount in report.adjustments.items():
        if a in held or b in held:
            base[cohort.course_number(b if a in held else a)] += amount
    base[given] = 0.0
    open_pairs = ~np.isin(whole.pairs, given).any(axis=1)
    return Pairwise(base, whole.pairs[open_pairs], whole.adjustments[open_pairs])


@kernel
def _values(base: Floats, pairs: Ints, adjustments: Floats, schedules: Schedules) -> Floats:
    values = np.zeros(len(schedules))
    holder = np.full(len(base), -1)
    for row in range(len(schedules)):
        for course in schedules[row]:
            if course >= 0:
                values[row] += base[course]
                holder[course] = row
        for pair in range(len(pairs)):
            if holder[pairs[pair, 0]] == row and holder[pairs[pair, 1]] == row:
                values[row] += adjustments[pair]
    return values


@kernel
def _tabulate(
    terms: Floats, schedules: Schedules, size: NDArray[np.uint8], parent: NDArray[np.uint32]
) -> Floats:
    students = terms.shape[2]
    table = np.empty((len(size), students))
    table[0] = 0.0
    for row in range(1, len(size)):
        last, shorter = schedules[row, size[row] - 1], parent[row]
        for student in range(students):
            table[row, student] = table[shorter, student] + terms[last, last, student]
        for slot in range(size[row] - 1):
            other = schedules[row, slot]
            for student in range(students):
                table[row, student] += terms[last, other, student]
    return table
