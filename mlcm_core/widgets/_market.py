"""The market, from the price search to each student's outcome."""

from collections.abc import Mapping
from functools import cached_property, partial

import ipywidgets as widgets
import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import Floats, Ints
from mlcm_core.cohort import Outcome
from mlcm_core.demand import Preference
from mlcm_core.elicitation import approximate_prices, learned_models, open_sessions
from mlcm_core.market import allocate, audit, open_market, rsd, run_stages, search_prices
from mlcm_core.simulation import Setting
from mlcm_core.widgets import _charts as charts
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._schools import learners_of, school
from mlcm_core.widgets._view import STRATEGY_NAMES, Explorer, dropdown, number, slider, tabs

_COLOURS = {"CM*": html.GREEN, "MLCM": html.BLUE, "CM": html.ORANGE, "RSD": html.GREY}
_ERRORS = ("Clearing error", "Students too many", "Empty seats with a price")


class Comparison:
    """The four mechanisms on one instance. Each part is computed when it is first shown."""

    def __init__(
        self, seed: int, popular: int, gamma: float, ratio: float, queries: int, strategy: str
    ) -> None:
        self._school = school(seed, popular, gamma)
        self._queries, self._strategy = queries, strategy
        self.instance = self._school.with_seats(Setting(supply_ratio=ratio).seats)
        self.cohort, self.seed = self.instance.cohort, seed

    def models(self, mechanism: str) -> Mapping[str, Preference]:
        """What a mechanism puts in the place of the reports."""
        if mechanism == "MLCM":
            return self._learned
        return self.instance.truths if mechanism == "CM*" else {}

    @cached_property
    def _learned(self) -> Mapping[str, Preference]:
        learners = learners_of(self._school, self._strategy == "bayes")
        prices = approximate_prices(self.cohort, learners, self.seed)
        sessions = open_sessions(self.cohort, learners, prices, self._strategy, self.seed)
        self.instance.answer(sessions, self._queries)
        return learned_models(sessions)

    @cached_property
    def outcomes(self) -> dict[str, Outcome]:
        """The outcomes of the three markets."""
        names = ("CM*", "MLCM", "CM")
        return {name: allocate(self.cohort, self.models(name), seed=self.seed) for name in names}

    @cached_property
    def schedules(self) -> dict[str, Mapping[str, tuple[str, ...]]]:
        """Everybody's schedule under each mechanism."""
        markets = {name: outcome.schedules for name, outcome in self.outcomes.items()}
        return {**markets, "RSD": rsd(self.cohort, self.seed)}

    @cached_property
    def utilities(self) -> dict[str, Floats]:
        """Their true utilities, in percent of CM*'s average."""
        true = {name: self.instance.welfare(own) for name, own in self.schedules.items()}
        return {name: 100 * own / true["CM*"].mean() for name, own in true.items()}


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
        self._tabs = tabs(
            {
                "The search": widgets.VBox([replay, self._pages[0]]),
                "Who gains": self._pages[1],
                "One student": widgets.VBox([self._student, self._pages[2]]),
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
        page = self._tabs.selected_index
        self._pages[page].value = (self._replay, self._gains, self._one, self._audit)[page]()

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

    def _gains(self) -> Markup:
        utilities = self._comparison.utilities
        cm, mlcm = utilities["CM"], utilities["MLCM"]
        rows = [
            (name, f"{own.mean():.1f}", f"{own.min():.1f}", (own > cm).sum(), (own < cm).sum())
            for name, own in utilities.items()
        ]
        curves = {name: (_COLOURS[name], np.sort(own)) for name, own in utilities.items()}
        verdict = f"MLCM's average minus CM's: {mlcm.mean() - cm.mean():+.1f} points."
        if mlcm.mean() < cm.mean():
            verdict += " A model is only an imperfect copy of a report, and here the answers"
            verdict += " repair less than the copy loses."
        places, title = np.arange(1, len(cm) + 1), "students, from worst to best off"
        return html.state(verdict) + html.row(
            html.titled(
                "True utility, in % of CM*'s average",
                charts.lines(curves, places, width=480, height=250, x_title=title),
            ),
            html.titled(
                "All students", html.table(("", "Average", "Minimum", "Above CM", "Below CM"), rows)
            ),
        )

    def _one(self) -> Markup:
        comparison, i = self._comparison, self._student.value - 1
        student = comparison.cohort.students[i].id
        rows = [
            (name, ", ".join(comparison.schedules[name][student]), f"{utilities[i]:.1f}")
            for name, utilities in comparison.utilities.items()
        ]
        return html.table(("Mechanism", f"Schedule of {student}", "True utility"), rows)

    def _audit(self) -> Markup:
        findings = audit(self._comparison.outcomes[self._mechanism.value]).findings
        checks = [(check, "; ".join(faults) or "passed") for check, faults in findings.items()]
        return html.scrolling(
            300, html.table((f"Check of {self._mechanism.value}", "Result"), checks)
        )


def _measures(excess: Ints) -> tuple[str, int, int]:
    return f"{np.linalg.norm(excess):.1f}", excess.clip(min=0).sum(), -excess.clip(max=0).sum()
