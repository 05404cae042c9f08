"""Drawings of one unit, of its cut, of a whole network, and of the order that it gives."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import Floats
from mlcm_core.demand import Network
from mlcm_core.widgets import _svg as svg
from mlcm_core.widgets._html import BLUE, GREEN, GREY, ORANGE

_DASHED: dict[str, Any] = {"stroke_dasharray": "4 3"}
_VISIBLE = 0.005  # the least change of a weight that is drawn


def unit(weights: Sequence[float], bias: float) -> Markup:
    """Courses A and B, wired to a sum, a cut and a value. A negative weight is dashed."""
    parts = []
    for name, weight, y in zip("AB", weights, (22, 88), strict=True):
        look = _DASHED if weight < 0 else {}
        parts += [
            svg.line([(33, y), (122, 55 + (y - 55) / 6)], BLUE, 0.5 + 4 * abs(weight), **look),
            svg.node((18, y), name, BLUE),
            svg.text((80, y + (y - 55) / 12), f"+ {weight:.1f}".replace("+ -", "− ")),
        ]
    parts += [
        svg.node((140, 55), "sum", GREY, 19),
        svg.text((140, 88), f"bias {bias + 0.0:.1f}".replace("-", "−")),
        svg.line([(159, 55), (196, 55)]),
        svg.node((215, 55), "", GREY, 19),
        svg.line([(202, 62), (210, 62), (220, 48), (228, 48)], width=2),
        svg.text((215, 88), "cut"),
        svg.line([(234, 55), (288, 55)]),
        svg.text((261, 43), "× 100"),
        svg.node((310, 55), "value", GREEN, 22),
    ]
    return svg.drawing(340, 110, "Two courses feed a sum, which is cut and then scaled", *parts)


def cut(sums: Mapping[str, float]) -> Markup:
    """The cut as a ramp between a floor and a ceiling, with each schedule's sum on it."""
    low, high = min(-1, *sums.values()) - 0.2, max(2, *sums.values()) + 0.2

    def place(total: float) -> svg.Point:
        return 40 + 450 * (total - low) / (high - low), 215 - 150 * min(1, max(0, total))

    parts = [
        svg.line([(40, 55), (40, 215), (490, 215)], GREY),
        svg.line(map(place, (low, 0, 1, high)), BLUE, 3),
        svg.text((32, 215), 0, "end"),
        svg.text((32, 65), 100, "end"),
        svg.text((32, 40), "value", "end"),
        svg.text((265, 252), "the schedule's weights + the bias"),
        svg.text((48, 228), "floor", "start", font_style="italic"),
        svg.text((490, 80), "ceiling", "end", font_style="italic"),
        *(svg.text((place(total)[0], 230), total) for total in (0, 1)),
    ]
    labels: list[svg.Point] = []
    for name, total in sorted(sums.items(), key=lambda item: item[1]):
        x, y = place(total)
        label = (x - 10, y - 15)
        while any(abs(label[0] - u) < 42 and abs(label[1] - v) < 14 for u, v in labels):
            label = (label[0], label[1] - 14)
        labels.append(label)
        parts += [
            svg.line([(x, y), (x, 215)], GREY, **_DASHED),
            svg.line([(x, y), (label[0] + 1, label[1] + 4)], GREY),
            svg.dot((x, y), 5, ORANGE, stroke=svg.INK),
            svg.text(label, name, "end", font_weight="bold"),
        ]
    return svg.drawing(500, 262, "The cut, with the four schedules on it", *parts)


def network(names: Sequence[str], model: Network, change: Floats) -> Markup:
    """Every weight as a line that is as thick as it is large, marked by its `change`."""
    weights = model.weights[0]
    courses = [(85.0, y) for y in np.linspace(55, 235, len(names)).tolist()]
    units = [(245.0, y) for y in np.linspace(26, 264, weights.shape[1]).tolist()]
    parts = [svg.text((x, 8), title) for x, title in ((85, "courses"), (245, "20 units"))]
    for (course, number), weight in np.ndenumerate(weights):
        moved = change[course, number]
        colour = BLUE if moved > _VISIBLE else ORANGE if moved < -_VISIBLE else f"{GREY}88"
        start = (courses[course][0] + 15, courses[course][1])
        look = _DASHED if colour == ORANGE else {}
        parts.append(svg.line([start, units[number]], colour, 7 * weight, **look))
    for place, weight in zip(units, model.output.tolist(), strict=True):
        parts.append(svg.line([place, (333, 145)], f"{GREY}88", 2 * weight / model.output.max()))
        parts.append(svg.dot(place, 4.5, GREY))
    for name, (x, y), moved in zip(names, courses, change.mean(axis=1), strict=True):
        word = "▲ rose" if moved > _VISIBLE else "▼ fell" if moved < -_VISIBLE else ""
        parts += [svg.node((x, y), name, BLUE), svg.text((x - 22, y), word, "end")]
    parts.append(svg.node((355, 145), "value", GREEN, 22))
    return svg.drawing(380, 272, "Four courses feed 20 units, which add up to a value", *parts)


def rankings(names: Sequence[str], columns: Mapping[str, Floats], bold: Collection[int]) -> Markup:
    """Schedules from best to worst in each column. Lines cross where two columns disagree."""
    parts, places = [], []
    for number, (title, values) in enumerate(columns.items()):
        x, ranks = 45 + 190 * number, np.argsort(np.argsort(-values, kind="stable"))
        places.append([(x, 45 + 42 * rank) for rank in ranks.tolist()])
        parts.append(svg.text((x, 8), title))
        for row, (name, value) in enumerate(zip(names, values, strict=True)):
            weight = "bold" if row in bold else "normal"
            parts.append(svg.text(places[-1][row], f"{name} {value:.0f}", font_weight=weight))
    for left, right in pairwise(places):
        for row, ((x, y), (u, v)) in enumerate(zip(left, right, strict=True)):
            colour, width = (BLUE, 3) if row in bold else (GREY, 1.5)
            parts.append(svg.line([(x + 44, y), (u - 44, v)], colour, width))
    return svg.drawing(470, 272, "The schedules in three orders, joined by lines", *parts)
