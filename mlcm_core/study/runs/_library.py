"""This library as it is in memory, where a patch or a reload can make it differ from its files."""

import sys
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from mlcm_core.elicitation import STRATEGIES
from mlcm_core.study.runs._origin import LIBRARY, digest
from mlcm_core.study.runs._reach import CachedFunction, Reach, attributes

PACKAGE = Path(__file__).parents[2]
DRAWING = ("exhibits", "school", "widgets")  # no run of the paper reaches these
_AROUND_RUNS: tuple[str, ...] = (
    "runs",
    "cli",
    "__main__",
    "_study",
    "_paper",
    "_notebooks",
    "_progress",
)
_AROUND_RUNS += ("_plan", "_display", "_headline")
_TORCH = f"{LIBRARY}.learning.mvnn"  # takes seconds to import, and holds no constant


def library_state(reach: Reach) -> dict[str, str]:
    """A hash of each module's functions, classes and constants. `reach` notes the user's code.

    `STRATEGIES` is left out, because it is sent to the workers, and no other patch is.
    """
    state = {}
    for name in _modules():
        if name == _TORCH and name not in sys.modules:
            continue
        own = Reach()
        text = own.text(tuple(_definitions(import_module(name), own)))
        patched = bool(own.homes or own.unknown)
        if patched:
            reach.homes |= own.homes
            reach.outside |= own.outside
            reach.unknown += own.unknown
            reach.caches += own.caches
        if patched or name != _TORCH:  # a key must not depend on what happens to be imported
            state[name] = digest(text)
    return state


def library_objects() -> list[object]:
    """What the library's modules, classes and tables hold. A patch replaces one of these objects.

    Listing them takes a small share of the time of `library_state`.
    """
    found: list[object] = []
    for module in filter(None, map(sys.modules.get, _modules())):
        for name, value in list(vars(module).items()):
            found.append(value)
            if isinstance(value, FunctionType):
                found += (value.__code__, value.__defaults__)
                found += (value.__kwdefaults__ or {}).values()
            elif isinstance(value, type) and value.__module__ == module.__name__:
                found += vars(value).values()
            elif isinstance(value, dict) and not name.startswith("__"):
                found += value.values()
            elif type(value) in (list, set):
                found += value
            elif type(value) is np.ndarray:  # interned, so that equal contents are one object
                found.append(sys.intern(digest(value.tobytes())))
    return found


def forget() -> None:
    """Empty the caches of results, which may date from before a patch or an edit."""
    for name in _modules():
        for value in vars(sys.modules[name]).values() if name in sys.modules else ():
            if isinstance(value, CachedFunction) and value.cache_parameters()["maxsize"]:
                value.cache_clear()


def _definitions(module: ModuleType, reach: Reach) -> Iterator[tuple[str, Any]]:
    """A module's attributes, with the contents of its own classes and functions."""
    for name, value in attributes(module):
        # A package gains an attribute with each of its modules that is imported.
        inside = isinstance(value, ModuleType) and value.__name__ == f"{module.__name__}.{name}"
        local = name == "_THREADS" or isinstance(value, Path)  # a worker has its own
        if inside or local or value is STRATEGIES:
            continue
        own_class = isinstance(value, type) and value.__module__ == module.__name__
        for label, member in ((name, value), *(attributes(value) if own_class else ())):
            yield label, member
            inner = getattr(member, "__wrapped__", member) if callable(member) else member
            if isinstance(inner, FunctionType) and inner.__globals__ is vars(module):
                yield label, reach.function_parts(inner)


@cache
def _modules() -> list[str]:
    """The names of the modules that a run can use."""
    paths = (path.relative_to(PACKAGE).with_suffix("").parts for path in PACKAGE.rglob("*.py"))
    return sorted(
        ".".join((LIBRARY, *parts)).removesuffix(".__init__")
        for parts in paths
        if set(parts).isdisjoint(DRAWING + _AROUND_RUNS) and all(map(str.isidentifier, parts))
    )
