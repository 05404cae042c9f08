"""Writing cohorts, and opening a stored outcome again."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path

from mlcm_core._errors import InputError
from mlcm_core._files import csv_text, from_text, write_files
from mlcm_core.cohort._model import Cohort, Report
from mlcm_core.cohort._outcome import FORMAT_VERSION, SUMMARY, Outcome, Stage
from mlcm_core.cohort.files._meetings import format_meetings
from mlcm_core.cohort.files._reading import LAYOUTS


def write_cohort(cohort: Cohort, folder: str | PathLike[str]) -> None:
    """Write a cohort as the tables that `read_cohort` reads."""
    courses = [
        (
            c.id,
            c.capacity,
            c.max_capacity,
            c.credits,
            format_meetings(c.meets),
            c.group,
            "|".join(f"part {n}" for n in sorted(c.parts)),
        )
        for c in cohort.courses
    ]
    students = [
        (
            s.id,
            s.max_courses,
            s.max_credits,
            s.priority,
            "|".join(sorted(s.ineligible)),
            int(s.opt_out),
        )
        for s in cohort.students
    ]
    answers = [
        (student, "|".join(answer.preferred), "|".join(answer.other))
        for student, own in cohort.answers.items()
        for answer in own
    ]
    files = _table("courses", courses) | _table("students", students) | report_files(cohort.reports)
    write_files(Path(folder), files | _table("answers", answers))


def report_files(reports: Mapping[str, Report]) -> dict[str, str]:
    """The text of values.csv and adjustments.csv."""
    values = [(s, *entry) for s, report in reports.items() for entry in report.values.items()]
    pairs = [
        (s, *pair, x) for s, report in reports.items() for pair, x in report.adjustments.items()
    ]
    return _table("values", values) | _table("adjustments", pairs)


def read_outcome(folder: str | PathLike[str], cohort: Cohort) -> Outcome:
    """Open a stored outcome of a cohort. Models are not stored, so `learned` is empty."""
    folder = Path(folder)

    def rows(name: str) -> list[list[str]]:
        with (folder / name).open(encoding="utf-8-sig", newline="") as file:
            return [[from_text(cell) for cell in row] for row in csv.reader(file)][1:]

    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        if summary["format_version"] != FORMAT_VERSION:
            raise ValueError(f"format version {summary['format_version']} needs a newer release")
        schedules: dict[str, tuple[str, ...]] = {student.id: () for student in cohort.students}
        for student, course in rows("allocation.csv"):
            schedules[student] += cohort.names(cohort.schedule([course]))
        prices = {row[0]: float(row[1]) for row in rows("prices.csv")}
        budgets = rows("budgets.csv")
        spent = {student: float(budget) for student, _, budget in budgets}
        first, second = (
            Stage(
                schedules | {student: tuple(held) for student, held in stage["schedules"].items()},
                prices | stage["prices"],
                spent | stage["budgets"],
            )
            for stage in summary["earlier_stages"]
        )
        return Outcome(
            cohort,
            stages=(first, second, Stage(schedules, prices, spent)),
            initial_budgets={student: float(initial) for student, initial, _ in budgets},
            **{name: summary[name] for name in SUMMARY},
        )
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{folder} does not hold an outcome of this cohort: {error}") from error


def _table(name: str, rows: Iterable[Sequence[object]]) -> dict[str, str]:
    return {f"{name}.csv": csv_text(LAYOUTS[name].required + LAYOUTS[name].optional, rows)}
