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

    It keeps the schedules that she has seen in the order of her preference, and inserts one new
    schedule at a time by binary search. So one answer can imply many comparisons.

    Attributes
    ----------
    ranking : list of tuple of int
        The sorted schedules, worst first: the paper's S.
    newcomer : tuple of int or None
        The schedule that is being inserted, the paper's x. None between two insertions.
    low, high : int
        The newcomer is known to beat `ranking[:low]` and to lose to `ranking[high:]`. In
        Algorithm 2 they are L and R + 1.
    """

    def __init__(self) -> None:
        super().__init__()
        self.ranking: list[Schedule] = []
        self.newcomer: Schedule | None = None
        self.low = self.high = 0
        self._settled = 0  # the number of comparisons when the last insertion ended

    def propose(self, context: Context) -> Query | None:
        # 1. Take the model as it was trained when the last insertion ended.
        model = context.fitted(self._settled)

        # 2. With nothing sorted yet, ask about the model's two best schedules.
        if not self.ranking:
            return _opening(context, model)

        # 3. Go on with the newcomer, or else take the best affordable schedule not yet sorted.
        if self.newcomer is not None:
            newcomer, undecided = self.newcomer, self.ranking[self.low : self.high]
        else:
            best_unsorted = context.best_outside(model, self.ranking)
            if best_unsorted is None:
                return None
            newcomer, undecided = best_unsorted, self.ranking

        # 4. Set it against the middle one of the schedules that it may still beat or lose to.
        return newcomer, _middle(undecided, model)

    def observe(self, preferred: Schedule, other: Schedule) -> None:
        # 1. The loser of the first query starts the ranking.
        if not self.ranking:
            self.ranking.append(other)

        # 2. A query of OBIS sets a new schedule against a sorted one, its rival. A replayed answer
        #    to any other query implies only itself.
        if other in self.ranking and preferred not in self.ranking:
            newcomer, rival = preferred, other
        elif preferred in self.ranking and other not in self.ranking:
            newcomer, rival = other, preferred
        else:
            self.comparisons.append((preferred, other))
            return

        # 3. A schedule that was not being inserted may belong anywhere.
        if newcomer != self.newcomer:
            self.newcomer, self.low, self.high = newcomer, 0, len(self.ranking)

        # 4. The winner also beats all that the loser beats, which narrows the newcomer's place.
        place = self.ranking.index(rival)
        if not self.low <= place < self.high:  # earlier answers had decided this pair
            self.comparisons.append((preferred, other))
        elif newcomer == preferred:
            beaten = self.ranking[self.low : place + 1]
            self.comparisons += [(newcomer, worse) for worse in beaten]
            self.low = place + 1
        else:
            ahead = self.ranking[place : self.high]
            self.comparisons += [(better, newcomer) for better in ahead]
            self.high = place

        # 5. Once only one place is left, insert it there. The model may now be trained again.
        if self.low == self.high:
            self.ranking.insert(self.low, newcomer)
            self.newcomer = None
            self._settled = len(self.comparisons)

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


def _middle(schedules: list[Schedule], model: Preference) -> Schedule:
    """The middle of a sorted list. Of two, the one that the model values more, or the upper."""
    lower, upper = schedules[(len(schedules) - 1) // 2], schedules[len(schedules) // 2]
    if lower != upper and model.value(lower) > model.value(upper):
        return lower
    return upper


def _opening(context: Context, model: Preference) -> Query | None:
    """The first query: the model's second best affordable schedule against its best."""
    best = context.best_outside(model, [])
    second = None if best is None else context.best_outside(model, [best])
    return None if best is None or second is None else (second, best)
