"""What `mlcm paper` tells a notebook's kernel, and how the kernel reports back to the terminal."""

import json
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

from mlcm_core import _progress

_T = TypeVar("_T")


@dataclass(frozen=True)
class Driver:
    """The settings of one command. A notebook that is run by hand has the defaults."""

    messages: str = ""  # a file that `relay` follows
    shared: str = ""  # a folder through which experiments share their first steps
    sample_seed: int | None = None  # chooses the runs that are verified

    def kernel_code(self) -> str:
        """The line with which a kernel starts, which makes these settings its `current` ones."""
        # Jupyter would fill in a name in braces, such as that of a folder "{prefix}".
        settings = ascii(astuple(self)).replace("{", r"\x7b")
        return f"__import__('importlib').import_module({__name__!r}).attach{settings}"

    def say(self, sentence: str) -> None:
        """Print a sentence, in the terminal if that is listening."""
        if self.messages:
            self._send(sentence)
        else:
            print(sentence)

    def counted(
        self, items: Iterable[_T], label: str, done: int, total: int, *, quiet: bool
    ) -> Iterator[_T]:
        """Pass the items on under a progress bar, in the terminal if that is listening."""
        if not self.messages:
            yield from tqdm(
                items, label, total, initial=done, disable=quiet or done == total, unit="run"
            )
            return
        self._send([label, done, total])
        for count, item in enumerate(items, done + 1):
            yield item
            self._send([label, count, total])

    def _send(self, message: object) -> None:
        with open(self.messages, "a", encoding="utf-8") as file:
            file.write(json.dumps(message) + "\n")


current = Driver()


def attach(messages: str, shared: str, sample_seed: int | None) -> None:
    """Take the settings of the command that started this kernel."""
    global current
    current = Driver(messages, shared, sample_seed)
    _progress.relay = current.say if messages else None


@contextmanager
def relay(path: Path) -> Iterator[None]:
    """Show the sentences and progress that a kernel appends to a file in the meantime."""
    path.touch()
    finished = threading.Event()
    bars: dict[str, tqdm] = {}

    def show(message: str | tuple[str, int, int]) -> None:
        if isinstance(message, str):
            print(message, flush=True)
            return
        label, count, total = message
        if label not in bars:
            bars[label] = tqdm(None, f"  {label}", total, initial=count, unit="run", mininterval=1)
        bars[label].update(count - bars[label].n)
        if count == total:
            bars.pop(label).close()

    def follow() -> None:
        with path.open(encoding="utf-8") as file:
            last = False
            while not last:
                last = finished.wait(0.2)
                for line in file.readlines():
                    with suppress(ValueError):  # half a line: the next one makes up for it
                        show(json.loads(line))
        for bar in bars.values():
            bar.close()

    thread = threading.Thread(target=follow, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
