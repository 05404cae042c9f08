"""Running an experiment's runs on this machine's cores or on a Dask cluster."""

import math
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError
from threadpoolctl import threadpool_limits

from mlcm_core._errors import InputError
from mlcm_core.study.runs._fingerprint import library_fingerprint
from mlcm_core.study.runs._shared import sharing
from mlcm_core.study.runs._store import Rows, StoredRun, this_commit, this_platform

RunFunction = Callable[..., Any]
KEPT = "Finished runs are kept, and the same command resumes from them."
_PATIENCE = 15  # seconds for which a cluster may have no scheduler or no worker
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class RunError(RuntimeError):
    """A run that failed, or that is needed and not stored.

    A run is one call of an experiment's function, for one setting and one seed. The message
    names the run and the cause: the function raised an error, a worker or a cluster was lost,
    or a stored run is missing, damaged or different when it is computed again. The runs that
    `Study.run` had finished by then stay stored.

    See Also
    --------
    Study.run : Computes runs, or finds them stored.
    mlcm_core.InputError : Raised for an argument that is refused before any run starts.
    """


@dataclass(frozen=True)
class Task:
    """One run: a setting and a seed."""

    notebook: str
    setting: Mapping[str, Any]
    seed: int

    def __str__(self) -> str:
        setting = ", ".join(f"{name}={value!r}" for name, value in self.setting.items())
        return f"notebook {self.notebook}, setting ({setting}), seed {self.seed}"


def execute(
    function: RunFunction, tasks: Sequence[Task], jobs: int, scheduler: str, shared: str
) -> Iterator[tuple[int, StoredRun]]:
    """Each task's number and result, in the order in which they finish.

    `shared` is the folder through which runs share their first steps, or "".
    """
    run = partial(_run, function, this_commit(), shared)
    return run_in_workers(run, tasks, jobs, scheduler, advice=KEPT)


def run_in_workers(
    function: Callable[[_Item], _Result],
    items: Sequence[_Item],
    jobs: int,
    scheduler: str = "",
    *,
    advice: str = "",
) -> Iterator[tuple[int, _Result]]:
    """Each item's position and `function(item)`, in the order in which the calls finish.

    They run on the Dask cluster at `scheduler`, or else in `jobs` processes (1: in this one),
    each with one BLAS thread. What `function` raises keeps its type. A lost worker or cluster
    is a `RunError`, whose message names the item and ends with `advice`.
    """
    if not items:
        return
    if not scheduler and (effective_n_jobs(jobs) == 1 or len(items) == 1):
        for position, item in enumerate(items):
            yield position, _call(function, item)
        return
    library = library_fingerprint()
    calls = [cloudpickle.dumps(partial(_call_with, library, function, item)) for item in items]
    if scheduler:
        yield from _on_cluster(calls, items, scheduler, advice)
    else:
        yield from _on_cores(calls, items, jobs, advice)


def _on_cores(
    calls: Sequence[bytes], items: Sequence[object], jobs: int, advice: str
) -> Iterator[tuple[int, Any]]:
    def numbered(position: int, call: bytes) -> tuple[int, Any]:
        return position, cloudpickle.loads(call)()

    waiting = dict(enumerate(items))
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1)
    try:
        for position, result in parallel(delayed(numbered)(*call) for call in enumerate(calls)):
            del waiting[position]
            yield position, result
    except TerminatedWorkerError as error:
        item = waiting[min(waiting)]
        raise RunError(f"a worker died in or just after {item}. {advice}") from error


def _on_cluster(
    calls: Sequence[bytes], items: Sequence[object], scheduler: str, advice: str
) -> Iterator[tuple[int, Any]]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: install this package's extra 'dask'") from None
    try:
        client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None

    # Dask hangs on a task that it cannot unpickle, so the task itself does that. It is a nested
    # function so that a worker without this library can run it and say what is missing.
    def unpack_and_run(packed: bytes) -> tuple[str, Any]:
        try:
            call = cloudpickle.loads(packed)
        except Exception as error:
            return repr(error), None
        return "", call()

    with client:
        futures = client.map(unpack_and_run, calls, pure=False)
        positions = {future: position for position, future in enumerate(futures)}
        finished, alive = as_completed(futures, loop=client.loop), time.monotonic()
        while not finished.is_empty():
            try:
                if not finished.has_ready():
                    if busy := client.nthreads():
                        alive = time.monotonic()
                    elif time.monotonic() - alive > _PATIENCE:
                        fault = f"the Dask scheduler at {scheduler} has no workers"
                        raise RunError(f"{fault}. {advice}")
                    time.sleep(0.05 if busy else 0.5)
                    continue
                position = positions[future := next(finished)]
                if (failure := future.exception()) is None:
                    unready, result = future.result()
            except (OSError, CancelledError) as error:
                raise RunError(f"the Dask scheduler at {scheduler} is gone. {advice}") from error
            if isinstance(failure, KilledWorker):
                raise RunError(f"{items[position]} killed its workers. {advice}") from failure
            if failure is not None:
                raise failure.with_traceback(future.traceback())
            if unready:
                remedy = "Install the same version of mlcm_core on every worker."
                raise RunError(f"a Dask worker cannot start a run: {unready}. {remedy}")
            yield position, result


def _call_with(library: str, function: Callable[[_Item], _Result], item: _Item) -> _Result:
    if library != library_fingerprint():
        raise RunError("a worker has another version of mlcm_core than this program")
    return _call(function, item)


def _call(function: Callable[[_Item], _Result], item: _Item) -> _Result:
    with threadpool_limits(1):  # the last bits of a sum depend on the number of threads
        return function(item)


def _run(function: RunFunction, commit: str, shared: str, task: Task) -> StoredRun:
    try:
        with sharing(shared):
            rows = _checked(function(**task.setting, seed=task.seed))
    except Exception as error:
        raise RunError(f"{task} failed: {error!r}\n{traceback.format_exc()}") from None
    return StoredRun(rows, {**this_platform(), "commit": commit})


def _checked(result: Any) -> Rows:
    """Refuse what an average would skip without a word."""
    rows = [
        {name: x.item() if isinstance(x, np.generic) else x for name, x in row.items()}
        for row in ([result] if isinstance(result, Mapping) else result)
    ]
    if not rows or any(row.keys() != rows[0].keys() for row in rows):
        raise ValueError("a run must return at least one row, all with the same columns")
    for name, value in (entry for row in rows for entry in row.items()):
        if value is None or (isinstance(value, float) and not math.isfinite(value)):
            raise ValueError(f"{name} is {value}")
    return rows
