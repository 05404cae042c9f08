"""The one style of every figure, and the plot that most of them share."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from itertools import product, zip_longest
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from mlcm_core.study._statistics import relative_gain, summarise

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
_MEASURES = {"average": "Average utility (%)", "minimum": "Minimum utility (%)"}
_WHO = {"average": "The average student", "minimum": "The worst-off student"}
_UNIT = "100% is the average utility if Course Match knew the true preferences (called CM*)."
_HOLLOW: dict[str, Any] = {"markersize": 9, "markerfacecolor": "none", "linestyle": "none"}
_BARS_WIDTH = 16  # points, which the bars at one x share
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

    fixed = {"axes.titley": 1.0}  # or every drawing measures the ticks to place a title
    seaborn.set_theme("notebook", "whitegrid", _PALETTE, "DejaVu Sans", 0.85, rc=fixed)
    figure = NotebookFigure(size, layout="constrained")
    return figure, figure.subplots(1, columns)


def draw_curves(
    axes: "Axes", frame: pd.DataFrame, x: str, y: str, series: str, *, bars: bool = False
) -> None:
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
    bars : bool, default False
        Draw the intervals as bars that stand side by side, for series whose bands would overlap.
    """
    from matplotlib.transforms import ScaledTranslation

    names = frame[series].unique().tolist()
    styles = _styles(axes, names)
    for name, points in summarise(frame, [series, x], [y]).groupby(series, sort=False):
        points, (colour, marker) = points.sort_values(x), styles[name]
        mean, half = points[y], points[f"{y}_ci"]
        (line,) = axes.plot(
            points[x], mean, color=colour, marker=marker, ms=4.5, label=_label(name)
        )
        _HALF_WIDTHS[line] = half.tolist()
        if len(points) > 1 and not bars:  # a band of no width would not show
            axes.fill_between(
                points[x], mean - half, mean + half, color=colour, alpha=0.18, linewidth=0
            )
            continue
        intervals = axes.vlines(points[x], mean - half, mean + half, color=colour, alpha=0.6)
        if bars:  # moved on the page only, so that the saved points keep their x
            shift = _BARS_WIDTH * ((names.index(name) + 0.5) / len(names) - 0.5)
            aside = axes.transData + ScaledTranslation(shift / 72, 0, axes.figure.dpi_scale_trans)
            line.set(transform=aside, linewidth=0.8)
            intervals.set_transform(aside)
            axes.set_xmargin(0.12)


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
        label = _label(f"{name} (paper)")
        axes.plot(own[x], own[y], color=colour, marker=marker, label=label, **_HOLLOW)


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
            if not label.startswith("_") and (halves or line.get_transform() == axes.transData):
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
    *,
    names: Mapping[str, str] | None = None,
    source: str = "",
    gain: Mapping[str, float] | None = None,
    bars: bool = False,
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
    names : mapping of str to str, optional
        What the legend calls some of the series.
    source : str, optional
        Where the paper prints its points, such as "Table 3". The legend says so once, in place of
        an entry for each of the paper's series.
    gain : mapping of str to float, optional
        A gain of the series "MLCM" over "CM" that the paper quotes: the value of `x`, and each
        measure's gain in percent. A star marks it, and each panel's title sets it beside the
        measured gain. It is left out if no run has that `x`.
    bars : bool, default False
        As in `draw_curves`.

    Returns
    -------
    matplotlib.figure.Figure
        Means over the runs, in their 95% bands.
    """
    figure, panels = new_figure(len(measures))
    panels = np.atleast_1d(panels)
    for axes, (measure, ylabel) in zip(panels, measures.items(), strict=True):
        draw_curves(axes, frame, x, measure, series, bars=bars)
        if paper is not None:
            draw_published(axes, paper, x, measure, series)
        axes.set(xlabel=xlabel, ylabel=ylabel, title=_WHO.get(measure, ""))
        if gain and len(runs := frame[frame[x] == gain[x]]):
            cm, mlcm = (runs[measure][runs[series] == name] for name in ("CM", "MLCM"))
            _draw_gain(axes, gain[x], cm, mlcm, gain[measure])
    keys, labels = panels[0].get_legend_handles_labels()
    legend: dict[str, Any] = dict(zip(labels, keys, strict=True))
    if source and paper is not None and len(paper):
        for name in paper[series].unique():
            del legend[_label(f"{name} (paper)")]
        (key,) = panels[0].plot([], [], color="#555555", marker="o", **_HOLLOW)
        legend[f"Hollow markers: the paper's {source}"] = key
    notes = [f"Lines are our simulations, with 95% {'bars' if bars else 'bands'}."]
    if "supply ratio" in title.lower():
        notes[0] += " Supply ratio: seats offered / seats wanted."
    if measures is _MEASURES:
        notes.append(_UNIT)
    renamed = {_label(name): _label(text) for name, text in (names or {}).items()}
    _lay_out(figure, title, [(renamed.get(name, name), key) for name, key in legend.items()], notes)
    return figure


def _draw_gain(axes: "Axes", x: float, cm: pd.Series, mlcm: pd.Series, printed: float) -> None:
    """Mark where MLCM would stand with the paper's gain, which comes with no level of its own."""
    if cm.mean() > 0:
        label, level = "The paper's quoted gain, added to our CM", cm.mean() * (1 + printed / 100)
        (star,) = axes.plot([x], [level], color="black", marker="*", label=label, **_HOLLOW)
        star.set_markersize(13)
        gains = f"Gain at ☆: {relative_gain(mlcm, cm):.1f}%, paper {printed:.1f}%"
        axes.set_title(f"{axes.get_title()}\n{gains}")


def _lay_out(figure: "Figure", title: str, legend: list[tuple[str, Any]], notes: list[str]) -> None:
    """Stack the title, the panels, the legend and the notes, and leave a line free for a footer.

    All lengths are inches. Fixed ones spare matplotlib a trial drawing of every file.
    """
    width = 3.6 * max(2, len(figure.axes))
    longest = max((len(text) for text, _ in legend), default=0)
    columns = max(1, min(len(legend), int(width / (0.6 + 0.068 * longest))))
    above_notes = 0.27 + 0.16 * len(notes)
    bottom = above_notes + 0.21 * math.ceil(len(legend) / columns) + 0.65
    heading = 0.2 * math.ceil(len(title) / (10 * width))
    top = 0.45 + heading + 0.17 * figure.axes[0].get_title().count("\n")
    height = bottom + 2.6 + top
    figure.set_layout_engine(None)
    figure.set_size_inches(width, height)
    figure.subplots_adjust(0.72 / width, bottom / height, 0.98, 1 - top / height, wspace=0.27)
    figure.suptitle(title, y=1 - 0.08 / height, wrap=True)
    texts, keys = [text for text, _ in legend], [key for _, key in legend]
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, above_notes / height)}
    figure.legend(keys, texts, ncols=columns, frameon=False, columnspacing=1.2, **place)
    for line, note in enumerate(notes, 1):
        y = (above_notes - 0.16 * line) / height
        figure.text(0.5, y, note, ha="center", size="small", color="#555555")
    # From matplotlib 3.11 a ligature, as in "off", makes a PDF embed its font a second time.
    texts_drawn: list[Any] = figure.findobj(lambda part: hasattr(part, "set_fontfeatures"))
    for text in texts_drawn:
        text.set_fontfeatures(["-liga"])
