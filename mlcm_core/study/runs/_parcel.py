"""Sending a call to another process, with the user's code as this process has it.

A worker may hold an older import of the user's module, or find a newer file or none. So her code
always travels by value, and a worker whose library or packages differ declines the call.
"""

import io
import os
import pickle
import re
import sys
import threading
import traceback
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from types import ModuleType
from typing import Any
from unittest.mock import patch

import cloudpickle
from threadpoolctl import ThreadpoolController

from mlcm_core._progress import as_run
from mlcm_core.elicitation import STRATEGIES
from mlcm_core.study.runs._fingerprint import library_fingerprint, packages
from mlcm_core.study.runs._library import forget, library_state
from mlcm_core.study.runs._origin import is_users, package_hash
from mlcm_core.study.runs._reach import CachedFunction, Reach, attributes

_WORKERS_OWN = re.compile(r".*THREADS.*|ENABLE_IPC|PYTHONHASHSEED|PYTHONFAULTHANDLER")
_ONE_CALL = threading.RLock()  # a call changes the modules of the whole process


class CannotSendError(Exception):
    """Why a call cannot be made in another process as it would be in this one."""


class WorkerError(RuntimeError):
    """The traceback of an error in a worker."""


@dataclass(frozen=True)
class Expectation:
    """What a worker must have in common with the sender. It checks that once for each batch."""

    batch: str
    source: str
    library: tuple[tuple[str, str], ...]
    packages: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, reach: Reach) -> "Expectation":
        """This process's. A stored run records the numerical packages, so those may differ."""
        library, needed = tuple(library_state(Reach()).items()), tuple(packages(reach).items())
        return cls(uuid.uuid4().hex, library_fingerprint(), library, needed)


def pack(function: Callable[[Any], Any], items: Sequence[Any], reach: Reach) -> bytes:
    """A function and its items, with the user's code, which `reach` has found in them."""
    if reach.lookups:
        raise CannotSendError(f"{reach.lookups[0]}, which would find other things in a worker")
    homes = reach.homes & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
    pickler = _CodePickler(content := io.BytesIO())
    pickler.globals_ref.update({id(vars(module)): _Globals(module) for module in reach.modules})
    for name in homes:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        pickler.dump((reach.modules, reach.classes, STRATEGIES, function, items))
    except Exception as error:
        cause = reach.unknown[0] if reach.unknown else error
        raise CannotSendError(f"the code cannot be sent to a worker: {cause}") from error
    finally:
        for name in homes:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])
    return content.getvalue()


def surroundings() -> tuple[str, list[str], dict[str, str]]:
    """What a worker on this machine inherited when it started, and may have changed since."""
    return os.getcwd(), list(sys.path), dict(os.environ)


def serve(
    expected: Expectation,
    parcel: bytes,
    position: int,
    local: tuple[str, list[str], dict[str, str]] | None = None,
) -> bytes:
    """In a worker, call the parcel's function on one of its items. `unpack` reads the reply."""
    classes: list[type] = []
    with _ONE_CALL:
        try:
            if local:
                _adopt(*local)
            _check(expected)
            # Otherwise an earlier copy of a class is reused, with the methods deleted since.
            cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID.clear()
            try:
                modules, classes, strategies, function, items = pickle.loads(parcel)
            except Exception as error:
                raise CannotSendError(f"a worker cannot load the code: {error!r}") from error
            names = patch.dict(STRATEGIES, strategies, clear=True)
            with names, _importable(modules), one_thread(), as_run():
                return _dumps((function(items[position]), ""), classes)
        except Exception as error:
            text = traceback.format_exc()
            with suppress(Exception):  # not every error survives pickling
                _loads(reply := _dumps((error, text), classes), classes)
                return reply
            return _dumps((WorkerError(repr(error)), text), classes)


def unpack(reply: bytes, reach: Reach) -> Any:
    """The result in a worker's reply, or else its error, raised."""
    result, failure = _loads(reply, reach.classes)
    if failure:
        raise result from WorkerError(failure)
    return result


def one_thread() -> AbstractContextManager[object]:
    """Hold the numerical libraries to one thread: the last bits of a sum depend on their number."""
    limit: AbstractContextManager[object] = _thread_pools(len(sys.modules)).limit(limits=1)
    return limit


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding the pools takes as long as a small run, and only an import adds one."""
    return ThreadpoolController()


@lru_cache(maxsize=1)
def _check(expected: Expectation) -> None:
    if expected.source != library_fingerprint():
        raise CannotSendError("a worker has another version of mlcm_core than this program")
    ours, theirs = library_state(Reach()), dict(expected.library)
    if differing := [name for name in theirs | ours if ours.get(name) != theirs.get(name)]:
        raise CannotSendError(
            f"{differing[0]} is patched here, or a worker has another version of it or of Python"
        )
    for name, files in expected.packages:
        if not files or package_hash(name) != files:
            raise CannotSendError(f"a worker lacks {name}, or may have another version of it")
    forget()


def _adopt(folder: str, path: list[str], variables: Mapping[str, str]) -> None:
    os.chdir(folder)
    sys.path[:] = path
    for name in {*os.environ, *variables}:
        if _WORKERS_OWN.fullmatch(name):
            continue
        if name in variables:
            os.environ[name] = variables[name]
        else:
            del os.environ[name]


@contextmanager
def _importable(modules: Sequence[ModuleType]) -> Iterator[None]:
    """Let an import statement inside the call find the modules that were sent."""
    sent = {module.__name__: module for module in modules}
    before = {name: sys.modules[name] for name in sent if name in sys.modules}
    sys.modules.update(sent)
    try:
        yield
    finally:
        for name in sent:
            sys.modules.pop(name, None)
        sys.modules.update(before)


@dataclass
class _Globals:
    """Arrives as a module's namespace, so that its functions and its attributes stay one."""

    module: ModuleType

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self.module,)


class _CodePickler(cloudpickle.Pickler):
    """Adds what cloudpickle cannot send: cached functions, and modules that import each other."""

    def reducer_override(self, value: Any) -> Any:
        if value is os.environ:
            return getattr, (os, "environ")
        if isinstance(value, ModuleType) and is_users(value.__name__):
            places = {x: vars(value)[x] for x in ("__file__", "__path__") if x in vars(value)}
            return ModuleType, (value.__name__,), dict(attributes(value)) | places
        if isinstance(value, CachedFunction) and is_users(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if type(value) is cached_property:
            return cached_property, (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: Mapping[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _dumps(reply: object, classes: Sequence[type]) -> bytes:
    """The user's classes go back as numbers: a copy would overwrite the methods of her own."""
    numbers = {id(own): number for number, own in enumerate(classes)}

    class Pickler(_CodePickler):
        def persistent_id(self, value: object) -> int | None:
            return numbers.get(id(value))

    Pickler(content := io.BytesIO()).dump(reply)
    return content.getvalue()


def _loads(reply: bytes, classes: Sequence[type]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> type:
            return classes[number]

    return Unpickler(io.BytesIO(reply)).load()
