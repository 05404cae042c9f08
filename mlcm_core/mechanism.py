"""Course Match, and the five phases of MLCM."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from mlcm_core._errors import require_count
from mlcm_core.cohort import Answer, Cohort, Outcome
from mlcm_core.demand import Preference
from mlcm_core.elicitation import (
    Session,
    approximate_prices,
    initial_learners,
    learned_models,
    open_sessions,
    price_vector,
)
from mlcm_core.learning import MVNN_DEFAULTS, Hyperparameters, project
from mlcm_core.market import allocate
from mlcm_core.market._course_match import require_stages

__all__ = ["Ask", "RevertToReport", "course_match", "mlcm"]

Ask = Callable[[str, tuple[str, ...], tuple[str, ...]], bool | None]
"""ask(student, a, b): True if she prefers schedule a, False if b, None if she wants to stop."""


class RevertToReport(Exception):  # noqa: N818 - a student's choice, not an error
    """Raised by `ask` when the student wants her answers dropped and her report used."""


def course_match(
    cohort: Cohort,
    seed: int = 0,
    *,
    solver: str = "auto",
    stage1: str = "local",
    max_steps: int | None = None,
    ending: str = "auto",
) -> Outcome:
    """Allocate by the reports alone. `market.run_stages` explains `max_steps` and `ending`."""
    return allocate(
        cohort, seed=seed, solver=solver, stage1=stage1, max_steps=max_steps, ending=ending
    )


def mlcm(
    cohort: Cohort,
    ask: Ask | None = None,
    queries: int = 10,
    strategy: str = "obis",
    seed: int = 0,
    *,
    prices: Mapping[str, float] | None = None,
    history: Cohort | None = None,
    projected: bool = False,
    hyperparameters: Hyperparameters = MVNN_DEFAULTS,
    solver: str = "auto",
    stage1: str = "local",
    max_steps: int | None = None,
    ending: str = "auto",
) -> Outcome:
    """Ask each student until she has answered `queries` in all, then allocate.

    The cohort's stored answers count, and with no `ask` they are all that is used. A student
    who opts out, answers nothing or reverts is treated exactly as in Course Match. `prices`,
    such as last year's, replace Phase 3. `projected` turns the models back into reports first.
    `history` is an earlier year's cohort, which sets the prior of the strategy "bayes".
    """
    require_count("queries", queries)
    require_stages(stage1, max_steps, ending)
    asking = ask is not None and queries > 0
    # Phase 1: the reports are in, and some students have opted out.
    students = [s.id for s in cohort.students if not s.opt_out]
    students = [s for s in students if asking or cohort.answers.get(s)]
    # Phase 2: a model of each student, from her report.
    learners = initial_learners(cohort, students, strategy, seed, hyperparameters, history=history)
    # Phase 3: rough prices, which only steer the queries.
    if prices is None and asking:
        steering = approximate_prices(cohort, learners, seed, solver=solver, max_steps=max_steps)
    else:
        steering = price_vector(cohort, prices or {})
    # Phase 4: the queries.
    sessions = open_sessions(cohort, learners, steering, strategy, seed)
    if ask is not None:
        cohort = _interview(cohort, sessions, ask, queries)
    # Phase 5: Course Match on what was learned.
    models: Mapping[str, Preference] = learned_models(sessions)
    if projected:
        models = project(cohort, models, seed=seed)
    name = "mlcm_projected" if projected else "mlcm"
    return allocate(
        cohort,
        models,
        seed=seed,
        solver=solver,
        stage1=stage1,
        max_steps=max_steps,
        ending=ending,
        mechanism=name,
    )


def _interview(cohort: Cohort, sessions: dict[str, Session], ask: Ask, queries: int) -> Cohort:
    """Run the sessions, drop those of students who revert, and add the answers to the cohort."""
    answers, reverted = dict(cohort.answers), set()
    for student, session in list(sessions.items()):
        try:
            while len(session.answers) < queries and (query := session.next_query()):
                reply = ask(student, *map(cohort.names, query))
                if reply is None:
                    break
                session.answer(reply)
        except RevertToReport:
            reverted.add(student)
            del sessions[student]
        if session.answers:
            answers[student] = tuple(Answer(*map(cohort.names, pair)) for pair in session.answers)
    students = [replace(s, opt_out=True) if s.id in reverted else s for s in cohort.students]
    return replace(cohort, students=students, answers=answers)
