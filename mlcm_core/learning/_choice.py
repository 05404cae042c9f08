"""From a learner's name, or a user's function, to a learner for each student."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from mlcm_core._errors import InputError, require_choice
from mlcm_core._progress import progress
from mlcm_core.cohort import Rules
from mlcm_core.demand import Pairwise
from mlcm_core.learning._bayes_learner import BayesLearner
from mlcm_core.learning._bayes_prior import BayesConstants, prior_from
from mlcm_core.learning._hyperparameters import LINEAR, MVNN_DEFAULTS, Hyperparameters
from mlcm_core.learning._learner import Intake, Learner, LearnerChoice
from mlcm_core.learning._network_learner import network_learners

_Intakes = Mapping[str, Intake]


def _linear_learners(intakes: _Intakes, settings: Hyperparameters) -> Mapping[str, Learner]:
    return network_learners(
        intakes, LINEAR if settings == MVNN_DEFAULTS else replace(settings, hidden=())
    )


def _bayes_learners(intakes: _Intakes, settings: Hyperparameters) -> Mapping[str, Learner]:
    constants = BayesConstants()
    return {
        student: BayesLearner(prior_from(intake.report, constants), constants)
        for student, intake in intakes.items()
    }


# Each takes all students at once, because torch is many times as fast on a batch of networks.
_NAMED: Mapping[str, Callable[[_Intakes, Hyperparameters], Mapping[str, Learner]]] = {
    "mvnn": network_learners,
    "torch": partial(network_learners, in_torch=True),
    "linear": _linear_learners,
    "bayes": _bayes_learners,
}

LEARNERS = tuple(_NAMED)
"""The learners' names: the paper's network, the same in torch, a linear model, and our belief."""


def build_learner(
    learner: LearnerChoice,
    report: Pairwise,
    rules: Rules,
    rng: np.random.Generator,
    hyperparameters: Hyperparameters = MVNN_DEFAULTS,
) -> Learner:
    """One student's learner, so that a learner of your own can build on one of ours.

    Parameters
    ----------
    learner : str or callable
        A name in `LEARNERS`, or a function of the next three arguments.
    report : Pairwise
        What she reported.
    rules : Rules
        What she may hold.
    rng : numpy.random.Generator
        Her own random draws.
    hyperparameters : Hyperparameters, optional
        For the learners "mvnn", "torch" and "linear".

    Returns
    -------
    Learner
        It has seen her report, and no comparison.
    """
    return build_learners(learner, {"": Intake(report, rules, rng)}, hyperparameters)[""]


def build_learners(
    learner: LearnerChoice, intakes: _Intakes, hyperparameters: Hyperparameters
) -> Mapping[str, Learner]:
    """`build_learner` for many students, by id."""
    require_learner(learner, hyperparameters)
    if isinstance(learner, str):
        return _NAMED[learner](intakes, hyperparameters)
    learners = {}
    for student, intake in progress(intakes.items(), "Making learners"):
        learners[student] = made = learner(*intake)
        if not callable(getattr(made, "fit", None)):
            raise InputError(
                f"student {student!r}: the learner {learner_name(learner)} must return an object "
                f"with a method `fit`, and its {type(made).__qualname__} has none"
            )
    return learners


def require_learner(learner: object, hyperparameters: object = MVNN_DEFAULTS) -> None:
    """Refuse what is neither a learner's name nor a function that makes one."""
    if not isinstance(hyperparameters, Hyperparameters):
        raise InputError(f"hyperparameters must be a Hyperparameters, not {hyperparameters!r}")
    if isinstance(learner, str):
        require_choice("learner", learner, LEARNERS)
        return
    try:
        inspect.signature(learner).bind("report", "rules", "rng")  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(
            f"a learner is one of {', '.join(LEARNERS)}, or a function of (report, rules, rng), "
            f"and {learner_name(learner)} is neither"
        ) from None
    if hyperparameters != MVNN_DEFAULTS:
        raise InputError(f"hyperparameters do not reach your own learner {learner_name(learner)}")


def learner_name(learner: object) -> str:
    """What to call a learner in a message or a file. It holds no address."""
    if isinstance(learner, partial):
        return learner_name(learner.func)
    if isinstance(learner, str):
        return learner
    return str(getattr(learner, "__qualname__", type(learner).__qualname__))
