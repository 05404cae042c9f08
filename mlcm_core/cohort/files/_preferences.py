"""Reading values and ranks from a long table, a grid, choice columns or a form's export."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from mlcm_core.cohort._rankings import GROUPS, rank_values
from mlcm_core.cohort.files._dates import read_timestamp
from mlcm_core.cohort.files._doubts import doubt_status
from mlcm_core.cohort.files._export import BLANKS, Export
from mlcm_core.cohort.files._ids import Ids, ordinal, split_ids
from mlcm_core.cohort.files._marks import LABELLED, RANK, by_student
from mlcm_core.cohort.files._shapes import settle_shape
from mlcm_core.cohort.files._sheets import key
from mlcm_core.cohort.files._tables import FLAGS, Row, listing

_GROUP_NUMBERS = {"favorite": 0} | {
    word: level for level, name in enumerate(GROUPS) for word in (name, str(level + 1))
}
# Each of these gives one warning, however often it happens.
_INCIDENTS = {
    "nameless": "row {} names no student, or is a preview of the form, and is not read",
    "again": "{} submitted more than once; the latest complete submission is used",
    "spread": "the rows of {} differ in time; all are used",
    "twice": "a course was chosen twice by {}; the higher choice counts",
}


class _Entry(NamedTuple):
    row: Row
    course: str
    text: str


class Preferences:
    """The table `values` or `rankings`. `entries` holds each student's latest submission."""

    def __init__(self, table: Export, students: Ids, courses: Ids) -> None:
        settle_shape(table, students, courses)
        self._table, self._courses, self._problems = table, courses, table.problems
        self._long, self._ranked = "course" in table.columns, table.ranked
        self._choices = table.choices or dict.fromkeys(table.columns.get("ranking", ()), 1)
        self._incidents: dict[str, dict[str, None]] = defaultdict(dict)
        rows = defaultdict(list)
        for row in table:
            if not self._long and (not row.text("student") or "Survey Preview" in row.cells):
                self._incidents["nameless"][str(row.number)] = None
            elif student := row.find(row.text("student"), students):
                rows[student].append(row)
        self.entries = {
            student: list(self._entries(student, self._latest(student, own)))
            for student, own in rows.items()
        }
        doubt_status(table, "request", rows)
        for kind, cases in self._incidents.items():
            self._problems.warn(table.sheet.source, _INCIDENTS[kind].format(listing(cases)))
        if not table.length:
            self._problems.warn(table.sheet.source, "the table is empty")

    def values(self) -> dict[str, dict[str, float]]:
        """The values of each student who has entries."""
        read = self._ranks if self._ranked else self._values
        values = {student: read(student, own) for student, own in self.entries.items() if own}
        if self._table.stated.entries.keys().isdisjoint(("marks", "rank", "value")):
            self._doubt_ranks() if self._ranked else self._doubt_values(values)
        return values

    def _latest(self, student: str, rows: list[Row]) -> list[Row]:
        """The rows of her last submission, which no order of day and month may put in doubt."""
        stamps = {row.text("timestamp") for row in rows}
        if len(rows) == 1 or (self._long and len(stamps) == 1):
            return rows
        if self._long and len(stamps) == len(rows) and len({r.text("course") for r in rows}) > 1:
            self._incidents["spread"][repr(student)] = None
            return rows
        if not self._long:  # a form that she opened again and left does not replace her answer
            rows = [row for row in rows if any(self._cells(row))] or rows[:1]
            rows = [row for row in rows if FLAGS.get(row.text("finished").lower(), True)] or rows
            # Some forms stamp only what was sent in.
            sent = max((len([*self._cells(r)]) for r in rows if r.text("timestamp")), default=0)
            rows = [r for r in rows if r.text("timestamp") or len([*self._cells(r)]) >= sent]
            stamps = {row.text("timestamp") for row in rows}
        winners = set()
        for day_first in self._date_orders:
            times = {stamp: read_timestamp(stamp, day_first) for stamp in stamps}
            last = max(filter(None, times.values()), default=None)
            winners |= {s for s in stamps if times[s] in (last, None)}
        kept = [row for row in rows if row.text("timestamp") in winners]
        if len(winners) > 1 or (len(kept) > 1 and not self._long):
            numbers = " and ".join(str(row.number) for row in rows[:10])
            self._problems.add(
                f"{self._table.sheet.source}, rows {numbers}",
                f"duplicate submissions of student {student!r}, and no timestamp shows beyond "
                "doubt which is later; delete the earlier one",
            )
            return rows[:1]
        self._incidents["again"][repr(student)] = None
        return kept

    @cached_property
    def _date_orders(self) -> list[bool]:
        """Whether the day comes first: the answers under which most timestamps exist."""
        stamps = {
            s
            for place in self._table.columns.get("timestamp", ())
            for s in self._table.cells(place)
        }
        read = {
            first: sum(bool(read_timestamp(s, first)) for s in stamps) for first in (False, True)
        }
        return [first for first, count in read.items() if count == max(read.values())]

    def _entries(self, student: str, rows: Sequence[Row]) -> Iterator[_Entry]:
        first: dict[str, int] = {}
        for entry in (entry for row in rows for entry in self._cells(row)):
            row, course = entry.row, entry.row.find(entry.course, self._courses)
            if not course:
                continue
            if course not in first:
                first[course] = row.number
                yield _Entry(row, course, entry.text)
            elif self._choices:
                self._incidents["twice"][repr(student)] = None
            else:
                self._mark(entry)
                kind = "ranking" if self._ranked else "value"
                row.fail(
                    f"duplicate {kind} of student {student!r} for {course!r} "
                    f"(first in row {first[course]})"
                )

    def _cells(self, row: Row) -> Iterator[_Entry]:
        if self._long:
            yield _Entry(row, row.text("course"), row.text("rank" if self._ranked else "value"))
        for place, course in self._table.grid.items():
            if row.cell(place).lower() not in BLANKS:
                yield _Entry(row, course, row.cell(place))
        for place, rank in self._choices.items():
            if row.cell(place) in self._courses or row.cell(place).lower() not in BLANKS:
                step = "ranking" in row.table.columns  # a list, and not one choice with ties
                for n, course in enumerate(split_ids(row.cell(place), self._courses)):
                    yield _Entry(row, course, str(rank + n * step))

    def _mark(self, entry: _Entry) -> float | None:
        """An entry's number."""
        row, course, text = entry
        if self._ranked and (found := RANK.fullmatch(text.lower())):
            return ordinal(found[1])
        text = found[1] if (found := LABELLED.fullmatch(text)) else text
        return row.parse(text, f"{'rank' if self._ranked else 'value'} of {course!r}")

    def _values(self, student: str, entries: Sequence[_Entry]) -> dict[str, float]:
        return {e.course: value for e in entries if (value := self._mark(e)) is not None}

    def _ranks(self, student: str, entries: Sequence[_Entry]) -> dict[str, float]:
        ranks, grouped = {}, any(entry.row.text("group") for entry in entries)
        for entry in entries:
            group, rank = entry.row.text("group"), self._mark(entry)
            if grouped and key(group) not in _GROUP_NUMBERS:
                entry.row.fail(f"group must be 1 to 4 or {', '.join(GROUPS)}, not {group!r}")
            elif rank == 0 and not self._long:
                entry.row.fail(f"the rank 0 of {entry.course!r} is ambiguous; write 1 or nothing")
            elif rank is not None:
                ranks[entry.course] = (_GROUP_NUMBERS.get(key(group)), rank)
        return rank_values(ranks)

    def _doubt_ranks(self) -> None:
        texts = {entry.text for own in self.entries.values() for entry in own}
        if "0" in texts:
            done = "the rank 0 is read as better than 1"
            zeros = {self._table.name(n): ["0"] for n in self._table.columns.get("rank", ())}
            if zeros:
                self._doubt(
                    done, f"If it means 'not ranked', {self._table.stated.advice(skip=zeros)}"
                )
        elif not self._choices and any(
            text.isdecimal() and float(text) > 2 * len(self._courses) for text in texts
        ):
            done = "some ranks look like points, but 1 is read as best"
            self._doubt(done, f"If more is better, {self._reversal('rank', 'value')}")
        elif self._are_ratings():
            done = (
                "most students' numbers repeat or leave gaps, as ratings do, but 1 is read as best"
            )
            change = f"If more is better, {self._reversal('rank', 'value')}"
            self._doubt(done, change + '; if not, say "ranks" there' * (not self._long))

    def _are_ratings(self) -> bool:
        """Whether most students' numbers fail to run 1, 2, 3, and no heading says `rank`."""
        table = self._table
        places = table.columns.get("rank") or [*table.grid]
        if not table.lacks("group") or all("rank" in table.header[n].lower() for n in places):
            return False
        lists = []
        for rows in by_student(table).values():
            cells = [row.cell(n) for row in (rows if self._long else rows[-1:]) for n in places]
            lists.append(sorted(float(cell) for cell in cells if cell.isdecimal()))
        ranked = [_are_ranks(marks) for marks in lists if marks[1:]]
        return 2 * sum(ranked) < len(ranked)

    def _doubt_values(self, values: Mapping[str, Mapping[str, float]]) -> None:
        """Warn if they may mean something else than 'more is better, and above 0 is yes'."""
        lists = [sorted(own.values()) for own in values.values() if len(own) > 1]
        marks = Counter(mark for own in values.values() for mark in own.values())
        scale = len(marks) > 1 and set(marks) <= set(range(1, 11)) and 1 in marks
        # Those who must mark every course have no other way to refuse one.
        complete = marks.total() >= 0.8 * len(self._courses) * len(values)
        change = f"If they are ranks, {self._reversal('value', 'rank')}"
        if 2 * sum(map(_are_ranks, lists)) > len(lists):
            done = (
                "the rows look like ranks, but are read as values, so that a rank of 1 is the WORST"
            )
            self._doubt(done, change)
        elif scale and (complete or marks[1] == max(marks.values())):
            done = (
                f"the values look like a scale from 1 to {max(marks):g}, and a student may be "
                "given a course that she marked 1"
            )
            self._doubt(done, f"If the lowest mark means 'no', subtract 1 from all. {change}")

    def _doubt(self, done: str, change: str) -> None:
        marks = (self._table.columns.get(name, ()) for name in ("rank", "value", "grid"))
        self._table.doubt([place for places in marks for place in places], done, change)

    def _reversal(self, mark: str, other: str) -> str:
        """How to have the marks read as the other kind."""
        if self._long:
            return self._table.stated.advice(**{other: self._table.entries[mark]})
        return self._table.stated.advice(marks=f"{other}s")


def _are_ranks(marks: Sequence[float]) -> bool:
    """Whether sorted marks run 1, 2, 3, with ties as in 1, 2, 2, 4 or 1, 2.5, 2.5, 4."""
    marks = [mark for mark in marks if mark]
    places = ((m, bisect_left(marks, m) + 1, bisect_right(marks, m)) for m in marks)
    return len(set(marks)) > 1 and all(m in (low, (low + high) / 2) for m, low, high in places)
