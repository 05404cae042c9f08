"""Our extension: Bayesian queries that do not rely on the steering prices being the final ones."""

from typing import TYPE_CHECKING, cast

from mlcm_core.elicitation._bayes_queries import Bayes
from mlcm_core.elicitation._context import Context, Query

if TYPE_CHECKING:
    from mlcm_core.elicitation._session import Session

_SPREAD = 0.25  # each price is off by up to this share; chosen on tuning seeds


class Hedged(Bayes):
    """Chooses each Bayesian query at other plausible prices, drawn around the steering ones."""

    def propose(self, context: Context) -> Query | None:
        session, prices = cast("Session", context), context.prices
        session._steer_by(prices * context.rng.uniform(1 - _SPREAD, 1 + _SPREAD, len(prices)))
        try:
            query = super().propose(context)
        finally:
            session._steer_by(prices)
        # An unlucky draw may leave her nothing to afford, which must not end her queries.
        return query or super().propose(context)
