"""Hashes of the source, by which a study under way finds the runs that it may resume from.

They never decide whether a finished study can be drawn, or whether it is still right.
"""

import dataclasses
import dis
import hashlib
import inspect
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mlcm_core._errors import InputError

PACKAGE = Path(__file__).parents[2]
_STANDARD = Path(inspect.__file__).parent
_DRAWING = ("exhibits", "school", "widgets")  # no run reaches these


def digest(text: str | bytes) -> str:
    """A short hash."""
    return hashlib.sha256(text.encode() if isinstance(text, str) else text).hexdigest()[:16]


@cache
def library_fingerprint() -> str:
    """The hash of the library's source."""
    files = (path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
    used = sorted(file.as_posix() for file in files if set(file.parts).isdisjoint(_DRAWING))
    return digest("".join((PACKAGE / file).read_text(encoding="utf-8") for file in used))


def function_source(function: Callable[..., Any], seen: set[object] | None = None) -> str:
    """A function's source, with that of the helpers and the values of the constants it uses."""
    seen = {function} | (seen or set())
    parts = [inspect.getsource(function)]
    used = {name: function.__globals__.get(name) for name in _names(function.__code__)}
    used |= inspect.getclosurevars(function).nonlocals
    used["defaults"] = (function.__defaults__, function.__kwdefaults__)
    parts += [
        f"{name}={describe(used[name], seen)}" for name in sorted(used) if used[name] is not None
    ]
    return "\n".join(parts)


def describe(value: object, seen: set[object] | None = None) -> str:
    """A value as text that is the same in every process.

    The names of stored runs hash this text of their settings, so it is part of their format.
    """
    if value is None or isinstance(value, str | int | float | range):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, Mapping):
        return describe(list(value.items()), seen)
    if isinstance(value, list | tuple | set | frozenset):
        parts = [describe(item, seen) for item in value]
        return f"[{','.join(sorted(parts) if isinstance(value, set | frozenset) else parts)}]"
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return describe([getattr(value, field.name) for field in dataclasses.fields(value)], seen)
    if isinstance(value, FunctionType) and _is_the_users(value) and value not in (seen or ()):
        return function_source(value, seen)
    if (
        callable(value)
        and hasattr(value, "__name__")
        and not (isinstance(value, type) and _is_the_users(value))
    ):
        return str(value.__name__)
    raise InputError(f"a run may use plain data and functions only, not a {type(value).__name__}")


def _is_the_users(value: object) -> bool:
    if value.__module__ == "__main__":
        return True
    path = inspect.getfile(inspect.getmodule(value) or value)  # type: ignore[arg-type]
    return (
        not Path(path).is_relative_to(PACKAGE)
        and not Path(path).is_relative_to(_STANDARD)
        and "-packages" not in path
    )


def _names(code: CodeType) -> set[str]:
    """The global names that some code loads. Attribute names would match unrelated globals."""
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return {i.argval for i in dis.get_instructions(code) if i.opname == "LOAD_GLOBAL"}.union(*inner)
