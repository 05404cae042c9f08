"""Fit the constants of the Bayesian prior by maximum likelihood, on tuning seeds only.

`BayesConstants` says which of its defaults depart from these values.
"""

from dataclasses import asdict, replace

import numpy as np
from scipy.optimize import minimize

from mlcm_core.demand import Pairwise, reported
from mlcm_core.learning import BayesConstants
from mlcm_core.learning._bayes_prior import prior_from
from mlcm_core.simulation import Setting, TruePreference, simulate

TUNING_SEEDS = range(100_000, 100_006)
FIRST, SECOND = np.triu_indices(Setting().courses, 1)
PAIRS = np.column_stack([FIRST, SECOND]).astype(np.int16)


def pair_terms(preference: Pairwise | TruePreference) -> np.ndarray:
    """What each pair is worth beyond its two courses."""
    return preference.values(PAIRS) - preference.base[FIRST] - preference.base[SECOND]


def main() -> None:
    students = []
    for seed in TUNING_SEEDS:
        instance = simulate(Setting(), seed)
        for report, truth in zip(reported(instance.cohort), instance.truths.values(), strict=True):
            students.append((report, truth.base, pair_terms(truth)))
    start = BayesConstants(0.2, 0.1, 0.3, 0.1, 0.1, 0.7, 0.15, 0.01, 5, 0.9, 0.001, 0.01, 1)
    names = list(asdict(start))[:-2]

    def constants(logs: np.ndarray) -> BayesConstants:
        return replace(
            start, **{n: getattr(start, n) * np.exp(x) for n, x in zip(names, logs, strict=True)}
        )

    def deviance(logs: np.ndarray) -> float:
        total, candidate = 0.0, constants(logs)
        for report, base, pairs in students:
            prior = prior_from(report, candidate)
            worth = prior.mean.base[FIRST] + prior.mean.base[SECOND]
            variances = np.append(
                prior.variance, (prior.pull[FIRST] + prior.pull[SECOND]) * worth**2
            )
            errors = np.append(base - prior.mean.base, pairs - pair_terms(prior.mean))
            total += (errors**2 / variances + np.log(variances)).sum()
        return total / len(students)

    bounds = [(-4, 4)] * len(names)
    best = minimize(deviance, np.zeros(len(names)), bounds=bounds, options={"maxiter": 40}).x
    for name in names:
        print(f"{name} = {getattr(constants(best), name):.2g}")


if __name__ == "__main__":
    main()
