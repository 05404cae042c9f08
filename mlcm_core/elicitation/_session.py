"""One student's dialogue with the mechanism."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from operator import index
from typing import TYPE_CHECKING

import numpy as np

from mlcm_core._errors import InputError
from mlcm_core._numeric import Floats, Ints, Schedule, stream, unpad
from mlcm_core._views import html_view
from mlcm_core.cohort import Rules
from mlcm_core.demand import Pairwise, Preference, best_schedule, sample_schedules, tie_breaks
from mlcm_core.demand._models import checked_model
from mlcm_core.demand._preference import ModelError
from mlcm_core.elicitation._choice import StrategyChoice, checked_query, lacking, strategy_class
from mlcm_core.elicitation._context import Context, Query
from mlcm_core.elicitation._strategies import Naive, Obis, Random
from mlcm_core.learning import Comparison, Learner, NetworkLearner, build_learner
from mlcm_core.learning._learner import LearnerChoice, fitted_model

if TYPE_CHECKING:
    import pandas as pd

_RANDOM_TRIES = 1000
# These only pass on the schedules that the session has found, so their queries need no check.
_PLAIN_STRATEGIES = (Obis, Naive, Random)


class Session(Context):
    """Asks one student one query at a time, and keeps her model up to date.

    Call `next_query`, then `answer`, as often as she likes. Schedules are tuples of course
    numbers. Given the learner, the prices and the seed, her `answers` decide everything else.

    Parameters
    ----------
    learner : Learner, str or callable
        Her learner. A name in `LEARNERS`, or a function that makes a learner, needs `report`.
    rules : Rules
        What she may hold.
    prices : ndarray of float, shape (courses,)
        The prices that steer her queries.
    budget : float
        Her budget at those prices, about 1.
    strategy : str or subclass of Strategy, default "obis"
        Chooses the queries: a name in `STRATEGIES`, or your own class.
    seed : int, default 0
        With `student`, it decides her random draws.
    student : str, optional
        Her id.
    answers : iterable of (tuple of int, tuple of int), optional
        The (preferred, other) schedules of queries that she has already answered.
    report : Pairwise, optional
        What she reported, if the learner is still to be made.

    Examples
    --------
    >>> from mlcm_core.demand import reported
    >>> from mlcm_core.simulation import worked_example
    >>> instance, prices = worked_example(1)
    >>> rules, report = instance.cohort.rules[0], reported(instance.cohort)[0]
    >>> session = Session("bayes", rules, prices, 1.0, student="Ada", report=report)
    >>> session.next_query()
    ((0, 3), (1, 3))
    >>> session.answer(True)
    >>> session
    <Session of 'Ada': Obis with BayesLearner, 1 answer, 1 ordered pair>
    """

    learner: Learner
    _pending: Query | None
    _fit: tuple[int, Preference] | None
    _fitted_on: list[Comparison]
    _query_rng: np.random.Generator | None

    def __init__(
        self,
        learner: Learner | LearnerChoice,
        rules: Rules,
        prices: Floats,
        budget: float,
        *,
        strategy: StrategyChoice = "obis",
        seed: int = 0,
        student: str = "",
        answers: Iterable[Comparison] = (),
        report: Pairwise | None = None,
    ) -> None:
        self._kind, self._student, self._seed = strategy_class(strategy), student, seed
        if isinstance(learner, str | type) or not hasattr(learner, "fit"):
            if report is None:
                raise InputError("a Session needs an object with `fit`, or `report=` to make one")
            learner = build_learner(learner, report, rules, stream(seed, "network", student))
        self.learner, self.rules, self.budget = learner, rules, budget  # type: ignore[assignment]
        self.prices = np.array(prices, dtype=float)  # her own, whatever her strategy does to them
        if self.prices.shape != (rules.courses,):
            raise InputError(f"prices of shape {self.prices.shape} for {rules.courses} courses")
        for name in self._kind.needs:
            if not hasattr(learner, name):
                raise lacking(self._kind, learner, name)
        self._rng = stream(seed, "queries", student)
        self._ties = tie_breaks([self._trained([])], rules.courses, self._rng)[0]
        self._first_draw = self._rng.bit_generator.state  # of her random queries
        self._drawn: list[Schedule] = []
        self._replay(answers)

    @property
    def model(self) -> Preference:
        """Her model, trained on all that her answers imply."""
        return self.fitted(len(self.strategy.comparisons))

    @property
    def steering_model(self) -> Preference:
        """The model that chooses her next query. OBIS retrains it only between insertions."""
        return self.fitted(self.strategy._trained_on())

    @property
    def rng(self) -> np.random.Generator:
        """Random draws for her next query, which a resumed session repeats."""
        if self._query_rng is None:
            self._query_rng = stream(self._seed, "strategy", self._student, len(self.answers))
        return self._query_rng

    def next_query(self) -> Query | None:
        """Her next query, which stays the same until she answers it.

        Returns
        -------
        (tuple of int, tuple of int) or None
            Two permissible schedules, or None when there is nothing left to ask.
        """
        if self._pending is None:
            self._pending = self._proposal()
        return self._pending

    def answer(self, prefers_first: bool) -> None:
        """Answer the query that `next_query` gives.

        Parameters
        ----------
        prefers_first : bool
            True if she prefers its first schedule.
        """
        if not isinstance(prefers_first, bool | np.bool_):
            raise InputError(f"an answer must be True or False, not {prefers_first!r}")
        query = self.next_query()
        if query is None:
            raise InputError("there is no query left to answer")
        self._record(*(query if prefers_first else query[::-1]))

    def undo(self) -> None:
        """Take back the latest answer, if there is one."""
        self._replay(self.answers[:-1])

    def best_schedule(self, model: Preference | None = None) -> Schedule:
        """What she would buy at the session's prices.

        Parameters
        ----------
        model : Preference, optional
            Another utility to buy by than her own model.

        Returns
        -------
        tuple of int
            Course numbers.
        """
        if model is None:
            return self._best(self.model, (), self._ties) or ()
        return self._best(model, (), None) or ()

    def expected_benefit(self) -> float:
        """What the next answer is expected to add to her utility.

        For each possible answer, the retrained model values its own best schedule against her
        current one. The two gains are weighted by the learner's `probability` of each answer.

        Returns
        -------
        float
            At least 0, in the units of her report.
        """
        if not hasattr(self.learner, "probability"):
            kind = type(self.learner).__qualname__
            raise InputError(f"expected_benefit needs `probability`, and {kind} has none")
        query = self.next_query()
        if query is None:
            return 0.0
        chance = self.learner.probability(self.strategy.comparisons, *query)
        current, benefit = self.best_schedule(), 0.0
        for answer, weight in ((query, chance), (query[::-1], 1 - chance)):
            strategy = self._kind()
            for preferred, other in (*self.answers, answer):
                strategy.observe(preferred, other)
            model = self._trained(strategy.comparisons)
            gain = model.value(self.best_schedule(model)) - model.value(current)
            benefit += weight * max(0.0, gain)
        self._fit = None  # a learner that changes one model in place has just changed hers
        return benefit

    def to_frame(self) -> "pd.DataFrame":
        """Her answers as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each answer: its number `query` from 1, the schedules `preferred` and
            `other` as course numbers, and how many `ordered_pairs` were known after it.
        """
        import pandas as pd

        known = np.cumsum([len(pairs) for pairs in self.implied], dtype=int).tolist()
        rows = [(n + 1, *answer, known[n]) for n, answer in enumerate(self.answers)]
        return pd.DataFrame(rows, columns=["query", "preferred", "other", "ordered_pairs"])

    def fitted(self, count: int) -> Preference:
        if self._fit is None or self._fit[0] != count:
            comparisons = self.strategy.comparisons[:count]
            self._fit, self._fitted_on = (count, self._trained(comparisons[:])), comparisons
        return self._fit[1]

    def affords(self, schedule: Schedule) -> bool:
        return self.rules.permits(schedule) and self.prices[list(schedule)].sum() <= self.budget

    def shuffled_courses(self) -> Ints:
        order = np.argsort(-self._ties)
        return order[self.rules.eligible[order]]

    def best_outside(self, model: Preference, seen: Collection[Schedule]) -> Schedule | None:
        try:  # None, as an earlier call may have given, excludes nothing
            excluded = [
                own if type(own) is tuple and own in self._shown else _as_schedule(own)
                for own in seen
                if own is not None
            ]
        except TypeError:
            fault = f"gave best_outside {seen!r}, which is not a list of schedules"
            raise self._refusal(fault) from None
        return self._best(model, [(), *excluded], self._ties)

    def random_queries(self, start: int) -> Iterator[Query]:
        for place in range(2 * start, 2 * (start + _RANDOM_TRIES), 2):
            while len(self._drawn) < place + 2:
                rows = sample_schedules(self.rules, 40, self._rng, self.prices, self.budget)
                self._drawn += map(unpad, rows)
            yield self._drawn[place], self._drawn[place + 1]

    def __repr__(self) -> str:
        counts = {"answer": len(self.answers), "ordered pair": len(self.strategy.comparisons)}
        known = ", ".join(f"{n} {name}{'s' * (n != 1)}" for name, n in counts.items())
        method = f"{self._kind.__name__} with {type(self.learner).__name__.lstrip('_')}"
        return f"<Session{f' of {self._student!r}' * bool(self._student)}: {method}, {known}>"

    def _repr_html_(self) -> str:
        query = self.next_query()
        facts = {
            "Student": self._student,
            "Strategy": self._kind.__name__,
            "Learner": type(self.learner).__name__.lstrip("_"),
            "Budget": self.budget,
            "Best affordable schedule, by her model": str(self.best_schedule()),
            "Next query": f"{query[0]} or {query[1]}?" if query else "none is left",
        }
        note = "Schedules are course numbers. to_frame() gives all of her answers."
        return html_view(
            "Session", facts, {"Answers": self.to_frame()} if self.answers else {}, note
        )

    def _model_after(self, answers: int) -> Preference:
        """Her model as it was after so many of her answers, or as it is if she has no more."""
        if answers >= len(self.answers):
            return self.model
        strategy = self._kind()
        for answer in self.answers[:answers]:
            strategy.observe(*answer)
        self._fit = None  # a learner may change one model in place
        return self._trained(strategy.comparisons)

    def _steer_by(self, prices: Floats) -> None:
        """Go on as a session would that was opened at these prices, with the same answers."""
        self.prices, self._pending, self._drawn = prices.copy(), None, []
        self._rng.bit_generator.state = self._first_draw

    def _trained(self, comparisons: Sequence[Comparison]) -> Preference:
        if comparisons and type(self.learner) is NetworkLearner:
            return self.learner.fit(comparisons)  # it keeps the form of the first, checked model
        model = fitted_model(self.learner, comparisons, self._student)
        return checked_model(model, self.rules.courses, self._student)

    def _best(
        self, model: Preference, excluded: Collection[Schedule], ties: Floats | None
    ) -> Schedule | None:
        if self._fit is None or model is not self._fit[1]:
            model = checked_model(model, self.rules.courses, self._student)
        market = (self.rules, self.prices, self.budget)
        try:
            return best_schedule(model, *market, excluded=excluded, ties=ties)
        except ModelError as error:
            raise error.about(self._student) from None

    def _proposal(self) -> Query | None:
        self._query_rng = None
        try:
            proposal = self.strategy.propose(self)
        except AttributeError as error:
            if error.obj is self.learner and error.name:
                raise lacking(self._kind, self.learner, error.name) from error
            raise
        if proposal is None:
            if not self.answers and self._has_a_choice():
                self._doubt("has no first query for a student. Does `propose` lack a `return`?")
            return None
        if self._kind in _PLAIN_STRATEGIES and not self._outdated:
            return proposal
        try:
            query = checked_query(proposal, self.rules, self._shown)
        except InputError as fault:
            raise self._refusal(f"proposed {fault}") from None
        return self._substitute() if self._outdated.intersection(query) else query

    def _substitute(self) -> Query | None:
        """Her best schedule against the best unseen one, where a strategy recalls a barred one."""
        best = self.best_outside(self.model, [])
        rival = None if best is None else self.best_outside(self.model, [best, *self._shown])
        return None if best is None or rival is None else (rival, best)

    def _has_a_choice(self) -> bool:
        return sum(self.affords((course,)) for course in range(self.rules.courses)) > 1

    def _doubt(self, slip: str) -> None:
        """Warn of what may be meant, but is more often a slip that ends in no error."""
        if not self._kind.__module__.startswith("mlcm_core."):
            warnings.warn(f"The strategy {self._kind.__qualname__} {slip}", stacklevel=1)

    def _refusal(self, fault: str) -> InputError:
        name = self._kind.__qualname__
        return InputError(f"student {self._student!r}: the strategy {name} {fault}")

    def _replay(self, answers: Iterable[Comparison]) -> None:
        self.strategy = self._kind()
        self.answers = []
        self.implied: list[list[Comparison]] = []  # the comparisons that each answer added
        self._shown: set[Schedule] = set()
        self._pending = self._fit = self._query_rng = None
        for preferred, other in answers:
            self._record(_as_schedule(preferred), _as_schedule(other))
        # Her rules may have narrowed since she answered, as when a desk has turned cautious.
        self._outdated = {own for own in self._shown if not self.rules.permits(own)}

    def _record(self, preferred: Schedule, other: Schedule) -> None:
        # The answer is kept first, so that a strategy that fails on it cannot lose it.
        self.answers.append((preferred, other))
        self.implied.append([])
        self._shown.update((preferred, other))
        self._pending = self._query_rng = None
        known = len(self.strategy.comparisons)
        self.strategy.observe(preferred, other)
        if not self.strategy.comparisons:
            self._doubt(
                "added nothing to its comparisons, so the learner does not see the answer. "
                "Does `observe` lack `super().observe(preferred, other)`?"
            )
        if self._fit and self.strategy.comparisons[: self._fit[0]] != self._fitted_on:
            self._fit = None  # the strategy has replaced earlier comparisons
        self.implied[-1] = self.strategy.comparisons[known:]
        for pair in () if self._kind in _PLAIN_STRATEGIES else self.implied[-1]:
            if not all(isinstance(own, tuple) and own in self._shown for own in pair):
                try:
                    checked_query(pair, self.rules, self._shown)
                except InputError as fault:
                    raise self._refusal(f"added to its comparisons {fault}") from None


def _as_schedule(courses: Iterable[int]) -> Schedule:
    return tuple(sorted(map(index, courses)))
