"""Phases 2 to 4 for a whole cohort, one function each, so that experiments can share them."""

from collections.abc import Iterable, Mapping

import numpy as np

from mlcm_core._errors import InputError, require_choice, require_number
from mlcm_core._numeric import Floats
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Preference
from mlcm_core.elicitation._session import STRATEGIES, Session
from mlcm_core.learning import (
    MVNN_DEFAULTS,
    Hyperparameters,
    Learner,
    bayes_learners,
    train_networks,
)
from mlcm_core.learning._bayes_history import informed_learners
from mlcm_core.market import initial_budgets, open_market, search_prices


def initial_learners(
    cohort: Cohort,
    students: Iterable[str] | None = None,
    strategy: str = "obis",
    seed: int = 0,
    hyperparameters: Hyperparameters = MVNN_DEFAULTS,
    *,
    history: Cohort | None = None,
) -> Mapping[str, Learner]:
    """Phase 2: a learner for each of `students`, by default all who have not opted out.

    `history` is an earlier year's cohort, which sets the prior of the strategy "bayes".
    """
    require_choice("strategy", strategy, STRATEGIES)
    if students is None:
        students = [student.id for student in cohort.students if not student.opt_out]
    if history is not None:
        if strategy != "bayes":
            raise InputError(f"only strategy 'bayes' can use a history, and this is {strategy!r}")
        return informed_learners(cohort, students, history)
    if strategy == "bayes":
        return bayes_learners(cohort, students)
    return train_networks(cohort, students, seed=seed, hyperparameters=hyperparameters)


def approximate_prices(
    cohort: Cohort,
    learners: Mapping[str, Learner],
    seed: int = 0,
    *,
    solver: str = "auto",
    max_steps: int | None = None,
) -> Floats:
    """Phase 3: Stage 1's prices under the initial models, and the reports of everybody else."""
    models = {student: learner.fit([]) for student, learner in learners.items()}
    market = open_market(cohort, models, seed=seed, solver=solver)
    return search_prices(market, seed=seed, max_steps=max_steps).prices


def price_vector(cohort: Cohort, prices: Mapping[str, float]) -> Floats:
    """Earlier prices in the cohort's order. A new course gets the mean price of the others.

    Courses that are no longer offered are ignored, but at least one must match.
    """
    for course, price in prices.items():
        require_number(f"price of course {course!r}", price)
    known = [prices[course.id] for course in cohort.courses if course.id in prices]
    if prices and not known:
        cohort.course_number(next(iter(prices)))
    average = float(np.mean(known)) if known else 0.0
    return np.array([float(prices.get(course.id, average)) for course in cohort.courses])


def open_sessions(
    cohort: Cohort,
    learners: Mapping[str, Learner],
    prices: Floats,
    strategy: str = "obis",
    seed: int = 0,
) -> dict[str, Session]:
    """Phase 4: a session for each learner, resumed after the answers that the cohort holds."""
    budgets, sessions = initial_budgets(cohort, seed).tolist(), {}
    for student, learner in learners.items():
        number, stored = cohort.student_number(student), cohort.answers.get(student, ())
        sessions[student] = Session(
            learner,
            cohort.rules[number],
            prices,
            budgets[number],
            strategy=strategy,
            seed=seed,
            student=student,
            answers=[(cohort.schedule(a.preferred), cohort.schedule(a.other)) for a in stored],
        )
    return sessions


def learned_models(sessions: Mapping[str, Session]) -> dict[str, Preference]:
    """The model of each student who has answered. The others keep their reports."""
    return {student: session.model for student, session in sessions.items() if session.answers}
