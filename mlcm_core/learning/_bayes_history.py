"""Our extension: a student's prior, informed by an earlier year's reports and answers.

Each student has a few *favourites*. A course may be the *hub* of a set of complements and a set
of substitutes, whose pairs matter to those whose favourite it is. The earlier year says how often
each course is a favourite, and which courses belong to its sets. docs/bayes.md has the formulas.

Logarithms and exponentials are scipy's, since numpy's last bits depend on the processor.
"""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, xlogy

from mlcm_core._errors import InputError
from mlcm_core._numeric import Bools, Floats, Ints
from mlcm_core.cohort import Cohort, InputWarning, Report
from mlcm_core.demand import Pairwise
from mlcm_core.demand._pairwise import reported_by
from mlcm_core.learning._bayes_learner import BayesLearner, Belief, _product, bayes_learners
from mlcm_core.learning._bayes_prior import BayesConstants, Prior, prior_from

# All were chosen on tuning seeds of the main setting. Values are in units of `Prior.unit`.
_STEEPNESS, _MIDPOINT, _FLOOR = 5.4, 1.09, 0.2  # from a reported value to a favourite's log odds
_BONUS = 0.5  # what a favourite is worth beyond another course
_ACTIVE = 0.7  # the chance that a favourite's sets matter to her
_MEMBER = 0.04  # the chance that a course is in a given set, before any evidence
_NAMED, _STRAY = 0.22, 0.01  # how often a hub's student adjusts a member, and another course
_STRENGTH = 0.8  # the share of the typical adjustment that a pair in a set is expected to have
_DOUBT = 0.06  # the weight of an adjustment that no set explains
_TRUST = 1.0  # the log odds that she resembles the earlier students, before her report
_EVIDENCE = 2.0  # the weight of her report's log likelihood ratio
_HUBS, _LEAST = 6, 0.1  # her prior keeps this many hubs, and the pairs that are likelier than this
_ROUNDS = 6  # of expectation maximisation


class _Earlier(NamedTuple):
    """One earlier student, in this year's course numbers."""

    report: Pairwise
    offered: Bools  # (courses,) those that she could have taken
    belief: Belief  # after her answers, if she gave any


@dataclass(frozen=True, eq=False)
class _History:
    """What is kept of the earlier year. A set's kind is 0 for complements, 1 for substitutes."""

    known: Bools  # (courses,) false for a new course
    usual: float  # the share of courses that are a student's favourites
    lift: Floats  # (courses,) the log odds of being a favourite, less those of `usual`
    member: Floats  # (kinds, courses, hubs) the chance that a course is in a hub's set
    strength: Floats  # (kinds,) the typical adjustment, as a share of its two courses' values

    def inform(self, prior: Prior, report: Pairwise, eligible: Bools) -> Prior:
        """Her prior, moved towards the earlier students as far as her report resembles theirs."""
        odds = _favourite_odds(report, prior)
        alone, favourite = expit(odds), expit(odds + self.lift)
        causes = _causes(report, favourite, self.member)
        chance = _MEMBER * (alone[report.pairs].sum(axis=1) + 0.1)  # of each, with no history
        ratios = (_DOUBT + causes.sum(axis=1) / chance)[report.adjustments != 0]
        trust = self._trust(alone, eligible, ratios)
        # An adjustment of her own shows that the hub behind it is a favourite, and is active.
        unseen = (1 - causes / (causes.sum(axis=1) + _DOUBT * chance)[:, None]).prod(axis=0)
        active, favourite = 1 - (1 - _ACTIVE * favourite) * unseen, 1 - (1 - favourite) * unseen
        bonus = _BONUS * prior.unit
        base = prior.mean.base + trust * bonus * (favourite - alone) * self.known
        known = np.flatnonzero(self.known & eligible)
        hubs = known[np.argsort(-active[known], kind="stable")[:_HUBS]]
        pairs, effects = self._effects(hubs, base, report.pairs)
        # One factor for each hub: learning that it is her favourite moves all its pairs at once.
        shared = np.zeros((len(base) + len(pairs), len(hubs)))
        shared[hubs, np.arange(len(hubs))] = bonus * _spread(favourite[hubs], trust)
        shared[len(base) :] = effects * _spread(active[hubs], trust)
        adjustments = trust * (effects * active[hubs]).sum(axis=1)
        adjustments[: len(report.pairs)] = prior.mean.adjustments
        return replace(prior, mean=Pairwise(base, pairs, adjustments), shared=shared)

    def _trust(self, alone: Floats, eligible: Bools, pair_ratios: Floats) -> float:
        """The chance that she resembles the earlier students, by her report's likelihood ratio."""
        popular = expit(logit(self.usual) + self.lift)
        ratios = alone * popular / self.usual + (1 - alone) * (1 - popular) / (1 - self.usual)
        # Her adjustments come in sets, so n of them count as sqrt(n) independent ones.
        pairs = xlogy(1, pair_ratios).sum() / math.sqrt(max(1, len(pair_ratios)))
        return float(expit(_TRUST + _EVIDENCE * (xlogy(eligible, ratios).sum() + pairs)))

    def _effects(self, hubs: Ints, base: Floats, own: Ints) -> tuple[Ints, Floats]:
        """Her `own` pairs and those of the hubs' sets, and what each hub adds to the latter."""
        rows = {(a, b): np.zeros(len(hubs)) for a, b in own.tolist()}
        reported = set(rows)
        for column, hub in enumerate(hubs):
            for member, strength in zip(self.member[:, :, hub], self.strength, strict=True):
                for a, b in combinations(np.flatnonzero(member > _LEAST).tolist(), 2):
                    if (both := member[a] * member[b]) > _LEAST and (a, b) not in reported:
                        row = rows.setdefault((a, b), np.zeros(len(hubs)))
                        row[column] += strength * both * (base[a] + base[b])
        pairs = np.array(list(rows), dtype=np.int64).reshape(-1, 2)
        return pairs, np.array(list(rows.values())).reshape(len(rows), len(hubs))


def informed_learners(
    cohort: Cohort, students: Iterable[str], history: Cohort
) -> dict[str, BayesLearner]:
    """`bayes_learners`, each with a prior from her own report and the earlier year's `history`."""
    if not isinstance(history, Cohort):
        raise InputError(f"history must be a Cohort, such as read_cohort gives, not {history!r}")
    learners, earlier = bayes_learners(cohort, students), _earlier_students(history, cohort)
    if message := _complaint(history, cohort, len(earlier)):
        warnings.warn(message, InputWarning, stacklevel=3)
    if earlier and learners:
        summary = _summarise(earlier)
        for student, learner in learners.items():
            report = reported_by(cohort, student)
            eligible = cohort.rules[cohort.student_number(student)].eligible
            prior = summary.inform(learner.prior, report, eligible)
            learners[student] = replace(learner, prior=prior)
    return learners


def _complaint(history: Cohort, cohort: Cohort, usable: int) -> str:
    """What is suspect about a history, if anything."""
    ids = {course.id for course in cohort.courses}
    shared = sum(course.id in ids for course in history.courses)
    if 2 * shared < len(ids):
        return (
            f"The history has only {shared} of this year's {len(ids)} course ids, "
            "and says nothing about the other courses."
        )
    if not usable:
        return "The history is not used, since nobody in it values a course of this year."
    same = sum(bool(r.values) and history.reports.get(s) == r for s, r in cohort.reports.items())
    if 2 * same > len(cohort.reports):
        return (
            f"The history holds {same} of this year's own reports, "
            "so one student's report can steer another's model."
        )
    return ""


def _earlier_students(history: Cohort, cohort: Cohort) -> list[_Earlier]:
    """Those who said anything about this year's courses. What names another course is left out."""
    constants, found = BayesConstants(), []
    kept = {c.id for c in cohort.courses} & {c.id for c in history.courses}
    shared = np.array([course.id in kept for course in cohort.courses])
    for student in history.students:
        told = history.report(student.id)
        values = {course: x for course, x in told.values.items() if x and course in kept}
        pairs = {pair: x for pair, x in told.adjustments.items() if x and kept.issuperset(pair)}
        answers = [
            (cohort.schedule(answer.preferred), cohort.schedule(answer.other))
            for answer in history.answers.get(student.id, ())
            if not student.opt_out and kept.issuperset(answer.preferred + answer.other)
        ]
        offered = shared.copy()
        offered[list(cohort.schedule(kept & {*student.ineligible, *student.preassigned}))] = False
        if (values or answers) and offered.any():
            report = Pairwise.from_report(Report(values, pairs), cohort)
            belief = BayesLearner(prior_from(report, constants), constants).belief(answers)
            found.append(_Earlier(report, offered, belief))
    return found


def _summarise(earlier: Sequence[_Earlier]) -> _History:
    """Estimate each course's popularity, and then the hubs' sets."""
    offered = np.array([student.offered for student in earlier])
    odds = np.array([_favourite_odds(report, belief.prior) for report, _, belief in earlier])
    usual, lift = float(expit(odds[offered]).mean()), np.zeros(odds.shape[1])
    for row, (_, _, belief) in zip(odds, earlier, strict=True):
        prior = belief.prior
        row += _BONUS * prior.unit * (belief.mean.base - prior.mean.base) / prior.variance
    for _ in range(2 * _ROUNDS):  # one usual student is added, so that no share is 0 or 1
        fans = (expit(odds + lift) * offered).sum(axis=0) + usual
        lift = logit(fans / (offered.sum(axis=0) + 1)) - logit(usual)
    means = [student.belief.prior.mean for student in earlier]
    shares = np.concatenate([m.adjustments / m.base[m.pairs].sum(axis=1) for m in means])
    kinds = (shares[shares > 0], shares[shares < 0])
    strength = np.array([_STRENGTH * np.median(own) if len(own) else 0.0 for own in kinds])
    member = _sets(earlier, expit(odds + lift) * offered, strength)
    return _History(offered.sum(axis=0) > 0, usual, lift, member, strength)


def _sets(earlier: Sequence[_Earlier], favourite: Floats, strength: Floats) -> Floats:
    """`_History.member`, given the (students, courses) chances of being a favourite.

    The number of a hub's students who adjust a course is Poisson, at the rate _NAMED for a member
    and _STRAY for any other. Each round shares out the adjustments among the hubs anew.
    """
    valued = np.array([student.report.base > 0 for student in earlier], dtype=float)
    silent = logit(_MEMBER) - (_NAMED - _STRAY) * _product(valued.T.copy(), favourite)
    odds = np.stack([silent, silent])
    for student, own in zip(earlier, favourite, strict=True):
        _add_answers(odds, student.belief, own, strength)
    member, hubs = np.zeros_like(odds), np.arange(len(silent))
    member[:, hubs, hubs] = 1
    for _ in range(_ROUNDS):
        named, possible = np.zeros_like(odds), np.maximum(member, _MEMBER)
        for (report, _, _), own in zip(earlier, favourite, strict=True):
            causes = _causes(report, own, possible)
            causes /= np.maximum(causes.sum(axis=1), 1e-300)[:, None]
            blame: dict[tuple[int, int], Floats] = {}
            for kind, pair, row in zip(_kinds(report), report.pairs, causes, strict=True):
                for course in pair:
                    blame[kind, course] = blame.get((kind, course), 0.0) + row
            for place, row in blame.items():
                named[place] += np.minimum(row, 1)  # a student counts once
        member = expit(odds + math.log(_NAMED / _STRAY) * named)
        member[:, hubs, hubs] = 1
    return member


def _add_answers(odds: Floats, belief: Belief, favourite: Floats, strength: Floats) -> None:
    """Add one student's answers to the log odds of `_History.member`, in place.

    Her answers moved a pair's mean by m and took e from its variance v. So an effect d on that
    pair has the log likelihood ratio d m / v - (d / v)^2 e / 2. It counts for either course as the
    hub, as far as that hub is active for her. Pairs that she reported are counted as reports.
    """
    if not belief.explained.size:
        return
    prior, first = belief.prior, len(belief.prior.mean.pairs)
    pairs, moved = belief.mean.pairs[first:], belief.mean.adjustments[first:]
    taken = (belief.explained[len(favourite) + first :] ** 2).sum(axis=1)
    worth = prior.mean.base[pairs].sum(axis=1)
    per_variance = strength[:, None] / (prior.pull[pairs].sum(axis=1) * worth)  # d / v
    chance = expit(np.clip(per_variance * moved - per_variance**2 * taken / 2, -5, 5))
    for course, hub in (pairs.T, pairs.T[::-1]):
        active = _ACTIVE * favourite[hub]
        odds[:, course, hub] += xlogy(1, 1 - active + active * chance / (1 - chance))


def _favourite_odds(report: Pairwise, prior: Prior) -> Floats:
    """The log odds that each course is a favourite of hers, by her report alone."""
    return _STEEPNESS * (np.maximum(report.base / prior.unit, _FLOOR) - _MIDPOINT)


def _causes(report: Pairwise, favourite: Floats, member: Floats) -> Floats:
    """(adjustments, hubs): the chance that the hub is a favourite whose set holds both courses."""
    kinds, (a, b) = _kinds(report), report.pairs.T
    return favourite * member[kinds, a] * member[kinds, b] * (report.adjustments != 0)[:, None]


def _kinds(report: Pairwise) -> Ints:
    return (report.adjustments < 0).astype(np.int64)


def _spread(chance: Floats, trust: float) -> Floats:
    """The standard deviation of an event with this chance, weighted by her trust in the history."""
    return np.sqrt(trust * chance * (1 - chance))
