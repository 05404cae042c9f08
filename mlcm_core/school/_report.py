"""The report on an outcome: courses, students, the audit and reasons."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from mlcm_core._files import csv_text
from mlcm_core._pages import render_page
from mlcm_core.cohort import Outcome
from mlcm_core.demand import best_schedule
from mlcm_core.market import audit
from mlcm_core.school._explanation import preference_used, why_not

Rows = list[dict[str, Any]]


class OutcomeReport:
    """Each table is a list of rows, ready for `pandas.DataFrame`."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self.audit = audit(outcome)

    @property
    def headline(self) -> str:
        """The outcome in one line."""
        outcome, seats = self.outcome, sum(map(len, self.outcome.schedules.values()))
        ending = {"prices": "Higher prices (Stage 2)", "rationing": "Rationing"}.get(outcome.ending)
        moved = f" {ending} moved {len(outcome.moved):,} of the students." if ending else ""
        return (
            f"{len(outcome.schedules):,} students ({len(outcome.learned):,} by a learned model) "
            f"hold {seats:,} seats, and {outcome.empty_priced_seats:,} seats in priced courses are "
            f"empty. The clearing error is {outcome.clearing_error:.2f} (bound "
            f"{outcome.error_bound:.2f}).{moved} "
            f"The audit {'passed' if self.audit.passed else 'failed'}."
        )

    @cached_property
    def courses(self) -> Rows:
        """Each course's price and fill, dearest first."""
        enrolled = Counter(course for held in self.outcome.schedules.values() for course in held)
        prices = self.outcome.prices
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
        """Each student's schedule, and its utility in percent of her best with no prices.

        Utilities are those that the mechanism used: her model's, or else her report's.
        """
        outcome, cohort = self.outcome, self.outcome.cohort
        free, rows = np.zeros(len(cohort.courses)), []
        for student, rules in zip(cohort.students, cohort.rules, strict=True):
            model, held = preference_used(outcome, student.id), outcome.schedules[student.id]
            ideal = model.value(best_schedule(model, rules, free, 1.0) or ())
            rows.append(
                {
                    "student": student.id,
                    "schedule": "|".join(held),
                    "spent": sum(outcome.prices[course] for course in held),
                    "budget": outcome.budgets[student.id],
                    "based_on": "model" if student.id in outcome.learned else "report",
                    "percent_of_ideal": 100 * model.value(cohort.schedule(held)) / ideal
                    if ideal > 0
                    else None,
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
        """Why she did not get each course that she gave a value, from the highest value down."""
        self.outcome.cohort.student_number(student)
        values, held = self.outcome.cohort.report(student).values, self.outcome.schedules[student]
        missed = sorted(
            (c for c in values if values[c] and c not in held), key=lambda c: -values[c]
        )
        found = ((course, why_not(self.outcome, student, course)) for course in missed)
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
        """The text of report.html and reasons.csv."""
        reasons = {row["student"]: self.reasons(row["student"]) for row in self.students}
        columns = ("student", "course", "value", "reason", "explanation")
        rows = [list(row.values()) for own in reasons.values() for row in own]
        lookup = [
            {**row, "missed": [list(r.values())[1:] for r in reasons[row["student"]]]}
            for row in self.students
        ]
        page = render_page("report.html", report=self, lookup=lookup)
        return {"report.html": page, "reasons.csv": csv_text(columns, rows)}
