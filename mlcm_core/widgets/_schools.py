"""The simulated schools that the explorers show. Training is remembered, as it takes longest."""

from collections.abc import Mapping
from functools import lru_cache

from mlcm_core.elicitation import initial_learners
from mlcm_core.learning import Learner
from mlcm_core.simulation import Instance, Setting, simulate


@lru_cache(maxsize=16)
def school(seed: int, popular: int = 9, gamma: float = 1.0) -> Instance:
    """An instance of the paper's size, at supply ratio 1.25."""
    return simulate(Setting(popular=popular, gamma=gamma), seed)


@lru_cache(maxsize=16)
def learners_of(instance: Instance, bayes: bool) -> Mapping[str, Learner]:
    """Phase 2 for all of an instance's students."""
    return initial_learners(instance.cohort, None, "bayes" if bayes else "obis", instance.seed)
