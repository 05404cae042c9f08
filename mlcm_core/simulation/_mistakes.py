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
    """The paper's f_b, f_a, sigma_b and sigma_a. The default is a student who makes none."""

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
        """All four parameters times `gamma`."""
        require_number("gamma", gamma)
        try:
            return Mistakes(*(gamma * value for value in vars(self).values()))
        except InputError as error:
            raise InputError(f"gamma = {gamma} is too large: {error}") from None


def misreport(truth: TruePreference, mistakes: Mistakes, rng: np.random.Generator) -> Pairwise:
    """What a student reports. Noise comes first, then she forgets her lowest noisy values.

    The draws do not depend on `mistakes`, so profiles can be compared on the same luck.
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
