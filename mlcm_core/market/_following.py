"""The plainest price search, which the lesson on prices steps through."""

import numpy as np

from mlcm_core._numeric import Floats
from mlcm_core.market._market import Market


def follow_excess(
    market: Market, prices: Floats, notch: float, highest: float
) -> tuple[Floats, int]:
    """Move each price by a notch for each student too many or too few, until the error changes.

    A price matters only once it puts a schedule out of reach, so most steps change nothing.
    Returns the prices and the number of steps, which is 0 if the market clears already.
    """
    excess = market.excess(market.at(prices))
    squared_error, steps = excess @ excess, 0
    while 0 < excess @ excess == squared_error and steps < highest / notch:
        prices = np.clip(prices + notch * excess, 0, highest).round(9)
        excess, steps = market.excess(market.at(prices)), steps + 1
    return prices, steps
