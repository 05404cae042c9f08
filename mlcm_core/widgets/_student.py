"""Explorer 2: be the student."""

from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path

import ipywidgets as widgets
import numpy as np
from markupsafe import Markup

from mlcm_core._errors import InputError
from mlcm_core._numeric import Floats, Schedule
from mlcm_core.cohort import Cohort, StaleQueryError
from mlcm_core.demand import Pairwise, Preference
from mlcm_core.elicitation import Session
from mlcm_core.school import QueryDesk
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._report_form import YOU, ReportForm, open_practice_cohort
from mlcm_core.widgets._view import STRATEGY_NAMES, Explorer, dropdown, query_view, uncertainty

_SHOWN_COURSES = 25


class StudentExplorer(Explorer):
    """Answer queries yourself. Every answer goes to the cohort's answers file at once.

    With no `cohort` you join a copy of the example in `folder`, and can edit your report. With
    one, you answer as any of its students, at last year's `prices` if they are given.
    """

    def __init__(
        self,
        cohort: str | PathLike[str] | None = None,
        student: str | None = None,
        *,
        prices: Mapping[str, float] | None = None,
        strategy: str = "obis",
        seed: int = 0,
        folder: str | PathLike[str] = "my-cohort",
    ) -> None:
        super().__init__()
        self._path = Path(cohort) if cohort else open_practice_cohort(Path(folder))
        self._prices, self._seed, self._stopped = prices, seed, False
        self._desk = QueryDesk(self._path, prices=prices, strategy=strategy, seed=seed)
        names = [s.id for s in self._desk.cohort.students if not s.opt_out] if cohort else [YOU]
        if not names or (student is not None and student not in names):
            raise InputError(f"student {student!r} is unknown or has opted out")
        self._student, self._strategy = (
            dropdown("Student", names),
            dropdown("Strategy", STRATEGY_NAMES.items()),
        )
        self._student.value, self._strategy.value = student or names[0], strategy
        self._watch(self._draw, self._student)
        self._watch(self._reopen, self._strategy)
        self._query, self._result, self._choices = widgets.HTML(), widgets.HTML(), widgets.HBox()
        self._pause = self._button("Stop", self._toggle)
        actions = [
            self._button("Undo", self._undo),
            self._pause,
            self._button("Revert to my report", self._revert),
        ]
        form = []
        if not cohort:
            self._form = ReportForm(self._desk.cohort)
            form = [self._form, self._button("Save my report", self._save)]
        controls = widgets.HBox([self._student, self._strategy, *actions])
        self._arrange(*form, controls, self._query, self._choices, self._result)
        self._draw()

    def _reopen(self, news: str = "") -> None:
        options = {"prices": self._prices, "strategy": self._strategy.value, "seed": self._seed}
        self._desk = QueryDesk(self._path, **options)
        self._draw(news)

    def _save(self) -> None:
        self._form.save(self._path)
        self._reopen("Your report is saved. Your answers still count.")

    def _toggle(self) -> None:
        self._stopped = not self._stopped
        self._draw()

    def _undo(self) -> None:
        self._desk.undo(self._student.value)
        self._draw("Your last answer is taken back.")

    def _revert(self) -> None:
        self._desk.revert(self._student.value)
        self._draw("Your answers are deleted, so your report counts as it stands.")

    def _draw(self, news: str = "") -> None:
        desk, student = self._desk, self._student.value
        session = desk.session(student)
        question = None if self._stopped else desk.next_query(student)
        heading = "You have stopped. Your answers so far still count."
        if not self._stopped:
            heading = f"Question {len(session.answers) + 1}: which schedule do you prefer?"
        parts = [
            html.tag(
                "p",
                html.tag("b", heading if question or self._stopped else ""),
                class_="mlcm-state",
            )
        ]
        if question:
            benefit = (
                f"Answering is expected to add {session.expected_benefit():.1f} to the value "
                "of your schedule."
            )
            parts.append(html.tag("p", benefit))
        self._query.value = Markup().join(
            parts + [query_view(desk.cohort, session.next_query())] * (not self._stopped)
        )
        self._result.value = html.tag("p", news, class_="mlcm-news") + _standing(
            desk.cohort, student, session
        )
        self._pause.description = "Go on" if self._stopped else "Stop"

        # Each question has its own buttons. A second click that was meant for this question
        # then cannot answer the next one, which she has not seen.
        answered = False

        def choose(first: bool) -> None:
            nonlocal answered
            if question is None or answered:
                return
            try:
                desk.record(question, first)
            except StaleQueryError:
                self._draw()
                raise
            answered, after = True, desk.session(student)
            self._draw(describe_change(desk.cohort, session.model, after.model, *after.answers[-1]))

        earlier = self._choices.children
        self._choices.children = [
            self._button(f"I prefer {side}", partial(choose, side == "A"), button_style="primary")
            for side in ("AB" if question else "")
        ]
        for button in earlier:
            button.disabled = True


def describe_change(
    cohort: Cohort, before: Preference, after: Preference, preferred: Schedule, other: Schedule
) -> str:
    """One sentence on how an answer changed a model."""
    change = _singles(cohort, after) - _singles(cohort, before)
    margins = [model.value(preferred) - model.value(other) for model in (before, after)]
    visible = 0.002 * _singles(cohort, before).max()
    moves = [
        f"{cohort.courses[int(j)].id} {abs(change[j]):.2g} {word}"
        for j, word, sign in ((change.argmax(), "higher", 1), (change.argmin(), "lower", -1))
        if sign * change[j] > visible
    ]
    start = "The model expected that" if margins[0] > 0 else "That surprised the model"
    values = (
        f"now values {' and '.join(moves)}" if moves else "has hardly changed any course's value"
    )
    return (
        f"{start}: it {values}, and your choice's lead went from {margins[0]:.1f} to "
        f"{margins[1]:.1f}."
    )


def _singles(cohort: Cohort, model: Preference) -> Floats:
    return model.values(np.arange(len(cohort.courses), dtype=np.int16)[:, None])


def _standing(cohort: Cohort, student: str, session: Session) -> Markup:
    report = Pairwise.from_report(cohort.report(student), cohort)
    by_report = session.best_schedule(report)
    by_model = session.best_schedule() if session.answers else by_report
    rows = [
        (basis, html.named(cohort, schedule), f"{session.prices[list(schedule)].sum():.2f}")
        for basis, schedule in (
            ("your report alone", by_report),
            (f"your report and {len(session.answers)} answers", by_model),
        )
    ]
    learned = _singles(cohort, session.model)
    shown = np.sort(np.argsort(-learned)[:_SHOWN_COURSES]).tolist()
    values = {"reported": (html.ORANGE, report.base[shown]), "learned": (html.BLUE, learned[shown])}
    spread = uncertainty(session, shown)
    return html.row(
        html.titled(
            "What you would get at today's prices", html.table(("With", "Schedule", "Cost"), rows)
        ),
        html.titled(
            "Your values" + " (learned ± 2 standard deviations)" * bool(spread),
            html.chart(values, cohort.names(tuple(shown)), bars=True, spread=spread, width=440),
        ),
    )
