"""Running an experiment's runs on this machine's cores or on a Dask cluster."""

import math
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError
from threadpoolctl import threadpool_limits

from mlcm_core._errors import InputError
from mlcm_core.study.runs._fingerprint import library_fingerprint
from mlcm_core.study.runs._shared import sharing
from mlcm_core.study.runs._store import Rows, StoredRun, this_commit, this_platform

RunFunction = Callable[..., Any]
KEPT = "Finished runs are kept, and the same command resumes from them."
_PATIENCE = 15  # seconds for which a cluster may have no scheduler or no worker


class RunError(RuntimeError):
    """A run that failed, or that is needed and not stored."""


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
    if not tasks:
        return
    run = partial(_run, function, library_fingerprint(), this_commit(), shared)
    if scheduler:
        yield from _on_cluster(run, tasks, scheduler)
        return
    waiting = dict(enumerate(tasks))
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(
            jobs if len(tasks) > 1 else 1, return_as="generator_unordered", batch_size=1
        )
        try:
            for number, result in parallel(delayed(run)(*call) for call in enumerate(tasks)):
                del waiting[number]
                yield number, result
        except TerminatedWorkerError as error:
            task = waiting[min(waiting)]
            raise RunError(f"a worker died in or just after {task}. {KEPT}") from error


def _on_cluster(
    run: Callable[[int, Task], tuple[int, StoredRun]], tasks: Sequence[Task], scheduler: str
) -> Iterator[tuple[int, StoredRun]]:
    try:
        import cloudpickle
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: install this package's extra 'dask'") from None
    try:
        client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None

    # Dask hangs on a task that it cannot unpickle. Inside a task that is an ordinary error.
    def unpack_and_run(call: bytes) -> Any:
        return cloudpickle.loads(call)()

    with client:
        calls = [cloudpickle.dumps(partial(run, *call)) for call in enumerate(tasks)]
        futures = dict(zip(client.map(unpack_and_run, calls, pure=False), tasks, strict=True))
        finished, alive = as_completed(futures, loop=client.loop), time.monotonic()
        while not finished.is_empty():
            try:
                if finished.has_ready():
                    task = futures[future := next(finished)]
                    yield future.result()
                elif client.nthreads():
                    alive = time.monotonic()
                    time.sleep(0.05)
                elif time.monotonic() - alive < _PATIENCE:
                    time.sleep(0.5)
                else:
                    raise RunError(f"the Dask scheduler at {scheduler} has no workers. {KEPT}")
            except KilledWorker as error:
                raise RunError(f"{task} killed its workers. {KEPT}") from error
            except (ImportError, AttributeError, TypeError) as error:  # a run itself raises none
                advice = "Install the same version of mlcm_core on every worker."
                raise RunError(f"a Dask worker cannot start a run: {error}. {advice}") from None
            except (OSError, CancelledError) as error:
                raise RunError(f"the Dask scheduler at {scheduler} is gone. {KEPT}") from error


def _run(
    function: RunFunction, library: str, commit: str, shared: str, number: int, task: Task
) -> tuple[int, StoredRun]:
    if library != library_fingerprint():
        raise RunError(f"a worker has another version of mlcm_core than this program. {KEPT}")
    try:
        # The last bits of a sum depend on the number of threads.
        with threadpool_limits(1), sharing(shared):
            rows = _checked(function(**task.setting, seed=task.seed))
    except Exception as error:
        raise RunError(f"{task} failed: {error!r}\n{traceback.format_exc()}") from None
    return number, StoredRun(rows, {**this_platform(), "commit": commit})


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
