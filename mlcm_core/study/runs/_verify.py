"""Comparing stored runs and tables with the same ones computed again."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mlcm_core.study.runs._store import StoredRun
from mlcm_core.study.runs._workers import RunError

_DEVIATIONS = 2
_STANDARD_ERRORS = 5
_ROUNDING = 1e-6
_PATH_DEPENDENT = ("steps", "error_share")


def difference(stored: StoredRun, fresh: StoredRun, peers: Sequence[StoredRun]) -> str | None:
    """How the two differ, or None if they agree. Times never count.

    On the same platform they must be equal. Elsewhere a last-bit difference changes the path of
    a price search. All text must still be equal, but a numeric column's mean may move by five
    standard errors of the row-wise differences, plus two standard deviations of that mean among
    `peers`.
    """
    if len(stored.rows) != len(fresh.rows) or stored.rows[0].keys() != fresh.rows[0].keys():
        return "the rows or columns differ"
    exact = {**stored.platform, "cores": ""} == {**fresh.platform, "cores": ""}
    for column in stored.rows[0]:
        old, new = ([row[column] for row in run.rows] for run in (stored, fresh))
        if old == new or column.startswith("seconds") or (not exact and column in _PATH_DEPENDENT):
            continue
        if not exact and not isinstance(old[0], str):
            gaps = np.subtract(new, old, dtype=float)
            means = [np.mean([row[column] for row in run.rows]) for run in peers]
            allowed = (
                _STANDARD_ERRORS * gaps.std() / len(gaps) ** 0.5
                + _DEVIATIONS * np.std(means or [0.0])
                + _ROUNDING * (1 + np.abs(old).mean())
            )
            if abs(gaps.mean()) <= allowed:
                continue
        was, now = next(pair for pair in zip(old, new, strict=True) if pair[0] != pair[1])
        return f"{column} is stored as {was!r} but recomputes as {now!r}"
    return None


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
