"""Timing and reporting for the benchmarks."""

import io
import os
import resource
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import TypeVar

from mlcm_core import Cohort, read_cohort

ROOT, RELEASE = Path(__file__).parents[1], "6bea5e6"
T = TypeVar("T")


def first_release(folder: Path) -> Path:
    """The first release's files, unpacked under a folder unless they are there already."""
    if not (old := folder / RELEASE).exists():
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        with tarfile.open(fileobj=io.BytesIO(archive), mode="r:") as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(old)
    return old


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


def external(name: str) -> Cohort | None:
    """An outside cohort, if MLCM_EXTERNAL_DATA says where it is."""
    if not os.environ.get("MLCM_EXTERNAL_DATA"):
        say("skipped", "MLCM_EXTERNAL_DATA is not set")
        return None
    return read_cohort(Path(os.environ["MLCM_EXTERNAL_DATA"], "cohorts", name))


def umass(share: float) -> Cohort | None:
    """The UMass survey with a share of its seats, if it is there."""
    if not (cohort := external("umass-2024")):
        return None
    return replace(
        cohort, courses=[replace(c, capacity=round(share * c.capacity)) for c in cohort.courses]
    )
