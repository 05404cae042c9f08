"""Putting a section's meetings together from all the columns that speak of them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from mlcm_core._errors import InputError
from mlcm_core.cohort._model import Meeting
from mlcm_core.cohort.files._dates import DATE, MONTH
from mlcm_core.cohort.files._meetings import (
    DAYS,
    SPAN,
    date_order,
    is_unset,
    names_days,
    plain_text,
    read_meetings,
)
from mlcm_core.cohort.files._sheets import key
from mlcm_core.cohort.files._tables import FLAGS, Row, Table, listing

# A heading is a piece's name, perhaps with words that add nothing, and with a mark such as `2` or
# `lab` that tells one pattern from another.
_PIECES = {
    "meets": r"|patterns?|times?|timeslots?|slots?|when|hours|days?(and)?times?|timetable",
    "days": r"(week)?days?(codes?|pattern|ofweek|oftheweek)?|dow",
    "start": r"(start|begin|from)s?(time|tm|at)?|time(start|begin|from)",
    "end": r"(end|stop|finish|to|until)s?(time|tm|at)?|time(end|stop|to)",
    "first": r"(start|begin|from|first)(date|dt)|date(start|begin|from)|firstday|startday",
    "dates": r"dates?|daterange|start(and)?enddates?",
    "last": r"(end|stop|finish|to|last)(date|dt)|date(end|stop|to)|lastday|endday",
    "Mon": "m|mon(day)?",
    "Tue": "t|tu(es?|esday)?",
    "Wed": "w|wed(nesday)?",
    "Thu": "r|th(u|urs?|ursday)?",
    "Fri": "f|fri(day)?",
    "Sat": "s|sa(t|turday)?",
    "Sun": "u|su(n|nday)?",
}
_PLAIN_WORDS = re.compile(r"meet(ing)?s?|mtg|scheduled?|class|section|course|ind(icator)?$")
_MARK = re.compile(
    r"\d+(nd|rd)?|second(ary)?|third|additional|lab|lecture|recitation|discussion|tutorial"
)
_NO_CLASS = re.compile("exam|final|midterm|office|regist|enrol|old|previous|stamp")
_DAY_OF_YEAR = rf"(?:\d\d?/\d\d?|{MONTH} \d\d?|\d\d? {MONTH})"
_YEARLESS = re.compile(rf"{_DAY_OF_YEAR} *(?:-|to) *{_DAY_OF_YEAR}(?:,? \d{{4}})?")
_DAY_ALONE = re.compile(rf"(?:{DATE.pattern})(?:[t ]00:00(?::00)?)?")
_DATES = ("first", "last", "dates")
_NIGHT = 5 * 60


class Timetable:
    """Finds the columns of a catalogue that hold meetings, and marks them as used."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._patterns: dict[str, dict[str, int]] = defaultdict(dict)
        for place, heading in enumerate(table.header):
            piece, mark = _piece(heading)
            piece = self._by_content(piece, place)
            if piece and place not in table.used:
                while piece in self._patterns[mark]:  # the same headings again
                    mark += "+"
                self._patterns[mark][piece] = place
        for pattern in self._patterns.values():  # half a range says nothing
            if not {"first", "last"} <= pattern.keys():
                pattern.pop("first", None)
                pattern.pop("last", None)
        self.places = {place for pattern in self._patterns.values() for place in pattern.values()}
        table.used |= self.places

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
        return {name: tuple(sorted(own)) for name, own in meetings.items()}

    def _by_content(self, piece: str, place: int) -> str:
        """The piece under a vague heading such as Start, Hours or Pattern, or "" if it is none."""
        cells = [plain_text(cell) for cell in self._table.filled(place) if not is_unset(cell)]
        if piece in ("start", "end") and cells and all(map(_DAY_ALONE.fullmatch, cells)):
            return "first" if piece == "start" else "last"
        if piece != "meets":
            return piece
        if cells and all(map(names_days, cells)):
            return "days"
        bare = (DATE.sub("", cell) for cell in cells)
        timed = any(SPAN.search(c) and not re.fullmatch(r"\d ?(-|to) ?\d", c) for c in bare)
        ours = re.fullmatch(r"meets\d*", key(self._table.header[place]))
        return "meets" if timed or ours or not cells else ""

    def _texts(self, row: Row) -> Iterator[str]:
        """Each of a row's patterns, as one cell would give it."""
        first = self._patterns.get("", {})
        for pattern in self._patterns.values():
            cells = defaultdict(str, {piece: row.cell(place) for piece, place in pattern.items()})
            if pattern.keys().isdisjoint(_DATES):
                cells.update({piece: row.cell(first[piece]) for piece in _DATES if piece in first})
            if is_unset(cells["first"]) or is_unset(cells["last"]):
                cells["first"], cells["last"] = cells["dates"], ""
            for day in DAYS:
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
        return [_YEARLESS.sub("|", plain_text(t)) if t in yearless else t for t in texts]

    def _warn(self, doubt: str) -> None:
        self._table.problems.warn(self._table.sheet.source, doubt)


def _piece(heading: str) -> tuple[str, str]:
    """The piece of a meeting that a heading names, or "", and the mark of its pattern."""
    name = key(heading)
    mark = "".join(found[0] for found in _MARK.finditer(name))
    bare = _PLAIN_WORDS.sub("", _MARK.sub("", name))
    if not bare and not re.search("meet|mtg|schedule|lab|lecture|recit|discuss|tutorial", name):
        return "", ""
    piece = next((piece for piece, names in _PIECES.items() if re.fullmatch(names, bare)), "")
    if not piece and re.search("meet|mtg|time|schedule", name) and not _NO_CLASS.search(name):
        return "meets", name
    return piece, {"1": "", "lecture": "", "second": "2", "2nd": "2"}.get(mark, mark)


def _joined(cells: Mapping[str, str]) -> Iterator[str]:
    """The patterns of some cells. Where cells hold several lines, the lines belong together."""
    pieces = ("days", "meets", "start", "end", "first", "last")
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
    dates = [date for date in DATE.findall(cell) if not date.startswith(("1899", "1900-"))]
    return DATE.sub("", re.sub(r"(?<=\d)T(?=\d)", " ", cell)).strip(" ,"), " to ".join(dates)


def _dates(first: str, last: str) -> str:
    """The line that gives a pattern its dates."""
    dates = " to ".join(cell for cell in (first, last) if not is_unset(cell))
    if dates and not (DATE.search(dates) or _YEARLESS.search(plain_text(dates))):
        raise InputError(f"{dates!r} is not a range of dates; write them like 2027-01-18")
    return f"\n{dates}" * bool(dates)
