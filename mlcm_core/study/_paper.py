"""Executing the paper's notebooks, one after the other."""

import json
import random
import shutil
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from joblib import effective_n_jobs

from mlcm_core._errors import require_choice, require_count
from mlcm_core.study._notebooks import SCALES, execute_notebook, paper_notebooks
from mlcm_core.study.exhibits._index import listing_of, write_index
from mlcm_core.study.runs._archive import NewExperiment, Publication
from mlcm_core.study.runs._driver import Driver
from mlcm_core.study.runs._fingerprint import library_fingerprint
from mlcm_core.study.runs._verify import checking_tables
from mlcm_core.study.runs._workers import RunError

_SECONDS_TO_DRAW = 10


def run_paper(
    scale: str = "quick",
    only: Sequence[str] = (),
    out: Path = Path(),
    *,
    jobs: int = -1,
    scheduler: str = "",
    mode: str = "compute",
    overrides: Mapping[str, Any] | None = None,
    sample_seed: int | None = None,
) -> Path:
    """Execute all notebooks, or `only` some, and return the path of the index page.

    `overrides` sets further parameters, such as `runs`, in the notebooks that have them. Mode
    "verify" writes nothing, and also fails if a table differs from what the stored runs give.
    `sample_seed` chooses the runs that it computes again; by default it is drawn at random.
    """
    import papermill

    notebooks = paper_notebooks()
    require_choice("scale", scale, SCALES)
    for name in only:
        require_choice("notebook", name, notebooks)
    if jobs != -1:
        require_count("jobs", jobs, 1)
    order = sorted(notebooks, key=lambda name: name == "claims")  # it reads the others' runs
    chosen = {name: notebooks[name] for name in order if not only or name in only}
    common = {"scale": scale, "out": ".", "jobs": jobs, "scheduler": scheduler, "mode": mode}
    offered = {
        name: set(papermill.inspect_notebook(path)) - set(common) for name, path in chosen.items()
    }
    for parameter in overrides or {}:
        require_choice("parameter", parameter, sorted(set().union(*offered.values())))

    place = out = out.resolve()
    data, driver, start = out / "data" / scale, Driver(), time.monotonic()
    library, newer = library_fingerprint.__wrapped__(), []
    with ExitStack() as stack:
        if mode == "compute":
            print(_estimate(chosen.values(), scale, jobs))
            driver = Driver(shared=str(data / ".shared"))
        elif mode == "verify":
            seed = random.randrange(10**6) if sample_seed is None else sample_seed
            require_count("the sample's seed", seed)
            driver = Driver(sample_seed=seed)
            place = stack.enter_context(checking_tables(out, scale))
            print(f"The sample's seed is {seed}; --seed {seed} replays the same runs.")
        folder = place / "figures" / scale
        folder.mkdir(parents=True, exist_ok=True)
        for number, (name, path) in enumerate(chosen.items(), 1):
            if mode == "compute" and library != library_fingerprint.__wrapped__():
                raise RunError("mlcm_core was edited during the study; run the command again")
            print(f"[{number}/{len(chosen)}] {name}", flush=True)
            own = {key: value for key, value in (overrides or {}).items() if key in offered[name]}
            try:
                execute_notebook(
                    path, folder / "notebooks" / path.name, common | own, place, driver
                )
            except NewExperiment as experiment:
                newer.append(str(experiment))
                print(f"  The stored study is older than {experiment}, so the notebook ends there.")
            write_index(folder, scale, newer)
    if mode == "compute":
        shutil.rmtree(driver.shared, ignore_errors=True)  # until here, a resumed study needs it
        if scale == "full" and not only and not overrides:
            _publish(data, [listing_of(folder, name) for name in notebooks])
    print(f"Done in {(time.monotonic() - start) / 60:.1f} min.")
    return out / "figures" / scale / "index.html"


def _publish(data: Path, listings: Sequence[Mapping[str, Any]]) -> None:
    commits = sorted({commit for own in listings for commit in own["commits"]})
    experiments = {name: code for own in listings for name, code in own["experiments"].items()}
    Publication(" and ".join(commits), experiments).write(data)


def _estimate(notebooks: Collection[Path], scale: str, jobs: int) -> str:
    work, cores = sum(_core_seconds(path, scale) for path in notebooks), effective_n_jobs(jobs)
    minutes = max(1, round((work / cores + _SECONDS_TO_DRAW * len(notebooks)) / 60))
    return f"Estimate at scale {scale}: about {minutes} min on {cores} cores, less what is stored."


def _core_seconds(notebook: Path, scale: str) -> float:
    """The work that a notebook's metadata records for its default sizes."""
    return float(
        json.loads(notebook.read_text(encoding="utf-8"))["metadata"]["core_seconds"][scale]
    )
