"""The entry points, which choose among ranked tables, branch and bound, and MIPs."""

from collections.abc import Collection, Sequence

import numpy as np

from mlcm_core._errors import InputError, require_choice
from mlcm_core._numeric import Floats, Schedule, stream, unpad
from mlcm_core.cohort import Rules
from mlcm_core.demand._base import Demand
from mlcm_core.demand._mip import MipDemand, StudentProgram
from mlcm_core.demand._preference import Preference
from mlcm_core.demand._search import SearchDemand, search_best
from mlcm_core.demand._solvers import MIP_SOLVERS
from mlcm_core.demand._space import MAX_SCHEDULES, list_schedules
from mlcm_core.demand._table import TableDemand

SOLVERS = ("auto", "table", "search", *MIP_SOLVERS)
_MAX_TABLE_ENTRIES = 20_000_000
_TIE = 1e-7


def tie_breaks(preferences: Sequence[Preference], courses: int, rng: np.random.Generator) -> Floats:
    """A tiny random penalty for each student and course.

    It orders schedules of equal utility by chance, not by id, and keeps worthless courses out.
    """
    resolutions = np.array([preference.resolution for preference in preferences])
    return -_TIE * resolutions[:, None] * rng.uniform(1, 2, (len(preferences), courses))


def build_demand(
    preferences: Sequence[Preference],
    rules: Sequence[Rules],
    *,
    seed: int = 0,
    solver: str = "auto",
) -> Demand:
    """The demand of a cohort with one preference for each student.

    "auto" takes ranked tables while they are small, then branch and bound, and a MIP only for
    preferences that neither can handle.
    """
    require_choice("solver", solver, SOLVERS)
    if len(preferences) != len(rules):
        raise InputError(f"got {len(preferences)} preferences for {len(rules)} students")
    ties = tie_breaks(preferences, rules[0].courses, stream(seed, "ties"))
    if solver in ("auto", "table"):
        space = list_schedules(rules[0].catalogue, max(1, *(r.max_courses for r in rules)))
        if space and (solver == "table" or len(space) * len(rules) <= _MAX_TABLE_ENTRIES):
            return TableDemand(preferences, rules, ties, space)
    if solver in ("auto", "search") and all(preference.terms() for preference in preferences):
        return SearchDemand(preferences, rules, ties)
    return MipDemand(preferences, rules, ties, _mip_solver(solver))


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
    """One student's best affordable schedule outside `excluded`, or None if none is left.

    For a single question branch and bound beats a table, so "auto" tries it first.
    """
    require_choice("solver", solver, SOLVERS)
    if ties is None:
        ties = np.full(rules.courses, -_TIE * preference.resolution)
    if solver in ("auto", "search") and (terms := preference.terms()):
        return search_best(terms, rules, ties, prices, budget, excluded)
    if solver in ("auto", "table") and (
        space := list_schedules(rules.catalogue, max(1, rules.max_courses))
    ):
        schedules = space.schedules[space.permitted(rules) & (space.costs(prices) <= budget)]
        values = preference.values(schedules) + np.append(ties, 0.0)[schedules].sum(axis=1)
        leaders = np.argsort(-values, kind="stable")[: len(excluded) + 1]
        return next((s for s in map(unpad, schedules[leaders]) if s not in excluded), None)
    program = StudentProgram(preference, rules, ties, _mip_solver(solver))
    return program.best(prices, budget, excluded)


def _mip_solver(solver: str) -> str:
    if solver == "table":
        raise InputError(f"solver 'table' lists at most {MAX_SCHEDULES:,} schedules; use 'auto'")
    if solver == "search":
        raise InputError("solver 'search' takes reports and one-layer networks only; use 'auto'")
    return "mip" if solver == "auto" else solver
