"""Arrays that one notebook computes and a later one needs again.

They live in a folder that `mlcm paper` hands to each run while it computes. Anywhere else, and
so in `mlcm verify`, everything is computed afresh.
"""

import io
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from mlcm_core._files import write_files
from mlcm_core.study.runs._fingerprint import library_fingerprint, numerical_versions
from mlcm_core.study.runs._inputs import unwatched
from mlcm_core.study.runs._library import library_state
from mlcm_core.study.runs._origin import digest
from mlcm_core.study.runs._reach import Reach

_FOLDER = ContextVar("folder", default="")


def recall(key: object, compute: Callable[[], Mapping[str, Any]]) -> Mapping[str, Any]:
    """What `compute` returns, which `key` and the library's code must decide."""
    if not (folder := _FOLDER.get()):
        return compute()
    reach = Reach()
    with unwatched():
        library = (library_fingerprint(), library_state(reach), numerical_versions())
        text = repr((library, reach.text(key)))
    if reach.homes or reach.unknown:  # the user's code may read files, which no key covers
        return compute()
    path = Path(folder, f"{digest(text)}.npz")
    unreadable = (OSError, ValueError, EOFError, zipfile.BadZipFile)
    with unwatched(), suppress(*unreadable), path.open("rb") as file, np.load(file) as stored:
        return {name: x if x.ndim else x.item() for name, x in stored.items()}
    arrays, content = compute(), io.BytesIO()
    np.savez(content, **arrays)
    with unwatched(), suppress(OSError):  # it only saves time
        write_files(path.parent, {path.name: content.getvalue()})
    return arrays


@contextmanager
def sharing(folder: str) -> Iterator[None]:
    """Let `recall` work through a folder, or through none if it is ""."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)
