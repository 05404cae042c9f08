"""Progress bars, which a notebook's kernel passes to the terminal through a file."""

import json
import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

VARIABLE = "_MLCM_PROGRESS"
_T = TypeVar("_T")


def counted(items: Iterable[_T], label: str, done: int, total: int, *, quiet: bool) -> Iterator[_T]:
    """Pass the items on, and count them: for the terminal if it is listening, or else here."""
    if VARIABLE not in os.environ:
        yield from tqdm(
            items, label, total, initial=done, disable=quiet or done == total, unit="run"
        )
        return
    with open(os.environ[VARIABLE], "a", buffering=1, encoding="utf-8") as file:
        print(json.dumps([label, done, total]), file=file)
        for count, item in enumerate(items, done + 1):
            yield item
            print(json.dumps([label, count, total]), file=file)


@contextmanager
def relay(path: Path) -> Iterator[None]:
    """Draw bars for what `counted` appends to a file in the meantime."""
    path.touch()
    finished = threading.Event()

    def follow() -> None:
        bars: dict[str, tqdm] = {}
        with path.open(encoding="utf-8") as file:
            while True:
                last = finished.wait(0.2)
                for line in file.readlines():
                    with suppress(ValueError):  # half a line: the next one makes up for it
                        label, count, total = json.loads(line)
                        if label not in bars:
                            bars[label] = tqdm(
                                None, f"  {label}", total, initial=count, unit="run", mininterval=1
                            )
                        bars[label].update(count - bars[label].n)
                        if count == total:
                            bars[label].close()
                if last:
                    break
        for bar in bars.values():
            bar.close()

    thread = threading.Thread(target=follow, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
