"""Putting a section's meetings together from all the columns that speak of them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta

from mlcm_core._errors import InputError
from mlcm_core.cohort._model import Meeting
from mlcm_core.cohort.files._columns import WEEKDAYS
from mlcm_core.cohort.files._dates import DATE, MONTH
from mlcm_core.cohort.files._export import Export
from mlcm_core.cohort.files._meetings import (
    SPAN,
    date_order,
    in_english,
    is_unset,
    names_days,
    plain_text,
    read_meetings,
    replace_weeks,
)
from mlcm_core.cohort.files._tables import FLAGS, Row, listing
from mlcm_core.cohort.files._time_columns import DATES, settle_patterns

_DAY_OF_YEAR = rf"(?:\d\d?/\d\d?|{MONTH} \d\d?|\d\d? {MONTH})"
_YEARLESS = re.compile(rf"{_DAY_OF_YEAR} *(?:-|to) *{_DAY_OF_YEAR}(?:,? \d{{4}})?")
_NIGHT = 5 * 60


class Timetable:
    """Reads the meetings of a catalogue. `places` holds the columns that give them."""

    def __init__(self, table: Export) -> None:
        self._table, self._patterns = table, settle_patterns(table)
        self.places = {place for pattern in self._patterns.values() for place in pattern.values()}
        self._unplaced_weeks = ""

    def read(self, sections: Mapping[str, Sequence[Row]]) -> dict[str, tuple[Meeting, ...]]:
        """Each section's meetings, from all of its rows."""
        problems, entries = self._table.problems, []
        for name, rows in sections.items():
            for row in rows:
                with problems.at(row.place):
                    entries += [(name, row, text) for text in self._texts(row)]
        texts = self._settle([text for _, _, text in entries])
        day_first = False
        with problems.at(self._table.sheet.source):
            day_first = date_order(texts)
        meetings: dict[str, set[Meeting]] = {name: set() for name in sections}
        for (name, row, _), text in zip(entries, texts, strict=True):
            with problems.at(row.place):
                meetings[name].update(read_meetings(text, day_first))
        if nightly := [
            name for name, own in meetings.items() if any(m.start < _NIGHT for m in own)
        ]:
            self._warn(f"the meetings of {listing(nightly)} are at night; write TBA for no time")
        if self._unplaced_weeks:
            self._table.doubt(
                (),
                f"weeks such as {self._unplaced_weeks!r} are not applied, so courses at one time "
                "clash even if their weeks differ",
                f"To apply them, {self._table.stated.advice(week_1=date(2027, 1, 18))}, with a "
                "date of your first week",
            )
        return {name: tuple(sorted(own)) for name, own in meetings.items()}

    def _dates_of_weeks(self, numbers: str) -> str:
        """The dates from the first of some weeks to the last, if it is stated when week 1 is."""
        weeks = [int(number) for number in re.findall(r"\d{1,3}", numbers)]
        if weeks and (first := self._table.entries.get("week_1")):
            monday = first - timedelta(first.weekday())
            start, end = (monday + timedelta(weeks=n) for n in (min(weeks) - 1, max(weeks)))
            return f"({start} to {end - timedelta(1)})"
        self._unplaced_weeks = self._unplaced_weeks or numbers * bool(weeks)
        return ""

    def _texts(self, row: Row) -> Iterator[str]:
        """Each of a row's patterns, as one cell would give it."""
        first = self._patterns.get("", {})
        for pattern in self._patterns.values():
            cells = defaultdict(str, {piece: row.cell(place) for piece, place in pattern.items()})
            if pattern.keys().isdisjoint(DATES):
                cells.update({piece: row.cell(first[piece]) for piece in DATES if piece in first})
            meets = replace_weeks(cells["meets"], self._dates_of_weeks).strip()
            cells["meets"], cells["days"] = in_english(meets), in_english(cells["days"])
            cells["dates"] = cells["dates"] or self._dates_of_weeks(cells["weeks"]).strip("()")
            if is_unset(cells["first_date"]) or is_unset(cells["last_date"]):
                cells["first_date"], cells["last_date"] = cells["dates"], ""
            for day in WEEKDAYS:
                flag = FLAGS.get(cells[day].lower(), not is_unset(cells[day]))
                if SPAN.search(plain_text(cells[day])):
                    yield from _joined(cells | {"days": day, "meets": cells[day]})
                elif flag:
                    cells["days"] += f" {day}"
            meets = plain_text(cells["meets"])
            if (span := SPAN.search(meets)) and names_days(meets[: span.start()]):
                # It needs no other column, and they may repeat it or add to it.
                yield from _joined(cells | {"days": "", "start": "", "end": ""})
                if not cells["start"]:
                    continue
            yield from _joined(cells | {"meets": ""} if span and cells["start"] else cells)

    def _settle(self, texts: list[str]) -> list[str]:
        """Decide what only the whole catalogue can: what TH means, and which dates are usable."""
        days = " ".join(re.findall(r"(?:^|[\n;])([^\d\n;]*)", "\n".join(texts)))  # and no rooms
        codes = set(re.findall(r"\b[MTWRHFSU]+\b", days))
        if any(re.search("[MW]H|^H", code) for code in codes):
            texts = [re.sub(r"\b(M?)TH(F?)\b", r"\1TR\2", text) for text in texts]
        elif "TH" in codes and not re.search(r"\b(TTH|TU|T[ /,]+TH)", days.upper()):
            self._warn("the day code TH is read as Thursday; write TR for Tuesday and Thursday")
        if any(re.search("R|[MTW]F?S", code) for code in codes - {"FR"}):
            texts = [re.sub(r"\b([MTWRF]*)SU\b", r"\1S U", text) for text in texts]
        yearless = [text for text in texts if _YEARLESS.search(DATE.sub("", plain_text(text)))]
        if yearless:
            self._warn(f"dates with no year, as in {yearless[0]!r}, are not used; add the year")
        cut = {text: _YEARLESS.sub("|", plain_text(text)) for text in yearless}
        return [cut.get(text, text) for text in texts]

    def _warn(self, doubt: str) -> None:
        self._table.problems.warn(self._table.sheet.source, doubt)


def _joined(cells: Mapping[str, str]) -> Iterator[str]:
    """The patterns of some cells. Where cells hold several lines, the lines belong together."""
    pieces = ("days", "meets", "start", "end", "first_date", "last_date")
    if sum(bool(cells[piece]) for piece in pieces) == bool(cells["meets"]):
        yield cells["meets"]
        return
    stacks = [re.split(r"\s*(?:[\r\n;|]|<br ?/?>)\s*", cells[piece].strip()) for piece in pieces]
    if not (cells["days"] or cells["start"] or stacks[4][1:]):
        stacks[1] = [cells["meets"]]  # whole patterns, under one range of dates
    count = max(map(len, stacks))
    if {len(stack) for stack in stacks} - {1, count}:
        shown = " and ".join(repr(cells[piece]) for piece in pieces if cells[piece])
        raise InputError(f"it is ambiguous which lines of {shown} belong together")
    for line in zip(*(stack * (count // len(stack)) for stack in stacks), strict=True):
        days, meets, start, end, first, last = line
        (start, opens), (end, closes) = _without_date(start), _without_date(end)
        dates = [_without_date(cell)[1] or cell for cell in (first or opens, last or closes)]
        if is_unset(days) and is_unset(meets) and is_unset(start + end):
            continue
        text = " ".join((days, meets, start if is_unset(start + end) else f"{start} - {end}"))
        yield text.strip() + ("" if DATE.search(meets) else _dates(*dates))


def _without_date(cell: str) -> tuple[str, str]:
    """A cell's time and its dates. Spreadsheets give a bare time a date around 1900."""
    dates = [day for day in DATE.findall(cell) if not day.startswith(("1899", "1900-"))]
    return DATE.sub("", re.sub(r"(?<=\d)T(?=\d)", " ", cell)).strip(" ,"), " to ".join(dates)


def _dates(first: str, last: str) -> str:
    """The line that gives a pattern its dates."""
    dates = " to ".join(cell for cell in (first, last) if not is_unset(cell))
    if dates and not (DATE.search(dates) or _YEARLESS.search(plain_text(dates))):
        raise InputError(f"{dates!r} is not a range of dates; write them like 2027-01-18")
    return f"\n{dates}" * bool(dates)
