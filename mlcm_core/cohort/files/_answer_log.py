"""A cohort's answers on disk, which many students may add to at once."""

import csv
import io
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

from filelock import FileLock

from mlcm_core._errors import InputError
from mlcm_core._files import as_text, write_files
from mlcm_core.cohort._model import Answer
from mlcm_core.cohort.files._reading import LAYOUTS, answers_file, read_sheet
from mlcm_core.cohort.files._sheets import Sheet, read_workbook
from mlcm_core.cohort.files._tables import Problems, Row, Table

_LAYOUT = LAYOUTS["answers"]


class StaleQueryError(InputError):
    """An answer to a query that is no longer the student's next one."""


class AnswerLog:
    """Each change takes a lock, reads the file again and replaces it whole.

    So no writer loses another's answer, and a reader never sees half a row. Other students'
    rows and extra columns are kept as they are.
    """

    def __init__(self, cohort: str | PathLike[str], *, encoding: str | None = None) -> None:
        self.path, self._encoding = answers_file(Path(cohort)), encoding
        self._lock = FileLock(self.path.with_name(".answers.lock"))
        self._cached: tuple[bytes, Table, dict[str, list[Row]]] | None = None
        self._in_workbook = Path(cohort).is_file() and bool(
            read_workbook(Path(cohort), ["answers"])
        )

    def read(self, student: str) -> list[Answer]:
        """A student's answers, in the order given."""
        return [_answer(row) for row in self._load()[1].get(student, [])]

    def append(self, student: str, answer: Answer, *, after: Sequence[Answer]) -> None:
        """Add an answer, provided that her answers so far are still `after`."""

        def change(table: Table, rows: list[list[str]], own: Sequence[Row]) -> None:
            cells = [""] * len(table.header)
            entries = (student, "|".join(answer.preferred), "|".join(answer.other))
            for column, entry in zip(_LAYOUT.required, entries, strict=True):
                cells[table.columns[column]] = entry
            rows.append(cells)

        self._change(student, after, change)

    def remove(self, student: str, *, keep: int, of: Sequence[Answer]) -> None:
        """Delete all but her first `keep` answers, provided that her answers are still `of`."""

        def change(table: Table, rows: list[list[str]], own: Sequence[Row]) -> None:
            gone = {id(row.cells) for row in own[keep:]}
            rows[:] = [cells for cells in rows if id(cells) not in gone]

        self._change(student, of, change)

    def _change(
        self,
        student: str,
        expected: Sequence[Answer],
        change: Callable[[Table, list[list[str]], Sequence[Row]], None],
    ) -> None:
        if self._in_workbook:
            raise InputError(f"to record answers, move the workbook's answers to {self.path.name}")
        with self._lock:
            table, by_student = self._load()
            own = by_student.get(student, [])
            if [_answer(row) for row in own] != list(expected):
                raise StaleQueryError(
                    f"the answers of {student!r} have changed; ask for her query again"
                )
            rows = [cells for _, cells in table.sheet.rows]
            change(table, rows, own)
            text = io.StringIO()
            writer = csv.writer(text, delimiter=table.sheet.delimiter, lineterminator="\n")
            writer.writerows(map(as_text, cells) for cells in rows)
            write_files(self.path.parent, {self.path.name: text.getvalue()})

    def _load(self) -> tuple[Table, dict[str, list[Row]]]:
        content = self.path.read_bytes() if self.path.exists() else b""
        if self._cached is None or self._cached[0] != content:
            sheet = read_sheet(self.path, "answers", self._encoding) if content else None
            if sheet is None or not sheet.rows:
                delimiter = "\t" if self.path.suffix.lower() == ".tsv" else ","
                sheet = Sheet(self.path.name, [(1, list(_LAYOUT.required))], delimiter)
            problems = Problems()
            table = Table(sheet, _LAYOUT, problems, quiet=True)
            by_student: dict[str, list[Row]] = {}
            for row in table:
                by_student.setdefault(row.text("student"), []).append(row)
            problems.raise_any()
            self._cached = (content, table, by_student)
        return self._cached[1:]


def _answer(row: Row) -> Answer:
    cells = (row.text("preferred"), row.text("other"))
    return Answer(*(tuple(filter(None, map(str.strip, cell.split("|")))) for cell in cells))
