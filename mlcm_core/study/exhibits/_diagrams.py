"""The drawings that show no measurements: the latent grid, and the mechanism's phases."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from mlcm_core._numeric import Ints
from mlcm_core.simulation import synergy_sets
from mlcm_core.study.exhibits._plots import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROLES = {
    "centre": ("#CC79A7", "o"),
    "substitute": ("#56B4E9", "s"),
    "complement": ("#E69F00", "D"),
    "both": ("#009E73", "h"),
    "unrelated": ("#DDDDDD", "o"),
}


def course_roles(cells: Ints, centres: Sequence[int]) -> list[str]:
    """What each course is to a student with these centres."""
    sets = [synergy_sets(cells, centre) for centre in centres]
    substitutes, complements = ({j for both in sets for j in both[side]} for side in (0, 1))
    names = ("unrelated", "substitute", "complement", "both")
    return [
        "centre" if j in centres else names[(j in substitutes) + 2 * (j in complements)]
        for j in range(len(cells))
    ]


def latent_figure(cells: Ints, popular: Collection[int], centres: Sequence[int]) -> "Figure":
    """Draw the hidden grid of courses, marked by what each is to one simulated student.

    Parameters
    ----------
    cells : ndarray of int, shape (courses, 2)
        Each course's place on the grid, as in `Instance.cells`.
    popular : collection of int
        The numbers of the popular courses, which get a star.
    centres : sequence of int
        The courses around which her substitutes and complements lie, as in
        `TruePreference.centres`.

    Returns
    -------
    matplotlib.figure.Figure
        The grid. Its labels count courses and places from 1, where the arguments count from 0.
    """
    figure, axes = new_figure(size=(7, 4.6))
    roles = course_roles(cells, centres)
    for role, (colour, marker) in ROLES.items():
        if members := [j for j, own in enumerate(roles) if own == role]:
            axes.scatter(*(cells[members].T + 1), 330, colour, marker=marker, label=role, zorder=2)
    axes.scatter(
        *(cells[list(popular)].T + 1.27), 90, "black", marker="*", label="popular", zorder=3
    )
    for number, (x, y) in enumerate(cells + 1, 1):
        axes.text(x, y, str(number), ha="center", va="center")
    width, height = cells.max(axis=0) + 1
    axes.set(xticks=range(1, width + 1), yticks=range(1, height + 1), xlabel="x", ylabel="y")
    axes.set(xlim=(0.4, width + 0.6), ylim=(0.4, height + 0.6), aspect="equal")
    figure.legend(loc="outside right center", frameon=False, markerscale=0.7, labelspacing=1.2)
    return figure


def mechanism_figure() -> "Figure":
    """Draw the steps of Course Match above the five phases of MLCM.

    Returns
    -------
    matplotlib.figure.Figure
        A flow chart, which shows no measurement.
    """
    figure, axes = new_figure(size=(10, 3.4))
    stages = "Course Match\n1  prices\n2  no overfull course\n3  fill empty seats"
    phases = (
        "Phase 1\nreport values\nand adjustments",
        "Phase 2\nfit a network\nto each report",
        "Phase 3\nrough prices\n(Stage 1)",
        "Phase 4\nask “A or B?”,\nretrain, repeat",
        f"Phase 5: {stages}",
    )
    rows = (
        ("CM", 1, {0: "Report values\nand adjustments", 4: stages}),
        ("MLCM", 0, dict(enumerate(phases))),
    )
    for name, y, steps in rows:
        axes.text(-0.5, y, name, ha="right", va="center", weight="bold", size="large")
        earlier = None
        for x, text in steps.items():
            colour = "#CFE7F5" if 0 < x < 4 else "#F8DDC9"
            box = {"boxstyle": "round,pad=0.6", "facecolor": colour, "edgecolor": "#444444"}
            label = axes.text(
                x * 1.02 + 0.1 * (x == 4), y, text, ha="center", va="center", bbox=box
            )
            if earlier:
                arrow = {"arrowstyle": "-|>", "color": "#444444", "shrinkA": 8, "shrinkB": 8}
                axes.annotate(
                    "", (0, 0.5), (1, 0.5), xycoords=label, textcoords=earlier, arrowprops=arrow
                )
            earlier = label
    axes.text(
        2.04,
        -0.5,
        "optional: a student who skips these keeps her report",
        ha="center",
        style="italic",
    )
    axes.set(xlim=(-0.9, 4.8), ylim=(-0.6, 1.5))
    axes.axis("off")
    return figure
