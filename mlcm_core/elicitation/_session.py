"""One student's dialogue with the mechanism."""

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from mlcm_core._errors import InputError, require_choice
from mlcm_core._numeric import Floats, Ints, Schedule, stream, unpad
from mlcm_core.cohort import Rules
from mlcm_core.demand import Preference, best_schedule, sample_schedules, tie_breaks
from mlcm_core.elicitation._bayes_queries import Bayes
from mlcm_core.elicitation._strategies import Naive, Obis, Query, Random, Strategy
from mlcm_core.learning import Comparison, Learner

STRATEGIES: Mapping[str, type[Strategy]] = {
    "obis": Obis,
    "naive": Naive,
    "random": Random,
    "bayes": Bayes,
}
_RANDOM_TRIES = 1000


class Session:
    """Asks one student one query at a time, and keeps her model up to date.

    Call `next_query`, then `answer`, as often as she likes. Schedules are tuples of course
    numbers. Given the learner, the prices and the seed, her `answers` decide everything else.
    """

    _pending: Query | None
    _fit: tuple[int, Preference] | None

    def __init__(
        self,
        learner: Learner,
        rules: Rules,
        prices: Floats,
        budget: float,
        *,
        strategy: str = "obis",
        seed: int = 0,
        student: str = "",
        answers: Iterable[Comparison] = (),
    ) -> None:
        require_choice("strategy", strategy, STRATEGIES)
        self.learner, self.rules, self.prices, self.budget = learner, rules, prices, budget
        self._kind = STRATEGIES[strategy]
        self._rng = stream(seed, "queries", student)
        self._ties = tie_breaks([learner.fit([])], rules.courses, self._rng)[0]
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

    def next_query(self) -> Query | None:
        """Two affordable schedules to compare, or None when there is nothing left to ask."""
        if self._pending is None:
            self._pending = self.strategy.propose(self)
        return self._pending

    def answer(self, prefers_first: bool) -> None:
        """Answer the query that `next_query` gives."""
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
        """What she would buy at the session's prices, by her model or by another preference."""
        market = (self.rules, self.prices, self.budget)
        return best_schedule(model or self.model, *market, ties=None if model else self._ties) or ()

    def expected_benefit(self) -> float:
        """What the next answer is expected to add to her utility, in the units of her report.

        For each possible answer, the retrained model values its own best schedule against her
        current one. The two gains are weighted by the chance of each answer.
        """
        query = self.next_query()
        if query is None:
            return 0.0
        chance = self.learner.probability(self.strategy.comparisons, *query)
        current, benefit = self.best_schedule(), 0.0
        for answer, weight in ((query, chance), (query[::-1], 1 - chance)):
            strategy = self._kind()
            for preferred, other in (*self.answers, answer):
                strategy.observe(preferred, other)
            model = self.learner.fit(strategy.comparisons)
            gain = model.value(self.best_schedule(model)) - model.value(current)
            benefit += weight * max(0.0, gain)
        return benefit

    def fitted(self, count: int) -> Preference:
        """The model trained on the first `count` comparisons."""
        if self._fit is None or self._fit[0] != count:
            self._fit = (count, self.learner.fit(self.strategy.comparisons[:count]))
        return self._fit[1]

    def affords(self, schedule: Schedule) -> bool:
        """Whether the schedule is permissible and within her budget."""
        return self.prices[list(schedule)].sum() <= self.budget and self.rules.permits(schedule)

    def shuffled_courses(self) -> Ints:
        """The courses that she may take, in her own random order."""
        order = np.argsort(-self._ties)
        return order[self.rules.eligible[order]]

    def best_outside(self, model: Preference, seen: Collection[Schedule]) -> Schedule | None:
        """The model's best affordable schedule that is neither empty nor seen."""
        market = (self.rules, self.prices, self.budget)
        return best_schedule(model, *market, excluded=[(), *seen], ties=self._ties)

    def random_queries(self, start: int) -> Iterator[Query]:
        """Her stream of random affordable pairs from a position on, up to some length."""
        for place in range(2 * start, 2 * (start + _RANDOM_TRIES), 2):
            while len(self._drawn) < place + 2:
                rows = sample_schedules(self.rules, 40, self._rng, self.prices, self.budget)
                self._drawn += map(unpad, rows)
            yield self._drawn[place], self._drawn[place + 1]

    def _replay(self, answers: Iterable[Comparison]) -> None:
        self.strategy = self._kind()
        self.answers: list[Comparison] = []
        self.implied: list[list[Comparison]] = []  # the comparisons that each answer added
        self._pending = self._fit = None
        for preferred, other in answers:
            self._record(preferred, other)

    def _record(self, preferred: Schedule, other: Schedule) -> None:
        known = len(self.strategy.comparisons)
        self.strategy.observe(preferred, other)
        self.answers.append((preferred, other))
        self.implied.append(self.strategy.comparisons[known:])
        self._pending = None
