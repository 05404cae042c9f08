"""Course Match, and the five phases of MLCM."""

from collections.abc import Mapping
from dataclasses import replace

from mlcm_core._errors import InputError, require_choice, require_count, require_flag
from mlcm_core.cohort import Cohort, Outcome
from mlcm_core.demand import SOLVERS, Preference
from mlcm_core.elicitation import approximate_prices, initial_learners, open_sessions, price_vector
from mlcm_core.elicitation._caution import asking_strategy, on_offer, steering_steps
from mlcm_core.elicitation._choice import StrategyChoice
from mlcm_core.elicitation._interviews import Ask, Interviews, RevertToReport
from mlcm_core.elicitation._phases import first_models
from mlcm_core.elicitation._slowness import warn_if_slow
from mlcm_core.learning import MVNN_DEFAULTS, Hyperparameters, project
from mlcm_core.learning._learner import LearnerChoice
from mlcm_core.market import allocate
from mlcm_core.market._course_match import require_solver, require_stages

__all__ = ["Ask", "RevertToReport", "course_match", "mlcm"]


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
    cautious: bool = False,
    rounds: int = 1,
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
        Chooses the queries: "obis" (the paper's), "naive", "random", "bayes", "hedged" (Bayes at
        varying prices), or your own class.
    seed : int, default 0
        Decides every random draw: budgets, ties, training and queries.
    learner : str or callable, optional
        Turns a report and answers into a model: "mvnn" (the paper's network), "torch" (the same,
        trained with torch), "linear", "bayes", or a function of (report, rules, rng) that returns
        an object with ``fit(comparisons)``. By default the strategy's own.
    cautious : bool, default False
        Ask her about, and give her, only courses that she listed, and keep her report unless one
        of her answers contradicts it. Use it for real students: the paper's rule assumes that she
        forgot the courses which she left out. The strategy "bayes" then asks as "hedged" does.
    rounds : int, default 1
        Divide the queries into so many nearly equal rounds, and between them find the prices that
        steer the queries again, from the answers so far. The paper has one round. There are never
        more rounds than queries.
    prices : mapping of str to float, optional
        Prices by course id, such as last year's, which steer the first round's queries in place of
        Phase 3's.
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
    require_flag("cautious", cautious)
    require_count("rounds", rounds, 1)
    require_stages(stage1, max_steps, ending)
    steering = price_vector(cohort, {} if prices is None else prices)
    asking = ask is not None and queries > 0

    # Phase 1: the reports are in, and some students have opted out.
    offered = on_offer(cohort, cautious)
    students = [s.id for s in cohort.students if not s.opt_out]
    students = [s for s in students if asking or cohort.answers.get(s)]
    warn_if_slow(offered, students, strategy, learner)

    # Phase 2: a model of each student, from her report.
    learners = initial_learners(
        cohort, students, strategy, seed, hyperparameters, history=history, learner=learner
    )

    # Phase 3: rough prices, which only steer the queries.
    if asking and prices is None:
        steps = steering_steps(max_steps, cautious)
        steering = approximate_prices(offered, learners, seed, solver=solver, max_steps=steps)
    elif asking:  # no market has tried the solver, and it must not fail after the queries
        require_solver(offered, {} if projected and rounds == 1 else first_models(learners), solver)

    # Phase 4: the queries. Each round after the first begins with Phase 3 again.
    sessions = open_sessions(offered, learners, steering, asking_strategy(strategy, cautious), seed)
    interviews = Interviews(offered, sessions, seed, cautious)
    with interviews.keeping_answers(cohort):
        if ask is not None:
            for answers in interviews.rounds(queries, rounds, solver, max_steps):
                interviews.hold(ask, answers)

        # Phase 5: Course Match on what was learned.
        models: Mapping[str, Preference] = interviews.models()
        if projected:
            models = project(offered, models, seed=seed)
        outcome = allocate(
            offered,
            models,
            seed=seed,
            solver=solver,
            stage1=stage1,
            max_steps=max_steps,
            ending=ending,
            mechanism="mlcm_projected" if projected else "mlcm",
        )
        return replace(outcome, cohort=interviews.added_to(cohort), cautious=bool(cautious))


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
