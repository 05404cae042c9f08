"""Reading a cohort from a folder of tables or from a workbook."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

from mlcm_core._errors import InputError
from mlcm_core.cohort._model import Answer, Cohort, Report, Student
from mlcm_core.cohort.files import _limits
from mlcm_core.cohort.files._catalogue import listed, read_courses, read_students
from mlcm_core.cohort.files._columns import LAYOUTS, Layout, missing_rule
from mlcm_core.cohort.files._preferences import Preferences, is_header
from mlcm_core.cohort.files._sheets import Sheet, find_files, read_text, read_workbook
from mlcm_core.cohort.files._tables import Problems, Row, Table, listing

_PRICES = Layout(("course", "price"))
_PREFERENCES = ("values", "rankings")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")


def read_cohort(path: str | PathLike[str], *, encoding: str | None = None) -> Cohort:
    """Read a school's courses, students, reports and answers from its files.

    Parameters
    ----------
    path : str or path-like
        A folder of CSV or TSV files, or one xlsx workbook. `docs/cohorts.md` describes the tables
        and their columns.
    encoding : str, optional
        Needed only for text that is neither Unicode nor in the Western Windows code page.

    Returns
    -------
    Cohort
        The input of `course_match`, `mlcm` and `rsd`.

    Raises
    ------
    InputError
        If the files have faults. One error lists all that were found.

    Warns
    -----
    InputWarning
        For each doubt, such as a column that was not used. The cohort's `warnings` keeps them.

    Examples
    --------
    >>> from mlcm_core.school import example_cohort
    >>> cohort = read_cohort(example_cohort())
    >>> cohort.courses[0].id, cohort.courses[0].capacity
    ('Accounting', 6)
    >>> cohort.report("S01").values["Art & Design"]
    50.0
    """
    problems = Problems()
    sheets = _sheets(Path(path), encoding, problems)
    catalogue, roll = (Table(sheets[n], LAYOUTS[n], problems) for n in ("courses", "students"))
    if not (catalogue.found and roll.found):
        problems.raise_any()  # without these two, every id would be unknown
    courses = read_courses(catalogue)
    students = read_students(roll, courses)
    if any(s.max_credits is not None for s in students.values()):
        given = {r.text("course") for r in catalogue if r.text("credits") or r.text("top_credits")}
        if bare := [course for course in courses if course not in given]:
            problems.warn(catalogue.sheet.source, f"{listing(bare)}: no credits, so each counts 1")
    reader = _Reader(sheets, students, courses, problems)
    for student, held in reader.preassigned().items():
        students[student] = replace(
            students[student], preassigned=students[student].preassigned | held
        )
    reports, answers = reader.reports(), reader.answers()
    problems.raise_any()
    _warn_of_silence(students.values(), reports, answers, problems)
    warnings = tuple(problems.warnings)
    return Cohort(list(courses.values()), list(students.values()), reports, answers, warnings)


def read_prices(path: str | PathLike[str], *, encoding: str | None = None) -> dict[str, float]:
    """Read courses' prices, such as last year's, for `mlcm` to choose its queries by.

    Parameters
    ----------
    path : str or path-like
        A table with the columns `course` and `price`, or an outcome's folder with its `prices.csv`.
    encoding : str, optional
        Needed only for text that is neither Unicode nor in the Western Windows code page.

    Returns
    -------
    dict of str to float
        Each course's price by id, in the money of which a student has about 1.

    Raises
    ------
    InputError
        If the file is missing or has faults.
    """
    path = Path(path) / "prices.csv" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    problems = Problems()
    table = Table(read_text(path, _PRICES.matches, encoding), _PRICES, problems)
    rows = listed(table, "course", _limits.MAX_COURSES) if table.found else {}
    prices = {course: row.real("price", required=True) or 0.0 for course, (row,) in rows.items()}
    problems.raise_any()
    return prices


def answers_file(path: Path) -> Path:
    """Where a cohort's answers are kept. A workbook's are beside it, since it is never changed."""
    if path.is_dir():
        return find_files(path, ["answers"]).get("answers", path / "answers.csv")
    return path.with_name(f"{path.stem}.answers.csv")


def _sheets(path: Path, encoding: str | None, problems: Problems) -> dict[str, Sheet]:
    if path.is_dir():
        sheets, files = {}, find_files(path, LAYOUTS)
        unused = {
            other.name: other.stem
            for other in sorted(path.iterdir())
            if other.suffix.lower() in _TABLE_SUFFIXES
            and other not in files.values()
            and not other.name.startswith((".", "~"))
        }
    elif path.is_file() and path.suffix.lower() in (".xlsx", ".xlsm"):
        sheets = read_workbook(path, LAYOUTS)
        unused = {sheet.source: name for name, sheet in sheets.items() if name not in LAYOUTS}
        files = {"answers": answers_file(path)} if answers_file(path).is_file() else {}
        if files and "answers" in sheets:
            raise InputError(
                f"answers are in both {path.name} and {files['answers'].name}; keep one"
            )
    elif path.exists():
        raise InputError(f"{path}: a cohort is a folder of tables or one xlsx workbook")
    else:
        raise InputError(f"{path}: there is no such folder or workbook")
    for name, file in files.items():
        recognise = partial(is_header, name) if name in _PREFERENCES else LAYOUTS[name].matches
        with problems.at():
            sheets[name] = read_text(file, recognise, encoding)
    present = {*sheets, *files}
    for source, name in unused.items():
        advice = missing_rule(name) or problems.hint(name, set(LAYOUTS) - present)
        problems.warn("", f"{source} is not used{advice}")
    for name in ("courses", "students", "rankings" if "rankings" in present else "values"):
        if name not in present:
            problems.add(
                str(path), f"{name}.csv is missing" if path.is_dir() else f"no sheet {name!r}"
            )
    if not {"courses", "students"} <= set(sheets):
        problems.raise_any()
    return sheets


def _warn_of_silence(
    students: Collection[Student],
    reports: Mapping[str, Report],
    answers: Collection[str],
    problems: Problems,
) -> None:
    keen = {s for s, r in reports.items() if any(r.values.values()) or r.adjustments}
    silent = [s for s in students if s.id not in keen and (s.opt_out or s.id not in answers)]
    for preassigned, fate in ((False, "nothing"), (True, "only pre-assigned courses")):
        if names := [s.id for s in silent if bool(s.preassigned) == preassigned]:
            cause = f"No response, or no value above 0, came from {', '.join(names)}"
            problems.warn("", f"{cause}, who {'hold' if names[1:] else 'holds'} {fate}")


class _Reader:
    """Reads the tables that refer to a cohort's students and courses."""

    def __init__(
        self,
        sheets: Mapping[str, Sheet],
        students: Collection[str],
        courses: Collection[str],
        problems: Problems,
    ) -> None:
        self._sheets, self._students, self._courses = sheets, students, courses
        self._problems = problems

    def reports(self) -> dict[str, Report]:
        """Each student's report, in whichever language she gave it."""
        values: dict[str, dict[str, float]] = {}
        tables = [name for name in _PREFERENCES if name in self._sheets]
        for name in tables:
            if len(tables) > 1 and not self._sheets[name].rows:
                self._problems.warn(self._sheets[name].source, "the table is empty")
                continue
            table = Preferences(
                name, self._sheets[name], self._students, self._courses, self._problems
            )
            for student, own in table.values().items():
                if values.setdefault(student, own) is not own:
                    cause = f"student {student!r} has values as well as a ranking; keep one of them"
                    table.entries[student][0].row.fail(cause)
        adjustments: dict[str, dict[tuple[str, str], float]] = defaultdict(dict)
        for row, student, pair in self._pairs("adjustments"):
            if (value := row.real("value", -math.inf, required=True)) is not None:
                adjustments[student][pair] = value
        apart = defaultdict(set)
        for _, student, pair in self._pairs("exclusions"):
            apart[student].add(pair)
        return {
            student: Report(
                values.get(student, {}), adjustments[student], frozenset(apart[student])
            )
            for student in dict.fromkeys([*values, *adjustments, *apart])
        }

    def preassigned(self) -> dict[str, set[str]]:
        """The courses that the table `preassigned` gives each student."""
        held: dict[str, set[str]] = defaultdict(set)
        for row, student in self._rows("preassigned"):
            held[student].update(row.ids("course", self._courses) or ())
        return {student: own for student, own in held.items() if student in self._students}

    def answers(self) -> dict[str, tuple[Answer, ...]]:
        """Each student's answers, in the order asked."""
        answers = defaultdict(list)
        for row, student in self._rows("answers"):
            preferred, other = (
                row.ids(column, self._courses, loose=False) for column in ("preferred", "other")
            )
            if preferred == () or other == ():
                row.fail("an answer needs two schedules")
            elif preferred and other:
                with self._problems.at(row.place):
                    answers[student].append(Answer(preferred, other))
        return {student: tuple(own) for student, own in answers.items()}

    def _rows(self, name: str) -> Iterator[tuple[Row, str]]:
        if name not in self._sheets:
            return
        sheet, empty = self._sheets[name], True
        if sheet.rows:
            table = Table(sheet, LAYOUTS[name], self._problems)
            table.warn_of_unused()
            empty = table.found
            for row in table:
                empty = False
                row.known("student", row.text("student"), self._students)
                yield row, row.text("student")
        if empty and name != "answers":  # Undo and Revert leave a bare header
            self._problems.warn(sheet.source, "the table is empty")

    def _pairs(self, name: str) -> Iterator[tuple[Row, str, tuple[str, str]]]:
        first: dict[tuple[str, ...], int] = {}
        for row, student in self._rows(name):
            a, b = sorted((row.text("course_a"), row.text("course_b")))
            for course in dict.fromkeys((a, b)):
                row.known("course", course, self._courses)
            if a == b:
                row.fail("a pair needs two different courses")
            elif (earlier := first.setdefault((student, a, b), row.number)) != row.number:
                pair = f"{a} and {b}"
                row.fail(
                    f"duplicate pair of student {student!r} for {pair!r} (first in row {earlier})"
                )
            else:
                yield row, student, (a, b)
