"""Stages 2 and 3 of Course Match, rationing, and random serial dictatorship."""

import itertools
from collections import deque
from collections.abc import Iterator

import numpy as np

from mlcm_core._numeric import Schedules, indicators, unpad
from mlcm_core._progress import progress
from mlcm_core.market._market import Market, State

_BUDGET_RISE = 1.1
_LOOKAHEAD = 128
_RISES = "Stage 2, price rises"


def remove_oversubscription(market: Market, state: State) -> State:
    """Stage 2 of Course Match: raise prices until no course exceeds its maximum capacity.

    Each round takes the course that is furthest over, and raises its price until half of its excess
    is gone.

    Parameters
    ----------
    market : Market
        The seats and the students' demand.
    state : State
        The result of Stage 1, which is not changed.

    Returns
    -------
    State
        A state with the same budgets and no over-full course. It may have more empty seats.
    """
    return deque(progress(_rising_prices(market, state), _RISES), maxlen=1)[0]


def ration(market: Market, state: State) -> State:
    """Keep the prices. In an over-full course, the lowest budget chooses again among open seats."""
    schedules, enrolled = state.schedules.copy(), state.enrolled
    for _ in progress(itertools.count(), "Stage 2, seats rationed"):
        if (excess := enrolled - market.max_capacity).max() <= 0:
            break
        course = excess.argmax()
        holders = np.flatnonzero((schedules == course).any(axis=1))
        her = holders[[market.budgets[holders].argmin()]]
        held = indicators(schedules[her], len(enrolled))
        allowed = held | (enrolled < market.capacity)
        allowed[0, course] = False
        schedules[her] = market.demand.best(her, state.prices, state.budgets[her], allowed)
        enrolled = enrolled - held[0] + indicators(schedules[her], len(enrolled))[0]
    return State(state.prices, state.budgets, schedules)


def relieve(market: Market, state: State) -> State:
    """Stage 2 if it does no harm, and otherwise rationing.

    In a tight market, Stage 2 prices one student from each full course into the next, until
    nobody affords a full schedule. It is given up once it adds to the empty priced seats, or
    has raised prices more often than twice what halving each course's excess would take.
    """
    over = (state.enrolled - market.max_capacity).clip(min=0)
    rises = 2 * sum(int(seats).bit_length() for seats in over)
    empty = -market.excess(state).clip(max=0).sum()
    for count, raised in enumerate(progress(_rising_prices(market, state), _RISES)):
        if count > rises or -market.excess(raised).clip(max=0).sum() > empty:
            return ration(market, state)
    return raised


def _rising_prices(market: Market, state: State) -> Iterator[State]:
    """The states that Stage 2 passes through, from the first to the last."""
    yield state
    while (excess := state.enrolled - market.max_capacity).max() > 0:
        course = int(excess.argmax())
        state = market.raise_price(state, course, market.max_capacity[course] + excess[course] // 2)
        yield state


def fill_seats(market: Market, state: State) -> State:
    """Stage 3 of Course Match: with 10% more money, students may swap into empty seats.

    Higher priority goes first, then lower initial budget. A student chooses among her own courses
    and those under capacity. After each change the turn returns to the first student.

    Parameters
    ----------
    market : Market
        The seats, the priorities and the students' demand.
    state : State
        The result of Stage 2, which is not changed.

    Returns
    -------
    State
        The final schedules, at the same prices. Only a student who changed her schedule has the
        raised budget in it.
    """
    order = np.lexsort((market.budgets, -market.priority))
    schedules, budgets, enrolled = state.schedules.copy(), state.budgets.copy(), state.enrolled
    raised = state.budgets * _BUDGET_RISE
    # A student who declined her options need not be asked again until a new course opens.
    asked, opened, clock = np.full(len(order), -1), np.zeros(len(enrolled), dtype=np.int64), 0
    for _ in progress(itertools.count(), "Stage 3, rounds of offers"):
        has_room = enrolled < market.capacity
        waiting = order[asked[order] < opened[has_room].max(initial=0)][:_LOOKAHEAD]
        if len(waiting) == 0:
            break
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
    return State(state.prices, budgets, schedules)


def serial_dictatorship(market: Market) -> Schedules:
    """Let each student in turn take her best schedule from the seats that are left.

    This is random serial dictatorship (RSD), the baseline that uses no prices. The order is that of
    the initial budgets, from the highest: priority class first, then the lottery.

    Parameters
    ----------
    market : Market
        The seats, the budgets that set the order, and the students' demand.

    Returns
    -------
    ndarray of int16, shape (students, width)
        Each student's schedule: ascending course numbers, padded on the right with -1.
    """
    left = market.capacity.copy()
    free, budget = np.zeros(len(left)), np.ones(1)
    schedules = np.full((len(market.budgets), market.demand.width), -1, dtype=np.int16)
    for student in progress(np.argsort(-market.budgets), "Choosing in turn"):
        schedules[student] = market.demand.best(np.array([student]), free, budget, left[None] > 0)
        left[list(unpad(schedules[student]))] -= 1
    return schedules
