"""Settling which columns of a catalogue hold its meetings."""

import re
from collections import defaultdict
from collections.abc import Mapping
from datetime import date

from mlcm_core._errors import InputError
from mlcm_core.cohort.files._columns import MEETING_PIECES, WEEKDAYS
from mlcm_core.cohort.files._dates import DATE
from mlcm_core.cohort.files._export import Export
from mlcm_core.cohort.files._meetings import (
    SPAN,
    in_english,
    is_unset,
    names_days,
    parse_meetings,
    plain_text,
)
from mlcm_core.cohort.files._sheets import key
from mlcm_core.cohort.files._stated import without_number

DATES = ("first_date", "last_date", "dates", "weeks")

# A heading is a piece's name, perhaps with words that add nothing, and with a mark such as `2` or
# `lab` that tells one pattern from another.
_PIECES = {
    "meets": r"|patterns?|times?|timeslots?|slots?|when|hours|days?(and)?times?|timetable",
    "days": r"(week)?days?(codes?|pattern|ofweek|oftheweek)?|dow",
    "start": r"(start|begin|from)s?(time|tm|at)?|time(start|begin|from)",
    "end": r"(end|stop|finish|to|until)s?(time|tm|at)?|time(end|stop|to)",
    "first_date": r"(start|begin|from|first)(date|dt)|date(start|begin|from)|firstday|startday",
    "dates": r"dates?|daterange|start(and)?enddates?",
    "last_date": r"(end|stop|finish|to|last)(date|dt)|date(end|stop|to)|lastday|endday",
    "monday": "m|mon(day)?",
    "tuesday": "t|tu(es?)?(day)?",
    "wednesday": "w|wed(nes)?(day)?",
    "thursday": "r|th(u|urs?)?(day)?",
    "friday": "f|fri(day)?",
    "saturday": "s|sa(t|tur)?(day)?",
    "sunday": "u|su(n|nday)?",
}
_PLAIN_WORDS = re.compile(
    r"meet(ing)?(s(?!tart|top|lot|ched|at(?!ime)|un))?|mtg|scheduled?|class|section|course"
    r"|ind(icator)?$"
)
_MARK = re.compile(
    r"\d+(nd|rd)?|second(ary)?|third|additional|lab|lecture|recitation|discussion|tutorial"
)
_NO_CLASS = re.compile("exam|final|midterm|office|regist|enrol|old|previous|stamp|klausur|pr.fung")
_DAY_ALONE = re.compile(rf"(?:{DATE.pattern})(?:[t ]00:00(?::00)?)?")
_CLOCK = re.compile(r"(\d\d?)(?:[:h](\d\d)(?::00)? ?|(?= ?[ap]) ?)(?:([ap])\.?(?:m\.?)?)?")
_WEEKS = re.compile(r"weeks?|wks?$|wochen?|semaines?|semanas?|weken")

Patterns = dict[str, dict[str, int]]


def settle_patterns(table: Export) -> Patterns:
    """The column of each piece of each pattern of meetings. The first pattern's mark is ""."""
    patterns: Patterns = defaultdict(dict)
    for name, places in table.columns.items():
        if (piece := without_number(name)) in MEETING_PIECES and places:
            patterns[name[len(piece) + 1 :]][piece] = places[0]
    stated = {place for pattern in patterns.values() for place in pattern.values()}
    kinds = {place: _kind(table, place) for place in [*table.free, *stated]}
    whole = any(_has_days(own, kinds) and _has_times(own) for own in patterns.values())
    if table.columns.get("meets") != []:
        _by_headings(table, patterns, kinds, dates_only=whole)
        _weekdays_by_cells(table, patterns)
        _by_cells(table, patterns, kinds)
    for pattern in patterns.values():  # half a range says nothing
        halves = {"first_date", "last_date"} & pattern.keys()
        if len(halves) == 1 and pattern.pop(halves.pop()) in stated:
            raise table.stated.mistake("first_date and last_date go together; state both")
    numbers = (str(n) for n in range(2, 10**6) if str(n) not in patterns)
    for mark, pattern in patterns.items():
        ending = mark and f"_{mark if stated.intersection(pattern.values()) else next(numbers)}"
        for piece, place in pattern.items():
            table.give(piece + ending, [place])
    _refuse_halves(table, patterns, kinds)
    _doubt_the_rest(table, patterns, kinds)
    return patterns


def _kind(table: Export, place: int) -> str:
    """What most of a column's cells hold: meets (days and times), span, days, clock or date."""
    kinds: dict[str, int] = defaultdict(int)
    for cell, count in table.cells(place).most_common(200):
        if not is_unset(cell):
            kinds[_kind_of_cell(plain_text(cell))] += count
    return max(kinds, key=lambda kind: (kinds[kind], bool(kind)), default="unset")


def _kind_of_cell(text: str) -> str:
    text = in_english(text).lower()
    if _DAY_ALONE.fullmatch(text):
        return "date"
    bare = DATE.sub("", text).strip()
    if span := SPAN.search(bare):
        before, after = bare[: span.start()], bare[span.end() :]
        words = re.findall("[a-z]+", before)
        if (words and names_days(words[-1]) and len(words[-1]) > 1) or any(
            map(names_days, (before, after))
        ):
            return "meets"
        alone = not (words or re.search("[a-z]", after) or re.fullmatch(r"\d ?(-|to) ?\d", bare))
        return "span" if alone or re.search(r"[:.h]\d\d|\d{4}|\d ?[ap]", span[0]) else ""
    if names_days(text):
        return "days"
    return "clock" if _CLOCK.fullmatch(bare.split("\n")[0].removeprefix("t")) else ""


def _by_headings(
    table: Export, patterns: Patterns, kinds: Mapping[int, str], *, dates_only: bool
) -> None:
    """Add the columns whose heading names a piece, where the cells bear it out."""
    stated = {(mark, piece) for mark, pattern in patterns.items() for piece in pattern}
    rare = []
    for place in table.free:
        (piece, mark), kind = _piece(table.header[place]), kinds[place]
        ours = re.fullmatch(r"meets\d*", key(table.header[place]))
        if piece in ("start", "end") and kind == "date":
            piece = "first_date" if piece == "start" else "last_date"
        elif piece == "meets" and mark == key(table.header[place]) and kind != "unset":
            # The heading only mentions times, as `Schedule notes` does.
            if kind != "meets" or table.share(place, _parses) < 0.5:
                rare += [(place, mark)] * bool(table.share(place, _is_meeting))
                continue
        elif piece == "meets" and kind == "days":
            piece = "days"
        elif piece == "meets" and not (ours or kind in ("meets", "span", "unset")):
            timed = table.share(place, lambda c: _kind_of_cell(plain_text(c)) in ("meets", "span"))
            rare += [(place, mark)] * bool(timed)
            continue
        elif piece in ("start", "end", *DATES) and kind != "unset":
            piece *= bool(table.share(place, lambda cell: re.search(r"\d", plain_text(cell))))
        if piece and (mark, piece) not in stated and (piece in DATES or not dates_only):
            while piece in patterns[mark]:  # the same headings again
                mark += "+"
            patterns[mark][piece] = place
    if not any(map(_has_times, patterns.values())):  # then the other cells are faults
        for place, mark in rare:
            patterns[mark]["meets"] = place


def _weekdays_by_cells(table: Export, patterns: Patterns) -> None:
    """Add the columns that each hold one weekday or nothing, to a pattern that has its times."""
    pattern = patterns.get("", {})
    if "days" in pattern or not _has_times(pattern):
        return
    known, found = {place for own in patterns.values() for place in own.values()}, {}
    for place in table.free:
        cells, heading = table.cells(place), key(table.header[place])
        if place not in known and len(cells) == 1 and not _NO_CLASS.search(heading):
            text = f"{in_english(min(cells))} 9:00-10:00"
            if _parses(text) and len(own := parse_meetings(text)) == 1:
                day = WEEKDAYS[own[0].day]
                if day not in pattern and day[:3] in heading:  # a lone F may mean anything
                    found[day] = place
    if len(found) + len(pattern.keys() & {*WEEKDAYS}) > 1:
        pattern.update(found)


def _by_cells(table: Export, patterns: Patterns, kinds: Mapping[int, str]) -> None:
    """Complete the first pattern from columns whose cells are plain, whatever their heading."""
    known = {place for pattern in patterns.values() for place in pattern.values()}
    filled = [own for own in patterns.values() if any(kinds[n] != "unset" for n in own.values())]
    if any(_has_days(own, kinds) and _has_times(own) for own in filled):
        return
    found = defaultdict(list)
    for place in table.free:
        if place not in known and not _NO_CLASS.search(key(table.header[place])):
            found[kinds[place]].append(place)
    mark = next((mark for mark, own in patterns.items() if _has_times(own) and own in filled), "")
    pattern = dict(patterns.get(mark, {}))

    def take(piece: str, places: list[int]) -> None:
        if places[1:]:
            raise table.which(piece, places, f"{table.quoted(places)} could each be {piece!r}")
        if places:
            pattern[piece] = places[0]

    if not (_has_times(pattern) and patterns[mark] in filled):
        clocks = [n for n in found["clock"] if not _is_length(table, n)]
        if whole := [n for n in found["meets"] if table.share(n, _parses) >= 0.5]:
            take("meets", whole)
        elif len(clocks) == 2 and pattern.keys().isdisjoint(("start", "end")):
            pattern["start"], pattern["end"] = sorted(clocks, key=lambda n: _minutes(table, n))
        elif ("start" in pattern) != ("end" in pattern):
            take("end" if "start" in pattern else "start", clocks)
        else:  # 10-12 alone may as well be grades or weeks
            take(
                "meets", [n for n in found["span"] if table.share(n, re.compile(r"[:.apm]").search)]
            )
    if _has_times(pattern) and not _has_days(pattern, kinds):
        take("days", found["days"])
    if _has_times(pattern) and not _has_days(pattern, kinds) and len(found["date"]) == 1:
        pattern.setdefault("dates", found["date"][0])  # single events
    if _has_times(pattern) and (_has_days(pattern, kinds) or "dates" in pattern):
        patterns[mark] = pattern


def _refuse_halves(table: Export, patterns: Patterns, kinds: Mapping[int, str]) -> None:
    """Days with no times, or times with no days, would be a fault in every row."""
    pieces = {
        piece: place
        for pattern in patterns.values()
        for piece, place in pattern.items()
        if piece not in DATES and kinds[place] != "unset"
    }
    days = "days" in pieces and kinds[pieces["days"]] != "meets"
    dated = any(not pattern.keys().isdisjoint(DATES) for pattern in patterns.values())
    timeless = days and not _has_times(pieces)
    spans = {*pieces} == {"meets"} and not table.share(pieces["meets"], _is_meeting)
    dayless = (
        {*pieces} == {"start", "end"} or (spans and kinds[pieces["meets"]] == "span")
    ) and not dated
    ours = any(table.header[place] == "meets" for place in pieces.values())
    if (
        ours
        or not (timeless or dayless)
        or any(table.share(n, DATE.search) for n in pieces.values())
    ):
        return
    places = sorted(pieces.values())
    rest = [n for n in table.free if table.cells(n) and not _NO_CLASS.search(key(table.header[n]))]
    lengths = [n for n in rest if _is_length(table, n) and "start" in pieces]
    clocks = [n for n in rest if kinds[n] == "clock" or table.share(n, _is_bare_clock) == 1]
    periods = [n for n in rest if re.search("period|block|slot|stunde", key(table.header[n]))]
    readings: list[tuple[str, Mapping[str, object]]] = [
        (f"{table.shown(a)}; {table.shown(b)}", {"start": table.name(a), "end": table.name(b)})
        for a, b in zip(clocks[::2], clocks[1::2], strict=False)
        if timeless and pieces.keys().isdisjoint(("start", "end"))
    ]
    readings += [
        (table.shown(n), {"meets": table.name(n)}) for n in rest if timeless and kinds[n] == "span"
    ]
    if not table.stated.headings.keys() & pieces:
        readings += [
            (
                "courses clash if these cells are the same",
                {"slot": table.names(places + periods[:1])},
            ),
            ("these columns say nothing about clashes", {"ignore": [*map(table.name, places)]}),
        ]
    cause = f"{table.quoted(places)} does not pair days with times"
    if lengths:
        cause += f", since {table.quoted(lengths)} is a length; add a column with the end times"
        readings = []  # each would miss the clashes of meetings that overlap in part
    raise table.ask(cause, readings)


def _doubt_the_rest(table: Export, patterns: Patterns, kinds: Mapping[int, str]) -> None:
    """Warn of times and weeks that are not read."""
    if not any(map(_has_times, patterns.values())):
        return
    rest = [place for place in table.free if not _NO_CLASS.search(key(table.header[place]))]
    weeks = [n for n in rest if _WEEKS.search(key(table.header[n])) and len(table.cells(n)) > 1]
    weeks = [n for n in weeks if not re.search("hour|per|day", key(table.header[n]))]
    if weeks and table.lacks("weeks"):
        advice = table.stated.advice(weeks=table.name(weeks[0]), week_1=date(2027, 1, 18))
        table.doubt(
            weeks,
            f"the weeks in {table.quoted(weeks)} are not applied, so courses at one time clash "
            "even if their weeks differ",
            f"To apply them, {advice}, with a date of your first week",
        )
    timed = [
        place
        for place in rest
        if kinds[place] == "clock"
        or table.share(place, lambda cell: _kind_of_cell(plain_text(cell)) == "meets")
        or (kinds[place] == "span" and table.share(place, lambda cell: ":" in cell))
    ]
    if timed:
        table.doubt(
            timed,
            f"{table.quoted(timed)} holds times, but no clash with them was checked",
            f"If they are meetings, name them as meets_2, or as days_2, start_2 and end_2; if "
            f"not, {table.stated.advice(ignore=[*map(table.name, timed)])}",
        )
    dated = [n for n in rest if kinds[n] == "date" and len(table.cells(n)) > 1]
    if len(dated) == 2 and table.lacks(*DATES):
        first, last = map(table.name, dated)
        table.doubt(
            dated,
            f"the dates in {table.quoted(dated)} are not applied, so courses at one time clash "
            "even if their dates differ",
            f"To apply them, {table.stated.advice(first_date=first, last_date=last)}",
        )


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


def _has_times(pattern: Mapping[str, int]) -> bool:
    return (
        "meets" in pattern or {"start", "end"} <= {*pattern} or any(d in pattern for d in WEEKDAYS)
    )


def _has_days(pattern: Mapping[str, int], kinds: Mapping[int, str]) -> bool:
    in_cell = "meets" in pattern and kinds[pattern["meets"]] != "span"
    return in_cell or not pattern.keys().isdisjoint(("days", *WEEKDAYS))


def _parses(cell: str) -> bool:
    try:
        parse_meetings(in_english(cell))
    except InputError as error:  # only the whole column can tell the order of day and month
        return "month first" in str(error)
    return True


def _is_meeting(cell: str) -> bool:
    return bool(SPAN.search(plain_text(cell))) and _parses(cell)


def _is_length(table: Export, place: int) -> bool:
    return bool(re.search("duration|length|dauer|dur[ée]e|minutes", key(table.header[place])))


def _is_bare_clock(cell: str) -> bool:
    return bool(re.fullmatch(r"([01]?\d|2[0-3])\.?[0-5]\d", cell))


def _minutes(table: Export, place: int) -> float:
    """The mean time of day in a column."""
    cells = table.cells(place)
    times = [(found, n) for cell, n in cells.items() if (found := _CLOCK.search(plain_text(cell)))]
    total = 0
    for found, count in times:
        hour = int(found[1]) % 12 + 12 * (found[3] == "p") if found[3] else int(found[1])
        total += count * (60 * hour + int(found[2] or 0))
    return total / (sum(count for _, count in times) or 1)
