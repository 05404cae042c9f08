"""The MVNN: one unit to set by hand, and a whole network as it trains."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import ipywidgets as widgets
import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import Floats, pad
from mlcm_core.demand import Network, Pairwise
from mlcm_core.learning import MVNN_DEFAULTS, NetworkLearner, train_networks
from mlcm_core.simulation import worked_example
from mlcm_core.widgets import _charts as charts
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._view import Explorer, slider, tabs

_SCHEDULES = [*combinations(range(4), 1), *combinations(range(4), 2)]
_FITTED = MVNN_DEFAULTS.cardinal_epochs
# Her true answers to four fixed queries, the preferred schedule first.
_ANSWERS = [((1, 2), (1, 3)), ((0, 2), (1, 2)), ((0, 3), (1, 2)), ((0, 2), (0, 3))]
_STAGES = [*((n, 0) for n in (0, 1, 2, 5, _FITTED)), *((_FITTED, n) for n in range(1, 5))]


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
        series = {
            "the unit": (html.BLUE, values),
            "a sum": (html.GREY, [0, first, second, first + second]),
        }
        self._unit.value = html.state(verdict) + html.row(
            html.titled("From schedule to value", html.table(header, rows)),
            html.titled(
                "Values", charts.bars(series, names, range=(0, 200), width=420, height=240)
            ),
        )

    def _move(self, stages: int) -> None:
        self._stage = min(max(self._stage + stages, 0), len(_STAGES) - 1)
        self._back.disabled = self._stage == 0
        self._next.disabled = self._stage == len(_STAGES) - 1
        self._training.value = _training(self._stage)


def _model(epochs: int, answers: int) -> Network:
    """The student of the paper's first example. A shorter fit is the start of a longer one."""
    return _learner(epochs).fit(_ANSWERS[:answers])


@cache
def _learner(epochs: int) -> NetworkLearner:
    settings = replace(MVNN_DEFAULTS, cardinal_epochs=epochs)
    cohort = worked_example(1)[0].cohort
    return train_networks(cohort, ["Student"], hyperparameters=settings)["Student"]


def _training(stage: int) -> Markup:
    instance, (epochs, answers) = worked_example(1)[0], _STAGES[stage]
    cohort, now = instance.cohort, _model(epochs, answers)
    before = _model(*_STAGES[max(0, stage - 1)])
    report = Pairwise.from_report(cohort.report("Student"), cohort)
    true, told, learned = (
        own.values(pad(_SCHEDULES)) for own in (instance.truths["Student"], report, now)
    )
    if answers:
        won, lost = _ANSWERS[answers - 1]
        leads = [model.value(won) - model.value(lost) for model in (before, now)]
        news = (
            f"Answer {answers}: {html.named(cohort, won)} ≻ {html.named(cohort, lost)}. "
            f"The winner's lead went from {leads[0]:.0f} to {leads[1]:.0f}."
        )
    else:
        news = f"Cardinal fit, epoch {epochs} of {_FITTED}." if epochs else "Random weights."
    distances = (
        f" On average the network is {abs(learned - told).mean():.1f} from her report and "
        f"{abs(learned - true).mean():.1f} from the truth."
    )
    series = {
        "true": (html.GREEN, true),
        "reported": (html.ORANGE, told),
        "network": (html.BLUE, learned),
    }
    names = [html.named(cohort, schedule) for schedule in _SCHEDULES]
    change = _heat(now.weights[0] - before.weights[0])
    return html.state(news, distances) + html.row(
        html.titled("Values", charts.bars(series, names, range=(0, 180), width=520, height=270)),
        html.titled("Weights from 4 courses to 20 units", _heat(now.weights[0]))
        + html.titled("Their change", html.legend({"up": html.BLUE, "down": html.ORANGE}), change),
    )


def _heat(weights: Floats) -> Markup:
    """A row for each course. Full colour is 0.25 or more in size."""
    cells = []
    for course, own in enumerate(weights, 1):
        cells.append(html.tag("div", course))
        for weight in own:
            strength = int(255 * min(1, abs(weight) / 0.25) ** 0.5)
            colour = f"{html.BLUE if weight > 0 else html.ORANGE}{strength:02x}"
            cells.append(html.tag("div", style=f"background:{colour}", title=f"{weight:.3f}"))
    layout = f"grid-template:repeat({len(weights)},22px)/repeat({weights.shape[1] + 1},14px)"
    return html.tag("div", *cells, class_="mlcm-grid", style=layout)
