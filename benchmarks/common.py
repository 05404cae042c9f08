"""Timing and reporting for the benchmarks."""

import os
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import TypeVar

from mlcm_core import Cohort, read_cohort

T = TypeVar("T")


def timed(action: Callable[[], T]) -> tuple[float, T]:
    """The seconds that an action takes, and its result."""
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def warm(action: Callable[[], object], repeats: int = 3) -> float:
    """The median seconds of an action, after one call that is not timed."""
    action()
    return median(timed(action)[0] for _ in range(repeats))


def megabytes() -> str:
    """The most memory that this process has used so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"{peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB"


def say(what: str, *results: str) -> None:
    """Print one line of results."""
    print(f"  {what:<62}{', '.join(results)}", flush=True)


def umass(share: float) -> Cohort | None:
    """The UMass survey with a share of its seats, if MLCM_EXTERNAL_DATA says where it is."""
    if not os.environ.get("MLCM_EXTERNAL_DATA"):
        say("skipped", "MLCM_EXTERNAL_DATA is not set")
        return None
    cohort = read_cohort(Path(os.environ["MLCM_EXTERNAL_DATA"], "cohorts/umass-2024"))
    return replace(
        cohort, courses=[replace(c, capacity=round(share * c.capacity)) for c in cohort.courses]
    )
