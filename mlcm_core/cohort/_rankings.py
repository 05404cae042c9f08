"""The second reporting language: priority groups, ranks and pairs that must not be combined."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from mlcm_core._errors import InputError
from mlcm_core.cohort._model import Report

GROUPS = ("favourite", "great", "good", "acceptable")
_BAND = 25.0


def ranked_report(groups: Sequence[Sequence[str]], apart: Iterable[tuple[str, str]] = ()) -> Report:
    """Translate a student's priority groups and ranks into a report of values.

    Each group has a band of 25 points, over whose upper half its courses are spread evenly. So a
    course is worth more than all that are ranked or grouped below it.

    Parameters
    ----------
    groups : sequence of sequence of str
        Up to four groups of course ids (favourite, great, good, acceptable), each best first.
    apart : iterable of (str, str)
        The pairs of courses that she must not get together.

    Returns
    -------
    Report
        Values of up to 100 points, and a negative adjustment for each pair in `apart`.

    Examples
    --------
    >>> ranked_report([["A", "B"], [], ["C"]]).values
    {'A': 100.0, 'B': 93.75, 'C': 50.0}
    """
    if len(groups) > len(GROUPS):
        raise InputError(f"there are {len(GROUPS)} priority groups, not {len(groups)}")
    ranks: dict[str, tuple[int, float]] = {}
    for level, group in enumerate(groups):
        for rank, course in enumerate(group):
            if course in ranks:
                raise InputError(f"course {course!r} is ranked twice")
            ranks[course] = (level, rank)
    return keep_apart(Report(rank_values(ranks), apart=frozenset(apart)))


def rank_values(ranks: Mapping[str, tuple[int | None, float]]) -> dict[str, float]:
    """The value of each course, from its group and its rank. Equal ranks get equal values.

    Parameters
    ----------
    ranks : mapping of str to (int or None, float)
        Each course id's group (0 is the best of four) and rank in it (smaller is better). If the
        groups are None, the ranks are spread evenly from 100 down towards 0.

    Returns
    -------
    dict of str to float
        Each course id's value, above 0 and up to 100 points.

    Examples
    --------
    >>> rank_values({"A": (None, 1), "B": (None, 2), "C": (None, 2), "D": (None, 4)})
    {'A': 100.0, 'B': 75.0, 'C': 75.0, 'D': 25.0}
    """
    peers = defaultdict(list)
    for level, rank in sorted(ranks.values()):
        peers[level].append(rank)
    values = {}
    for course, (level, rank) in ranks.items():
        above = bisect_left(peers[level], rank) / len(peers[level])
        values[course] = (
            100 * (1 - above) if level is None else _BAND * (len(GROUPS) - level - above / 2)
        )
    return values


def keep_apart(report: Report) -> Report:
    """Say `apart` in adjustments too: holding such a pair is worse than holding one of the two.

    Parameters
    ----------
    report : Report
        A report that may keep pairs apart.

    Returns
    -------
    Report
        The same report, with a large negative adjustment for each such pair.
    """
    adjustments = dict(report.adjustments)
    synergy = sum(value for value in adjustments.values() if value > 0)
    for a, b in sorted(report.apart):
        adjustments.pop((b, a), None)
        adjustments[a, b] = -2 * max(report.values.values(), default=1.0) - synergy
    return Report(report.values, adjustments, report.apart)
