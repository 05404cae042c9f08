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
from mlcm_core.cohort.files._columns import IDS, LISTS, Layout
from mlcm_core.cohort.files._ids import JOINT, Ids, split_ids
from mlcm_core.cohort.files._sheets import HEADER_SEARCH, UNCOMPUTED, Sheet, key

_SHOWN = 200
_SUGGESTED = 50  # looking for near matches is slow
ERROR = re.compile(r"#(N/[ABD]|NV|[A-Z/0¡¿]{3,}[!?]|#{2,})|Err:5\d\d|" + UNCOMPUTED)
NO_RESULT = "the formula has no stored result; open the file, recalculate it and save it"
FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "y", "x"), True) | dict.fromkeys(
    ("", "0", "0.0", "false", "no", "n"), False
)
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}([ ,.'’\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII
)


class InputWarning(UserWarning):
    """Something in the input that was not used, or that may not mean what it was taken to."""


class Problems:
    """Collects what is wrong with some files, so that it can all be reported at once."""

    def __init__(self) -> None:
        self._lines: dict[str, None] = {}  # in order, and each only once
        self._repeats: dict[tuple[str, str], dict[str, None]] = {}  # the rows of one cause
        self._hints: dict[tuple[str, int], str] = {}
        self.warnings: list[str] = []

    def warn(self, place: str, doubt: str) -> None:
        """Note something that does not stop the run, as a sentence."""
        sentence = (f"{place}: {doubt}" if place else doubt) + "." * (not doubt.endswith("?)"))
        self.warnings.append(sentence)
        warnings.warn(sentence, InputWarning, stacklevel=2)

    def add(self, place: str, cause: str) -> None:
        """Note one problem. The same one in further rows of a table is only counted."""
        source, _, row = place.rpartition(", row ")
        if source:
            rows = self._repeats.setdefault((source, cause), {})
            rows[row] = None
            if len(rows) > 1:
                return
        self._lines[f"{place}: {cause}" if place else cause] = None

    @contextmanager
    def at(self, place: str = "") -> Iterator[None]:
        """Note an `InputError` raised inside, and carry on."""
        try:
            yield
        except InputError as error:
            self.add(place, str(error))

    def hint(self, name: str, known: Collection[str]) -> str:
        """A suggestion for a name that is not among the known ones, or nothing."""
        if (name, len(known)) not in self._hints and len(self._hints) <= _SUGGESTED:
            loose = {key(other).lstrip("0"): other for other in known}
            close = difflib.get_close_matches(key(name).lstrip("0"), loose, 1)
            self._hints[name, len(known)] = "".join(f" (did you mean {loose[c]!r}?)" for c in close)
        return self._hints.get((name, len(known)), "")

    def raise_any(self) -> None:
        """Raise one `InputError` that lists the problems, if there are any."""
        count = len(self._lines)
        if count:
            head = [f"{count} problems:"] if count > 1 else []
            tail = [f"and {count - _SHOWN} more"] if count > _SHOWN else []
            raise InputError("\n  ".join([*head, *self._by_row()[:_SHOWN], *tail]))

    def _by_row(self) -> list[str]:
        sources: dict[str, int] = {}

        def place(line: str) -> tuple[int, int]:
            found = re.match(r"(.*?), rows? (\d+)", line)
            source, row = (found[1], int(found[2])) if found else (line, 0)
            return sources.setdefault(source, len(sources)), row

        further = {
            f"{source}, row {first}: {cause}": f"; also in row {listing(others)}"
            for (source, cause), (first, *others) in self._repeats.items()
            if others
        }
        return [line + further.get(line, "") for line in sorted(self._lines, key=place)]


def listing(names: Collection[object], most: int = 10) -> str:
    """Some names for a message."""
    shown = ", ".join(map(str, list(names)[:most]))
    return shown + f" and {len(names) - most:,} more" * (len(names) > most)


class Table:
    """The rows below a header. A table whose header is missing has none, and is not `found`.

    Its columns are found by name alone, which suits the files that we write. `used` holds their
    places, and `constants` the cells that all rows share and no column holds.
    """

    def __init__(self, sheet: Sheet, layout: Layout, problems: Problems) -> None:
        self.sheet, self.problems = sheet, problems
        self.constants: dict[str, str] = {}
        top = sheet.rows[:HEADER_SEARCH]
        start = next((n for n, (_, cells) in enumerate(top) if layout.matches(cells)), None)
        self.found = start is not None
        self.header_row, self.header = (0, []) if start is None else top[start]
        self._body = [] if start is None else sheet.rows[start + 1 :]
        self.columns = layout.places(self.header)
        self.used = {place for places in self.columns.values() for place in places}
        if start is None:
            self._explain_missing_header(layout)
        for column, places in self.columns.items():
            if len(places) > 1 and column not in LISTS:
                problems.add(
                    f"{sheet.source}, row {self.header_row}", f"two columns are {column!r}"
                )

    def __iter__(self) -> Iterator["Row"]:
        width = max((n + 1 for n, heading in enumerate(self.header) if heading), default=0)
        width = max([width, *(place + 1 for place in self.used)])
        for number, cells in self._body:
            row = Row(self, number, cells)
            for place, cell in enumerate(cells):
                if ERROR.fullmatch(cell) and place in self.used:
                    name = f"cell {letters(place)}{number}"
                    if cell == UNCOMPUTED:  # and so is every other formula
                        raise InputError(f"{self.sheet.source}, {name}: {NO_RESULT}")
                    row.fail(f"{name} ({self.header[place]}) holds the spreadsheet error {cell}")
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
        places = [place for column in numeric for place in self.columns.get(column, ())]
        cells = {c for _, row in self._body for n, c in enumerate(row) if n in places or not places}
        sure = [cell for cell in cells if _PLAIN.fullmatch(cell) and not _GROUPED.fullmatch(cell)]
        return {mark for mark in ".," if any(mark in cell for cell in sure)}

    def _explain_missing_header(self, layout: Layout) -> None:
        if not self.sheet.rows:
            self.problems.add(
                self.sheet.source, f"it is empty; it needs {', '.join(layout.required)}"
            )
            return
        top = self.sheet.rows[:HEADER_SEARCH]
        number, cells = max(top, key=lambda row: len(layout.places(row[1])))
        for column in layout.missing(cells):
            cause = f"the header has no column {column!r}; it reads {', '.join(cells)[:200]!r}"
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

    def cell(self, place: int) -> str:
        """A cell as it is written."""
        return self.cells[place] if place < len(self.cells) else ""

    def text(self, column: str) -> str:
        """A column's cell; empty if the column is absent. Several columns are joined."""
        places = self.table.columns.get(column)
        if places is None:
            return self.table.constants.get(column, "")
        return (JOINT if column in IDS else "|").join(filter(None, map(self.cell, places)))

    def known(self, kind: str, name: str, known: Collection[str]) -> bool:
        """Whether an id is known. If not, that is noted with a near match."""
        if not name:
            self.fail(f"the {kind} is empty")
        elif name not in known:
            self.fail(f"unknown {kind} {name!r}{self.table.problems.hint(name, known)}")
        return name in known

    def find(self, text: str, ids: Ids) -> str:
        """The id that some text means. It is "" for one that is skipped, or noted as unknown."""
        name = ids.find(text)
        if not name:
            self.known(ids.kind, text, ids)
        return "" if name in ids.skipped else name

    def courses(self, column: str, courses: Ids, *, needed: bool = False) -> frozenset[str]:
        """A cell that lists courses. Skipped ones are left out, unless they are `needed`."""
        names = split_ids(self.text(column), courses)
        for name in courses.skipped.intersection(map(courses.find, names)) if needed else ():
            self.fail(f"{name!r} is pre-assigned, but its row of {courses.source} is skipped")
        return frozenset(self.find(name, courses) for name in names) - {""}

    def flag(self, column: str) -> bool:
        """A yes-or-no cell."""
        if self.text(column).lower() not in FLAGS:
            self.fail(f"{column} must be yes or no, not {self.text(column)!r}")
        return FLAGS.get(self.text(column).lower(), False)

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


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, in any of the ways that `Row.parse` knows."""
    plain = cell.replace("\u2212", "-")
    return bool(_PLAIN.fullmatch(plain) or _GROUPED.fullmatch(plain))


def letters(place: int) -> str:
    """A column's name in a spreadsheet."""
    return (letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)
