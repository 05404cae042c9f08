"""Explorer 4: true preferences, and what reporting mistakes cost."""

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
from mlcm_core.study.exhibits._diagrams import ROLES, course_roles
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._schools import school
from mlcm_core.widgets._view import Explorer, number, slider


class PreferenceExplorer(Explorer):
    """One simulated student's truth beside her report."""

    def __init__(self) -> None:
        super().__init__()
        self._seed, self._student = number("Seed", 0, 0, 99_999), number("Student", 1, 1, 100)
        # Begin with a student who has both complements and substitutes.
        truths = enumerate(school(0).truths.values(), 1)
        self._student.value = next(place for place, truth in truths if len(truth.synergies) >= 3)
        self._mistakes = (
            slider("Forgets values", 0.0, 0, 1, 0.01),
            slider("Forgets adjustments", 0.0, 0, 1, 0.01),
            slider("Noise on values", 0, 0, 60),
            slider("Noise on adjustments", 0.0, 0, 1, 0.01),
        )
        self._page = widgets.HTML()
        self._watch(self._draw, self._seed, self._student, *self._mistakes)
        presets = [
            self._button("No mistakes", lambda: self._preset(Mistakes())),
            self._button("The paper's mistakes", lambda: self._preset(Setting().profile)),
        ]
        self._arrange(
            widgets.HBox([self._seed, self._student, *presets]),
            widgets.HBox(self._mistakes),
            self._page,
        )
        self._draw()

    def _preset(self, mistakes: Mistakes) -> None:
        for control, value in zip(self._mistakes, vars(mistakes).values(), strict=True):
            control.value = value
        self._draw()

    def _draw(self) -> None:
        instance, prices = school(self._seed.value), _prices(self._seed.value)
        cohort, i = instance.cohort, self._student.value - 1
        student = cohort.students[i].id
        truth, mistakes = (
            instance.truths[student],
            Mistakes(*(control.value for control in self._mistakes)),
        )
        report = misreport(truth, mistakes, stream(instance.seed, "report", student))
        budget = initial_budgets(cohort, instance.seed)[i]
        best, bought = (
            best_schedule(own, cohort.rules[i], prices, budget) or () for own in (truth, report)
        )
        loss = 100 * (1 - truth.utility(bought) / truth.utility(best))
        state = (
            f"{student} reports {np.count_nonzero(report.base)} courses and "
            f"{len(report.pairs)} adjustments. "
            f"Her report buys {html.named(cohort, bought)}, truly worth "
            f"{truth.utility(bought):.0f}. "
            f"The truth would buy {html.named(cohort, best)}, worth "
            f"{truth.utility(best):.0f}. She loses {loss:.1f}%."
        )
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
        self._page.value = html.tag("p", html.tag("b", state), class_="mlcm-state") + html.row(
            html.titled("The latent grid (★ marks her favourites)", _grid(instance, truth)),
            html.titled(
                "Base values",
                html.chart(values, [c.id for c in cohort.courses], bars=True, width=400),
            ),
            html.titled("Adjustments", html.table(("Pair", "True", "Reported"), pairs)),
        )


@lru_cache(maxsize=16)
def _prices(seed: int) -> Floats:
    return approximate_prices(school(seed).cohort, {}, seed)


def _grid(instance: Instance, truth: TruePreference) -> Markup:
    cells, roles = [], course_roles(instance.cells, truth.centres)
    for j, (course, (x, y)) in enumerate(
        zip(instance.cohort.courses, instance.cells.tolist(), strict=True)
    ):
        style = (
            f"grid-area:{7 - y}/{x + 1};background:{ROLES[roles[j]][0]};color:#000;"
            "font-size:11px;display:grid;place-items:center;text-align:center;line-height:1.1;border-radius:4px"
        )
        cells.append(
            html.tag("div", course.id + " ★" * (j in truth.favourites), style=style, title=roles[j])
        )
    layout = (
        "display:grid;grid-template:repeat(7,34px)/repeat(7,36px);gap:3px;padding:4px;"
        "border:1px solid #8884;width:max-content"
    )
    key = html.legend({role: colour for role, (colour, _) in ROLES.items() if role in roles})
    return html.tag("div", key, html.tag("div", *cells, style=layout), style="max-width:290px")
