"""Two cautious uses of a Bayesian belief, which were tried as help for the worst-off student."""

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

import numpy as np

from mlcm_core.demand import Pairwise, best_schedule
from mlcm_core.elicitation._context import Context, Query
from mlcm_core.elicitation._strategies import Strategy
from mlcm_core.learning import BayesLearner, Belief

_LEAST_VALUE = 1  # of a course, in the points of her report
_DEVIATIONS = 2


def lowered(belief: Belief, deviations: float, courses: Iterable[int]) -> Pairwise:
    """Her posterior mean, with these courses lowered by some standard deviations."""
    cuts = np.zeros(len(belief.mean.base))
    for course in courses:
        cuts[course] = deviations * belief.spread((course,))
    return replace(belief.mean, base=np.maximum(_LEAST_VALUE, belief.mean.base - cuts))


class Downside(Strategy):
    """Her best schedule, against the one that would be best if its courses disappointed her."""

    default_learner = "bayes"
    needs = ("belief",)

    def propose(self, context: Context) -> Query | None:
        belief = cast(BayesLearner, context.learner).belief(self.comparisons)
        best = best_schedule(belief.mean, context.rules, context.prices, context.budget)
        if not best:
            return None
        rivals = [schedule for pair in self.comparisons if best in pair for schedule in pair]
        safe = context.best_outside(lowered(belief, _DEVIATIONS, best), [best, *rivals])
        return None if safe is None else (best, safe)
