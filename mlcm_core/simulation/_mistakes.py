"""The mistakes that simulated students make when they report."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mlcm_core._errors import InputError, require_number
from mlcm_core.demand import Pairwise
from mlcm_core.simulation._truth import TruePreference


@dataclass(frozen=True)
class Mistakes:
    """How badly simulated students report. The default is a student who makes no mistake.

    `Setting().profile` gives the mistakes of the paper's main setting.

    Parameters
    ----------
    forget_base : float, default 0
        The share of courses that she leaves out, from 0 to 1. She forgets those that seem worth
        least. The paper calls it f_b.
    forget_adjustment : float, default 0
        The chance that she overlooks a course's membership of a set of complements or substitutes,
        and so reports none of its adjustments in that set (f_a).
    base_noise : float, default 0
        The standard deviation of the normal noise on each base value, in points (sigma_b).
    adjustment_noise : float, default 0
        Each adjustment is multiplied by a uniform draw within this distance of 1 (sigma_a).
    """

    forget_base: float = 0.0
    forget_adjustment: float = 0.0
    base_noise: float = 0.0
    adjustment_noise: float = 0.0

    def __post_init__(self) -> None:
        require_number("forget_base", self.forget_base, 0, 1)
        require_number("forget_adjustment", self.forget_adjustment, 0, 1)
        require_number("base_noise", self.base_noise)
        require_number("adjustment_noise", self.adjustment_noise)

    def scaled(self, gamma: float) -> "Mistakes":
        """Make every kind of mistake more or less severe by one factor.

        Parameters
        ----------
        gamma : float
            The factor. With 0 she makes no mistakes, and with 1 the same ones.

        Returns
        -------
        Mistakes
            All four parameters times `gamma`.

        Raises
        ------
        InputError
            If that takes a share or a chance above 1.
        """
        require_number("gamma", gamma)
        try:
            return Mistakes(*(gamma * value for value in vars(self).values()))
        except InputError as error:
            raise InputError(f"gamma = {gamma} is too large: {error}") from None


def misreport(truth: TruePreference, mistakes: Mistakes, rng: np.random.Generator) -> Pairwise:
    """Draw what a simulated student reports. Noise comes first, then she forgets her lowest values.

    Parameters
    ----------
    truth : TruePreference
        What she really wants.
    mistakes : Mistakes
        How much she forgets, and how noisy the rest is.
    rng : numpy.random.Generator
        The source of the draws. They do not depend on `mistakes`, so different mistakes can be
        compared on the same luck.

    Returns
    -------
    Pairwise
        Her report, in points. With no mistakes it is exact for single courses and pairs.

    Examples
    --------
    >>> truth = TruePreference(np.array([80.0, 10.0, 60.0, 20.0]))
    >>> misreport(truth, Mistakes(forget_base=0.5), np.random.default_rng(0)).base.tolist()
    [80.0, 0.0, 60.0, 0.0]
    """
    courses = len(truth.base)
    base = np.maximum(0, truth.base + mistakes.base_noise * rng.standard_normal(courses))
    forgotten = math.floor(mistakes.forget_base * courses + rng.random())
    base[np.lexsort((rng.random(courses), base))[:forgotten]] = 0
    adjustments: dict[tuple[int, int], float] = {}
    for synergy in truth.synergies:
        size = len(synergy.courses)
        kept = (rng.random(size) >= mistakes.forget_adjustment) & (base[list(synergy.courses)] > 0)
        noise = 1 + mistakes.adjustment_noise * rng.uniform(-1, 1, (size, size))
        for i, j in combinations(np.flatnonzero(kept).tolist(), 2):
            a, b = sorted((synergy.courses[i], synergy.courses[j]))
            change = synergy.factors[1] * (base[a] + base[b]) * noise[i, j]
            adjustments[a, b] = adjustments.get((a, b), 0.0) + change
    pairs = np.array(list(adjustments), dtype=np.int64).reshape(-1, 2)
    return Pairwise(base, pairs, np.array(list(adjustments.values()), dtype=float))
