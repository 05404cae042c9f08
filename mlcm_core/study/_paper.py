"""Executing the paper's notebooks, one after the other."""

import json
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from joblib import effective_n_jobs

from mlcm_core._errors import require_choice, require_count
from mlcm_core.study._notebooks import SCALES, execute_notebook, paper_notebooks
from mlcm_core.study.exhibits._index import write_index
from mlcm_core.study.runs._shared import sharing
from mlcm_core.study.runs._verify import checking_tables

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
) -> Path:
    """Execute all notebooks, or `only` some, and return the path of the index page.

    `overrides` sets further parameters, such as `runs`, in the notebooks that have them. Mode
    "verify" writes nothing, and also fails if a table differs from what the stored runs give.
    """
    import papermill

    notebooks = paper_notebooks()
    require_choice("scale", scale, SCALES)
    for name in only:
        require_choice("notebook", name, notebooks)
    if jobs != -1:
        require_count("jobs", jobs, 1)
    chosen = {name: path for name, path in notebooks.items() if not only or name in only}
    common = {"scale": scale, "out": ".", "jobs": jobs, "scheduler": scheduler, "mode": mode}
    offered = {
        name: set(papermill.inspect_notebook(path)) - set(common) for name, path in chosen.items()
    }
    for parameter in overrides or {}:
        require_choice("parameter", parameter, sorted(set().union(*offered.values())))

    if mode == "compute":
        work = sum(_core_seconds(path, scale) for path in chosen.values())
        cores = effective_n_jobs(jobs)
        minutes = (work / cores + _SECONDS_TO_DRAW * len(chosen)) / 60
        about = f"about {max(1, round(minutes))} min on {cores} cores"
        print(f"Estimate at scale {scale}: {about}, less whatever is stored.")
    place = out = out.resolve()
    start = time.monotonic()
    with ExitStack() as stack:
        if mode == "compute":
            stack.enter_context(sharing(out / "data" / scale / ".shared"))
        elif mode == "verify":
            place = stack.enter_context(checking_tables(out, scale))
        folder = place / "figures" / scale
        folder.mkdir(parents=True, exist_ok=True)
        for number, (name, path) in enumerate(chosen.items(), 1):
            print(f"[{number}/{len(chosen)}] {name}", flush=True)
            own = {key: value for key, value in (overrides or {}).items() if key in offered[name]}
            execute_notebook(path, folder / "notebooks" / path.name, common | own, place)
            write_index(folder, scale)
    print(f"Done in {(time.monotonic() - start) / 60:.1f} min.")
    return out / "figures" / scale / "index.html"


def _core_seconds(notebook: Path, scale: str) -> float:
    """The work that a notebook's metadata records for its default sizes."""
    return float(
        json.loads(notebook.read_text(encoding="utf-8"))["metadata"]["core_seconds"][scale]
    )
