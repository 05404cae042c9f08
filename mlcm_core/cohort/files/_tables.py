"""Finding a table's header, and reading its cells while collecting every problem."""

import difflib
import math
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from mlcm_core._errors import InputError
from mlcm_core.cohort.files._sheets import HEADER_SEARCH, Sheet, key

_SHOWN = 200
_SUGGESTED = 50  # looking for near matches is slow
_ALIASES = {"studentid": "student", "courseid": "course"}
_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "y", "x"), True) | dict.fromkeys(
    ("", "0", "0.0", "false", "no", "n"), False
)
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}([ ,.'’\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII
)


class InputWarning(UserWarning):
    """Something in the input that was not used."""


class Problems:
    """Collects what is wrong with some files, so that it can all be reported at once."""

    def __init__(self) -> None:
        self._lines: list[str] = []

    def add(self, place: str, cause: str) -> None:
        """Note one problem."""
        self._lines.append(f"{place}: {cause}" if place else cause)

    @contextmanager
    def at(self, place: str = "") -> Iterator[None]:
        """Note an `InputError` raised inside, and carry on."""
        try:
            yield
        except InputError as error:
            self.add(place, str(error))

    def hint(self, name: str, known: Collection[str]) -> str:
        """A suggestion for a name that is not among the known ones, or nothing."""
        if len(self._lines) > _SUGGESTED:
            return ""
        loose = {key(other).lstrip("0"): other for other in known}
        close = difflib.get_close_matches(key(name).lstrip("0"), loose, 1)
        return f" (did you mean {loose[close[0]]!r}?)" if close else ""

    def raise_any(self) -> None:
        """Raise one `InputError` that lists the problems, if there are any."""
        count = len(self._lines)
        if count:
            head = [f"{count} problems:"] if count > 1 else []
            tail = [f"and {count - _SHOWN} more"] if count > _SHOWN else []
            raise InputError("\n  ".join([*head, *self._lines[:_SHOWN], *tail]))


@dataclass(frozen=True)
class Layout:
    """The columns of a table."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()

    def column(self, heading: str) -> str | None:
        """The column that a heading names, in any case or spacing."""
        name = _ALIASES.get(key(heading), key(heading))
        return next((c for c in self.required + self.optional if key(c) == name), None)

    def matches(self, cells: Sequence[str]) -> bool:
        """Whether a row is this table's header."""
        return set(self.required) <= set(map(self.column, cells))


class Table:
    """The rows below a header. A table whose header is missing has none, and is not `found`."""

    def __init__(
        self, sheet: Sheet, layout: Layout, problems: Problems, *, quiet: bool = False
    ) -> None:
        self.sheet, self.problems = sheet, problems
        top = sheet.rows[:HEADER_SEARCH]
        start = next((n for n, (_, cells) in enumerate(top) if layout.matches(cells)), None)
        self.found = start is not None
        self.columns: dict[str, int] = {}
        self.header_row, self.header = (0, []) if start is None else top[start]
        self._body = [] if start is None else sheet.rows[start + 1 :]
        if start is None:
            self._explain_missing_header(layout)
        for place, heading in enumerate(self.header):
            column = layout.column(heading)
            if column and self.columns.setdefault(column, place) != place:
                problems.add(
                    f"{sheet.source}, row {self.header_row}", f"two columns are {column!r}"
                )
        absent = [column for column in layout.optional if column not in self.columns]
        for heading in () if quiet else self.header:
            if heading and not layout.column(heading):
                hint = problems.hint(heading, absent)
                message = f"{sheet.source}: column {heading!r} is not used{hint}"
                warnings.warn(message, InputWarning, stacklevel=2)

    def __iter__(self) -> Iterator["Row"]:
        width = max((n + 1 for n, heading in enumerate(self.header) if heading), default=0)
        for number, cells in self._body:
            row = Row(self, number, cells)
            if any(cells[width:]):
                row.fail("it has more cells than the header; quote a cell that holds the delimiter")
            elif cells != self.header:  # joined exports repeat it
                yield row

    def is_decimal(self, mark: str) -> bool:
        """Whether the mark in 1.234 or 1,234 is surely decimal, going by the rest of the table."""
        if self._decimal_marks:
            return self._decimal_marks == {mark}
        return mark == "." and self.sheet.delimiter != ";"

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that this table's numbers show beyond doubt to be decimal marks."""
        numeric = ("capacity", "credits", "max_credits", "value", "price")
        places = [self.columns[column] for column in numeric if column in self.columns]
        cells = {c for _, row in self._body for n, c in enumerate(row) if n in places or not places}
        sure = [cell for cell in cells if _PLAIN.fullmatch(cell) and not _GROUPED.fullmatch(cell)]
        return {mark for mark in ".," if any(mark in cell for cell in sure)}

    def _explain_missing_header(self, layout: Layout) -> None:
        if not self.sheet.rows:
            self.problems.add(
                self.sheet.source, f"it is empty; it needs {', '.join(layout.required)}"
            )
            return
        number, cells = max(
            self.sheet.rows[:HEADER_SEARCH],
            key=lambda row: sum(bool(layout.column(c)) for c in row[1]),
        )
        others = [cell for cell in cells if not layout.column(cell)]
        for column in layout.required:
            if column not in map(layout.column, cells):
                cause = f"the header has no column {column!r}; it reads {', '.join(cells)[:200]!r}"
                if close := difflib.get_close_matches(column, others, 1):
                    cause += f" (rename {close[0]!r}?)"
                self.problems.add(f"{self.sheet.source}, row {number}", cause)


@dataclass(frozen=True)
class Row:
    """One row. A cell that cannot be read is noted as a problem and comes back as None."""

    table: Table
    number: int
    cells: Sequence[str]

    @property
    def place(self) -> str:
        """The file and the row, for messages."""
        return f"{self.table.sheet.source}, row {self.number}"

    def fail(self, cause: str) -> None:
        """Note a problem with this row."""
        self.table.problems.add(self.place, cause)

    def text(self, column: str) -> str:
        """A cell as it is written; empty if the column is absent."""
        place = self.table.columns.get(column, len(self.cells))
        return self.cells[place] if place < len(self.cells) else ""

    def known(self, kind: str, name: str, known: Collection[str]) -> bool:
        """Whether an id is known. If not, that is noted with a near match."""
        if not name:
            self.fail(f"the {kind} is empty")
        elif name not in known:
            self.fail(f"unknown {kind} {name!r}{self.table.problems.hint(name, known)}")
        return name in known

    def ids(self, column: str, known: Collection[str]) -> tuple[str, ...] | None:
        """A cell that lists courses, separated by `|`."""
        names = tuple(dict.fromkeys(filter(None, map(str.strip, self.text(column).split("|")))))
        unknown = [name for name in names if not self.known("course", name, known)]
        return None if unknown else names

    def flag(self, column: str) -> bool:
        """A yes-or-no cell."""
        if self.text(column).lower() not in _FLAGS:
            self.fail(f"{column} must be yes or no, not {self.text(column)!r}")
        return _FLAGS.get(self.text(column).lower(), False)

    def real(self, column: str, low: float = 0, *, required: bool = False) -> float | None:
        """A finite number from `low` up."""
        return self.parse(self.text(column), column, low) if required or self.text(column) else None

    def whole(
        self, column: str, low: float = 0, high: float = 1e9, *, required: bool = False
    ) -> int | None:
        """A whole number from `low` to `high`."""
        text = self.text(column)
        if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
            self.fail(f"{column} {text!r} is ambiguous; write it without the point")
        elif (value := self.real(column, low, required=required)) is not None:
            if value.is_integer() and value <= high:
                return int(value)
            self.fail(f"{column} must be a whole number up to {high:,.0f}, not {text!r}")
        return None

    def parse(self, text: str, name: str, low: float = 0) -> float | None:
        """A number with either decimal mark, and perhaps with its thousands grouped."""
        plain = text.replace("\u2212", "-")
        if grouped := _GROUPED.fullmatch(plain):
            mark, table = grouped[1], self.table
            if mark not in ".," or grouped[2] or plain.count(mark) > 1:
                plain = plain.replace(mark, "")
            elif not table.is_decimal(mark):
                self.fail(
                    f"{name} {text!r} is ambiguous; write {plain.replace(mark, '')} or {plain}0"
                )
                return None
        value = float(plain.replace(",", ".")) if _PLAIN.fullmatch(plain) else math.nan
        if math.isfinite(value) and value >= low:
            return value
        wanted = "a number" if math.isinf(low) else f"a number from {low:g} up"
        self.fail(f"{name} must be {wanted}, not {text!r}" if text else f"{name} is empty")
        return None
