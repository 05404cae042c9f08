"""Budget perturbation: pick one schedule from each student's menu so that the market clears."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlcm_core._numeric import Floats, Ints, kernel, unpad
from mlcm_core.demand import Program, solve
from mlcm_core.market._market import Market, State
from mlcm_core.market._walk import new_claims, walk

_NO_CLAIMS = np.empty((2, 0), dtype=np.int64)
_ROUNDS = 300


class Effort(NamedTuple):
    """How hard the local search tries."""

    reach: float  # it goes beyond a plain descent only from a squared error of at most this
    patience: int  # it ends after so many moves with no improvement
    seed: int


class Picks:
    """The menus at some prices, for budgets from `low` to `high`, and a row picked from each.

    It starts with the rows that the initial budgets buy, which are free of contested envy.
    """

    excess: Ints  # of the picked rows, once a method has chosen them

    def __init__(self, market: Market, prices: Floats, low: Floats, high: Floats) -> None:
        self._market, self._prices, self._low, self._high = market, prices, low, high
        self._menus = starts, schedules, costs = market.demand.menus(prices, low, high)
        self._unperturbed = _bought(starts, costs, market.budgets)
        self._choices = (starts, schedules, self._unperturbed, market.rank, market.capacity, prices)
        self._rows = self._unperturbed.copy()

    @property
    def squared_error(self) -> int:
        """The squared clearing error."""
        return int(self.excess @ self.excess)

    def walk(self, effort: Effort) -> None:
        """Search locally for a small squared excess demand. Envy is ignored."""
        self.excess = walk(self._choices, _NO_CLAIMS, self._rows, *effort)

    def remove_envy(self, effort: Effort, give_up_at: float = np.inf) -> None:
        """Rule out the envy that the picks cause, and search on, until they cause none.

        It gives up, with envy left, once the squared excess has reached `give_up_at`.
        """
        claims, bundles = _NO_CLAIMS, np.full(len(self._menus.costs) + 1, -1)
        bundles[-1] = 0
        for _ in range(_ROUNDS):
            if self.squared_error >= give_up_at:
                return
            found = new_claims(self._choices, bundles, self._rows, *self._envy())
            if found.size == 0:
                return
            claims = np.concatenate([claims, found], axis=1)
            self.excess = walk(self._choices, claims, self._rows, *effort)
        self._rows = self._unperturbed.copy()
        self.excess = self._market.excess(self.state())

    def solve(self) -> None:
        """The reference: an integer program finds the envy-free picks of least absolute excess."""
        market, (starts, schedules, _) = self._market, self._menus
        program = Program()
        seats: list[dict[int, float]] = [{} for _ in self._prices]
        for schedule in schedules:
            row = program.variable()
            for course in unpad(schedule):
                seats[course][row] = 1.0
        for first, stop in pairwise(starts):
            program.constrain(dict.fromkeys(range(first, stop), 1.0), low=1, high=1)
        for takers, capacity, price in zip(seats, market.capacity, self._prices, strict=True):
            error = program.variable(-1.0, upper=np.inf, integer=False)
            program.constrain(takers | {error: -1.0}, high=capacity)
            if price > 0:
                program.constrain(takers | {error: 1.0}, low=capacity)
        while True:
            solution = solve(program, "highs")
            assert solution is not None  # unchanged budgets are feasible
            self._rows = rows = np.flatnonzero(solution[: len(schedules)] > 0.5)
            suspects, envied = self._envy()
            if (envied < 0).all():
                break
            for her, him in zip(suspects[envied >= 0], envied[envied >= 0], strict=True):
                no_better = range(rows[her], starts[her + 1])
                program.constrain(dict.fromkeys([*no_better, rows[him]], 1.0), high=1)
        self.excess = market.excess(self.state())

    def state(self) -> State:
        """With budgets that make each pick optimal: her own, or one well inside its range."""
        rows, (starts, schedules, costs) = self._rows, self._menus
        floor = np.maximum(costs[rows], self._low)
        ceiling = np.where(rows == starts[:-1], self._high, costs[rows - 1])
        budgets = np.where(rows != self._unperturbed, (floor + ceiling) / 2, self._market.budgets)
        return State(self._prices, budgets, schedules[rows])

    def _envy(self) -> tuple[Ints, Ints]:
        """The students who might envy somebody, and whom each of them envies, or -1."""
        market, held = self._market, self._menus.schedules[self._rows]
        # Whoever has the top of her menu could afford anything that a lower budget buys.
        suspects = (self._rows > self._menus.starts[:-1]).nonzero()[0]
        if len(suspects) == 0:
            return suspects, suspects
        return suspects, market.demand.envied(suspects, self._prices, held, market.rank, self._high)


@kernel
def _bought(starts: Ints, costs: Floats, budgets: Floats) -> Ints:
    rows = starts[:-1].copy()
    for student in range(len(budgets)):
        while costs[rows[student]] > budgets[student]:
            rows[student] += 1
    return rows
