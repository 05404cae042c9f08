"""Explorer 1: a query strategy, step by step."""

from functools import lru_cache

import ipywidgets as widgets
import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import Floats
from mlcm_core.demand import Pairwise
from mlcm_core.elicitation import Obis, Session, approximate_prices, initial_learners, open_sessions
from mlcm_core.learning import LINEAR
from mlcm_core.simulation import Instance, worked_example
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._schools import learners_of, school
from mlcm_core.widgets._view import (
    STRATEGY_NAMES,
    Explorer,
    dropdown,
    number,
    query_view,
    uncertainty,
)

_MAX_QUERIES = 25
_CASES = (("The paper's example", 1), ("Forgotten courses", 2), ("A simulated student", 0))


class Walk:
    """One simulated student's session, with her best schedule's true utility after each answer."""

    def __init__(self, instance: Instance, student: str, session: Session) -> None:
        self.instance, self.student, self.session = instance, student, session
        self.truth = instance.truths[student]
        self.report = Pairwise.from_report(instance.cohort.report(student), instance.cohort)
        self.utilities = [self.truth.utility(session.best_schedule())]
        self.possible = self.truth.utility(session.best_schedule(self.truth))
        self.by_report = self.truth.utility(session.best_schedule(self.report))

    def go_to(self, answers: int) -> None:
        """Step forwards or back until she has given this many answers, or has no query left."""
        session = self.session
        while len(session.answers) > answers:
            session.undo()
            self.utilities.pop()
        while len(session.answers) < answers and session.next_query():
            self.instance.answer({self.student: session}, len(session.answers) + 1)
            self.utilities.append(self.truth.utility(session.best_schedule()))


class ObisExplorer(Explorer):
    """Steps one or two strategies through the same student."""

    def __init__(self) -> None:
        super().__init__()
        self._case = dropdown("Case", _CASES)
        self._seed, self._student = number("Seed", 0, 0, 99_999), number("Student", 1, 1, 100)
        self._strategy = dropdown("Strategy", STRATEGY_NAMES.items())
        self._beside = dropdown("Beside it", [("nothing", ""), *STRATEGY_NAMES.items()])
        self._play = widgets.Play(max=_MAX_QUERIES, interval=1200, show_repeat=False)
        self._page = widgets.HTML()
        choices = (self._case, self._seed, self._student, self._strategy, self._beside)
        self._watch(self._start, *choices)
        self._watch(self._tick, self._play)
        buttons = [
            self._button("Back", lambda: self._go_to(self._answers - 1)),
            self._button("Step", lambda: self._go_to(self._answers + 1), button_style="primary"),
            self._button("Reset", lambda: self._go_to(0)),
        ]
        self._arrange(widgets.HBox(choices), widgets.HBox([*buttons, self._play]), self._page)
        self._start()

    def _start(self) -> None:
        self._seed.disabled = self._student.disabled = self._case.value > 0
        self._walks = [
            (menu.label, self._walk(menu.value))
            for menu in (self._strategy, self._beside)
            if menu.value
        ]
        self._go_to(0)

    def _walk(self, strategy: str) -> Walk:
        if self._case.value:
            instance, prices = worked_example(self._case.value)
            learners = initial_learners(instance.cohort, strategy=strategy, hyperparameters=LINEAR)
        else:
            instance, prices = school(self._seed.value), _prices(self._seed.value)
            student = instance.cohort.students[self._student.value - 1].id
            learners = {student: learners_of(instance, strategy == "bayes")[student]}
        ((student, session),) = open_sessions(
            instance.cohort, learners, prices, strategy, instance.seed
        ).items()
        return Walk(instance, student, session)

    def _tick(self) -> None:
        # Ticks that were on their way when playing stopped must not move a new walk.
        wanted = self._play.playing or self._play.value == 0
        self._go_to(self._play.value if wanted else self._answers)

    def _go_to(self, answers: int) -> None:
        for _, walk in self._walks:
            walk.go_to(min(max(0, answers), _MAX_QUERIES))
        self._answers = max(len(walk.session.answers) for _, walk in self._walks)
        self._play.value = self._answers
        if self._answers != answers or answers == 0:
            self._play.playing = False
        columns = (
            html.tag("div", _render(name, walk), style="flex:1 1 0;min-width:0", class_="mlcm-walk")
            for name, walk in self._walks
        )
        self._page.value = html.tag("div", *columns, style="display:flex;gap:24px")


@lru_cache(maxsize=16)
def _prices(seed: int) -> Floats:
    return approximate_prices(school(seed).cohort, learners_of(school(seed), False), seed)


def _render(name: str, walk: Walk) -> Markup:
    cohort, session = walk.instance.cohort, walk.session
    courses, count = range(len(cohort.courses)), len(session.answers)
    best = html.named(cohort, session.best_schedule())
    state = (
        f"{name}. Answers: {count}. Ordered pairs: {len(session.strategy.comparisons)}. "
        f"Best schedule so far: {best}, truly worth {walk.utilities[-1]:.0f} of a possible "
        f"{walk.possible:.0f}."
    )
    implied = [
        f"{html.named(cohort, a)} ≻ {html.named(cohort, b)}"
        for a, b in (session.implied or [[]])[-1]
    ]
    values = {
        "true": (html.GREEN, walk.truth.base),
        "reported": (html.ORANGE, walk.report.base),
        "learned": (html.BLUE, np.array([session.model.value((course,)) for course in courses])),
    }
    spread = uncertainty(session, courses)
    utilities = {
        "by her model": (html.BLUE, walk.utilities),
        "by her report": (html.ORANGE, [walk.by_report] * (count + 1)),
        "best affordable": (html.GREEN, [walk.possible] * (count + 1)),
    }
    ids = [course.id for course in cohort.courses]
    return Markup().join(
        [
            html.tag("p", html.tag("b", state), class_="mlcm-state"),
            html.row(query_view(cohort, session.next_query()), _sorted_list(walk)),
            html.row(
                html.titled(
                    "Value of each course" + " (learned ± 2 standard deviations)" * bool(spread),
                    html.chart(
                        values, ids, bars=True, spread=spread, width=min(560, 220 + 25 * len(ids))
                    ),
                ),
                html.titled(
                    "True utility of her best schedule",
                    html.chart(utilities, range(count + 1), width=320, xlabel="answers"),
                ),
                html.titled(
                    "Her last answer implies",
                    *(html.tag("div", pair) for pair in implied or ["nothing yet"]),
                ),
            ),
        ]
    )


def _sorted_list(walk: Walk) -> Markup:
    state, cohort = walk.session.strategy, walk.instance.cohort
    if not isinstance(state, Obis) or not state.ranking:
        return Markup()
    query, size = walk.session.next_query(), len(state.ranking)
    low, high = (state.low, state.high) if state.newcomer else (0, size if query else 0)
    rows = [
        (
            html.named(cohort, s),
            f"{walk.truth.utility(s):.0f}",
            "← B" if query and s == query[1] else "",
        )
        for s in state.ranking[::-1]
    ]
    table = html.table(("Best first", "True", ""), rows, live=range(size - high, size - low))
    return html.titled(
        "Sorted list",
        table,
        html.tag("p", "A still has to be placed among the shaded rows." * bool(query)),
    )
