import os
import pickle
import subprocess
import sys
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from markets import permissible, simple_cohort
from scipy.stats import norm

from mlcm_core import Report
from mlcm_core.elicitation import approximate_prices, initial_learners, open_sessions
from mlcm_core.learning import bayes_learners
from mlcm_core.simulation import Setting, simulate

COHORT = simple_cohort([1] * 4, [[80, 70, 40, 0]], max_courses=2)
LEARNER = bayes_learners(COHORT, ["s0"])["s0"]
A, B = (0, 2), (1, 3)


def test_the_belief_is_close_to_the_exact_posterior():
    prior, rng, constants = LEARNER.prior, np.random.default_rng(0), LEARNER.constants
    base = rng.normal(prior.mean.base, prior.variance**0.5, (400_000, 4))
    draws = {(j,): base[:, j] for j in range(4)}
    for pair in map(list, combinations(range(4), 2)):
        spread = prior.pull[pair].sum() ** 0.5 * prior.mean.base[pair].sum()
        draws[tuple(pair)] = base[:, pair].sum(axis=1) + rng.normal(0, spread, len(base))
    answers, weights = [((1, 2), (0, 2)), ((0, 3), (0, 2)), ((1, 3), (1, 2))], 1.0
    for a, b in answers:
        weights *= constants.slip + (1 - 2 * constants.slip) * norm.cdf(
            (draws[a] - draws[b]) / (constants.noise * prior.unit)
        )
    belief = LEARNER.belief(answers)
    for schedule, utilities in draws.items():
        mean = np.average(utilities, weights=weights)
        spread = np.average((utilities - mean) ** 2, weights=weights) ** 0.5
        assert belief.mean.value(schedule) == pytest.approx(mean, abs=0.15 * spread)
        assert belief.spread(schedule) == pytest.approx(spread, rel=0.15)


def test_a_contradiction_weakens_a_belief_and_does_not_break_it():
    sure = LEARNER.probability([(A, B)] * 2, A, B)
    assert 0.5 < LEARNER.probability([(A, B)] * 2 + [(B, A)], A, B) < sure
    assert LEARNER.probability([(A, B)] + [(B, A)] * 4, A, B) < 0.5
    cycle = LEARNER.belief([(A, B), (B, (0, 1)), ((0, 1), A)] * 30)
    assert np.abs(cycle.mean.base - LEARNER.prior.mean.base).max() < 80
    assert 0 < cycle.spread(A, B) <= LEARNER.belief([]).spread(A, B)


def test_the_scale_of_a_report_changes_only_the_scale_of_the_belief():
    small = replace(COHORT, reports={"s0": Report({"A": 0.8, "B": 0.7, "C": 0.4})})
    found = bayes_learners(small, ["s0"])["s0"].fit([(B, A)])
    assert 100 * found.base == pytest.approx(LEARNER.fit([(B, A)]).base)


def test_the_query_is_nearly_the_best_of_all_affordable_pairs():
    instance = simulate(Setting(students=12, courses=9, popular=4, max_courses=3), 0)
    cohort, shares = instance.cohort, []
    learners = initial_learners(cohort, strategy="bayes")
    sessions = open_sessions(cohort, learners, approximate_prices(cohort, learners), "bayes")
    instance.answer(sessions, 2)
    for student, session in zip(cohort.students, sessions.values(), strict=True):
        belief = session.learner.belief(session.answers)
        worth = {
            s: belief.mean.value(s)
            for s in permissible(cohort, student)
            if s and session.affords(s)
        }
        noise = session.learner.constants.noise * belief.prior.unit

        def gain(a, b, belief=belief, worth=worth, noise=noise):
            spread = belief.spread(a, b) ** 2 / np.hypot(belief.spread(a, b), noise)
            z = (worth[a] - worth[b]) / spread
            return worth[b] + spread * (z * norm.cdf(z) + norm.pdf(z)) - max(worth.values())

        best = max(gain(a, b) for a, b in combinations(sorted(worth, key=worth.get)[-25:], 2))
        shares.append(gain(*session.next_query()) / best)
    assert np.mean(shares) > 0.9


def test_at_350_courses_the_belief_grows_with_answers_and_not_with_pairs():
    instance = simulate(Setting(students=1, courses=350, popular=126), 0)
    prices = np.random.default_rng(0).uniform(0, 0.4, 350)
    sessions = open_sessions(
        instance.cohort, initial_learners(instance.cohort, strategy="bayes"), prices, "bayes"
    )
    instance.answer(sessions, 10)
    session = sessions["S1"]
    assert len(session.answers) == 10
    assert len(session.learner.belief(session.answers).explained) <= 350 + 10 * 20


def test_another_processor_gives_the_same_belief_to_the_last_bit():
    cohort, rng = simulate(Setting(students=1), 0).cohort, np.random.default_rng(0)
    learner = bayes_learners(cohort, ["S1"])["S1"]
    answers = [
        tuple(tuple(sorted(rng.choice(25, 5, replace=False).tolist())) for _ in "ab")
        for _ in range(20)
    ]
    script = (
        "import pickle, sys; learner, answers = pickle.load(sys.stdin.buffer);"
        "pickle.dump(learner.belief(answers), sys.stdout.buffer)"
    )
    elsewhere = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps((learner, answers)),
        env=os.environ | {"NUMBA_CPU_NAME": "generic", "OPENBLAS_CORETYPE": "Nehalem"},
        stdout=subprocess.PIPE,
        check=True,
    )
    there, here = pickle.loads(elsewhere.stdout), learner.belief(answers)
    assert there.mean.base.tolist() == here.mean.base.tolist()
    assert there.mean.adjustments.tolist() == here.mean.adjustments.tolist()
    assert there.explained.tolist() == here.explained.tolist()
