"""Phases 2 to 4 for a whole cohort, one function each, so that experiments can share them."""

from collections.abc import Iterable, Mapping

import numpy as np

from mlcm_core._errors import InputError, require_number
from mlcm_core._numeric import Floats
from mlcm_core._progress import progress
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Preference
from mlcm_core.elicitation._choice import StrategyChoice, chosen_learner
from mlcm_core.elicitation._session import Session
from mlcm_core.learning import MVNN_DEFAULTS, Hyperparameters, Learner
from mlcm_core.learning._bayes_history import informed_learners
from mlcm_core.learning._choice import build_learners, learner_name
from mlcm_core.learning._learner import Intake, LearnerChoice, fitted_model
from mlcm_core.market import Equilibrium, Market, initial_budgets, open_market, search_prices


def initial_learners(
    cohort: Cohort,
    students: Iterable[str] | None = None,
    strategy: StrategyChoice = "obis",
    seed: int = 0,
    hyperparameters: Hyperparameters = MVNN_DEFAULTS,
    *,
    history: Cohort | None = None,
    learner: LearnerChoice | None = None,
) -> Mapping[str, Learner]:
    """Phase 2: a learner for each student, which has seen her report.

    Parameters
    ----------
    cohort : Cohort
        Holds the reports.
    students : iterable of str, optional
        Ids. By default all who have not opted out.
    strategy : str or subclass of Strategy, default "obis"
        Decides the learner if none is given.
    seed : int, default 0
        With a student's id, it decides her learner's random draws.
    hyperparameters : Hyperparameters, optional
        For the learners "mvnn", "torch" and "linear". By default the paper's.
    history : Cohort, optional
        An earlier year's cohort, which sets the prior of the learner "bayes".
    learner : str or callable, optional
        A name in `LEARNERS`, or a function of (report, rules, rng) that returns an object with
        `fit`. By default the strategy's own.

    Returns
    -------
    mapping of str to Learner
        By student id.
    """
    learner = chosen_learner(strategy, learner)
    if students is None:
        students = [student.id for student in cohort.students if not student.opt_out]
    if history is not None:
        require_use_of_history(learner)
        return informed_learners(cohort, students, history)
    intakes = {student: Intake.of(cohort, student, seed) for student in students}
    return build_learners(learner, intakes, hyperparameters)


def require_use_of_history(learner: LearnerChoice) -> None:
    """Refuse a history that the learner would ignore."""
    if learner != "bayes":
        raise InputError(
            "only strategy 'bayes', or another with learner='bayes', can use a history, "
            f"and this learner is {learner_name(learner)!r}"
        )


def approximate_prices(
    cohort: Cohort,
    learners: Mapping[str, Learner],
    seed: int = 0,
    *,
    solver: str = "auto",
    max_steps: int | None = None,
) -> Floats:
    """Phase 3: the prices that clear the market before anybody has answered a query.

    Parameters
    ----------
    cohort : Cohort
        The courses, the students and their reports.
    learners : mapping of str to Learner
        Their first models replace the reports of the students that they name.
    seed : int, default 0
        Draws the budgets, breaks ties and steers the price search.
    solver : str, default "auto"
        How demand is found: one of `mlcm_core.demand.SOLVERS`.
    max_steps : int, optional
        Cuts the price search short after this many steps.

    Returns
    -------
    ndarray of float, shape (courses,)
        Stage 1's prices, in the cohort's order. A budget is about 1.
    """
    return steering_market(cohort, first_models(learners), seed, solver, max_steps)[1].prices


def first_models(learners: Mapping[str, Learner]) -> dict[str, Preference]:
    """Each student's model before any answer."""
    return {student: fitted_model(learner, [], student) for student, learner in learners.items()}


def steering_market(
    cohort: Cohort,
    models: Mapping[str, Preference],
    seed: int,
    solver: str = "auto",
    max_steps: int | None = None,
) -> tuple[Market, Equilibrium]:
    """The market on some models, and the state of it whose prices steer the queries."""
    market = open_market(cohort, models, seed=seed, solver=solver)
    return market, search_prices(market, seed=seed, max_steps=max_steps)


def price_vector(cohort: Cohort, prices: Mapping[str, float]) -> Floats:
    """Earlier prices, such as last year's, in the cohort's order.

    Parameters
    ----------
    cohort : Cohort
        This year's courses.
    prices : mapping of str to float
        By course id. Courses that are no longer offered are ignored, but one must match.

    Returns
    -------
    ndarray of float, shape (courses,)
        A new course gets the mean price of the others.
    """
    if not hasattr(prices, "items"):
        raise InputError(f"prices must map course ids to prices, not be a {type(prices).__name__}")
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
    strategy: StrategyChoice = "obis",
    seed: int = 0,
) -> dict[str, Session]:
    """Phase 4: a session for each learner, resumed after the answers that the cohort holds.

    Parameters
    ----------
    cohort : Cohort
        Holds the rules and any earlier answers.
    learners : mapping of str to Learner
        What `initial_learners` gives.
    prices : ndarray of float, shape (courses,)
        What `approximate_prices` or `price_vector` gives.
    strategy : str or subclass of Strategy, default "obis"
        Chooses the queries: a name in `STRATEGIES`, or your own class.
    seed : int, default 0
        Draws the budgets, and each student's random queries and ties.

    Returns
    -------
    dict of str to Session
        By student id.
    """
    budgets, sessions = initial_budgets(cohort, seed).tolist(), {}
    for student, learner in progress(learners.items(), "Opening sessions"):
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
    """The models that Phase 5 allocates by.

    Parameters
    ----------
    sessions : mapping of str to Session
        By student id.

    Returns
    -------
    dict of str to Preference
        The model of each student who has answered. The others keep their reports.
    """
    return {
        student: session.model
        for student, session in progress(sessions.items(), "Updating models")
        if session.answers
    }
