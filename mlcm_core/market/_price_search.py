"""Stage 1: tatonnement with budget perturbation (Budish, Gao, Othman, Rubinstein, Zhang 2023)."""

import math

import numpy as np

from mlcm_core._errors import require_choice, require_count
from mlcm_core._numeric import Floats, Ints, kernel, stream
from mlcm_core.market import _picks
from mlcm_core.market._market import BETA, EPSILON, Equilibrium, Market, State

_MAX_STEPS = 5000
_STEP = 0.002
_STEP_SEATS = 33  # the largest capacity in the paper; larger courses take smaller steps
_MAX_MOVE = 0.2
_STALL = 30
_NEAR = 5


def search_prices(
    market: Market, *, seed: int = 0, picks: str = "local", max_steps: int | None = None
) -> Equilibrium:
    """Move prices along the excess demand until the market clears, and return the best state.

    `picks` is "local" for a local search among the perturbed budgets, or "program" for the
    integer program. The state returned is free of contested envy either way. Once within the
    error bound, a large market also stops when it has not improved for a while.
    """
    require_choice("picks", picks, ("local", "program"))
    max_steps = _MAX_STEPS if max_steps is None else max_steps
    require_count("max_steps", max_steps, 1)
    rng = stream(seed, "prices")
    low, high = market.budgets - EPSILON, market.budgets + EPSILON
    step = _STEP * np.minimum(1, _STEP_SEATS / np.maximum(1, market.capacity))
    patience = max(100, 300_000 // len(low))
    bound = market.error_bound**2
    prices = np.zeros(len(step))
    price_path: list[Floats] = []
    excess_path: list[Ints] = []
    least, stalled = math.inf, 0
    while True:
        menus = market.demand.menus(prices, low, high)
        if picks == "program":
            chosen, excess = _picks.program_picks(market, prices, menus)
        else:
            chosen, excess = _picks.local_picks(market, prices, menus)
        squared = int(excess @ excess)
        # Envy matters in a state that may be returned, and steers the search close to one.
        if squared <= min(bound, least + _NEAR):
            chosen, excess = _picks.remove_envy(market, prices, menus, chosen)
            squared = int(excess @ excess)
        price_path.append(prices)
        excess_path.append(excess)
        stalled += 1
        if squared < least:
            least, stalled, best = squared, 0, (prices, menus, chosen)
        if least == 0 or len(price_path) == max_steps or (least <= bound and stalled >= patience):
            break
        shake = rng.random(len(step) + 1) if stalled >= _STALL else np.empty(0)
        prices = _move(prices, excess, step, shake)

    prices, menus, chosen = best
    if least > bound:
        chosen, excess = _picks.remove_envy(market, prices, menus, chosen)
    state = State(prices, _picks.budgets_for(market, menus, chosen), menus.schedules[chosen])
    error = float(np.linalg.norm(market.excess(state)))
    return Equilibrium(prices, state.budgets, state.schedules, error, price_path, excess_path)


@kernel
def _move(prices: Floats, excess: Ints, step: Floats, shake: Floats) -> Floats:
    """The next prices. A fixed step can cycle; uniform draws in `shake` rescale it at random."""
    moved = np.empty_like(prices)
    for course in range(len(prices)):
        change = step[course] * excess[course]
        if len(shake):
            change *= 2.0 ** (5.5 * shake[-1] - 4) * (0.5 + shake[course])
        price = min(prices[course] + min(change, _MAX_MOVE), 1 + BETA)
        moved[course] = price if price > 1e-9 else 0.0
    return moved
