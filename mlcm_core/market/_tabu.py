"""Stage 1 as Course Match first ran it: tabu search (Budish, Cachon, Kessler, Othman 2017)."""

from collections.abc import Iterator

import numpy as np

from mlcm_core._errors import require_count
from mlcm_core._numeric import stream
from mlcm_core._progress import phase
from mlcm_core.market._market import Equilibrium, Market, State
from mlcm_core.market._price_search import search_label

_STEP_LENGTHS = 0.5 * 0.55 ** np.arange(12)  # how far the most unbalanced course's price moves
_MAX_STEPS = 300
_SINGLE_MOVES = 40
_RESTART = 5


def tabu_search(market: Market, *, seed: int = 0, max_steps: int | None = None) -> Equilibrium:
    """Stage 1 as Course Match first ran it: a tabu search for prices that clear the market.

    From random prices, it moves to the best neighbouring prices whose demand it has not yet seen,
    and restarts when it is stuck (Budish, Cachon, Kessler and Othman 2017). Budgets stay as they
    are, so the result is free of contested envy but seldom clears exactly.

    Parameters
    ----------
    market : Market
        The seats, the budgets and the students' demand.
    seed : int, default 0
        Seeds the starting prices and the choice of neighbours.
    max_steps : int, optional
        The most price vectors to move through, by default 300.

    Returns
    -------
    Equilibrium
        The state with the least clearing error.
    """
    max_steps = _MAX_STEPS if max_steps is None else max_steps
    require_count("max_steps", max_steps, 1)
    rng = stream(seed, "tabu")

    def error(state: State) -> float:
        return float(np.linalg.norm(market.excess(state)))

    def fresh() -> State:
        return market.at(rng.uniform(0, market.budgets.max(), len(market.capacity)))

    with phase("Searching for prices") as shown:
        state = best = fresh()
        prices, excesses = [state.prices], [market.excess(state)]
        seen, record, stalled = {state.enrolled.tobytes()}, error(state), 0
        while error(best) > 0 and len(prices) < max_steps:
            neighbours = _neighbours(market, state, rng)
            options = [s for s in neighbours if s.enrolled.tobytes() not in seen]
            if options and stalled < _RESTART:
                state = min(options, key=error)
                stalled = 0 if error(state) < record else stalled + 1
                record = min(record, error(state))
            else:
                state = fresh()
                seen, record, stalled = set(), error(state), 0
            seen.add(state.enrolled.tobytes())
            best = min(best, state, key=error)
            prices.append(state.prices)
            excesses.append(market.excess(state))
            shown.label = search_label(len(prices), error(best))
    return Equilibrium(best.prices, best.budgets, best.schedules, error(best), prices, excesses)


def _neighbours(market: Market, state: State, rng: np.random.Generator) -> Iterator[State]:
    excess = market.excess(state)
    for length in _STEP_LENGTHS:
        yield market.at(np.maximum(0, state.prices + length * excess / np.abs(excess).max()))
    # With more unbalanced courses than moves, one move adjusts several of them.
    unbalanced = rng.permutation(np.flatnonzero(excess))
    for courses in np.array_split(unbalanced, min(_SINGLE_MOVES, len(unbalanced))):
        prices = state.prices.copy()
        for course in courses:
            if excess[course] > 0:
                raised = market.raise_price(state, course, int(state.enrolled[course]) - 1)
                prices[course] = raised.prices[course]
            else:
                prices[course] = 0.0
        yield raised if len(courses) == 1 and excess[courses[0]] > 0 else market.at(prices)
