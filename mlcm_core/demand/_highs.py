"""Solving a program with HiGHS."""

import highspy
import numpy as np

from mlcm_core._numeric import Floats
from mlcm_core.demand._program import Program

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
}


def solve(program: Program) -> Floats | None:
    """An optimal solution, or None if the program is infeasible."""
    matrix = program.matrix()
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.sense_ = highspy.ObjSense.kMaximize
    model.col_cost_ = np.array(program.objective)
    model.col_lower_ = [0.0] * len(program.upper)
    model.col_upper_ = program.upper
    model.row_lower_, model.row_upper_ = program.low, program.high
    model.integrality_ = [highspy.HighsVarType(int(integer)) for integer in program.integer]
    model.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    highs = highspy.Highs()
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    highs.passModel(model)
    status = _run(highs)
    if status == highspy.HighsModelStatus.kInfeasible:
        return None
    if status != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended with status {highs.modelStatusToString(status)!r}")
    return np.array(highs.getSolution().col_value)


def _run(highs: highspy.Highs) -> highspy.HighsModelStatus:
    """Solve, whatever thread count the caller's own models use before or afterwards.

    A thread's first solve sizes its pool of workers, and HiGHS then refuses any other size.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        highs.run()
    finally:
        highspy.Highs.resetGlobalScheduler(True)
    return highs.getModelStatus()
