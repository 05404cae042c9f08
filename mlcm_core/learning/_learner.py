"""What elicitation needs from a model of one student."""

from collections.abc import Sequence
from typing import Protocol

from mlcm_core._numeric import Schedule
from mlcm_core.demand import Preference

Comparison = tuple[Schedule, Schedule]
"""The preferred schedule, then the other one."""


class Learner(Protocol):
    """Knows one student's report, and nothing about any other student."""

    def fit(self, comparisons: Sequence[Comparison]) -> Preference:
        """Her model given these comparisons, in the units of her report."""
        ...

    def probability(self, comparisons: Sequence[Comparison], a: Schedule, b: Schedule) -> float:
        """The chance that she prefers `a` to `b`, given these comparisons."""
        ...
