"""Cautious MLCM's second safeguard: a student keeps her report until an answer contradicts it."""

from collections.abc import Iterable, Mapping

from mlcm_core._progress import progress
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Pairwise, Preference
from mlcm_core.demand._pairwise import reported_by
from mlcm_core.elicitation._session import Session
from mlcm_core.learning import Comparison

_ROUNDING = 1e-9  # as a share of her largest value


def contradicted(report: Pairwise, answers: Iterable[Comparison]) -> bool:
    """Whether she has preferred a schedule that her report puts lower. A tie may go either way."""
    rounding = _ROUNDING * report.base.max()
    return any(report.value(other) > report.value(best) + rounding for best, other in answers)


def needed_models(cohort: Cohort, sessions: Mapping[str, Session]) -> dict[str, Preference]:
    """The models of those whose answers contradict their reports."""
    return {
        student: session.model
        for student, session in progress(sessions.items(), "Updating models")
        if contradicted(reported_by(cohort, student), session.answers)
    }
