"""Reading and writing meeting times such as `Mon Wed 10:00-11:15; Fri 9:00 AM - 9:50 AM`."""

import re
from collections.abc import Iterable

from mlcm_core._errors import InputError
from mlcm_core.cohort._model import Meeting

DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WORDS = {
    word: day
    for day, name in enumerate(_NAMES)
    for word in (*(name[:length] for length in range(2, len(name) + 1)), f"{name}s")
} | {"weds": 2}
_LETTERS = {"m": 0, "t": 1, "w": 2, "r": 3, "f": 4, "u": 6}
_CODE = re.compile("mon|tues?|wed|thu(?:rs?)?|fri|sat|sun|mo|tu|we|th|fr|sa|su|[mtwrfu]")
_NO_MEETINGS = {"", "-", "tba", "tbd", "n/a", "none", "online", "async", "asynchronous", "arranged"}
_TIME = r"(\d{1,2})(?:[:.h]?(\d\d))?(?::00)?h?\s*(?:([ap])\.?(?:\s?m\.?)?(?![a-z]))?"
_SPAN = re.compile(rf"(?<!\d){_TIME}\s*(?:-|to|until)\s*{_TIME}(?!\d)")
_EARLIEST = 7 * 60  # before this, a time such as 2:30 probably lacks its PM
_EXAMPLE = "write it like 'Mon Wed 10:00-11:15; Fri 9:00 AM - 9:50 AM'"


def parse_meetings(text: str) -> tuple[Meeting, ...]:
    """The meetings that a cell describes.

    >>> format_meetings(parse_meetings("TTh 2-3:15pm"))
    'Tue Thu 14:00-15:15'
    """
    plain = " ".join(re.sub("[\u2010-\u2015\u2212]", "-", text).lower().split())
    if plain in _NO_MEETINGS:
        return ()
    plain = re.sub(r"(?:12(?::00)? ?)?noon", "12:00pm", plain)
    spans = list(_SPAN.finditer(plain))
    edges = [0, *(edge for span in spans for edge in span.span()), len(plain)]
    gaps = [_days(plain[a:b], text) for a, b in zip(edges[::2], edges[1::2], strict=True)]
    # Days come before their times or after them, but not both ways in one cell.
    if not spans or bool(gaps[0]) == bool(gaps[-1]) or not (gaps[0] or all(gaps[1:])):
        raise InputError(f"{text!r} does not pair days with times; {_EXAMPLE}")
    meetings: set[Meeting] = set()
    days: list[int] = []
    for span, named in zip(spans, gaps[:-1] if gaps[0] else gaps[1:], strict=True):
        days = named or days
        meetings |= {Meeting(day, *_minutes(span, text)) for day in days}
    return tuple(sorted(meetings))


def format_meetings(meetings: Iterable[Meeting]) -> str:
    """The inverse of `parse_meetings`."""
    days: dict[str, list[str]] = {}
    for meeting in sorted(meetings):
        times = "-".join(f"{time // 60:02}:{time % 60:02}" for time in (meeting.start, meeting.end))
        days.setdefault(times, []).append(DAYS[meeting.day])
    return "; ".join(f"{' '.join(names)} {times}" for times, names in days.items())


def _days(part: str, text: str) -> list[int]:
    days: list[int] = []
    through = False
    for word in re.findall(r"[^\s,;:/&+.|()@-]+|-", part):
        if word in ("-", "to", "through"):
            through = bool(days)
        elif word not in ("and", "at", "from", "on"):
            codes = [word] if word in _WORDS else _CODE.findall(word)
            if "".join(codes) != word:
                raise InputError(f"{word!r} in {text!r} is not a day or a time span; {_EXAMPLE}")
            named = [(_WORDS | _LETTERS)[code] for code in codes]
            if through and part.strip(" -").count("-") < 2:  # M-W-F is a list
                if (days[-1], named[0]) in ((0, 2), (1, 3), (2, 4)) and "-" in part:
                    raise InputError(f"{text!r} may mean two days or three; list each day")
                if named[0] <= days[-1]:
                    raise InputError(f"the days of {text!r} run backwards; list each day")
                days += range(days[-1] + 1, named[0])
            days += named
            through = False
    return days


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
