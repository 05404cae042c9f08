"""Course Match and Machine Learning-powered Course Match (MLCM).

The public interface is the names in `__all__`, here and in each subpackage.
"""

from mlcm_core._errors import InputError
from mlcm_core.cohort import (
    Answer,
    Cohort,
    Course,
    Outcome,
    Report,
    Student,
    read_cohort,
    read_outcome,
    read_prices,
    write_cohort,
)
from mlcm_core.market import audit, rsd
from mlcm_core.mechanism import RevertToReport, course_match, mlcm

__all__ = [
    "Answer",
    "Cohort",
    "Course",
    "InputError",
    "Outcome",
    "Report",
    "RevertToReport",
    "Student",
    "audit",
    "course_match",
    "mlcm",
    "read_cohort",
    "read_outcome",
    "read_prices",
    "rsd",
    "write_cohort",
]
