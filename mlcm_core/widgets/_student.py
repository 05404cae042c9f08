"""Be the student."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path

import ipywidgets as widgets

from mlcm_core._errors import InputError
from mlcm_core._numeric import Schedule
from mlcm_core.cohort import Answer, InputWarning, StaleQueryError
from mlcm_core.elicitation import Query, Session
from mlcm_core.elicitation._requests import new_query, query_about
from mlcm_core.school import QueryDesk, Question
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._feedback import cards, consequence, stakes, standing
from mlcm_core.widgets._report_form import YOU, ReportForm, open_practice_cohort
from mlcm_core.widgets._view import STRATEGY_NAMES, Explorer, dropdown, tabs

_ANY = ("any course", -1)
_LAST = html.tag("b", "Your last answer: ")


class StudentExplorer(Explorer):
    """Answer comparison queries yourself. Every answer goes to the cohort's file at once.

    Parameters
    ----------
    cohort : str or path-like, optional
        A cohort's folder or workbook, in which you answer as any student. Without it you join a
        copy of the example cohort, and can edit your report.
    student : str, optional
        The id of the student to begin with.
    prices : mapping of str to float, optional
        Each course's price by id, such as last year's, which decides what you can afford.
    strategy : str, optional
        The name of the strategy that chooses the queries, from `STRATEGIES`. By default that of the
        cohort's `QueryDesk`.
    seed : int, optional
        Seeds the training and the queries. By default that of the cohort's `QueryDesk`.
    folder : str or path-like, default "my-cohort"
        Where the copy of the example is kept, if there is no `cohort`.
    """

    def __init__(
        self,
        cohort: str | PathLike[str] | None = None,
        student: str | None = None,
        *,
        prices: Mapping[str, float] | None = None,
        strategy: str | None = None,
        seed: int | None = None,
        folder: str | PathLike[str] = "my-cohort",
    ) -> None:
        super().__init__()
        self._path = Path(cohort) if cohort else open_practice_cohort(Path(folder))
        self._prices, self._seed, self._stopped = prices, seed, False
        self._desk = QueryDesk(self._path, prices=prices, strategy=strategy, seed=seed)
        names = [s.id for s in self._desk.cohort.students if not s.opt_out] if cohort else [YOU]
        if not names or (student is not None and student not in names):
            raise InputError(f"student {student!r} is unknown or has opted out")
        # The answers file holds only preferences, so the pairs that a student has called about
        # equal stay here, each with the number of answers that she had given by then.
        self._ties: dict[str, dict[frozenset[Schedule], int]] = defaultdict(dict)
        self._student = dropdown("Student", names)
        self._strategy = dropdown("Strategy", STRATEGY_NAMES.items())
        self._student.value, self._strategy.value = student or names[0], self._desk.strategy
        self._about = dropdown("Ask me about", [_ANY])
        self._watch(self._draw, self._student, self._about)
        self._watch(self._reopen, self._strategy)
        self._news, self._query, self._stakes = widgets.HTML(), widgets.HTML(), widgets.HTML()
        self._result = widgets.HTML(layout={"flex": "1 1 280px"})
        self._choices = widgets.HBox(layout={"justify_content": "space-between"})
        self._pause = self._button("Stop", self._toggle)
        self._undo = self._button("Undo", self._take_back)
        self._revert = self._button("Revert to my report", self._confirm)
        self._actions = widgets.HBox()
        pages = {"Questions": widgets.VBox([self._news, self._query, self._choices, self._stakes])}
        if not cohort:
            self._form = ReportForm(self._desk.cohort, self._desk.cautious)
            save = self._button("Save my report", self._save, button_style="primary")
            pages["Your report"] = widgets.VBox([self._form, save])
        self._tabs = tabs(pages)
        self._tabs.layout.width = "570px"
        choices = [self._student] * bool(cohort) + [self._strategy, self._about, self._actions]
        self._open(self._draw, widgets.HBox(choices), widgets.HBox([self._tabs, self._result]))

    def _reopen(self, news: str = "") -> None:
        options = {"prices": self._prices, "strategy": self._strategy.value, "seed": self._seed}
        with warnings.catch_warnings(record=True, action="always", category=InputWarning) as doubts:
            self._desk = QueryDesk(self._path, **options)
        self._draw(" ".join([news, *(str(doubt.message) for doubt in doubts)]))

    def _save(self) -> None:
        self._form.save(self._path)
        self._reopen("Your report is saved. Your answers still count.")
        self._tabs.selected_index = 0

    def _toggle(self) -> None:
        self._stopped = not self._stopped
        self._draw()

    def _take_back(self) -> None:
        ties, answers = self._ties[self._student.value], self._desk.answers(self._student.value)
        if ties and list(ties.values())[-1] >= len(answers):
            ties.popitem()
        else:
            self._desk.undo(self._student.value)
        self._draw("Your last answer is taken back.")

    def _confirm(self) -> None:
        student = self._student.value

        def delete() -> None:
            self._desk.revert(student)
            self._ties[student].clear()
            self._draw("Your answers are deleted, so your report counts as it stands.")

        # The question takes the place of the button, where a second click would land.
        self._actions.children = [
            widgets.Label("Delete all of your answers for good?"),
            self._button("Keep them", self._draw),
            self._button("Delete", delete, button_style="danger"),
        ]

    def _draw(self, news: str = "") -> None:
        desk, student = self._desk, self._student.value
        # Read before the session is, so that an answer from elsewhere makes this question stale.
        stored = tuple(desk.answers(student))
        session, ties = desk.session(student), self._ties[student]
        self._offer(session)
        about, query = self._about.value, None
        if not self._stopped:
            query = new_query(session, ties) if about < 0 else query_about(session, ties, about)
        if query:
            heading = f"Question {len(stored) + 1}: which schedule do you prefer?"
        elif self._stopped:
            heading = "You have stopped. Your answers so far still count."
        elif about < 0:
            of_listed = " of the courses that you listed" * desk.cautious
            heading = f"There is no affordable schedule{of_listed} left to ask about."
        else:
            heading = f"No new question about {self._about.label} fits your budget and timetable."
        news = news or "After each answer, this box says what it changed."
        self._news.value = html.tag("div", news, class_="mlcm-news", role="status")
        self._query.value, self._stakes.value = html.state(heading), ""
        if query:
            self._query.value = html.state(heading) + cards(desk.cohort, session, query)
            at_stake = stakes(desk, student, session, query)
            self._stakes.value = html.tag("p", html.tag("b", "This question: "), at_stake)
        self._result.value = standing(desk, student, session)
        self._pause.description = "Go on" if self._stopped else "Stop"
        self._undo.disabled, self._revert.disabled = not (stored or ties), not stored
        self._actions.children = [self._undo, self._pause, self._revert]
        for button in self._choices.children:
            button.disabled = True
        self._choices.children = self._replies(session, query, stored) if query else []

    def _offer(self, session: Session) -> None:
        """She can ask about the courses that she may be given."""
        courses = enumerate(self._desk.cohort.courses)
        options = (_ANY, *((own.id, j) for j, own in courses if session.rules.eligible[j]))
        if options != self._about.options:
            self._about.options, self._about.value = options, -1

    def _replies(
        self, session: Session, query: Query, stored: tuple[Answer, ...]
    ) -> list[widgets.Button]:
        """New buttons for each question, so that a second click cannot answer an unseen one."""
        desk, student, answered = self._desk, self._student.value, False
        question = Question(
            student, desk.cohort.names(query[0]), desk.cohort.names(query[1]), stored
        )

        def reply(first: bool | None) -> None:
            nonlocal answered
            if answered:
                return
            if first is None:
                answered, self._ties[student][frozenset(query)] = True, len(stored)
                self._draw(_LAST + "Nothing is stored for a tie, and the model stays as it was.")
                return
            try:
                desk.record(question, first)
            except StaleQueryError:
                self._draw()
                raise
            answered, self._about.value, after = True, -1, desk.session(student)
            self._draw(_LAST + consequence(desk, student, session, after))

        wide = {"button_style": "primary", "layout": {"width": "200px"}}
        return [
            self._button("I prefer A", partial(reply, True), **wide),
            self._button("About equal", partial(reply, None)),
            self._button("I prefer B", partial(reply, False), **wide),
        ]
