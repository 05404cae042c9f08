"""Telling a table's header from the titles above it and the data below it."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from mlcm_core.cohort.files._columns import LAYOUTS
from mlcm_core.cohort.files._dates import DATE
from mlcm_core.cohort.files._ids import ORDINAL, Ids, choice_in
from mlcm_core.cohort.files._sheets import HEADER_SEARCH, Sheet, key
from mlcm_core.cohort.files._stated import Stated

_NO_HEADING = ("", "response", "openendedresponse")  # in SurveyMonkey's second row


@dataclass(frozen=True)
class Header:
    """A table's headings. `above` holds other names for them, from a header of two rows."""

    number: int  # of its last row, or 0 if there is none
    headings: Sequence[str]
    above: Sequence[str] = ()


def find_header(
    sheet: Sheet, stated: Stated, students: Ids | None = None, courses: Ids | None = None
) -> Header:
    """The header of a table, which may refer to these students and courses."""
    top = sheet.rows[:HEADER_SEARCH]
    if (number := stated.entries.get("header_row")) is not None:
        if number and number not in dict(sheet.rows):
            raise stated.mistake(f"header_row is {number}, but that row of {sheet.source} is empty")
        return Header(number, dict(sheet.rows).get(number, ()))
    layouts = [LAYOUTS[stated.table], *[LAYOUTS["rankings"]] * (stated.table == "values")]
    named = (Header(*row) for row in top if any(layout.matches(row[1]) for layout in layouts))
    header = next(named, None)
    if students and courses:
        header = _above_students(sheet, students, courses, header) or header
    header = header or _first_full_row(top)
    wanted = {key(heading) for headings in stated.headings.values() for heading in headings}
    absent = wanted - {*map(key, (*header.headings, *header.above))}
    if not all(map(str.isdecimal, absent)):  # a number in quotation marks would find a row of data
        return next((Header(*row) for row in top if wanted <= {*map(key, row[1])}), header)
    return header


def _first_full_row(top: Sequence[tuple[int, list[str]]]) -> Header:
    most = max((_filled(cells) for _, cells in top), default=0)
    number, cells = next((row for row in top if _filled(row[1]) > 0.7 * most), (0, []))
    numbers = any(cell.isdecimal() for cell in cells)
    if numbers and not any(layout.places(cells) for layout in LAYOUTS.values()):
        return Header(0, ())
    return Header(number, cells)


def _above_students(
    sheet: Sheet, students: Ids, courses: Ids, named: Header | None
) -> Header | None:
    """The last row above the first known student that is no row of data itself."""
    rows = sheet.rows[: 4 * HEADER_SEARCH]
    known = defaultdict(set)
    for _, cells in rows:
        for place, cell in enumerate(cells):
            if cell in students:
                known[place].add(cell)
    if not known:
        return None
    column = max(known, key=lambda place: (len(known[place]), -place))
    data = [row for row in rows if "".join(row[1][column : column + 1]) in students]
    if data[0][0] == rows[0][0] and _names_columns(data[0][1]) and data[0][1][column].isdecimal():
        data = data[1:]  # a heading such as 1 happens to be an id
    if not data:
        return None

    def kind(cell: str) -> str:
        if re.fullmatch(r"[\d.,]+", cell):
            return "number"
        return "date" if DATE.match(cell) else "course" if courses.all_in(cell) else ""

    usual = [
        Counter(kind(cell) for cell in cells if cell).most_common(1) or [("", 0)]
        for cells in zip_longest(*(cells for _, cells in data[:20]), fillvalue="")
    ]

    def is_data(cells: Sequence[str]) -> bool:
        alike = [kind(c) == u[0][0] for c, u in zip(cells, usual, strict=False) if c and u[0][0]]
        return any(alike)

    above = [row for row in rows if row[0] < data[0][0] and _filled(row[1]) > 1]
    if not above:
        return named or Header(0, ())
    most = max(_filled(cells) for _, cells in above)
    heads = [n for n, (_, cells) in enumerate(above) if _names_columns(cells) or not is_data(cells)]
    # Numbers under a question that spans several columns are headings too.
    heads += [n + 1 for n in heads if above[n + 1 :] and _spans(above[n][1], above[n + 1][1])]
    second = [n for n in heads if n - 1 in heads and _is_second_row(above[n][1], courses)]
    if named and named.number < data[0][0] and not second:
        return named
    # The first, so that a faulty row of data is refused and not taken for the header.
    wide = [n for n in heads if _filled(above[n][1]) > 0.7 * most]
    wide = [n for n in wide if _names_columns(above[n][1])] or wide
    last = (second or wide or [n for n, row in enumerate(above) if _filled(row[1]) == most])[0]
    number, lower = above[last]
    upper = above[last - 1][1] if last and last - 1 in heads else []
    if last in second and any(a and not b for a, b in zip_longest(upper, lower)):
        return Header(number, _joined(upper, lower), lower)
    return Header(number, lower, upper)


def _is_second_row(cells: Sequence[str], courses: Ids) -> bool:
    """Whether a row gives the details of the questions in the row above it."""
    named = sum(
        bool(courses.in_heading(cell) or choice_in(cell) or re.fullmatch(ORDINAL, cell.lower()))
        for cell in cells
        if cell
    )
    return named > 1 or any(key(cell) in _NO_HEADING[1:] for cell in cells)


def _spans(upper: Sequence[str], lower: Sequence[str]) -> bool:
    pairs = list(zip_longest(upper, lower))
    return any(b and not a for a, b in pairs[1:]) and any(a and not b for a, b in pairs)


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """Two rows as one, where a question stands only above the first of its columns."""
    headings, question = [], ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        question = above or (question if below else "")
        detail = "" if key(below) in _NO_HEADING else below
        headings.append(" - ".join(filter(None, (question, detail))))
    return headings


def _names_columns(cells: Sequence[str]) -> bool:
    return "student" in LAYOUTS["values"].places(cells)


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))
