"""Query strategies, step by step."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import ipywidgets as widgets
from markupsafe import Markup

from mlcm_core._numeric import Floats
from mlcm_core.elicitation import Obis, approximate_prices, initial_learners, open_sessions
from mlcm_core.learning import LINEAR, Learner
from mlcm_core.simulation import Instance, worked_example
from mlcm_core.widgets import _html as html
from mlcm_core.widgets import _obis_pages as pages
from mlcm_core.widgets._obis_lines import moments
from mlcm_core.widgets._obis_walk import Walk
from mlcm_core.widgets._schools import learners_of, school
from mlcm_core.widgets._view import STRATEGY_NAMES, Explorer, dropdown, number, tabs

_CASES = (("The paper's example", 1), ("Forgotten courses", 2), ("A simulated student", 0))
_CHOSEN_STUDENT = 41  # of seed 0: she has much to learn, and the strategies part early
_STYLE = Markup(Path(__file__).with_name("obis.css").read_text(encoding="utf-8"))
_COMPARISONS = {
    "Side by side": pages.side_by_side,
    "Timetables": pages.timetables,
    "Values": pages.values,
    "Progress": pages.progress,
}


class ObisExplorer(Explorer):
    """An interactive view of how queries are chosen, one line or one answer at a time.

    It steps the paper's strategy, online binary insertion sort (OBIS), through one simulated
    student, beside another strategy.
    """

    def __init__(self) -> None:
        super().__init__()
        self._case = dropdown("Case", _CASES)
        self._seed = number("Seed", 0, 0, 99_999)
        self._student = number("Student", _CHOSEN_STUDENT, 1, 100)
        self._strategy = dropdown("Strategy", STRATEGY_NAMES.items())
        self._beside = dropdown("Beside it", [("nothing", ""), *STRATEGY_NAMES.items()])
        self._beside.value = "naive"
        self._play = widgets.Play(interval=1200, show_repeat=False)
        self._tabs = tabs({name: widgets.HTML() for name in ("Ladder", *_COMPARISONS)})
        choices = (self._case, self._seed, self._student, self._strategy, self._beside)
        self._watch(self._start, *choices)
        self._watch(self._tick, self._play)
        self._watch(self._draw, self._tabs)
        self._previous = self._button("Previous line", self._previous_line)
        self._next = self._button("Next line", self._next_line, button_style="primary")
        self._back = self._button("Back", lambda: self._go_to(self._answers - 1))
        self._step = self._button("Step", lambda: self._go_to(self._answers + 1))
        self._reset = self._button("Reset", lambda: self._go_to(0))
        label = widgets.Label("A whole answer at a time:", layout={"margin": "2px 4px 2px 24px"})
        buttons = [self._previous, self._next, label, self._back, self._step, self._reset]
        style = widgets.HTML(html.tag("style", _STYLE), layout={"display": "none"})
        rows = widgets.HBox(choices), widgets.HBox([*buttons, self._play])
        self._open(self._start, style, *rows, self._tabs)

    def _start(self) -> None:
        self._seed.disabled = self._student.disabled = self._case.value > 0
        menus = {menu.value: menu.label for menu in (self._strategy, self._beside) if menu.value}
        self._walks = [self._walk(name, strategy) for strategy, name in menus.items()]
        sorting = (walk for walk in self._walks if isinstance(walk.session.strategy, Obis))
        self._sorting = next(sorting, None)
        self._go_to(0)

    def _walk(self, name: str, strategy: str) -> Walk:
        if self._case.value:
            instance, prices, learners = _example(self._case.value, strategy == "bayes")
        else:
            instance, prices = school(self._seed.value), _prices(self._seed.value)
            student = instance.cohort.students[self._student.value - 1].id
            learners = {student: learners_of(instance, strategy == "bayes")[student]}
        ((student, session),) = open_sessions(
            instance.cohort, learners, prices, strategy, instance.seed
        ).items()
        return Walk(name, instance, student, session)

    def _tick(self) -> None:
        # Ticks that were on their way when playing stopped must not move a new walk.
        if self._play.playing or self._play.value == 0:
            self._go_to(self._play.value)
        else:
            self._play.value = self._answers

    def _next_line(self) -> None:
        self._tabs.selected_index = 0
        if self._place + 1 < len(self._moments):
            self._place += 1
            self._draw()
        else:
            self._go_to(self._answers + 1)

    def _previous_line(self) -> None:
        self._tabs.selected_index = 0
        if self._place > 0:
            self._place -= 1
            self._draw()
        else:
            self._go_to(self._answers - 1, last_line=True)

    def _go_to(self, answers: int, last_line: bool = False) -> None:
        """Show the line that takes in this answer, or the last one before the next answer."""
        for walk in self._walks:
            walk.go_to(max(0, answers))
        self._answers = max(len(walk.queries) for walk in self._walks)
        # Playing stops at the player's maximum, so that stays ahead.
        self._play.max, self._play.value = self._answers + 100, self._answers
        if self._answers != answers or answers == 0:
            self._play.playing = False
        self._moments = moments(self._sorting) if self._sorting else []
        if self._sorting and len(self._sorting.queries) < self._answers:
            self._moments = self._moments[-1:]  # OBIS has ended, and only the other goes on
        self._place = len(self._moments) - 1 if last_line else 0
        self._draw()

    def _draw(self) -> None:
        at_start = self._answers == self._place == 0
        self._back.disabled, self._reset.disabled = self._answers == 0, at_start
        self._step.disabled = not any(walk.session.next_query() for walk in self._walks)
        self._previous.disabled = at_start or not self._sorting
        self._next.disabled = not self._sorting or (
            self._place == len(self._moments) - 1 and not self._sorting.session.next_query()
        )
        tab = self._tabs.selected_index
        if tab > 0:
            page = _COMPARISONS[self._tabs.titles[tab]](self._walks)
        elif self._sorting:
            page = pages.one_line(self._walks, self._sorting, self._moments[self._place])
        else:
            hint = html.tag(
                "p", "Only OBIS has a ladder. Choose it as a strategy to see its lines."
            )
            page = hint + pages.side_by_side(self._walks)
        self._tabs.children[tab].value = page


@lru_cache(maxsize=4)
def _example(case: int, bayes: bool) -> tuple[Instance, Floats, Mapping[str, Learner]]:
    instance, prices = worked_example(case)
    strategy = "bayes" if bayes else "obis"
    learners = initial_learners(instance.cohort, strategy=strategy, hyperparameters=LINEAR)
    return instance, prices, learners


@lru_cache(maxsize=16)
def _prices(seed: int) -> Floats:
    return approximate_prices(school(seed).cohort, learners_of(school(seed), False), seed)
