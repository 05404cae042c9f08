"""Arrays that one notebook computes and a later one needs again.

They live in the folder that an environment variable names, which `mlcm paper` sets while it
computes. Anywhere else, and so in `mlcm verify`, everything is computed afresh.
"""

import io
import os
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from mlcm_core._files import write_files
from mlcm_core.study.runs._fingerprint import describe, digest, library_fingerprint

_VARIABLE = "_MLCM_SHARED"


def recall(key: object, compute: Callable[[], Mapping[str, Any]]) -> Mapping[str, Any]:
    """What `compute` returns, which `key` and the library's code must decide."""
    if _VARIABLE not in os.environ:
        return compute()
    path = Path(os.environ[_VARIABLE], f"{digest(library_fingerprint() + describe(key))}.npz")
    unreadable = (OSError, ValueError, EOFError, zipfile.BadZipFile)
    with suppress(*unreadable), path.open("rb") as file, np.load(file) as stored:
        return {name: x if x.ndim else x.item() for name, x in stored.items()}
    arrays, content = compute(), io.BytesIO()
    np.savez(content, **arrays)
    with suppress(OSError):  # it only saves time
        write_files(path.parent, {path.name: content.getvalue()})
    return arrays


@contextmanager
def sharing(folder: Path) -> Iterator[None]:
    """Share work through a folder. It is removed at the end, but kept for a resumed study."""
    os.environ[_VARIABLE] = str(folder)
    try:
        yield
    finally:
        del os.environ[_VARIABLE]
    shutil.rmtree(folder, ignore_errors=True)
