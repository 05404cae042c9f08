"""Arrays that one notebook computes and a later one needs again.

They live in a folder that `mlcm paper` hands to each run while it computes. Anywhere else, and
so in `mlcm verify`, everything is computed afresh.
"""

import io
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from operator import is_
from pathlib import Path
from typing import Any

import numpy as np

from mlcm_core._files import write_files
from mlcm_core.study.runs._fingerprint import library_fingerprint, numerical_versions
from mlcm_core.study.runs._inputs import unwatched
from mlcm_core.study.runs._library import library_objects, library_state
from mlcm_core.study.runs._origin import digest
from mlcm_core.study.runs._reach import Reach


class _Sharing:
    """A folder, and the library as the runs that use it last found it."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self._objects: list[object] = []
        self._library: str | None = None

    def library(self) -> str | None:
        """Text that covers the library, or None if a user's code has been patched into it.

        Hashing it costs as much as a market, so it is done again only after a patch.
        """
        objects = library_objects()
        if len(objects) != len(self._objects) or not all(map(is_, objects, self._objects)):
            reach = Reach()
            text = repr((library_fingerprint(), library_state(reach), numerical_versions()))
            self._library = None if reach.homes or reach.unknown else text
            self._objects = library_objects()  # hashing may have imported more of it
        return self._library


_SHARING: ContextVar[_Sharing | None] = ContextVar("sharing", default=None)
_of_batch = lru_cache(maxsize=1)(lambda folder, _: _Sharing(folder))


def recall(key: object, compute: Callable[[], Mapping[str, Any]]) -> Mapping[str, Any]:
    """What `compute` returns, which `key` and the library's code must decide."""
    if not (own := _SHARING.get()):
        return compute()
    reach = Reach()
    with unwatched():
        library, text = own.library(), reach.text(key)
    # The user's code may read files, which no key covers.
    if library is None or reach.homes or reach.unknown:
        return compute()
    path = Path(own.folder, f"{digest(repr((library, text)))}.npz")
    unreadable = (OSError, ValueError, EOFError, zipfile.BadZipFile)
    with unwatched(), suppress(*unreadable), path.open("rb") as file, np.load(file) as stored:
        return {name: x if x.ndim else x.item() for name, x in stored.items()}
    arrays, content = compute(), io.BytesIO()
    np.savez(content, **arrays)
    with unwatched(), suppress(OSError):  # it only saves time
        write_files(path.parent, {path.name: content.getvalue()})
    return arrays


@contextmanager
def sharing(folder: str, batch: str = "") -> Iterator[None]:
    """Let `recall` work through a folder, or through none if it is "".

    Runs that name the same `batch` hash the library once between them.
    """
    own = _of_batch(folder, batch) if batch else _Sharing(folder)
    token = _SHARING.set(own if folder else None)
    try:
        yield
    finally:
        _SHARING.reset(token)
