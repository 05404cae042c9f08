"""The steps that experiments have in common, each computed once for a setting and a seed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from mlcm_core._errors import require_count
from mlcm_core._numeric import Floats
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Preference
from mlcm_core.elicitation import (
    Obis,
    Session,
    approximate_prices,
    initial_learners,
    learned_models,
    open_sessions,
)
from mlcm_core.elicitation._caution import asking_strategy, on_offer, steering_steps
from mlcm_core.elicitation._choice import StrategyChoice, chosen_learner, strategy_class
from mlcm_core.elicitation._interviews import Interviews
from mlcm_core.elicitation._phases import first_models, steering_market
from mlcm_core.learning import MVNN_DEFAULTS, Learner, NetworkLearner, project, train_networks
from mlcm_core.learning._learner import LearnerChoice
from mlcm_core.learning._storage import pack_networks, unpack_networks
from mlcm_core.simulation import Instance, Scorer, Setting, earlier_year, simulate
from mlcm_core.study._method import Method
from mlcm_core.study.runs._shared import recall


class _Start(NamedTuple):
    """What Phases 2 and 3 hand to the queries."""

    learners: Mapping[str, Learner]
    prices: Floats


@dataclass(frozen=True)
class Trial:
    """A simulated school, and MLCM's phases on it. What several methods share is computed once.

    A *score* is a mapping. Its "average" and "minimum" are true utilities, in percent of the
    average under CM*, which is Course Match on the true preferences.

    Parameters
    ----------
    setting : Setting
        The kind of school.
    seed : int
        Draws the school, and decides every random draw of the mechanism.

    Examples
    --------
    >>> trial = Trial(Setting(students=20), seed=0)
    >>> trial.mlcm(10, "naive", learner="bayes")["average"] > trial.cm["average"]
    True
    """

    setting: Setting
    seed: int

    @cached_property
    def instance(self) -> Instance:
        """The same as `simulate(setting, seed)`."""
        return _school(self._students, self.seed).with_seats(self.setting.seats)

    @property
    def cohort(self) -> Cohort:
        """What the mechanism may see of the instance."""
        return self.instance.cohort

    @property
    def learners(self) -> Mapping[str, NetworkLearner]:
        """Phase 2: the networks that are fitted to the reports. They serve every supply ratio."""
        return _learners(self._students, self.seed)

    @property
    def prices(self) -> Floats:
        """Phase 3: the prices that steer the queries."""
        return self._phase3["prices"]

    @property
    def errors(self) -> dict[str, float]:
        """Columns for a row: the clearing errors of Phase 3 and of CM*, as shares of the bound."""
        return {
            "phase3_error_share": self._phase3["error_share"],
            "benchmark_error_share": self.scorer.benchmark["error_share"],
        }

    @cached_property
    def scorer(self) -> Scorer:
        """Scores against CM*, which no reporting mistake changes."""
        truths = replace(self.setting, gamma=0.0, mistakes=None)
        return Scorer(self.instance, _benchmark(truths, self.seed))

    @cached_property
    def cm(self) -> Mapping[str, float]:
        """The score of Course Match on the reports."""
        return recall(("cm", self), self.scorer.course_match)

    def models(
        self,
        queries: int = 10,
        strategy: StrategyChoice = "obis",
        learner: LearnerChoice | None = None,
    ) -> Mapping[str, Preference]:
        """Phase 4: the students' models after some answers.

        Parameters
        ----------
        queries : int, default 10
            How many queries each student answers.
        strategy : str or subclass of Strategy, default "obis"
            As in `mlcm`.
        learner : str or callable, optional
            As in `mlcm`. By default the strategy's own.

        Returns
        -------
        mapping of str to Preference
            By student id.
        """
        require_count("queries", queries)
        method = Method(strategy, learner)
        kind, learner = strategy_class(strategy), chosen_learner(strategy, learner)
        # A user's code may change between two calls, so only our own dialogues are kept.
        if not (kind.__module__.startswith("mlcm_core.") and isinstance(learner, str)):
            return self._after(self._interviews(method), method, queries, 0.0)
        asked, sessions = self._dialogues.get((kind, learner), (0, None))
        if sessions is None or asked > queries:
            sessions = self._interviews(method).sessions
        self._dialogues[kind, learner] = (queries, sessions)
        self.instance.answer(sessions, queries)
        return learned_models(sessions)

    def mlcm(
        self,
        queries: int = 10,
        strategy: StrategyChoice = "obis",
        learner: LearnerChoice | None = None,
    ) -> Mapping[str, float]:
        """Phase 5: Course Match on those `models`.

        Parameters
        ----------
        queries : int, default 10
            How many queries each student answers.
        strategy : str or subclass of Strategy, default "obis"
            As in `mlcm`.
        learner : str or callable, optional
            As in `mlcm`. By default the strategy's own.

        Returns
        -------
        mapping of str to float
            The score.
        """

        def score() -> dict[str, float]:
            return self.scorer.course_match(self.models(queries, strategy, learner))

        method = (strategy_class(strategy), chosen_learner(strategy, learner))
        usual = (queries, *method, self.setting.gamma) == (10, Obis, "mvnn", 1)
        return recall(("mlcm", self), score) if usual else score()

    def scores(
        self, method: Method, queries: Iterable[int] = (10,), wrong: float = 0.0
    ) -> dict[int, Mapping[str, float]]:
        """A method's score after each of several numbers of queries.

        Parameters
        ----------
        method : Method
            The variant of MLCM.
        queries : iterable of int, default (10,)
            Numbers of queries for each student.
        wrong : float, default 0
            The probability that an answer is reversed.

        Returns
        -------
        dict of int to mapping
            The score for each number of queries, in ascending order.
        """
        counts = sorted(set(queries))
        for count in counts:
            require_count("queries", count)
        scores: dict[int, Mapping[str, float]] = {}
        interviews = None
        for count in counts:
            # One dialogue serves all counts, unless they divide into rounds in different ways.
            if interviews is None or method.rounds > 1:
                interviews = self._interviews(method)
            models = self._after(interviews, method, count, wrong)
            scores[count] = self.scorer.course_match(models, self._offered(method))
        return scores

    def _after(
        self, interviews: Interviews, method: Method, queries: int, wrong: float
    ) -> Mapping[str, Preference]:
        """The models for the final market, once everybody has given so many answers."""
        for answers in interviews.rounds(queries, method.rounds):
            self.instance.answer(interviews.sessions, answers, wrong)
        models = interviews.models()
        if method.projected:
            return project(self._offered(method), models, seed=self.seed)
        return models

    def _interviews(self, method: Method) -> Interviews:
        offered = self._offered(method)
        strategy = asking_strategy(method.strategy, method.cautious)
        sessions = open_sessions(offered, *self._start(method), strategy, self.seed)
        return Interviews(offered, sessions, self.seed, method.cautious)

    def _offered(self, method: Method) -> Cohort:
        return self._listed_only if method.cautious else self.cohort

    @cached_property
    def _listed_only(self) -> Cohort:
        return on_offer(self.cohort, cautious=True)

    def _start(self, method: Method) -> _Start:
        learner = chosen_learner(method.strategy, method.learner)
        usual = learner == "mvnn" and method.hyperparameters == MVNN_DEFAULTS
        if usual and not method.cautious:
            return _Start(self.learners, self.prices)
        key = (learner, method.hyperparameters, method.history, method.cautious)
        if isinstance(learner, str) and key in self._starts:
            return self._starts[key]
        learners = self.learners if usual else self._other_learners(method)
        offered, steps = self._offered(method), steering_steps(None, method.cautious)
        start = _Start(learners, approximate_prices(offered, learners, self.seed, max_steps=steps))
        if isinstance(learner, str):
            self._starts[key] = start
        return start

    def _other_learners(self, method: Method) -> Mapping[str, Learner]:
        history = None
        if method.history:
            history = earlier_year(self.setting, self.seed, self.setting.students).cohort
        return initial_learners(
            self.cohort,
            None,
            method.strategy,
            self.seed,
            method.hyperparameters,
            history=history,
            learner=method.learner,
        )

    @cached_property
    def _starts(self) -> dict[object, _Start]:
        return {}

    @cached_property
    def _dialogues(self) -> dict[object, tuple[int, Mapping[str, Session]]]:
        return {}

    @cached_property
    def _phase3(self) -> Mapping[str, Any]:
        def search() -> dict[str, Any]:
            market, found = steering_market(self.cohort, first_models(self.learners), self.seed)
            share = found.clearing_error / market.error_bound
            return {"prices": found.prices, "error_share": share}

        return recall(("prices", self), search)

    @property
    def _students(self) -> Setting:
        return replace(self.setting, supply_ratio=1.0)


_school = lru_cache(maxsize=2)(simulate)


@lru_cache(maxsize=8)
def _benchmark(setting: Setting, seed: int) -> Mapping[str, float]:
    return recall(("cm*", setting, seed), lambda: Scorer(Trial(setting, seed).instance).benchmark)


@lru_cache(maxsize=2)
def _learners(setting: Setting, seed: int) -> Mapping[str, NetworkLearner]:
    cohort = _school(setting, seed).cohort
    students = [student.id for student in cohort.students]

    def train() -> dict[str, Any]:
        return pack_networks(train_networks(cohort, students, seed=seed).values())

    # Few experiments meet at another gamma, and the networks of an instance take 200 kB.
    arrays = recall(("networks", setting, seed), train) if setting.gamma == 1 else train()
    return dict(zip(students, unpack_networks(arrays), strict=True))
