"""Comparing stored runs and tables with the same ones computed again."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from mlcm_core.study.runs._store import StoredRun
from mlcm_core.study.runs._tasks import Task
from mlcm_core.study.runs._workers import RunError

_ARITHMETIC = ("system", "processor", "overrides", "numpy", "scipy", "numba", "torch")
_PATH_DEPENDENT = ("steps", "error_share")
_UNCOUNTED = ("seconds", "phase3_")  # rows with no network also record Phase 3, which has
_AVERAGE_NOISE = 8.0  # points that retraining moves one student's utility, as a standard deviation
_DEVIATIONS = 4
_INDEPENDENT_ROWS = 8  # a run's rows share their networks, so more of them add no precision


def compare(
    experiment: str,
    tasks: Sequence[Task],
    stored: Mapping[int, StoredRun],
    fresh: Mapping[int, StoredRun],
    exact: bool | str,
) -> str:
    """Say how the `fresh` runs were found to agree with the stored ones, or raise `RunError`.

    Rows must be equal if they are `exact`, or were computed with the same arithmetic. Otherwise
    the networks may differ slightly, and only each column's mean is held to
    `_tolerance`. Times never count, and neither do columns that the stored runs lack.
    """
    for n, run in sorted(fresh.items()):
        old_rows, new_rows = stored[n].rows, run.rows
        if lost := ", ".join(sorted(old_rows[0].keys() - new_rows[0].keys())):
            raise RunError(f"{experiment} no longer gives the column {lost} ({tasks[n]})")
        if len(old_rows) != len(new_rows):
            counted = f"{len(new_rows)} rows, not {len(old_rows)}"
            raise RunError(f"{experiment} gives {counted} ({tasks[n]})")
    numbers = sorted(fresh)  # the frames are indexed by a task's number and a row's
    old = pd.concat({n: pd.DataFrame(stored[n].rows) for n in numbers})
    new = pd.concat({n: pd.DataFrame(fresh[n].rows) for n in numbers})
    alike = np.array([_same_arithmetic(stored[n], fresh[n]) for n, _ in old.index])
    equal = alike | np.asarray(old.eval(exact) if isinstance(exact, str) else exact)

    faults = []
    for column in (name for name in old if not name.startswith(_UNCOUNTED)):
        differs = (old[column] != new[column]).to_numpy()
        wrong = differs & equal if old[column].dtype.kind in "if" else differs
        if wrong.any():
            first = wrong.argmax()
            was, now = old[column].tolist()[first], new[column].tolist()[first]
            task = tasks[old.index[first][0]]
            faults.append(f"{task}: {column} is stored as {was!r} but recomputes as {now!r}")
        elif differs.any() and not column.endswith(_PATH_DEPENDENT):
            gap = (new[column] - old[column])[~equal].mean()
            allowed = _tolerance(column, old.index[~equal].tolist(), tasks, stored)
            if abs(gap) > allowed:
                faults.append(f"the mean of {column} moves by {gap:.3g}; {allowed:.3g} is allowed")
    if faults:
        raise RunError("\n  ".join([f"experiment {experiment} differs from its runs:", *faults]))
    seeds = " and ".join(map(str, sorted({tasks[n].seed for n in fresh})))
    replayed = f"{len(fresh)} replayed (seed {seeds})"
    counts = {"exactly": equal.sum(), "within the tolerance for other processors": (~equal).sum()}
    ways = ", ".join(f"{count} {way}" for way, count in counts.items() if count)
    return f"{experiment}: {len(stored):,} runs intact; {replayed}; rows agree: {ways}."


def _same_arithmetic(one: StoredRun, other: StoredRun) -> bool:
    return all(one.platform.get(name, "") == other.platform.get(name, "") for name in _ARITHMETIC)


def _tolerance(
    column: str,
    rows: Sequence[tuple[int, int]],
    tasks: Sequence[Task],
    stored: Mapping[int, StoredRun],
) -> float:
    """How far other arithmetic may move a column's mean over these (task, row) pairs."""
    variances = []
    for n, row in rows:
        peers = [m for m in stored if tasks[m].setting == tasks[n].setting]
        peers = peers if len(peers) > 2 else list(stored)
        values = [stored[m].rows[row][column] for m in peers if row < len(stored[m].rows)]
        if column == "average" and "students" in tasks[n].setting:
            variances.append(_AVERAGE_NOISE**2 / tasks[n].setting["students"])
        else:  # at worst, it is as if the run had another seed
            variances.append(2 * np.var(values) + 1e-12)
    return float(_DEVIATIONS * np.sqrt(np.mean(variances) / min(len(rows), _INDEPENDENT_ROWS)))


@contextmanager
def checking_tables(out: Path, scale: str) -> Iterator[Path]:
    """A folder with a copy of the stored runs. The tables drawn there must equal those in `out`."""
    runs, figures = Path("data", scale), Path("figures", scale)
    if not (out / runs).is_dir():
        raise RunError(f"there are no stored runs in {out / runs}")
    with tempfile.TemporaryDirectory(prefix="mlcm-") as name:
        scratch = Path(name)
        shutil.copytree(out / runs, scratch / runs, ignore=shutil.ignore_patterns(".*"))
        yield scratch
        for latex in sorted((scratch / figures).glob("*.tex")):
            for drawn in (latex.with_suffix(".csv"), latex):
                kept = out / figures / drawn.name
                if not kept.is_file() or _lines(kept) != _lines(drawn):
                    raise RunError(f"{kept} is missing, or does not follow from the stored runs")


def _lines(path: Path) -> list[bytes]:
    return path.read_bytes().splitlines()  # git may change line endings
