"""Small HTML and SVG pictures. They redraw in a millisecond and follow JupyterLab's theme.

Every function returns `Markup`, whose `format` and `join` escape any plain text put into it.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.ticker import MaxNLocator

from mlcm_core._numeric import Floats, Schedule
from mlcm_core.cohort import DAYS, Cohort

BLUE, ORANGE, GREEN, PINK, GREY = "#3a97d4", "#e69f00", "#009e73", "#cc79a7", "#8c8c8c"
STYLE = Markup("""<style>
.mlcm .widget-html-content { line-height: 1.4; color: var(--jp-ui-font-color1); min-width: 0; }
.mlcm .widget-box { flex-wrap: wrap; }
.mlcm .widget-vbox { flex-wrap: nowrap; }
.mlcm h4 { margin: .7em 0 .2em; } .mlcm p { margin: .3em 0; }
.mlcm svg text { fill: var(--jp-ui-font-color1); font-size: 11px; }
.mlcm table { border-collapse: collapse; }
.mlcm td, .mlcm th { padding: 1px 8px; text-align: left; border-bottom: 1px solid #8884; }
.mlcm-row { display: flex; flex-wrap: wrap; gap: 0 20px; align-items: flex-start; }
.mlcm-row > div { max-width: 100%; }
.mlcm-live { background: #e69f0055; }
.mlcm-error { border-left: 4px solid #d55e00; padding: 4px 8px; background: #d55e0022; }
.mlcm-busy { position: absolute; right: 8px; z-index: 2; padding: 2px 10px; border-radius: 4px;
  background: #e69f00; color: #000; visibility: hidden; animation: mlcm-show 0s .15s forwards; }
@keyframes mlcm-show { to { visibility: visible; } }
</style>""")


def tag(name: str, *content: Any, **attributes: object) -> Markup:
    """An element. In an attribute's name, `_` stands for `-`, and one at the end is dropped."""
    pairs = ((key.rstrip("_").replace("_", "-"), value) for key, value in attributes.items())
    rendered = Markup().join(Markup(' {}="{}"').format(*pair) for pair in pairs)
    return Markup("<{0}{1}>{2}</{0}>").format(name, rendered, Markup().join(content))


def row(*parts: Markup) -> Markup:
    """Parts side by side, wrapping where the window is narrow."""
    return tag("div", *(tag("div", part) for part in parts), class_="mlcm-row")


def titled(title: str, *content: Any) -> Markup:
    """Something under a heading."""
    return Markup().join([tag("h4", title), *content])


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


def named(cohort: Cohort, schedule: Schedule) -> str:
    """A schedule in braces."""
    return "{" + ", ".join(cohort.names(schedule)) + "}"


def timetable(cohort: Cohort, schedule: Schedule, other: Schedule = ()) -> Markup:
    """A week. Courses that are not in the `other` schedule stand out."""
    every = [meeting for course in cohort.courses for meeting in course.meets]
    if not every:
        return Markup()
    first, last = min(m.start for m in every) // 60, -(-max(m.end for m in every) // 60)
    days, hour, width = max(5, 1 + max(m.day for m in every)), 180 / (last - first), 58
    parts = [_text(24 + width * (day + 0.5), 11, DAYS[day]) for day in range(days)]
    for time in range(first, last + 1, 1 + (last - first > 8)):
        y = 16 + hour * (time - first)
        parts += [_text(19, y + 4, time, "end"), _line(24, y, 24 + width * days, y)]
    for j in schedule:
        course, colour = cohort.courses[j], GREY if j in other else BLUE
        for meeting in course.meets:
            height = hour * (meeting.end - meeting.start) / 60
            box = {"x": 25 + width * meeting.day, "y": 16 + hour * (meeting.start / 60 - first)}
            style = (
                f"background:{colour}77;height:100%;font-size:10px;line-height:1.1;"
                "padding:1px 2px;box-sizing:border-box"
            )
            label = tag("div", course.id, style=style, title=course.id)
            parts.append(
                tag("foreignObject", label, **box, width=width - 2, height=max(height, 12))
            )
    return _svg(26 + width * days, 204, parts)


def chart(
    series: Mapping[str, tuple[str, Sequence[float] | Floats]],
    labels: Sequence[object],
    *,
    bars: bool = False,
    spread: Sequence[float] | None = None,
    cursor: int | None = None,
    width: int = 400,
    xlabel: str = "",
) -> Markup:
    """Lines or grouped bars, one for each (colour, values). `spread` is the last series' band."""
    values = np.array([own for _, own in series.values()], dtype=float)
    band = np.zeros(len(labels)) if spread is None else np.array(spread)
    low, high = (
        min(values.min(), (values[-1] - band).min()),
        max(values.max(), (values[-1] + band).max()),
    )
    low, high = (min(low, 0), max(high, 0)) if bars else (low, high)
    ticks = MaxNLocator(4).tick_values(low, high if high > low else low + 1)
    slot = (width - 52) / len(labels)
    xs = 40 + slot * (np.arange(len(labels)) + 0.5)

    def y(value: float) -> float:
        return round(float(130 - 122 * (value - ticks[0]) / (ticks[-1] - ticks[0])), 1)

    parts = [
        p
        for t in ticks
        for p in (_text(35, y(t) + 4, f"{t:g}", "end"), _line(40, y(t), width, y(t)))
    ]
    longest = max(len(str(label)) for label in labels)
    slanted = bars and 8 * longest > slot
    for n in range(
        0, len(labels), int(np.ceil((11 if slanted else 6.5 * longest + 14 * (not bars)) / slot))
    ):
        turn = f"rotate({-50 if slot > 25 else -90} {xs[n]:.1f} 139)" if slanted else ""
        parts.append(
            _text(xs[n], 143, str(labels[n])[:20], "end" if slanted else "middle", transform=turn)
        )
    for k, ((colour, _), own) in enumerate(zip(series.values(), values, strict=True)):
        if bars:
            thick = 0.8 * slot / len(series)
            for x, value in zip(xs - 0.4 * slot + k * thick, own, strict=True):
                box = {
                    "x": f"{x:.1f}",
                    "y": min(y(value), y(0)),
                    "height": f"{abs(y(value) - y(0)):.1f}",
                }
                parts.append(tag("rect", **box, width=f"{thick:.1f}", fill=colour))
        else:
            points = " ".join(f"{x:.1f},{y(value)}" for x, value in zip(xs, own, strict=True))
            dashes = ("", "6 3", "2 3", "8 3 2 3")[k % 4]
            parts.append(
                tag(
                    "polyline",
                    points=points,
                    fill="none",
                    stroke=colour,
                    stroke_width=2,
                    stroke_dasharray=dashes,
                )
            )
            parts.append(tag("circle", cx=f"{xs[-1]:.1f}", cy=y(own[-1]), r=3, fill=colour))
    if spread is not None:
        for x, value, half in zip(
            xs + 0.4 * slot * (1 - 1 / len(series)), values[-1], band, strict=True
        ):
            parts.append(
                _line(x, y(value - half), x, y(value + half), "currentColor", class_="mlcm-band")
            )
    if cursor is not None:
        parts.append(_line(xs[cursor], 4, xs[cursor], 130, ORANGE, stroke_width=2))
    bottom = 150 + (5.5 * min(longest, 20) if slanted else 0) + 14 * bool(xlabel)
    parts.append(_text(20 + width / 2, bottom - 3, xlabel))
    key = (
        legend({name: colour for name, (colour, _) in series.items()})
        if len(series) > 1
        else Markup()
    )
    return key + _svg(width, bottom, parts)


def legend(colours: Mapping[str, str]) -> Markup:
    """A line of coloured squares with their names."""
    entries = (
        tag("span", tag("span", "■ ", style=f"color:{c}"), name, " \xa0")
        for name, c in colours.items()
    )
    return tag("div", *entries)


def _svg(width: float, height: float, parts: Iterable[Markup]) -> Markup:
    box = f"0 0 {width} {height}"
    return tag(
        "svg", *parts, viewBox=box, width=width, style="max-width:100%;display:block", role="img"
    )


def _text(x: float, y: float, text: object, anchor: str = "middle", **more: object) -> Markup:
    return tag("text", text, x=f"{x:.1f}", y=f"{y:.1f}", text_anchor=anchor, **more)


def _line(
    x1: float, y1: float, x2: float, y2: float, colour: str = "#8884", **more: object
) -> Markup:
    return tag(
        "line",
        x1=f"{x1:.1f}",
        y1=f"{y1:.1f}",
        x2=f"{x2:.1f}",
        y2=f"{y2:.1f}",
        stroke=colour,
        **more,
    )
