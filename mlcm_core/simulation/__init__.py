"""Simulated students: true preferences, timetables, reporting mistakes and answers."""

from mlcm_core.simulation._deviations import search_deviations
from mlcm_core.simulation._examples import worked_example
from mlcm_core.simulation._generator import earlier_year, simulate, synergy_sets
from mlcm_core.simulation._guarantees import shortfalls
from mlcm_core.simulation._instance import Instance
from mlcm_core.simulation._mistakes import Mistakes, misreport
from mlcm_core.simulation._scoring import Scorer
from mlcm_core.simulation._setting import Setting
from mlcm_core.simulation._truth import Synergy, TruePreference

__all__ = [
    "Instance",
    "Mistakes",
    "Scorer",
    "Setting",
    "Synergy",
    "TruePreference",
    "earlier_year",
    "misreport",
    "search_deviations",
    "shortfalls",
    "simulate",
    "synergy_sets",
    "worked_example",
]
