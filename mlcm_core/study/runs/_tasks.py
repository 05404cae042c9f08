"""Computing an experiment's runs, with what a stored run records about them."""

import json
import math
import traceback
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mlcm_core.study.runs._inputs import changed, watching
from mlcm_core.study.runs._shared import sharing
from mlcm_core.study.runs._store import Rows, StoredRun, this_commit, this_platform
from mlcm_core.study.runs._workers import KEPT, RunError, run_in_workers

RunFunction = Callable[..., Any]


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
    run = partial(_run, function, this_commit(), shared, uuid.uuid4().hex)
    known: dict[str, str] = {}
    warned = False
    for number, result in run_in_workers(run, tasks, jobs, scheduler, advice=KEPT):
        if not warned and (inputs := changed(result.inputs, known)):
            warned = True
            warnings.warn(
                f"These runs are computed again each time, because they read the {inputs[0]}, "
                "which this program cannot check or finds changed.",
                stacklevel=2,
            )
        yield number, result


def _run(function: RunFunction, commit: str, shared: str, batch: str, task: Task) -> StoredRun:
    try:
        with sharing(shared, batch), watching() as read:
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
