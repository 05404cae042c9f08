"""Stages 2 and 3 of Course Match, and random serial dictatorship."""

import numpy as np

from mlcm_core._numeric import Schedules, indicators, unpad
from mlcm_core.market._market import Market, State

_BUDGET_RISE = 1.1
_LOOKAHEAD = 128


def remove_oversubscription(market: Market, state: State) -> State:
    """Stage 2: halve the largest excess over maximum capacity by price, until there is none."""
    while (excess := state.enrolled - market.max_capacity).max() > 0:
        course = int(excess.argmax())
        state = market.raise_price(state, course, market.max_capacity[course] + excess[course] // 2)
    return state


def fill_seats(market: Market, state: State) -> State:
    """Stage 3: with 10% more money, students in turn may swap into courses under capacity.

    Higher priority goes first, then lower initial budget. After each change the turn returns to
    the first student. A student who changes nothing keeps her earlier budget in the result.
    """
    order = np.lexsort((market.budgets, -market.priority))
    schedules, budgets, enrolled = state.schedules.copy(), state.budgets.copy(), state.enrolled
    raised = state.budgets * _BUDGET_RISE
    # A student who declined her options need not be asked again until a new course opens.
    asked, opened, clock = np.full(len(order), -1), np.zeros(len(enrolled), dtype=np.int64), 0
    while True:
        has_room = enrolled < market.capacity
        waiting = order[asked[order] < opened[has_room].max(initial=0)][:_LOOKAHEAD]
        if len(waiting) == 0:
            return State(state.prices, budgets, schedules)
        allowed = indicators(schedules[waiting], len(enrolled)) | has_room
        wishes = market.demand.best(waiting, state.prices, raised[waiting], allowed)
        for student, wish in zip(waiting, wishes, strict=True):
            asked[student] = clock
            old, new = unpad(schedules[student]), unpad(wish)
            preference = market.demand.preferences[student]
            if old != new and preference.value(new) > preference.value(old):
                enrolled[list(old)] -= 1
                enrolled[list(new)] += 1
                schedules[student], budgets[student] = wish, raised[student]
                clock += 1
                opened[(enrolled < market.capacity) & ~has_room] = clock
                break


def serial_dictatorship(market: Market) -> Schedules:
    """RSD: each student in turn takes her best schedule from the seats that are left.

    The order is that of the initial budgets: priority class first, then the lottery.
    """
    left = market.capacity.copy()
    free, budget = np.zeros(len(left)), np.ones(1)
    schedules = np.full((len(market.budgets), market.demand.width), -1, dtype=np.int16)
    for student in np.argsort(-market.budgets):
        schedules[student] = market.demand.best(np.array([student]), free, budget, left[None] > 0)
        left[list(unpad(schedules[student]))] -= 1
    return schedules
