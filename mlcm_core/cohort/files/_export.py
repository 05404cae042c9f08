"""A table as an office exports it: what its columns mean, and how to ask when that is in doubt."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

from mlcm_core._errors import InputError
from mlcm_core.cohort.files._columns import LAYOUTS, LISTS, fit
from mlcm_core.cohort.files._headers import Header
from mlcm_core.cohort.files._sheets import UNCOMPUTED, Sheet, key
from mlcm_core.cohort.files._stated import Stated, line
from mlcm_core.cohort.files._tables import (
    ERROR,
    NO_RESULT,
    Problems,
    Row,
    Table,
    letters,
    listing,
)

BLANKS = ("", "-", "n/a", "na", "none", "no preference", "no choice", "not ranked", "unranked")
"""What people write for nothing."""

_SAMPLE = 5_000  # a column is judged by this many different cells
_READINGS = 8

Readings = Iterable[tuple[str, Mapping[str, object]]]
"""For each way to read a table: when it is right, and its entries in `columns.toml`."""


class Export(Table):
    """A table whose columns have the meanings that `columns.toml` states, and so far no others.

    Guesses go through `give`, and only among the `free` columns, so a statement beats them all.
    `settled` gives the outcome back as a section of `columns.toml`.
    """

    def __init__(self, sheet: Sheet, header: Header, stated: Stated, problems: Problems) -> None:
        self.sheet, self.problems, self.stated = sheet, problems, stated
        self.found, self.header_row, self._above = True, header.number, header.above
        # Joined exports repeat the header.
        self._body = [r for r in sheet.rows if r[0] > header.number and r[1] != header.headings]
        width = max((len(cells) for _, cells in self._body), default=0)
        self.header = list(header.headings) or [f"column {letters(n)}" for n in range(width)]
        if UNCOMPUTED in self.header:
            raise InputError(f"{sheet.source}, row {header.number}: {NO_RESULT}")
        self._cells: dict[int, Counter[str]] = {}
        self._places: dict[str, list[int]] = {}
        for place, heading in enumerate(self.header):
            self._places.setdefault(heading, []).append(place)
        self.doubted: set[int] = set()
        self.entries: dict[str, Any] = dict(stated.entries)
        self.constants = {n: str(v) for n, v in self.entries.items() if type(v) in (int, float)}
        self.columns = {
            name: [self.place(heading, name) for heading in headings]
            for name, headings in stated.headings.items()
        }
        self.ignored, self._skip = set(self.columns.pop("ignore", ())), self.columns.pop("skip", [])
        self.used = {place for places in self.columns.values() for place in places}
        self._refuse_two_meanings()
        self.skipped = self._skip_rows()
        self.length = len(self._body)
        self.grid: dict[int, str] = {}  # the course of each column that holds its marks

    @property
    def free(self) -> list[int]:
        """The columns that have no meaning yet."""
        taken = self.used | self.ignored | {*self._skip}
        return [n for n, h in enumerate(self.header) if n not in taken and (h or self.cells(n))]

    @property
    def ranked(self) -> bool:
        """Whether this table of preferences holds ranks, and not values."""
        if "grid" not in self.columns:
            return "value" not in self.columns
        usual = "ranks" if self.stated.table == "rankings" else "values"
        return bool(self.entries.get("marks", usual) == "ranks")

    @property
    def choices(self) -> dict[int, int]:
        """The rank of each column that holds a student's choice."""
        entry = self.entries.get("choices", [])
        tied = [
            [own] if isinstance(own, str) else own
            for own in ([entry] if isinstance(entry, str) else entry)
        ]
        ranks = [rank for rank, own in enumerate(tied, 1) for _ in own]
        return dict(zip(self.columns.get("choices", ()), ranks, strict=True))

    def place(self, heading: str, name: str) -> int:
        """The column that `columns.toml` means by a heading, under the key `name`."""
        places = self._places.get(heading) or [
            place
            for place, own in enumerate(self.header)
            if key(heading) == key(f"column {letters(place)}")
            or key(heading) in {key(own), *map(key, self._above[place : place + 1])} - {""}
        ]
        if len(places) == 1:
            return places[0]
        if places:
            ways = " or ".join(f'"column {letters(place)}"' for place in places)
            cause = f"has several columns {heading!r}; write {ways}"
        else:
            hint = self.problems.hint(heading, [*filter(None, self.header)])
            cause = f"has no column {heading!r}{hint}; its header reads {self.reads}"
            cause += ". Write a number without quotation marks" * heading.isdecimal()
        raise self.stated.mistake(f"{name}: {self.sheet.source} {cause}")

    def name(self, place: int) -> str:
        """A column as `columns.toml` names it."""
        heading = self.header[place]
        return heading if heading and not self._places[heading][1:] else f"column {letters(place)}"

    def names(self, places: Iterable[int]) -> str | list[str]:
        """Some columns as an entry of `columns.toml`."""
        names = [self.name(place) for place in places]
        return names[0] if len(names) == 1 else names

    def quoted(self, places: Iterable[int]) -> str:
        """Some columns for a message."""
        return listing([repr(self.name(place)) for place in places])

    @property
    def reads(self) -> str:
        """The header, for a message."""
        return repr(", ".join(self.header)[:300])

    def cells(self, place: int) -> Counter[str]:
        """How often each cell stands in a column. Empty ones and errors say nothing about it."""
        if place not in self._cells:
            counts = Counter(cells[place] for _, cells in self._body if place < len(cells))
            del counts[""]
            self._cells[place] = Counter(
                {c: n for c, n in counts.items() if not ERROR.fullmatch(c)}
            )
        return self._cells[place]

    def share(self, place: int, test: Callable[[str], object]) -> float:
        """The share of a column's cells that pass a test, among those that say something."""
        sample = islice(self.cells(place).items(), _SAMPLE)
        marks = [(bool(test(cell)), cell, count) for cell, count in sample]
        total = sum(n for passed, cell, n in marks if passed or cell.lower() not in BLANKS)
        return sum(count for passed, _, count in marks if passed) / (total or 1)

    def sample(self, count: int = _SAMPLE) -> list[Row]:
        """The first rows, unchecked."""
        return [Row(self, number, cells) for number, cells in self._body[:count]]

    def release(self, test: Callable[[int], object]) -> None:
        """Free the columns that say which rows to skip, if a test finds a further meaning."""
        self._skip = [place for place in self._skip if not test(place)]

    def lacks(self, *meanings: str) -> bool:
        """Whether none of some meanings is settled yet."""
        return all(m not in self.columns and m not in self.constants for m in meanings)

    def give(self, meaning: str, places: Sequence[int], entry: object = None) -> None:
        """Settle a meaning. `entry` states it in `columns.toml`, if the headings alone do not."""
        self.columns[meaning] = list(places)
        self.entries[meaning] = entry or self.names(places)
        self.used.update(places)

    def named(self, meaning: str) -> list[int]:
        """The free columns whose heading is one of a meaning's names, best first."""
        fits = {place: fit(self.header[place], meaning) for place in self.free}
        return sorted(filter(fits.__getitem__, fits), key=fits.__getitem__)

    def guess(self, meaning: str, test: Callable[[str], object] = bool) -> None:
        """Give a meaning to the column with the best name for it, among those that bear it out.

        Our own name is taken at its word, so that each bad cell under it is refused.
        """
        if not self.lacks(meaning):
            return
        named = self.named(meaning)
        borne = [
            place
            for place in named
            if fit(self.header[place], meaning) == 1
            or self.share(place, test) > 0
            or not self.share(place, bool)
        ]
        if borne and meaning not in LISTS:
            borne = self.unrivalled(meaning, borne)
        if borne:
            self.give(meaning, sorted(borne))
        elif named and meaning not in LAYOUTS[self.stated.table].either:
            self.doubt(
                named,
                f"{self.quoted(named)} is not read as {meaning}, because no cell fits",
                f"If that is right, {self.stated.advice(ignore=[*map(self.name, named)])}",
            )

    def unrivalled(self, meaning: str, named: Sequence[int]) -> list[int]:
        """The first of some named columns, unless another has the same name."""
        rivals = [n for n in named if key(self.header[n]) == key(self.header[named[0]])]
        if rivals[1:]:
            raise self.which(meaning, rivals, f"two columns are {meaning!r}")
        return rivals

    def which(self, meaning: str, places: Iterable[int], cause: str) -> InputError:
        """The refusal that asks which of some columns has a meaning."""
        return self.ask(cause, ((self.shown(n), {meaning: self.name(n)}) for n in places))

    def shown(self, place: int) -> str:
        """A column with its first cells."""
        cells = ", ".join(" ".join(cell.split())[:30] for cell in islice(self.cells(place), 3))
        return f"{self.name(place)!r} holds {cells or 'nothing'}"

    def ask(self, cause: str, readings: Readings) -> InputError:
        """The refusal that gives the lines of `columns.toml` for each reading."""
        for number, cells in self._body:
            if UNCOMPUTED in cells:  # no wonder that the cells settle nothing
                cell = f"{letters(cells.index(UNCOMPUTED))}{number}"
                return InputError(f"{self.sheet.source}, cell {cell}: {NO_RESULT}")
        lines = []
        for when, entries in islice(readings, _READINGS):
            lines += ["", f"# {when}", f"[{self.stated.table}]"]
            lines += [line(name, value) for name, value in entries.items()]
        which = "one of these" if lines.count("") > 1 else "this, if it is right,"
        advice = f". Add {which} to {self.stated.file}:" * bool(lines)
        text = "\n".join(f"    {text}".rstrip() for text in lines)
        return InputError(f"{self.sheet.source}: {cause}{advice}\n{text}".rstrip())

    def doubt(self, places: Collection[int], done: str, change: str = "") -> None:
        """Warn of what was done with some columns, and say how to change it."""
        self.doubted.update(places)
        self.problems.warn(self.sheet.source, f"{done}. {change}" if change else done)

    def settled(self) -> list[str]:
        """The section of `columns.toml` that states this reading. It leaves doubts open."""
        entries = {name: value for name, value in self.entries.items() if name != "ignore"}
        if ignored := sorted(self.ignored | ({*self.free} - self.doubted)):
            entries["ignore"] = [self.name(place) for place in ignored]
        lines = [
            line(name, value)
            + "  # see the warning" * (not self.doubted.isdisjoint(self.columns.get(name, ())))
            for name, value in entries.items()
        ]
        if undecided := sorted(self.doubted.intersection(self.free)):
            lines.append(f"# Not read, and left open by a warning: {self.quoted(undecided)}")
        return [f"[{self.stated.table}]", *lines]

    def _refuse_two_meanings(self) -> None:
        """Only a part of an id, or what sorts courses into kinds, may serve twice."""
        first = dict.fromkeys(self.ignored, "ignore")
        for name, places in self.columns.items():
            for place in places:
                shared = (
                    name in ("group", "section_of", "slot", "max_capacity")
                    and place not in self.ignored
                )
                if place in first and not shared:
                    where = (
                        f"under both {first[place]} and" if first[place] != name else "twice under"
                    )
                    raise self.stated.mistake(f"{self.name(place)!r} is {where} {name}; keep one")
                if not shared:
                    first[place] = name

    def _skip_rows(self) -> list[Row]:
        gone: set[int] = set()
        for place, cells in zip(self._skip, self.entries.get("skip", {}).values(), strict=True):
            words = {cell.casefold() for cell in ([cells] if isinstance(cells, str) else cells)}
            column = [(n, "".join(row[place : place + 1]).casefold()) for n, row in self._body]
            gone.update(number for number, cell in column if cell in words)
            present = {cell for _, cell in column}
            for word in sorted(words - present):
                if hint := self.problems.hint(word, present - words):
                    doubt = f"skip finds no {word!r} in {self.name(place)!r}{hint}"
                    self.problems.warn(f"{self.stated.file}, [{self.stated.table}]", doubt)
        for name, kind, numbers in (
            ("hidden_rows", "hidden", self.sheet.hidden),
            ("struck_rows", "struck-out", self.sheet.struck),
        ):
            marked = [n for n, _ in self._body if n in numbers and n not in gone]
            if self.entries.get(name) == "skip":
                gone.update(marked)
            elif marked and name not in self.entries:
                rows = f"rows {listing(marked)} were" if marked[1:] else f"row {marked[0]} was"
                self.doubt(
                    (),
                    f"the {kind} {rows} read like any other",
                    f"To leave {kind} rows out, {self.stated.advice(**{name: 'skip'})}",
                )
        skipped = [Row(self, number, cells) for number, cells in self._body if number in gone]
        self._body = [row for row in self._body if row[0] not in gone]
        return skipped
