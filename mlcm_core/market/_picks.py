"""Budget perturbation: pick one schedule from each student's menu so that the market clears."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlcm_core._numeric import Floats, Ints, kernel, unpad
from mlcm_core.demand import Program, solve
from mlcm_core.market._market import Market, State
from mlcm_core.market._walk import new_claims, walk

_NO_CLAIMS = np.empty((2, 0), dtype=np.int64)
_ENVY_ROUNDS = 300


class Effort(NamedTuple):
    """How hard the local search tries."""

    reach: float  # it goes beyond a plain descent only from a squared error of at most this
    patience: int  # it ends after so many moves with no improvement
    seed: int


class Picks:
    """The menus at some prices, for budgets from `low` to `high`, and a row picked from each.

    A student's menu lists what she would buy as her budget falls, from the dearest schedule. So
    picking a row is choosing her budget. The first picks are the rows that the initial budgets
    buy, which are free of contested envy.
    """

    excess: Ints  # of the picked rows, once a method has chosen them

    def __init__(self, market: Market, prices: Floats, low: Floats, high: Floats) -> None:
        self._market, self._prices = market, prices
        self._low, self._high = low, high
        self._menus = market.demand.menus(prices, low, high)
        starts, schedules, costs = self._menus
        self._unperturbed = _rows_bought(starts, costs, market.budgets)
        self._rows = self._unperturbed.copy()
        # The fields of `_walk.Choices`.
        self._choices = (starts, schedules, self._unperturbed, market.rank, market.capacity, prices)

    @property
    def squared_error(self) -> int:
        """The squared clearing error."""
        return int(self.excess @ self.excess)

    def walk(self, effort: Effort) -> None:
        """Search locally for a small squared excess demand. Envy is ignored."""
        self.excess = walk(self._choices, _NO_CLAIMS, self._rows, *effort)

    def remove_envy(self, effort: Effort, give_up_at: float = np.inf) -> None:
        """Search on until the picks cause no envy.

        1. Find who envies whom, and stop if nobody does.
        2. Record each case as claims, which rule out all picks with that kind of envy.
        3. Walk again within all the claims so far, and go back to 1.

        It gives up, with envy left, once the squared error has reached `give_up_at`. If the rounds
        run out, it goes back to the initial budgets.
        """
        claims = _NO_CLAIMS
        bundle_of = np.full(len(self._menus.costs), -1)
        for _ in range(_ENVY_ROUNDS):
            if self.squared_error >= give_up_at:
                return
            suspects, envied = self._find_envy()
            found = new_claims(self._choices, bundle_of, self._rows, suspects, envied)
            if found.size == 0:
                return
            claims = np.concatenate([claims, found], axis=1)
            self.excess = walk(self._choices, claims, self._rows, *effort)
        self._rows = self._unperturbed.copy()
        self.excess = self._market.excess(self.state())

    def solve(self) -> None:
        """The reference: an integer program finds the envy-free picks of least absolute excess.

        1. Solve the program, at first with no regard to envy.
        2. Find who envies whom, and stop if nobody does.
        3. For each case, forbid his pick together with hers or any that she likes less.
        """
        starts, schedules, _ = self._menus
        program = self._clearing_program()
        while True:
            solution = solve(program, "highs")
            assert solution is not None  # unchanged budgets are feasible
            self._rows = np.flatnonzero(solution[: len(schedules)] > 0.5)
            suspects, envied = self._find_envy()
            envious = envied >= 0
            if not envious.any():
                break
            for her, him in zip(suspects[envious], envied[envious], strict=True):
                no_better = range(self._rows[her], starts[her + 1])
                program.constrain(dict.fromkeys([*no_better, self._rows[him]], 1.0), high=1)
        self.excess = self._market.excess(self.state())

    def state(self) -> State:
        """The picks, with budgets that make each one its student's best affordable schedule.

        She keeps her initial budget if that buys her pick. Otherwise she gets one halfway between
        the cost of her pick and that of her next dearer row, as far as her range allows.
        """
        starts, schedules, costs = self._menus
        rows = self._rows
        is_dearest = rows == starts[:-1]
        floor = np.maximum(costs[rows], self._low)
        ceiling = np.where(is_dearest, self._high, costs[rows - 1])
        budgets = np.where(rows == self._unperturbed, self._market.budgets, (floor + ceiling) / 2)
        return State(self._prices, budgets, schedules[rows])

    def _clearing_program(self) -> Program:
        """A 0/1 variable for each row, one row for each student, and the least absolute excess."""
        starts, schedules, _ = self._menus
        program = Program()
        takers_of: list[dict[int, float]] = [{} for _ in self._prices]
        for schedule in schedules:
            row = program.variable()
            for course in unpad(schedule):
                takers_of[course][row] = 1.0
        for first, stop in pairwise(starts):
            program.constrain(dict.fromkeys(range(first, stop), 1.0), low=1, high=1)
        for takers, seats, price in zip(
            takers_of, self._market.capacity, self._prices, strict=True
        ):
            error = program.variable(-1.0, upper=np.inf, integer=False)  # the program maximises
            program.constrain(takers | {error: -1.0}, high=seats)
            if price > 0:  # a free course may have empty seats
                program.constrain(takers | {error: 1.0}, low=seats)
        return program

    def _find_envy(self) -> tuple[Ints, Ints]:
        """The students who might envy somebody, and whom each of them envies, or -1."""
        market, held = self._market, self._menus.schedules[self._rows]
        # Whoever has the top of her menu could afford anything that a lower budget buys.
        suspects = (self._rows > self._menus.starts[:-1]).nonzero()[0]
        if len(suspects) == 0:
            return suspects, suspects
        return suspects, market.demand.envied(suspects, self._prices, held, market.rank, self._high)


@kernel
def _rows_bought(starts: Ints, costs: Floats, budgets: Floats) -> Ints:
    """For each student, the first row of her menu that she can afford."""
    rows = starts[:-1].copy()
    for student in range(len(budgets)):
        while costs[rows[student]] > budgets[student]:
            rows[student] += 1
    return rows
