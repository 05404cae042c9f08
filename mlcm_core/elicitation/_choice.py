"""From a strategy's name or class to its class and its learner, and the check on its queries."""

import inspect
from collections.abc import Container, Mapping
from functools import lru_cache
from operator import index
from typing import Any

from mlcm_core._errors import InputError, require_choice
from mlcm_core._numeric import Schedule
from mlcm_core.cohort import Rules
from mlcm_core.elicitation._bayes_queries import Bayes
from mlcm_core.elicitation._context import Query
from mlcm_core.elicitation._hedged import Hedged
from mlcm_core.elicitation._strategies import Naive, Obis, Random, Strategy
from mlcm_core.learning._learner import LearnerChoice

STRATEGIES: Mapping[str, type[Strategy]] = {
    "obis": Obis,
    "naive": Naive,
    "random": Random,
    "bayes": Bayes,
    "hedged": Hedged,
}
"""The strategies that can be chosen by name."""

StrategyChoice = str | type[Strategy]


def strategy_class(strategy: object) -> type[Strategy]:
    """The class that a name or a class stands for, or an error that says what is wrong with it."""
    if isinstance(strategy, str):
        require_choice("strategy", strategy, STRATEGIES)
        return STRATEGIES[strategy]
    if isinstance(strategy, Strategy):
        name = type(strategy).__qualname__
        raise InputError(f"each student needs a strategy of her own: pass {name}, not {name}()")
    if not (isinstance(strategy, type) and issubclass(strategy, Strategy)):
        raise InputError(
            f"a strategy is one of {', '.join(STRATEGIES)}, or a subclass of "
            f"mlcm_core.elicitation.Strategy, and {strategy!r} is neither"
        )
    _require_complete(strategy)
    return strategy


@lru_cache(maxsize=16)
def _require_complete(strategy: type[Strategy]) -> None:
    name = strategy.__qualname__
    if missing := ", ".join(sorted(strategy.__abstractmethods__)):
        raise InputError(f"the strategy {name} lacks the method `{missing}`")
    try:
        inspect.signature(strategy).bind()
    except TypeError:
        message = f"the strategy {name} is made with no arguments, so its own need defaults"
        raise InputError(message) from None
    if not hasattr(strategy(), "comparisons"):
        raise InputError(f"the strategy {name} must call super().__init__() in its __init__")


def chosen_learner(strategy: StrategyChoice, learner: LearnerChoice | None) -> LearnerChoice:
    """The learner, or the strategy's own if none is given."""
    default = strategy_class(strategy).default_learner
    return default if learner is None else learner


def lacking(strategy: type[Strategy], learner: object, name: str) -> InputError:
    """The error for a learner that has not got what a strategy needs."""
    advice = "; the learner 'bayes' has it" if name in Bayes.needs else ""
    return InputError(
        f"the strategy {strategy.__qualname__} needs a learner with `{name}`, "
        f"and {type(learner).__qualname__} has none{advice}"
    )


def checked_query(proposal: Any, rules: Rules, shown: Container[Schedule]) -> Query:
    """A proposal as two sorted tuples. The error continues the sentence "it proposed ...".

    Schedules that she was `shown` before pass, since her rules may have changed since then.
    """
    try:
        first, second = (tuple(sorted(map(index, schedule))) for schedule in proposal)
    except (TypeError, ValueError):
        raise InputError(f"{proposal!r}, which is not two schedules of course numbers") from None
    if first == second:
        raise InputError(f"to compare the schedule {first} with itself")
    for schedule in (first, second):
        if schedule not in shown and (fault := rules._fault(schedule)):
            raise InputError(f"the schedule {schedule}, which is not permissible: {fault}")
    return first, second
