"""Small pieces of HTML that follow JupyterLab's theme.

Every function returns `Markup`, whose `format` and `join` escape any plain text put into it.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from markupsafe import Markup

from mlcm_core._numeric import Schedule
from mlcm_core.cohort import DAYS, Cohort

BLUE, ORANGE, GREEN, PINK, GREY = "#3a97d4", "#e69f00", "#009e73", "#cc79a7", "#8c8c8c"
_SHARED = f"background:{GREY}55"
_DIFFERENT = f"background:{BLUE}77;font-weight:bold;box-shadow:inset 0 0 0 1px currentColor"


def tag(name: str, *content: Any, **attributes: object) -> Markup:
    """An element. In an attribute's name, `_` stands for `-`, and one at the end is dropped."""
    pairs = ((key.rstrip("_").replace("_", "-"), value) for key, value in attributes.items())
    rendered = Markup().join(Markup(' {}="{}"').format(*pair) for pair in pairs)
    return Markup("<{0}{1}>{2}</{0}>").format(name, rendered, Markup().join(content))


def state(*content: Any) -> Markup:
    """The sentence that says where an explorer stands."""
    return tag("p", *content, class_="mlcm-state")


def row(*parts: Markup) -> Markup:
    """Parts side by side, wrapping where the window is narrow."""
    return tag("div", *(tag("div", part) for part in parts), class_="mlcm-row")


def titled(title: str, *content: Any) -> Markup:
    """Something under a heading."""
    return Markup().join([tag("h4", title), *content])


def scrolling(height: int, *content: Any) -> Markup:
    """Content of any length, in at most this many pixels."""
    return tag("div", *content, style=f"max-height:{height}px;overflow:auto")


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], live: Iterable[int] = ()
) -> Markup:
    """A table, with the rows numbered in `live` highlighted."""
    marked = set(live)
    body = (
        tag("tr", *(tag("td", cell) for cell in cells), class_="mlcm-live" * (number in marked))
        for number, cells in enumerate(rows)
    )
    return tag("table", tag("tr", *(tag("th", name) for name in header)), *body)


def legend(colours: Mapping[str, str], marks: Sequence[str] = ()) -> Markup:
    """A line of coloured marks, by default squares, with their names."""
    entries = (
        tag("span", tag("span", mark, "\xa0", style=f"color:{c}"), name, " \xa0")
        for (name, c), mark in zip(colours.items(), marks or "■" * len(colours), strict=True)
    )
    return tag("div", *entries)


def named(cohort: Cohort, schedule: Schedule) -> str:
    """A schedule in braces."""
    return "{" + ", ".join(cohort.names(schedule)) + "}"


def badges(cohort: Cohort) -> list[str]:
    """Labels that fit any timetable: the courses' ids, or else abbreviations or numbers."""
    ids = [course.id for course in cohort.courses]
    for labels in (ids, [_abbreviation(name) for name in ids]):
        if len(set(labels)) == len(ids) and all(0 < len(label) <= 4 for label in labels):
            return labels
    return [str(number + 1) for number in range(len(ids))]


def _abbreviation(name: str) -> str:
    """Initials, but never a single one: "A" and "B" are the sides of a question."""
    initials = "".join(word[0] for word in name.split() if word[0].isalnum())
    return initials if len(initials) > 1 else name[:3]


def timetable(cohort: Cohort, schedule: Schedule, other: Schedule = ()) -> Markup:
    """A week with its legend. Courses that are not in the `other` schedule stand out."""
    every = [meeting for course in cohort.courses for meeting in course.meets]
    if not every:
        return Markup()
    first, last = min(m.start for m in every) // 60, -(-max(m.end for m in every) // 60)
    days, labels = max(5, 1 + max(m.day for m in every)), badges(cohort)

    def box(text: object, day: int, start: float, end: float, style: str = "") -> Markup:
        top, height = (100 * hours / (last - first) for hours in (start - first, end - start))
        place = f"left:{100 * day / days:.1f}%;width:{98 / days:.1f}%;top:{top:.1f}%"
        return tag("div", text, style=f"{place};height:{height:.1f}%;{style}")

    parts = [box(DAYS[day], day, first, first, "margin-top:-9px") for day in range(days)]
    for hour in range(first, last + 1, 1 + (last - first) // 7):
        parts.append(box(hour, 0, hour, hour, "left:-20px;width:18px"))
    for j in schedule:
        look = _SHARED if j in other else _DIFFERENT
        for meets in cohort.courses[j].meets:
            parts.append(box(labels[j], meets.day, meets.start / 60, meets.end / 60, look))
    entries = (("only in this one", _DIFFERENT), ("in both", _SHARED))
    key = tag("div", *(tag("span", text, style=look) for text, look in entries), class_="mlcm-key")
    return tag("div", *parts, class_="mlcm-week") + key
