"""The three stages put together, from a cohort and preferences to an outcome."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from mlcm_core._errors import require_choice, require_count
from mlcm_core._numeric import Schedules, unpad
from mlcm_core._progress import phase
from mlcm_core.cohort import Cohort, Outcome, Stage
from mlcm_core.demand import Preference, Program, build_demand, reported, solve
from mlcm_core.demand._choice import choose_back_end
from mlcm_core.demand._models import checked_model, name_the_student
from mlcm_core.demand._preference import ModelError
from mlcm_core.market._market import Equilibrium, Market, State
from mlcm_core.market._price_search import search_prices
from mlcm_core.market._stages import (
    fill_seats,
    ration,
    relieve,
    remove_oversubscription,
    serial_dictatorship,
)
from mlcm_core.market._tabu import tabu_search

STAGE1: Mapping[str, Callable[..., Equilibrium]] = {
    "local": search_prices,
    "program": partial(search_prices, picks="program"),
    "tabu": tabu_search,
}
"""The price searches that can be chosen by name as Stage 1."""

_ENDINGS = {"auto": relieve, "prices": remove_oversubscription, "rationing": ration}


def require_stages(stage1: str, max_steps: int | None, ending: str) -> None:
    """Refuse bad options for the stages, before any work is done."""
    require_choice("stage1", stage1, STAGE1)
    require_choice("ending", ending, _ENDINGS)
    if max_steps is not None:
        require_count("max_steps", max_steps, 1)


def open_market(
    cohort: Cohort,
    models: Mapping[str, Preference] | None = None,
    *,
    seed: int = 0,
    solver: str = "auto",
) -> Market:
    """A cohort's market, before any price is set.

    Parameters
    ----------
    cohort : Cohort
        The courses, the students and their reports.
    models : mapping of str to Preference, optional
        They replace the reports of the students that they name.
    seed : int, default 0
        Draws the budgets and breaks ties.
    solver : str, default "auto"
        How demand is found: one of `mlcm_core.demand.SOLVERS`.

    Returns
    -------
    Market
        Seats, budgets and demand.
    """
    models = _checked(cohort, models)
    preferences: Sequence[Preference]
    if len(models) == len(cohort.students):
        preferences = [models[student.id] for student in cohort.students]
    else:
        reports = zip(cohort.students, reported(cohort), strict=True)
        preferences = [models.get(student.id, report) for student, report in reports]
    try:
        demand = build_demand(preferences, cohort.rules, seed=seed, solver=solver)
    except ModelError as error:
        raise name_the_student(error, models) from None
    return Market.of(cohort, demand, seed)


def require_solver(cohort: Cohort, models: Mapping[str, Preference], solver: str) -> None:
    """Refuse a solver that could not find these models' demand, without finding any."""
    models = _checked(cohort, models)
    try:
        choose_back_end(list(models.values()), cohort.rules, solver)
    except ModelError as error:
        raise name_the_student(error, models) from None
    if solver == "gurobi":  # only a program shows whether the licence works
        program = Program()
        program.constrain({program.variable(1.0): 1.0}, high=1)
        solve(program, solver)


def _checked(cohort: Cohort, models: Mapping[str, Preference] | None) -> dict[str, Preference]:
    checked = {}
    for student, model in (models or {}).items():
        cohort.student_number(student)
        checked[student] = checked_model(model, len(cohort.courses), student)
    return checked


def run_stages(
    market: Market,
    *,
    seed: int = 0,
    stage1: str = "local",
    max_steps: int | None = None,
    ending: str = "auto",
) -> tuple[Equilibrium, State, State]:
    """Find prices (Stage 1), relieve over-full courses (2), and fill empty seats (3).

    Parameters
    ----------
    market : Market
        What `open_market` gives.
    seed : int, default 0
        Steers the price search.
    stage1 : str, default "local"
        The price search: one of `STAGE1`.
    max_steps : int, optional
        Cuts the price search short after this many steps.
    ending : {"auto", "prices", "rationing"}, default "auto"
        What relieves courses that are then over-full: higher prices (the paper's Stage 2),
        rationing, or prices wherever they do no harm.

    Returns
    -------
    tuple of (Equilibrium, State, State)
        The market after each stage.
    """
    require_stages(stage1, max_steps, ending)
    first = STAGE1[stage1](market, seed=seed, max_steps=max_steps)
    second = _ENDINGS[ending](market, first)
    # After exact clearing only free courses have room, and everybody has declined those.
    return first, second, second if first.clearing_error == 0 else fill_seats(market, second)


def allocate(
    cohort: Cohort,
    models: Mapping[str, Preference] | None = None,
    *,
    seed: int = 0,
    solver: str = "auto",
    stage1: str = "local",
    mechanism: str = "cm",
    max_steps: int | None = None,
    ending: str = "auto",
) -> Outcome:
    """Run Course Match's three stages on any preferences.

    Parameters
    ----------
    cohort : Cohort
        The courses, the students and their reports.
    models : mapping of str to Preference, optional
        They replace the reports of the students that they name.
    seed : int, default 0
        Draws the budgets, breaks ties and steers the price search.
    solver : str, default "auto"
        How demand is found: one of `mlcm_core.demand.SOLVERS`.
    stage1 : str, default "local"
        The price search: one of `STAGE1`.
    mechanism : str, default "cm"
        The name that the outcome records.
    max_steps : int, optional
        Cuts the price search short after this many steps.
    ending : {"auto", "prices", "rationing"}, default "auto"
        What relieves courses that are then over-full, as in `run_stages`.

    Returns
    -------
    Outcome
        Schedules, prices and budgets by id.
    """
    require_stages(stage1, max_steps, ending)
    with phase("Market"):
        market = open_market(cohort, models, seed=seed, solver=solver)
        states = run_stages(market, seed=seed, stage1=stage1, max_steps=max_steps, ending=ending)
    students = [student.id for student in cohort.students]
    stages = {
        state: Stage(
            _named(cohort, state.schedules),
            dict(zip([c.id for c in cohort.courses], state.prices.tolist(), strict=True)),
            dict(zip(students, state.budgets.tolist(), strict=True)),
        )
        for state in set(states)
    }
    return Outcome(
        cohort,
        mechanism,
        int(seed),
        (stages[states[0]], stages[states[1]], stages[states[2]]),
        dict(zip(students, market.budgets.tolist(), strict=True)),
        states[0].clearing_error,
        market.error_bound,
        states[0].steps,
        {s: market.demand.preferences[cohort.student_number(s)] for s in models or {}},
    )


def rsd(cohort: Cohort, seed: int = 0, *, solver: str = "auto") -> dict[str, tuple[str, ...]]:
    """Random serial dictatorship: students choose by their reports, one after another.

    Parameters
    ----------
    cohort : Cohort
        The courses, the students and their reports.
    seed : int, default 0
        Draws the order within each priority class.
    solver : str, default "auto"
        How demand is found: one of `mlcm_core.demand.SOLVERS`.

    Returns
    -------
    dict of str to tuple of str
        Each student's course ids.

    Examples
    --------
    >>> from mlcm_core.simulation import worked_example
    >>> rsd(worked_example(1)[0].cohort)
    {'Student': ('1', '2')}
    """
    return _named(cohort, serial_dictatorship(open_market(cohort, seed=seed, solver=solver)))


def _named(cohort: Cohort, schedules: Schedules) -> dict[str, tuple[str, ...]]:
    """Schedules by id, with the pre-assigned courses that the market never saw put back."""
    rows = zip(cohort.students, schedules, strict=True)
    return {s.id: tuple(sorted((*cohort.names(unpad(row)), *s.preassigned))) for s, row in rows}
