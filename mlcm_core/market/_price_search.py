"""Stage 1: tatonnement with budget perturbation (Budish, Gao, Othman, Rubinstein, Zhang 2023)."""

import math
import sys
import time

import numpy as np

from mlcm_core._errors import require_choice, require_count
from mlcm_core._numeric import Floats, Ints, kernel, stream
from mlcm_core.market._market import BETA, EPSILON, Equilibrium, Market
from mlcm_core.market._picks import Picks
from mlcm_core.market._ties import step_aside

_MAX_STEPS = 20_000
_STEP = 0.066  # how far a price moves at first, if demand is twice the capacity
_MAX_MOVE = 0.2
_GAINS = (0.1, 8.0)  # the range of the factor on a course's step
_EASY_STEPS = 100  # after these, budgets may move further and the walk is longer
_WALKS = (20, 200)  # its patience, in moves
_RESTART = 400  # steps with no progress
_NEAR = 2
_TIE_ROUNDS = 10
_REPORT_SECONDS = 5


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
    path = _Path(market, seed, max_steps)
    best, tied = _clear(market, path, picks), market
    enough = min(max_steps, path.steps + _patience(market))
    for _ in range(_TIE_ROUNDS):
        if best.squared or path.steps >= enough:
            break
        if not (retied := step_aside(tied, market, best.state())):
            break
        tied = retied
        best = min(_clear(tied, path, picks), best, key=lambda found: found.squared)
    state, error = best.state(), math.sqrt(best.squared)
    return Equilibrium(
        state.prices, state.budgets, state.schedules, error, path.price_path, path.excess_path
    )


def _clear(market: Market, path: "_Path", method: str) -> Picks:
    """Go on along the path until the market clears or patience ends. Return the best picks."""
    bound, students = market.error_bound**2, len(market.budgets)
    narrow = (market.budgets - EPSILON, market.budgets + EPSILON)
    wide = (np.ones(students), np.full(students, 1 + BETA - 1e-6))  # the top price is too high
    least, stalled = math.inf, 0
    while least > 0 and not path.ended and (least > bound or stalled < _patience(market)):
        hard = path.age >= _EASY_STEPS
        # Wide budgets clear thin markets, but can hide which way a price near 1 must go.
        picks = Picks(market, path.prices, *(wide if hard and path.starts % 2 else narrow))
        effort = (bound, _WALKS[hard], path.steps)
        if method == "program":
            picks.solve()
        else:
            picks.walk(*effort)
            # Envy matters in a state that may be returned. Elsewhere the picks only steer.
            if picks.squared <= bound:
                picks.remove_envy(*effort, limit=least + _NEAR)
        stalled += 1
        if picks.squared < least:
            least, stalled, best = picks.squared, 0, picks
        path.advance(picks.excess, least)
        if stalled and stalled % _RESTART == 0:
            path.restart()
    if least > bound:
        best.remove_envy(*effort)
    return best


def _patience(market: Market) -> int:
    """More steps for more courses, but fewer where a step takes long."""
    courses = len(market.capacity)
    work = len(market.budgets) * courses * market.demand.width**2
    return max(300, min(300 * courses, 2_500_000_000 // work))


class _Path:
    """The prices of a search, step by step."""

    prices: Floats
    age: int  # the steps since the last of its `starts`

    def __init__(self, market: Market, seed: int, max_steps: int) -> None:
        self._rng, self._max_steps = stream(seed, "prices"), max_steps
        self._step = _STEP / np.maximum(3, market.capacity)
        self.starts = 0
        self.restart()
        self.price_path: list[Floats] = []
        self.excess_path: list[Ints] = []
        self._start = self._clock = time.monotonic()
        self._silence = 0.0

    @property
    def steps(self) -> int:
        return len(self.price_path)

    @property
    def ended(self) -> bool:
        return self.steps >= self._max_steps

    def advance(self, excess: Ints, least: float) -> None:
        """Record the excess demand at the current prices, and move them along it."""
        last = self.excess_path[-1] if self.excess_path else 0 * excess
        self.price_path.append(self.prices)
        self.excess_path.append(excess)
        self.age += 1
        jitter = self._rng.random(len(excess))
        self.prices = _move(self.prices, excess, last, self._step, self._gains, jitter)
        # One slow step is numba compiling, and no sign of a long search.
        before, self._clock = self._clock, time.monotonic()
        self._silence += min(1.0, self._clock - before)
        if self._silence >= _REPORT_SECONDS:
            self._silence, seconds = 0.0, self._clock - self._start
            line = f"step {self.steps:,}, clearing error {math.sqrt(least):.1f}, {seconds:.0f} s"
            print(f"Searching for prices: {line}", file=sys.stderr, flush=True)

    def restart(self) -> None:
        """Begin again from zero prices. Near some prices the market cannot clear."""
        self._gains, self.prices = np.ones(len(self._step)), np.zeros(len(self._step))
        self.starts, self.age = self.starts + 1, 0


@kernel
def _move(
    prices: Floats, excess: Ints, last: Ints, step: Floats, gains: Floats, jitter: Floats
) -> Floats:
    """The next prices. Uniform draws in `jitter` keep the search from cycling.

    A course's gain changes in place: it grows while the excess keeps the sign that it `last`
    had, and is halved when the sign turns.
    """
    moved = np.empty_like(prices)
    for course in range(len(prices)):
        trend = excess[course] * last[course]
        gain = gains[course] * (1.2 if trend > 0 else 0.5 if trend < 0 else 1.0)
        gains[course] = min(max(gain, _GAINS[0]), _GAINS[1])
        change = step[course] * gains[course] * excess[course] * (0.5 + jitter[course])
        price = min(prices[course] + min(max(change, -_MAX_MOVE), _MAX_MOVE), 1 + BETA)
        moved[course] = price if price > 1e-9 else 0.0
    return moved
