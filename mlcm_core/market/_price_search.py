"""Stage 1: tatonnement with budget perturbation (Budish, Gao, Othman, Rubinstein, Zhang 2023).

`_tatonnement` is the search, and `_Path` moves its prices. The budgets at each step's prices are
chosen by `Picks`. Clearing errors are compared by their squares, which are whole numbers.
"""

import math

import numpy as np

from mlcm_core._errors import require_choice, require_count
from mlcm_core._numeric import Floats, Ints, kernel, stream
from mlcm_core._progress import Phase, phase
from mlcm_core.market._market import BETA, EPSILON, Equilibrium, Market
from mlcm_core.market._picks import Effort, Picks
from mlcm_core.market._ties import step_aside

# How long the search goes on.
_MAX_STEPS = 20_000
_PATIENCE_PER_COURSE = 300  # steps with no progress before it settles for an error in the bound
_LEAST_PATIENCE = 300
_MOST_IDLE_WORK = 2_500_000_000  # those steps times the work of one
_RESTART_AFTER = 400  # steps with no progress
_TIE_ROUNDS = 10

# How hard it tries at one step.
_EASY_STEPS = 100  # a market that these do not clear, from one start, counts as hard
_EASY_WALK, _HARD_WALK = 20, 200  # the walk's patience, in moves
_NEAR_BEST = 2  # picks whose squared error is this far above the best are not freed of envy
_BELOW_TOP_PRICE = 1e-6  # no budget may buy a course at the top price

# How a price moves. Each course has a gain, a factor on its step.
_STEP = 0.066  # how far a price moves at first, if demand is twice the capacity
_FEWEST_SEATS = 3  # a smaller course takes the step of one of this size
_MAX_MOVE = 0.2
_SPEED_UP, _SLOW_DOWN = 1.2, 0.5
_MIN_GAIN, _MAX_GAIN = 0.1, 8.0
_ROUNDS_TO_ZERO = 1e-9


def search_prices(
    market: Market, *, seed: int = 0, picks: str = "local", max_steps: int | None = None
) -> Equilibrium:
    """Stage 1 of Course Match: search for prices at which demand meets the seats.

    Each step raises the prices of courses with too many takers and lowers those with too few. At
    each step's prices, it also moves every budget a little, so that the students' choices fit the
    seats as well as possible (Budish, Gao, Othman, Rubinstein and Zhang 2023).

    The search ends when the market clears exactly, after `max_steps`, or when it is within
    `market.error_bound` and has not improved for long.

    Parameters
    ----------
    market : Market
        The seats, the initial budgets and the students' demand.
    seed : int, default 0
        Seeds the random jitter that keeps the prices from cycling.
    picks : {"local", "program"}, default "local"
        How the budgets are chosen at each step: by a local search, or by an integer program.
    max_steps : int, optional
        The most price vectors to try, by default 20,000.

    Returns
    -------
    Equilibrium
        The state with the least clearing error. It is free of contested envy: nobody prefers a
        schedule made of free courses and those of a student with a lower initial budget.

    Examples
    --------
    >>> from mlcm_core.market import open_market
    >>> from mlcm_core.simulation import Setting, simulate
    >>> market = open_market(simulate(Setting(students=20)).cohort)
    >>> search_prices(market).clearing_error <= market.error_bound
    True
    """
    require_choice("picks", picks, ("local", "program"))
    max_steps = _MAX_STEPS if max_steps is None else max_steps
    require_count("max_steps", max_steps, 1)
    with phase("Searching for prices") as shown:
        path = _Path(market, seed, max_steps, shown)
        best = _tatonnement(market, path, picks)
        if best.squared_error == 0:
            best = _settle_ties(market, path, picks, best)
    state, error = best.state(), math.sqrt(best.squared_error)
    return Equilibrium(
        state.prices, state.budgets, state.schedules, error, path.price_path, path.excess_path
    )


def _tatonnement(market: Market, path: "_Path", method: str) -> Picks:
    """Search on from the path's current prices, and return the picks with the least error.

    1. At the current prices, pick each student's schedule from those that a budget near her own
       would buy, so that the picks fit the seats as well as possible.
    2. Keep these picks if their clearing error is the least so far.
    3. Move each price along its course's excess demand.
    4. After a long time with no progress, begin again from zero prices.
    5. Stop if the market clears, if the steps are used up, or if the error is within Budish's
       bound and patience has run out. Otherwise go back to 1.
    """
    squared_bound, patience = market.error_bound**2, _patience(market)
    least_squared_error, stalled_steps = math.inf, 0
    while True:
        # 1. Pick the schedules.
        picks = Picks(market, path.prices, *_budget_range(market, path))
        moves = _HARD_WALK if path.is_hard else _EASY_WALK
        effort = Effort(reach=squared_bound, patience=moves, seed=path.steps)
        if method == "program":
            picks.solve()
        else:
            picks.walk(effort)
            # Envy matters in a state that may be returned. Elsewhere the picks only steer.
            if picks.squared_error <= squared_bound:
                picks.remove_envy(effort, give_up_at=least_squared_error + _NEAR_BEST)

        # 2. Keep the best.
        if picks.squared_error < least_squared_error:
            best, least_squared_error, stalled_steps = picks, picks.squared_error, 0
        else:
            stalled_steps += 1

        # 3. Move the prices.
        path.advance(picks.excess)
        path.shown.label = search_label(path.steps, math.sqrt(least_squared_error))

        # 4. Restart if stuck.
        if stalled_steps > 0 and stalled_steps % _RESTART_AFTER == 0:
            path.restart()

        # 5. Stop or go on.
        within_bound = least_squared_error <= squared_bound
        if least_squared_error == 0 or path.ended or (within_bound and stalled_steps >= patience):
            break
    if not within_bound:  # step 1 left the envy in these picks
        best.remove_envy(effort)
    return best


def _settle_ties(market: Market, path: "_Path", method: str, cleared: Picks) -> Picks:
    """Improve on picks that clear the market, where indifferent students hold priced courses.

    1. Let the students who would be as happy with free courses prefer those.
    2. Search on with these tie-breaks, and take the new picks if they clear the market too.
    3. Repeat until nobody else can step aside, or patience has run out.
    """
    last_step = path.steps + _patience(market)
    current = market
    for _ in range(_TIE_ROUNDS):
        if path.ended or path.steps >= last_step:
            break
        with_other_ties = step_aside(current, market, cleared.state())
        if with_other_ties is None:
            break
        current = with_other_ties
        found = _tatonnement(current, path, method)
        if found.squared_error == 0:
            cleared = found
    return cleared


def search_label(steps: int, error: float) -> str:
    """What the progress line says of a search for prices."""
    return f"Searching for prices: step {steps:,}, clearing error {error:.1f}"


def _budget_range(market: Market, path: "_Path") -> tuple[Floats, Floats]:
    """The lowest and the highest budget that each student may be given at this step.

    The whole range from 1 to 1 + BETA clears thin markets, but can hide which way a price near 1
    must go. So a hard market gets it on the first start, the third, and so on.
    """
    if path.is_hard and path.restarts % 2 == 0:
        students = len(market.budgets)
        return np.ones(students), np.full(students, 1 + BETA - _BELOW_TOP_PRICE)
    return market.budgets - EPSILON, market.budgets + EPSILON


def _patience(market: Market) -> int:
    """The steps to wait for progress: more for more courses, but fewer where a step takes long."""
    courses = len(market.capacity)
    work_per_step = len(market.budgets) * courses * market.demand.width**2
    affordable_steps = _MOST_IDLE_WORK // work_per_step
    return max(_LEAST_PATIENCE, min(_PATIENCE_PER_COURSE * courses, affordable_steps))


class _Path:
    """The current prices of a search, and the prices and excess demand of its past steps."""

    def __init__(self, market: Market, seed: int, max_steps: int, shown: Phase) -> None:
        courses = len(market.capacity)
        self.prices: Floats = np.zeros(courses)
        self.price_path: list[Floats] = []
        self.excess_path: list[Ints] = []
        self.restarts = 0
        self.shown = shown
        self._max_steps = max_steps
        self._started_at_step = 0
        self._rng = stream(seed, "prices")
        self._step_per_seat = _STEP / np.maximum(_FEWEST_SEATS, market.capacity)
        self._gains = np.ones(courses)

    @property
    def steps(self) -> int:
        return len(self.price_path)

    @property
    def ended(self) -> bool:
        return self.steps >= self._max_steps

    @property
    def is_hard(self) -> bool:
        """Whether the search has gone on for long since it last started from zero prices."""
        return self.steps - self._started_at_step >= _EASY_STEPS

    def advance(self, excess: Ints) -> None:
        """Record the excess demand at the current prices, and move them along it."""
        last_excess = self.excess_path[-1] if self.excess_path else np.zeros_like(excess)
        self.price_path.append(self.prices)
        self.excess_path.append(excess)
        draws = self._rng.random(len(excess))
        self.prices = _next_prices(
            self.prices, excess, last_excess, self._step_per_seat, self._gains, draws, 1 + BETA
        )

    def restart(self) -> None:
        """Begin again from zero prices. Near some prices the market cannot clear."""
        self.prices = np.zeros_like(self.prices)
        self._gains = np.ones_like(self._gains)
        self._started_at_step = self.steps
        self.restarts += 1


@kernel
def _next_prices(
    prices: Floats,
    excess: Ints,
    last_excess: Ints,
    step_per_seat: Floats,
    gains: Floats,
    draws: Floats,
    top_price: float,
) -> Floats:
    """Move each course's price, and update its entry of `gains` in place.

    1. Raise the gain if the excess demand has kept its sign, and cut it if the sign has turned.
    2. Move the price by step * gain * excess. A random factor from 0.5 to 1.5, made from the
       uniform `draws`, keeps the search from cycling.
    3. Keep the price between 0 and `top_price`.
    """
    moved = np.empty_like(prices)
    for course in range(len(prices)):
        trend = excess[course] * last_excess[course]
        if trend > 0:
            gains[course] = min(gains[course] * _SPEED_UP, _MAX_GAIN)
        elif trend < 0:
            gains[course] = max(gains[course] * _SLOW_DOWN, _MIN_GAIN)

        jitter = 0.5 + draws[course]
        change = step_per_seat[course] * gains[course] * excess[course] * jitter
        change = min(max(change, -_MAX_MOVE), _MAX_MOVE)

        price = min(prices[course] + change, top_price)
        moved[course] = price if price > _ROUNDS_TO_ZERO else 0.0
    return moved
