"""Comparing a stored run with the same run computed again."""

import numpy as np

from mlcm_core.study._store import StoredRun

_TOLERANCE = 0.1
_STANDARD_ERRORS = 5
_PATH_DEPENDENT = ("steps", "error_share")


def difference(stored: StoredRun, fresh: StoredRun) -> str | None:
    """How the two differ, or None if they agree. Times never count.

    On the same platform they must be equal. Elsewhere a last-bit difference changes the path of
    a price search, so each numeric column's mean must agree within five standard errors of the
    row-wise differences plus a tenth of its typical size, and all text must be equal.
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
            allowed = (
                _STANDARD_ERRORS * gaps.std() / len(gaps) ** 0.5 + _TOLERANCE * np.abs(old).mean()
            )
            if abs(gaps.mean()) <= allowed:
                continue
        was, now = next(pair for pair in zip(old, new, strict=True) if pair[0] != pair[1])
        return f"{column} is stored as {was!r} but recomputes as {now!r}"
    return None
