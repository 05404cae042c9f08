"""What `mlcm paper` tells a notebook's kernel, and how the kernel reports back to the terminal."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from mlcm_core import _progress

_T = TypeVar("_T")
_ESCAPE_CODE = re.compile(r"\x1b(\[[0-9;?]*[A-Za-z])?")


@dataclass(frozen=True)
class Driver:
    """The settings of one command. A notebook that is run by hand has the defaults."""

    messages: str = ""  # the folder of an `Inbox`
    shared: str = ""  # a folder through which experiments share their first steps
    sample_seed: int | None = None  # chooses the runs that are verified
    notebook: str = ""  # the name under which the command knows this kernel

    def kernel_code(self) -> str:
        """The line with which a kernel starts, which makes these settings its `current` ones."""
        # Jupyter would fill in a name in braces, such as that of a folder "{prefix}".
        settings = ascii(astuple(self)).replace("{", r"\x7b")
        start = f"__import__('importlib').import_module({__name__!r}).attach{settings}"
        # Imports leave no garbage, and looking for some takes a fifth of their time.
        gc = "__import__('gc')"
        return f"{gc}.disable(); {start}; {gc}.freeze(); {gc}.enable()"

    @property
    def output(self) -> Path:
        """The file that takes what a kernel and its workers would write to the terminal."""
        return Path(self.messages, "output")

    def say(self, sentence: str) -> None:
        """Print a sentence, in the terminal if that is listening."""
        if self.messages:
            self._send("say", sentence)
        else:
            print(sentence)

    def note(self, text: str) -> None:
        """Tell the terminal what the kernel is busy with at the moment."""
        self._send("note", text)

    def counted(
        self, items: Iterable[_T], label: str, done: int, total: int, *, quiet: bool
    ) -> Iterator[_T]:
        """Pass the items on under a progress bar, or count them for the terminal's."""
        if not self.messages:
            yield from tqdm(
                items, label, total, initial=done, disable=quiet or done == total, unit="run"
            )
            return
        if total:
            self._send("count", [done, total, True])
        for count, item in enumerate(items, done + 1):
            yield item
            self._send("count", [count, total, False])

    def _send(self, kind: str, content: object) -> None:
        with Path(self.messages, "messages").open("a", encoding="utf-8") as file:
            file.write(json.dumps([self.notebook, kind, content]) + "\n")


current = Driver()


def attach(messages: str, shared: str, sample_seed: int | None, notebook: str = "") -> None:
    """Take the settings of the command that started this kernel."""
    global current
    current = Driver(messages, shared, sample_seed, notebook)
    _progress.relay = current.note if messages else None


class Inbox:
    """A folder with the two files to which kernels append: their messages, and their output."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._read = {"messages": 0, "output": 0}
        for name in self._read:
            (folder / name).touch()

    def read(self) -> Iterator[tuple[str, str, Any]]:
        """The notebook, the kind and the content of each message since the last call."""
        for line in self._lines("output"):
            if text := _ESCAPE_CODE.sub("", line).rstrip():
                yield "", "say", text
        for line in self._lines("messages"):
            notebook, kind, content = json.loads(line)
            yield notebook, kind, content

    def _lines(self, name: str) -> list[str]:
        """The new lines. One that is half written waits for the next call."""
        with (self.folder / name).open("rb") as file:
            file.seek(self._read[name])
            new = file.read()
        whole = new[: new.rfind(b"\n") + 1]
        self._read[name] += len(whole)
        return whole.decode(errors="replace").splitlines()
