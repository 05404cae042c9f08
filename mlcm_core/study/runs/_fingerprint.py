"""The hashes by which a study finds the runs that it may resume from.

They never decide whether a finished study can be drawn, or whether it is still right.
"""

import dataclasses
import uuid
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from mlcm_core._errors import InputError
from mlcm_core.elicitation import STRATEGIES
from mlcm_core.study.runs._library import DRAWING, PACKAGE, library_state
from mlcm_core.study.runs._origin import LIBRARY, digest, installed, is_users, package_hash
from mlcm_core.study.runs._reach import Reach


@cache
def library_fingerprint() -> str:
    """The hash of the library's source."""
    files = (path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
    used = sorted(file.as_posix() for file in files if set(file.parts).isdisjoint(DRAWING))
    return digest("".join((PACKAGE / file).read_text(encoding="utf-8") for file in used))


@cache
def numerical_versions() -> dict[str, str]:
    """The versions of the packages with which the library computes."""
    return {name: version(name) for name in ("numpy", "scipy", "numba", "torch", "highspy")}


def packages(reach: Reach) -> dict[str, str]:
    """The `package_hash` of each installed package that was reached, except the numerical ones."""
    names = {name.partition(".")[0] for name in reach.outside} - {LIBRARY, *numerical_versions()}
    return {name: package_hash(name) for name in sorted(names) if installed(name)}


def function_source(function: Callable[..., Any]) -> str:
    """Text that covers all the code and data that a function can reach, the library's too.

    Where that cannot be known, it warns and gives a text that no stored run has.
    """
    reach = Reach()
    parts = (reach.text((function, STRATEGIES)), library_state(reach), numerical_versions())
    return _covering(repr(parts), reach)


def describe(value: object, *, classes: bool = True) -> str:
    """A value as text that is the same in every process.

    The names of stored runs hash this text of their settings, so for plain data it is part of
    their format. Without `classes` it leaves out the code of the user's dataclasses, as the
    names that the first release wrote do.
    """
    kind = type(value)
    fields = dataclasses.is_dataclass(value) and not isinstance(value, type)
    if kind is object:
        raise InputError("a setting may hold plain data, classes and functions, not a bare object")
    if not (classes and is_users(kind.__module__)):
        if value is None or isinstance(value, str | int | float | range):
            return repr(value.item() if isinstance(value, np.generic) else value)
        if isinstance(value, np.ndarray | np.generic):
            return repr(value.tolist())
        if isinstance(value, Mapping):
            return describe(list(value.items()), classes=classes)
        if isinstance(value, list | tuple | set | frozenset):
            parts = [describe(item, classes=classes) for item in value]
            return f"[{','.join(sorted(parts) if isinstance(value, set | frozenset) else parts)}]"
        if fields:
            values = [getattr(value, field.name) for field in dataclasses.fields(value)]  # type: ignore[arg-type]
            return describe(values, classes=classes)
    reach = Reach()
    text = reach.text(value)
    if hasattr(value, "__name__") and not reach.homes and (text.startswith(LIBRARY) or not classes):
        return str(value.__name__)
    return _covering(text, reach)


def _covering(text: str, reach: Reach) -> str:
    """A text with the hashes of the files behind its names, or else one that is never repeated."""
    hashes = packages(reach)
    edited = [f"{name} changed after Python started" for name in hashes if not hashes[name]]
    if reasons := reach.unknown + edited:
        warnings.warn(
            f"These runs are computed again each time, because {reasons[0]}, "
            "so what they depend on cannot be known.",
            stacklevel=4,
        )
        return uuid.uuid4().hex
    mentioned = {part for name in reach.outside | reach.names for part in name.split(".")}
    folders = [part for part in DRAWING if part in mentioned]
    files = (file for part in folders for file in sorted(PACKAGE.glob(f"**/{part}/**/*.py")))
    return repr((text, hashes, [digest(file.read_bytes()) for file in files]))
