"""Solving a program with Gurobi."""

from functools import cache
from typing import Any

import numpy as np

from mlcm_core._numeric import Floats
from mlcm_core.demand._program import Program

_PARAMETERS = {"OutputFlag": 0, "Threads": 1, "MIPGap": 0, "MIPGapAbs": 0, "IntFeasTol": 1e-8}


class UnavailableError(Exception):
    """Gurobi is not installed, or its licence is missing, expired or too small."""


@cache
def _environment() -> Any:
    """This process's environment, or the reason why there is none."""
    try:
        import gurobipy
    except ImportError as error:
        return str(error)
    try:
        return gurobipy.Env(params=_PARAMETERS)
    except gurobipy.GurobiError as error:
        return str(error)


def solve(program: Program) -> Floats | None:
    """An optimal solution, or None if the program is infeasible."""
    environment = _environment()
    if isinstance(environment, str):
        raise UnavailableError(environment)
    from gurobipy import GRB, GurobiError, Model

    matrix, low, high = program.matrix(), np.array(program.low), np.array(program.high)
    with Model(env=environment) as model:
        kinds = np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS)
        upper, objective = np.array(program.upper), np.array(program.objective)
        x = model.addMVar(len(kinds), ub=upper, obj=objective, vtype=kinds)
        model.ModelSense = GRB.MAXIMIZE
        equal = low == high
        for sense, side, rows in (("=", low, equal), (">", low, ~equal), ("<", high, ~equal)):
            rows = rows & np.isfinite(side)
            model.addMConstr(matrix[rows], x, sense, side[rows])
        try:
            model.optimize()
        except GurobiError as error:
            if error.errno in (GRB.Error.SIZE_LIMIT_EXCEEDED, GRB.Error.NO_LICENSE):
                raise UnavailableError(str(error)) from error
            raise
        if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):
            return None
        if model.Status != GRB.OPTIMAL:
            raise RuntimeError(f"Gurobi ended with status {model.Status}")
        return np.array(x.X)
