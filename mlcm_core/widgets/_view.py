"""What the explorers share: a busy indicator, visible errors, and controls."""

import traceback
from collections.abc import Callable, Iterable
from typing import Any

import ipywidgets as widgets
from markupsafe import Markup

from mlcm_core._errors import InputError
from mlcm_core._numeric import Schedule
from mlcm_core.cohort import Cohort
from mlcm_core.elicitation import Query, Session
from mlcm_core.learning import BayesLearner
from mlcm_core.widgets._html import STYLE, named, row, tag, timetable, titled

STRATEGY_NAMES = {"OBIS": "obis", "naive": "naive", "random": "random", "Bayes (ours)": "bayes"}
_LABEL = {"style": {"description_width": "initial"}}


class Explorer(widgets.VBox):
    """A view whose callbacks all go through `_attempt`, since ipywidgets only logs their errors.

    `error` is the latest callback's exception, or None.
    """

    def __init__(self) -> None:
        super().__init__()
        self.add_class("mlcm")
        self.error: Exception | None = None
        self._status = widgets.HTML()
        self._depth = 0

    def __repr__(self) -> str:
        return f"{type(self).__name__}: run this notebook in JupyterLab to use it"

    def _arrange(self, *children: widgets.Widget) -> None:
        self.children = [widgets.HTML(STYLE, layout={"display": "none"}), self._status, *children]

    def _attempt(self, action: Callable[[], object]) -> None:
        if self._depth:  # a control that the running action has set
            return
        self._depth, self.error = 1, None
        self._status.value, message = tag("div", "Working…", class_="mlcm-busy"), Markup()
        try:
            action()
        except Exception as error:
            self.error = error
            text = str(error) if isinstance(error, InputError | OSError) else traceback.format_exc()
            message = tag(
                "div", text, class_="mlcm-error", style="white-space:pre-wrap", role="alert"
            )
        finally:
            self._depth, self._status.value = 0, message

    def _button(self, label: str, action: Callable[[], object], **options: Any) -> widgets.Button:
        button = widgets.Button(description=label, layout={"width": "max-content"}, **options)
        button.on_click(lambda _: self._attempt(action))
        return button

    def _watch(self, action: Callable[[], object], *controls: widgets.ValueWidget) -> None:
        for control in controls:
            control.observe(lambda _: self._attempt(action), "value")


def slider(label: str, value: float, low: float, high: float, step: float = 1) -> Any:
    """A slider that reports its value when it is let go."""
    kind = widgets.IntSlider if isinstance(step, int) else widgets.FloatSlider
    return kind(
        value, min=low, max=high, step=step, description=label, continuous_update=False, **_LABEL
    )


def dropdown(label: str, options: Iterable[Any]) -> widgets.Dropdown:
    """A choice among values, or among (label, value) pairs."""
    return widgets.Dropdown(
        options=list(options), description=label, layout={"width": "auto"}, **_LABEL
    )


def number(label: str, value: int, low: int, high: int) -> widgets.BoundedIntText:
    """A box for a whole number."""
    return widgets.BoundedIntText(
        value, low, high, description=label, layout={"width": "130px"}, **_LABEL
    )


def query_view(cohort: Cohort, query: Query | None) -> Markup:
    """The two schedules of a query, as timetables."""
    if query is None:
        return tag("p", "There is no affordable schedule left to ask about.")
    sides: list[tuple[str, Schedule, Schedule]] = [("A", *query), ("B", query[1], query[0])]
    return row(
        *(
            tag(
                "div",
                titled(f"{side}: {named(cohort, own)}", timetable(cohort, own, other)),
                style="max-width:320px",
                class_=f"mlcm-{side}",
            )
            for side, own, other in sides
        )
    )


def uncertainty(session: Session, courses: Iterable[int]) -> list[float] | None:
    """Two standard deviations of each course's learned value, if the learner knows them."""
    if not isinstance(session.learner, BayesLearner):
        return None
    belief = session.learner.belief(session.strategy.comparisons)
    return [2 * belief.spread((course,)) for course in courses]
