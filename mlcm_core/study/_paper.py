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

from mlcm_core._errors import InputError, require_choice, require_count
from mlcm_core.study._markets import PARAMETERS, Markets
from mlcm_core.study._notebooks import SCALES, execute_notebook, paper_notebooks, parameters_of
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
    """Execute all notebooks, or `only` some, and write the report on them.

    Parameters
    ----------
    scale : {"smoke", "quick", "full"}
        Decides the sample sizes. "full" has the paper's.
    only : sequence of str
        Names of notebooks, such as "welfare". By default all.
    out : pathlib.Path
        The folder that holds `data/` and `figures/`.
    jobs : int
        Worker processes; -1 is one for each core.
    scheduler : str
        The address of a Dask cluster to use instead of local workers.
    mode : {"compute", "draw", "verify"}
        As in `Study`. "verify" writes nothing, and also fails if a table differs from what the
        stored runs give.
    overrides : dict, optional
        Further parameters, such as `runs`, for the notebooks that have them. Other `students`,
        `supply_ratios` or `populations` than the scale's own put the runs and the report into
        folders named after the setting, and leave out the notebooks that do not take them.
    sample_seed : int, optional
        Chooses the runs that "verify" computes again. By default it is drawn at random.

    Returns
    -------
    pathlib.Path
        The report, `index.html`.
    """
    notebooks = paper_notebooks()
    require_choice("scale", scale, SCALES)
    for name in only:
        require_choice("notebook", name, notebooks)
    if jobs != -1:
        require_count("jobs", jobs, 1)
    order = sorted(notebooks, key=lambda name: name in _READERS)
    chosen = {name: notebooks[name] for name in order if not only or name in only}
    common = {"scale": scale, "out": ".", "jobs": jobs, "scheduler": scheduler, "mode": mode}
    offered = {name: parameters_of(path) - set(common) for name, path in chosen.items()}
    overrides = dict(overrides or {})
    known = sorted(set().union(*offered.values()), key=lambda name: (name in PARAMETERS, name))
    for parameter in overrides:
        require_choice("parameter", parameter, known)
    markets = Markets.of(scale, *(overrides.pop(name, None) for name in PARAMETERS))
    overrides |= markets.changed
    for name in [name for name in chosen if not offered[name] >= set(markets.changed)]:
        lacking = " or ".join(sorted(set(markets.changed) - offered[name]))
        if only:
            raise InputError(f"notebook {name} does not take {lacking}")
        print(f"Leaving out {name}, which does not take {lacking}.")
        del chosen[name]
    if markets.changed:
        print(f"Setting: {markets.description}.")
        print(f"Its exhibits are in {out.resolve() / 'figures' / markets.folder}.")

    # Starting and drawing a notebook use one core. Where they count, two notebooks run at a time.
    cores, long = effective_n_jobs(jobs), mode == "compute" and (scale == "full" or overrides)
    lanes = 1 if only or long or scheduler or cores % 2 else 2
    if lanes > 1 and mode != "draw":
        common["jobs"] = cores // lanes

    place = out = out.resolve()
    data, driver, start = out / "data" / markets.folder, Driver(), time.monotonic()
    library = library_fingerprint.__wrapped__() if mode == "compute" else ""
    newer: list[str] = []
    with ExitStack() as stack:
        if mode == "compute":
            if not markets.changed:  # the notebooks record the work of their own settings only
                print(_estimate(chosen.values(), scale, cores))
            driver = Driver(shared=str(data / ".shared"))
        elif mode == "verify":
            seed = random.randrange(10**6) if sample_seed is None else sample_seed
            require_count("the sample's seed", seed)
            driver = Driver(sample_seed=seed)
            place = stack.enter_context(checking_tables(out, markets.folder))
            print(f"The sample's seed is {seed}; --seed {seed} replays the same runs.")
        folder = place / "figures" / markets.folder
        folder.mkdir(parents=True, exist_ok=True)
        messages = Path(stack.enter_context(tempfile.TemporaryDirectory()), "messages")
        stack.enter_context(relay(messages))
        driver = replace(driver, messages=str(messages))

        def calls(readers: bool) -> Iterator[Any]:
            for number, (name, path) in enumerate(chosen.items(), 1):
                if (name in _READERS) == readers:
                    own = {key: x for key, x in overrides.items() if key in offered[name]}
                    label, target = f"[{number}/{len(chosen)}] {name}", folder / "notebooks"
                    yield delayed(_execute)(
                        label, path, target, common | own, place, driver, library
                    )

        for readers in (False, True):
            parallel = Parallel(lanes, return_as="generator_unordered", batch_size=1)
            for experiment in parallel(calls(readers)):
                newer += filter(None, [experiment])
                write_index(folder, scale, sorted(newer), markets)
    if mode == "compute":
        shutil.rmtree(driver.shared, ignore_errors=True)  # until here, a resumed study needs it
        if scale == "full" and not only and not overrides:
            _publish(data, [listing_of(folder, name) for name in notebooks])
    print(f"Done in {(time.monotonic() - start) / 60:.1f} min.")
    return out / "figures" / markets.folder / "index.html"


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
