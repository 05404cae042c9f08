"""What a strategy may know about the student whom it serves."""

from collections.abc import Collection, Iterable
from typing import Protocol

import numpy as np

from mlcm_core._numeric import Floats, Ints, Schedule
from mlcm_core.cohort import Rules
from mlcm_core.demand import Preference
from mlcm_core.learning import Comparison, Learner

Query = tuple[Schedule, Schedule]
"""Two schedules to compare, each as course numbers in ascending order."""


class Context(Protocol):
    """What `Strategy.propose` may ask of the session that it serves. It never holds the truth.

    Attributes
    ----------
    learner : Learner
        Her learner.
    rules : Rules
        What she may hold.
    prices : ndarray of float, shape (courses,)
        The prices that steer the queries.
    budget : float
        Her budget at those prices, about 1.
    answers : list of (tuple of int, tuple of int)
        The (preferred, other) schedules of each query that she has answered.
    """

    learner: Learner
    rules: Rules
    prices: Floats
    budget: float
    answers: list[Comparison]

    @property
    def model(self) -> Preference:
        """Her model, trained on all that her answers imply."""
        ...

    @property
    def rng(self) -> np.random.Generator:
        """Random draws for this query, decided by the seed, her id and her number of answers."""
        ...

    def affords(self, schedule: Schedule) -> bool:
        """Whether she may hold a schedule and can pay for it.

        Parameters
        ----------
        schedule : tuple of int
            Course numbers.

        Returns
        -------
        bool
            True if it is permissible and within her budget.
        """
        ...

    def shuffled_courses(self) -> Ints:
        """The courses that she may take.

        Returns
        -------
        ndarray of int, shape (eligible courses,)
            Course numbers in her own random order, which is the same at every call.
        """
        ...

    def fitted(self, count: int) -> Preference:
        """Her model at an earlier point, or now.

        Parameters
        ----------
        count : int
            How many of the strategy's `comparisons` to train on, from the first.

        Returns
        -------
        Preference
            What her learner fits to them.
        """
        ...

    def best_outside(self, model: Preference, seen: Collection[Schedule]) -> Schedule | None:
        """The best affordable schedule that is neither empty nor seen.

        Parameters
        ----------
        model : Preference
            The utility to maximise: her model, or any other.
        seen : collection of tuple of int
            Schedules to leave out.

        Returns
        -------
        tuple of int or None
            Course numbers, or None if no such schedule is left.
        """
        ...

    def random_queries(self, start: int) -> Iterable[Query]:
        """Her stream of random affordable pairs, which is the same at every call.

        Parameters
        ----------
        start : int
            The position of the first pair in the stream.

        Returns
        -------
        iterable of (tuple of int, tuple of int)
            The next 1,000 pairs. The two schedules of one may be equal.
        """
        ...
