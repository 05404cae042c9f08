"""Saying beforehand that networks over a large catalogue will make a run slow."""

import warnings
from collections.abc import Iterable

from mlcm_core.cohort import Cohort
from mlcm_core.demand._search import has_wide_choice
from mlcm_core.elicitation._choice import StrategyChoice, chosen_learner
from mlcm_core.learning._learner import LearnerChoice

_MANY_STUDENTS = 500  # each adds about half a millisecond to every step of a price search


def warn_if_slow(
    offered: Cohort,
    students: Iterable[str],
    strategy: StrategyChoice,
    learner: LearnerChoice | None,
) -> None:
    """Warn if many of these students get a network and a wide choice among `offered` courses."""
    if chosen_learner(strategy, learner) not in ("mvnn", "torch"):
        return
    count = sum(has_wide_choice(offered.rules[offered.student_number(s)]) for s in students)
    if count >= _MANY_STUDENTS:
        warnings.warn(
            f"This run will be slow: {count:,} students choose long schedules from a large "
            "catalogue, each by a neural network. Expect minutes where Course Match takes seconds. "
            "cautious=True (or --cautious) offers only listed courses, and is much faster.",
            RuntimeWarning,
            stacklevel=3,
        )
