"""What elicitation needs from a model of one student."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mlcm_core._errors import InputError
from mlcm_core._numeric import Schedule, stream
from mlcm_core.cohort import Cohort, Rules
from mlcm_core.demand import Pairwise, Preference
from mlcm_core.demand._pairwise import reported_by

Comparison = tuple[Schedule, Schedule]
"""The preferred schedule, then the other one."""


class Learner(Protocol):
    """Knows one student's report, and nothing about any other student.

    Only `fit` is required. `Session.expected_benefit` also needs `probability`.
    """

    def fit(self, comparisons: Sequence[Comparison]) -> Preference:
        """Her model given her report and some comparisons.

        It is called many times, and each result should follow from its own comparisons alone.
        Otherwise a session that is resumed from stored answers ends with another model.

        Parameters
        ----------
        comparisons : sequence of (tuple of int, tuple of int)
            All (preferred, other) schedules known so far. It is empty before her first answer.

        Returns
        -------
        Preference
            Her utility, best in the units of her report.
        """
        ...

    def probability(self, comparisons: Sequence[Comparison], a: Schedule, b: Schedule) -> float:
        """The chance that she prefers one schedule to another.

        Parameters
        ----------
        comparisons : sequence of (tuple of int, tuple of int)
            All (preferred, other) schedules known so far.
        a, b : tuple of int
            Two schedules, as course numbers.

        Returns
        -------
        float
            The chance of the answer `a`, from 0 to 1.
        """
        ...


def fitted_model(learner: Learner, comparisons: Sequence[Comparison], student: str) -> Preference:
    """What `fit` returns, or an error that names the learner if that is no model."""
    model = learner.fit(comparisons)
    if not callable(getattr(model, "values", None)):
        found = "None" if model is None else f"a {type(model).__qualname__}"
        raise InputError(
            f"student {student!r}: {type(learner).__qualname__}.fit must return a model. "
            f"A model needs a method `values`, and {found} has none"
        )
    return model


LearnerChoice = str | Callable[[Pairwise, Rules, np.random.Generator], Learner]
"""A name in `LEARNERS`, or a function from a student's report, rules and generator to a learner."""


class Intake(NamedTuple):
    """All that a learner is told about its student."""

    report: Pairwise
    rules: Rules
    rng: np.random.Generator

    @classmethod
    def of(cls, cohort: Cohort, student: str, seed: int) -> "Intake":
        """Her draws depend on the seed and her id alone, whoever else is in the cohort."""
        rules = cohort.rules[cohort.student_number(student)]
        report = reported_by(cohort, student)
        return cls(report, rules, stream(seed, "network", student))
