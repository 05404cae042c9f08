"""Our extension: ask about the affordable pair whose better member is expected to be best."""

import math

import numpy as np

from mlcm_core._errors import InputError
from mlcm_core._numeric import Bools, Floats, Ints, Schedules, pad, unpad, vector_kernel
from mlcm_core.elicitation._strategies import Context, Query, Strategy
from mlcm_core.learning import BayesLearner

_Model = tuple[Floats, Floats, Floats, Floats, Ints, Floats]
_Limits = tuple[Bools, Floats, float, Floats, float, Ints]
_RESTARTS = 4


class Bayes(Strategy):
    """Maximises E[max(u(a), u(b))] under her belief, by swapping courses from several starts."""

    def propose(self, context: Context) -> Query | None:
        learner, rules = context.learner, context.rules
        if not isinstance(learner, BayesLearner):
            raise InputError("strategy 'bayes' needs the learners of `bayes_learners`")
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
        lottery = context.random_queries(_RESTARTS * len(self.comparisons))
        drawn = [a for _, (a, _) in zip(range(_RESTARTS), lottery, strict=False)]
        mean, prior, courses = belief.mean, belief.prior, rules.courses
        rows = np.full((courses, courses), -1)
        rows[mean.pairs[:, 0], mean.pairs[:, 1]] = courses + np.arange(len(mean.pairs))
        model = (
            np.concatenate([mean.base, mean.adjustments]),
            prior.variance,
            prior.pull,
            prior.mean.base,
            np.maximum(rows, rows.T),
            np.ascontiguousarray(belief.explained),
        )
        limits = (
            rules.catalogue.conflicts,
            rules.catalogue.credits,
            rules.credit_limit,
            context.prices,
            min(float(context.budget), 1e300),
            context.shuffled_courses(),
        )
        starts = pad([best, runner_up, *recent, *drawn], rules.max_courses)
        asked = pad([schedule for pair in self.comparisons for schedule in pair], rules.max_courses)
        noise = (learner.constants.noise * prior.unit) ** 2
        first, second = (
            tuple(sorted(unpad(row))) for row in _best_pair(model, limits, noise, starts, asked)
        )
        return second, first


@vector_kernel
def _best_pair(
    model: _Model, limits: _Limits, noise: float, starts: Schedules, asked: Schedules
) -> Schedules:
    """Pair the first start with each other one, and improve the two members in turn."""
    best, record = starts[:2].copy(), -1e300
    for start in range(1, len(starts)):
        pair = starts[:2].copy()
        pair[1] = starts[start]
        score = -1e300
        for turn in range(1, 7):
            before = score
            score = _climb(model, limits, noise, pair[turn % 2], pair[1 - turn % 2], asked)
            if score <= before + 1e-9 * abs(before):
                break
        if score > record:
            best, record = pair, score
    return best


@vector_kernel
def _climb(
    model: _Model, limits: _Limits, noise: float, own: Schedules, other: Schedules, asked: Schedules
) -> float:
    """Change `own` in place, one course at a time, while the pair's score rises."""
    conflicts, credits, credit_limit, prices, budget, courses = limits
    answers = model[5].shape[1]
    rest, trial = np.empty(answers), np.zeros(answers)
    rival = np.zeros(len(prices), np.bool_)
    rival_mean = rival_variance = 0.0
    for slot in range(len(other)):
        mean, variance = _join(model, other, slot, other[slot], rival, trial)
        rival_mean, rival_variance = rival_mean + mean, rival_variance + variance
    for course in other:
        if course >= 0:
            rival[course] = True
    against = -trial
    record, improved = -1e300, True
    while improved:
        improved = False
        for slot in range(len(own)):
            held, own[slot] = own[slot], -1
            rest[:] = against
            rest_mean, rest_variance, cost, load = 0.0, rival_variance, 0.0, 0.0
            for place in range(len(own)):
                mean, variance = _join(model, own, place, own[place], rival, rest)
                rest_mean, rest_variance = rest_mean + mean, rest_variance + variance
                if own[place] >= 0:
                    cost, load = cost + prices[own[place]], load + credits[own[place]]
            for course in courses:
                fits = cost + prices[course] <= budget and load + credits[course] <= credit_limit
                for kept in own:
                    fits = fits and (kept < 0 or not (kept == course or conflicts[course, kept]))
                if not fits:
                    continue
                for n in range(answers):
                    trial[n] = rest[n]
                mean, variance = _join(model, own, len(own), course, rival, trial)
                variance += rest_variance
                for n in range(answers):
                    variance -= trial[n] * trial[n]
                score = _expected_best(rest_mean + mean, rival_mean, variance, noise)
                if score > record + 1e-9 * abs(record):
                    own[slot] = course
                    if not _repeats(own, other, asked):
                        record, held, improved = score, course, True
                    own[slot] = -1
            own[slot] = held
    return record


@vector_kernel
def _join(
    model: _Model, schedule: Schedules, upto: int, course: int, rival: Bools, explained: Floats
) -> tuple[float, float]:
    """What `course` adds to `schedule[:upto]`: to its mean, and to the prior variance of its
    difference from the rival. The answers' share of that is added to `explained`."""
    if course < 0:
        return 0.0, 0.0
    means, variances, pull, worth, rows, loadings = model
    mean, variance = means[course], variances[course] * (-1 if rival[course] else 1)
    for n in range(len(explained)):
        explained[n] += loadings[course, n]
    for slot in range(upto):
        other = schedule[slot]
        if other >= 0:
            term = (pull[course] + pull[other]) * (worth[course] + worth[other]) ** 2
            variance += -term if rival[course] and rival[other] else term
            row = rows[course, other]
            if row >= 0:
                mean += means[row]
                for n in range(len(explained)):
                    explained[n] += loadings[row, n]
    return mean, variance


@vector_kernel
def _expected_best(first: float, second: float, variance: float, noise: float) -> float:
    """The expected utility of the schedule that a blurred answer picks."""
    variance = max(variance, 1e-9 * noise)
    spread = variance / math.sqrt(variance + noise)
    z = (first - second) / spread
    chance, density = (
        0.5 * math.erfc(-z / math.sqrt(2)),
        math.exp(-z * z / 2) / math.sqrt(2 * math.pi),
    )
    return second + spread * (z * chance + density)


@vector_kernel
def _repeats(a: Schedules, b: Schedules, asked: Schedules) -> bool:
    """Whether the two schedules are equal, or have been compared before."""
    for row in range(len(asked)):
        if _same(a, asked[row]) and _same(b, asked[row ^ 1]):
            return True
    return _same(a, b)


@vector_kernel
def _same(a: Schedules, b: Schedules) -> bool:
    balance = 0
    for slot in range(len(a)):
        balance += int(a[slot] >= 0) + int(b[slot] >= 0)
        for place in range(len(b)):
            balance -= 2 * int(a[slot] >= 0 and a[slot] == b[place])
    return balance == 0
