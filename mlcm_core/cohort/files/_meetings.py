"""Reading and writing meeting times such as `Mon Wed 10:00-11:15; Fri 9:00 AM - 9:50 AM`."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import date

from mlcm_core._errors import InputError
from mlcm_core.cohort._model import Meeting
from mlcm_core.cohort.files._columns import WEEKDAYS
from mlcm_core.cohort.files._dates import DATE, read_date

DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
"""The short names of the days of the week, in the order of `Meeting.day`."""

_WORDS = {
    word: day
    for day, name in enumerate(WEEKDAYS)
    for word in (*(name[:length] for length in range(2, len(name) + 1)), f"{name}s")
} | {"weds": 2}
_LANGUAGES = [
    dict(zip(names.split(), DAYS, strict=True))
    for names in (
        "mo di mi do fr sa so",
        "montag dienstag mittwoch donnerstag freitag samstag sonntag",
        "lundi mardi mercredi jeudi vendredi samedi dimanche",
        "lunes martes miércoles jueves viernes sábado domingo",
        "lunedì martedì mercoledì giovedì venerdì sabato domenica",
        "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag",
    )
]
_LETTERS = {"m": 0, "t": 1, "w": 2, "r": 3, "h": 3, "f": 4, "s": 5, "u": 6}
_CODE = re.compile("mon|tues?|wed|thu(?:rs?)?|fri|sat|sun|mo|tu|we|th|fr|sa|su|[mtwrhfsu]")
_FILLERS = ("-", "to", "through", "and", "at", "from", "on", "every")
_WORD = re.compile(r"[^\s,;:/&+.|()@_-]+|-")
_UNSET = re.compile(
    r"\b(tb[adc]|n/a|none|online|web|a?sync(hronous)?|(by )?(arr|arrangement|appt|appointment)"
    r"|arranged|to be (announced|arranged|determined)|does not meet)\b"
)
# What may stand just before the days. Any other word there might be a misspelt day.
_BEFORE_DAYS = re.compile(
    r"(^|[\d;|)\n]|\b(lec(ture)?|lab(oratory)?|sem(inar)?|dis(cussion)?|rec(itation)?"
    r"|tut(orial)?|class|studio|weekly))[ ,:.(-]*$"
)
_NOT_A_ROOM = re.compile(
    rf"\d:\d\d|\d ?[ap]\.?m\b|\b({'|'.join(word for word in _WORDS if len(word) > 2)})\b"
)
_TIME = r"(\d{1,2})(?:[:.h]?(\d\d))?(?::00)?h?[ ]*(?:([ap])\.?(?: ?m\.?|(?! ?\d))(?![a-z]))?"
SPAN = re.compile(rf"(?<!\d){_TIME}\s*(?:-|to|until)\s*{_TIME}(?!\d)")
_RANGE = re.compile(rf"({DATE.pattern})(?: *(?:-|to|until|through|thru) *({DATE.pattern}))?")
_EXCEPT = re.compile(r"\b(except|excl\w*|no|not|break|exam|final)\b[a-z :]*$")
_OPEN_END = re.compile(r"(-|\b(to|from|until|thru|through|after|start|begin|end)(n?ing|s)?)[ :]*$")
_WEEK_NUMBERS = r"\d\d?(?![\d:.]\d)(?: ?(?:[-\u2013,&]|to) ?(?:[wW][kK]?)?\d\d?(?![\d:.]\d))*"
_WEEKS = re.compile(
    rf"([(\[] *)?\b((?i:weeks?|wks?|w)[.:]? ?)({_WEEK_NUMBERS})"
    r"(?![:.]?\d| ?-| ?(?i:[ap]m?|h)\b)(?: *[)\]])?"
)
_EARLIEST = 7 * 60  # before this, a time such as 2:30 probably lacks its PM
_EXAMPLE = "write it like 'Mon Wed 10:00-11:15; Fri 9:00 AM - 9:50 AM'"


def parse_meetings(text: str) -> tuple[Meeting, ...]:
    """Read a course's meeting times as a registrar writes them.

    Parameters
    ----------
    text : str
        Days and times, perhaps with dates. Rooms are skipped. `docs/cohorts.md` lists the forms.

    Returns
    -------
    tuple of Meeting
        One for each day of the week and time at which the course meets.

    Raises
    ------
    InputError
        If the text cannot be understood.

    Examples
    --------
    >>> format_meetings(parse_meetings("TTh 2-3:15pm, Room 101"))
    'Tue Thu 14:00-15:15'
    """
    text = replace_weeks(text, lambda _: "")
    return read_meetings(text, date_order([text]))


def format_meetings(meetings: Iterable[Meeting]) -> str:
    """Write meeting times as text that `parse_meetings` reads back.

    Parameters
    ----------
    meetings : iterable of Meeting
        A course's weekly meetings.

    Returns
    -------
    str
        Days with the same times and dates together, as in "Mon Wed 09:00-10:15; Fri 14:00-16:00".
    """
    days: dict[str, list[str]] = {}
    for meeting in sorted(meetings):
        times = "-".join(f"{time // 60:02}:{time % 60:02}" for time in (meeting.start, meeting.end))
        dates = " ({} to {})".format(*meeting.dates) if meeting.dates else ""
        days.setdefault(times + dates, []).append(DAYS[meeting.day])
    return "; ".join(f"{' '.join(names)} {times}" for times, names in days.items())


def date_order(texts: Iterable[str]) -> bool:
    """Whether the day comes before the month, going by which order gives ranges that exist."""
    ranges = [found for text in texts for found in _RANGE.finditer(plain_text(text))]
    months, days = ([_dates(found, order) for found in ranges] for order in (False, True))
    if months != days and all(months) and all(days):
        unclear = next(found[0] for found, a, b in zip(ranges, months, days, strict=True) if a != b)
        raise InputError(f"{unclear!r} may give the day or the month first; write 2027-01-18")
    return days.count(()) < months.count(())


def plain_text(text: str) -> str:
    """Lower case, with plain dashes and spaces, and one line for each line that is not empty."""
    text = re.sub("[\u2010-\u2015\u2212]", "-", text).lower()
    lines = (" ".join(line.split()) for line in re.split(r"[\r\n]|<br ?/?>", text))
    return re.sub(r"(?:12(?::00)? ?)?(?<![a-z])noon", "12:00pm", "\n".join(filter(None, lines)))


def in_english(text: str) -> str:
    """A cell whose words are all days of one other language, with those days in English."""
    words = {*re.findall(r"[^\W\d]{2,}", text.lower())} - {"uhr"}
    for days in _LANGUAGES:
        if words and words <= days.keys():
            return re.sub(r"[^\W\d]{2,}", lambda word: days.get(word[0].lower(), ""), text)  # noqa: B023
    return text


def replace_weeks(text: str, replacement: Callable[[str], str]) -> str:
    """Replace each note such as `(w7-10)` or `weeks 1-6`, given its numbers.

    A bare W is Wednesday unless it follows a time, and is written unlike a day of this text.
    """

    def replace(found: re.Match[str]) -> str:
        bracket, word, numbers = found.groups()
        before = text[: found.start()]
        if word.strip(".: ") in ("w", "W"):
            spelt = re.search(r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)", before)
            unlike = (word[0] == "w" and not before.islower()) or (
                (bracket or spelt) and not word.endswith(" ")
            )
            if not (SPAN.search(plain_text(before)) and (unlike or (bracket and spelt))):
                return found[0]
            if not bracket and re.search(r"[;\n] *$", before):
                return found[0]
        return f" {replacement(numbers)} "

    return _WEEKS.sub(replace, text)


def is_unset(text: str) -> bool:
    """Whether a cell is empty, or says only that there is no fixed time."""
    return not re.search(r"[^\W_]", _UNSET.sub("", plain_text(text)))


def read_meetings(text: str, day_first: bool) -> tuple[Meeting, ...]:
    """`parse_meetings`, for a cell of a table whose order of day and month is known."""
    plain = plain_text(text)
    ranges = list(_RANGE.finditer(plain))
    bare = _RANGE.sub(lambda found: "|" * len(found[0]), plain)
    spans = _spans(bare)
    edges = [0, *(edge for span in spans for edge in span.span()), len(bare)]
    gaps = [bare[a:b] for a, b in zip(edges[::2], edges[1::2], strict=True)]
    if not spans and (is_unset(bare) or (_UNSET.search(bare) and not re.search(r"\d", bare))):
        return ()
    days_last = bool(spans) and not re.search("[a-z]", gaps[0]) and names_days(gaps[-1])
    rest = gaps.pop(0 if days_last else -1)
    if not spans or _NOT_A_ROOM.search(_without_unset(rest)) or names_days(rest):
        raise InputError(f"{text!r} does not pair days with times; {_EXAMPLE}")
    meetings: set[Meeting] = set()
    weeks = _weeks(plain, spans, ranges, day_first, text)
    for span, days, dates in zip(spans, _days_of_spans(gaps, text), weeks, strict=True):
        if days == [] or _is_placeholder(span, days):
            continue
        if days is None and not (dates and dates[0] == dates[1]):
            raise InputError(f"{text!r} does not pair days with times; {_EXAMPLE}")
        times, found = _minutes(span, text), []
        for day in days or [dates[0].weekday()]:
            with suppress(InputError):  # a short course may end before one of its weekdays
                found.append(Meeting(day, *times, dates))
        if not found or (dates and dates[0] == dates[1] and len(found) < len(days or ())):
            raise InputError(f"the dates of {text!r} do not hold its days")
        meetings.update(found)
    return tuple(sorted(meetings))


def _spans(text: str) -> list[re.Match[str]]:
    """The time spans, without room numbers such as the 10-12 of `Mon 9-10 Hall 10-12`."""
    spans: list[re.Match[str]] = []
    for span in SPAN.finditer(text):
        before = text[spans[-1].end() : span.start()] if spans else ""
        words = re.findall("[a-z]+", before)
        in_room = words and not re.search("[:apm]", span[0]) and not any(map(_codes, words))
        no_time = max(int(span[1]), int(span[4])) > 24 or int(span[5] or 0) > 59
        if not (in_room and (no_time or re.search(r"\b(room|rm|hall|bldg|building)\b", before))):
            spans.append(span)
    return spans


def _is_placeholder(span: re.Match[str], days: Sequence[int] | None) -> bool:
    """Systems that demand a time are given midnight to midnight, or midnight with no days."""
    start, end = _clock(*span.groups()[:3]), _clock(*span.groups()[3:])
    return start == 0 and (end == 0 or days is None)


def _days_of_spans(gaps: Sequence[str], text: str) -> list[list[int] | None]:
    """The days of each span: None if there are none, and [] if they are yet to be announced."""
    starts = [
        n for n, gap in enumerate(gaps) if n == 0 or re.search("[a-z]", gap.replace("and", ""))
    ]
    days: list[list[int] | None] = []
    for first, stop in zip(starts, [*starts[1:], len(gaps)], strict=True):
        gap, count = gaps[first], stop - first
        lines = [line for line in re.split(r"[\n;|]", gap) if re.search("[a-z]", line)]
        if count > 1 and sum(names_days(line) or is_unset(line) for line in lines) > 1:
            stacked = [_days_before(line, text) for line in lines]  # all days, then all times
        elif count > 1 and _may_be_stacked(gap, gaps[first + 1 : stop]):
            stacked = []
        else:
            stacked = [_days_before(gap, text)] * count
        if len(stacked) != count:
            raise InputError(f"it is ambiguous which days of {text!r} have which time; {_EXAMPLE}")
        days += stacked
    return days


def _may_be_stacked(gap: str, between: Sequence[str]) -> bool:
    """`MWF T 1-2pm 3-5pm` has lost its line breaks, but `Mon Wed 9-10, 2-3pm` has not."""
    codes = [found for word in _WORD.findall(gap) if (found := _codes(word))]
    listed = all(re.search("[,;&+]|and", part) for part in between)
    return len(codes) > 1 and (max(map(len, codes)) > 1 or not listed)


def _days_before(gap: str, text: str) -> list[int] | None:
    """The days with which a gap ends. Before them may stand the last meeting's room."""
    last = re.split(r"[\n;]", gap.rstrip("\n;| "))[-1]
    if re.search("[a-z]", last) and is_unset(last):
        return []
    gap = _without_unset(gap)
    others = [w for w in _WORD.finditer(gap) if not (_codes(w[0]) or w[0] in _FILLERS)]
    cut = others[-1].end() if others else 0
    if others and (line := re.match(r"[^\n;|]*[\n;|](?=.*[a-z])", gap[cut:])):  # Hall F; Tue
        cut += line.end()
    room, days = gap[:cut], _days(gap[cut:], text)
    ends_well = _BEFORE_DAYS.search(room) or re.match(r"[ .]*\)", gap[cut:])
    if others and (_NOT_A_ROOM.search(room) or not days or not ends_well):
        raise InputError(f"{others[-1][0]!r} in {text!r} is not a day or a time span; {_EXAMPLE}")
    return days or None


def _without_unset(gap: str) -> str:
    """A gap without the lines that say `TBA` or `Fri TBA`, and without `Online` as a room."""
    gap = re.sub(r"[^\n;]*\btb[adc]\b[ |]*(?=[\n;,]|$)", "", gap)
    return _UNSET.sub("|", gap)


def _codes(word: str) -> list[str]:
    codes = [word] if word in _WORDS else _CODE.findall(word)
    return codes if "".join(codes) == word else []


def names_days(part: str) -> bool:
    """Whether some plain text is nothing but days."""
    words = [word for word in _WORD.findall(part) if word not in _FILLERS]
    return bool(words) and all(map(_codes, words))


def _days(part: str, text: str) -> list[int]:
    if re.fullmatch(r"[mtwfs_.-]{5,7}", mask := part.strip()):  # in ---T---, T is Thursday
        part = mask[:3] + mask[3:].replace("t", "r") if re.search("[_.-]{2}", mask) else part
    days: list[int] = []
    through = False
    for word in _WORD.findall(part):
        if word in ("-", "to", "through"):
            through = bool(days)
        for code in _codes(word) if word not in _FILLERS else ():
            day = (_WORDS | _LETTERS)[code]
            if code == "t" and days[-1:] in ([1], [2]) and (1 in days or "wt" in word):
                day = 3  # MTWTFSS
            elif code == "s" and days[-1:] == [5]:
                day = 6
            if through and re.sub("^ *- | - *$", "", part).count("-") < 2:  # M-W-F is a list
                if (days[-1], day) in ((0, 2), (1, 3), (2, 4)) and "-" in part:
                    raise InputError(f"{text!r} may mean two days or three; list each day")
                if day <= days[-1]:
                    raise InputError(f"the days of {text!r} run backwards; list each day")
                days += range(days[-1] + 1, day)
            days.append(day)
            through = False
    return days


def _weeks(
    plain: str,
    spans: Sequence[re.Match[str]],
    ranges: Sequence[re.Match[str]],
    day_first: bool,
    text: str,
) -> list[tuple[date, ...]]:
    """The dates of each span: those on its line, or else those in its place in the order."""
    dates = [_dates(found, day_first) for found in ranges]
    for found in ranges:
        before = plain[: found.start()]
        if _EXCEPT.search(before) or (not found[2] and _OPEN_END.search(before)):
            raise InputError(f"{text!r} needs the first and last date that it meets, with years")
    if not all(dates):
        raise InputError(f"{ranges[dates.index(())][0]!r} is not a date or a range of dates")
    lines, own = (
        [len(re.findall("[\n;]", plain[: m.start()])) for m in ms] for ms in (spans, ranges)
    )
    if len(set(own)) == len(own) and set(own) <= set(lines):
        return [dict(zip(own, dates, strict=True)).get(line, ()) for line in lines]
    if len(dates) not in (1, len(spans)):
        raise InputError(f"it is ambiguous which dates of {text!r} have which time")
    return dates * (len(spans) // len(dates))


def _dates(found: re.Match[str], day_first: bool) -> tuple[date, ...]:
    with suppress(ValueError):
        first, last = (read_date(text, day_first) for text in (found[1], found[2] or found[1]))
        if first <= last and last.year < 9999 and first.year > 1:
            return first, last
    return ()


def _minutes(span: re.Match[str], text: str) -> tuple[int, int]:
    first, second = span.groups()[:3], span.groups()[3:]
    for hour, minute, half in (first, second):
        if int(minute or 0) > 59 or int(hour) > 24 or (half == "a" and int(hour) > 12):
            raise InputError(f"{span[0].strip()!r} in {text!r} is not a time of day")
    start, end = (_clock(*time) for time in (first, second))
    if second[2] == "p" and not first[2] and start + 720 < end:  # 2-3:15pm
        start += 720
    elif not second[2] and end <= start < end + 720 and not second[0].startswith("0"):  # 11-1
        end += 720 if first[2] or (start < 13 * 60 and end < _EARLIEST) else 0
    if not start < end <= 24 * 60:
        raise InputError(f"{text!r} does not end after it starts")
    if not (first[2] or second[2] or first[0].startswith("0")) and start < _EARLIEST:
        raise InputError(f"{text!r} may be morning or afternoon; add AM or PM, or use 24 hours")
    return start, end


def _clock(hour: str, minute: str | None, half: str | None) -> int:
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    return 60 * hours + int(minute or 0)
