"""A mixed integer program that no solver owns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_matrix


@dataclass
class Program:
    """Maximise `objective` @ x over 0 <= x <= `upper`, with `low` <= each row @ x <= `high`."""

    objective: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    rows: list[Mapping[int, float]] = field(default_factory=list)
    low: list[float] = field(default_factory=list)
    high: list[float] = field(default_factory=list)

    def variable(self, objective: float = 0.0, *, upper: float = 1.0, integer: bool = True) -> int:
        """Add a variable, by default a binary one, and return its number."""
        self.objective.append(float(objective))
        self.upper.append(upper)
        self.integer.append(integer)
        return len(self.objective) - 1

    def constrain(
        self, row: Mapping[int, float], *, low: float = -math.inf, high: float = math.inf
    ) -> None:
        """Add a row, given as {variable: coefficient}."""
        self.rows.append(row)
        self.low.append(low)
        self.high.append(high)

    def copy(self) -> "Program":
        """A program that can be extended without changing this one."""
        return Program(*(list(part) for part in vars(self).values()))

    def matrix(self) -> csr_matrix:
        """The rows as a sparse matrix."""
        starts = np.cumsum([0, *map(len, self.rows)])
        columns = [column for row in self.rows for column in row]
        entries = np.array([entry for row in self.rows for entry in row.values()], dtype=float)
        return csr_matrix((entries, columns, starts), shape=(len(self.rows), len(self.objective)))
