"""The files and environment variables that a run reads, which are known only once it has run."""

import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from types import FrameType
from typing import Any

from mlcm_core.study.runs._origin import LIBRARY, digest, is_users

_READ: ContextVar[dict[str, str] | None] = ContextVar("read", default=None)
_OWN = "written by the run"
_OUTSIDE = ("subprocess.Popen", "os.system", "socket.connect", "sqlite3.connect")
_EVENTS = frozenset(("open", "os.listdir", "os.scandir", "os.mkdir", *_OUTSIDE))
_HOUSEKEEPING = (  # modules that read code, caches and licences, and never a run's data
    *("importlib._bootstrap", "_frozen_importlib", "importlib.metadata", "linecache", "numba"),
    *("threadpoolctl", "platform", "tempfile", "gurobipy"),
)


@contextmanager
def watching() -> Iterator[dict[str, str]]:
    """A dictionary that ends up with the name and the hash of everything read in the meantime."""
    _install()
    read: dict[str, str] = {}
    outer, token = _READ.get(), _READ.set(read)
    try:
        yield read
    finally:
        _READ.reset(token)
        for name in [name for name, found in read.items() if found == _OWN]:
            del read[name]
        if outer is not None:
            outer.update(read | outer)


@contextmanager
def unwatched() -> Iterator[None]:
    """Note nothing in the meantime."""
    token = _READ.set(None)
    try:
        yield
    finally:
        _READ.reset(token)


def is_watched() -> bool:
    """Whether this is the inside of a run."""
    return _READ.get() is not None


def changed(read: Mapping[str, str], known: dict[str, str]) -> list[str]:
    """The inputs that are no longer what a run read. `known` saves hashing one of them twice."""
    known.update({name: _hash(name) for name in read if name not in known})
    return [name for name, found in read.items() if found != known[name] or not found]


def _hash(name: str) -> str:
    """The hash of an input as it is now, or "" if it has none."""
    kind, _, place = name.partition(" ")
    try:
        with unwatched():
            if kind == "variable":
                return digest(repr(os.environ.get(place)))
            if kind == "folder":
                return digest(repr(sorted(os.listdir(place))))
            if kind != "file" or (os.path.exists(place) and not os.path.isfile(place)):
                return ""  # reading a pipe would take its contents from the run
            with open(place, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except (OSError, ValueError):
        return "missing"


@cache
def _install() -> None:
    """Neither hook can be removed safely, so both stay, and do nothing outside a run."""

    class Environment(type(os.environ)):  # type: ignore[misc]
        def __getitem__(self, name: str) -> Any:
            if (read := _READ.get()) is not None:
                readers = (x for x in _callers() if x not in ("os", "collections.abc", __name__))
                if is_users(next(readers, LIBRARY)):
                    read.setdefault(f"variable {name}", _hash(f"variable {name}"))
            return super().__getitem__(name)

    os.environ.__class__ = Environment
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or (read := _READ.get()) is None or isinstance(arguments[0], int):
        return
    if event != "os.mkdir" and any(_keeps_house(module) for module in _callers()):
        return
    if event in _OUTSIDE:
        read[f"result of {event}"] = ""
        return
    path = os.fsdecode(arguments[0] or ".")
    if path.startswith(("/proc/", "/sys/", "/dev/")):
        return
    name = f"{'file' if event == 'open' else 'folder'} {path}"
    if event == "os.mkdir":
        if not os.path.exists(path):
            read.setdefault(name, _OWN)
    elif event == "open" and arguments[2] & (os.O_TRUNC | os.O_EXCL):
        read.setdefault(name, _OWN)
    elif name not in read and not (event == "open" and arguments[2] & os.O_WRONLY):
        read[name] = _hash(name)


def _keeps_house(module: str) -> bool:
    return module.startswith(_HOUSEKEEPING) and not is_users(module)


def _callers() -> Iterator[str]:
    """The module of each caller, from the innermost to the nearest of the user's."""
    frame: FrameType | None = sys._getframe(1)
    while frame:
        yield (module := str(frame.f_globals.get("__name__")))
        frame = None if is_users(module) else frame.f_back
