"""A student's best affordable schedule: ranked tables, branch and bound, and MIPs."""

from mlcm_core._numeric import indicators, pad
from mlcm_core.demand._base import Demand, Menus
from mlcm_core.demand._choice import SOLVERS, best_schedule, build_demand, tie_breaks
from mlcm_core.demand._network import Network
from mlcm_core.demand._pairwise import Pairwise, reported
from mlcm_core.demand._preference import Preference
from mlcm_core.demand._program import Program
from mlcm_core.demand._solvers import solve
from mlcm_core.demand._space import Space, list_schedules, sample_schedules

__all__ = [
    "SOLVERS",
    "Demand",
    "Menus",
    "Network",
    "Pairwise",
    "Preference",
    "Program",
    "Space",
    "best_schedule",
    "build_demand",
    "indicators",
    "list_schedules",
    "pad",
    "reported",
    "sample_schedules",
    "solve",
    "tie_breaks",
]
