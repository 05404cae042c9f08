"""OBIS's sorted list as a ladder, with the newcomer beside it in the window of its open places."""

from collections.abc import Callable, Sequence
from itertools import groupby

from markupsafe import Markup

from mlcm_core._numeric import Schedule
from mlcm_core.widgets._chips import chips
from mlcm_core.widgets._html import tag
from mlcm_core.widgets._obis_lines import Moment
from mlcm_core.widgets._obis_walk import NAMES

_ROWS = 10  # more do not fit a laptop's screen
_NUMBER, _RUNG, _LETTERS, _BESIDE = range(1, 5)  # the grid's columns

Worth = Callable[[Schedule], float]


def ladder(moment: Moment, worth: Worth) -> Markup:
    """The ladder at one moment, best on top, with each schedule's true `worth`."""
    rungs, newcomer, middle = moment.rungs, moment.newcomer, moment.middle
    low, high = moment.window or (0, len(rungs) - 1)
    letters = {"L": low, "M": middle, "R": high} if moment.window else {}
    landmarks = {at for at in letters.values() if at is not None}
    if newcomer in rungs:
        letters = {"x": rungs.index(newcomer)}
        landmarks = {rungs.index(newcomer)}

    # Each row is a run of rungs, of which only a single one is drawn. An empty run is x's gap.
    rows = _runs(len(rungs), landmarks)
    if low > high:
        rows.insert(sum(run[0] >= low for run in rows), [])
    parts = [_cell(_heading("The ladder S, best on top"), _RUNG, 0)]
    sides = []
    for row, run in enumerate(rows, start=1):
        side = "open" if not run or low <= run[0] <= high else "above" if run[0] > high else "below"
        sides.append(side)
        if len(run) == 1:
            content = _schedule(rungs[run[0]], newcomer if run == [middle] else None, worth)
            here = [letter for letter, at in letters.items() if run == [at]]
            parts.append(_cell(run[0], _NUMBER, row))
        elif run:
            content, here = tag("i", f"⋮ {len(run)} more rungs"), []
        else:  # L or R may have stepped off the ladder's end
            content = tag("i", "the place of x")
            here = [letter for letter, at in letters.items() if at in (-1, len(rungs))]
        marks = Markup().join(tag("b", letter) for letter in here)
        parts.append(_cell(marks, _LETTERS, row, "letters"))
        live = side == "open" and (moment.window or run == [letters.get("x")])
        parts.append(_cell(content, _RUNG, row, "rung live" if live else "rung"))

    if newcomer is not None and newcomer not in rungs:
        rival = None if middle is None else rungs[middle]
        card = tag("div", tag("b", "x"), _schedule(newcomer, rival, worth), class_="obis-newcomer")
        beside = {"above": "↑ known to beat x", "open": card, "below": "↓ known to lose to x"}
        parts.append(_cell(_heading("The newcomer"), _BESIDE, 0))
        row = 1
        for side, group in groupby(sides):
            height = len(list(group))
            look = "window live" if side == "open" and moment.window else side
            parts.append(_cell(beside[side], _BESIDE, row, look, height))
            row += height
    return tag("div", *parts, class_="obis-ladder")


def heap(favourite: Schedule, beaten: Sequence[Schedule], worth: Worth) -> Markup:
    """All that the naive strategy keeps: her favourite, over the schedules that have lost."""
    shown = beaten[-(_ROWS - 3) :]
    earlier = len(beaten) - len(shown)
    rows = [
        (_heading("Her favourite"), ""),
        (_schedule(favourite, None, worth), "rung"),
        (tag("b", "Beaten, in no order" + f" ({earlier} more before these)" * bool(earlier)), ""),
        *((_schedule(schedule, None, worth), "loose") for schedule in shown),
    ]
    cells = (_cell(content, _RUNG, row, look) for row, (content, look) in enumerate(rows))
    return tag("div", *cells, class_="obis-ladder")


def _runs(count: int, landmarks: set[int]) -> list[list[int]]:
    """The rungs from the top. On a long ladder, those far from every landmark share a row."""
    wanted = {count - 1, *landmarks}
    by_distance = sorted(range(count), key=lambda at: min(abs(at - mark) for mark in wanted))
    for kept in range(count, -1, -1):
        shown, runs = wanted.union(by_distance[:kept]), []
        for is_shown, group in groupby(reversed(range(count)), shown.__contains__):
            run = list(group)
            runs += [[at] for at in run] if is_shown else [run]
        if len(runs) <= _ROWS:
            break
    return runs


def _heading(title: str) -> Markup:
    return tag("b", title) + tag("small", "true worth")


def _schedule(schedule: Schedule, other: Schedule | None, worth: Worth) -> Markup:
    return chips(NAMES, schedule, other) + tag("small", f"{worth(schedule):.0f}")


def _cell(content: object, column: int, row: int, look: str = "", height: int = 1) -> Markup:
    classes = " ".join(f"obis-{word}" for word in look.split())
    place = f"grid-area:{row + 1}/{column}/span {height}"
    return tag("div", content, class_=classes, style=place)
