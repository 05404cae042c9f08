"""What a report says about a student's true values, before she has answered anything."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mlcm_core._numeric import Floats
from mlcm_core.demand import Pairwise


@dataclass(frozen=True)
class BayesConstants:
    """The constants of the prior, in units of the mean of her three highest reported values.

    `benchmarks/fit_prior.py` fits all but the last two by maximum likelihood, on tuning seeds of
    the main setting alone.
    """

    # A course reported as z is worth intercept + slope z + curve z^2, give or take spread.
    intercept: float = 0.16
    slope: float = 0.24
    curve: float = 0.3
    spread: float = 0.13
    spread_slope: float = 0.11
    # A forgotten course is worth `forgotten` times her lowest reported one.
    forgotten: float = 0.92
    forgotten_spread: float = 0.18
    # Synergies cluster around favourites: a course's pull rises steeply with its reported value,
    # and again if she reports an adjustment with it.
    pull: float = 0.011
    pull_steepness: float = 8.7
    pull_midpoint: float = 0.85
    pull_floor: float = 0.0018
    pull_adjusted: float = 0.015
    adjustment_trust: float = 1.2
    # A course's fame is price / (price + `fame_price` * mean price), or `fame_unknown` with no
    # prices. A famous course is likelier to be a favourite, so a high report of it is believed.
    fame_price: float = 0.5
    fame_unknown: float = 0.4
    fame_curve: float = 0.3
    fame_spread: float = 0.1
    fame_pull: float = 0.02
    # An answer is blurred by `noise`, and is plain wrong with probability `slip`.
    noise: float = 0.05
    slip: float = 0.02


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent normal beliefs about each base value and each pair's adjustment.

    The variance of the pair (a, b) is (pull[a] + pull[b]) * (mean.base[a] + mean.base[b])^2,
    so no matrix over pairs is ever stored.
    """

    mean: Pairwise
    variance: Floats
    pull: Floats
    unit: float


def prior_from(report: Pairwise, constants: BayesConstants, prices: Floats | None = None) -> Prior:
    """Shrink a report towards what such reports are worth on average."""
    c, known = constants, report.base > 0
    unit = float(np.sort(report.base[known])[-3:].mean()) if known.any() else 100.0
    z = report.base / unit
    fame = np.full(len(z), c.fame_unknown)
    if prices is not None and prices.any():
        fame = prices / (prices + c.fame_price * prices.mean())
    worth = c.intercept + c.slope * z + (c.curve + c.fame_curve * fame) * z**2
    lowest = c.intercept + c.slope * (z[known].min() if known.any() else 0)
    base = unit * np.where(known, worth, c.forgotten * lowest)
    spread = unit * np.where(known, c.spread + c.spread_slope * z, c.forgotten_spread)
    spread += unit * c.fame_spread * fame
    pull = c.pull_floor + (c.pull + c.fame_pull * fame) * expit(
        c.pull_steepness * (z - c.pull_midpoint)
    )
    pull[np.unique(report.pairs)] += c.pull_adjusted
    # An adjustment shrinks with the values of its two courses.
    told, believed = report.base[report.pairs].sum(axis=1), base[report.pairs].sum(axis=1)
    adjustments = c.adjustment_trust * report.adjustments * believed / np.maximum(told, believed)
    return Prior(Pairwise(base, report.pairs, adjustments), spread**2, pull, unit)
