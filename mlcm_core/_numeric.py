"""Array types, the kernel decorator and seeded random streams."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

from mlcm_core._errors import require_count
from mlcm_core._progress import phase

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Schedule = tuple[int, ...]
"""Course numbers in ascending order."""

Schedules = NDArray[np.int16]
"""One schedule a row, in ascending order and padded on the right with -1."""

_F = TypeVar("_F", bound=Callable[..., Any])
_INNER = {"forceinline": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _F) -> _F:
    """Compile with numba.

    Its cache misses edits to callees in other files, so a kernel calls only kernels of its file.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba can write its cache nowhere, so each process compiles for itself
        return cast(_F, numba.njit(**options)(function))


class _Compiling(event.Listener):
    """Shows the wait for numba, which compiles a kernel unless its cache has it."""

    def __init__(self) -> None:
        self._open: list[ExitStack] = []  # numba compiles in one thread at a time

    def on_start(self, event: Any) -> None:
        self._open.append(stack := ExitStack())
        module = event.data["dispatcher"].py_func.__module__
        if len(self._open) == 1 and str(module).startswith("mlcm_core."):
            stack.enter_context(phase("Compiling, which only the first run needs"))

    def on_end(self, event: Any) -> None:
        self._open.pop().close()


event.register("numba:compile", _Compiling())


def inner_kernel(function: _F) -> _F:
    """A part of a kernel that allocates nothing, and so costs nothing to call.

    It is inlined, and numba does not count references to the arrays in its named tuples.
    """
    return cast(_F, register_jitable(**_INNER, fastmath=False)(function))


def inner_vector_kernel(function: _F) -> _F:
    """An `inner_kernel` that is free to reorder sums so that loops vectorise. Input must be finite.

    Its last bits depend on the processor, so only the search over a network uses it.
    """
    return cast(_F, register_jitable(**_INNER, fastmath=True)(function))


def stream(seed: int, *labels: object) -> np.random.Generator:
    """A generator that depends on the seed and the labels alone, whatever else has been drawn."""
    require_count("seed", seed)
    name = "\0".join(map(str, (seed, *labels)))
    return np.random.default_rng(int.from_bytes(hashlib.sha256(name.encode()).digest()[:16], "big"))


def pad(schedules: Sequence[Schedule], width: int | None = None) -> Schedules:
    """Stack schedules into the array that `Preference.values` takes.

    Parameters
    ----------
    schedules : sequence of tuple of int
        Course numbers.
    width : int, optional
        The number of slots in a row. By default the length of the longest schedule.

    Returns
    -------
    ndarray of int, shape (schedules, width)
        A schedule in each row, with -1 in the empty slots on the right.

    Examples
    --------
    >>> pad([(0, 2), (1,)]).tolist()
    [[0, 2], [1, -1]]
    """
    if width is None:
        width = max(map(len, schedules), default=0)
    filler = (-1,) * width
    cells: list[int] = []
    for schedule in schedules:  # numpy reads a flat list twice as fast as a nested one
        cells += schedule + filler[len(schedule) :]
    return np.array(cells, dtype=np.int16).reshape(len(schedules), width)


def unpad(row: Schedules) -> Schedule:
    """One row of a padded array as a schedule."""
    return tuple([course for course in row.tolist() if course >= 0])


def indicators(schedules: Schedules, courses: int) -> Bools:
    """Schedules as the 0/1 vectors that a network takes.

    Parameters
    ----------
    schedules : ndarray of int, shape (schedules, slots)
        Course numbers, with -1 in an empty slot.
    courses : int
        The number of courses in the catalogue.

    Returns
    -------
    ndarray of bool, shape (schedules, courses)
        True where a schedule holds a course.

    Examples
    --------
    >>> indicators(pad([(0, 2), (1,)]), 3).tolist()
    [[True, False, True], [False, True, False]]
    """
    held = np.zeros((len(schedules), courses + 1), dtype=np.bool_)
    held[np.arange(len(schedules))[:, None], schedules] = True
    return np.ascontiguousarray(held[:, :courses])
