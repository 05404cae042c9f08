"""The second reporting language: priority groups, ranks and pairs that must not be combined."""

from collections.abc import Iterable, Sequence

from mlcm_core._errors import InputError
from mlcm_core.cohort._model import Report

GROUPS = ("favourite", "great", "good", "acceptable")
_BAND = 25.0


def ranked_report(groups: Sequence[Sequence[str]], apart: Iterable[tuple[str, str]] = ()) -> Report:
    """Translate up to four groups, each listed best first, into values.

    Each group has a band of 25 points, over whose upper half its courses are spread evenly. So a
    course is worth more than all that are ranked or grouped below it.

    >>> ranked_report([["A", "B"], [], ["C"]]).values
    {'A': 100.0, 'B': 93.75, 'C': 50.0}
    """
    if len(groups) > len(GROUPS):
        raise InputError(f"there are {len(GROUPS)} priority groups, not {len(groups)}")
    values: dict[str, float] = {}
    for level, group in enumerate(groups):
        for rank, course in enumerate(group):
            if course in values:
                raise InputError(f"course {course!r} is ranked twice")
            values[course] = _BAND * (len(GROUPS) - level - rank / len(group) / 2)
    return keep_apart(Report(values), apart)


def keep_apart(report: Report, pairs: Iterable[tuple[str, str]]) -> Report:
    """Add adjustments that make a schedule with such a pair worse than without one of the two."""
    adjustments = dict(report.adjustments)
    synergy = sum(value for value in adjustments.values() if value > 0)
    for a, b in pairs:
        adjustments.pop((b, a), None)
        adjustments[a, b] = -2 * max(report.values.values(), default=1.0) - synergy
    return Report(report.values, adjustments)
