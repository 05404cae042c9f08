"""Executing the paper's notebooks."""

import random
import shutil
import sys
import tempfile
import textwrap
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from joblib import effective_n_jobs

from mlcm_core._errors import InputError, require_choice, require_count
from mlcm_core.study._display import Display, duration
from mlcm_core.study._headline import headline
from mlcm_core.study._markets import PARAMETERS, Markets
from mlcm_core.study._notebooks import (
    SCALES,
    Kernels,
    execute_notebook,
    execute_plan,
    paper_notebooks,
    parameters_of,
)
from mlcm_core.study._plan import HEADLINE, VERDICTS, Job, Plan
from mlcm_core.study._study import MODES, stored_experiments
from mlcm_core.study.exhibits._index import findings, listing_of, write_index
from mlcm_core.study.runs._archive import NewExperiment, Publication
from mlcm_core.study.runs._driver import Driver, Inbox
from mlcm_core.study.runs._fingerprint import library_fingerprint
from mlcm_core.study.runs._verify import checking_tables
from mlcm_core.study.runs._workers import RunError

_REPORT_AGE = 30.0  # seconds from which a finished notebook renews the report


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

    It shows its progress and the time left, prints the headline as soon as the notebook "welfare"
    is done, and ends with the report's findings.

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
    require_choice("mode", mode, MODES)
    for name in only:
        require_choice("notebook", name, notebooks)
    if jobs != -1:
        require_count("jobs", jobs, 1)
    chosen = {name: path for name, path in notebooks.items() if not only or name in only}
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

    place = out = out.resolve()
    data, report = out / "data" / markets.folder, out / "figures" / markets.folder / "index.html"
    driver, start, cores = Driver(), time.monotonic(), effective_n_jobs(jobs)
    resumes = mode == "compute" and set(overrides) <= set(markets.changed)
    stored = {name: stored_experiments(name, data, report.parent) for name in chosen if resumes}
    plan = Plan(
        [Job.of(name, path, scale, mode, stored.get(name, 0)) for name, path in chosen.items()],
        cores,
        wide=bool(only or scheduler or (overrides and mode == "compute")),
        calibrated=mode == "draw" or not (overrides or scheduler),
    )
    library = library_fingerprint.__wrapped__() if mode == "compute" else ""
    newer: list[str] = []
    with ExitStack() as stack:
        if mode == "compute":
            driver = Driver(shared=str(data / ".shared"))
            if seconds := plan.seconds_left():
                where = f"{cores} core{'s' * (cores > 1)}"
                print(f"Estimate at scale {scale}: about {duration(seconds)} on {where}.")
        elif mode == "verify":
            seed = random.randrange(10**6) if sample_seed is None else sample_seed
            require_count("the sample's seed", seed)
            driver = Driver(sample_seed=seed)
            place = stack.enter_context(checking_tables(out, markets.folder))
            print(f"The sample's seed is {seed}; --seed {seed} replays the same runs.")
        sys.stdout.flush()
        folder = place / "figures" / markets.folder
        folder.mkdir(parents=True, exist_ok=True)
        inbox = Inbox(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        display = stack.enter_context(Display(plan, inbox, sys.stdout).shown())

        def execute(job: Job, kernels: Kernels) -> None:
            if library and library != library_fingerprint.__wrapped__():
                raise RunError("mlcm_core was edited during the study; run the command again")
            source = chosen[job.name]
            own = replace(driver, messages=str(inbox.folder), notebook=job.name)
            parameters = common | {
                key: x for key, x in overrides.items() if key in offered[job.name]
            }
            if mode != "draw" and not job.wide:
                parameters["jobs"] = job.cores
            try:
                target = folder / "notebooks" / source.name
                execute_notebook(source, target, parameters, place, own, kernels)
            except NewExperiment as lacking:
                own.say(f"The stored study is older than {lacking}, so {source.name} ends there.")
                newer.append(str(lacking))

        written = start
        for job in stack.enter_context(closing(execute_plan(plan, display, execute))):
            display.finished(job)
            if mode == "verify":
                continue
            if job.name == HEADLINE or plan.finished or time.monotonic() > written + _REPORT_AGE:
                write_index(folder, scale, sorted(newer), markets)
                written = time.monotonic()
            if job.name == HEADLINE and (folder / "welfare.csv").exists():
                display.say(f"\n{headline(folder, markets, display.columns)}")
                grows = "" if plan.finished else ", which grows as the other notebooks finish"
                display.say(f"The report{grows}: {report}\n")
    if mode == "compute":
        shutil.rmtree(driver.shared, ignore_errors=True)  # until here, a resumed study needs it
        if scale == "full" and not only and not overrides:
            _publish(data, [listing_of(folder, name) for name in notebooks])
    if mode != "verify" and chosen.keys() & {HEADLINE, VERDICTS}:
        _show_findings(findings(folder, scale, markets), display)
    print(f"Done in {(time.monotonic() - start) / 60:.1f} min.")
    return report


def _show_findings(sentences: Sequence[str], display: Display) -> None:
    width = min(display.columns, 100) - 1
    items = [
        textwrap.fill(x, width, initial_indent="- ", subsequent_indent="  ") for x in sentences
    ]
    if items:
        display.say("\n".join(["Findings:", *items, ""]))


def _publish(data: Path, listings: Sequence[Mapping[str, Any]]) -> None:
    commits = sorted({commit for own in listings for commit in own["commits"]})
    experiments = {name: code for own in listings for name, code in own["experiments"].items()}
    Publication(" and ".join(commits), experiments).write(data)
