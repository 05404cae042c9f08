"""Running an experiment's runs on this machine's cores or on a Dask cluster."""

import math
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError
from threadpoolctl import threadpool_limits

from mlcm_core._errors import InputError
from mlcm_core.study.runs._fingerprint import library_fingerprint
from mlcm_core.study.runs._store import Rows, StoredRun, this_platform

RunFunction = Callable[..., Any]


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
    function: RunFunction, tasks: Sequence[Task], jobs: int, scheduler: str
) -> Iterator[tuple[int, StoredRun]]:
    """Each task's number and result, in the order in which they finish."""
    calls = [(function, number, task, library_fingerprint()) for number, task in enumerate(tasks)]
    if not calls:
        return
    if scheduler:
        yield from _on_cluster(calls, scheduler)
        return
    waiting = dict(enumerate(tasks))
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(
            jobs if len(calls) > 1 else 1, return_as="generator_unordered", batch_size=1
        )
        try:
            for number, run in parallel(delayed(_run)(*call) for call in calls):
                del waiting[number]
                yield number, run
        except TerminatedWorkerError as error:
            raise RunError(f"a worker died in or just after {waiting[min(waiting)]}") from error


def _on_cluster(
    calls: Sequence[tuple[Any, ...]], scheduler: str
) -> Iterator[tuple[int, StoredRun]]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: install this package's extra 'dask'") from None
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        tasks = {client.submit(_run, *call, pure=False): call[2] for call in calls}
        for future in as_completed(tasks, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker as error:
                raise RunError(f"{tasks[future]} killed its workers") from error


def _run(function: RunFunction, number: int, task: Task, library: str) -> tuple[int, StoredRun]:
    try:
        if library != library_fingerprint():
            raise RuntimeError("the worker has another version of mlcm_core")
        with threadpool_limits(1):  # the last bits of a sum depend on the number of threads
            rows = _checked(function(**task.setting, seed=task.seed))
    except Exception as error:
        raise RunError(f"{task} failed: {error!r}\n{traceback.format_exc()}") from None
    return number, StoredRun(rows, this_platform())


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
