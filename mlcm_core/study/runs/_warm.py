"""Compiling the kernels once, so that the workers find them in numba's cache."""

import numpy as np

from mlcm_core.demand import Network, best_schedule
from mlcm_core.elicitation import initial_learners, learned_models, open_sessions, price_vector
from mlcm_core.learning import MVNN_DEFAULTS, NetworkLearner, project
from mlcm_core.market import allocate
from mlcm_core.simulation import Scorer, Setting, simulate


def warm_up() -> None:
    """Call every kernel on a tiny market. It needs no torch."""
    instance = simulate(Setting(students=4, courses=8, popular=3, max_courses=2), 0)
    cohort, scorer = instance.cohort, Scorer(instance)
    network = Network((np.full((8, 4), 0.1),), (np.zeros(4),), np.ones(4))
    networks = dict.fromkeys(instance.truths, NetworkLearner(network, 1.0, 1.0, MVNN_DEFAULTS))
    prices = price_vector(cohort, allocate(cohort, solver="search").prices)
    for strategy, learners in (
        ("bayes", initial_learners(cohort, strategy="bayes")),
        ("obis", networks),
    ):
        sessions = open_sessions(cohort, learners, prices, strategy)
        instance.answer(sessions, 2)
        scorer.course_match(learned_models(sessions))
        project(cohort, learned_models(sessions))
    best_schedule(network, cohort.rules[0], prices, 1.0)
