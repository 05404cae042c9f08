"""The choice between the two MIP solvers."""

import sys
from functools import cache

from mlcm_core._errors import InputError, require_choice
from mlcm_core._numeric import Floats
from mlcm_core.demand import _gurobi, _highs
from mlcm_core.demand._program import Program

MIP_SOLVERS = ("mip", "highs", "gurobi")


def solve(program: Program, solver: str = "mip") -> Floats | None:
    """An optimal solution, or None if there is none. "mip" is Gurobi where usable, else HiGHS."""
    require_choice("MIP solver", solver, MIP_SOLVERS)
    if solver != "highs":
        try:
            return _gurobi.solve(program)
        except _gurobi.UnavailableError as error:
            reason = " ".join(str(error).split())
            if solver == "gurobi":
                message = f"Gurobi cannot be used ({reason}); choose the solver 'highs' or 'mip'"
                raise InputError(message) from error
            _say_once(f"Gurobi cannot be used ({reason}); solving with HiGHS instead.")
    return _highs.solve(program)


@cache
def _say_once(line: str) -> None:
    print(line, file=sys.stderr)
