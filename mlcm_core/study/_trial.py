"""The steps that experiments have in common, each computed once for a setting and a seed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mlcm_core._numeric import Floats
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Network, Preference
from mlcm_core.elicitation import Session, learned_models, open_sessions
from mlcm_core.learning import MVNN_DEFAULTS, NetworkLearner, train_networks
from mlcm_core.market import open_market, search_prices
from mlcm_core.simulation import Instance, Scorer, Setting, simulate
from mlcm_core.study.runs._shared import recall


@dataclass(frozen=True)
class Trial:
    """A simulated school, and MLCM's phases on it."""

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

    def models(self, queries: int = 10, strategy: str = "obis") -> Mapping[str, Preference]:
        """Phase 4: the students' models after that many answers. More answers go on from there."""
        asked, sessions = self._dialogues.get(strategy, (0, None))
        if sessions is None or asked > queries:
            sessions = open_sessions(self.cohort, self.learners, self.prices, strategy, self.seed)
        self.instance.answer(sessions, queries)
        self._dialogues[strategy] = (queries, sessions)
        return learned_models(sessions)

    def mlcm(self, queries: int = 10, strategy: str = "obis") -> Mapping[str, float]:
        """Phase 5: the score of Course Match on those `models`."""

        def score() -> dict[str, float]:
            return self.scorer.course_match(self.models(queries, strategy))

        usual = (queries, strategy, self.setting.gamma) == (10, "obis", 1)
        return recall(("mlcm", self), score) if usual else score()

    @cached_property
    def _dialogues(self) -> dict[str, tuple[int, Mapping[str, Session]]]:
        return {}

    @cached_property
    def _phase3(self) -> Mapping[str, Any]:
        def search() -> dict[str, Any]:
            models = {student: learner.fit([]) for student, learner in self.learners.items()}
            market = open_market(self.cohort, models, seed=self.seed)
            found = search_prices(market, seed=self.seed)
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
        fitted = list(train_networks(cohort, students, seed=seed).values())
        # Training is in single precision, so storing them that way loses nothing.
        return {
            "weights": np.array([own.cardinal.weights for own in fitted], dtype=np.float32),
            "biases": np.array([own.cardinal.biases for own in fitted], dtype=np.float32),
            "output": np.array([own.cardinal.output for own in fitted], dtype=np.float32),
            "units": np.array([(own.scale, own.points) for own in fitted]),
        }

    # Few experiments meet at another gamma, and the networks of an instance take 200 kB.
    arrays = recall(("networks", setting, seed), train) if setting.gamma == 1 else train()
    parts = (arrays[name].astype(float) for name in ("weights", "biases", "output", "units"))
    return {
        student: NetworkLearner(
            Network(tuple(weights), tuple(biases), output),
            float(scale),
            float(points),
            MVNN_DEFAULTS,
        )
        for student, weights, biases, output, (scale, points) in zip(students, *parts, strict=True)
    }
