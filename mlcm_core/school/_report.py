"""The report on an outcome: what needs action, courses, students, reasons and the audit."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mlcm_core._errors import InputError
from mlcm_core._files import office_csv
from mlcm_core._pages import render_page
from mlcm_core._progress import phase, progress
from mlcm_core._views import counted, frame, html_view
from mlcm_core.cohort import Course, Outcome, Rules, Student, format_meetings
from mlcm_core.cohort._outcome import CAVEAT, REMEDY
from mlcm_core.demand import Pairwise, best_schedule
from mlcm_core.market import allocate, audit
from mlcm_core.school._explanation import Explainer, final_market, preference_used, why_unlisted

Rows = list[dict[str, Any]]
_LARGE = 3000  # above so many students, a browser builds each one's page only when it is opened


class OutcomeReport:
    """What an office needs to know about an outcome. Making one runs the audit.

    Each table is a list of rows, ready for `pandas.DataFrame`.

    Parameters
    ----------
    outcome : Outcome
        The allocation to report on.
    baseline : Outcome, optional
        Course Match's allocation of the same cohort, to compare with. If a student has a model and
        the outcome holds no comparison yet, the default is ``course_match(cohort, outcome.seed)``.
        Pass your own if the market had other options, such as `max_steps`.

    Attributes
    ----------
    outcome : Outcome
        The same, with its `versus_course_match` filled in.
    audit : Audit
        Its audit.
    warnings : tuple of str
        The doubts that came up while the cohort's files were read.
    """

    def __init__(self, outcome: Outcome, *, baseline: Outcome | None = None) -> None:
        if baseline is None and outcome._modelled and outcome.versus_course_match is None:
            with phase("Course Match, to compare with"):
                baseline = allocate(outcome.cohort, seed=outcome.seed)
        if baseline is not None:
            outcome = replace(outcome, versus_course_match=_compare(outcome, baseline))
        self.outcome = outcome
        self.audit = audit(outcome)
        self.warnings = outcome.cohort.warnings
        self._market = final_market(outcome)

    def __repr__(self) -> str:
        return f"<OutcomeReport: {self.headline}>"

    def _repr_html_(self) -> str:
        # `students` solves a problem for each student, which is too slow for a glance.
        courses = frame([list(row.values()) for row in self.courses], list(self.courses[0]))
        tables = {"Courses, dearest first": courses, "Audit": self.audit.to_frame()}
        return html_view(self.headline, {}, tables, "files() gives the whole report.")

    @property
    def headline(self) -> str:
        """The outcome in one line."""
        outcome, seats = self.outcome, sum(map(len, self.outcome.schedules.values()))
        ending = {"prices": "Higher prices (Stage 2)", "rationing": "Rationing"}.get(outcome.ending)
        moved = f" {ending} moved {len(outcome.moved):,} of the students." if ending else ""
        unchecked = (
            f", but could not check the choices of {counted(len(self.audit.unchecked), 'student')}"
            if self.audit.unchecked
            else ""
        )
        notice = f" {outcome._notice}" if outcome.unlisted else ""
        return (
            f"{len(outcome.schedules):,} students ({len(outcome._modelled):,} by a learned model) "
            f"hold {seats:,} seats, and {outcome.empty_priced_seats:,} seats in priced courses are "
            f"empty. The clearing error is {outcome.clearing_error:.2f} (bound "
            f"{outcome.error_bound:.2f}).{moved} "
            f"The audit {'passed' if self.audit.passed else 'failed'}{unchecked}.{notice}"
        )

    @cached_property
    def courses(self) -> Rows:
        """A row for each course, dearest first: course, price, enrolled, capacity, max_capacity."""
        enrolled, prices = self.outcome._enrolled, self.outcome.prices
        return [
            {
                "course": c.id,
                "price": prices[c.id],
                "enrolled": enrolled[c.id],
                "capacity": c.capacity,
                "max_capacity": c.seats,
            }
            for c in sorted(self.outcome.cohort.courses, key=lambda course: -prices[course.id])
        ]

    @cached_property
    def students(self) -> Rows:
        """A row for each student: student, schedule, spent, budget, based_on, percent_of_ideal.

        The last is her schedule's utility in percent of her best with no prices, both measured from
        the empty schedule, or None if she wants nothing or her model was not stored. Utilities are
        those that the mechanism used, and based_on says which: her "model", or else her "report".
        """
        outcome, cohort = self.outcome, self.outcome.cohort
        free, rows = np.zeros(len(cohort.courses)), []
        for number, student in enumerate(progress(cohort.students, "Rating the schedules")):
            rules, known = outcome._rules[number], student.id not in outcome._unknown
            model, held = preference_used(outcome, student.id), outcome.schedules[student.id]
            bought = [course for course in held if course not in student.preassigned]
            empty = model.value(())
            ideal = model.value(best_schedule(model, rules, free, 1.0) or ()) - empty
            own = model.value(cohort.schedule(bought)) - empty
            rows.append(
                {
                    "student": student.id,
                    "schedule": "|".join(held),
                    "spent": sum(outcome.prices[course] for course in bought),
                    "budget": outcome.budgets[student.id],
                    "based_on": "model" if student.id in outcome._modelled else "report",
                    "percent_of_ideal": 100 * own / ideal if known and ideal > 0 else None,
                }
            )
        return rows

    @property
    def spread(self) -> dict[str, int]:
        """How many students got each tenth of their ideal utility. Empty reports are left out."""
        shares = [row["percent_of_ideal"] for row in self.students]
        tenths = Counter(
            min(9, max(0, int(share / 10 + 1e-9))) for share in shares if share is not None
        )
        return {f"{10 * tenth} to {10 * tenth + 10}%": tenths[tenth] for tenth in range(9, -1, -1)}

    def reasons(self, student: str) -> Rows:
        """Why she did not get each course that she gave a value, from the highest value down.

        Parameters
        ----------
        student : str
            Her id.

        Returns
        -------
        list of dict
            A row for each such course: student, course, value (her reported points), reason (a
            `Reason`'s kind) and explanation (its text).
        """
        self.outcome.cohort.student_number(student)
        values, held = self.outcome.cohort.report(student).values, self.outcome.schedules[student]
        missed = sorted(
            (c for c in values if values[c] and c not in held), key=lambda c: -values[c]
        )
        explainer = Explainer(self.outcome, student, *self._market)
        found = ((course, explainer.why_not(course)) for course in missed)
        return [
            {
                "student": student,
                "course": course,
                "value": values[course],
                "reason": why.kind,
                "explanation": why.text,
            }
            for course, why in found
        ]

    def files(self) -> dict[str, str]:
        """The whole report: a page to read, and every student's reasons as a table.

        Returns
        -------
        dict of str to str
            The text of "report.html" and of "reasons.csv".
        """
        reasons = {
            row["student"]: self.reasons(row["student"])
            for row in progress(self.students, "Explaining the schedules")
        }
        with phase("Writing the report"):
            return self._files(reasons)

    def _files(self, reasons: Mapping[str, Rows]) -> dict[str, str]:
        columns = ("student", "course", "value", "reason", "explanation")
        rows = [list(row.values()) for own in reasons.values() for row in own]
        cohort = self.outcome.cohort
        rosters: dict[str, list[str]] = {course.id: [] for course in cohort.courses}
        for student, held in self.outcome.schedules.items():
            for course in held:
                rosters[course].append(student)
        # Anchors are numbered, because an id may hold any character.
        students = {student.id: f"student-{n}" for n, student in enumerate(cohort.students, 1)}
        courses = {course.id: f"course-{n}" for n, course in enumerate(cohort.courses, 1)}
        actions = [(*action, students) for action in self._student_actions(reasons).items()]
        actions += [(*action, courses) for action in self._course_actions().items()]
        page = render_page(
            "report.html",
            report=self,
            actions=[action for action in actions if action[1]],
            rosters=rosters,
            reasons=reasons,
            unlisted={
                student: {course: why_unlisted(self.outcome, student, course) for course in own}
                for student, own in self.outcome.unlisted.items()
            },
            large=len(cohort.students) > _LARGE,
            remedy=REMEDY,
            caveat=CAVEAT,
            times={course.id: _times(course) for course in cohort.courses},
            loads={student.id: self._load(student) for student in cohort.students},
            student_anchors=students,
            course_anchors=courses,
        )
        return {"report.html": page, "reasons.csv": office_csv(columns, rows)}

    def _student_actions(self, reasons: Mapping[str, Rows]) -> dict[str, Sequence[str]]:
        cohort, schedules = self.outcome.cohort, self.outcome.schedules

        def is_short(student: Student, rules: Rules) -> bool:
            bought = cohort.schedule({*schedules[student.id]} - student.preassigned)
            scarce = (r["course"] for r in reasons[student.id] if r["reason"] in ("price", "full"))
            return any(rules.permits((*bought, cohort.course_number(c))) for c in scarce)

        pairs = zip(cohort.students, self.outcome._rules, strict=True)
        return {
            "Students who were moved because a course was over-full": self.outcome.moved,
            "Students with no course": [
                s.id for s in cohort.students if s.max_courses and not schedules[s.id]
            ],
            "Students with room for a course that they wanted, but that was too dear or full": [
                s.id for s, rules in pairs if schedules[s.id] and is_short(s, rules)
            ],
        }

    def _course_actions(self) -> dict[str, Sequence[str]]:
        rows = sorted(self.courses, key=lambda row: row["course"])
        return {
            "Courses above their capacity, though within their maximum": [
                r["course"] for r in rows if r["capacity"] < r["enrolled"] <= r["max_capacity"]
            ],
            "Courses with no student": [
                r["course"] for r in rows if r["capacity"] and not r["enrolled"]
            ],
        }

    def _load(self, student: Student) -> str:
        cohort = self.outcome.cohort
        held = cohort.schedule(self.outcome.schedules[student.id])
        text = f"Courses: {len(held)} of at most {student.max_courses}."
        if student.max_credits is not None:
            credits = sum(cohort.courses[course].credits for course in held)
            text += f" Credits: {credits:g} of at most {student.max_credits:g}."
        return text


def _compare(outcome: Outcome, baseline: Outcome) -> dict[str, int]:
    """How many students' reports rate their schedule above, below and level with the baseline's."""
    cohort, counts = outcome.cohort, {"better_off": 0, "worse_off": 0, "equally_well_off": 0}
    same_students = baseline.schedules.keys() == outcome.schedules.keys()
    if baseline._modelled or not same_students or baseline.cohort.reports != cohort.reports:
        raise InputError("baseline must be what course_match gives for the outcome's own cohort")
    for student in cohort.students:
        report = Pairwise.from_report(cohort.report(student.id), cohort)
        now, before = (
            report.value(cohort.schedule(own.schedules[student.id])) for own in (outcome, baseline)
        )
        if math.isclose(now, before, rel_tol=1e-12):
            counts["equally_well_off"] += 1
        else:
            counts["better_off" if now > before else "worse_off"] += 1
    return counts


def _times(course: Course) -> str:
    parts = " and ".join(map(str, sorted(course.parts)))
    return format_meetings(course.meets) + f" (part {parts} of the term)" * bool(parts)
