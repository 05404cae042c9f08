"""What `cautious` changes: the courses on offer, the steering, and who keeps her report."""

from collections.abc import Iterable, Mapping

from mlcm_core._progress import progress
from mlcm_core.cohort import Cohort
from mlcm_core.cohort._listing import listed_only
from mlcm_core.demand import Pairwise, Preference
from mlcm_core.demand._pairwise import reported_by
from mlcm_core.elicitation._bayes_queries import Bayes
from mlcm_core.elicitation._choice import StrategyChoice, strategy_class
from mlcm_core.elicitation._hedged import Hedged
from mlcm_core.elicitation._session import Session
from mlcm_core.learning import Comparison

_ROUNDING = 1e-9  # as a share of her largest value
_STEERING_STEPS = 40


def on_offer(cohort: Cohort, cautious: bool) -> Cohort:
    """The cohort with the rules under which its students are asked and allocated."""
    if not cautious:
        return cohort
    return listed_only(cohort, (own.id for own in cohort.students if not own.opt_out))


def steering_steps(max_steps: int | None, cautious: bool) -> int | None:
    """The most steps of a search for steering prices. At a real school, exact ones take long."""
    return min(max_steps or _STEERING_STEPS, _STEERING_STEPS) if cautious else max_steps


def asking_strategy(strategy: StrategyChoice, cautious: bool) -> StrategyChoice:
    """Among her few listed courses, Bayes soon has nothing worth asking at one set of prices."""
    return Hedged if cautious and strategy_class(strategy) is Bayes else strategy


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
