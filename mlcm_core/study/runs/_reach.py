"""Everything that a value can reach, as text that is the same in every process.

The user's code is described by its bytecode, which is what runs: its source may be lost or edited
since. What belongs to Python, an installed package or this library is described by its name.
"""

import copyreg
import dataclasses
import dis
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from importlib import import_module
from importlib.util import resolve_name
from types import (
    CodeType,
    FunctionType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np

from mlcm_core.study.runs._origin import LIBRARY, digest, is_users

CachedFunction = type(cache(len))
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_LOOKUPS = re.compile(  # these find code or data by a name that is only known during the run
    r"eval|exec|globals|get_ipython|__main__|sys\.modules"
    r"|\.?(__import__|import_module|reload|run_path|exec_module|_getframe|currentframe)"
    r"|\.(__globals__|__subclasses__)"
)
_UNWATCHED = re.compile(  # these read what `_inputs` cannot see
    r"input|pyarrow|h5py|polars|duckdb|safetensors|ctypes|threading|concurrent|multiprocessing"
    r"|\.?(exists|is_?file|is_?dir|getsize|getmtime|st_\w+|Parallel)"
    r"|\.?read_(parquet|feather|hdf|orc)"
)
_BOOKKEEPING = re.compile(  # what Python adds to a class or a module, some of it on first use
    r"_abc_impl|__(dict|weakref|module|doc|firstlineno|slotnames|annotat\w+|dataclass_\w+"
    r"|orig_bases|parameters|builtins|cached|file|loader|path|spec|warningregistry)__"
)


class Reach:
    """Describes values with `text`, and notes what it meets on the way."""

    def __init__(self) -> None:
        self.homes: set[str] = set()  # the modules in which the user's code was defined
        self.modules: list[ModuleType] = []  # those of the user's that are used as a whole
        self.classes: list[type] = []  # the user's
        self.caches: list[Any] = []  # the user's functions that remember their results
        self.outside: set[str] = set()  # the other modules
        self.names: set[str] = set()  # what the user's code mentions; ".x" is an attribute
        self.unknown: list[str] = []  # why the text may not cover everything
        self.lookups: list[str] = []  # those of the reasons that also rule out another process
        self._seen: dict[int, tuple[int, object]] = {}

    def text(self, value: Any) -> str:
        """A description that changes whenever the value's behaviour can."""
        kind = type(value)
        if kind in _PLAIN:
            return repr(value)
        if kind is tuple:
            return f"({','.join(map(self.text, value))})"
        if kind in (set, frozenset):
            return kind.__name__ + self.text(tuple(sorted(value, key=repr)))
        if isinstance(value, np.dtype):
            return repr(value)
        if name := self._outside_name(value):
            return name
        if id(value) in self._seen:
            return f"@{self._seen[id(value)][0]}"
        self._seen[id(value)] = (len(self._seen), value)  # held, so that its id stays its own
        try:
            return digest(kind.__name__ + self.text(self._parts(value)))
        except Exception as error:  # an object's own `__reduce__` may raise anything
            self.unknown.append(f"it uses a {kind.__name__}, which cannot be hashed ({error})")
            return kind.__name__

    def _outside_name(self, value: Any) -> str:
        """The name of a module, class or function that is not the user's, or else ""."""
        if value is os.environ:  # `_inputs` notes the variables that are read
            return "os.environ"
        if isinstance(value, ModuleType):
            return "" if self._is_users(value.__name__) else value.__name__
        home = getattr(value, "__module__", None) if callable(value) else None
        if not isinstance(home, str) or is_users(home):
            return ""
        name = getattr(value, "__qualname__", None)
        found: Any = sys.modules.get(home)
        for part in str(name).split("."):
            found = getattr(found, part, None)
        if isinstance(value, FunctionType) and is_users(value.__globals__.get("__name__")):
            return ""  # a wrapper, which has taken the name of what it wraps
        if found is not value and not (isinstance(value, type) and "<" not in str(name)):
            return ""
        self._is_users(home)
        return f"{home}.{name}"

    def _parts(self, value: Any) -> tuple[Any, ...]:
        kind = type(value)
        if kind is list:
            return tuple(value)
        if kind in (dict, MappingProxyType):
            return tuple(value.items())
        if kind is FunctionType:
            return self.function_parts(value)
        if kind is MethodType:
            return value.__func__, value.__self__
        if isinstance(value, ModuleType):
            self.modules.append(value)
            return attributes(value)
        if isinstance(value, type):
            if self._is_users(value.__module__):
                self.classes.append(value)
            return value.__name__, kind, value.__bases__, attributes(value)
        if isinstance(value, property):
            return value.fget, value.fset, value.fdel
        if isinstance(value, cached_property):
            return (value.func,)
        if kind is CachedFunction:
            self.caches.append(value)
        if kind in (CachedFunction, staticmethod, classmethod):
            return (value.__wrapped__,)
        if kind is np.ndarray and not value.dtype.hasobject:
            return value.dtype, value.shape, digest(value.tobytes())
        package = kind.__module__.partition(".")[0]
        if package == "numba" and hasattr(value, "py_func"):
            return value.py_func, value.targetoptions
        if package == "torch" and hasattr(value, "detach"):  # its pickle holds an address
            return kind, value.requires_grad, value.detach().cpu().numpy()
        if package == LIBRARY and dataclasses.is_dataclass(value):  # without its cached properties
            return kind, *(getattr(value, field.name) for field in dataclasses.fields(value))
        reducer = copyreg.dispatch_table.get(kind)
        reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return kind, reduced, getattr(value, "__wrapped__", None)
        return tuple(tuple(part) if isinstance(part, Iterator) else part for part in reduced)

    def function_parts(self, function: FunctionType) -> tuple[Any, ...]:
        """A function's code and the values that it holds, and the user's globals that it reads."""
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not assigned yet
                cells.append(cell.cell_contents)
        held = (function.__defaults__, function.__kwdefaults__, tuple(cells), attributes(function))
        own = self._is_users(function.__globals__.get("__name__"))
        return _bytecode(function.__code__), held, self._globals(function) if own else ()

    def _globals(self, function: FunctionType) -> tuple[Any, ...]:
        """The globals and modules that a function of the user's reads, by their names."""
        namespace = function.__builtins__ | function.__globals__  # type: ignore[attr-defined, unused-ignore]
        used: dict[str, Any] = {}
        names: set[str] = set()
        for code in _nested(function.__code__):
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            for n, step in enumerate(steps):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in namespace:
                    used[step.argval] = value = namespace[step.argval]
                    names |= _outside_names(value)
                elif step.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"):
                    names.add(f".{step.argval}")
                elif step.opname == "IMPORT_NAME":
                    level, members = steps[n - 2].argval, steps[n - 1].argval or ()
                    name = resolve_name("." * level + step.argval, namespace.get("__package__"))
                    names.add(name.partition(".")[0])
                    used[f"import {name} {n}"] = self._imported(name, members)
                elif step.opname == "LOAD_CONST" and isinstance(step.argval, str):
                    for name in re.findall(r"@(\w+)", step.argval):  # as in `DataFrame.query`
                        used[name] = namespace.get(name)
        self._note(function, names)
        # `open` is another function in IPython, and `print` in some debuggers.
        return tuple((name, x) for name, x in used.items() if not _is_builtin(name, x))

    def _note(self, function: FunctionType, names: set[str]) -> None:
        """Keep the names that a function mentions, and those that hide what it depends on."""
        if {"sys", ".modules"} <= names:
            names.add("sys.modules")
        self.names |= names
        for name in sorted(names):
            reason = f"{function.__qualname__} uses {name.lstrip('.')}"
            if _LOOKUPS.fullmatch(name):
                self.lookups.append(reason)
            if _LOOKUPS.fullmatch(name) or _UNWATCHED.fullmatch(name):
                self.unknown.append(reason)

    def _imported(self, name: str, members: tuple[str, ...]) -> tuple[ModuleType, ...]:
        """The user's modules that an import statement loads."""
        if not self._is_users(name) or name == "__main__":
            return ()
        parts = name.split(".")
        parents = [".".join(parts[: n + 1]) for n in range(len(parts))]
        found = []
        for module in (*parents, *(f"{name}.{member}" for member in members)):
            with suppress(ImportError):  # a member need not be a module
                found.append(import_module(module))
        return tuple(found)

    def _is_users(self, module: str | None) -> bool:
        """Whether a module is the user's. Whosever it is, it is noted."""
        own = is_users(module)
        (self.homes if own else self.outside).add(str(module))
        return own


def attributes(owner: object) -> tuple[tuple[str, Any], ...]:
    """What a module, a class or a function defines, in the order of the names."""
    return tuple(
        (name, value)
        for name, value in sorted(vars(owner).items())
        if _matters(name) and type(value) is not MemberDescriptorType
    )


def _outside_names(value: object) -> set[str]:
    """The package that a module or a function is from, and its own name, whatever its alias."""
    if isinstance(value, ModuleType):
        return {value.__name__.partition(".")[0]}
    owner = getattr(value, "__self__", value) if isinstance(value, MethodType) else value
    home = getattr(owner, "__module__", None) if callable(value) else None
    if not isinstance(home, str) or is_users(home) or home.startswith(LIBRARY):
        return set()
    return {home.partition(".")[0], str(getattr(value, "__name__", ""))}


def _is_builtin(name: str, value: object) -> bool:
    return name in ("open", "print") and not is_users(getattr(value, "__module__", None))


@cache
def _matters(name: str) -> bool:
    return not _BOOKKEEPING.fullmatch(name)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@lru_cache(maxsize=8192)
def _bytecode(code: CodeType) -> str:
    """The hash of what some code does, without its file's name and its line numbers."""
    constants = tuple(_bytecode(x) if isinstance(x, CodeType) else x for x in code.co_consts)
    names = (code.co_name, code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars)
    arguments = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags)
    return digest(Reach().text((code.co_code, code.co_exceptiontable, constants, names, arguments)))
