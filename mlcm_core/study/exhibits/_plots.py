"""The one style of every figure, and the plot that most of them share."""

from collections import Counter
from collections.abc import Collection, Mapping
from itertools import product, zip_longest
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
"""The colour and the marker of each mechanism and strategy, in every figure."""

_PALETTE = list(dict.fromkeys(colour for colour, _ in STYLES.values()))
_SPARE = ["#000000", "#56B4E9", *_PALETTE[-2::-1], _PALETTE[-1]]  # ours last, and grey at the end
_MARKERS = "P*X<>phsoD^v"
_INVISIBLE = "\N{ZERO WIDTH SPACE}"
_ASSIGNED: WeakKeyDictionary[Any, dict[Any, tuple[str, str]]] = WeakKeyDictionary()
_MEASURES = {"average": "Average utility (% of CM*)", "minimum": "Minimum utility (% of CM*)"}
_HALF_WIDTHS: WeakKeyDictionary[Any, list[float]] = WeakKeyDictionary()


def new_figure(columns: int = 1, size: tuple[float, float] = (9, 3.6)) -> tuple["Figure", Any]:
    """An empty figure in our style.

    Parameters
    ----------
    columns : int, default 1
        The number of panels, side by side.
    size : (float, float), default (9, 3.6)
        Width and height, in inches.

    Returns
    -------
    figure : matplotlib.figure.Figure
        It needs no pyplot, and shows itself as a notebook cell's result.
    axes : matplotlib.axes.Axes, or an array of them
        The panels.
    """
    import seaborn

    from mlcm_core.study.exhibits._figure import NotebookFigure

    seaborn.set_theme("notebook", "whitegrid", _PALETTE, "DejaVu Sans", font_scale=0.85)
    figure = NotebookFigure(size, layout="constrained")
    return figure, figure.subplots(1, columns)


def draw_curves(axes: "Axes", frame: pd.DataFrame, x: str, y: str, series: str) -> None:
    """For each series, the mean of `y` over the runs at each `x`, in its 95% band.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        The panel to draw on.
    frame : pandas.DataFrame
        A row for each run, series and value of `x`.
    x, y : str
        The columns for the two axes.
    series : str
        The column that names the lines. A name in `STYLES` has that style, and any other gets a
        colour and marker that the figure does not use yet.
    """
    styles = _styles(axes, frame[series].unique())
    for name, points in summarise(frame, [series, x], [y]).groupby(series, sort=False):
        points, (colour, marker) = points.sort_values(x), styles[name]
        mean, half = points[y], points[f"{y}_ci"]
        (line,) = axes.plot(
            points[x], mean, color=colour, marker=marker, ms=4.5, label=_label(name)
        )
        _HALF_WIDTHS[line] = half.tolist()
        if len(points) > 1:
            axes.fill_between(
                points[x], mean - half, mean + half, color=colour, alpha=0.18, linewidth=0
            )
        else:  # a band of no width would not show
            axes.vlines(points[x], mean - half, mean + half, color=colour, alpha=0.6)


def draw_published(axes: "Axes", points: pd.DataFrame, x: str, y: str, series: str) -> None:
    """The paper's numbers, as hollow markers.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        The panel to draw on.
    points : pandas.DataFrame
        A row for each marker.
    x, y : str
        The columns for the two axes.
    series : str
        The column that names the markers, which match the lines of the same name.
    """
    styles = _styles(axes, points[series].unique())
    for name, own in points.groupby(series, sort=False):
        colour, marker = styles[name]
        style: dict[str, Any] = {"markersize": 9, "markerfacecolor": "none", "linestyle": "none"}
        label = _label(f"{name} (paper)")
        axes.plot(own[x], own[y], color=colour, marker=marker, label=label, **style)


def _styles(axes: "Axes", names: Collection[Any]) -> dict[Any, tuple[str, str]]:
    """A colour and a marker for each name: the same in all of a figure, and its own there."""
    styles = _ASSIGNED.setdefault(axes.figure, {})
    for name in sorted(names, key=lambda name: name not in STYLES):
        if name in styles:
            continue
        if name in STYLES and STYLES[name] not in styles.values():
            styles[name] = STYLES[name]
        else:
            colours, markers = (Counter(own[part] for own in styles.values()) for part in (0, 1))
            unused = [own for own in product(_SPARE, _MARKERS) if own not in styles.values()]
            styles[name] = min(
                unused or [(_SPARE[0], _MARKERS[0])],
                key=lambda own: (colours[own[0]], markers[own[1]]),
            )
    return styles


def _label(name: object) -> str:
    """A name as text. matplotlib would read $...$ as a formula, and hide one that begins with _."""
    text = str(name).replace("$", r"\$")
    return _INVISIBLE + text if text.startswith("_") else text


def plotted_points(figure: "Figure") -> list[tuple[str, str, str, float, float, float | None]]:
    """Each point of each labelled line: both axes' labels, the series, x, y and y's interval."""
    points = []
    for axes in figure.axes:
        for line in axes.get_lines():
            label, halves = str(line.get_label()), _HALF_WIDTHS.get(line, [])
            if not label.startswith("_") and line.get_transform() == axes.transData:
                name = label.removeprefix(_INVISIBLE).replace(r"\$", "$")
                names = (axes.get_xlabel(), axes.get_ylabel(), name)
                pairs = np.asarray(line.get_xydata()).tolist()
                points += [(*names, x, y, half) for (x, y), half in zip_longest(pairs, halves)]
    return points


def welfare_figure(
    frame: pd.DataFrame,
    x: str,
    xlabel: str,
    title: str,
    paper: pd.DataFrame | None = None,
    series: str = "mechanism",
    measures: Mapping[str, str] = _MEASURES,
) -> "Figure":
    """Average and minimum utility against one column, side by side.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each run, series and value of `x`.
    x : str
        The column for the horizontal axis.
    xlabel : str
        That axis's label.
    title : str
        The figure's title.
    paper : pandas.DataFrame, optional
        The paper's points, with the same columns. They are drawn as hollow markers.
    series : str, default "mechanism"
        The column that names the lines.
    measures : mapping of str to str, optional
        Each panel's column and label. By default "average" and "minimum".

    Returns
    -------
    matplotlib.figure.Figure
        Means over the runs, in their 95% bands.
    """
    figure, panels = new_figure(len(measures))
    panels = np.atleast_1d(panels)
    for axes, (measure, ylabel) in zip(panels, measures.items(), strict=True):
        draw_curves(axes, frame, x, measure, series)
        if paper is not None:
            draw_published(axes, paper, x, measure, series)
        axes.set(xlabel=xlabel, ylabel=ylabel)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(title)
    return figure
