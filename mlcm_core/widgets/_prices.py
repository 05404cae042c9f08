"""Set the prices yourself, and see demand respond."""

import ipywidgets as widgets
import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import unpad
from mlcm_core.cohort import Cohort, Course, Report, Student, read_cohort
from mlcm_core.market import open_market
from mlcm_core.school import example_cohort
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._view import Explorer, dropdown, slider

_NOTCH = 0.01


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
        buttons = [
            self._button("Follow the excess demand", self._follow, button_style="primary"),
            self._button("All prices to 0", self._start),
        ]
        controls = widgets.HBox([self._case, *buttons])
        self._open(self._start, controls, self._state, widgets.HBox([self._courses, self._buyers]))

    def _start(self) -> None:
        self._cohort = read_cohort(example_cohort()) if self._case.value else _three_students()
        self._market, self._least = open_market(self._cohort), np.inf
        self._sliders = [slider(c.id, 0.0, 0, 1.05, _NOTCH) for c in self._cohort.courses]
        self._seats = [widgets.HTML(layout={"width": "210px"}) for _ in self._sliders]
        for control in self._sliders:
            control.continuous_update = True
            control.layout.width, control.style.description_width = "380px", "145px"
        self._watch(self._draw, *self._sliders)
        key = html.tag("p", "Prices. Seats are taken (●) or empty (○), and ✖ is one too many.")
        pairs = zip(self._sliders, self._seats, strict=True)
        rows = (widgets.HBox(pair, layout={"align_items": "center"}) for pair in pairs)
        self._courses.children = [widgets.HTML(key), *rows]
        self._draw()

    def _follow(self) -> None:
        for control, excess in zip(self._sliders, self._excess.tolist(), strict=True):
            control.value = round(control.value + _NOTCH * excess, 2)
        self._draw()

    def _draw(self) -> None:
        cohort, market = self._cohort, self._market
        state = market.at(np.array([control.value for control in self._sliders]))
        self._excess = market.excess(state)
        error = float(np.linalg.norm(self._excess))
        self._least = min(self._least, error)
        verdict = f"Your best so far: {self._least:.1f}." if error else "The market clears!"
        self._state.value = html.state(f"Clearing error: {error:.1f}. {verdict}")
        counts = zip(state.enrolled, market.capacity, self._excess, strict=True)
        for view, (wanted, seats, excess) in zip(self._seats, counts, strict=True):
            marks = "●" * min(wanted, seats) + "○" * (seats - wanted)
            too_many = html.tag("span", "✖" * (wanted - seats), style="color:#d55e00")
            view.value = Markup().join([marks, too_many, f" {excess:+}" * bool(excess)])
        labels = html.badges(cohort)
        rows = [
            (s.id, f"{budget:.3f}", " ".join(labels[j] for j in unpad(own)) or "nothing")
            for s, budget, own in zip(cohort.students, state.budgets, state.schedules, strict=True)
        ]
        self._buyers.value = html.table(("Student", "Budget", "Buys (by initials)"), rows)
