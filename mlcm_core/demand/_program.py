"""A mixed integer program that no solver owns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_matrix


@dataclass
class Program:
    """A mixed integer program (MIP), in a form that `solve` can give to either solver.

    It maximises `objective @ x` over `0 <= x <= upper`, with each row's product with x between its
    `low` and its `high`. Begin with `Program()`, and extend it by `variable` and `constrain`.

    Parameters
    ----------
    objective : list of float, optional
        Each variable's coefficient in the objective.
    upper : list of float, optional
        Each variable's upper limit.
    integer : list of bool, optional
        Whether each variable must be a whole number.
    rows : list of mapping of int to float, optional
        Each constraint's coefficients, by the number of the variable.
    low, high : list of float, optional
        Each constraint's limits, which may be infinite.
    """

    objective: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    rows: list[Mapping[int, float]] = field(default_factory=list)
    low: list[float] = field(default_factory=list)
    high: list[float] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<Program: {len(self.objective):,} variables, {len(self.rows):,} constraints>"

    def variable(self, objective: float = 0.0, *, upper: float = 1.0, integer: bool = True) -> int:
        """Add a variable, by default a binary one.

        Parameters
        ----------
        objective : float, default 0
            Its coefficient in the objective.
        upper : float, default 1
            Its upper limit. The lower limit is always 0.
        integer : bool, default True
            Whether it must be a whole number.

        Returns
        -------
        int
            Its number, which is its key in a row and its place in a solution.
        """
        self.objective.append(float(objective))
        self.upper.append(upper)
        self.integer.append(integer)
        return len(self.objective) - 1

    def constrain(
        self, row: Mapping[int, float], *, low: float = -math.inf, high: float = math.inf
    ) -> None:
        """Require a weighted sum of variables to lie between two limits.

        Parameters
        ----------
        row : mapping of int to float
            Each variable's coefficient, by its number.
        low, high : float, optional
            The least and the most that the sum may be. By default there is no limit.
        """
        self.rows.append(row)
        self.low.append(low)
        self.high.append(high)

    def copy(self) -> "Program":
        """Copy the program.

        Returns
        -------
        Program
            One that can be extended without changing this one.
        """
        return Program(*(list(part) for part in vars(self).values()))

    def matrix(self) -> csr_matrix:
        """Collect the constraints' coefficients in one matrix.

        Returns
        -------
        scipy.sparse.csr_matrix of shape (constraints, variables)
            A row for each constraint, in the order in which they were added.
        """
        starts = np.cumsum([0, *map(len, self.rows)])
        columns = [column for row in self.rows for column in row]
        entries = np.array([entry for row in self.rows for entry in row.values()], dtype=float)
        return csr_matrix((entries, columns, starts), shape=(len(self.rows), len(self.objective)))
