"""Course Match, and the five phases of MLCM."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from mlcm_core._errors import InputError, require_choice, require_count, require_flag
from mlcm_core.cohort import Answer, Cohort, Outcome
from mlcm_core.demand import SOLVERS, Preference
from mlcm_core.elicitation import (
    Session,
    approximate_prices,
    initial_learners,
    learned_models,
    open_sessions,
    price_vector,
)
from mlcm_core.elicitation._choice import StrategyChoice
from mlcm_core.elicitation._phases import first_models
from mlcm_core.learning import MVNN_DEFAULTS, Hyperparameters, project
from mlcm_core.learning._learner import LearnerChoice
from mlcm_core.market import allocate
from mlcm_core.market._course_match import require_solver, require_stages

__all__ = ["Ask", "RevertToReport", "course_match", "mlcm"]

Ask = Callable[[str, tuple[str, ...], tuple[str, ...]], bool | None]
"""ask(student, a, b): True if she prefers schedule a, False if b, None if she wants to stop."""


class RevertToReport(Exception):  # noqa: N818 - a student's choice, not an error
    """Raised by `ask` when the student wants her report used in place of her model.

    Her answers stay in `outcome.cohort.answers`. She is marked there as having opted out, so
    they count for nothing in a later run either.
    """


def course_match(
    cohort: Cohort,
    seed: int = 0,
    *,
    solver: str = "auto",
    stage1: str = "local",
    max_steps: int | None = None,
    ending: str = "auto",
) -> Outcome:
    """Allocate by the reports alone.

    Parameters
    ----------
    cohort : Cohort
        The courses, the students and their reports.
    seed : int, default 0
        Draws the budgets, breaks ties and steers the price search.
    solver : str, default "auto"
        How demand is found: one of `mlcm_core.demand.SOLVERS`. All are exact.
    stage1 : {"local", "program", "tabu"}, default "local"
        The price search.
    max_steps : int, optional
        Cuts the price search short after this many steps.
    ending : {"auto", "prices", "rationing"}, default "auto"
        What relieves courses that are then over-full: higher prices (the paper's Stage 2),
        rationing, or prices wherever they do no harm.

    Returns
    -------
    Outcome
        Schedules, prices and budgets by id.

    Examples
    --------
    >>> from mlcm_core.simulation import worked_example
    >>> course_match(worked_example(1)[0].cohort).schedules
    {'Student': ('1', '2')}
    """
    return allocate(
        cohort, seed=seed, solver=solver, stage1=stage1, max_steps=max_steps, ending=ending
    )


def mlcm(
    cohort: Cohort,
    ask: Ask | None = None,
    queries: int = 10,
    strategy: StrategyChoice = "obis",
    seed: int = 0,
    *,
    learner: LearnerChoice | None = None,
    prices: Mapping[str, float] | None = None,
    history: Cohort | None = None,
    projected: bool = False,
    hyperparameters: Hyperparameters = MVNN_DEFAULTS,
    solver: str = "auto",
    stage1: str = "local",
    max_steps: int | None = None,
    ending: str = "auto",
) -> Outcome:
    """Ask each student some "schedule A or B?" queries, then allocate by what was learned.

    A student who opts out, answers nothing or reverts is treated exactly as in Course Match.

    Parameters
    ----------
    cohort : Cohort
        The courses, the students, their reports and any answers that they have already given.
        It does not say which method asked those. For a desk's folder, `allocate_files` knows.
    ask : callable, optional
        ``ask(student, a, b)`` gets her id and two tuples of course ids. It returns True if she
        prefers `a`, False for `b` and None to stop, or raises `RevertToReport`. Without it only
        the cohort's answers are used.
    queries : int, default 10
        How many answers each student gives in all, the cohort's included.
    strategy : str or subclass of Strategy, default "obis"
        Chooses the queries: "obis" (the paper's), "naive", "random", "bayes", or your own class.
    seed : int, default 0
        Decides every random draw: budgets, ties, training and queries.
    learner : str or callable, optional
        Turns a report and answers into a model: "mvnn" (the paper's network), "torch" (the same,
        trained with torch), "linear", "bayes", or a function of (report, rules, rng) that returns
        an object with ``fit(comparisons)``. By default the strategy's own.
    prices : mapping of str to float, optional
        Prices by course id, such as last year's, which steer the queries in place of Phase 3's.
    history : Cohort, optional
        An earlier year's cohort, which sets the prior of the learner "bayes".
    projected : bool, default False
        Turn the models back into reports before the market runs (MLCM-Projected).
    hyperparameters : Hyperparameters, optional
        For the learners "mvnn", "torch" and "linear". By default the paper's.
    solver : str, default "auto"
        How demand is found: one of `mlcm_core.demand.SOLVERS`. All are exact.
    stage1 : {"local", "program", "tabu"}, default "local"
        The final market's price search.
    max_steps : int, optional
        Cuts each price search short after this many steps.
    ending : {"auto", "prices", "rationing"}, default "auto"
        What relieves courses that are then over-full, as in `course_match`.

    Returns
    -------
    Outcome
        Schedules, prices and budgets by id. Its `cohort` holds all answers.

    Raises
    ------
    InputError
        For a bad argument, before the first query.

    Notes
    -----
    No answer is lost. Whatever is raised once the queries have begun, KeyboardInterrupt included,
    has an attribute `cohort` with the answers so far. Call `mlcm` on it, with the other arguments
    as before, to go on.

    Examples
    --------
    >>> from mlcm_core.simulation import Setting, simulate
    >>> instance = simulate(Setting(students=20), seed=0)
    >>> outcome = mlcm(instance.cohort, instance.asker(), queries=10)
    >>> before = instance.welfare(course_match(instance.cohort).schedules)
    >>> bool(instance.welfare(outcome.schedules).mean() > before.mean())
    True
    """
    _require_arguments(cohort, ask, queries, seed, projected, solver)
    require_stages(stage1, max_steps, ending)
    steering = price_vector(cohort, {} if prices is None else prices)
    asking = ask is not None and queries > 0
    # Phase 1: the reports are in, and some students have opted out.
    students = [s.id for s in cohort.students if not s.opt_out]
    students = [s for s in students if asking or cohort.answers.get(s)]
    # Phase 2: a model of each student, from her report.
    learners = initial_learners(
        cohort, students, strategy, seed, hyperparameters, history=history, learner=learner
    )
    # Phase 3: rough prices, which only steer the queries.
    if asking and prices is None:
        steering = approximate_prices(cohort, learners, seed, solver=solver, max_steps=max_steps)
    elif asking:  # no market has tried the solver, and it must not fail after the queries
        require_solver(cohort, {} if projected else first_models(learners), solver)
    # Phase 4: the queries.
    interviews = _Interviews(cohort, open_sessions(cohort, learners, steering, strategy, seed))
    with interviews.keeping_answers():
        if ask is not None:
            interviews.hold(ask, queries)
        # Phase 5: Course Match on what was learned.
        models: Mapping[str, Preference] = interviews.models()
        if projected:
            models = project(cohort, models, seed=seed)
        return allocate(
            interviews.cohort(),
            models,
            seed=seed,
            solver=solver,
            stage1=stage1,
            max_steps=max_steps,
            ending=ending,
            mechanism="mlcm_projected" if projected else "mlcm",
        )


def _require_arguments(
    cohort: object, ask: object, queries: object, seed: object, projected: object, solver: object
) -> None:
    if not isinstance(cohort, Cohort):
        kind = type(cohort).__name__
        raise InputError(f"cohort must be a Cohort, such as read_cohort gives, and this is {kind}")
    if ask is not None and not callable(ask):
        raise InputError(f"ask must be a function of (student, a, b), not {ask!r}")
    require_flag("projected", projected or False)
    require_count("queries", queries)
    require_count("seed", seed)
    require_choice("solver", solver, SOLVERS)


class _Interviews:
    """Phase 4 under way: everybody's session, and who has reverted to her report."""

    def __init__(self, cohort: Cohort, sessions: Mapping[str, Session]) -> None:
        self._before, self._sessions = cohort, sessions
        self._reverted: set[str] = set()

    def hold(self, ask: Ask, queries: int) -> None:
        """Ask each student until she has answered `queries` in all, stops or reverts."""
        for student, session in self._sessions.items():
            try:
                while len(session.answers) < queries and (query := session.next_query()):
                    reply = ask(student, *map(self._before.names, query))
                    if reply is None:
                        break
                    session.answer(reply)
            except RevertToReport:
                self._reverted.add(student)

    def models(self) -> dict[str, Preference]:
        """The models of those who have answered and not reverted."""
        sessions = self._sessions.items()
        return learned_models({s: own for s, own in sessions if s not in self._reverted})

    def cohort(self) -> Cohort:
        """The cohort with the answers so far, in which those who reverted have opted out."""
        cohort, answers = self._before, dict(self._before.answers)
        for student, session in self._sessions.items():
            stored = answers.get(student, ())
            if new := session.answers[len(stored) :]:
                answers[student] = (*stored, *(Answer(*map(cohort.names, pair)) for pair in new))
        students = [
            replace(own, opt_out=True) if own.id in self._reverted else own
            for own in cohort.students
        ]
        return replace(cohort, students=students, answers=answers)

    @contextmanager
    def keeping_answers(self) -> Iterator[None]:
        """Hand the answers so far to whoever catches an error or an interrupt."""
        try:
            yield
        except BaseException as error:
            vars(error)["cohort"] = cohort = self.cohort()
            if count := sum(map(len, cohort.answers.values())):
                error.add_note(
                    f"No answer is lost: this error's attribute `cohort` holds all {count:,} (in a "
                    "notebook, sys.last_value.cohort). To go on, pass it to mlcm with the "
                    "other arguments as before."
                )
            raise
