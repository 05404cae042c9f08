"""Run functions for the study's tests, and a script that runs one in a process of its own."""

import os
import sys
import time

from mlcm_core.simulation import Scorer, Setting, simulate
from mlcm_core.study import Study


def market(pause, seed):
    with open(os.environ.get("CALLS", os.devnull), "a", encoding="utf-8") as log:
        print(seed, os.getpid(), file=log)
    time.sleep(pause)
    return Scorer(simulate(Setting(students=10), seed)).course_match()


def results(out, seeds=range(8), pause=0.0, scale="smoke", **options):
    frame = Study("test", scale, out, **{"jobs": 1} | options).run(
        market, [{"pause": pause}], seeds, exact=True
    )
    return frame.drop(columns=["seconds", "pause"])


if __name__ == "__main__":
    import experiments

    experiments.results(sys.argv[1], pause=0.3)
