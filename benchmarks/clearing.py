"""Stage 1 away from the paper's market size, with the first release beside it.

    python benchmarks/clearing.py FOLDER [GROUP ...]

FOLDER keeps each finished market, so the run resumes. Delete its now-*.json after a change.
This file also runs under the first release, and so uses only the names that it has.
"""

import json
import os
import pickle
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from common import RELEASE, ROOT, first_release, megabytes, say, umass

from mlcm_core import Cohort, read_cohort
from mlcm_core.elicitation import initial_learners, learned_models, open_sessions
from mlcm_core.learning import project
from mlcm_core.market import open_market, run_stages, search_prices
from mlcm_core.simulation import Mistakes, Setting, simulate
from mlcm_core.study import Trial

GROUPS = ("simulated", "study", "usual", "umass", "1700", "17000", "wharton", "wharton-tenth")
LIMIT = {"wharton": 150}  # seconds after which a process is stopped
Case = dict[str, Any]


def cases(group: str, old: Path) -> Iterator[Case]:
    """What decides each market of a group."""
    if group == "simulated":
        rng = np.random.default_rng(0)
        for seed in range(200):
            students, courses = (
                round(30 * (1000 / 30) ** rng.random()),
                round(10 ** (1 + rng.random())),
            )
            size = {"students": students, "courses": courses, "popular": round(0.36 * courses)}
            setting = {**size, "supply_ratio": round(rng.uniform(0.7, 1.5), 2)}
            strategy = ("", "obis", "", "bayes")[seed % 4]
            yield {"setting": setting, "seed": seed, "strategy": strategy, "queries": 3}
    elif group == "study":
        runs = pd.read_parquet(next(old.glob("data/full/welfare/*.parquet")))
        for row in runs[runs.error_share > 0].to_dict("records"):
            setting = {**json.loads(row["_setting"]), "supply_ratio": row["supply_ratio"]}
            own = {name: row[name] for name in ("mechanism", "strategy", "queries")}
            yield {"setting": setting, "seed": row["_seed"], **own}
    elif group == "usual":
        for seed in range(100):
            yield {"setting": {}, "seed": seed, "strategy": ("", "obis")[seed % 2], "queries": 10}
    elif group == "umass":
        yield from ({"share": share, "seed": 0} for share in (0.25, 0.29, 0.36, 0.55, 0.75, 1.0))
    elif group.isdigit():
        setting = {"students": int(group), "courses": 350, "popular": 126}
        yield from ({"setting": setting, "seed": n} for n in range(3 if group == "1700" else 1))
    else:
        yield {"every": 10 if group.endswith("tenth") else 1, "seed": 0}


def cohort_of(case: Case) -> Cohort | None:
    """A case's cohort, or None if it needs outside data that are not there."""
    if "setting" in case:
        instance = simulate(Setting(**case["setting"]), case["seed"])
        faultless = case.get("mechanism") == "cm_no_mistakes"
        return (instance.with_mistakes(Mistakes()) if faultless else instance).cohort
    if "share" in case or not os.environ.get("MLCM_EXTERNAL_DATA"):
        return umass(case.get("share", 1))
    whole = read_cohort(Path(os.environ["MLCM_EXTERNAL_DATA"], "cohorts/wharton-2026"))
    every, students = case["every"], whole.students[:: case["every"]]
    courses = [replace(c, capacity=max(1, round(c.capacity / every))) for c in whole.courses]
    return Cohort(courses, students, {s.id: whole.report(s.id) for s in students})


def models_of(case: Case) -> dict[str, Any]:
    """The preferences that replace the reports. The first release makes them for both."""
    if case.get("mechanism") == "cm_full":
        return dict(simulate(Setting(**case["setting"]), case["seed"]).truths)
    if not case.get("strategy"):
        return {}
    seed, trial = case["seed"], Trial(Setting(**case["setting"]), case["seed"])
    learners = initial_learners(trial.cohort, strategy=case["strategy"], seed=seed)
    if "mechanism" in case:
        prices = trial.prices
    else:
        prices = search_prices(open_market(trial.cohort, seed=seed), max_steps=60).prices
    sessions = open_sessions(trial.cohort, learners, prices, case["strategy"], seed)
    trial.instance.answer(sessions, case["queries"])
    models = learned_models(sessions)
    projected = case.get("mechanism") == "mlcm_projected"
    return project(trial.cohort, models, seed=seed) if projected else models


def measure(folder: Path, version: str, group: str) -> None:
    """Run a group's remaining markets with the library that this process has imported."""
    warnings.simplefilter("ignore")
    for solver in ("table", "search"):  # compile
        tiny = simulate(Setting(students=30, supply_ratio=0.9)).cohort
        run_stages(open_market(tiny, solver=solver))
    path = folder / f"{version}-{group}.json"
    rows = json.loads(path.read_bytes()) if path.exists() else []
    for number, case in list(enumerate(cases(group, folder / RELEASE)))[len(rows) :]:
        if not (cohort := cohort_of(case)):
            return
        if not (stored := folder / f"{group}-{number}.pickle").exists():
            stored.write_bytes(pickle.dumps(models_of(case)))
        models, seed = pickle.loads(stored.read_bytes()), case["seed"]
        wall, processor = time.perf_counter(), time.process_time()
        market = open_market(cohort, models, seed=seed)
        first, _, final = run_stages(market, seed=seed)
        times = {"wall": time.perf_counter() - wall, "processor": time.process_time() - processor}
        empty = -market.excess(final).clip(max=0).sum() / market.capacity.sum()
        facts = {"error": first.clearing_error, "steps": first.steps, "empty": empty}
        rows.append({**times, **facts, "memory": megabytes()})
        path.write_text(json.dumps(rows), encoding="utf-8")


def report(name: str, path: Path) -> None:
    """Print one version's results for one group."""
    if not path.exists():
        say(name, "no result")
        return
    rows = pd.DataFrame(json.loads(path.read_bytes()))
    say(
        f"{name}: {(rows.error == 0).sum()} of {len(rows)} exact",
        f"worst error {rows.error.max():.1f}",
        f"priced and empty at most {rows['empty'].max():.2%}",
        f"processor {rows.processor.sum():.1f} s (median {median(rows.processor):.3f}, "
        f"worst {rows.processor.max():.1f})",
        f"wall {rows.wall.sum():.1f} s",
        rows.memory.iloc[-1],
    )


def main(folder: Path, groups: list[str]) -> None:
    if unknown := set(groups) - set(GROUPS):
        sys.exit(f"unknown group {unknown.pop()!r}; choose from {', '.join(GROUPS)}")
    old = first_release(folder)
    for group in groups or GROUPS:
        print(group, flush=True)
        for version, library in ((RELEASE, old), ("now", ROOT)):
            command = [sys.executable, __file__, "--measure", str(folder), version, group]
            environment = os.environ | {"PYTHONPATH": str(library), "OMP_NUM_THREADS": "1"}
            try:
                subprocess.run(command, env=environment, check=True, timeout=LIMIT.get(group))
            except subprocess.TimeoutExpired:
                say(version, f"unfinished after {LIMIT[group]} s")
            report(version, folder / f"{version}-{group}.json")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--measure":
        measure(Path(sys.argv[2]), *sys.argv[3:])
    else:
        main(Path(sys.argv[1]).resolve(), sys.argv[2:])
