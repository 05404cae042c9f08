"""Schedules as rows of coloured, named chips, and a question as two cards.

`names` holds a label for every course, in the cohort's order: its id, or any other name. The styles
are inline, so that the pieces also work outside an explorer.
"""

from collections.abc import Sequence

from markupsafe import Markup

from mlcm_core._numeric import Schedule
from mlcm_core.widgets._html import GREY, tag

_GOLDEN_ANGLE = 137.5  # keeps the hues of any number of courses apart
_CHIP = "display:inline-block;margin:1px -1px;padding:0 4px;border-radius:9px;line-height:16px"
_CARD = "flex:1 1 0;min-width:0;padding:3px 6px;border-radius:6px"


def chip(names: Sequence[str], course: int, marked: bool = False) -> Markup:
    """One course. A marked one is bold and outlined, so that colour is never the only cue."""
    fill = f"hsl({course * _GOLDEN_ANGLE % 360:.0f} 75% 55% / {0.45 if marked else 0.25})"
    outline = "currentColor" if marked else "transparent"
    style = f"{_CHIP};background:{fill};border:1px solid {outline}"
    return tag("b" if marked else "span", names[course], class_="mlcm-chip", style=style)


def chips(names: Sequence[str], schedule: Schedule, other: Schedule | None = None) -> Markup:
    """A schedule. Its courses that the `other` schedule lacks are marked."""
    parts = [chip(names, course, other is not None and course not in other) for course in schedule]
    return tag("span", Markup(" ").join(parts) or "no course", class_="mlcm-chips")


def card(title: str, *content: object, chosen: bool = False, colour: str = GREY) -> Markup:
    """One side of a question. The `chosen` side has a tick and a heavier frame."""
    heading = tag("div", title, tag("b", " ✓ chosen") if chosen else "")
    frame = f"border:1px solid {colour}" + f";box-shadow:0 0 0 2px {colour}" * chosen
    return tag("div", heading, *content, class_="mlcm-card", style=f"{_CARD};{frame}")


def either(first: Markup, second: Markup) -> Markup:
    """Two cards side by side, with "or" between them."""
    between = tag("i", "or", style="align-self:center")
    return tag("div", first, between, second, style="display:flex;gap:8px;margin:4px 2px")


def question(
    names: Sequence[str],
    query: tuple[Schedule, Schedule],
    titles: tuple[str, str] = ("This one", "That one"),
    chosen: Schedule | None = None,
) -> Markup:
    """Two schedules on cards, with their differences marked, and her answer if it is `chosen`."""
    first, second = (
        card(title, chips(names, own, other), chosen=own == chosen)
        for title, (own, other) in zip(titles, (query, query[::-1]), strict=True)
    )
    return either(first, second)
