"""What the explorers share: signs of life, visible errors, and controls."""

import base64
import traceback
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display
from markupsafe import Markup

from mlcm_core._errors import InputError
from mlcm_core._resources import resource
from mlcm_core.elicitation import Session
from mlcm_core.learning import BayesLearner
from mlcm_core.widgets._html import tag

STRATEGY_NAMES = {"OBIS": "obis", "naive": "naive", "random": "random", "Bayes (ours)": "bayes"}
_LABEL = {"style": {"description_width": "initial"}}
_STYLE = Markup(Path(__file__).with_name("explorer.css").read_text(encoding="utf-8"))
_STARTING = "Starting… The first time, this compiles code and can take half a minute."
# Run All moves the page to its end when the last cell has run, which can be long after this one.
# This holds the output in view until the kernel has been idle for 3 seconds, or the reader moves.
# ipywidgets runs no script tag, but it does run a broken image's handler.
_HOLD = """let idle = 0;
const stop = () => clearInterval(timer), timer = setInterval(() => {
    this.closest('.jp-OutputArea-child')?.scrollIntoView();
    const panel = this.closest('.jp-NotebookPanel');
    idle = panel?.querySelector('.jp-Notebook-ExecutionIndicator[data-status=busy]') ? 0 : idle + 1;
    if (idle >= 12) stop();
}, 250);
for (const event of ['wheel', 'keydown', 'pointerdown'])
    window.addEventListener(event, stop, {once: true, capture: true});"""
_SCROLL = tag("img", src="data:,", onerror=_HOLD, hidden="")
# A stored notebook has no live widget, and shows these in its place.
_PRESS = "To use it, choose Run > Run All Cells in JupyterLab's menu."
_PICTURES = {
    "PreferenceExplorer": "preferences",
    "PriceExplorer": "prices",
    "NetworkExplorer": "mvnn",
    "ObisExplorer": "obis",
    "StudentExplorer": "student",
    "MarketExplorer": "market",
}


class _Note(widgets.HTML):
    def __repr__(self) -> str:
        return f"This is only a picture of the explorer. {_PRESS}"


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
        return f"{type(self).__name__}. {_PRESS}"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        bundle: dict[str, Any] = super()._repr_mimebundle_(**options)
        picture = resource(f"notebooks/explore/pictures/{_PICTURES.get(type(self).__name__)}.png")
        if picture.is_file():  # a wheel has no lessons
            bundle["image/png"] = base64.b64encode(picture.read_bytes()).decode()
        return bundle

    def _open(self, draw: Callable[[], object], *children: widgets.Widget) -> None:
        """Arrange the children and draw for the first time, with a notice meanwhile."""
        note = _Note(tag("b", _STARTING, role="status") + _SCROLL)
        if hasattr(get_ipython(), "kernel"):
            display(note)
        self._depth = 1  # drawing sets controls, as an action does
        try:
            draw()
        finally:
            self._depth, note.value, note.layout.display = 0, "", "none"
        head = widgets.HTML(tag("style", _STYLE) + _SCROLL, layout={"display": "none"})
        self.children = [head, self._status, *children]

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
            message = tag("div", text, class_="mlcm-error", role="alert")
        finally:
            self._depth, self._status.value = 0, message

    def _button(self, label: str, action: Callable[[], object], **options: Any) -> widgets.Button:
        button = widgets.Button(description=label, **options)
        button.on_click(lambda _: self._attempt(action))
        return button

    def _watch(self, action: Callable[[], object], *controls: widgets.Widget) -> None:
        for control in controls:
            name = "selected_index" if isinstance(control, widgets.Tab) else "value"
            control.observe(lambda _: self._attempt(action), name)


def tabs(pages: Mapping[str, widgets.Widget]) -> widgets.Tab:
    """Pages of which one is visible at a time."""
    return widgets.Tab(list(pages.values()), titles=list(pages), selected_index=0)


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


def uncertainty(session: Session, courses: Iterable[int]) -> list[float] | None:
    """Two standard deviations of each course's learned value, if the learner knows them."""
    if not isinstance(session.learner, BayesLearner):
        return None
    belief = session.learner.belief(session.strategy.comparisons)
    return [2 * belief.spread((course,)) for course in courses]
