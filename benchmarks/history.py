"""What an earlier year's cohort costs at a large school, and gives on real ratings."""

import time
from dataclasses import replace

import numpy as np
from common import megabytes, say, umass

from mlcm_core import Cohort, mlcm
from mlcm_core._numeric import stream
from mlcm_core.demand import reported
from mlcm_core.simulation import Instance, Setting, TruePreference, earlier_year, simulate
from mlcm_core.study import mean_of


def history_cost() -> None:
    """Ten Bayesian queries for 1,700 students and 350 courses, without and with a history."""
    setting = Setting(students=1700, courses=350, popular=126)
    instance, earlier = simulate(setting), earlier_year(setting, students=1700).cohort
    for name, history in (("No history", None), ("1,700 earlier reports", earlier)):
        start = time.process_time()
        outcome = mlcm(instance.cohort, instance.asker(), 10, "bayes", history=history)
        seconds, welfare = time.process_time() - start, instance.welfare(outcome.schedules)
        say(name, f"{seconds:.0f} s of processor", megabytes(), f"utility {welfare.mean():.1f}")


def survey_history(splits: int = 10, queries: int = 5) -> None:
    """One random half of the UMass survey as the history of the other, at 40% of the seats."""
    if not (cohort := umass(0.4 / 2)):
        return
    scores = []
    for seed in range(splits):
        order = stream(seed, "halves").permutation(len(cohort.students))
        now, then = (_half(cohort, part.tolist(), seed) for part in np.array_split(order, 2))
        earlier = mlcm(then.cohort, then.asker(), queries, "bayes", seed).cohort
        for history in (None, earlier):
            outcome = mlcm(now.cohort, now.asker(), queries, "bayes", seed, history=history)
            welfare = now.welfare(outcome.schedules)
            scores.append((welfare.mean(), np.quantile(welfare, 0.1), welfare.min()))
        say(f"Split {seed}: average without, with", *(f"{row[0]:.1f}" for row in scores[-2:]))
    without, informed = np.array(scores[::2]).T, np.array(scores[1::2]).T
    names = ("Average", "Tenth percentile", "Minimum")
    for name, old, new in zip(names, without, informed, strict=True):
        gain = f"gain {mean_of(new - old)}"
        say(f"{name} true utility", f"{old.mean():.1f} without", f"{new.mean():.1f} with", gain)


def _half(cohort: Cohort, numbers: list[int], seed: int) -> Instance:
    """These students, with their ratings as the truth and simulated mistakes on top."""
    students, ratings = [cohort.students[n] for n in numbers], reported(cohort)
    # Ratings run from 0 to 7, and the mistakes are calibrated for 0 to 100.
    truths = {cohort.students[n].id: TruePreference(ratings[n].base * 100 / 7) for n in numbers}
    half = replace(cohort, students=students, reports={}, answers={})
    return Instance(half, truths, seed).with_mistakes(Setting().profile)
