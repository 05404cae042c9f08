"""Checking an outcome with code that shares nothing with the solvers.

It works from the cohort's own records (meeting times, limits, reports) and searches for better
schedules by itself. A learned model is asked for nothing but utilities.
"""

import math
import textwrap
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from operator import or_
from typing import TYPE_CHECKING

import numpy as np

from mlcm_core._errors import InputError, require_choice
from mlcm_core._numeric import Bools, Floats, Schedules
from mlcm_core._progress import progress
from mlcm_core._views import counted, frame, html_view, tables_note
from mlcm_core.cohort import Course, Outcome, Report, Student
from mlcm_core.cohort._outcome import Valuation

if TYPE_CHECKING:
    import pandas as pd


_CANDIDATES = 2_000_000  # the most schedules of one size that are examined for a student
_BEAM = 30  # beyond that, only this many partial schedules are extended
_WASTE = 0.02  # the share of seats that may be priced and empty; the error bound may always be
_TOLERANCE = 1e-5  # as a share of her typical course value; tie-breaks are smaller
_TABLES = ("checks", "findings", "partly_checked")
_NO_COURSE = np.full((1, 1), -1, dtype=np.int16)


@dataclass(frozen=True)
class Audit:
    """What is wrong with an outcome, one sentence for each finding.

    `audit` returns one. Feasibility and waste concern the final allocation. The other guarantees
    belong to Stage 1, and are measured with the preferences that the mechanism used.

    Parameters
    ----------
    infeasible : tuple of str
        Over-full courses, overspent budgets, and schedules that break a student's rules. In a
        cautious outcome, a course that she did not list breaks them.
    clearing_error : float
        How far demand was from the capacities after Stage 1, in seats, computed afresh.
    error_bound : float
        The largest clearing error that passes, in seats.
    not_best_affordable : tuple of str
        The students who cannot afford their schedule, or can afford a better one.
    contested_envy : tuple of str
        The students who prefer a schedule made of free courses and of those that a student with a
        smaller initial budget holds.
    envy_beyond_one_course : tuple of str
        The students who still envy another, whichever one course he loses.
    partly_checked : tuple of str
        The ids of the students with so many schedules that only the most promising were searched.
        They do not fail the audit.
    wasteful : tuple of str
        One finding if the empty seats of courses with a price exceed both `error_bound` and 2% of
        all seats.
    unchecked : tuple of str
        The ids of the students whose choices could not be checked, because their models were not
        stored with the outcome. Their rules and budgets are checked. They do not fail the audit.
    """

    infeasible: tuple[str, ...]
    clearing_error: float
    error_bound: float
    not_best_affordable: tuple[str, ...]
    contested_envy: tuple[str, ...]
    envy_beyond_one_course: tuple[str, ...]
    partly_checked: tuple[str, ...]
    wasteful: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()

    def __repr__(self) -> str:
        parts = [f"clearing error {self.clearing_error:.3g} (bound {self.error_bound:.3g})"]
        if self.partly_checked:
            parts.append(f"{counted(len(self.partly_checked), 'student')} only partly checked")
        if self.unchecked:
            students = counted(len(self.unchecked), "student")
            parts.append(f"the choices of {students} could not be checked (models are not stored)")
        if found := [finding for own in self.findings.values() for finding in own]:
            parts.append(
                f"{counted(len(found), 'finding')}, first: {textwrap.shorten(found[0], 80)}"
            )
        return f"<Audit {'passed' if self.passed else 'failed'}: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        facts: dict[str, object] = {
            "Clearing error of Stage 1, in seats": (
                f"{self.clearing_error:.3g} (bound {self.error_bound:.3g})"
            )
        }
        if self.partly_checked:
            facts["Students with too many schedules to search them all"] = len(self.partly_checked)
        if self.unchecked:
            label = "Students whose choices could not be checked, since models are not stored"
            facts[label] = len(self.unchecked)
        tables = {"Checks": self.to_frame("checks")}
        if not self.passed:
            tables["Findings"] = self.to_frame("findings")
        title = f"Audit {'passed' if self.passed else 'failed'}"
        return html_view(title, facts, tables, tables_note(_TABLES))

    @property
    def findings(self) -> dict[str, tuple[str, ...]]:
        """Each check's name and its failures."""
        over = f"the clearing error {self.clearing_error:.3g} exceeds {self.error_bound:.3g}"
        return {
            "Feasible": self.infeasible,
            "Few empty seats in priced courses": self.wasteful,
            "Clearing error within the bound": (over,) * (self.clearing_error > self.error_bound),
            "Best affordable schedule": self.not_best_affordable,
            "No contested envy": self.contested_envy,
            "Envy bounded by one course": self.envy_beyond_one_course,
        }

    @property
    def passed(self) -> bool:
        """Whether no check found anything."""
        return not any(self.findings.values())

    def to_frame(self, table: str = "checks") -> "pd.DataFrame":
        """The checks, or what they found, as a DataFrame.

        Parameters
        ----------
        table : str
            Which table:

            - "checks": check, passed, findings (their number). A row for each check.
            - "findings": check, finding (a sentence). It has no rows if the audit passed.
            - "partly_checked": student. A row for each whose schedules were not all searched.

        Returns
        -------
        pandas.DataFrame
            A new table.
        """
        require_choice("table", table, _TABLES)
        checks = self.findings.items()
        if table == "checks":
            counts = [(check, not found, len(found)) for check, found in checks]
            return frame(counts, ("check", "passed", "findings"))
        if table == "findings":
            sentences = [(check, finding) for check, found in checks for finding in found]
            return frame(sentences, ("check", "finding"))
        return frame([(student,) for student in self.partly_checked], ("student",))


def audit(outcome: Outcome) -> Audit:
    """Check feasibility, waste, clearing error, optimality and envy.

    Parameters
    ----------
    outcome : Outcome
        The outcome to check. A student is judged by her model in `outcome.learned`, or else by her
        report. If she had a model that was not stored, her choices are not judged.

    Returns
    -------
    Audit
        The findings. Its `passed` says whether there are none.

    Raises
    ------
    InputError
        If a model gives a value that is not finite.

    Examples
    --------
    >>> from mlcm_core import Cohort, Course, Report, Student, course_match
    >>> reports = {"Ada": Report({"Art": 80}), "Bo": Report({"Art": 60, "Law": 70})}
    >>> courses = [Course("Art", capacity=2), Course("Law", capacity=2)]
    >>> outcome = course_match(Cohort(courses, [Student("Ada", 2), Student("Bo", 2)], reports))
    >>> audit(outcome)
    <Audit passed: clearing error 0 (bound 1)>
    """
    cohort, first = outcome.cohort, outcome.stages[0]
    ids = [course.id for course in cohort.courses]
    number = {course: j for j, course in enumerate(ids)}
    prices = np.array([first.prices[course] for course in ids])
    initial = np.array([outcome.initial_budgets[student.id] for student in cohort.students])
    bought = [
        sorted({number[c] for c in first.schedules[student.id] if c not in student.preassigned})
        for student in cohort.students
    ]
    held = np.zeros((len(ids), len(initial)), dtype=np.bool_)
    for i, own in enumerate(bought):
        held[own, i] = True
    # Pre-assigned seats are neither bought nor envied.
    given = Counter(course for student in cohort.students for course in student.preassigned)
    excess = held.sum(axis=1) - [max(0, c.capacity - given[c.id]) for c in cohort.courses]
    excess = np.where(prices > 0, excess, excess.clip(min=0))
    load = max(1, *(student.max_courses for student in cohort.students))
    clash = np.array([[_clash(a, b) for b in cohort.courses] for a in cohort.courses])
    credits = np.array([course.credits for course in cohort.courses])
    spent = [prices[own].sum() for own in bought]
    ceiling = max(*spent, *first.budgets.values())
    rivals = _Rivals([student.id for student in cohort.students], initial, held, prices)

    suboptimal, contested, envy, partial = [], [], [], []
    for i, student in enumerate(progress(cohort.students, "Auditing the students")):
        better = _NO_COURSE[:0]
        if student.id not in outcome._unknown:
            search = _Search(outcome, student, number, clash, prices, credits)
            better = search.better(np.array(bought[i]), ceiling)
            if not search.complete:
                partial.append(student.id)
        costs = np.append(prices, 0)[better].sum(axis=1)
        if spent[i] > first.budgets[student.id] + 1e-9:
            suboptimal.append(f"{student.id} cannot afford her Stage 1 schedule")
        elif (costs < first.budgets[student.id] - 1e-9).any():
            wish = ", ".join(ids[j] for j in better[costs.argmin()] if j >= 0)
            suboptimal.append(f"{student.id} can afford and prefers the schedule ({wish})")
        wishes = [[course for course in row if course >= 0] for row in better.tolist()]
        if (rival := rivals.poorer_holder(wishes, initial[i])) is not None:
            contested.append(f"{student.id} envies {rival}")
        if (rival := rivals.envied_beyond_one(wishes)) is not None:
            envy.append(f"{student.id} envies {rival} even without any one course")
    bound = math.sqrt(len(ids) * min(2 * load, len(ids))) / 2
    empty, seats = outcome.empty_priced_seats, sum(course.capacity for course in cohort.courses)
    waste = f"{empty:,} of {seats:,} seats are empty although their courses have a price"
    return Audit(
        tuple(_infeasibilities(outcome)),
        math.sqrt(excess @ excess),
        bound,
        tuple(suboptimal),
        tuple(contested),
        tuple(envy),
        tuple(partial),
        wasteful=(waste,) * (empty > max(bound, _WASTE * seats)),
        unchecked=tuple(sorted(outcome._unknown)),
    )


def _clash(a: Course, b: Course) -> bool:
    if a.group and b.group and a.groups & b.groups:
        return True
    same_part = not a.parts or not b.parts or any(part in b.parts for part in a.parts)
    return any(
        max(x.dates[0], y.dates[0]) <= min(x.dates[1], y.dates[1])
        if x.dates and y.dates
        else same_part
        for x in a.meets
        for y in b.meets
        if x.day == y.day and x.start < y.end and y.start < x.end
    )


def _infeasibilities(outcome: Outcome) -> Iterator[str]:
    courses = {course.id: course for course in outcome.cohort.courses}
    for course, count in Counter(c for held in outcome.schedules.values() for c in held).items():
        if count > courses[course].seats:
            yield f"{course} holds {count} students but has {courses[course].seats} seats"
    for student in outcome.cohort.students:
        held = [courses[course] for course in outcome.schedules[student.id]]
        spent = sum(outcome.prices[c.id] for c in held if c.id not in student.preassigned)
        if spent > outcome.budgets[student.id] + 1e-9:
            yield f"{student.id} spends more than her budget"
        report = outcome.cohort.report(student.id)
        for fault in _faults(student, held, report.apart):
            yield f"{student.id} {fault}"
        if outcome.cautious:
            for course in sorted({c.id for c in held} - student.preassigned - _wanted(report)):
                yield f"{student.id} holds {course}, which she did not list"


def _wanted(report: Report) -> set[str]:
    """The courses that she listed: those that alone, or with one other, add to her utility."""
    wanted = {course for course, value in report.values.items() if value > 0}
    for pair, adjustment in report.adjustments.items():
        if adjustment > 0:
            wanted.update(pair)
    return wanted


def _faults(
    student: Student, held: Sequence[Course], apart: Collection[tuple[str, str]]
) -> Iterator[str]:
    for course in sorted(student.preassigned - {course.id for course in held}):
        yield f"lacks her pre-assigned course {course}"
    if len(held) > student.max_courses:
        yield "holds too many courses"
    credits = sum(course.credits for course in held)
    if student.max_credits is not None and credits > student.max_credits + 1e-9:
        yield "holds too many credits"
    barred = student.ineligible - student.preassigned
    yield from (f"is not eligible for {course.id}" for course in held if course.id in barred)
    for a, b in combinations(held, 2):
        refused = (a.id, b.id) in apart or (b.id, a.id) in apart
        if a is b or _clash(a, b) or (refused and not {a.id, b.id} <= student.preassigned):
            yield f"holds both {a.id} and {b.id}"


class _Rivals:
    """Who holds what after Stage 1, for the checks of envy.

    A set of students is an integer with a bit for each, from the smallest budget up. Finding the
    holders of a schedule then costs almost nothing, however many students there are.
    """

    def __init__(self, ids: Sequence[str], budgets: Floats, held: Bools, prices: Floats) -> None:
        order = np.argsort(budgets, kind="stable")
        self._ids, self._budgets = [ids[i] for i in order], budgets[order]
        rows = np.packbits(held[:, order], axis=1, bitorder="little")
        self._holders = [int.from_bytes(row.tobytes(), "little") for row in rows]
        self._priced = (prices > 0).tolist()
        self._everybody = (1 << len(ids)) - 1

    def poorer_holder(self, wishes: Sequence[Sequence[int]], budget: float) -> str | None:
        """A student with a smaller budget who holds all the priced courses of a wish."""
        poorer = (1 << int(np.searchsorted(self._budgets, budget))) - 1
        for wish in wishes:
            if found := self._holding((c for c in wish if self._priced[c]), poorer):
                return self._ids[found.bit_length() - 1]
        return None

    def envied_beyond_one(self, wishes: Sequence[Sequence[int]]) -> str | None:
        """A student who, whichever one course he loses, still holds one of the wishes."""
        held = [(wish, own) for wish in wishes if (own := self._holding(wish, self._everybody))]
        envied = reduce(or_, (holders for _, holders in held), 0)
        for lost in {course for wish, _ in held for course in wish}:
            envied &= reduce(or_, (holders for wish, holders in held if lost not in wish), 0)
        return self._ids[envied.bit_length() - 1] if envied else None

    def _holding(self, courses: Iterable[int], among: int) -> int:
        for course in courses:
            if not (among := among & self._holders[course]):
                break
        return among


class _Search:
    """Lists one student's permissible schedules, without her pre-assigned courses, by size."""

    def __init__(
        self,
        outcome: Outcome,
        student: Student,
        number: dict[str, int],
        clash: Bools,
        prices: Floats,
        credits: Floats,
    ) -> None:
        self.complete = True
        self._student, self._clash, self._prices = student, clash, prices
        self._credits = credits
        self._model = outcome.learned.get(student.id)
        report = outcome.cohort.report(student.id)
        self._base = np.array([report.values.get(course, 0.0) for course in number] + [0.0])
        self._given = given = [number[course] for course in student.preassigned]
        self._pairs = []
        for (a, b), x in (
            (map(number.__getitem__, pair), x) for pair, x in report.adjustments.items()
        ):
            if a in given or b in given:
                self._base[b if a in given else a] += x
            else:
                self._pairs.append((a, b, x))
        if report.apart:
            self._clash = clash.copy()
            for a, b in (map(number.__getitem__, pair) for pair in report.apart):
                self._clash[a, b] = self._clash[b, a] = True
        # The most that each course can add to any schedule.
        self._gain = self._base[:-1].astype(float)
        for a, b, adjustment in self._pairs:
            self._gain[[a, b]] += max(0, adjustment)
        # Only differences of utility matter, so all are measured from the empty schedule.
        self._empty = 0.0 if self._model is None else self._ask(self._model, _NO_COURSE)[0]
        singles = self._values(np.arange(len(number), dtype=np.int16)[:, None])
        self._slack = _TOLERANCE * float(
            np.median(singles[singles > 0]) if singles.max() > 0 else 1
        )
        if self._model is not None:
            self._gain[:] = np.inf
        order = np.lexsort((-singles, -self._gain))
        barred = [number[course] for course in student.ineligible] + given
        barred += np.flatnonzero(self._clash[given].any(axis=0)).tolist()
        if outcome.cautious:
            barred += [number[course] for course in number.keys() - _wanted(report)]
        self._courses = order[(self._gain[order] > 0) & ~np.isin(order, barred)].astype(np.int16)

    def better(self, own: np.ndarray, ceiling: float) -> Schedules:
        """The schedules that cost at most `ceiling` and that she prefers to her own."""
        load = min(self._student.max_courses - len(self._given), len(self._courses))
        limit = math.inf if self._student.max_credits is None else self._student.max_credits + 1e-9
        limit -= self._credits[self._given].sum()
        to_beat = self._values(own.astype(np.int16)[None])[0] + self._slack
        courses = self._courses
        compatible = ~self._clash[:, courses]
        found = [np.full((int(to_beat < 0), load), -1, dtype=np.int16)]
        level, values, last = np.empty((1, 0), dtype=np.int16), np.zeros(1), np.array([-1])
        for size in range(load):
            fits = np.arange(len(courses)) > last[:, None]
            fits &= values[:, None] + (load - size) * self._gain[courses] > to_beat
            for amounts, most in ((self._prices, ceiling + 1e-9), (self._credits, limit)):
                fits &= amounts[level].sum(axis=1)[:, None] + amounts[courses] <= most
            for column in level.T:
                fits &= compatible[column]
            rows, last = np.nonzero(fits)
            if not len(rows):
                break
            level = np.column_stack([level[rows], courses[last]])
            values = self._values(level)
            if len(winners := level[values > to_beat]):
                found.append(np.pad(winners, ((0, 0), (0, load - size - 1)), constant_values=-1))
            if size + 1 < load and (not self.complete or len(level) * len(courses) > _CANDIDATES):
                self.complete = False
                beam = np.argsort(-values, kind="stable")[:_BEAM]
                level, values, last = level[beam], values[beam], last[beam]
        return np.concatenate(found)

    def _values(self, schedules: Schedules) -> Floats:
        """Each schedule's utility, less that of the empty schedule."""
        if not schedules.size:
            return np.zeros(len(schedules))
        if self._model is not None:
            return self._ask(self._model, schedules) - self._empty
        values = self._base[schedules].sum(axis=1)
        for a, b, adjustment in self._pairs:
            values += adjustment * ((schedules == a).any(axis=1) & (schedules == b).any(axis=1))
        return values

    def _ask(self, model: Valuation, schedules: Schedules) -> Floats:
        values = np.asarray(model.values(np.sort(schedules, axis=1)), dtype=float)
        # No comparison with NaN holds, so it would pass every check.
        if not np.isfinite(values).all():
            name, student = type(model).__name__, self._student.id
            raise InputError(f"{name} gives student {student!r} a value that is not finite")
        return values
