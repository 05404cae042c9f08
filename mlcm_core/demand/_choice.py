"""The entry points, which choose among ranked tables, branch and bound, and MIPs."""

from collections.abc import Collection, Sequence

import numpy as np

from mlcm_core._errors import InputError, require_choice
from mlcm_core._numeric import Floats, Schedule, stream, unpad
from mlcm_core.cohort import Rules
from mlcm_core.demand._base import Demand
from mlcm_core.demand._mip import MipDemand, StudentProgram
from mlcm_core.demand._preference import ModelError, Preference
from mlcm_core.demand._search import SearchDemand, search_best
from mlcm_core.demand._solvers import MIP_SOLVERS
from mlcm_core.demand._space import MAX_SCHEDULES, Space, list_schedules
from mlcm_core.demand._table import TableDemand

SOLVERS = ("auto", "table", "search", *MIP_SOLVERS)
"""The names of the ways to find demand. All are exact."""

_MAX_TABLE_ENTRIES = 20_000_000
_TIE = 1e-7


def tie_breaks(preferences: Sequence[Preference], courses: int, rng: np.random.Generator) -> Floats:
    """A tiny random penalty for each student and course.

    It orders schedules of equal utility by chance, not by id, and keeps worthless courses out.

    Parameters
    ----------
    preferences : sequence of Preference
        One for each student.
    courses : int
        The number of courses.
    rng : numpy.random.Generator
        Draws the penalties.

    Returns
    -------
    ndarray of float, shape (students, courses)
        Negative utilities, about 1e-7 of each student's `Preference.resolution`.
    """
    resolutions = np.array([preference._resolution(courses) for preference in preferences])
    return -_TIE * resolutions[:, None] * rng.uniform(1, 2, (len(preferences), courses))


def build_demand(
    preferences: Sequence[Preference],
    rules: Sequence[Rules],
    *,
    seed: int = 0,
    solver: str = "auto",
) -> Demand:
    """The demand of a cohort: what each student buys at any prices.

    Parameters
    ----------
    preferences : sequence of Preference
        One for each student.
    rules : sequence of Rules
        What each student may hold, in the same order.
    seed : int, default 0
        Breaks ties.
    solver : str, default "auto"
        One of `SOLVERS`, which are all exact. "auto" takes ranked tables while they are small,
        then branch and bound ("search"), and a MIP only for preferences that neither can handle.

    Returns
    -------
    Demand
        What the market algorithms ask.
    """
    if len(preferences) != len(rules):
        raise InputError(f"got {len(preferences)} preferences for {len(rules)} students")
    back_end = choose_back_end(preferences, rules, solver)
    ties = tie_breaks(preferences, rules[0].courses, stream(seed, "ties"))
    if isinstance(back_end, Space):
        return TableDemand(preferences, rules, ties, back_end)
    if back_end == "search":
        return SearchDemand(preferences, rules, ties)
    return MipDemand(preferences, rules, ties, back_end)


def choose_back_end(
    preferences: Sequence[Preference], rules: Sequence[Rules], solver: str
) -> Space | str:
    """The schedules for ranked tables, "search", or a MIP solver; or why none of them can serve."""
    require_choice("solver", solver, SOLVERS)
    space = None
    if solver in ("auto", "table"):
        space = list_schedules(rules[0].catalogue, max(1, *(r.max_courses for r in rules)))
        if space and (solver == "table" or len(space) * len(rules) <= _MAX_TABLE_ENTRIES):
            return space
    if solver in ("auto", "search") and all(preference.terms() for preference in preferences):
        return "search"
    if space and not all(map(_has_program, preferences)):
        return space  # large tables, where nothing else can serve
    return _mip_solver(solver, preferences)


def best_schedule(
    preference: Preference,
    rules: Rules,
    prices: Floats,
    budget: float,
    *,
    excluded: Collection[Schedule] = (),
    ties: Floats | None = None,
    solver: str = "auto",
) -> Schedule | None:
    """One student's best affordable schedule.

    Parameters
    ----------
    preference : Preference
        Her utility.
    rules : Rules
        What she may hold.
    prices : ndarray of float, shape (courses,)
        Each course's price.
    budget : float
        The most that she may spend. In the market it is about 1.
    excluded : collection of tuple of int, optional
        Schedules that must not be returned.
    ties : ndarray of float, shape (courses,), optional
        Her row of `tie_breaks`. By default every course has the same tiny penalty.
    solver : str, default "auto"
        One of `SOLVERS`. For a single question "auto" tries branch and bound first.

    Returns
    -------
    tuple of int or None
        Course numbers in ascending order, or None if every affordable schedule is excluded.

    Examples
    --------
    >>> from mlcm_core.simulation import worked_example
    >>> instance, prices = worked_example(1)
    >>> best_schedule(instance.truths["Student"], instance.cohort.rules[0], prices, 1.0)
    (0, 2)
    """
    require_choice("solver", solver, SOLVERS)
    if ties is None:
        ties = np.full(rules.courses, -_TIE * preference._resolution(rules.courses))
    if solver in ("auto", "search") and (terms := preference.terms()):
        return search_best(terms, rules, ties, prices, budget, excluded)
    if solver in ("auto", "table") and (
        space := list_schedules(rules.catalogue, max(1, rules.max_courses))
    ):
        rows = np.flatnonzero(space.permitted(rules) & (space.costs(prices) <= budget))
        values = preference._checked_values(space.schedules[rows]) + space.costs(ties)[rows]
        for _ in range(min(len(rows), len(excluded) + 1)):
            best = values.argmax()
            if (schedule := unpad(space.schedules[rows[best]])) not in excluded:
                return schedule
            values[best] = -np.inf
        return None
    program = StudentProgram(preference, rules, ties, _mip_solver(solver, [preference]))
    return program.best(prices, budget, excluded)


def _has_program(preference: Preference) -> bool:
    return type(preference).encode is not Preference.encode


def _mip_solver(solver: str, preferences: Sequence[Preference]) -> str:
    if solver == "table":
        raise InputError(f"solver 'table' lists at most {MAX_SCHEDULES:,} schedules; use 'auto'")
    if solver == "search":
        raise InputError("solver 'search' takes reports and one-layer networks only; use 'auto'")
    for preference in preferences:
        if not _has_program(preference):
            cause = f"the solver is {solver!r}"
            if solver == "auto":
                cause = f"this catalogue has over {MAX_SCHEDULES:,}"
            raise ModelError.of(
                preference,
                f"has only `values`, which is enough where the schedules are listed, but {cause}. "
                "Give it a method `encode`, or return a Pairwise or a Network",
            )
    return "mip" if solver == "auto" else solver
