"""Our extension: a Gaussian belief about one student, updated by expectation propagation."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from mlcm_core._numeric import Floats, Ints, Schedule, kernel
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Pairwise
from mlcm_core.learning._bayes_prior import BayesConstants, Prior, prior_from
from mlcm_core.learning._learner import Comparison

_SWEEPS = 4


@dataclass(frozen=True, eq=False)
class Belief:
    """The posterior: its `mean`, and the prior covariance minus `explained @ explained.T`.

    `explained` has a row for each course, then one for each of `mean.pairs`, and a column for
    each answer. All other pairs are still as the prior has them.
    """

    prior: Prior
    mean: Pairwise
    explained: Floats

    def spread(self, a: Schedule, b: Schedule = ()) -> float:
        """The standard deviation of her utility for `a` minus that for `b`."""
        prior, variance, explained = self.prior, 0.0, np.zeros(self.explained.shape[1])
        for term, sign in _difference(a, b):
            if len(term) == 1:
                variance += prior.variance[term[0]]
                explained += sign * self.explained[term[0]]
            else:
                variance += _pair_variances(prior, np.array([term]))[0]
                if term in self._rows:
                    explained += sign * self.explained[self._rows[term]]
        return math.sqrt(max(0.0, float(variance - explained @ explained)))

    @cached_property
    def _rows(self) -> dict[Schedule, int]:
        first = len(self.mean.base)
        return {tuple(pair): first + n for n, pair in enumerate(self.mean.pairs.tolist())}


@dataclass(frozen=True, eq=False)
class BayesLearner:
    """Learns base values and adjustments, and knows how sure it is of each."""

    prior: Prior
    constants: BayesConstants

    def belief(self, comparisons: Sequence[Comparison]) -> Belief:
        """The posterior given these comparisons."""
        prior, courses = self.prior, len(self.prior.variance)
        columns: dict[Schedule, int] = {(course,): course for course in range(courses)}
        for pair in prior.mean.pairs.tolist():
            columns[tuple(pair)] = len(columns)
        entries = [
            (row, columns.setdefault(term, len(columns)), sign)
            for row, comparison in enumerate(comparisons)
            for term, sign in _difference(*comparison)
        ]
        design = np.zeros((len(comparisons), len(columns)))
        if entries:
            rows, places, signs = zip(*entries, strict=True)
            design[rows, places] = signs
        pairs = np.array(list(columns)[courses:], dtype=np.int64).reshape(-1, 2)
        mean = np.zeros(len(columns))
        mean[:courses] = prior.mean.base
        mean[courses : courses + len(prior.mean.pairs)] = prior.mean.adjustments
        scaled = design * np.concatenate([prior.variance, _pair_variances(prior, pairs)])
        expected, covariance = design @ mean, scaled @ design.T
        noise = (self.constants.noise * prior.unit) ** 2
        precision, shift = _propagate(expected, covariance, noise, self.constants.slip)
        root = np.sqrt(precision)
        cholesky = np.linalg.cholesky(np.eye(len(root)) + root[:, None] * covariance * root)
        whiten = np.linalg.solve(cholesky, np.diag(root))
        mean += scaled.T @ (shift - whiten.T @ (whiten @ (expected + covariance @ shift)))
        return Belief(prior, Pairwise(mean[:courses], pairs, mean[courses:]), scaled.T @ whiten.T)

    def fit(self, comparisons: Sequence[Comparison]) -> Pairwise:
        """The posterior mean, which is a report in Course Match's language."""
        return self.belief(comparisons).mean if comparisons else self.prior.mean

    def probability(self, comparisons: Sequence[Comparison], a: Schedule, b: Schedule) -> float:
        """The chance that she answers `a` rather than `b`."""
        belief, slip = self.belief(comparisons), self.constants.slip
        spread = math.hypot(belief.spread(a, b), self.constants.noise * self.prior.unit)
        margin = belief.mean.value(a) - belief.mean.value(b)
        return slip + (1 - 2 * slip) * float(ndtr(margin / spread))


def bayes_learners(
    cohort: Cohort, students: Iterable[str], constants: BayesConstants | None = None
) -> dict[str, BayesLearner]:
    """A learner for each of `students`, from her report alone."""
    constants = constants or BayesConstants()
    learners = {}
    for student in students:
        cohort.student_number(student)
        report = Pairwise.from_report(cohort.report(student), cohort)
        learners[student] = BayesLearner(prior_from(report, constants), constants)
    return learners


@lru_cache(maxsize=256)
def _difference(a: Schedule, b: Schedule) -> Sequence[tuple[Schedule, int]]:
    """The courses and pairs that only `a` holds (+1) or only `b` holds (-1)."""
    first, second = ({*combinations(s, 1), *combinations(s, 2)} for s in (a, b))
    return [(term, 1 if term in first else -1) for term in sorted(first ^ second)]


def _pair_variances(prior: Prior, pairs: Ints) -> Floats:
    return prior.pull[pairs].sum(axis=1) * prior.mean.base[pairs].sum(axis=1) ** 2


@kernel
def _propagate(
    expected: Floats, covariance: Floats, noise: float, slip: float
) -> tuple[Floats, Floats]:
    """Each answer as a normal factor on its utility difference: precision, and precision * mean.

    The likelihood is slip + (1 - 2 slip) * Phi(difference / sqrt(noise)), so no answer is
    impossible. One that would widen the belief only moves its mean, which keeps it proper.
    """
    count = len(expected)
    precision, shift = np.zeros(count), np.zeros(count)
    mean, covariance = expected.copy(), covariance.copy()
    for sweep in range(_SWEEPS):
        for n in range(count):
            own = covariance[n, n]
            variance = 1 / (1 / own - precision[n])  # of the belief without this answer
            centre = variance * (mean[n] / own - shift[n])
            scale = math.sqrt(variance + noise)
            z = centre / scale
            evidence = slip + (1 - 2 * slip) * 0.5 * math.erfc(-z / math.sqrt(2))
            ratio = (1 - 2 * slip) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / evidence
            matched = variance * (1 - max(0.0, variance / scale**2 * ratio * (ratio + z)))
            damping = 1.0 if sweep == 0 else 0.5
            sharper = damping * (max(0.0, 1 / matched - 1 / variance) - precision[n])
            target = (centre + variance * ratio / scale) / matched - centre / variance
            moved = damping * (target - shift[n])
            precision[n] += sharper
            shift[n] += moved
            column, step = covariance[n].copy(), (moved - sharper * mean[n]) / (1 + sharper * own)
            for i in range(count):
                mean[i] += step * column[i]
                for j in range(count):
                    covariance[i, j] -= sharper / (1 + sharper * own) * column[i] * column[j]
    return precision, shift
