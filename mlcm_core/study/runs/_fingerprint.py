"""Hashes of the code that computes a result. Comments, docstrings and layout do not count."""

import ast
import dataclasses
import dis
import hashlib
import inspect
import textwrap
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mlcm_core._errors import InputError

_PACKAGE = Path(__file__).parents[2]
_COMPUTING = (
    "_numeric.py",
    "mechanism.py",
    "study/_trial.py",
    *(f"cohort/_{name}.py" for name in ("model", "rules", "outcome")),
    *(f"{name}/*.py" for name in ("demand", "market", "learning", "elicitation", "simulation")),
)
_ON_REQUEST = ("audit", "bayes", "tabu")
"""Modules with one of these in their name run only for an experiment that uses the word."""


def digest(text: str | bytes) -> str:
    """A short hash."""
    return hashlib.sha256(text.encode() if isinstance(text, str) else text).hexdigest()[:16]


@cache
def library_fingerprint(experiment: str = " ".join(_ON_REQUEST)) -> str:
    """The hash of the library code that an experiment with this source text can reach."""
    unused = [word for word in _ON_REQUEST if word not in experiment.lower()]
    files = sorted(path for pattern in _COMPUTING for path in _PACKAGE.glob(pattern))
    used = [p for p in files if p.stem != "__init__" and not any(w in p.stem for w in unused)]
    return digest("".join(map(_file_fingerprint, used)))


def function_source(function: Callable[..., Any], seen: set[object] | None = None) -> str:
    """A function's source, with that of the helpers and the values of the constants it uses."""
    seen = {function} | (seen or set())
    parts = [_normalised(textwrap.dedent(inspect.getsource(function)))]
    used = {name: function.__globals__.get(name) for name in _names(function.__code__)}
    used |= inspect.getclosurevars(function).nonlocals
    used["defaults"] = (function.__defaults__, function.__kwdefaults__)
    parts += [
        f"{name}={describe(used[name], seen)}" for name in sorted(used) if used[name] is not None
    ]
    return "\n".join(parts)


def describe(value: object, seen: set[object] | None = None) -> str:
    """A value as text that is the same in every process."""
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
        not Path(path).is_relative_to(_PACKAGE)
        and not Path(path).is_relative_to(_STANDARD)
        and "-packages" not in path
    )


_STANDARD = Path(ast.__file__).parent


@cache
def _file_fingerprint(path: Path) -> str:
    return digest(_normalised(path.read_text(encoding="utf-8")))


def _names(code: CodeType) -> set[str]:
    """The global names that some code loads. Attribute names would match unrelated globals."""
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return {i.argval for i in dis.get_instructions(code) if i.opname == "LOAD_GLOBAL"}.union(*inner)


def _normalised(source: str) -> str:
    return _dump(ast.parse(source))


def _dump(node: object) -> str:
    """Like `ast.dump`, less docstrings, annotations and what differs between Python versions."""
    if isinstance(node, list):
        kept = (
            n for n in node if not (isinstance(n, ast.Expr) and isinstance(n.value, ast.Constant))
        )
        return f"[{','.join(map(_dump, kept))}]"
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = (x for name, x in ast.iter_fields(node) if name not in ("annotation", "returns"))
    return (
        f"{type(node).__name__}({','.join(_dump(x) for x in fields if x is not None and x != [])})"
    )
