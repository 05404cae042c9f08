"""A cohort's answers on disk, which many students may add to at once."""

import io
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from os import PathLike
from pathlib import Path

from filelock import FileLock

from mlcm_core._errors import InputError
from mlcm_core._files import csv_text, for_excel, remove_leftovers, write_files
from mlcm_core.cohort._model import Answer
from mlcm_core.cohort.files._columns import LAYOUTS
from mlcm_core.cohort.files._reading import answers_file
from mlcm_core.cohort.files._sheets import (
    HEADER_SEARCH,
    Sheet,
    clean,
    decode,
    find_delimiter,
    read_workbook,
    records,
)
from mlcm_core.cohort.files._tables import Problems, Table, split_ids

_LAYOUT = LAYOUTS["answers"]


class StaleQueryError(InputError):
    """An answer to a query that is no longer the student's next one.

    Her stored answers have changed meanwhile, perhaps in another window. Nothing was written, so
    ask for her query again.
    """


class AnswerLog:
    """The file of a cohort's answers to comparison queries, which many may add to at once.

    Each change takes a lock, reads the file again and replaces it whole. So no writer loses
    another's answer, and a reader never sees half a row. All other lines stay exactly as they are.

    Parameters
    ----------
    cohort : str or path-like
        The cohort's folder or workbook. The file is created with the first answer.
    encoding : str, optional
        The file's encoding, if it is neither Unicode nor the Western Windows code page.

    Attributes
    ----------
    path : pathlib.Path
        The file of answers.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     log = AnswerLog(folder)
    ...     log.append("Ada", Answer(("Art",), ("Law",)), after=[])
    ...     log.read("Ada")[0].preferred
    ('Art',)
    """

    def __init__(self, cohort: str | PathLike[str], *, encoding: str | None = None) -> None:
        self.path, self._encoding = answers_file(Path(cohort)), encoding
        self._lock = FileLock(Path(os.path.realpath(self.path)).with_name(".answers.lock"))
        self._cached: _Index | None = None
        self._in_workbook = Path(cohort).is_file() and "answers" in read_workbook(
            Path(cohort), ["answers"]
        )

    def __repr__(self) -> str:
        return f"AnswerLog({str(self.path)!r})"

    def read(self, student: str) -> list[Answer]:
        """Read one student's answers as the file has them now.

        Parameters
        ----------
        student : str
            Her id.

        Returns
        -------
        list of Answer
            Her answers in the order given, or an empty list if there is none.
        """
        return self._load().answers(student)

    def _read_all(self, students: Sequence[str]) -> dict[str, list[Answer]]:
        """The answers of many students at one moment, from one reading of the file."""
        index = self._load()
        return {student: index.answers(student) for student in students}

    def append(self, student: str, answer: Answer, *, after: Sequence[Answer]) -> None:
        """Add an answer, unless the student's answers have changed since her query was chosen.

        Parameters
        ----------
        student : str
            Her id.
        answer : Answer
            The schedule that she prefers and the other one, by course ids.
        after : sequence of Answer
            Her answers when the query was chosen, as `read` gave them.

        Raises
        ------
        StaleQueryError
            If her stored answers are no longer `after`.
        InputError
            If the file cannot be written, or the answers stand in a sheet of the workbook.
        """
        with self._changing(student, after) as index:
            cells = [""] * index.width
            entries = (student, "|".join(answer.preferred), "|".join(answer.other))
            for place, entry in zip(index.places, entries, strict=True):
                cells[place] = entry
            ending = "\r\n" if index.text.endswith("\r\n") else "\n"
            self._store(index.text + csv_text(cells, (), index.delimiter)[:-1] + ending)

    def remove(self, student: str, *, keep: int, of: Sequence[Answer]) -> None:
        """Delete a student's latest answers, unless her answers have changed meanwhile.

        Parameters
        ----------
        student : str
            Her id.
        keep : int
            How many of her first answers stay. 0 deletes all.
        of : sequence of Answer
            All her answers, as `read` gave them.

        Raises
        ------
        StaleQueryError
            If her stored answers are no longer `of`.
        InputError
            If the file cannot be written, or the answers stand in a sheet of the workbook.
        """
        with self._changing(student, of) as index:
            if gone := {n for lines in index.rows.get(student, ())[keep:] for n in lines}:
                self._store("".join(line for n, line in enumerate(index.lines) if n not in gone))

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            self._lock.acquire()
        except OSError as error:
            raise InputError(
                f"answers cannot be recorded, because the lock {self._lock.lock_file} cannot be "
                f"written ({error.strerror}); allow writing to that file and its folder"
            ) from error
        try:
            yield
        finally:
            self._lock.release()

    @contextmanager
    def _changing(self, student: str, expected: Sequence[Answer]) -> Iterator["_Index"]:
        if self._in_workbook:
            raise InputError(f"to record answers, move the workbook's answers to {self.path.name}")
        with self._locked():
            index = self._load()
            if index.answers(student) != list(expected):
                raise StaleQueryError(
                    f"the answers of {student!r} have changed; ask for her query again"
                )
            yield index

    def _store(self, text: str) -> None:
        try:
            if self.path.exists():
                self.path.open("ab").close()  # replacing it would get round its permissions
            remove_leftovers(self.path)
            write_files(self.path.parent, {self.path.name: for_excel(text)})
        except PermissionError as error:
            raise InputError(
                f"answers cannot be recorded, because {self.path} cannot be replaced; allow "
                "writing to it and its folder, and close any program that has it open"
            ) from error

    def _load(self) -> "_Index":
        content = self.path.read_bytes() if self.path.exists() else b""
        text = decode(content, self.path.name, self._encoding)
        if not text.strip():
            text = csv_text(
                _LAYOUT.required, (), "\t" if self.path.suffix.lower() == ".tsv" else ","
            )
        text += "\n" * (not text.endswith("\n"))
        index = self._cached
        if index is None or not text.startswith(index.text):
            index = _Index.of_header(text, self.path.name)
        self._cached = index = index.extended(text, self.path.name)
        return index


@dataclass(frozen=True)
class _Index:
    """A log's text, its lines, and the lines that each of a student's rows takes.

    A log mostly grows, so only its new end is indexed, and a row is read only when asked for.
    """

    delimiter: str
    places: tuple[int, ...]
    width: int
    text: str
    lines: Sequence[str]
    rows: Mapping[str, Sequence[range]]

    @classmethod
    def of_header(cls, text: str, source: str) -> "_Index":
        delimiter, top, lines = find_delimiter(text, _LAYOUT.matches), [], 0
        for cells, lines in islice(records(text, delimiter, source), 2 * HEADER_SEARCH):
            top.append((lines, [*map(clean, cells)]))
            if _LAYOUT.matches(top[-1][1]):
                break
        problems = Problems()
        table = Table(Sheet(source, [row for row in top if any(row[1])]), _LAYOUT, problems)
        problems.raise_any()
        places = tuple(table.columns[column][0] for column in _LAYOUT.required)
        head = list(islice(io.StringIO(text, newline=""), lines))
        return cls(delimiter, places, len(table.header), "".join(head), head, {})

    def extended(self, text: str, source: str) -> "_Index":
        tail, added = text[len(self.text) :], defaultdict(list)
        start = known = len(self.lines)
        for cells, count in records(tail, self.delimiter, source, known):
            added[self._cell(cells, self.places[0])].append(range(start, known + count))
            start = known + count
        rows = {student: [*self.rows.get(student, ()), *own] for student, own in added.items()}
        lines = [*self.lines, *io.StringIO(tail, newline="")]
        return replace(self, text=text, lines=lines, rows={**self.rows, **rows})

    def answers(self, student: str) -> list[Answer]:
        own = "".join(self.lines[n] for lines in self.rows.get(student, ()) for n in lines)
        return [
            Answer(*(tuple(split_ids(self._cell(cells, place))) for place in self.places[1:]))
            for cells, _ in records(own, self.delimiter, "")
        ]

    @staticmethod
    def _cell(cells: Sequence[str], place: int) -> str:
        return clean(cells[place]) if place < len(cells) else ""
