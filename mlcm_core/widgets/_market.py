"""Explorer 3: the market, from the price search to each student's outcome."""

import ipywidgets as widgets
import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import Floats
from mlcm_core.elicitation import approximate_prices, learned_models, open_sessions
from mlcm_core.market import (
    Audit,
    allocate,
    audit,
    fill_seats,
    open_market,
    remove_oversubscription,
    rsd,
    search_prices,
)
from mlcm_core.simulation import Setting
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._schools import learners_of, school
from mlcm_core.widgets._view import STRATEGY_NAMES, Explorer, dropdown, number, slider

_COLOURS = {"CM*": html.GREEN, "MLCM": html.BLUE, "CM": html.ORANGE, "RSD": html.GREY}


class Comparison:
    """The four mechanisms on one instance, and MLCM's market for replaying its search."""

    def __init__(
        self, seed: int, popular: int, gamma: float, ratio: float, queries: int, strategy: str
    ) -> None:
        learners = learners_of(school(seed, popular, gamma), strategy == "bayes")
        self.instance = school(seed, popular, gamma).with_seats(Setting(supply_ratio=ratio).seats)
        cohort = self.instance.cohort
        sessions = open_sessions(
            cohort, learners, approximate_prices(cohort, learners, seed), strategy, seed
        )
        self.instance.answer(sessions, queries)
        self.models = {"CM*": self.instance.truths, "MLCM": learned_models(sessions), "CM": {}}
        self.outcomes = {
            name: allocate(cohort, own, seed=seed) for name, own in self.models.items()
        }
        self.schedules = {name: outcome.schedules for name, outcome in self.outcomes.items()}
        self.schedules["RSD"] = rsd(cohort, seed)
        true = {name: self.instance.welfare(own) for name, own in self.schedules.items()}
        self.utilities = {name: 100 * own / true["CM*"].mean() for name, own in true.items()}
        self._replays: dict[str, Replay] = {}

    def replay(self, mechanism: str) -> "Replay":
        """One mechanism's price search and audit."""
        if mechanism not in self._replays:
            self._replays[mechanism] = Replay(self, mechanism)
        return self._replays[mechanism]


class Replay:
    """A price search that can be stopped at any step and handed to Stages 2 and 3."""

    def __init__(self, comparison: Comparison, mechanism: str) -> None:
        instance = comparison.instance
        self.seed = instance.seed
        self.market = open_market(instance.cohort, comparison.models[mechanism], seed=self.seed)
        self.search = search_prices(self.market, seed=self.seed)
        self.errors = np.linalg.norm(self.search.excess_path, axis=1)
        self.audit = audit(comparison.outcomes[mechanism])

    def at(self, step: int, stage: int) -> tuple[Floats, Floats]:
        """Prices and excess demand at a step of Stage 1, or after a later stage begun there."""
        prices = self.search.price_path[step]
        if stage == 1:
            return prices, self.search.excess_path[step].astype(float)
        start = self.search if step == self.search.steps - 1 else self.market.at(prices)
        state = remove_oversubscription(self.market, start)
        if stage == 3:
            state = fill_seats(self.market, state)
        return state.prices, self.market.excess(state).astype(float)


class MarketExplorer(Explorer):
    """A market of the paper's size, under four mechanisms."""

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
        self._step = slider("Step", 0, 0, 1)
        self._step.continuous_update = True
        self._stage = widgets.ToggleButtons(
            options=[(f"Stage {n}", n) for n in (1, 2, 3)], style={"button_width": "80px"}
        )
        self._student = number("Student", 1, 1, 100)
        self._search, self._overview, self._one = widgets.HTML(), widgets.HTML(), widgets.HTML()
        self._watch(self._new_market, *self._setting)
        self._watch(self._new_search, self._mechanism)
        self._watch(self._draw_search, self._step, self._stage)
        self._watch(self._draw_student, self._student)
        scrubber = widgets.HBox([self._mechanism, self._step, self._stage])
        self._arrange(
            widgets.HBox(self._setting),
            scrubber,
            self._search,
            self._overview,
            self._student,
            self._one,
        )
        self._depth = 1  # the first drawing sets controls, as an action does
        self._new_market()
        self._depth = 0

    def _new_market(self) -> None:
        self._comparison = Comparison(*(control.value for control in self._setting))
        self._new_search()
        self._draw_student()

    def _new_search(self) -> None:
        replay = self._comparison.replay(self._mechanism.value)
        self._step.max = replay.search.steps - 1
        self._step.value = self._step.max
        self._overview.value = _overview(self._comparison, self._mechanism.value, replay.audit)
        self._draw_search()

    def _draw_search(self) -> None:
        replay = self._comparison.replay(self._mechanism.value)
        step, stage = self._step.value, self._stage.value
        prices, excess = replay.at(step, stage)
        when = (
            f"Step {step} of {replay.search.steps - 1}"
            if stage == 1
            else f"After Stage {stage}, begun at step {step}"
        )
        state = (
            f"{when}. Clearing error: {np.linalg.norm(excess):.1f}. Students too many: "
            f"{excess.clip(min=0).sum():.0f}. "
            f"Empty seats with a price: {abs(excess.clip(max=0).sum()):.0f}."
        )
        ids = [course.id for course in self._comparison.instance.cohort.courses]
        errors = html.chart(
            {"error": (html.PINK, replay.errors)},
            range(len(replay.errors)),
            cursor=step,
            width=280,
            xlabel="step",
        )
        self._search.value = html.tag("p", html.tag("b", state), class_="mlcm-state") + html.row(
            html.titled(
                "Prices", html.chart({"price": (html.BLUE, prices)}, ids, bars=True, width=330)
            ),
            html.titled(
                "Excess demand",
                html.chart({"excess": (html.ORANGE, excess)}, ids, bars=True, width=330),
            ),
            html.titled("Clearing error in Stage 1", errors),
        )

    def _draw_student(self) -> None:
        comparison, i = self._comparison, self._student.value - 1
        student = comparison.instance.cohort.students[i].id
        rows = [
            (name, ", ".join(comparison.schedules[name][student]), f"{utilities[i]:.1f}")
            for name, utilities in comparison.utilities.items()
        ]
        self._one.value = html.table(("Mechanism", f"Schedule of {student}", "True utility"), rows)


def _overview(comparison: Comparison, mechanism: str, result: Audit) -> Markup:
    utilities = comparison.utilities
    rows = [
        (
            name,
            f"{own.mean():.1f}",
            f"{own.min():.1f}",
            (own > utilities["CM"]).sum(),
            (own < utilities["CM"]).sum(),
        )
        for name, own in utilities.items()
    ]
    curves = {name: (_COLOURS[name], np.sort(own)) for name, own in utilities.items()}
    checks = [(check, "; ".join(faults) or "passed") for check, faults in result.findings.items()]
    return html.row(
        html.titled(
            "True utility, in % of CM*'s average",
            html.chart(curves, range(1, 101), width=330, xlabel="students, from worst to best off"),
        ),
        html.titled(
            "All students", html.table(("", "Average", "Minimum", "Above CM", "Below CM"), rows)
        ),
        html.titled(f"Audit of {mechanism}", html.table(("Check", "Result"), checks)),
    )
