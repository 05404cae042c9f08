"""Running an experiment's runs on this machine's cores or on a Dask cluster."""

import json
import math
import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError
from threadpoolctl import threadpool_limits

from mlcm_core._errors import InputError
from mlcm_core._progress import as_run
from mlcm_core.elicitation import STRATEGIES
from mlcm_core.study.runs._inputs import changed, is_watched, watching
from mlcm_core.study.runs._library import forget, library_state
from mlcm_core.study.runs._parcel import (
    CannotSendError,
    Expectation,
    pack,
    serve,
    surroundings,
    unpack,
)
from mlcm_core.study.runs._reach import Reach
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
    known: dict[str, str] = {}
    warned = False
    for number, result in run_in_workers(run, tasks, jobs, scheduler, advice=KEPT):
        if not warned and (warned := bool(inputs := changed(result.inputs, known))):
            warnings.warn(
                f"These runs are computed again each time, because they read the {inputs[0]}, "
                "which this program cannot check or finds changed.",
                stacklevel=2,
            )
        yield number, result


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
    each with one thread. What `function` raises keeps its type. A lost worker or cluster
    is a `RunError`, whose message names the item and ends with `advice`.

    The user's code and `STRATEGIES` travel with each call. What workers cannot compute as this
    process would, such as a call into a library that is patched otherwise, is computed here with
    a warning. With a cluster it is a `RunError`.
    """
    if not items:
        return
    reach, waiting = Reach(), dict(enumerate(items))
    reach.text((function, tuple(items), STRATEGIES))
    # Inside a stored run, what other processes read would go unnoticed.
    if (scheduler or min(effective_n_jobs(jobs), len(items)) > 1) and not is_watched():
        try:
            if scheduler:
                replies = _on_cluster(function, items, reach, scheduler, advice)
            else:
                replies = _on_cores(function, items, reach, jobs, advice)
            with closing(replies):
                for position, reply in replies:
                    result = unpack(reply, reach)
                    del waiting[position]
                    yield position, result
            return
        except CannotSendError as error:
            if scheduler:
                raise RunError(f"Dask cannot be used, because {error}. {advice}") from None
            warnings.warn(f"Computing in one process only, because {error}.", stacklevel=2)
    library_state(reach)  # a patch may have caches too
    forget()
    for position, item in waiting.items():
        for cached in reach.caches:  # its results may date from before an edit
            cached.cache_clear()
        # The last bits of a sum depend on the number of threads.
        with threadpool_limits(1), as_run():
            result = function(item)
        yield position, result


def _on_cores(
    function: Callable[[Any], Any], items: Sequence[object], reach: Reach, jobs: int, advice: str
) -> Generator[tuple[int, bytes], None, None]:
    call = partial(serve, Expectation.of(reach), pack(function, items, reach), local=surroundings())

    def numbered(position: int) -> tuple[int, bytes]:
        return position, call(position)

    waiting = dict(enumerate(items))
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1)
    replies = parallel(delayed(numbered)(position) for position in range(len(items)))
    try:
        for position, reply in replies:
            del waiting[position]
            yield position, reply
    except TerminatedWorkerError as error:
        item = waiting[min(waiting)]
        raise RunError(f"a worker died in or just after {item}. {advice}") from error
    finally:
        with warnings.catch_warnings(action="ignore"):  # that the other calls are cancelled
            replies.close()


def _on_cluster(
    function: Callable[[Any], Any],
    items: Sequence[object],
    reach: Reach,
    scheduler: str,
    advice: str,
) -> Generator[tuple[int, bytes], None, None]:
    call = partial(serve, Expectation.of(reach), position=0)
    calls = [cloudpickle.dumps(partial(call, pack(function, [item], reach))) for item in items]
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


def _run(function: RunFunction, commit: str, shared: str, task: Task) -> StoredRun:
    try:
        with sharing(shared), watching() as read:
            rows = _checked(function(**task.setting, seed=task.seed))
    except Exception as error:
        raise RunError(f"{task} failed: {error!r}\n{traceback.format_exc()}") from None
    inputs = {"inputs": json.dumps(read)} if read else {}
    return StoredRun(rows, {**this_platform(), "commit": commit, **inputs})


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
