"""`compare` against the loops that a user would write in its place."""

from common import say, timed

from mlcm_core import course_match, mlcm
from mlcm_core.simulation import Scorer, Setting, simulate
from mlcm_core.study import Method, Trial, compare

STRATEGIES, SEEDS = ("obis", "naive", "bayes"), range(20)


def with_mlcm() -> None:
    for seed in SEEDS:
        instance = simulate(Setting(), seed)
        Scorer(instance)
        instance.welfare(course_match(instance.cohort, seed).schedules)
        for strategy in STRATEGIES:
            instance.welfare(mlcm(instance.cohort, instance.asker(), 10, strategy, seed).schedules)


def with_trials() -> None:
    for seed in SEEDS:
        trial = Trial(Setting(), seed)
        _ = trial.cm, [trial.mlcm(10, strategy) for strategy in STRATEGIES]


def comparison() -> None:
    """Three methods at 10 queries on 20 default markets, on all cores."""
    methods = {strategy: Method(strategy) for strategy in STRATEGIES}
    loops = {"a loop over mlcm": timed(with_mlcm)[0], "a loop over Trial": timed(with_trials)[0]}
    for workers in ("starting its workers", "with running workers"):
        seconds = timed(lambda: compare(methods, runs=len(SEEDS), progress=False))[0]
        shares = (f"{seconds / loop:.2f} of {name}" for name, loop in loops.items())
        say(f"compare, {workers}", f"{seconds:.1f} s", *shares)
