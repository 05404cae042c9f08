"""The MVNN: one unit to set by hand, and a whole network as it trains."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import ipywidgets as widgets
import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import Floats, pad
from mlcm_core.cohort import Cohort, Course, Report, Student
from mlcm_core.demand import Network
from mlcm_core.learning import MVNN_DEFAULTS, NetworkLearner, train_networks
from mlcm_core.widgets import _html as html
from mlcm_core.widgets import _network_drawings as drawings
from mlcm_core.widgets._view import Explorer, slider, tabs

_SCHEDULES = list(combinations(range(4), 2))
_FITTED = MVNN_DEFAULTS.cardinal_epochs
# A student who was chosen so that her mistakes are about as large as one answer's correction.
_COURSES, _TRUE, _REPORTED = "ABCD", (90.0, 65.0, 55.0, 25.0), (75.0, 80.0, 40.0, 46.0)
# Her true answers to three fixed queries, the preferred schedule first.
_ANSWERS = [((1, 2), (1, 3)), ((0, 2), (1, 2)), ((0, 1), (2, 3))]
_STAGES = [*((n, 0) for n in (0, 1, 5, _FITTED)), *((_FITTED, n) for n in (1, 2, 3))]


class NetworkExplorer(Explorer):
    """An interactive view of the network that models one student.

    Sliders show what one unit can express. Buttons step through the training, first on her report
    and then on each answer.
    """

    def __init__(self) -> None:
        super().__init__()
        self._knobs = (
            slider("Weight of A", 0.4, -0.5, 1.5, 0.1),
            slider("Weight of B", 0.3, -0.5, 1.5, 0.1),
            slider("Bias", 0.0, -1.5, 0.5, 0.1),
        )
        self._unit, self._training, self._stage = widgets.HTML(), widgets.HTML(), 0
        self._back = self._button("Back", lambda: self._move(-1))
        self._next = self._button("Train on", lambda: self._move(1), button_style="primary")
        self._tabs = tabs(
            {
                "One unit": widgets.VBox([widgets.HBox(self._knobs), self._unit]),
                "Training": widgets.VBox([widgets.HBox([self._back, self._next]), self._training]),
            }
        )
        self._watch(self._draw_unit, *self._knobs)
        self._watch(lambda: self._move(0), self._tabs)  # it trains only when needed
        self._open(self._draw_unit, self._tabs)

    def _draw_unit(self) -> None:
        a, b, bias = (control.value for control in self._knobs)
        unit = Network((np.array([[a], [b]]),), (np.array([bias]),), np.array([100.0]))
        empty, first, second, both = unit.values(pad([(), (0,), (1,), (0, 1)])).round(6)
        gap = both - first - second
        kind = "complements" if gap > 0 else "substitutes" if gap < 0 else "independent"
        verdict = f"The pair is worth {both:g} and its parts {first + second:g}: {kind}."
        if a < 0 or b < 0:
            lowers = both < max(first, second) or min(first, second) < empty
            verdict = "Not an MVNN: a weight is negative" + ", and a course lowers a value" * bool(
                lowers
            )
        elif bias > 0:
            verdict = f"Not an MVNN: the bias is positive, so no course at all is worth {empty:g}"
        inputs = np.array([0, a, b, a + b]) + bias
        names, values = ["{}", "{A}", "{B}", "{A, B}"], [empty, first, second, both]
        rows = [
            (name, f"{total:.1f}", f"{value / 100:.1f}", f"{value:g}")
            for name, total, value in zip(names, inputs.round(6) + 0.0, values, strict=True)
        ]
        header = ("Schedule", "Weights + bias", "Cut to [0, 1]", "Times 100")
        sums = dict(zip(names, inputs.tolist(), strict=True))
        self._unit.value = html.state(verdict) + html.row(
            html.titled("One unit", drawings.unit((a, b), bias), html.table(header, rows)),
            html.titled("Its cut", drawings.cut(sums)),
        )

    def _move(self, stages: int) -> None:
        self._stage = min(max(self._stage + stages, 0), len(_STAGES) - 1)
        self._back.disabled = self._stage == 0
        self._next.disabled = self._stage == len(_STAGES) - 1
        self._training.value = _training(self._stage)


def _model(epochs: int, answers: int) -> Network:
    """Her network. A shorter fit is the start of a longer one."""
    return _learner(epochs).fit(_ANSWERS[:answers])


@cache
def _learner(epochs: int) -> NetworkLearner:
    report = Report(dict(zip(_COURSES, _REPORTED, strict=True)))
    cohort = Cohort([Course(name, 1) for name in _COURSES], [Student("She", 2)], {"She": report})
    settings = replace(MVNN_DEFAULTS, cardinal_epochs=epochs)
    return train_networks(cohort, ["She"], hyperparameters=settings)["She"]


def _training(stage: int) -> Markup:
    epochs, answers = _STAGES[stage]
    now, before = _model(epochs, answers), _model(*_STAGES[max(0, stage - 1)])
    names = ["{" + ", ".join(_COURSES[j] for j in schedule) + "}" for schedule in _SCHEDULES]
    told, true = (np.array(base)[np.array(_SCHEDULES)].sum(axis=1) for base in (_REPORTED, _TRUE))
    learned, compared = now.values(pad(_SCHEDULES)), []
    if answers:
        won, lost = _ANSWERS[answers - 1]
        compared = [_SCHEDULES.index(won), _SCHEDULES.index(lost)]
        news = f"Answer {answers}: she prefers {names[compared[0]]} to {names[compared[1]]}. "
        expected = before.value(won) > before.value(lost)
        news += "The network knew that already." if expected else "The network had that wrong."
    elif epochs:
        news = f"Copying her report: epoch {epochs} of {_FITTED}."
    else:
        news = "The weights are random, so the network knows nothing of her."
    distances = (
        f"Against {name}: {_crossings(learned, values)} of 15 comparisons differ, and a value is "
        f"off by {abs(learned - values).mean():.0f} on average."
        for name, values in (("her report", told), ("the truth", true))
    )
    columns = {"her report": told, "the network": learned, "the truth": true}
    change = (now.weights[0] - before.weights[0]) * bool(answers)
    return (
        html.state(news)
        + html.row(
            html.titled("Her network: thicker is heavier", drawings.network(_COURSES, now, change)),
            html.titled(
                "Her six schedules and their values, best first",
                drawings.rankings(names, columns, compared),
            ),
        )
        + Markup().join(html.tag("div", sentence) for sentence in distances)
    )


def _crossings(first: Floats, second: Floats) -> int:
    """The pairs of schedules that two valuations put in different orders."""
    pairs = combinations(range(len(first)), 2)
    return sum(bool(first[i] > first[j]) != bool(second[i] > second[j]) for i, j in pairs)
