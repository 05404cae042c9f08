"""True preferences, and what reporting mistakes cost."""

from functools import lru_cache
from itertools import combinations

import ipywidgets as widgets
import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import Floats, stream
from mlcm_core.demand import best_schedule
from mlcm_core.elicitation import approximate_prices
from mlcm_core.market import initial_budgets
from mlcm_core.simulation import Instance, Mistakes, Setting, TruePreference, misreport
from mlcm_core.widgets import _charts as charts
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._chips import card, chips
from mlcm_core.widgets._schools import school
from mlcm_core.widgets._view import Explorer, dropdown, number, slider

_ROLES = {
    "centre": html.PINK,
    "unrelated": html.GREY,
    "substitute": html.BLUE,
    "complement": html.ORANGE,
    "both": html.GREEN,
}
_SIGNS = {"centre": "◎", "unrelated": "", "substitute": "−", "complement": "+", "both": "±"}


class PreferenceExplorer(Explorer):
    """An interactive view of one simulated student's true preferences beside her report.

    Sliders set her mistakes, and the view shows what they cost her.
    """

    def __init__(self) -> None:
        super().__init__()
        self._seed, self._student = number("Seed", 0, 0, 99_999), number("Student", 1, 1, 100)
        self._priced = dropdown("Prices", [("none", False), ("Course Match's", True)])
        self._mistakes = (
            slider("Forgets values", 0.0, 0, 1, 0.01),
            slider("Forgets adjustments", 0.0, 0, 1, 0.01),
            slider("Noise on values", 0, 0, 60),
            slider("Noise on adjustments", 0.0, 0, 1, 0.01),
        )
        for control in self._mistakes:
            control.layout.width, control.style.description_width = "420px", "155px"
        self._page = widgets.HTML()
        self._watch(self._draw, self._seed, self._student, self._priced, *self._mistakes)
        presets = [
            self._button("No mistakes", lambda: self._preset(Mistakes())),
            self._button("The paper's mistakes", lambda: self._preset(Setting().profile)),
        ]
        choices = widgets.HBox([self._seed, self._student, self._priced, *presets])
        self._open(self._begin, choices, widgets.HBox(self._mistakes), self._page)

    def _begin(self) -> None:
        """Show a student who has both complements and substitutes."""
        truths = enumerate(school(0).truths.values(), 1)
        self._student.value = next(place for place, truth in truths if len(truth.synergies) >= 3)
        self._draw()

    def _preset(self, mistakes: Mistakes) -> None:
        for control, value in zip(self._mistakes, vars(mistakes).values(), strict=True):
            control.value = value
        self._draw()

    def _draw(self) -> None:
        instance = school(self._seed.value)
        cohort, i = instance.cohort, self._student.value - 1
        student = cohort.students[i].id
        truth = instance.truths[student]
        mistakes = Mistakes(*(control.value for control in self._mistakes))
        report = misreport(truth, mistakes, stream(instance.seed, "report", student))
        prices = _prices(instance.seed) if self._priced.value else np.zeros(len(cohort.courses))
        market = (cohort.rules[i], prices, initial_budgets(cohort, instance.seed)[i])
        # A table needs far less compiling than branch and bound, and this lesson comes first.
        best, bought = (best_schedule(p, *market, solver="table") or () for p in (truth, report))
        loss = 100 * (1 - truth.utility(bought) / truth.utility(best))
        state = html.state(
            f"{student} reports {np.count_nonzero(report.base)} courses and "
            f"{len(report.pairs)} adjustments. She loses {loss:.1f}%."
        )
        ids = [course.id for course in cohort.courses]
        picked, ideal = (
            card(f"{title}, truly worth {truth.utility(own):.0f}", chips(ids, own, other))
            for title, own, other in (
                ("Her report picks this", bought, best),
                ("The truth would pick this", best, bought),
            )
        )
        state += html.tag("div", picked, ideal, class_="mlcm-columns")
        told = dict(zip(map(tuple, report.pairs.tolist()), report.adjustments, strict=True))
        pairs = [
            (
                html.named(cohort, pair),
                f"{truth.value(pair) - truth.base[list(pair)].sum():+.0f}",
                f"{told[pair]:+.0f}" if pair in told else "forgotten",
            )
            for pair in sorted(
                {pair for synergy in truth.synergies for pair in combinations(synergy.courses, 2)}
            )
        ]
        values = {"true": (html.GREEN, truth.base), "reported": (html.ORANGE, report.base)}
        adjustments = ("Pair", "True", "Reported")
        self._page.value = state + html.row(
            html.titled("The latent grid (★ a favourite)", _grid(instance, truth)),
            html.titled("Base values", charts.bars(values, ids, width=410, height=250)),
            html.titled("Adjustments", html.scrolling(270, html.table(adjustments, pairs))),
        )


@lru_cache(maxsize=16)
def _prices(seed: int) -> Floats:
    return approximate_prices(school(seed).cohort, {}, seed)


def _grid(instance: Instance, truth: TruePreference) -> Markup:
    cells = []
    for j, (x, y) in enumerate(instance.cells.tolist()):
        signs = {synergy.factors[-1] > 0 for synergy in truth.synergies if j in synergy.courses}
        role = list(_ROLES)[0 if j in truth.centres else 1 + (False in signs) + 2 * (True in signs)]
        marks = html.tag("b", _SIGNS[role] + "★" * (j in truth.favourites))
        style = f"grid-area:{7 - y}/{x + 1};background:{_ROLES[role]}77"
        cells.append(html.tag("div", instance.cohort.courses[j].id, marks, style=style, title=role))
    layout = "grid-template:repeat(7,31px)/repeat(7,33px);border:1px solid #8884"
    grid = html.tag("div", *cells, class_="mlcm-grid", style=layout)
    related = {role: colour for role, colour in _ROLES.items() if _SIGNS[role]}
    symbols = [html.tag("b", _SIGNS[role]) for role in related]
    return html.tag("div", html.legend(related, symbols), grid, style="width:250px")
