"""Charts, by pygal: it redraws ten times as quickly as matplotlib, and can follow the theme."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pygal
from markupsafe import Markup
from numpy.typing import ArrayLike
from pygal.style import Style

from mlcm_core.widgets._html import ORANGE, legend, tag

Series = Mapping[str, tuple[str, ArrayLike]]
"""Each name with its colour and its values."""

# These serve pygal's tooltips, which need a script. They are cut from its text, because its tree is
# lxml's where that is installed and the standard library's elsewhere.
_TOOLTIPS = re.compile(r"<(script|desc|title)\b[^>]*?(/>|>.*?</\1>)", re.DOTALL)
# Series differ in more than colour: curves in their dashes, and bars in how full they are.
_DASHES = ("none", "6 3", "2 3", "8 3 2 3")
_FILLS = {1: (1,), 2: (0.15, 1), 3: (0, 0.4, 1)}  # by the number of series


def bars(
    series: Series, labels: Sequence[str], *, spread: Sequence[float] | None = None, **options: Any
) -> Markup:
    """Grouped bars. `spread` is the last series' error bar, and `range=` fixes the axis."""
    data: list[list[Any]] = [np.asarray(own, dtype=float).tolist() for _, own in series.values()]
    if spread is not None:
        pairs = list(zip(data[-1], spread, strict=True))
        data[-1] = [{"value": v, "ci": {"low": v - s, "high": v + s}} for v, s in pairs]
        ends = [0, *(v + side * s for v, s in pairs for side in (-1, 1)), *np.ravel(data[:-1])]
        options["range"] = (min(ends), max(ends))
    if len(labels) > 12:
        options |= {"x_label_rotation": 270, "margin_bottom": 16}
    return _draw(pygal.Bar, series, data, x_labels=labels, **options)


def lines(series: Series, xs: ArrayLike, *, cursor: float | None = None, **options: Any) -> Markup:
    """Curves over whole numbers, and a vertical line at `cursor`."""
    ys = np.array([own for _, own in series.values()], dtype=float)
    x = np.asarray(xs).tolist()
    data = [list(zip(x, own, strict=True)) for own in ys.tolist()]
    low, high = options.setdefault("range", (ys.min() - 1, ys.max() + 1))
    if cursor is not None:
        data.append([(cursor, low), (cursor, high)])
    ticks = sorted({round(tick) for tick in np.linspace(x[0], max(x[-1], x[0] + 1), 5)})
    options |= {"x_labels": ticks, "xrange": (ticks[0], ticks[-1]), "show_dots": len(x) < 12}
    return _draw(pygal.XY, series, data, **options)


def _draw(kind: Any, series: Series, data: Sequence[Any], **options: Any) -> Markup:
    colours = {name: colour for name, (colour, _) in series.items()}
    curves = kind is pygal.XY
    clear, ink = "transparent", "currentColor"
    style = Style(
        colors=[*colours.values(), ORANGE],
        background=clear,
        plot_background=clear,
        foreground=ink,
        foreground_strong=ink,
        guide_stroke_color="#8884",
        major_guide_stroke_color="#8884",
        font_family="sans-serif",
        title_font_size=11,
        opacity=1,
        stroke_opacity=1,
        stroke_width=2 if curves else 1,
    )
    fixed = {"explicit_size": True, "show_legend": False, "truncate_label": -1, "js": []}
    frame = {"width": 300, "height": 190, "margin": 8, "spacing": 6, "max_scale": 7, "min_scale": 3}
    chart = kind(style=style, **fixed, **(frame | options))
    marks, fills = [], []
    for number, values in enumerate(data):
        dashes = _DASHES[number % len(_DASHES)] if curves else "none"
        chart.add("", values, stroke_style={"dasharray": dashes})
        fill = _FILLS[min(len(data), len(_FILLS))][number % len(_FILLS)]
        fills.append(f"#chart-{chart.uuid} .serie-{number} .rect {{ fill-opacity: {fill} }}")
        marks.append(_stroke(dashes) if curves else _square(fill))
    key = legend(colours, marks[: len(series)]) if len(series) > 1 else Markup()
    svg = Markup(_TOOLTIPS.sub("", chart.render(disable_xml_declaration=True)))
    return tag("style", *fills) + key + svg


def _stroke(dashes: str) -> Markup:
    line = tag("path", d="M0 4h24", stroke="currentColor", stroke_width=2, stroke_dasharray=dashes)
    return tag("svg", line, width=24, height=8, style="display:inline")


def _square(fill: float) -> Markup:
    box = tag(
        "path", d="M1 1h8v8h-8z", stroke="currentColor", fill="currentColor", fill_opacity=fill
    )
    return tag("svg", box, width=10, height=10, style="display:inline")
