"""Set the prices yourself, and see demand respond."""

import ipywidgets as widgets
import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import unpad
from mlcm_core._views import counted
from mlcm_core.cohort import Cohort, Course, Report, Student, read_cohort
from mlcm_core.market import State, open_market
from mlcm_core.market._following import follow_excess
from mlcm_core.school import example_cohort
from mlcm_core.widgets import _charts as charts
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._chips import chips
from mlcm_core.widgets._view import Explorer, dropdown, slider

_NOTCH, _HIGHEST = 0.01, 1.05
_REMEMBERED = 100  # moves


def _three_students() -> Cohort:
    reports = {name: Report({"A": 90, "B": 40}) for name in ("Ana", "Bea", "Cleo")}
    return Cohort([Course("A", 1), Course("B", 2)], [Student(s, 1) for s in reports], reports)


class PriceExplorer(Explorer):
    """An interactive small market, with a slider for each course's price.

    It shows what each student buys and which courses are over-full, so that you can clear the
    market by hand.
    """

    def __init__(self) -> None:
        super().__init__()
        self._case = dropdown("Case", [("Three students", False), ("A small school", True)])
        self._state, self._buyers, self._courses = widgets.HTML(), widgets.HTML(), widgets.VBox()
        self._watch(self._start, self._case)
        self._trail = widgets.HTML()
        self._follower = self._button(
            "Follow the excess demand", self._follow, button_style="primary"
        )
        reset = self._button("All prices to 0", self._start)
        controls = widgets.HBox([self._case, self._follower, reset])
        self._open(self._start, controls, self._state, widgets.HBox([self._courses, self._buyers]))

    def _start(self) -> None:
        self._cohort = read_cohort(example_cohort()) if self._case.value else _three_students()
        self._market = open_market(self._cohort)
        self._errors: list[float] = []
        self._before: State | None = None
        # They do not report while they move: the browser would then send back, rounded and late,
        # the prices that `_follow` sets, and so undo a later click.
        self._sliders = [slider(c.id, 0.0, 0, _HIGHEST, _NOTCH) for c in self._cohort.courses]
        self._seats = [widgets.HTML(layout={"width": "190px"}) for _ in self._sliders]
        names = zip(self._cohort.courses, html.badges(self._cohort), strict=True)
        for control, (course, badge) in zip(self._sliders, names, strict=True):
            control.layout.width, control.style.description_width = "390px", "185px"
            if badge != course.id:
                control.description = f"{course.id} ({badge})"
        self._watch(self._draw, *self._sliders)
        key = html.tag("p", "Prices. Seats are taken (●) or empty (○), and ✖ is one too many.")
        pairs = zip(self._sliders, self._seats, strict=True)
        rows = (widgets.HBox(pair, layout={"align_items": "center"}) for pair in pairs)
        self._courses.children = [widgets.HTML(key), *rows, self._trail]
        self._draw()

    def _follow(self) -> None:
        before = np.array([control.value for control in self._sliders])
        prices, steps = follow_excess(self._market, before, _NOTCH, _HIGHEST)
        for control, price in zip(self._sliders, prices.tolist(), strict=True):
            control.value = price
        self._draw(steps)

    def _draw(self, steps: int = 0) -> None:
        market = self._market
        state = market.at(np.array([control.value for control in self._sliders]))
        excess = market.excess(state)
        error = float(np.linalg.norm(excess))
        self._errors.append(error)
        verdict = f"Your best so far: {min(self._errors):.1f}." if error else "The market clears!"
        news = f"That took {counted(steps, 'step')} of the prices." * bool(steps)
        self._state.value = html.state(f"Clearing error: {error:.1f}. {verdict} {news}")
        self._follower.disabled = not error
        counts = zip(state.enrolled, market.capacity, excess, strict=True)
        for view, (wanted, seats, over) in zip(self._seats, counts, strict=True):
            marks = "●" * min(wanted, seats) + "○" * (seats - wanted)
            too_many = html.tag("span", "✖" * (wanted - seats), style="color:#d55e00")
            view.value = Markup().join([marks, too_many, f" {over:+}" * bool(over)])
        self._buyers.value = _purchases(self._cohort, state, self._before or state)
        self._trail.value, self._before = _trail(self._errors), state


def _purchases(cohort: Cohort, state: State, before: State) -> Markup:
    """What each student buys, and how much of her budget it takes. New courses are marked."""
    labels, rows, changed = html.badges(cohort), [], []
    for i, student in enumerate(cohort.students):
        own, earlier = unpad(state.schedules[i]), unpad(before.schedules[i])
        spent, budget = state.prices[list(own)].sum(), state.budgets[i]
        bar = html.tag("div", style=f"width:{100 * spent / budget:.0f}%")
        purse = html.tag("div", bar, class_="mlcm-purse", title=f"{spent:.2f}")
        rows.append((student.id, chips(labels, own, earlier), purse, f"{budget:.3f}"))
        changed += [i] * (own != earlier)
    table = html.table(("Student", "Buys", "Spends", "Budget"), rows, changed)
    key = html.tag("div", "A course that she has just switched to is outlined.")
    return html.tag("div", table, key, class_="mlcm-purchases")


def _trail(errors: list[float]) -> Markup:
    """The clearing error after each of the reader's latest moves."""
    moves = np.arange(len(errors))[-_REMEMBERED:]
    series = {"error": (html.PINK, errors[-_REMEMBERED:])}
    curve = charts.lines(series, moves, range=(0, max(errors)), width=540, height=95, max_scale=3)
    return html.titled("The clearing error, move by move", curve)
