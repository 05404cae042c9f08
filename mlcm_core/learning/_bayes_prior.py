"""What a report says about a student's true values, before she has answered anything."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mlcm_core._numeric import Floats
from mlcm_core.demand import Pairwise


@dataclass(frozen=True)
class BayesConstants:
    """How the Bayesian learner turns a report into a prior, and how far it trusts an answer.

    Values are in units of the mean of the student's three highest reported values, and z is a
    course's reported value in that unit. A course's *pull* says how likely it is to interact with
    others: the variance of a pair's adjustment is the sum of the two pulls, times the square of
    the sum of the two expected values.

    Parameters
    ----------
    intercept, slope, curve : float, optional
        A reported course is expected to be worth `intercept + slope * z + curve * z**2`.
    spread, spread_slope : float, optional
        The standard deviation of that worth is `spread + spread_slope * z`.
    forgotten : float, optional
        The expected worth of a course that she left out, as a share of the lowest expected worth
        among her reported courses.
    forgotten_spread : float, optional
        The standard deviation of the worth of a course that she left out.
    pull : float, optional
        The most pull that a high value adds, since synergies cluster around favourites.
    pull_steepness, pull_midpoint : float, optional
        The steepness of the logistic curve in z by which `pull` sets in, and the z at which it has
        reached half.
    pull_floor : float, optional
        The pull that every course has.
    pull_adjusted : float, optional
        The further pull of a course for which she reports an adjustment.
    adjustment_trust : float, optional
        The factor on a reported adjustment, after it has shrunk with its two courses' values.
    noise : float, optional
        The standard deviation with which she misjudges the difference between two schedules.
    slip : float, optional
        The probability that an answer is plain wrong, however large the difference.

    Notes
    -----
    `benchmarks/fit_prior.py` fits all but the last two by maximum likelihood. The three spreads,
    `forgotten` and `pull_floor` were then lowered for a better minimum utility. Both steps used
    tuning seeds of the main setting alone.
    """

    # A course reported as z is worth intercept + slope z + curve z^2, give or take spread.
    intercept: float = 0.16
    slope: float = 0.24
    curve: float = 0.3
    spread: float = 0.09
    spread_slope: float = 0.08
    # A forgotten course is worth `forgotten` times her lowest reported one.
    forgotten: float = 0.75
    forgotten_spread: float = 0.13
    # Synergies cluster around favourites: a course's pull rises steeply with its reported value,
    # and again if she reports an adjustment with it.
    pull: float = 0.011
    pull_steepness: float = 8.7
    pull_midpoint: float = 0.85
    pull_floor: float = 0.001
    pull_adjusted: float = 0.015
    adjustment_trust: float = 1.2
    # An answer is blurred by `noise`, and is plain wrong with probability `slip`.
    noise: float = 0.05
    slip: float = 0.02


@dataclass(frozen=True, eq=False)
class Prior:
    """Normal beliefs about each base value and each pair's adjustment.

    The variance of the pair (a, b) is (pull[a] + pull[b]) * (mean.base[a] + mean.base[b])^2,
    so no matrix over pairs is ever stored. A history adds the covariance `shared @ shared.T`, and
    without one all are independent. `shared` has a row for each course, then one for each of
    `mean.pairs`, and a column for each factor that moves several of them together.
    """

    mean: Pairwise
    variance: Floats
    pull: Floats
    unit: float
    shared: Floats


def prior_from(report: Pairwise, constants: BayesConstants) -> Prior:
    """Shrink a report towards what such reports are worth on average."""
    c, known = constants, report.base > 0
    unit = float(np.sort(report.base[known])[-3:].mean()) if known.any() else 100.0
    z = report.base / unit
    worth = c.intercept + c.slope * z + c.curve * z**2
    lowest = worth[known].min() if known.any() else c.intercept
    base = unit * np.where(known, worth, c.forgotten * lowest)
    spread = unit * np.where(known, c.spread + c.spread_slope * z, c.forgotten_spread)
    pull = c.pull_floor + c.pull * expit(c.pull_steepness * (z - c.pull_midpoint))
    pull[np.unique(report.pairs)] += c.pull_adjusted
    # An adjustment shrinks with the values of its two courses.
    told, believed = report.base[report.pairs].sum(axis=1), base[report.pairs].sum(axis=1)
    adjustments = c.adjustment_trust * report.adjustments * believed / np.maximum(told, believed)
    shared = np.empty((len(base) + len(adjustments), 0))
    return Prior(Pairwise(base, report.pairs, adjustments), spread**2, pull, unit, shared)
