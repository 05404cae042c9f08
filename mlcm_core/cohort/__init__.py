"""Courses, students, reports and outcomes, and reading and writing them."""

from mlcm_core.cohort._model import Answer, Cohort, Course, Meeting, Report, Student
from mlcm_core.cohort._outcome import Outcome, Stage
from mlcm_core.cohort._rankings import ranked_report
from mlcm_core.cohort._rules import Catalogue, Rules
from mlcm_core.cohort.files._answer_log import AnswerLog, StaleQueryError
from mlcm_core.cohort.files._meetings import DAYS, format_meetings, parse_meetings
from mlcm_core.cohort.files._reading import read_cohort, read_prices
from mlcm_core.cohort.files._tables import InputWarning
from mlcm_core.cohort.files._writing import read_outcome, write_cohort

__all__ = [
    "DAYS",
    "Answer",
    "AnswerLog",
    "Catalogue",
    "Cohort",
    "Course",
    "InputWarning",
    "Meeting",
    "Outcome",
    "Report",
    "Rules",
    "Stage",
    "StaleQueryError",
    "Student",
    "format_meetings",
    "parse_meetings",
    "ranked_report",
    "read_cohort",
    "read_outcome",
    "read_prices",
    "write_cohort",
]
