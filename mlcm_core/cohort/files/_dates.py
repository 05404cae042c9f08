"""Dates and timestamps, whose day and month come in either order."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = rf"\b(?:{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\b\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
DATE = re.compile(
    r"(?<![\d:./])(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?/\d\d?/(?:\d\d){1,2}|\d\d?-\d\d?-\d{4}"
    rf"|\d\d?\.\d\d?\.(?!00)(?:\d\d){{1,2}}|{_DAY}[ -]{MONTH}(?:,? \d{{4}}|-(?:\d\d){{1,2}})"
    rf"|{MONTH} {_DAY},? \d{{4}})(?![\d:])",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(\d\d?)[:.](\d\d)(?:[:.](\d\d(?:\.\d+)?))?\s*([ap](?=\.?m))?", re.IGNORECASE)


def read_date(text: str, day_first: bool) -> date:
    """A match of `DATE`. It is a ValueError if there is no such day in that order."""
    numbers = [int(number) for number in re.findall(r"\d+", text)]
    if name := re.search(MONTH, text.lower()):
        (day, year), month = numbers, _MONTHS.index(name[0][:3]) + 1
    elif numbers[0] > 99:
        year, month, day = numbers
    elif day_first or "." in text:
        day, month, year = numbers
    else:
        month, day, year = numbers
    return date(year + 2000 * (year < 100), month, day)


def read_timestamp(text: str, day_first: bool) -> datetime | None:
    """A moment as forms write it, or None. Only ISO timestamps are moved to one time zone."""
    with suppress(ValueError, OverflowError):
        if re.fullmatch(r"\d{5}([.,]\d+)?", text):  # a spreadsheet's count of days
            return datetime(1899, 12, 30) + timedelta(float(text.replace(",", ".")))
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    with suppress(ValueError, OverflowError):
        if found := DATE.search(text):
            clock = _CLOCK.search(text.replace(found[0], " "))
            hour, minute, second, half = clock.groups("") if clock else ("0", "0", "", "")
            hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
            since = timedelta(hours=hours, minutes=int(minute), seconds=float(second or 0))
            return datetime.fromordinal(read_date(found[0], day_first).toordinal()) + since
    return None
