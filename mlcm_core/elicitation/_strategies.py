"""Which pair of schedules to ask about, and what an answer implies.

A strategy's state follows from the answers alone, whichever queries they answered. So stored
answers can be replayed even after the prices or the report have changed.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

from mlcm_core._numeric import Schedule
from mlcm_core.demand import Preference
from mlcm_core.elicitation._context import Context, Query
from mlcm_core.learning import Comparison
from mlcm_core.learning._learner import LearnerChoice


class Strategy(ABC):
    """Chooses one student's queries. A subclass needs only `propose`.

    Each student gets an instance of her own, made with no arguments. Keep state in `observe`
    only, since a session is resumed by replaying her answers.

    Attributes
    ----------
    comparisons : list of (tuple of int, tuple of int)
        The ordinal data set: every (preferred, other) pair of schedules known so far.
    default_learner : str or callable
        The learner that is used where none is chosen: "mvnn", unless a subclass sets another.
    needs : tuple of str
        What the learner must have beyond `fit`, such as "belief". It is checked before any query.

    Examples
    --------
    >>> class BestAgainstNext(Strategy):
    ...     def propose(self, context):
    ...         seen = [schedule for pair in self.comparisons for schedule in pair]
    ...         best = context.best_outside(context.model, [])
    ...         rival = context.best_outside(context.model, [best, *seen]) if best else None
    ...         return (best, rival) if rival else None
    >>> from mlcm_core import mlcm
    >>> from mlcm_core.simulation import Setting, simulate
    >>> instance = simulate(Setting(students=10))
    >>> outcome = mlcm(instance.cohort, instance.asker(), 3, strategy=BestAgainstNext)
    >>> len(outcome.cohort.answers["S01"])
    3
    """

    default_learner: ClassVar[LearnerChoice] = "mvnn"
    needs: ClassVar[tuple[str, ...]] = ()

    def __init__(self) -> None:
        self.comparisons: list[Comparison] = []

    @abstractmethod
    def propose(self, context: Context) -> Query | None:
        """Choose the next query.

        Parameters
        ----------
        context : Context
            Her model, her rules, the prices, and searches over her schedules.

        Returns
        -------
        (tuple of int, tuple of int) or None
            Two different schedules that her rules permit, or None if there is nothing left to
            ask. They need not be affordable.
        """

    def observe(self, preferred: Schedule, other: Schedule) -> None:
        """Take in one answer, and append all that it implies to `comparisons`.

        Parameters
        ----------
        preferred, other : tuple of int
            The schedule that she chose, and the one that she did not.
        """
        self.comparisons.append((preferred, other))

    def _trained_on(self) -> int:
        """How many of the comparisons the model behind the next query has seen."""
        return len(self.comparisons)


class Obis(Strategy):
    """Online binary insertion sort (the paper's Algorithms 1 and 2).

    `ranking` is the sorted list, worst first. While `newcomer` is being inserted, it is known
    to beat `ranking[:low]` and to lose to `ranking[high:]`.
    """

    def __init__(self) -> None:
        super().__init__()
        self.ranking: list[Schedule] = []
        self.newcomer: Schedule | None = None
        self.low = self.high = 0
        self._settled = 0  # the model is retrained only when an insertion ends

    def propose(self, context: Context) -> Query | None:
        model = context.fitted(self._settled)
        if not self.ranking:
            return _opening(context, model)
        newcomer, window = self.newcomer, self.ranking[self.low : self.high]
        if newcomer is None:
            newcomer, window = context.best_outside(model, self.ranking), self.ranking
        if newcomer is None:
            return None
        lower, upper = window[(len(window) - 1) // 2], window[len(window) // 2]
        if lower != upper and model.value(lower) > model.value(upper):
            return newcomer, lower
        return newcomer, upper

    def observe(self, preferred: Schedule, other: Schedule) -> None:
        if not self.ranking:
            self.ranking.append(other)
        won = other in self.ranking
        if won == (preferred in self.ranking):  # not a query of ours
            super().observe(preferred, other)
            return
        newcomer, place = (preferred, other) if won else (other, preferred)
        if newcomer != self.newcomer:
            self.newcomer, self.low, self.high = newcomer, 0, len(self.ranking)
        at = self.ranking.index(place)
        if not self.low <= at < self.high:
            super().observe(preferred, other)
        elif won:
            self.comparisons += [(newcomer, worse) for worse in self.ranking[self.low : at + 1]]
            self.low = at + 1
        else:
            self.comparisons += [(better, newcomer) for better in self.ranking[at : self.high]]
            self.high = at
        if self.low == self.high:
            self.ranking.insert(self.low, newcomer)
            self.newcomer, self._settled = None, len(self.comparisons)

    def _trained_on(self) -> int:
        return self._settled


class Naive(Strategy):
    """Her `favourite` so far against the best schedule that she has not seen."""

    def __init__(self) -> None:
        super().__init__()
        self.favourite: Schedule | None = None
        self._beaten: list[Schedule] = []

    def propose(self, context: Context) -> Query | None:
        model = context.fitted(len(self.comparisons))
        if self.favourite is None:
            return _opening(context, model)
        challenger = context.best_outside(model, [self.favourite, *self._beaten])
        return None if challenger is None else (challenger, self.favourite)

    def observe(self, preferred: Schedule, other: Schedule) -> None:
        super().observe(preferred, other)
        if self.favourite in (None, other) and preferred not in self._beaten:
            self.comparisons += [(preferred, worse) for worse in self._beaten]
            self.favourite = preferred
        if self.favourite == preferred and other not in self._beaten:
            self._beaten.append(other)


class Random(Strategy):
    """Two random affordable schedules that she has not yet compared."""

    def propose(self, context: Context) -> Query | None:
        for a, b in context.random_queries(len(self.comparisons)):
            if a != b and (a, b) not in self.comparisons and (b, a) not in self.comparisons:
                return a, b
        return None


def _opening(context: Context, model: Preference) -> Query | None:
    best = context.best_outside(model, [])
    second = None if best is None else context.best_outside(model, [best])
    return None if best is None or second is None else (second, best)
