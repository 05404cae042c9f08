"""Executing the paper's notebooks."""

import json
import random
import shutil
import tempfile
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs

from mlcm_core._errors import require_choice, require_count
from mlcm_core.study._notebooks import SCALES, execute_notebook, paper_notebooks
from mlcm_core.study.exhibits._index import listing_of, write_index
from mlcm_core.study.runs._archive import NewExperiment, Publication
from mlcm_core.study.runs._driver import Driver, relay
from mlcm_core.study.runs._fingerprint import library_fingerprint
from mlcm_core.study.runs._verify import checking_tables
from mlcm_core.study.runs._workers import RunError

_READERS = ("significance", "claims")  # they read the others' runs, and so come last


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
    order = sorted(notebooks, key=lambda name: name in _READERS)
    chosen = {name: notebooks[name] for name in order if not only or name in only}
    common = {"scale": scale, "out": ".", "jobs": jobs, "scheduler": scheduler, "mode": mode}
    offered = {
        name: set(papermill.inspect_notebook(path)) - set(common) for name, path in chosen.items()
    }
    for parameter in overrides or {}:
        require_choice("parameter", parameter, sorted(set().union(*offered.values())))

    # Starting and drawing a notebook use one core. Where they count, two notebooks run at a time.
    cores, long = effective_n_jobs(jobs), mode == "compute" and (scale == "full" or overrides)
    lanes = 1 if only or long or scheduler or cores % 2 else 2
    if lanes > 1 and mode != "draw":
        common["jobs"] = cores // lanes

    place = out = out.resolve()
    data, driver, start = out / "data" / scale, Driver(), time.monotonic()
    library = library_fingerprint.__wrapped__() if mode == "compute" else ""
    newer: list[str] = []
    with ExitStack() as stack:
        if mode == "compute":
            print(_estimate(chosen.values(), scale, cores))
            driver = Driver(shared=str(data / ".shared"))
        elif mode == "verify":
            seed = random.randrange(10**6) if sample_seed is None else sample_seed
            require_count("the sample's seed", seed)
            driver = Driver(sample_seed=seed)
            place = stack.enter_context(checking_tables(out, scale))
            print(f"The sample's seed is {seed}; --seed {seed} replays the same runs.")
        folder = place / "figures" / scale
        folder.mkdir(parents=True, exist_ok=True)
        messages = Path(stack.enter_context(tempfile.TemporaryDirectory()), "messages")
        stack.enter_context(relay(messages))
        driver = replace(driver, messages=str(messages))

        def calls(readers: bool) -> Iterator[Any]:
            for number, (name, path) in enumerate(chosen.items(), 1):
                if (name in _READERS) == readers:
                    own = {key: x for key, x in (overrides or {}).items() if key in offered[name]}
                    label, target = f"[{number}/{len(chosen)}] {name}", folder / "notebooks"
                    yield delayed(_execute)(
                        label, path, target, common | own, place, driver, library
                    )

        for readers in (False, True):
            parallel = Parallel(lanes, return_as="generator_unordered", batch_size=1)
            for experiment in parallel(calls(readers)):
                newer += filter(None, [experiment])
                write_index(folder, scale, sorted(newer))
    if mode == "compute":
        shutil.rmtree(driver.shared, ignore_errors=True)  # until here, a resumed study needs it
        if scale == "full" and not only and not overrides:
            _publish(data, [listing_of(folder, name) for name in notebooks])
    print(f"Done in {(time.monotonic() - start) / 60:.1f} min.")
    return out / "figures" / scale / "index.html"


def _execute(
    label: str,
    source: Path,
    folder: Path,
    parameters: Mapping[str, Any],
    cwd: Path,
    driver: Driver,
    library: str,
) -> str:
    """Execute one notebook. Return the experiment that the stored study lacks, if it meets one."""
    if library and library != library_fingerprint.__wrapped__():
        raise RunError("mlcm_core was edited during the study; run the command again")
    driver.say(label)
    try:
        execute_notebook(source, folder / source.name, parameters, cwd, driver)
    except NewExperiment as experiment:
        driver.say(f"  The stored study is older than {experiment}, so {source.name} ends there.")
        return str(experiment)
    return ""


def _publish(data: Path, listings: Sequence[Mapping[str, Any]]) -> None:
    commits = sorted({commit for own in listings for commit in own["commits"]})
    experiments = {name: code for own in listings for name, code in own["experiments"].items()}
    Publication(" and ".join(commits), experiments).write(data)


def _estimate(notebooks: Collection[Path], scale: str, cores: int) -> str:
    minutes = max(1, round(sum(_core_seconds(path, scale) for path in notebooks) / cores / 60))
    return f"Estimate at scale {scale}: about {minutes} min on {cores} cores, less what is stored."


def _core_seconds(notebook: Path, scale: str) -> float:
    """The work that a notebook's metadata records for its default sizes, drawing included."""
    return float(
        json.loads(notebook.read_text(encoding="utf-8"))["metadata"]["core_seconds"][scale]
    )
