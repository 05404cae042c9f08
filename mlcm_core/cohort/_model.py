"""Courses, students and what they have told the mechanism."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from mlcm_core._errors import InputError, require_choice, require_count, require_number
from mlcm_core._numeric import Ints, Schedule
from mlcm_core._views import counted, frame, html_view, tables_note
from mlcm_core.cohort._reading import Reading
from mlcm_core.cohort._rules import Catalogue, Rules

if TYPE_CHECKING:
    import pandas as pd

_TABLES = ("courses", "students", "values", "adjustments", "exclusions", "answers")


@dataclass(frozen=True, order=True)
class Meeting:
    """A weekly meeting of a course.

    Parameters
    ----------
    day : int
        The day of the week, from Monday = 0 to Sunday = 6.
    start, end : int
        Minutes from 0:00. A meeting that starts when another ends does not clash with it.
    dates : tuple of datetime.date
        Empty, or a first and a last date. They are moved inwards to fall on `day`.
    """

    day: int
    start: int
    end: int
    dates: tuple[date, ...] = ()

    def __post_init__(self) -> None:
        require_count("day", self.day, 0, 6)
        require_count("start", self.start, 0, 24 * 60)
        require_count("end", self.end, self.start + 1, 24 * 60)
        if self.dates:
            first, last = self.dates
            first += timedelta((self.day - first.weekday()) % 7)
            last -= timedelta((last.weekday() - self.day) % 7)
            if first > last:
                span = " to ".join(map(str, self.dates))
                raise InputError(f"the dates {span} hold no {first:%A}")
            object.__setattr__(self, "dates", (first, last))


@dataclass(frozen=True)
class Course:
    """A course or one section of it.

    Parameters
    ----------
    id : str
        The course's name, unique in its cohort.
    capacity : int
        The number of students at which prices aim.
    max_capacity : int, optional
        The number of students that no allocation exceeds. By default, `capacity`.
    credits : float
        What the course counts towards a student's `max_credits`.
    meets : tuple of Meeting
        Its weekly meetings. No student gets two courses whose meetings overlap.
    group : str
        A student takes at most one course of a group, such as the sections of one course.
        ``|`` separates several groups.
    parts : frozenset of int
        The parts of the term in which it meets, numbered from 1 to 9. Empty for the whole term.
    """

    id: str
    capacity: int
    max_capacity: int | None = None
    credits: float = 1.0
    meets: tuple[Meeting, ...] = ()
    group: str = ""
    parts: frozenset[int] = frozenset()

    def __post_init__(self) -> None:
        require_count(f"capacity of course {self.id!r}", self.capacity)
        require_count(f"max_capacity of course {self.id!r}", self.seats, self.capacity)
        require_number(f"credits of course {self.id!r}", self.credits)
        for part in self.parts:
            require_count(f"a part of term of course {self.id!r}", part, 1, 9)

    @property
    def groups(self) -> frozenset[str]:
        """The exclusive groups that it is in."""
        return frozenset(filter(None, map(str.strip, self.group.split("|"))))

    @property
    def seats(self) -> int:
        """The most students that the course can hold."""
        return self.capacity if self.max_capacity is None else self.max_capacity


@dataclass(frozen=True)
class Student:
    """A student and her limits.

    Parameters
    ----------
    id : str
        The student's name, unique in her cohort.
    max_courses : int
        The most courses that she may hold.
    max_credits : float, optional
        The most credits that she may hold. By default there is no limit.
    priority : int
        A student with a larger priority goes first: she gets a larger budget.
    ineligible : frozenset of str
        The ids of the courses that she may not take.
    opt_out : bool
        Whether she declines the learning, so that her report is used as it is.
    preassigned : frozenset of str
        The ids of the courses that she holds for free. They count towards her limits.
    """

    id: str
    max_courses: int
    max_credits: float | None = None
    priority: int = 0
    ineligible: frozenset[str] = frozenset()
    opt_out: bool = False
    preassigned: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        require_count(f"max_courses of student {self.id!r}", self.max_courses)
        require_count(f"priority of student {self.id!r}", self.priority, -math.inf)
        if self.max_credits is not None:
            require_number(f"max_credits of student {self.id!r}", self.max_credits)


@dataclass(frozen=True)
class Report:
    """Course Match's language: a base value for each course and adjustments for pairs.

    A schedule's reported utility is the sum of its courses' values and its pairs' adjustments.

    Parameters
    ----------
    values : mapping of str to float
        The base value of each course id, in points from 0 up (the paper's scale ends at 100).
        A course that is left out is worth 0.
    adjustments : mapping of (str, str) to float
        The points added for holding both courses of a pair: positive for complements and negative
        for substitutes. Each pair is given in one order only.
    apart : frozenset of (str, str)
        The pairs of which she never gets both courses, whatever is learned about her.
    """

    values: Mapping[str, float] = field(default_factory=dict)
    adjustments: Mapping[tuple[str, str], float] = field(default_factory=dict)
    apart: frozenset[tuple[str, str]] = frozenset()

    def __post_init__(self) -> None:
        object.__setattr__(self, "apart", frozenset((min(p), max(p)) for p in self.apart))
        for first, second in self.apart:
            if first == second:
                raise InputError(f"{first!r} cannot be kept apart from itself")
        for course, value in self.values.items():
            require_number(f"value of course {course!r}", value)
        for (first, second), value in self.adjustments.items():
            name = f"adjustment of {first!r} and {second!r}"
            require_number(name, value, -math.inf)
            if first == second:
                raise InputError(f"the {name} needs two different courses")
            if (second, first) in self.adjustments:
                raise InputError(f"the {name} is given twice, once in each order")


@dataclass(frozen=True)
class Answer:
    """One answered query, in which a student compared two schedules.

    Parameters
    ----------
    preferred : tuple of str
        The course ids of the schedule that she preferred.
    other : tuple of str
        The course ids of the other schedule, which must differ.
    """

    preferred: tuple[str, ...]
    other: tuple[str, ...]

    def __post_init__(self) -> None:
        if set(self.preferred) == set(self.other):
            raise InputError(f"an answer compares the schedule {self.preferred} with itself")


@dataclass(frozen=True)
class Cohort:
    """Everything that the mechanism may know: courses, students and what they have said.

    Courses and students are kept sorted by id, so no result depends on the order of a file's
    rows. The numerical code refers to both by their position in that order, their *number*.

    Parameters
    ----------
    courses : sequence of Course
        At least one course.
    students : sequence of Student
        At least one student.
    reports : mapping of str to Report
        The report of each student id. A student who is left out has an empty one.
    answers : mapping of str to sequence of Answer
        The queries that each student id has answered so far, oldest first.
    warnings : tuple of str
        The doubts that came up while the cohort's files were read.
    reading : optional
        How `read_cohort` understood each column. Print it for the text of ``mlcm check``.

    Raises
    ------
    InputError
        If an id is repeated or unknown, or pre-assigned courses break a limit.

    Examples
    --------
    >>> cohort = Cohort(
    ...     [Course("Law", capacity=2), Course("Art", capacity=1)],
    ...     [Student("Ada", max_courses=1), Student("Bo", max_courses=2)],
    ...     {"Ada": Report({"Art": 80, "Law": 55}), "Bo": Report({"Art": 60, "Law": 70})},
    ... )
    >>> cohort
    <Cohort: 2 students, 2 courses>
    >>> cohort.schedule(["Law"]), cohort.names((0, 1))
    ((1,), ('Art', 'Law'))
    """

    courses: Sequence[Course]
    students: Sequence[Student]
    reports: Mapping[str, Report] = field(default_factory=dict)
    answers: Mapping[str, Sequence[Answer]] = field(default_factory=dict)
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)
    reading: Reading | None = field(default=None, compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        for kind in ("course", "student"):
            members = tuple(sorted(getattr(self, f"{kind}s"), key=lambda member: member.id))
            object.__setattr__(self, f"{kind}s", members)
            if not members:
                raise InputError(f"a cohort needs at least one {kind}")
            name, count = Counter(member.id for member in members).most_common(1)[0]
            if count > 1:
                raise InputError(f"{kind} {name!r} is listed {count} times")
        for student in (*self.reports, *self.answers):
            self.student_number(student)
        named = {
            course
            for student in self.students
            for course in (*student.ineligible, *student.preassigned)
        }
        for report in self.reports.values():
            named.update(report.values, *report.adjustments, *report.apart)
        for answers in self.answers.values():
            named.update(*(answer.preferred + answer.other for answer in answers))
        self.schedule(named)
        if faults := list(self._preassignment_faults()):
            raise InputError("\n  ".join(faults))

    def __repr__(self) -> str:
        return f"<Cohort: {self._sizes}>"

    def _repr_html_(self) -> str:
        tables = self._frames(_TABLES)
        facts: dict[str, object] = {
            "Seats": sum(course.capacity for course in self.courses),
            "Students who gave a course a value": tables["values"]["student"].nunique(),
        }
        if self.warnings:
            facts["Warnings (see .warnings)"] = len(self.warnings)
        shown = {name.capitalize(): _in_use(table) for name, table in tables.items() if len(table)}
        view = html_view(f"Cohort: {self._sizes}", facts, shown, tables_note(_TABLES), rows=5)
        return view + (self.reading._repr_html_() if self.reading else "")

    def to_frame(self, table: str = "courses") -> "pd.DataFrame":
        """One of the tables that `write_cohort` writes, as a DataFrame.

        Parameters
        ----------
        table : str
            Which table:

            - "courses": course, capacity, max_capacity, credits, meets, group, part_of_term.
            - "students": student, max_courses, max_credits (NaN for no limit), priority,
              ineligible, opt_out, preassigned.
            - "values": student, course, value. A row for each reported base value.
            - "adjustments": student, course_a, course_b, value.
            - "exclusions": student, course_a, course_b. A row for each pair kept apart.
            - "answers": student, preferred, other. A row for each answered query.

        Returns
        -------
        pandas.DataFrame
            A new table. Where a cell holds several courses, ``|`` separates their ids.

        Examples
        --------
        >>> reports = {"Ada": Report({"Art": 80, "Law": 55})}
        >>> cohort = Cohort([Course("Art", 1), Course("Law", 2)], [Student("Ada", 1)], reports)
        >>> cohort.to_frame("values")
          student course  value
        0     Ada    Art   80.0
        1     Ada    Law   55.0
        """
        require_choice("table", table, _TABLES)
        return self._frames([table])[table]

    def student_number(self, student: str) -> int:
        """The position of a student in `students`.

        Parameters
        ----------
        student : str
            Her id. An unknown id raises `InputError`.

        Returns
        -------
        int
            Her position, from 0.
        """
        if student not in self._student_numbers:
            raise InputError(f"unknown student {student!r}")
        return self._student_numbers[student]

    def course_number(self, course: str) -> int:
        """The position of a course in `courses`.

        Parameters
        ----------
        course : str
            Its id. An unknown id raises `InputError`.

        Returns
        -------
        int
            Its position, from 0.
        """
        if course not in self._course_numbers:
            raise InputError(f"unknown course {course!r}")
        return self._course_numbers[course]

    def schedule(self, courses: Iterable[str]) -> Schedule:
        """Course ids as ascending course numbers.

        Parameters
        ----------
        courses : iterable of str
            Course ids, in any order.

        Returns
        -------
        tuple of int
            Their positions in the cohort's courses, each once.
        """
        return tuple(sorted({self.course_number(course) for course in courses}))

    def names(self, schedule: Schedule) -> tuple[str, ...]:
        """Course numbers as course ids.

        Parameters
        ----------
        schedule : tuple of int
            Positions in the cohort's courses, with no padding.

        Returns
        -------
        tuple of str
            Their ids, in the same order.
        """
        return tuple([self.courses[course].id for course in schedule])

    def report(self, student: str) -> Report:
        """A student's report.

        Parameters
        ----------
        student : str
            Her id.

        Returns
        -------
        Report
            What she reported, which is empty if she gave no report.
        """
        return self.reports.get(student) or Report()

    @cached_property
    def rules(self) -> tuple[Rules, ...]:
        """What each student may add to her pre-assigned courses, in the order of `students`.

        Equal rules are one object.
        """
        shared: dict[object, Rules] = {}
        rules = []
        for s in self.students:
            apart = self.report(s.id).apart
            key = (
                s.max_courses,
                s.max_credits,
                *map(frozenset, (s.ineligible, s.preassigned)),
                apart,
            )
            if key not in shared:
                shared[key] = self._rules(s, apart)
            rules.append(shared[key])
        return tuple(rules)

    @property
    def _sizes(self) -> str:
        answers = sum(map(len, self.answers.values()))
        sizes = f"{counted(len(self.students), 'student')}, {counted(len(self.courses), 'course')}"
        return f"{sizes}, {counted(answers, 'answer')}" if answers else sizes

    def _frames(self, names: Iterable[str]) -> dict[str, "pd.DataFrame"]:
        # The writer defines the tables, and it imports this module.
        from mlcm_core.cohort.files._writing import _HEADERS, _tables

        rows = _tables(self)
        frames = {name: frame(rows[name], _HEADERS[name]) for name in names}
        if "courses" in frames:
            frames["courses"]["max_capacity"] = [course.seats for course in self.courses]
            frames["courses"]["group"] = [course.group for course in self.courses]
        # A column's type must not depend on how this cohort's numbers were written.
        types = {"credits": float, "max_credits": float, "value": float, "opt_out": bool}
        return {
            name: table.astype({column: types[column] for column in table if column in types})
            for name, table in frames.items()
        }

    def _rules(self, student: Student, apart: Iterable[tuple[str, str]]) -> Rules:
        held = list(self.schedule(student.preassigned))
        credits = math.inf if student.max_credits is None else float(student.max_credits)
        rules = Rules(
            self._catalogue,
            min(int(student.max_courses), len(self.courses)) - len(held),
            max(0.0, credits - float(self._catalogue.credits[held].sum())),
            np.array([course.id not in student.ineligible for course in self.courses]),
            tuple((a, b) for a, b in sorted(map(self.schedule, apart))),
        )
        if held:
            rules.eligible[held] = rules.eligible[rules.conflicts[held].any(axis=0)] = False
        return rules

    @cached_property
    def _taken(self) -> Ints:
        """The pre-assigned seats of each course."""
        seats = [self.course_number(c) for student in self.students for c in student.preassigned]
        return np.bincount(np.array(seats, dtype=np.int64), minlength=len(self.courses))

    def _preassignment_faults(self) -> Iterator[str]:
        for course, taken in zip(self.courses, self._taken, strict=True):
            if taken > course.seats:
                yield f"{course.id!r} is pre-assigned {taken} times but has {course.seats} seats"
        for student in (student for student in self.students if student.preassigned):
            held, whose = self.schedule(student.preassigned), f"pre-assigned to {student.id!r}"
            limit = math.inf if student.max_credits is None else student.max_credits + 1e-9
            if len(held) > student.max_courses or self._catalogue.credits[list(held)].sum() > limit:
                yield f"the courses {whose} exceed her max_courses or max_credits, which count them"
            for pair in combinations(held, 2):
                if self._catalogue.conflicts[pair]:
                    yield f"{' and '.join(self.names(pair))}, both {whose}, clash or share a group"

    @cached_property
    def _catalogue(self) -> Catalogue:
        return Catalogue(np.array([float(c.credits) for c in self.courses]), self._cliques())

    def _cliques(self) -> tuple[Schedule, ...]:
        # Meetings that overlap share the moment at which the later one starts.
        meetings = [(j, m) for j, course in enumerate(self.courses) for m in course.meets]
        cliques = set()
        for day, moment in {(m.day, m.start) for _, m in meetings}:
            by_weeks = defaultdict(set)
            for j, m in meetings:
                if m.day == day and m.start <= moment < m.end:
                    by_weeks[m.dates, frozenset(self.courses[j].parts)].add(j)
            for a, b in combinations_with_replacement(by_weeks, 2):
                if _share_a_week(*a, *b):
                    cliques.add(tuple(sorted(by_weeks[a] | by_weeks[b])))
        members = defaultdict(list)
        for j, course in enumerate(self.courses):
            for group in course.groups:
                members[group].append(j)
        cliques.update(map(tuple, members.values()))
        return tuple(sorted(clique for clique in cliques if len(clique) > 1))

    @cached_property
    def _student_numbers(self) -> dict[str, int]:
        return {student.id: i for i, student in enumerate(self.students)}

    @cached_property
    def _course_numbers(self) -> dict[str, int]:
        return {course.id: j for j, course in enumerate(self.courses)}


def _in_use(table: "pd.DataFrame") -> "pd.DataFrame":
    """A table without the columns that are blank in every row."""
    return table.loc[:, (table.notna() & (table != "")).any()]


def _share_a_week(
    dates: Sequence[date],
    parts: frozenset[int],
    others: Sequence[date],
    other_parts: frozenset[int],
) -> bool:
    """Dates decide where both meetings have them, and otherwise the parts of term."""
    if dates and others:
        return dates[0] <= others[1] and others[0] <= dates[1]
    return not (parts and other_parts and parts.isdisjoint(other_parts))
