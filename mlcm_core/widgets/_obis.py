"""Query strategies, step by step."""

from functools import lru_cache

import ipywidgets as widgets
import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import Floats
from mlcm_core.demand import Pairwise
from mlcm_core.elicitation import Obis, Session, approximate_prices, initial_learners, open_sessions
from mlcm_core.learning import LINEAR
from mlcm_core.simulation import Instance, worked_example
from mlcm_core.widgets import _charts as charts
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._ladder import algorithms, implications, ladder
from mlcm_core.widgets._schools import learners_of, school
from mlcm_core.widgets._view import STRATEGY_NAMES, Explorer, dropdown, number, tabs, uncertainty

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
    """An interactive view of how queries are chosen, one answer at a time.

    It steps the paper's strategy, online binary insertion sort (OBIS), through one simulated
    student, beside another strategy.
    """

    def __init__(self) -> None:
        super().__init__()
        self._case = dropdown("Case", _CASES)
        self._seed, self._student = number("Seed", 0, 0, 99_999), number("Student", 1, 1, 100)
        self._strategy = dropdown("Strategy", STRATEGY_NAMES.items())
        self._beside = dropdown("Beside it", [("nothing", ""), *STRATEGY_NAMES.items()])
        self._beside.value = "naive"
        self._play = widgets.Play(interval=1200, show_repeat=False)
        self._tabs = tabs({name: widgets.HTML() for name in _PAGES})
        choices = (self._case, self._seed, self._student, self._strategy, self._beside)
        self._watch(self._start, *choices)
        self._watch(self._tick, self._play)
        self._watch(self._draw, self._tabs)
        self._back = self._button("Back", lambda: self._go_to(self._answers - 1))
        self._step = self._button(
            "Step", lambda: self._go_to(self._answers + 1), button_style="primary"
        )
        self._reset = self._button("Reset", lambda: self._go_to(0))
        buttons = widgets.HBox([self._back, self._step, self._reset, self._play])
        self._open(self._start, widgets.HBox(choices), buttons, self._tabs)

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
            walk.go_to(max(0, answers))
        self._answers = max(len(walk.session.answers) for _, walk in self._walks)
        # Playing stops at the player's maximum, so that stays ahead.
        self._play.max, self._play.value = self._answers + 100, self._answers
        if self._answers != answers or answers == 0:
            self._play.playing = False
        self._back.disabled = self._reset.disabled = self._answers == 0
        self._step.disabled = not any(walk.session.next_query() for _, walk in self._walks)
        self._draw()

    def _draw(self) -> None:
        page = self._tabs.selected_index
        draw = list(_PAGES.values())[page]
        columns = [_standing(name, walk) + draw(walk) for name, walk in self._walks]
        sorting = [w for _, w in self._walks if isinstance(w.session.strategy, Obis)]
        if draw is _answers and sorting:
            columns.insert(0, algorithms(sorting[0].session))
        parts = (html.tag("div", column) for column in columns)
        self._tabs.children[page].value = html.tag("div", *parts, class_="mlcm-columns")


@lru_cache(maxsize=16)
def _prices(seed: int) -> Floats:
    return approximate_prices(school(seed).cohort, learners_of(school(seed), False), seed)


def _standing(name: str, walk: Walk) -> Markup:
    session = walk.session
    counts = f"Answers: {len(session.answers)}. Ordered pairs: {len(session.strategy.comparisons)}."
    best = html.named(walk.instance.cohort, session.best_schedule())
    worth = f"Her model buys {best}, truly worth {walk.utilities[-1]:.0f} of {walk.possible:.0f}."
    ended = html.tag("p", "No question is left: she has seen all that she can afford.")
    return (
        html.state(f"{name}. {counts}") + html.tag("p", worth) + ended * (not session.next_query())
    )


def _answers(walk: Walk) -> Markup:
    cohort = walk.instance.cohort
    return ladder(cohort, walk.session, walk.truth) + implications(cohort, walk.session)


def _timetables(walk: Walk) -> Markup:
    cohort, query = walk.instance.cohort, walk.session.next_query()
    sides = (
        html.tag("div", html.titled(html.named(cohort, own), html.timetable(cohort, own, other)))
        for own, other in ((query, query[::-1]) if query else ())
    )
    return html.tag("div", *sides, class_="mlcm-columns")


def _values(walk: Walk) -> Markup:
    ids, session = [course.id for course in walk.instance.cohort.courses], walk.session
    values = {
        "true": (html.GREEN, walk.truth.base),
        "reported": (html.ORANGE, walk.report.base),
        "learned": (html.BLUE, np.array([session.model.value((j,)) for j in range(len(ids))])),
    }
    spread = uncertainty(session, range(len(ids)))
    return html.titled(
        "Value of each course" + " (learned ± 2 standard deviations)" * bool(spread),
        charts.bars(values, ids, spread=spread, width=440, height=250),
    )


def _progress(walk: Walk) -> Markup:
    count = len(walk.utilities)
    utilities = {
        "by her model": (html.BLUE, walk.utilities),
        "by her report": (html.ORANGE, [walk.by_report] * count),
        "best affordable": (html.GREEN, [walk.possible] * count),
    }
    return html.titled(
        "True utility of her best schedule",
        charts.lines(utilities, np.arange(count), width=440, height=250, x_title="answers"),
    )


_PAGES = {"Ladder": _answers, "Timetables": _timetables, "Values": _values, "Progress": _progress}
