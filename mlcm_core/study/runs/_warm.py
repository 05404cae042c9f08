"""Compiling the kernels once, so that the workers find them in numba's cache."""

from functools import cache

from mlcm_core.elicitation import initial_learners, learned_models, open_sessions, price_vector
from mlcm_core.learning import project
from mlcm_core.market import allocate
from mlcm_core.simulation import Scorer, Setting, simulate


@cache
def warm_up() -> None:
    """Call every kernel on a tiny market."""
    instance = simulate(Setting(students=4, courses=8, popular=3, max_courses=2), 0)
    cohort, scorer = instance.cohort, Scorer(instance)
    prices = price_vector(cohort, allocate(cohort, solver="search").prices)
    for strategy in ("bayes", "obis"):
        learners = initial_learners(cohort, strategy=strategy)
        sessions = open_sessions(cohort, learners, prices, strategy)
        instance.answer(sessions, 2)
        scorer.course_match(learned_models(sessions))
        project(cohort, learned_models(sessions))
