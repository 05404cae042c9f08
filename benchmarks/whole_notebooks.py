"""Benchmarks of the welfare notebook, timed from start to end as a user runs it."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import RELEASE, ROOT, first_release, say, timed


def _welfare(library: Path, out: Path, scale: str, runs: int, *options: str) -> float:
    """The seconds that a library takes for the notebook."""
    command = [sys.executable, "-m", "mlcm_core.cli", "paper", "--only", "welfare", "--out", out]
    command += ["--scale", scale, "--set", f"runs={runs}", *options]
    environment = os.environ | {"PYTHONPATH": str(library)}
    return timed(
        lambda: subprocess.run(
            command, cwd=library, env=environment, check=True, capture_output=True
        )
    )[0]


def welfare() -> None:
    """The welfare notebook at quick scale on all cores, beside the first release."""
    with tempfile.TemporaryDirectory() as name:
        folder, seconds = Path(name), []
        for version, library in ((RELEASE, first_release(folder)), ("now", ROOT)):
            _welfare(library, folder / f"compile-{version}", "smoke", 2)
            seconds.append(_welfare(library, folder / f"out-{version}", "quick", 10))
            say(version, f"{seconds[-1]:.0f} s")
    say(f"Now / {RELEASE}", f"{seconds[1] / seconds[0]:.2f}")


def cluster() -> None:
    """The welfare notebook on 10 seeds, on a local Dask cluster of one worker and of two."""
    from distributed import LocalCluster

    seconds, tables = [], []
    for workers in (1, 2):
        with (
            LocalCluster(workers, threads_per_worker=1, dashboard_address=None) as local,
            tempfile.TemporaryDirectory() as name,
        ):
            address = ("--scheduler", local.scheduler_address)
            seconds.append(_welfare(ROOT, Path(name), "quick", 10, *address))
            runs = sorted(Path(name).glob("data/quick/welfare/*.parquet"))
            tables.append(pd.concat(map(pd.read_parquet, runs)).drop(columns="seconds"))
        say(f"{workers} of them", f"{seconds[-1]:.0f} s", f"{len(tables[-1]):,} rows")
    say("One / two", f"{seconds[0] / seconds[1]:.2f}", f"identical: {tables[0].equals(tables[1])}")
