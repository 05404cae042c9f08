"""Saying on stderr what a long computation is doing.

The outermost phase starts a thread, which after a few seconds shows all open phases on one line.
So nested phases share that line, and its clock runs on while a kernel or the compiler is busy.
Nothing is shown in a study's runs, in the cells that a program executes, or with MLCM_PROGRESS=0.
"""

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

_T = TypeVar("_T")
_SILENCE = 3.0  # seconds before the first word
_REDRAW = 0.25  # seconds between two updates of a line that is overwritten
_NEW_LINE = 5.0  # and between two lines of a log

COMPILING = "Compiling"
"""How the label of the phase begins in which numba compiles."""

relay: Callable[[str], None] | None = None
"""Takes the lines in place of stderr. In a notebook of `mlcm paper` it leads to the terminal."""


@dataclass(eq=False)
class Phase:
    """A piece of work under way. Whoever does it may count its parts in `done`."""

    label: str
    total: int | None = None
    done: int = 0

    def __str__(self) -> str:
        if self.total is not None:
            return f"{self.label}: {self.done:,} of {self.total:,}"
        return f"{self.label}: {self.done:,}" if self.done else self.label


class _Line:
    """The open phases, from the outermost, and the thread that shows them."""

    def __init__(self) -> None:
        self.phases: list[Phase] = []
        self.started = time.monotonic()
        self.paused = False
        self.closed = threading.Event()

    @contextmanager
    def shown(self) -> Iterator[None]:
        """Keep the line up to date in the meantime, and then wipe it."""
        thread = threading.Thread(target=self._show, daemon=True)
        try:
            thread.start()
            yield
        finally:
            self.closed.set()
            if thread.is_alive():
                thread.join()

    def _show(self) -> None:
        width, due = 0, 0.0
        with suppress(OSError, ValueError):  # a closed stderr must not stop the work
            while not self.closed.wait(_REDRAW):
                now, phases = time.monotonic(), " > ".join(map(str, tuple(self.phases)))
                if self.paused or not phases or now < max(due, self.started + _SILENCE):
                    continue
                text = f"{phases} ({now - self.started:.0f} s)"
                if relay is not None:
                    relay(f"  {text}")
                    due = now + _NEW_LINE
                    continue
                if sys.stderr.isatty():  # a line that wraps cannot be overwritten
                    text = text[1 - shutil.get_terminal_size().columns :]
                if sys.stderr.isatty() or _cell_request() is not None:
                    _write(f"\r{text:{width}}")
                    width = len(text)
                else:
                    _write(f"{text}\n")
                    due = now + _NEW_LINE
            if width:
                _write(f"\r{'':{width}}\r")


_LINE: ContextVar[_Line | None] = ContextVar("line", default=None)
_IN_RUN = ContextVar("in_run", default=False)


@contextmanager
def phase(label: str, total: int | None = None) -> Iterator[Phase]:
    """Show the label for as long as the block runs, if that is more than a few seconds."""
    own, line = Phase(label, total), _LINE.get()
    with ExitStack() as stack:
        if line is None or line.closed.is_set():
            line = _Line()
            if _is_watched():
                _LINE.set(line)
                stack.enter_context(line.shown())
        line.phases.append(own)
        stack.callback(line.phases.remove, own)
        yield own


def progress(iterable: Iterable[_T], label: str, total: int | None = None) -> Iterator[_T]:
    """Pass the items on, as a `phase` that counts them.

    Write it in the `for` statement itself: bound to a name, it outlives a loop that is left early.
    """
    if total is None and isinstance(iterable, Sized):
        total = len(iterable)
    with phase(label, total) as own:
        for item in iterable:
            yield item
            own.done += 1


@contextmanager
def paused() -> Iterator[None]:
    """Show nothing during a call that may prompt a person. A slow reply restarts the silence."""
    line, start = _LINE.get(), time.monotonic()
    if line is None:
        yield
        return
    before, line.paused = line.paused, True
    try:
        yield
    finally:
        if time.monotonic() - start > 1:
            line.started = time.monotonic()
        line.paused = before


@contextmanager
def as_run() -> Iterator[None]:
    """Compute as one of a study's many runs: in silence, and without starting threads."""
    in_run, line = _IN_RUN.set(True), _LINE.set(None)
    try:
        yield
    finally:
        _LINE.reset(line)
        _IN_RUN.reset(in_run)


def in_run() -> bool:
    """Whether this is inside `as_run`."""
    return _IN_RUN.get()


def _is_watched() -> bool:
    if in_run() or sys.stderr is None or os.environ.get("MLCM_PROGRESS") == "0":
        return False
    # nbval and Papermill, which compare or keep a cell's output, say that nobody can type.
    request = _cell_request()
    return relay is not None or request is None or bool(request.get("allow_stdin"))


def _cell_request() -> dict[str, object] | None:
    """What the Jupyter kernel was last asked to do, or None outside a kernel."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    return None if kernel is None else dict(kernel.get_parent().get("content", {}))


def _write(text: str) -> None:
    print(text, end="", file=sys.stderr, flush=True)
