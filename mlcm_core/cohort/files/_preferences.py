"""Reading values and ranks from a long table, a grid, choice columns or a form's export."""

import re
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from mlcm_core.cohort._rankings import GROUPS, rank_values
from mlcm_core.cohort.files._columns import LAYOUTS, Layout
from mlcm_core.cohort.files._dates import read_timestamp
from mlcm_core.cohort.files._sheets import HEADER_SEARCH, Sheet, key
from mlcm_core.cohort.files._tables import Problems, Row, Table, listing, split_ids

_WIDE = Layout(("student",), ("timestamp",))
_LIST = Layout(("ranking",))
_GROUP_NUMBERS = {"favorite": 0} | {
    word: level for level, name in enumerate(GROUPS) for word in (name, str(level + 1))
}
_ORDINALS = re.split(" ", "first second third fourth fifth sixth seventh eighth ninth tenth")
_ORDINAL = rf"\d+(?:st|nd|rd|th)|{'|'.join(_ORDINALS)}"
_CHOICE = re.compile(
    rf"\b({_ORDINAL}|\d+) (?:\w+ )?(?:choice|preference)\b"
    r"|\b(?:choice|pref(?:erence)?|rank) ?(\d+)\b"
)
_RANK = re.compile(rf"(?:#|rank |choice )?({_ORDINAL}|\d+)\.?(?: choice| preference)?")
_LABELLED = re.compile(r"(\d+) *[-\u2013=:(] *[^\W\d].*")  # 5 - very keen
_BLANKS = ("", "-", "n/a", "na", "none", "no preference", "no choice", "not ranked", "unranked")


class _Entry(NamedTuple):
    row: Row
    course: str
    text: str


def is_header(name: str, cells: Sequence[str]) -> bool:
    """Whether a row may head the table `name`, in any of its shapes."""
    return LAYOUTS[name].matches(cells) or (len(cells) > 1 and bool(_WIDE.places(cells)))


class Preferences:
    """The table `values` or `rankings`. `entries` holds each student's latest submission."""

    def __init__(
        self,
        name: str,
        sheet: Sheet,
        students: Collection[str],
        courses: Collection[str],
        problems: Problems,
    ) -> None:
        self._students, self._courses, self._problems = students, courses, problems
        cases = Counter(course.lower() for course in courses)
        self._folded = {course.lower(): course for course in courses if cases[course.lower()] == 1}
        self._columns: dict[int, str] = {}  # the course of a grid's column
        self._choices: dict[int, int] = {}  # the rank of a column that holds courses
        # Qualtrics puts a row of JSON under its two headers.
        sheet = replace(sheet, rows=[r for r in sheet.rows if not r[1][0].startswith('{"Import')])
        top = [cells for _, cells in sheet.rows[:HEADER_SEARCH]]
        long = next((n for n in (name, "rankings") if any(map(LAYOUTS[n].matches, top))), None)
        self._ranked = (long or name) == "rankings"
        wide = None if long else self._wide_table(sheet)
        self._long = wide is None
        self._table = wide or Table(sheet, LAYOUTS[long or name], problems)
        self._table.warn_of_unused()
        rows = defaultdict(list)
        for row in self._table:
            rows[row.text("student")].append(row)
            row.known("student", row.text("student"), students)
        self.entries = {
            student: list(self._entries(student, self._latest(student, own)))
            for student, own in rows.items()
        }
        if self._table.found and not rows:
            problems.warn(sheet.source, "the table is empty")

    def values(self) -> dict[str, dict[str, float]]:
        """The values of each student who has entries."""
        read = self._ranks if self._ranked else self._values
        values = {student: read(student, own) for student, own in self.entries.items() if own}
        if doubt := self._doubt_ranks() if self._ranked else _doubt(values, len(self._courses)):
            self._problems.warn(self._table.sheet.source, doubt)
        return values

    def _wide_table(self, sheet: Sheet) -> Table | None:
        """The table with a row for each submission, if there is one."""
        for start, (number, header) in enumerate(sheet.rows[:HEADER_SEARCH]):
            body = [cells for _, cells in sheet.rows[start + 1 :]]
            columns = {n: c for n, cell in enumerate(header) if (c := self._course_in(cell))}
            choices = {n: rank for n, cell in enumerate(header) if (rank := _choice(cell))}
            if self._ranked and not columns and not choices:  # one cell may list them all
                choices = {n: 1 for n, cell in enumerate(header) if self._lists(cell, n, body)}
            taken = {*columns, *choices}
            if taken and (student := self._student_column(header, body, taken)) is not None:
                header = [*header[:student], "student", *header[student + 1 :]]
                rows = [(number, header), *sheet.rows[start + 1 :]]
                table = Table(replace(sheet, rows=rows), _WIDE, self._problems)
                self._columns = {} if choices else columns
                self._choices, self._ranked = choices, self._ranked or bool(choices)
                table.used |= {*self._columns, *choices}
                self._refuse_unknown_courses(table)
                return table
        return None

    def _course_in(self, heading: str) -> str:
        """The course of a heading such as `Clay`, `Your ranks [Clay]` or `Your ranks - Clay`."""
        marks = re.finditer(r"\[| - |: |[.?]\s*", heading)
        tails = [heading, *(heading[mark.end() :].removesuffix("]").strip() for mark in marks)]
        found = (
            tail if tail in self._courses else self._folded.get(tail.lower()) for tail in tails
        )
        return next(filter(None, found), "")

    def _lists(self, heading: str, place: int, body: Sequence[Sequence[str]]) -> bool:
        named = _LIST.matches([heading]) or re.search(r"\b(rank|order)\b", heading.lower())
        cells = (cells[place] for cells in body if place < len(cells)) if named else ()
        return any(len(split_ids(cell, self._courses)) > 1 for cell in cells)

    def _student_column(
        self, header: Sequence[str], body: Sequence[Sequence[str]], taken: Collection[int]
    ) -> int | None:
        """A form has several columns that might name her. The one with most known ids does."""
        named = _WIDE.places(header).get("student", [])
        if named and key(header[named[0]]) == "student":
            return named[0]
        known = {
            place: sum(row[place] in self._students for row in body if place < len(row))
            for place, heading in enumerate(header)
            if place not in taken
            and (
                re.search(r"student|name|mail|\bid\b|number", heading.lower())
                or _WIDE.matches([heading])
                or (place == 0 and not heading)  # a grid's corner is often left empty
            )
        }
        # A form's own column ID counts its responses, so it comes last.
        return max(known, key=lambda n: (known[n], key(header[n]) != "id"), default=None)

    def _refuse_unknown_courses(self, table: Table) -> None:
        """A column of numbers in a plain grid, or of the same question in a form, is a course."""
        head = Row(table, table.header_row, table.header)
        questions = {
            table.header[n][: table.header[n].lower().rfind(course.lower())]
            for n, course in self._columns.items()
        }
        for place, heading in enumerate(table.header if self._columns else ()):
            question = max((q for q in questions if heading.startswith(q)), key=len, default=None)
            cells = table.filled(place)
            if place in table.used or question is None or not cells or _WIDE.matches([heading]):
                continue
            numbers = all(re.fullmatch(r"[\d.,]+", cell) for cell in cells)
            if question or (numbers and "timestamp" not in table.columns):
                head.known("course", heading[len(question) :].removesuffix("]"), self._courses)
                table.used.add(place)

    def _latest(self, student: str, rows: list[Row]) -> list[Row]:
        """The rows of her last submission, which no order of day and month may put in doubt."""
        stamps = {row.text("timestamp") for row in rows}
        if len(rows) == 1 or (self._long and len(stamps) == 1):
            return rows
        source = self._table.sheet.source
        if self._long and len(stamps) == len(rows) and len({r.text("course") for r in rows}) > 1:
            self._problems.warn(source, f"the rows of {student!r} differ in time; all are used")
            return rows
        winners = set()
        for day_first in self._date_orders:
            times = {stamp: read_timestamp(stamp, day_first) for stamp in stamps}
            last = max(filter(None, times.values()), default=None)
            winners |= {s for s in stamps if times[s] in (last, None)}
        kept = [row for row in rows if row.text("timestamp") in winners]
        if len(winners) > 1 or (len(kept) > 1 and not self._long):
            self._problems.add(
                f"{source}, rows {' and '.join(str(row.number) for row in rows)}",
                f"duplicate submissions of student {student!r}, and no timestamp shows beyond "
                "doubt which is later; delete the earlier one",
            )
            return rows[:1]
        dropped = [row.number for row in rows if row not in kept]
        self._problems.warn(
            source,
            f"student {student!r} submitted more than once; the latest (row {kept[0].number}) is "
            f"used, and not row {listing(dropped)}",
        )
        return kept

    @cached_property
    def _date_orders(self) -> list[bool]:
        """Whether the day comes first: the answers under which most timestamps exist."""
        stamps = {
            s
            for place in self._table.columns.get("timestamp", ())
            for s in self._table.filled(place)
        }
        read = {
            first: sum(bool(read_timestamp(s, first)) for s in stamps) for first in (False, True)
        }
        return [first for first, count in read.items() if count == max(read.values())]

    def _entries(self, student: str, rows: Sequence[Row]) -> Iterator[_Entry]:
        first: dict[str, int] = {}
        for entry in (entry for row in rows for entry in self._cells(row)):
            row, course, _ = entry
            row.known("course", course, self._courses)
            if course not in first:
                first[course] = row.number
                yield entry
            elif self._choices:
                doubt = f"student {student!r} chose {course!r} twice; the higher choice counts"
                self._problems.warn(row.place, doubt)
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
        for place, course in self._columns.items():
            if row.cell(place).lower() not in _BLANKS:
                yield _Entry(row, course, row.cell(place))
        for place, rank in sorted(self._choices.items(), key=lambda choice: choice[1]):
            if row.cell(place) in self._courses or row.cell(place).lower() not in _BLANKS:
                step = not _choice(row.table.header[place])  # a list, and not one choice with ties
                for n, course in enumerate(split_ids(row.cell(place), self._courses)):
                    yield _Entry(row, course, str(rank + n * step))

    def _mark(self, entry: _Entry) -> float | None:
        """An entry's number."""
        row, course, text = entry
        if self._ranked and (found := _RANK.fullmatch(text.lower())):
            return _ordinal(found[1])
        text = found[1] if (found := _LABELLED.fullmatch(text)) else text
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

    def _doubt_ranks(self) -> str:
        texts = {entry.text for own in self.entries.values() for entry in own}
        if "0" in texts:
            return "the rank 0 is read as better than 1; delete such rows if it means 'not ranked'"
        if any(text.isdecimal() and float(text) > 2 * len(self._courses) for text in texts):
            return "some ranks look like points, but 1 is read as best; points belong in 'values'"
        return ""


def _choice(heading: str) -> int:
    """The rank in a heading such as `Second choice` or `choice_2`, or else 0."""
    words = " ".join(re.findall(r"[^\W_]+", heading.lower()))
    found = None if re.search(r"\b(why|reasons?|explain)\b", words) else _CHOICE.search(words)
    return int(_ordinal(found[1] or found[2])) if found else 0


def _ordinal(word: str) -> float:
    return _ORDINALS.index(word) + 1 if word in _ORDINALS else float(word.rstrip("stndrh"))


def _doubt(values: Mapping[str, Mapping[str, float]], courses: int) -> str:
    """A warning if the values may mean something else than 'more is better, and above 0 is yes'."""
    lists = [sorted(own.values()) for own in values.values() if len(own) > 1]
    if 2 * sum(map(_are_ranks, lists)) > len(lists):
        return (
            "the rows look like ranks, but are read as values, so that a rank of 1 is the WORST; "
            "if they are ranks, rename a grid to rankings.csv, or the column 'value' to 'rank'"
        )
    marks = Counter(mark for own in values.values() for mark in own.values())
    scale = len(marks) > 1 and set(marks) <= set(range(1, 11)) and 1 in marks
    # Those who must mark every course have no other way to refuse one.
    if scale and (marks.total() >= 0.8 * courses * len(values) or marks[1] == max(marks.values())):
        return (
            f"the values look like a scale from 1 to {max(marks):g}, and a student may be "
            "given a course that she marked 1; if the lowest mark means 'no', subtract 1 "
            "from all, and if they are ranks, name the table 'rankings'"
        )
    return ""


def _are_ranks(marks: Sequence[float]) -> bool:
    """Whether sorted marks run 1, 2, 3, with ties as in 1, 2, 2, 4 or 1, 2.5, 2.5, 4."""
    marks = [mark for mark in marks if mark]
    places = ((m, bisect_left(marks, m) + 1, bisect_right(marks, m)) for m in marks)
    return len(set(marks)) > 1 and all(m in (low, (low + high) / 2) for m, low, high in places)
