"""A cohort's answers on disk, which many students may add to at once."""

import io
import os
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate, islice
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from mlcm_core._errors import InputError
from mlcm_core._files import csv_text, for_excel, remove_leftovers, write_files
from mlcm_core.cohort._model import Answer
from mlcm_core.cohort.files._columns import LAYOUTS
from mlcm_core.cohort.files._ids import split_ids
from mlcm_core.cohort.files._reading import answers_file
from mlcm_core.cohort.files._sheets import (
    HEADER_SEARCH,
    Sheet,
    clean,
    decode,
    find_delimiter,
    records,
)
from mlcm_core.cohort.files._tables import Problems, Table
from mlcm_core.cohort.files._workbooks import read_workbook

_LAYOUT = LAYOUTS["answers"]
_BLOCK = 256  # rows


class StaleQueryError(InputError):
    """An answer to a query that is no longer the student's next one.

    Her stored answers have changed meanwhile, perhaps in another window. Nothing was written, so
    ask for her query again.
    """


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the only writer of a file of answers."""
    # A lock belongs to the process that made it, and the caller may have been forked since.
    lock = FileLock(Path(os.path.realpath(path)).with_name(".answers.lock"))
    try:
        lock.acquire()
    except OSError as error:
        raise InputError(
            f"answers cannot be recorded, because the lock {lock.lock_file} cannot be "
            f"written ({error.strerror}); allow writing to that file and its folder"
        ) from error
    try:
        yield
    finally:
        lock.release()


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
        self._cached: tuple[bytes, _Index] | None = None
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
            if gone := index.spans(student)[keep:]:
                starts, ends = [0, *(end for _, end in gone)], [*(start for start, _ in gone), None]
                self._store("".join(index.text[a:b] for a, b in zip(starts, ends, strict=True)))

    @contextmanager
    def _changing(self, student: str, expected: Sequence[Answer]) -> Iterator["_Index"]:
        if self._in_workbook:
            raise InputError(f"to record answers, move the workbook's answers to {self.path.name}")
        with locked(self.path):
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
        known, index = self._cached or (None, None)
        if index is not None and content == known:
            return index
        text = decode(content, self.path.name, self._encoding)
        if not text or text.isspace():
            text = csv_text(
                _LAYOUT.required, (), "\t" if self.path.suffix.lower() == ".tsv" else ","
            )
        text += "\n" * (not text.endswith("\n"))
        if index is None or not text.startswith(index.head):
            index = _Index.of_header(text, self.path.name)
        index = index.updated(text, self.path.name)
        self._cached = content, index
        return index


class _Block(NamedTuple):
    """Some consecutive rows, and where in their text each student's rows start and end."""

    text: str
    spans: Mapping[str, Sequence[tuple[int, int]]]


@dataclass(frozen=True)
class _Index:
    """A log's text: its head, and then its rows in blocks.

    A change touches few blocks, so only those are parsed again. A row is read only when asked for.
    """

    delimiter: str
    places: tuple[int, ...]
    width: int
    head: str
    text: str = ""
    blocks: Sequence[_Block] = ()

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
        return cls(delimiter, places, len(table.header), "".join(head))

    def updated(self, text: str, source: str) -> "_Index":
        """The index of a text with the same head. Unchanged blocks at both its ends are kept."""
        start, end, old = len(self.head), len(text), deque(self.blocks)
        before, after = [], []
        while len(old) > 1 and text.startswith(old[0].text, start):  # new rows join the last block
            before.append(old.popleft())
            start += len(before[-1].text)
        while old and text.endswith("\n" + old[-1].text, start - 1, end):
            after.append(old.pop())
            end -= len(after[-1].text)
        try:
            between = list(self._parsed(text[start:end], source, 0))
        except InputError:  # a quotation may run on into a kept block, and errors name their row
            before, after, lines = [], [], len(io.StringIO(self.head, newline="").readlines())
            between = list(self._parsed(text[len(self.head) :], source, lines))
        return replace(self, text=text, blocks=(*before, *between, *reversed(after)))

    def _parsed(self, text: str, source: str, earlier_rows: int) -> Iterator[_Block]:
        offsets = [0, *accumulate(map(len, io.StringIO(text, newline="")))]
        rows, end = records(text, self.delimiter, source, earlier_rows), 0
        while batch := list(islice(rows, _BLOCK)):
            first, spans = end, defaultdict(list)
            for cells, lines in batch:
                start, end = end, offsets[lines]
                spans[self._cell(cells, self.places[0])].append((start - first, end - first))
            yield _Block(text[first:end], spans)

    def spans(self, student: str) -> list[tuple[int, int]]:
        """Where in the text each of her rows starts and ends."""
        found, offset = [], len(self.head)
        for block in self.blocks:
            for start, end in block.spans.get(student, ()):
                found.append((offset + start, offset + end))
            offset += len(block.text)
        return found

    def answers(self, student: str) -> list[Answer]:
        own = "".join(self.text[start:end] for start, end in self.spans(student))
        return [
            Answer(*(tuple(split_ids(self._cell(cells, place))) for place in self.places[1:]))
            for cells, _ in records(own, self.delimiter, "")
        ]

    @staticmethod
    def _cell(cells: Sequence[str], place: int) -> str:
        return clean(cells[place]) if place < len(cells) else ""
