"""Our extension: Bayesian queries that do not rely on the steering prices being the final ones."""

from mlcm_core._numeric import Schedule, unpad
from mlcm_core.demand import sample_schedules
from mlcm_core.elicitation._bayes_queries import Bayes
from mlcm_core.elicitation._context import Context, Query

_SPREAD = 0.25  # each price is off by up to this share; chosen on tuning seeds


class Hedged(Bayes):
    """Chooses each Bayesian query at other plausible prices, drawn around the steering ones."""

    def propose(self, context: Context) -> Query | None:
        prices = context.prices
        context.prices = prices * context.rng.uniform(1 - _SPREAD, 1 + _SPREAD, len(prices))
        try:
            query = super().propose(context)
        finally:
            context.prices = prices
        # An unlucky draw may leave her nothing to afford, which must not end her queries.
        return query or super().propose(context)

    def _random_starts(self, context: Context, count: int) -> list[Schedule]:
        # The session's own stream of schedules is affordable at the steering prices only.
        rows = sample_schedules(context.rules, count, context.rng, context.prices, context.budget)
        return [unpad(row) for row in rows]
