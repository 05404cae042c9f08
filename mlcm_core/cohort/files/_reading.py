"""Reading a cohort from a folder of tables or from a workbook."""

import math
import warnings
from collections.abc import Collection, Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

from mlcm_core._errors import InputError
from mlcm_core.cohort._model import Cohort, Course, Meeting, Student
from mlcm_core.cohort.files import _limits, _report_tables
from mlcm_core.cohort.files._meetings import parse_meetings
from mlcm_core.cohort.files._sheets import Sheet, find_files, key, read_text, read_workbook
from mlcm_core.cohort.files._tables import InputWarning, Layout, Problems, Row, Table
from mlcm_core.cohort.files._terms import parts_of_term

LAYOUTS = {
    "courses": Layout(
        ("course", "capacity"), ("max_capacity", "credits", "meets", "group", "part_of_term")
    ),
    "students": Layout(
        ("student", "max_courses"), ("max_credits", "priority", "ineligible", "opt_out")
    ),
    **_report_tables.LAYOUTS,
}
_PRICES = Layout(("course", "price"))


def read_cohort(path: str | PathLike[str], *, encoding: str | None = None) -> Cohort:
    """Read a folder of CSV or TSV files, or one xlsx workbook.

    Every problem found is listed in one `InputError`. `encoding` is needed only for text that is
    neither Unicode nor in the Western Windows code page.
    """
    problems = Problems()
    sheets = _sheets(Path(path), encoding, problems)
    tables = [Table(sheets[name], LAYOUTS[name], problems) for name in ("courses", "students")]
    if not all(table.found for table in tables):
        problems.raise_any()  # without these two, every id would be unknown
    courses = {
        name: _course(row, name) for name, row in _listed(tables[0], "course", _limits.MAX_COURSES)
    }
    parts = parts_of_term({row.text("part_of_term") for row in tables[0]})
    for row in tables[0]:
        if (name := row.text("course")) in courses:
            courses[name] = replace(
                courses[name], parts=parts.get(row.text("part_of_term"), frozenset())
            )
    students = {
        name: _student(row, name, courses)
        for name, row in _listed(tables[1], "student", _limits.MAX_STUDENTS)
    }
    reader = _report_tables.ReportReader(sheets, students, courses, problems)
    reports, answers = reader.reports(), reader.answers()
    problems.raise_any()
    return Cohort(list(courses.values()), list(students.values()), reports, answers)


def read_prices(path: str | PathLike[str], *, encoding: str | None = None) -> dict[str, float]:
    """Read a table with the columns course and price, such as an earlier outcome's."""
    path = Path(path) / "prices.csv" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    problems = Problems()
    table = Table(read_text(path, _PRICES.matches, encoding), _PRICES, problems, quiet=True)
    rows = _listed(table, "course", _limits.MAX_COURSES) if table.found else ()
    prices = {course: row.real("price", required=True) or 0.0 for course, row in rows}
    problems.raise_any()
    return prices


def answers_file(path: Path) -> Path:
    """Where a cohort's answers are kept. A workbook's are beside it, since it is never changed."""
    if path.is_dir():
        return find_files(path, ["answers"]).get("answers", path / "answers.csv")
    return path.with_name(f"{path.stem}.answers.csv")


def read_sheet(path: Path, name: str, encoding: str | None) -> Sheet:
    """The file of one of a cohort's tables."""

    def is_header(cells: Collection[str]) -> bool:
        grid = name == "values" and len(cells) > 1 and _report_tables.GRID.matches(list(cells))
        return grid or LAYOUTS[name].matches(list(cells))

    return read_text(path, is_header, encoding)


def _sheets(path: Path, encoding: str | None, problems: Problems) -> dict[str, Sheet]:
    if path.is_dir():
        sheets, files = {}, find_files(path, LAYOUTS)
        for other in sorted(path.iterdir()):
            hint = problems.hint(other.stem, [name for name in LAYOUTS if name not in files])
            if hint and other.suffix.lower() in (".csv", ".tsv") and key(other.stem) not in files:
                warnings.warn(f"{other.name} is not used{hint}", InputWarning, stacklevel=3)
    elif path.is_file() and path.suffix.lower() in (".xlsx", ".xlsm"):
        sheets = read_workbook(path, LAYOUTS)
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
            sheets[name] = read_sheet(file, name, encoding)
    present = {*sheets, *files}
    for name in ("courses", "students", "rankings" if "rankings" in present else "values"):
        if name not in present:
            problems.add(
                str(path), f"{name}.csv is missing" if path.is_dir() else f"no sheet {name!r}"
            )
    if not {"courses", "students"} <= set(sheets):
        problems.raise_any()
    return sheets


def _listed(table: Table, kind: str, limit: int) -> Iterator[tuple[str, Row]]:
    first: dict[str, int] = {}
    for row in table:
        name = row.text(kind)
        if not name:
            row.fail(f"the {kind} is empty")
        elif (
            key(name) in ("total", "totals", "grandtotal") and row.number == table.sheet.rows[-1][0]
        ):
            row.fail(
                f"{name!r} looks like a row of sums; delete it, or move it up if it is a {kind}"
            )
        elif first.setdefault(name, row.number) != row.number:
            row.fail(f"duplicate {kind} {name!r} (first in row {first[name]})")
        elif len(first) > limit:
            raise InputError(f"{row.place}: more than {limit:,} {kind}s, which is the limit")
        else:
            yield name, row
    if not first:
        table.problems.add(table.sheet.source, f"it lists no {kind}")


def _course(row: Row, name: str) -> Course:
    if "|" in name:
        row.fail(f"the course {name!r} holds '|', which separates courses in lists")
    capacity = row.whole("capacity", required=True) or 0
    most, credits = row.whole("max_capacity", capacity), row.real("credits")
    meets: tuple[Meeting, ...] = ()
    with row.table.problems.at(row.place):
        meets = parse_meetings(row.text("meets"))
    return Course(
        name, capacity, most, 1.0 if credits is None else credits, meets, row.text("group")
    )


def _student(row: Row, name: str, courses: Collection[str]) -> Student:
    return Student(
        name,
        row.whole("max_courses", 0, _limits.MAX_COURSES_PER_SCHEDULE, required=True) or 0,
        row.real("max_credits"),
        row.whole("priority", -math.inf) or 0,
        frozenset(row.ids("ineligible", courses) or ()),
        row.flag("opt_out"),
    )
