"""Writing cohorts, and opening a stored outcome again."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from mlcm_core._errors import InputError
from mlcm_core._files import as_text, office_csv
from mlcm_core.cohort._model import Cohort, Report
from mlcm_core.cohort._outcome import FORMAT_VERSION, SUMMARY, Outcome, Stage
from mlcm_core.cohort.files._columns import LAYOUTS, Layout
from mlcm_core.cohort.files._meetings import format_meetings
from mlcm_core.cohort.files._replacing import replace_tables
from mlcm_core.cohort.files._sheets import clean, read_text
from mlcm_core.cohort.files._tables import Problems, Table, listing

_Rows = Sequence[Sequence[object]]
_HEADERS = {name: layout.required for name, layout in LAYOUTS.items()} | {
    "courses": ("course", "capacity", "max_capacity", "credits", "meets", "group", "part_of_term"),
    "students": (
        *("student", "max_courses", "max_credits", "priority"),
        *("ineligible", "opt_out", "preassigned"),
    ),
}


def write_cohort(cohort: Cohort, folder: str | PathLike[str]) -> None:
    """Write a cohort as the CSV files that `read_cohort` reads.

    Parameters
    ----------
    cohort : Cohort
        The courses, students, reports and answers.
    folder : str or path-like
        Where to write. Whatever it held, `read_cohort` then gives this cohort. Files with the names
        of the new ones are replaced. Any other that would be read, such as `rankings.csv`,
        `Courses.tsv` or `columns.toml`, is kept with ``.old`` after its name.

    Warns
    -----
    InputWarning
        If the folder held answers that the new files lack. They are kept as `answers.csv.old`.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from mlcm_core import read_cohort
    >>> from mlcm_core.school import example_cohort
    >>> cohort = read_cohort(example_cohort())
    >>> with TemporaryDirectory() as folder:
    ...     write_cohort(cohort, folder)
    ...     read_cohort(folder).courses == cohort.courses
    True
    """
    folder, tables = Path(folder), _tables(cohort)
    files = _files({n: rows for n, rows in tables.items() if rows or n == "values"})
    replace_tables(folder, files)


def digest(cohort: Cohort) -> str:
    """A hash that changes when any of a cohort's tables does."""
    return hashlib.sha256(repr(_tables(cohort)).encode()).hexdigest()


def report_files(reports: Mapping[str, Report]) -> dict[str, str]:
    """The text of values.csv and adjustments.csv."""
    return _files(_report_tables(reports))


def read_outcome(folder: str | PathLike[str], cohort: Cohort) -> Outcome:
    """Open an allocation that `Outcome.write` or `mlcm allocate` stored.

    Parameters
    ----------
    folder : str or path-like
        The outcome's folder.
    cohort : Cohort
        The cohort that was allocated, which the folder does not hold.

    Returns
    -------
    Outcome
        The schedules, prices and budgets after each stage. Models are not stored, so its `learned`
        is empty and `missing_models` names their students. Its cohort has the stored warnings too.

    Raises
    ------
    InputError
        If a file is missing or damaged, or its students and courses are not this cohort's.
    """
    folder, problems = Path(folder), Problems()
    ids = {
        "student": {clean(as_text(student.id)): student.id for student in cohort.students},
        "course": {clean(as_text(course.id)): course.id for course in cohort.courses},
    }

    def rows(name: str, *columns: str) -> Iterator[list[Any]]:
        layout = Layout(columns)
        for row in Table(read_text(folder / name, layout.matches), layout, problems):
            if all(row.known(c, row.text(c), ids[c]) for c in columns if c in ids):
                yield [
                    ids[c][row.text(c)] if c in ids else row.real(c, required=True) for c in columns
                ]

    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        if summary["format_version"] != FORMAT_VERSION:
            raise ValueError(f"format version {summary['format_version']!r} needs a newer release")
        schedules: dict[str, tuple[str, ...]] = {student.id: () for student in cohort.students}
        for student, course in rows("allocation.csv", "student", "course"):
            schedules[student] += (course,)
        prices = {row[0]: row[1] for row in rows("prices.csv", "course", "price")}
        budgets = list(rows("budgets.csv", "student", "initial_budget", "budget"))
        spent = {student: budget for student, _, budget in budgets}
        problems.raise_any()
        if missing := ({*schedules} - {*spent}) | ({*ids["course"].values()} - {*prices}):
            raise ValueError(f"{listing(sorted(missing))} has no budget or price")
        first, second = (
            Stage(
                schedules | {student: tuple(held) for student, held in stage["schedules"].items()},
                prices | stage["prices"],
                spent | stage["budgets"],
            )
            for stage in summary["earlier_stages"]
        )
        modelled, versus = summary.get("learned_students", ()), summary.get("versus_course_match")
        if strangers := {*modelled} - {*schedules}:
            raise ValueError(f"{listing(sorted(strangers))} had a model, but is not in the cohort")
        doubts = tuple(dict.fromkeys((*summary.get("warnings", ()), *cohort.warnings)))
        return Outcome(
            cohort if doubts == cohort.warnings else replace(cohort, warnings=doubts),
            stages=(first, second, Stage(schedules, prices, spent)),
            initial_budgets={student: initial for student, initial, _ in budgets},
            cautious=summary.get("cautious", False),
            missing_models=tuple(modelled),
            versus_course_match=versus and {key: versus[key] for key in versus if key != "note"},
            **{name: summary[name] for name in SUMMARY},
        )
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{folder} does not hold an outcome of this cohort: {error}") from error


def _tables(cohort: Cohort) -> dict[str, _Rows]:
    courses = [
        (
            *(c.id, c.capacity, c.max_capacity, c.credits, format_meetings(c.meets)),
            c.group + "|" * bool(re.search("[,;/\n]", c.group)),  # so that only | separates
            "|".join(f"Part {part}" for part in sorted(c.parts)),
        )
        for c in cohort.courses
    ]
    students = [
        (
            *(s.id, s.max_courses, s.max_credits, s.priority),
            *("|".join(sorted(s.ineligible)), int(s.opt_out), "|".join(sorted(s.preassigned))),
        )
        for s in cohort.students
    ]
    return {
        "courses": courses,
        "students": students,
        **_report_tables(cohort.reports),
        "exclusions": [(s, *pair) for s, r in cohort.reports.items() for pair in sorted(r.apart)],
        "answers": [
            (student, "|".join(answer.preferred), "|".join(answer.other))
            for student, own in cohort.answers.items()
            for answer in own
        ],
    }


def _report_tables(reports: Mapping[str, Report]) -> dict[str, _Rows]:
    return {
        "values": [(s, *entry) for s, r in reports.items() for entry in r.values.items()],
        "adjustments": [(s, *p, x) for s, r in reports.items() for p, x in r.adjustments.items()],
    }


def _files(tables: Mapping[str, _Rows]) -> dict[str, str]:
    return {f"{name}.csv": office_csv(_HEADERS[name], rows) for name, rows in tables.items()}
