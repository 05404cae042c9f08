"""Courses, students and what they have told the mechanism."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from itertools import combinations, combinations_with_replacement

import numpy as np

from mlcm_core._errors import InputError, require_count, require_number
from mlcm_core._numeric import Ints, Schedule
from mlcm_core.cohort._rules import Catalogue, Rules


@dataclass(frozen=True, order=True)
class Meeting:
    """A weekly meeting. `day` counts from Monday = 0, `start` and `end` in minutes from 0:00.

    `dates` is empty, or a first and a last date. They are moved inwards to fall on `day`.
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

    Prices aim at `capacity`, and no allocation exceeds `max_capacity` (by default the same).
    A student takes at most one course of a `group`; `|` separates several groups. `parts` numbers
    the parts of the term in which it meets, and is empty for the whole term.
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
    """A student's limits. A larger `priority` goes first; `opt_out` declines the learning.

    She holds her `preassigned` courses for free, and they count towards her limits.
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

    She never gets both courses of a pair in `apart`, whatever is learned about her.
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


class _NetReport(Report):
    """A report whose values include some adjustments, and so may be negative."""

    def __post_init__(self) -> None:
        pass


@dataclass(frozen=True)
class Answer:
    """One answered query: the schedule that the student preferred, and the other one."""

    preferred: tuple[str, ...]
    other: tuple[str, ...]

    def __post_init__(self) -> None:
        if set(self.preferred) == set(self.other):
            raise InputError(f"an answer compares the schedule {self.preferred} with itself")


@dataclass(frozen=True)
class Cohort:
    """Everything that the mechanism may know. `reports` and `answers` are keyed by student id.

    Courses and students are kept sorted by id, so no result depends on the order of a file's
    rows. The numerical code refers to both by their position in that order. `warnings` holds
    the doubts that came up while its files were read.
    """

    courses: Sequence[Course]
    students: Sequence[Student]
    reports: Mapping[str, Report] = field(default_factory=dict)
    answers: Mapping[str, Sequence[Answer]] = field(default_factory=dict)
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)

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

    def student_number(self, student: str) -> int:
        """The position of a student in `students`."""
        if student not in self._student_numbers:
            raise InputError(f"unknown student {student!r}")
        return self._student_numbers[student]

    def course_number(self, course: str) -> int:
        """The position of a course in `courses`."""
        if course not in self._course_numbers:
            raise InputError(f"unknown course {course!r}")
        return self._course_numbers[course]

    def schedule(self, courses: Iterable[str]) -> Schedule:
        """Course ids as ascending course numbers."""
        return tuple(sorted({self.course_number(course) for course in courses}))

    def names(self, schedule: Schedule) -> tuple[str, ...]:
        """Course numbers as course ids."""
        return tuple([self.courses[course].id for course in schedule])

    def report(self, student: str) -> Report:
        """A student's report, which is empty if she gave none."""
        return self.reports.get(student) or Report()

    @cached_property
    def rules(self) -> tuple[Rules, ...]:
        """What each student may add to her pre-assigned courses. Equal rules are one object."""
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

    def _market_report(self, student: str) -> Report:
        """Her report, with each adjustment of a pre-assigned course in its partner's value."""
        report, held = self.report(student), self.students[self.student_number(student)].preassigned
        if not held:
            return report
        values, adjustments = defaultdict(float, report.values), {}
        for (a, b), amount in report.adjustments.items():
            if a in held or b in held:
                values[b if a in held else a] += amount
            else:
                adjustments[a, b] = amount
        left = {course: value for course, value in values.items() if course not in held}
        return _NetReport(left, adjustments, report.apart)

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
