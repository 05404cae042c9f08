"""A study's one display: a bar in a terminal, and plain lines anywhere else."""

import math
import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from tqdm import tqdm

from mlcm_core._progress import COMPILING
from mlcm_core.study._plan import Job, Plan
from mlcm_core.study.runs._driver import Inbox

_NEW_LINE = 30.0  # seconds between two plain lines,
_OF_TIME_SO_FAR = 0.1  # or this share of the time so far if that is longer
_NOTE_LASTS = 6.0  # seconds; a kernel repeats every five what it is busy with
_ROOM_FOR_BAR = 70  # columns


class Display:
    """Passes what the kernels report on to a `Plan`, and shows that. Only one thread may use it."""

    def __init__(self, plan: Plan, inbox: Inbox, stream: TextIO) -> None:
        self._plan, self._inbox, self._stream = plan, inbox, stream
        self._started = self._updated = self._said = time.monotonic()
        self._notes: dict[str, tuple[str, float]] = {}
        self._share = 0.0
        self._silent = os.environ.get("MLCM_PROGRESS") == "0"
        self._bar: tqdm | None = None

    @contextmanager
    def shown(self) -> Iterator["Display"]:
        """Keep the display in the meantime, with warnings above it, and leave a clean line."""
        # With `| tee`, the bar and the lines would reach the terminal in any order.
        terminal = self._stream.isatty() and sys.stderr.isatty() and os.getenv("TERM") != "dumb"
        if terminal and not self._silent:
            self._bar = tqdm(total=1, file=self._stream, leave=False, bar_format="{desc}", nrows=9)
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: self.say(f"Warning: {message}")
                yield self
        finally:
            if self._bar is not None:
                with suppress(OSError):  # the terminal may be gone
                    self._bar.close()
                    print("", " " * (self.columns - 1), "", sep="\r", end="", file=self._stream)
                    self._stream.flush()

    @property
    def columns(self) -> int:
        """The width of the terminal, or 100 for a log."""
        with suppress(OSError, ValueError):
            return os.get_terminal_size(self._stream.fileno()).columns or 80
        return 100

    def say(self, text: str) -> None:
        """Print lines that stay, above the bar."""
        encoding = self._stream.encoding or "utf-8"  # a sign that it lacks must not end the study
        text = text.encode(encoding, "replace").decode(encoding)
        with tqdm.external_write_mode(self._stream):
            print(text, file=self._stream, flush=True)

    def update(self) -> None:
        """Read what the kernels have reported since the last call, and show it."""
        now = time.monotonic()
        self._notes = {name: note for name, note in self._notes.items() if note[1] > now}
        if not any(COMPILING in text for text, _ in self._notes.values()):  # it sets no pace
            self._plan.spend(now - self._updated)
        self._updated = now
        for notebook, kind, content in self._inbox.read():
            if kind == "say":
                self.say(content)
            elif kind == "note":
                self._notes[notebook] = (content.strip(), now + _NOTE_LASTS)
            else:
                self._notes.pop(notebook, None)
                self._plan.jobs[notebook].count(*content)
        pause = max(_NEW_LINE, _OF_TIME_SO_FAR * self._spent())
        if self._bar is not None:
            self._draw(self._bar)
        elif not self._silent and now - self._said > pause:
            self._line(self._activity())

    def finished(self, job: Job) -> None:
        """Tell a log that a notebook has finished. The bar shows that by itself."""
        if self._bar is None:
            self._line(f"{job.name} is done, after {job.computing + job.drawing:.0f} s")

    def _line(self, text: str) -> None:
        self._said = time.monotonic()
        left = "" if self._plan.finished else f", {self._left(self._plan.seconds_left())}"
        self.say(f"[{self._count()}] {tqdm.format_interval(self._spent())}{left}: {text}")

    def _draw(self, bar: tqdm) -> None:
        left = self._plan.seconds_left()
        if left is not None:
            self._share = max(self._share, self._spent() / (self._spent() + left + 1e-9))
        bar.n, bar.ncols = self._share, max(self.columns - 3, 1)  # room for the echo of Ctrl-C
        bar.desc = f"{self._left(left)} [{self._count()}] {self._activity()}"
        bar.bar_format = "{percentage:3.0f}%|{bar:12}| " * (bar.ncols >= _ROOM_FOR_BAR) + "{desc}"
        bar.refresh()

    def _spent(self) -> float:
        return time.monotonic() - self._started

    def _count(self) -> str:
        return f"{sum(job.finished for job in self._plan.jobs.values())}/{len(self._plan.jobs)}"

    @staticmethod
    def _left(seconds: float | None) -> str:
        return "time left unknown" if seconds is None else f"about {duration(seconds)} left"

    def _activity(self) -> str:
        parts = []
        for job in self._plan.running:
            if job.name in self._notes:
                parts.append(f"{job.name}: {self._notes[job.name][0]}")
            elif job.waiting_runs:
                parts.append(f"{job.name} {job.counts[-1].done:,}/{job.counts[-1].total:,} runs")
            else:
                parts.append(job.name)
        return ", ".join(parts)


def duration(seconds: float) -> str:
    """An estimate, no more precisely than it can be known."""
    if seconds <= 90:
        return f"{max(1, math.ceil(seconds / 10)) * 10} s"
    if seconds < 90 * 60:
        return f"{round(seconds / 60)} min"
    return f"{seconds / 3600:.1f} h"
