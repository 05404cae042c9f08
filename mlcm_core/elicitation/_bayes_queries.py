"""Our extension: ask about the affordable pair whose better member is expected to be best.

The score of a pair is the expected utility of its best option (EUBO: Lin, Astudillo, Frazier
and Bakshy, AISTATS 2022), discounted for the noise in an answer. A *term* is a course or a pair
of courses, and a schedule's utility u is the sum of its terms. So under her `Belief`, the
difference u(own) - u(rival) is normal, with

    mean     = sum of mean[t] over own - sum of mean[t] over rival
    variance = sum of the prior variances of the terms that only one of them holds
               + sum over n of signs[n] (sum of loadings[t, n] over own - that over rival)^2

where each answer has a column of `loadings` that takes variance away, and each factor that a
history gave her prior has one that adds it.

In the kernels a schedule is a row of slots, in any order, with -1 in an empty one. They add
in a fixed order, so that the processor's vector width cannot change a query.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from mlcm_core._numeric import (
    Bools,
    Floats,
    Ints,
    Schedule,
    Schedules,
    inner_kernel,
    kernel,
    pad,
    unpad,
)
from mlcm_core.elicitation._context import Context, Query
from mlcm_core.elicitation._strategies import Strategy
from mlcm_core.learning import BayesLearner, Belief

_RESTARTS = 4  # random starts for each query
_TURNS = 6  # climbs from each start at most, by the two members in turn
_NO_SCORE = -1e300


class _Model(NamedTuple):
    """Her belief as arrays. Its terms are the courses, then the pairs that the belief stores."""

    mean: Floats  # (terms,) the posterior mean
    loadings: Floats  # (terms, columns) `Belief.explained`, then `Prior.shared`
    signs: Floats  # (columns,) -1 for the former and 1 for the latter
    pair_term: Ints  # (courses, courses) a pair's term, or -1 if it is not stored
    prior_base: Floats  # (courses,) the prior mean of a base value
    prior_variance: Floats  # (courses,) and its prior variance
    pull: Floats  # (courses,) as in `Prior`
    noise: float  # the variance of the blur on an answer


class _Limits(NamedTuple):
    """Which schedules she may hold and can afford."""

    courses: Ints  # (eligible courses,) in her own random order, which breaks ties
    conflicts: Bools  # (courses, courses) true where two exclude each other
    credits: Floats  # (courses,)
    credit_limit: float
    prices: Floats  # (courses,)
    budget: float


class _Rival(NamedTuple):
    """The member of the pair that stays as it is while the other one climbs."""

    schedule: Schedules  # (slots,)
    holds: Bools  # (courses,)
    mean: float  # of its utility
    prior_variance: float  # of its utility
    loadings: Floats  # (columns,) the sum over its terms


class Bayes(Strategy):
    """Maximises E[max(u(a), u(b))] under her belief, by swapping courses from several starts."""

    default_learner = "bayes"
    needs = ("belief", "constants")

    def propose(self, context: Context) -> Query | None:
        learner, rules = cast(BayesLearner, context.learner), context.rules
        belief = learner.belief(self.comparisons)
        best = context.best_outside(belief.mean, [])
        if best is None:
            return None
        rivals = [a if b == best else b for a, b in self.comparisons if best in (a, b)]
        runner_up = context.best_outside(belief.mean, [best, *rivals])
        if runner_up is None:
            return None
        # Other starts: the schedules that she has preferred lately, and random ones.
        recent = [a for a, _ in self.comparisons[-2:] if a != best and context.affords(a)]
        drawn = self._random_starts(context, _RESTARTS)
        starts = pad([best, runner_up, *recent, *drawn], rules.max_courses)
        asked = pad([schedule for pair in self.comparisons for schedule in pair], rules.max_courses)
        found = _best_pair(_model(learner, belief), _limits(context), starts, asked)
        first, second = (tuple(sorted(unpad(row))) for row in found)
        return second, first

    def _random_starts(self, context: Context, count: int) -> list[Schedule]:
        lottery = context.random_queries(count * len(self.comparisons))
        return [a for _, (a, _) in zip(range(count), lottery, strict=False)]


def _model(learner: BayesLearner, belief: Belief) -> _Model:
    prior, courses = belief.prior, len(belief.mean.base)
    (a, b), (loadings, signs) = belief.mean.pairs.T, belief._low_rank
    pair_term = np.full((courses, courses), -1)
    pair_term[a, b] = pair_term[b, a] = courses + np.arange(len(a))
    return _Model(
        mean=np.concatenate([belief.mean.base, belief.mean.adjustments]),
        loadings=loadings,
        signs=signs,
        pair_term=pair_term,
        prior_base=prior.mean.base,
        prior_variance=prior.variance,
        pull=prior.pull,
        noise=(learner.constants.noise * prior.unit) ** 2,
    )


def _limits(context: Context) -> _Limits:
    return _Limits(
        courses=context.shuffled_courses(),
        conflicts=context.rules.conflicts,
        credits=context.rules.catalogue.credits,
        credit_limit=context.rules.credit_limit,
        prices=context.prices,
        budget=float(context.budget),
    )


@kernel
def _best_pair(model: _Model, limits: _Limits, starts: Schedules, asked: Schedules) -> Schedules:
    """Pair the first start with each other one, and improve the two members in turn.

    `starts` is (starts, slots), and the result (2, slots). Rows 2n and 2n + 1 of `asked` are the
    schedules of her n-th answer.
    """
    best, record = starts[:2].copy(), _NO_SCORE
    for start in range(1, len(starts)):
        pair = starts[:2].copy()
        pair[1] = starts[start]
        score = _NO_SCORE
        for turn in range(1, _TURNS + 1):
            before, rival = score, _as_rival(model, pair[1 - turn % 2])
            score = _climb(model, limits, pair[turn % 2], rival, asked)
            if not _beats(score, before):
                break
        if _beats(score, record):
            best, record = pair, score
    return best


@kernel
def _as_rival(model: _Model, schedule: Schedules) -> _Rival:
    """Sum once what every score against this schedule needs."""
    holds, loadings = np.zeros(len(model.pull), np.bool_), np.zeros(model.loadings.shape[1])
    mean, variance = _add_schedule(model, schedule, holds, loadings)  # against no course yet
    for course in schedule:
        if course >= 0:
            holds[course] = True
    return _Rival(schedule, holds, mean, variance, loadings)


@kernel
def _climb(
    model: _Model, limits: _Limits, own: Schedules, rival: _Rival, asked: Schedules
) -> float:
    """Change `own` in place, one slot at a time, while the pair's score rises. Returns it."""
    score = _NO_SCORE
    while True:
        before = score
        for slot in range(len(own)):
            score = _refill(model, limits, own, slot, rival, asked, score)
        if score == before:
            return score


@kernel
def _refill(
    model: _Model,
    limits: _Limits,
    own: Schedules,
    slot: int,
    rival: _Rival,
    asked: Schedules,
    record: float,
) -> float:
    """Set `own[slot]` in place to the best course, if one beats `record`. Returns the record."""
    choice, own[slot] = own[slot], -1
    rest, trial = -rival.loadings, np.empty(len(rival.loadings))
    rest_mean, rest_variance = _add_schedule(model, own, rival.holds, rest)
    for course in _addable(limits, own):
        for n in range(len(rest)):
            trial[n] = rest[n]
        mean, variance = _add_course(model, course, own, rival.holds, trial)
        variance += rival.prior_variance + rest_variance
        for n in range(len(trial)):
            variance += model.signs[n] * trial[n] * trial[n]
        score = _expected_best(rest_mean + mean, rival.mean, variance, model.noise)
        if _beats(score, record):
            own[slot] = course
            if not _repeats(own, rival.schedule, asked):
                record, choice = score, course
            own[slot] = -1
    own[slot] = choice
    return record


@kernel
def _addable(limits: _Limits, schedule: Schedules) -> Ints:
    """The courses that fit into an empty slot of `schedule`, in her order."""
    cost = load = 0.0
    for held in schedule:
        if held >= 0:
            cost, load = cost + limits.prices[held], load + limits.credits[held]
    addable, count = np.empty_like(limits.courses), 0
    for course in limits.courses:
        fits = cost + limits.prices[course] <= limits.budget
        fits &= load + limits.credits[course] <= limits.credit_limit
        for held in schedule:
            if held >= 0:
                fits &= held != course and not limits.conflicts[held, course]
        if fits:
            addable[count] = course
            count += 1
    return addable[:count]


@inner_kernel
def _add_schedule(
    model: _Model, schedule: Schedules, in_rival: Bools, loadings: Floats
) -> tuple[float, float]:
    """`_add_course`, summed over a whole schedule. Adds to `loadings` in place."""
    mean = variance = 0.0
    for slot in range(len(schedule)):
        if schedule[slot] >= 0:
            more = _add_course(model, schedule[slot], schedule[:slot], in_rival, loadings)
            mean, variance = mean + more[0], variance + more[1]
    return mean, variance


@inner_kernel
def _add_course(
    model: _Model, course: int, beside: Schedules, in_rival: Bools, loadings: Floats
) -> tuple[float, float]:
    """Take in the terms that `course` brings: itself, and its pair with each course `beside` it.

    Returns what they add to the schedule's mean, and to the prior variance of its difference from
    the rival. A term that the rival holds too cancels, so its variance is taken away. Their rows
    of `model.loadings` are added to `loadings` (columns,) in place.
    """
    mean = model.mean[course]
    variance = -model.prior_variance[course] if in_rival[course] else model.prior_variance[course]
    for n in range(len(loadings)):
        loadings[n] += model.loadings[course, n]
    for other in beside:
        if other >= 0:
            worth = model.prior_base[course] + model.prior_base[other]
            of_pair = (model.pull[course] + model.pull[other]) * worth**2  # as `Prior` defines it
            variance += -of_pair if in_rival[course] and in_rival[other] else of_pair
            term = model.pair_term[other, course]
            if term >= 0:
                mean += model.mean[term]
                for n in range(len(loadings)):
                    loadings[n] += model.loadings[term, n]
    return mean, variance


@kernel
def _expected_best(first: float, second: float, variance: float, noise: float) -> float:
    """The expected utility of the schedule that looks better after a blurred look at both.

    `first` and `second` are their means, and `variance` is that of their difference. Seeing the
    difference plus noise moves its mean by a normal amount, with the standard deviation

        spread = variance / sqrt(variance + noise).

    The expected maximum of two normals (Clark, Operations Research 9, 1961) is then

        second + spread * (z Phi(z) + phi(z)),  where z = (first - second) / spread.
    """
    variance = max(variance, 1e-9 * noise)  # rounding can leave it at zero or below
    spread = variance / math.sqrt(variance + noise)
    z = (first - second) / spread
    chance = 0.5 * math.erfc(-z / math.sqrt(2))
    density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return second + spread * (z * chance + density)


@kernel
def _beats(score: float, record: float) -> bool:
    """Whether `score` is higher by more than rounding, so that the earlier of a tie stays."""
    return score > record + 1e-9 * abs(record)


@inner_kernel
def _repeats(a: Schedules, b: Schedules, asked: Schedules) -> bool:
    """Whether the two schedules are equal, or have been compared before."""
    for row in range(len(asked)):
        if _same(a, asked[row]) and _same(b, asked[row ^ 1]):  # the other row of that answer
            return True
    return _same(a, b)


@inner_kernel
def _same(a: Schedules, b: Schedules) -> bool:
    """Whether the two hold the same courses, in whichever slots."""
    balance = 0
    for slot in range(len(a)):
        balance += int(a[slot] >= 0) + int(b[slot] >= 0)
        for place in range(len(b)):
            balance -= 2 * int(a[slot] >= 0 and a[slot] == b[place])
    return balance == 0
