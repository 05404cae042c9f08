"""The market, from the price search to each student's outcome."""

from functools import partial

import ipywidgets as widgets
import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import Ints
from mlcm_core.market import open_market, run_stages, search_prices
from mlcm_core.widgets import _charts as charts
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._comparison import Comparison
from mlcm_core.widgets._outcomes import checks, gains, one_student
from mlcm_core.widgets._view import STRATEGY_NAMES, Explorer, dropdown, number, slider, tabs

_ERRORS = ("Clearing error", "Students too many", "Empty seats with a price")


class MarketExplorer(Explorer):
    """An interactive market of 100 simulated students, allocated by four mechanisms.

    Set the mistakes, the seats and the queries, replay the search for prices, and see who gains.
    """

    def __init__(self) -> None:
        super().__init__()
        self._setting = (
            number("Seed", 0, 0, 99_999),
            slider("Popular courses", 9, 4, 15),
            slider("Mistakes γ", 1.0, 0.0, 1.5, 0.25),
            slider("Supply ratio", 1.25, 1.0, 2.0, 0.05),
            slider("Queries", 10, 0, 20),
            dropdown("Strategy", STRATEGY_NAMES.items()),
        )
        self._mechanism = dropdown("Market of", ("CM", "MLCM", "CM*"))
        self._step, self._play = slider("Step", 0, 0, 1), widgets.Play(show_repeat=False)
        self._step.continuous_update, self._play.interval = True, 400
        widgets.link((self._play, "value"), (self._step, "value"))
        self._stage = widgets.ToggleButtons(options=[(f"Stage {n}", n) for n in (1, 2, 3)])
        self._ending = dropdown("Stage 2 by", ("prices", "rationing"))
        self._student = number("Student", 1, 1, 100)
        self._pages = [widgets.HTML() for _ in range(4)]
        replay = widgets.HBox([self._play, self._step, self._stage, self._ending])
        extremes = [
            self._button("Who does best out of MLCM?", partial(self._pick, 1)),
            self._button("Who does worst?", partial(self._pick, -1)),
        ]
        self._tabs = tabs(
            {
                "The search": widgets.VBox([replay, self._pages[0]]),
                "Who gains": self._pages[1],
                "One student": widgets.VBox(
                    [widgets.HBox([self._student, *extremes]), self._pages[2]]
                ),
                "Audit": self._pages[3],
            }
        )
        self._watch(self._new_market, *self._setting)
        self._watch(self._new_search, self._mechanism)
        self._watch(self._draw, self._step, self._stage, self._ending, self._student, self._tabs)
        self._open(self._new_market, widgets.HBox([self._mechanism, *self._setting]), self._tabs)

    def _new_market(self) -> None:
        self._comparison = Comparison(*(control.value for control in self._setting))
        self._new_search()

    def _new_search(self) -> None:
        cohort, seed = self._comparison.cohort, self._comparison.seed
        models = self._comparison.models(self._mechanism.value)
        self._market = open_market(cohort, models, seed=seed)
        self._search = search_prices(self._market, seed=seed)
        self._play.playing, self._step.value, self._stage.value = False, 0, 1
        self._play.max = self._step.max = self._search.steps - 1
        self._draw()

    def _draw(self) -> None:
        pages = (
            self._replay,
            lambda: gains(self._comparison),
            lambda: one_student(self._comparison, self._student.value - 1),
            lambda: checks(self._comparison, self._mechanism.value),
        )
        self._pages[self._tabs.selected_index].value = pages[self._tabs.selected_index]()

    def _pick(self, sign: int) -> None:
        utilities = self._comparison.utilities
        self._student.value = 1 + int(np.argmax(sign * (utilities["MLCM"] - utilities["CM"])))
        self._draw()

    def _replay(self) -> Markup:
        market, search = self._market, self._search
        step, stage, path = self._step.value, self._stage.value, np.array(search.excess_path)
        if stage == 1:
            when = f"Step {step} of {search.steps - 1}."
            prices, excess = search.price_path[step], path[step]
            steps = np.unique(np.linspace(0, search.steps - 1, 300).round().astype(int))
            errors = {"error": (html.PINK, np.linalg.norm(path[steps], axis=1))}
            span = (0, max(1, errors["error"][1].max()))
            curve = charts.lines(
                errors, steps, cursor=step, range=span, width=220, height=230, x_title="step"
            )
            third = html.titled("Clearing error", curve)
        else:
            options = {"seed": self._comparison.seed, "ending": self._ending.value}
            states = run_stages(market, max_steps=step + 1, **options)
            when = f"After Stage {stage}, with Stage 1 cut off at step {step}."
            prices, excess = states[stage - 1].prices, market.excess(states[stage - 1])
            rows = [(n, *_measures(market.excess(state))) for n, state in enumerate(states, 1)]
            table = html.table(("Stage", "Error", "Too many", "Empty"), rows, [stage - 1])
            note = "Stage 1 hands over its best step so far."
            if not states[0].clearing_error:
                note = "Stage 1 has cleared, so nothing is left to repair. Try an earlier step."
            third = html.titled("The repair", table, html.tag("p", note, style="width:210px"))
        counts = (f" {name}: {n}." for name, n in zip(_ERRORS, _measures(excess), strict=True))
        ids = [course.id for course in self._comparison.cohort.courses]
        bars = partial(charts.bars, labels=ids, width=320, height=230)
        reach = (-int(market.capacity.max()), max(1, int(path.max())))
        return html.state(when, *counts) + html.row(
            html.titled("Prices", bars({"": (html.BLUE, prices)}, range=(0, 1.05))),
            html.titled(
                "Excess demand",
                bars({"": (html.ORANGE, excess)}, range=reach),
            ),
            third,
        )


def _measures(excess: Ints) -> tuple[str, int, int]:
    return f"{np.linalg.norm(excess):.1f}", excess.clip(min=0).sum(), -excess.clip(max=0).sum()
