"""The choice between the two MIP solvers."""

import sys
from functools import cache

from mlcm_core._errors import InputError, require_choice
from mlcm_core._numeric import Floats
from mlcm_core.demand import _gurobi, _highs
from mlcm_core.demand._program import Program

MIP_SOLVERS = ("mip", "highs", "gurobi")


def solve(program: Program, solver: str = "mip") -> Floats | None:
    """Solve a mixed integer program.

    Parameters
    ----------
    program : Program
        The objective to maximise, and its constraints.
    solver : {"mip", "highs", "gurobi"}, default "mip"
        "mip" takes Gurobi where its licence allows. Otherwise it takes HiGHS, and says so once.

    Returns
    -------
    ndarray of shape (variables,) or None
        An optimal value for each variable, or None if the constraints cannot be met.

    Raises
    ------
    InputError
        If the solver is unknown, or is "gurobi" and Gurobi cannot be used.

    Examples
    --------
    >>> program = Program()
    >>> first, second = program.variable(3.0), program.variable(5.0)
    >>> program.constrain({first: 1, second: 1}, high=1)
    >>> [round(x) for x in solve(program, "highs")]
    [0, 1]
    """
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
