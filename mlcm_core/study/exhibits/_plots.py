"""The one style of every figure, and the plot that most of them share."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from mlcm_core.study._statistics import summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette. Each series also has its own marker, so colour is never needed.
STYLES = {
    "CM": ("#D55E00", "s"),
    "MLCM": ("#0072B2", "o"),
    "OBIS": ("#0072B2", "o"),
    "naive": ("#009E73", "^"),
    "random": ("#E69F00", "v"),
    "Bayes": ("#CC79A7", "D"),
    "RSD": ("#555555", "x"),
    "MLCM, answers": ("#009E73", "^"),
}
_MEASURES = {"average": "Average utility (% of CM*)", "minimum": "Minimum utility (% of CM*)"}
_HALF_WIDTHS: WeakKeyDictionary[Any, list[float]] = WeakKeyDictionary()


def new_figure(columns: int = 1, size: tuple[float, float] = (9, 3.6)) -> tuple["Figure", Any]:
    """A figure in our style, and its axes."""
    import seaborn
    from matplotlib.figure import Figure

    palette = list(dict.fromkeys(colour for colour, _ in STYLES.values()))
    seaborn.set_theme("notebook", "whitegrid", palette, "DejaVu Sans", font_scale=0.85)
    figure = Figure(size, layout="constrained")
    return figure, figure.subplots(1, columns)


def draw_curves(axes: "Axes", frame: pd.DataFrame, x: str, y: str, series: str) -> None:
    """For each series, the mean of `y` over the runs at each `x`, in its 95% band."""
    for name, points in summarise(frame, [series, x], [y]).groupby(series, sort=False):
        points, (colour, marker) = points.sort_values(x), STYLES[name]
        mean, half = points[y], points[f"{y}_ci"]
        (line,) = axes.plot(points[x], mean, color=colour, marker=marker, ms=4.5, label=name)
        _HALF_WIDTHS[line] = half.tolist()
        axes.fill_between(
            points[x], mean - half, mean + half, color=colour, alpha=0.18, linewidth=0
        )


def draw_published(axes: "Axes", points: pd.DataFrame, x: str, y: str, series: str) -> None:
    """The paper's numbers, as hollow markers."""
    for name, own in points.groupby(series, sort=False):
        colour, marker = STYLES[name]
        style: dict[str, Any] = {"markersize": 9, "markerfacecolor": "none", "linestyle": "none"}
        axes.plot(own[x], own[y], color=colour, marker=marker, label=f"{name} (paper)", **style)


def plotted_points(figure: "Figure") -> list[tuple[str, str, str, float, float, float | None]]:
    """Each point of each labelled line: both axes' labels, the series, x, y and y's interval."""
    points = []
    for axes in figure.axes:
        for line in axes.get_lines():
            label, halves = str(line.get_label()), _HALF_WIDTHS.get(line, [])
            if not label.startswith("_") and line.get_transform() == axes.transData:
                names = (axes.get_xlabel(), axes.get_ylabel(), label)
                pairs = np.asarray(line.get_xydata()).tolist()
                points += [(*names, x, y, half) for (x, y), half in zip_longest(pairs, halves)]
    return points


def welfare_figure(
    frame: pd.DataFrame,
    x: str,
    xlabel: str,
    title: str,
    paper: pd.DataFrame,
    series: str = "mechanism",
    measures: Mapping[str, str] = _MEASURES,
) -> "Figure":
    """Average and minimum utility against `x`, with the points that the paper prints."""
    figure, panels = new_figure(len(measures))
    for axes, (measure, ylabel) in zip(panels, measures.items(), strict=True):
        draw_curves(axes, frame, x, measure, series)
        draw_published(axes, paper, x, measure, series)
        axes.set(xlabel=xlabel, ylabel=ylabel)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(title)
    return figure
