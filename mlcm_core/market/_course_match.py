"""The three stages put together, from a cohort and preferences to an outcome."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from mlcm_core._errors import require_choice, require_count
from mlcm_core._numeric import Schedules, unpad
from mlcm_core.cohort import Cohort, Outcome, Stage
from mlcm_core.demand import Preference, build_demand, reported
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
    """The market in which `models` replace the reports of the students that they name."""
    models = models or {}
    for student in models:
        cohort.student_number(student)
    preferences: Sequence[Preference]
    if len(models) == len(cohort.students):
        preferences = [models[student.id] for student in cohort.students]
    else:
        reports = zip(cohort.students, reported(cohort), strict=True)
        preferences = [models.get(student.id, report) for student, report in reports]
    return Market.of(
        cohort, build_demand(preferences, cohort.rules, seed=seed, solver=solver), seed
    )


def run_stages(
    market: Market,
    *,
    seed: int = 0,
    stage1: str = "local",
    max_steps: int | None = None,
    ending: str = "auto",
) -> tuple[Equilibrium, State, State]:
    """The market after Stages 1, 2 and 3.

    `max_steps` cuts Stage 1 short. If courses are then over-full, `ending` relieves them by
    "prices" (the paper's Stage 2), by "rationing", or ("auto") by prices where that does no harm.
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
    """Run Stages 1 to 3, with `models` in place of the reports of the students that they name."""
    require_stages(stage1, max_steps, ending)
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
        dict(models or {}),
    )


def rsd(cohort: Cohort, seed: int = 0, *, solver: str = "auto") -> dict[str, tuple[str, ...]]:
    """Each student's schedule under random serial dictatorship on the reports."""
    return _named(cohort, serial_dictatorship(open_market(cohort, seed=seed, solver=solver)))


def _named(cohort: Cohort, schedules: Schedules) -> dict[str, tuple[str, ...]]:
    """Schedules by id, with the pre-assigned courses that the market never saw put back."""
    rows = zip(cohort.students, schedules, strict=True)
    return {s.id: tuple(sorted((*cohort.names(unpad(row)), *s.preassigned))) for s, row in rows}
