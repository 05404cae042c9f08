"""Reading a cohort from a folder of tables or from a workbook."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

from mlcm_core._errors import InputError
from mlcm_core.cohort._model import Answer, Cohort, Report, Student
from mlcm_core.cohort.files import _limits
from mlcm_core.cohort.files._catalogue import listed, read_courses, read_students
from mlcm_core.cohort.files._columns import LAYOUTS, Layout, missing_rule
from mlcm_core.cohort.files._describing import describe
from mlcm_core.cohort.files._doubts import doubt_combinations, doubt_sums, doubt_unread
from mlcm_core.cohort.files._export import Export
from mlcm_core.cohort.files._headers import find_header
from mlcm_core.cohort.files._identity import Mentions, holding, identify, ids_of, refer
from mlcm_core.cohort.files._ids import Ids, split_ids
from mlcm_core.cohort.files._preferences import Preferences
from mlcm_core.cohort.files._sheets import Sheet, find_files, read_text
from mlcm_core.cohort.files._stated import Stated, columns_file, read_stated
from mlcm_core.cohort.files._tables import Problems, Row, Table, is_number, listing
from mlcm_core.cohort.files._workbooks import read_workbook

_PRICES = Layout(("course", "price"))
_PREFERENCES = ("values", "rankings")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")


def read_cohort(path: str | PathLike[str], *, encoding: str | None = None) -> Cohort:
    """Read a school's courses, students, reports and answers from its files.

    Parameters
    ----------
    path : str or path-like
        A folder of CSV or TSV files, or one xlsx workbook. `docs/cohorts.md` describes the tables
        and their columns, and the file `columns.toml`, which states what a column means.
    encoding : str, optional
        Needed only for text that is neither Unicode nor in the Western Windows code page.

    Returns
    -------
    Cohort
        The input of `course_match`, `mlcm` and `rsd`.

    Raises
    ------
    InputError
        If the files have faults, of which one error lists all that were found. Or if a column's
        meaning is in doubt, with the lines of `columns.toml` for each reading.

    Warns
    -----
    InputWarning
        For what may change the result, such as a cancelled course that is still offered. The
        cohort's `warnings` keeps them, and its `reading` says what each column was taken to mean.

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
    stated = read_stated(columns_file(Path(path)), encoding)
    for name, own in stated.items():
        if own.entries and name not in sheets:
            problems.raise_any()
            raise own.mistake(f"the cohort has no table {name!r}, only {', '.join(sheets)}")
    return _Reader(sheets, stated, problems).cohort()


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
        with problems.at():
            sheets[name] = read_text(file, LAYOUTS[name].matches, encoding)
    for name in _PREFERENCES & sheets.keys():  # Qualtrics puts a row of JSON under its two headers
        rows = [row for row in sheets[name].rows if not row[1][0].startswith('{"Import')]
        sheets[name] = replace(sheets[name], rows=rows)
    if not (stated := columns_file(path)).is_file():
        for other in sorted(stated.parent.glob("[Cc][Oo][Ll]*")):
            if re.fullmatch(r"(?i)columns?\.(toml(\.txt)?|txt)", other.name):
                problems.warn("", f"{other.name} is not used; name it {stated.name}")
    present = {*sheets, *files}
    for source, name in unused.items():
        advice = missing_rule(name) or problems.hint(name, set(LAYOUTS) - present)
        problems.warn("", f"{source} is not used{advice}")
    for name in ("courses", "students", "rankings" if "rankings" in present else "values"):
        if name not in present:
            problems.add(
                str(path), f"{name}.csv is missing" if path.is_dir() else f"no sheet {name!r}"
            )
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
    """Reads the two lists of a cohort, and then the tables that refer to them."""

    _courses: Ids
    _students: Ids

    def __init__(
        self, sheets: Mapping[str, Sheet], stated: Mapping[str, Stated], problems: Problems
    ) -> None:
        self._sheets, self._stated, self._problems = sheets, stated, problems
        self._tables: list[Export] = []
        self._ranked: set[str] = set()

    def cohort(self) -> Cohort:
        """The cohort, with its warnings and its reading."""
        catalogue, roll = self._list("course"), self._list("student")
        courses, sections = read_courses(catalogue)
        self._courses = ids_of(catalogue, "course", courses)
        students = read_students(roll, courses, self._courses)
        self._students = ids_of(roll, "student", students)
        if not (courses and students):
            self._problems.raise_any()
        if any(s.max_credits is not None for s in students.values()):
            given = [
                *catalogue.columns.get("credits", ()),
                *catalogue.columns.get("top_credits", ()),
            ]
            if bare := [
                c for c, rows in sections.items() if not any(r.cell(n) for r in rows for n in given)
            ]:
                done = f"{listing(bare)}: no credits, so each counts 1"
                self._problems.warn(catalogue.sheet.source, done)
        if any(student.max_courses > 1 for student in students.values()):
            doubt_combinations(catalogue, sections, courses)
        for row, student in self._rows("preassigned"):
            held = students[student].preassigned | row.courses("course", self._courses, needed=True)
            students[student] = replace(students[student], preassigned=held)
        reports, answers = self._reports(), self._answers()
        doubt_sums(catalogue, sections, {c for report in reports.values() for c in report.values})
        for table in self._tables:
            doubt_unread(table)
        self._problems.raise_any()
        _warn_of_silence(students.values(), reports, answers, self._problems)
        warnings = tuple(self._problems.warnings)
        cohort = Cohort(list(courses.values()), list(students.values()), reports, answers, warnings)
        # `replace` would check every report again.
        object.__setattr__(cohort, "reading", describe(cohort, self._tables, self._ranked))
        return cohort

    def _table(self, name: str, *known: Ids) -> Export:
        sheet, stated = self._sheets[name], self._stated[name]
        if not sheet.rows:
            needed = ", ".join(LAYOUTS[name].required)
            raise InputError(f"{sheet.source}: it is empty; it needs {needed}")
        table = Export(sheet, find_header(sheet, stated, *known), stated, self._problems)
        self._tables.append(table)
        return table

    def _list(self, kind: str) -> Export:
        table = self._table(f"{kind}s")
        others = [(self._sheets[n], self._stated[n]) for n in _PREFERENCES if n in self._sheets]
        identify(table, kind, Mentions(kind, others))
        return table

    def _reports(self) -> dict[str, Report]:
        """Each student's report, in whichever language she gave it."""
        values: dict[str, dict[str, float]] = {}
        tables = [name for name in _PREFERENCES if name in self._sheets]
        for name in tables:
            if len(tables) > 1 and not self._sheets[name].rows:
                self._problems.warn(self._sheets[name].source, "the table is empty")
                continue
            table = self._table(name, self._students, self._courses)
            try:
                preferences = Preferences(table, self._students, self._courses)
            except InputError:
                self._problems.raise_any()  # a fault in the two lists may be the first cause
                raise
            for student, own in preferences.values().items():
                if values.setdefault(student, own) is not own:
                    cause = f"student {student!r} has values as well as a ranking; keep one of them"
                    preferences.entries[student][0].row.fail(cause)
                if table.ranked:
                    self._ranked.add(student)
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

    def _answers(self) -> dict[str, tuple[Answer, ...]]:
        """Each student's answers, in the order asked. `AnswerLog` needs our names and exact ids."""
        sheet, answers = self._sheets.get("answers"), defaultdict(list)
        if not (sheet and sheet.rows):
            return {}
        students, courses = set(self._students), set(self._courses)
        table = Table(sheet, LAYOUTS["answers"], self._problems)
        if rest := [repr(h) for n, h in enumerate(table.header) if h and n not in table.used]:
            done = f"column {listing(rest)} is not used; answers count in the order of their rows"
            self._problems.warn(sheet.source, done)
        for row in table:
            student = row.text("student")
            preferred, other = (
                tuple(dict.fromkeys(split_ids(row.text(name)))) for name in ("preferred", "other")
            )
            known = [row.known("student", student, students)]
            known += [row.known("course", course, courses) for course in preferred + other]
            if not (preferred and other):
                row.fail("an answer needs two schedules")
            elif student in self._students.skipped:
                continue
            elif gone := self._courses.skipped.intersection(preferred + other):
                row.fail(f"the answer names {min(gone)!r}, which is skipped; delete the answer")
            elif all(known):
                with self._problems.at(row.place):
                    answers[student].append(Answer(preferred, other))
        return {student: tuple(own) for student, own in answers.items()}

    def _rows(self, name: str) -> Iterator[tuple[Row, str]]:
        """The rows of an optional table, each with its student."""
        if name not in self._sheets:
            return
        sheet = self._sheets[name]
        table = self._table(name, self._students, self._courses) if sheet.rows else None
        if table is None or not table.length:
            self._problems.warn(sheet.source, "the table is empty")
            return
        refer(table, "student", self._students)
        if name == "preassigned":
            table.guess("course", self._courses.all_in)
            refer(table, "course", self._courses)
        else:
            self._settle_pair(table)
        for row in table:
            if student := row.find(row.text("student"), self._students):
                yield row, student

    def _settle_pair(self, table: Export) -> None:
        if table.stated.table == "adjustments":
            table.guess("value", is_number)
        for name in ("course_a", "course_b"):
            table.guess(name, self._courses.find)
        missing = [name for name in ("course_a", "course_b") if table.lacks(name)]
        if len(found := holding(table, self._courses)) == len(missing):
            for name, place in zip(missing, found, strict=True):
                table.give(name, [place])
        for name in missing:
            refer(table, name, self._courses)
        if table.stated.table == "adjustments" and table.lacks("value"):
            numbers = [place for place in table.free if table.share(place, is_number) >= 0.5]
            if len(numbers) != 1:
                cause = f"the header has no column 'value'; it reads {table.reads}"
                raise table.which("value", numbers, cause)
            table.give("value", numbers)

    def _pairs(self, name: str) -> Iterator[tuple[Row, str, tuple[str, str]]]:
        first: dict[tuple[str, ...], int] = {}
        for row, student in self._rows(name):
            a, b = sorted(row.find(row.text(n), self._courses) for n in ("course_a", "course_b"))
            if not a:
                continue
            if a == b:
                row.fail("a pair needs two different courses")
            elif (earlier := first.setdefault((student, a, b), row.number)) != row.number:
                pair = f"{a} and {b}"
                row.fail(
                    f"duplicate pair of student {student!r} for {pair!r} (first in row {earlier})"
                )
            else:
                yield row, student, (a, b)
