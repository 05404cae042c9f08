"""Our extension: a Gaussian belief about one student, updated by expectation propagation.

A *term* is a course or a pair of courses, and a schedule's utility is the sum of its terms' values.
An answer is a noisy sign of one difference of utilities, so this is Gaussian process
classification. The formulas are those of Rasmussen and Williams, Gaussian Processes for Machine
Learning (2006), section 3.6, with a prior mean and a chance of a slip added.

No sum goes through BLAS or LAPACK, whose last bits depend on the processor.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from mlcm_core._numeric import Floats, Ints, Schedule, Schedules, kernel, pad
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Pairwise
from mlcm_core.demand._pairwise import reported_by
from mlcm_core.learning._bayes_prior import BayesConstants, Prior, prior_from
from mlcm_core.learning._learner import Comparison

_SWEEPS = 4


@dataclass(frozen=True, eq=False)
class Belief:
    """What a `BayesLearner` believes about one student after her answers.

    It is a normal distribution over her base values and adjustments, in the points of her report.

    Parameters
    ----------
    prior : Prior
        The belief before any answer, as in `BayesLearner.prior`.
    mean : Pairwise
        The posterior mean, which is the best guess at her preference.
    explained : ndarray of shape (courses + pairs, answers)
        The uncertainty that her answers have removed: the covariance is the prior's minus
        `explained @ explained.T`. It has a row for each course, then one for each of `mean.pairs`.
        All other pairs are still as the prior has them.
    """

    prior: Prior
    mean: Pairwise
    explained: Floats

    def __repr__(self) -> str:
        return f"<Belief: {len(self.mean.base)} courses, {self.explained.shape[1]} comparisons>"

    def spread(self, a: Schedule, b: Schedule = ()) -> float:
        """Measure how unsure the belief is about the difference between two schedules.

        Parameters
        ----------
        a : tuple of int
            A schedule, as course numbers in ascending order.
        b : tuple of int, optional
            The schedule to compare with. The default is the empty one, which is worth zero.

        Returns
        -------
        float
            The standard deviation of her utility for `a` minus that for `b`, in points.
        """
        (loadings, signs), prior = self._low_rank, self.prior
        variance, total = 0.0, np.zeros(len(signs))
        for term, sign in _difference(a, b):
            if len(term) == 1:
                variance += prior.variance[term[0]]
                total += sign * loadings[term[0]]
            else:
                variance += _pair_variances(prior, np.array([term]))[0]
                if term in self._rows:
                    total += sign * loadings[self._rows[term]]
        return math.sqrt(max(0.0, float(variance + math.fsum((signs * total**2).tolist()))))

    @cached_property
    def _low_rank(self) -> tuple[Floats, Floats]:
        """L and s such that the covariance is that of independent terms plus L diag(s) L'."""
        (terms, answers), shared = self.explained.shape, self.prior.shared
        loadings = np.zeros((terms, answers + shared.shape[1]))
        loadings[:, :answers], loadings[: len(shared), answers:] = self.explained, shared
        return loadings, np.array([-1.0] * answers + [1.0] * shared.shape[1])

    @cached_property
    def _rows(self) -> dict[Schedule, int]:
        first = len(self.mean.base)
        return {tuple(pair): first + n for n, pair in enumerate(self.mean.pairs.tolist())}


@dataclass(frozen=True, eq=False)
class BayesLearner:
    """A learner of one student's base values and adjustments that knows how sure it is of each.

    It is this project's alternative to the paper's network. `bayes_learners` makes it.

    Parameters
    ----------
    prior : Prior
        A normal belief about each value, derived from her report. Its `mean` is a `Pairwise`, and
        its `unit` is the mean of her three highest reported values.
    constants : BayesConstants
        Its `noise` and `slip` say how far an answer is trusted.
    """

    prior: Prior
    constants: BayesConstants

    def __repr__(self) -> str:
        return f"<BayesLearner: {len(self.prior.variance)} courses>"

    def belief(self, comparisons: Sequence[Comparison]) -> Belief:
        """Update the prior by her answers. The learner itself does not change.

        Parameters
        ----------
        comparisons : sequence of Comparison
            All her answers, each as the preferred schedule and then the other one.

        Returns
        -------
        Belief
            The posterior, approximated by expectation propagation.
        """
        prior, courses = self.prior, len(self.prior.variance)
        asked = pad([schedule for pair in comparisons for schedule in pair])
        design, pairs = _design(asked, courses, prior.mean.pairs)
        unreported = np.zeros(len(pairs) - len(prior.mean.pairs))
        mean = np.concatenate([prior.mean.base, prior.mean.adjustments, unreported])
        variance = np.concatenate([prior.variance, _pair_variances(prior, pairs)])
        noise = (self.constants.noise * prior.unit) ** 2
        cross = _cross(design, variance, prior.shared)
        mean, explained = _posterior(design, mean, cross, noise, self.constants.slip)
        return Belief(prior, Pairwise(mean[:courses], pairs, mean[courses:]), explained)

    def fit(self, comparisons: Sequence[Comparison]) -> Pairwise:
        """Estimate her preference from her report and her answers.

        Parameters
        ----------
        comparisons : sequence of Comparison
            All her answers, each as the preferred schedule and then the other one.

        Returns
        -------
        Pairwise
            The posterior mean, in points. It can be entered into Course Match as a report.
        """
        return self.belief(comparisons).mean if comparisons else self.prior.mean

    def probability(self, comparisons: Sequence[Comparison], a: Schedule, b: Schedule) -> float:
        """Predict her answer to a query.

        Parameters
        ----------
        comparisons : sequence of Comparison
            Her answers so far, each as the preferred schedule and then the other one.
        a, b : tuple of int
            The query's two schedules, as course numbers in ascending order.

        Returns
        -------
        float
            The chance that she answers `a`. It is `slip + (1 - 2 slip) Phi(mean / sqrt(variance +
            noise^2))`, for the mean and the variance of u(a) - u(b) and the normal distribution
            function Phi.
        """
        belief, slip = self.belief(comparisons), self.constants.slip
        spread = math.hypot(belief.spread(a, b), self.constants.noise * self.prior.unit)
        margin = belief.mean.value(a) - belief.mean.value(b)
        return slip + (1 - 2 * slip) * float(ndtr(margin / spread))


def bayes_learners(
    cohort: Cohort, students: Iterable[str], constants: BayesConstants | None = None
) -> dict[str, BayesLearner]:
    """Make a Bayesian learner for each of some students, from her report alone.

    Parameters
    ----------
    cohort : Cohort
        The students' reports.
    students : iterable of str
        The ids of the students who need a learner.
    constants : BayesConstants, optional
        How a report becomes a prior. By default `BayesConstants()`.

    Returns
    -------
    dict of str to BayesLearner
        Each student's learner, by id.

    Examples
    --------
    >>> from mlcm_core.simulation import worked_example
    >>> instance, _ = worked_example(1)
    >>> learner = bayes_learners(instance.cohort, ["Student"])["Student"]
    >>> learner.probability([], (0,), (1,)) < 0.5  # she reported 75 and 77 points
    True
    >>> learner.probability([((0, 2), (1, 2))], (0,), (1,)) > 0.5
    True
    """
    constants = constants or BayesConstants()
    learners = {}
    for student in students:
        cohort.student_number(student)
        report = reported_by(cohort, student)
        learners[student] = BayesLearner(prior_from(report, constants), constants)
    return learners


@kernel
def _design(asked: Schedules, courses: int, known: Ints) -> tuple[Floats, Ints]:
    """The (answers, terms) matrix that turns values into u(preferred) - u(other), and its pairs.

    Rows 2n and 2n + 1 of `asked` are the preferred and the other schedule of the n-th answer. The
    terms are the courses, the `known` pairs, then the other pairs that an answer touches.
    """
    count, slots = len(known), asked.shape[1]
    pairs = np.empty((count + len(asked) * slots * (slots - 1) // 2, 2), np.int64)
    design = np.zeros((len(asked) // 2, courses + len(pairs)))
    for n in range(count):
        pairs[n, 0], pairs[n, 1] = known[n, 0], known[n, 1]
    for row in range(len(design)):
        held = np.zeros((2, courses + 1), np.int64)  # an empty slot, -1, marks the last column
        for slot in range(slots):
            held[0, asked[2 * row, slot]] = held[1, asked[2 * row + 1, slot]] = 1
        either = [course for course in range(courses) if held[0, course] or held[1, course]]
        for a in either:
            design[row, a] = held[0, a] - held[1, a]
            for b in either:
                sign = held[0, a] * held[0, b] - held[1, a] * held[1, b]
                if a < b and sign:
                    n = 0
                    while n < count and (pairs[n, 0] != a or pairs[n, 1] != b):
                        n += 1
                    pairs[n, 0], pairs[n, 1], count = a, b, max(count, n + 1)
                    design[row, courses + n] = sign
    return design[:, : courses + count].copy(), pairs[:count].copy()


def _difference(a: Schedule, b: Schedule) -> Sequence[tuple[Schedule, int]]:
    """The courses and pairs that only `a` holds (+1) or only `b` holds (-1)."""
    first, second = ({*combinations(s, 1), *combinations(s, 2)} for s in (a, b))
    return [(term, 1 if term in first else -1) for term in sorted(first ^ second)]


def _pair_variances(prior: Prior, pairs: Ints) -> Floats:
    """The prior variance of each pair's adjustment, as `Prior` defines it."""
    return prior.pull[pairs].sum(axis=1) * prior.mean.base[pairs].sum(axis=1) ** 2


def _cross(design: Floats, variance: Floats, shared: Floats) -> Floats:
    """V X' for the design X and the prior covariance V = diag(variance) + shared shared'."""
    cross = np.multiply(design.T, variance[:, None], order="C")
    if shared.size:  # it has no rows for the pairs that only her answers have touched
        factors = _product(design[:, : len(shared)].copy(), shared)
        cross[: len(shared)] += _product(shared, factors.T.copy())
    return cross


def _posterior(
    design: Floats, mean: Floats, cross: Floats, noise: float, slip: float
) -> tuple[Floats, Floats]:
    """The posterior mean (terms,) and `Belief.explained` (terms, answers).

    With the design X, the prior mean m and `cross` = V X', the answers' differences have the
    prior mean X m and covariance K = X V X'. Given `_propagate`'s shifts and `_whitener`'s W
    (the book's Algorithm 3.6),

        posterior mean       = m + V X' (shift - W' W (X m + K shift))
        posterior covariance = V - E E',  where E = V X' W' is `explained`.
    """
    expected, covariance = _times(design, mean), _product(design, cross)
    precision, shift = _propagate(expected, covariance, noise, slip)
    whitener = _whitener(covariance, precision)
    transposed = whitener.T.copy()
    weights = shift - _times(transposed, _times(whitener, expected + _times(covariance, shift)))
    return mean + _times(cross, weights), _product(cross, transposed)


@kernel
def _propagate(
    expected: Floats, covariance: Floats, noise: float, slip: float
) -> tuple[Floats, Floats]:
    """Each answer as a normal factor on its utility difference: precision, and precision * mean.

    This is the book's Algorithm 3.5, damped after the first sweep. `expected` (answers,) and
    `covariance` (answers, answers) are the prior of the differences, and are not changed.
    """
    count = len(expected)
    precision, shift = np.zeros(count), np.zeros(count)
    mean, covariance = expected.copy(), covariance.copy()
    for sweep in range(_SWEEPS):
        damping = 1.0 if sweep == 0 else 0.5
        for n in range(count):
            # The cavity: the belief about this difference without this answer's factor.
            variance = 1 / (1 / covariance[n, n] - precision[n])
            centre = variance * (mean[n] / covariance[n, n] - shift[n])
            new_precision, new_shift = _factor(centre, variance, noise, slip)
            sharper = damping * (new_precision - precision[n])
            moved = damping * (new_shift - shift[n])
            precision[n] += sharper
            shift[n] += moved
            _absorb(mean, covariance, n, sharper, moved)
    return precision, shift


@kernel
def _factor(centre: float, variance: float, noise: float, slip: float) -> tuple[float, float]:
    """The precision and shift of the factor that changes N(centre, variance) as an answer does.

    The likelihood is slip + (1 - 2 slip) Phi(difference / sqrt(noise)), so no answer is
    impossible. With scale = sqrt(variance + noise) and z = centre / scale, the answer leaves

        the mean      centre + variance ratio / scale
        the variance  variance - variance^2 ratio (ratio + z) / scale^2
        where ratio = (1 - 2 slip) phi(z) / (slip + (1 - 2 slip) Phi(z)).

    An answer that would widen the belief only moves its mean, which keeps it proper.
    """
    scale = math.sqrt(variance + noise)
    z = centre / scale
    evidence = slip + (1 - 2 * slip) * 0.5 * math.erfc(-z / math.sqrt(2))
    ratio = (1 - 2 * slip) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / evidence
    new_centre = centre + variance * ratio / scale
    new_variance = variance * (1 - max(0.0, variance / scale**2 * ratio * (ratio + z)))
    return max(0.0, 1 / new_variance - 1 / variance), new_centre / new_variance - centre / variance


@kernel
def _absorb(mean: Floats, covariance: Floats, n: int, precision: float, shift: float) -> None:
    """Multiply a normal by a factor on its n-th entry, changing `mean` and `covariance` in place.

    With c = covariance[n], the Sherman-Morrison formula gives

        mean       += c (shift - precision mean[n]) / (1 + precision c[n])
        covariance -= c c' precision / (1 + precision c[n]).
    """
    column = covariance[n].copy()
    step = (shift - precision * mean[n]) / (1 + precision * column[n])
    shrink = precision / (1 + precision * column[n])
    for i in range(len(mean)):
        mean[i] += step * column[i]
        scaled = shrink * column[i]
        for j in range(len(mean)):
            covariance[i, j] -= scaled * column[j]


@kernel
def _whitener(covariance: Floats, precision: Floats) -> Floats:
    """W = L^-1 R, where R = diag(sqrt(precision)) and L L' = I + R covariance R (Cholesky).

    So W' W = (covariance + diag(1 / precision))^-1, but a precision may be zero.
    """
    count, root = len(precision), np.sqrt(precision)
    lower, whitener = np.zeros((count, count)), np.zeros((count, count))
    for i in range(count):
        for j in range(i + 1):
            rest = (i == j) + root[i] * covariance[i, j] * root[j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = math.sqrt(rest) if i == j else rest / lower[j, j]
        # Row i of L W = R, by forward substitution.
        whitener[i, i] = root[i] / lower[i, i]
        for k in range(i):
            weight = lower[i, k] / lower[i, i]
            for j in range(k + 1):
                whitener[i, j] -= weight * whitener[k, j]
    return whitener


@kernel
def _product(a: Floats, b: Floats) -> Floats:
    """The matrix a @ b, summed in a fixed order. It is quick where `a` is mostly zero."""
    product = np.zeros((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            weight = a[i, k]
            if weight != 0:
                for j in range(b.shape[1]):
                    product[i, j] += weight * b[k, j]
    return product


@kernel
def _times(matrix: Floats, vector: Floats) -> Floats:
    """The vector matrix @ vector, summed in a fixed order."""
    product = np.zeros(len(matrix))
    for i in range(len(matrix)):
        total = 0.0
        for k in range(len(vector)):
            total += matrix[i, k] * vector[k]
        product[i] = total
    return product
