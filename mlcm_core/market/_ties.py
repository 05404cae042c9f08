"""Breaking ties again, so that a student who is indifferent blocks nobody who is not."""

from dataclasses import replace

import numpy as np

from mlcm_core._numeric import Bools, Ints, Schedules, indicators
from mlcm_core.demand._base import COST_GAP
from mlcm_core.market._market import Market, State

_FAVOURED = 0.01  # the share of its tie-break penalty that a favoured course keeps


def step_aside(market: Market, original: Market, state: State) -> Market | None:
    """The market in which ties favour free courses over the priced ones that `state` gives.

    It concerns the students who would be just as happy after such a swap, until those free
    courses are over-full. With no such student it is None. `original` has the seed's tie-breaks.
    """
    held, free = indicators(state.schedules, len(state.prices)), state.prices == 0
    # Looking among all courses first is quicker, and rules out nearly everybody.
    students, _ = _as_happy(market, state, np.flatnonzero(held[:, ~free].any(axis=1)), None)
    ties, room = market.demand.ties.copy(), market.capacity - state.enrolled
    for student in students[np.argsort(market.budgets[students])]:
        allowed = held[[student]] | (free & (room >= 0) & (market.capacity > 0))
        for swapped in indicators(_as_happy(market, state, student[None], allowed)[1], len(free)):
            ties[student] = original.demand.ties[student] * np.where(swapped, _FAVOURED, 1)
            room = room + held[student] - swapped
    if (ties == market.demand.ties).all():
        return None
    return replace(market, demand=market.demand._with_ties(ties))


def _as_happy(
    market: Market, state: State, students: Ints, allowed: Bools | None
) -> tuple[Ints, Schedules]:
    """Those of `students` who like a cheaper schedule as much as their own, and that schedule."""
    own = state.schedules[students]
    less = np.append(state.prices, 0.0)[own].sum(axis=1) - COST_GAP
    cheaper = market.demand.best(students, state.prices, less.clip(min=0), allowed)
    equal = np.zeros(len(students), dtype=np.bool_)
    for n, pair in enumerate(np.stack([own, cheaper], axis=1)):
        now, then = market.demand.preferences[students[n]].values(pair).tolist()
        equal[n] = then >= now - 1e-12 * abs(now)
    equal &= (cheaper != own).any(axis=1)
    return students[equal], cheaper[equal]
