"""Calling a function on many items, on this machine's cores or on a Dask cluster."""

import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

import cloudpickle
from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError

from mlcm_core._errors import InputError
from mlcm_core._progress import as_run
from mlcm_core.elicitation import STRATEGIES
from mlcm_core.study.runs._inputs import is_watched
from mlcm_core.study.runs._library import forget, library_state
from mlcm_core.study.runs._parcel import (
    CannotSendError,
    Expectation,
    one_thread,
    pack,
    serve,
    surroundings,
    unpack,
)
from mlcm_core.study.runs._reach import Reach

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


class _WorkerLostError(Exception):
    """Why workers that had started cannot finish."""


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
                replies = _on_cluster(function, items, reach, scheduler)
            else:
                replies = _on_cores(function, items, reach, jobs)
            with closing(replies):
                for position, reply in replies:
                    result = unpack(reply, reach)
                    del waiting[position]
                    yield position, result
            return
        except TerminatedWorkerError as error:
            first = waiting[min(waiting)]
            raise RunError(f"a worker died in or just after {first}. {advice}") from error
        except _WorkerLostError as error:
            raise RunError(f"{error}. {advice}") from error.__cause__
        except CannotSendError as error:
            if scheduler:
                raise RunError(f"Dask cannot be used, because {error}. {advice}") from None
            warnings.warn(f"Computing in one process only, because {error}.", stacklevel=2)
    library_state(reach)  # a patch may have caches too
    forget()
    for position, item in waiting.items():
        for cached in reach.caches:  # its results may date from before an edit
            cached.cache_clear()
        with one_thread(), as_run():
            result = function(item)
        yield position, result


def _on_cores(
    function: Callable[[Any], Any], items: Sequence[object], reach: Reach, jobs: int
) -> Generator[tuple[int, bytes], None, None]:
    call = partial(serve, Expectation.of(reach), pack(function, items, reach), local=surroundings())

    def numbered(position: int) -> tuple[int, bytes]:
        return position, call(position)

    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1)
    replies = parallel(delayed(numbered)(position) for position in range(len(items)))
    try:
        for reply in replies:  # noqa: UP028 - `yield from` would close them with a warning
            yield reply
    finally:
        with warnings.catch_warnings(action="ignore"):  # that the other calls are cancelled
            replies.close()


def _on_cluster(
    function: Callable[[Any], Any], items: Sequence[object], reach: Reach, scheduler: str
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
        finished = as_completed(futures, loop=client.loop)
        while not finished.is_empty():
            try:
                _wait_for_one(finished, client, scheduler)
                future = next(finished)
                failure = future.exception()
                unready, reply = ("", b"") if failure else future.result()
            except (OSError, CancelledError) as error:
                raise _WorkerLostError(f"the Dask scheduler at {scheduler} is gone") from error
            if isinstance(failure, KilledWorker):
                item = items[positions[future]]
                raise _WorkerLostError(f"{item} killed its workers") from failure
            if failure is not None:
                raise failure.with_traceback(future.traceback())
            if unready:
                remedy = "Install the same version of mlcm_core on every worker."
                raise RunError(f"a Dask worker cannot start a run: {unready}. {remedy}")
            yield positions[future], reply


def _wait_for_one(finished: Any, client: Any, scheduler: str) -> None:
    """Dask itself would wait for ever for a worker."""
    last_seen = time.monotonic()
    while not finished.has_ready():
        if client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > _PATIENCE:
            raise _WorkerLostError(f"the Dask scheduler at {scheduler} has no workers")
        time.sleep(0.05)
