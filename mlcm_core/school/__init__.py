"""Running the mechanism for a real cohort: queries over time, allocation and the report."""

from mlcm_core.school._allocation import allocate_files, example_cohort
from mlcm_core.school._desk import QueryDesk, Question
from mlcm_core.school._explanation import Reason, why_not
from mlcm_core.school._report import OutcomeReport

__all__ = [
    "OutcomeReport",
    "QueryDesk",
    "Question",
    "Reason",
    "allocate_files",
    "example_cohort",
    "why_not",
]
