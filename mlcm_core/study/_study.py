"""What a paper notebook works with: its sample sizes, its stored runs and its exhibits."""

import io
import os
import random
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import redirect_stderr
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from filelock import FileLock

from mlcm_core._errors import require_choice, require_count
from mlcm_core._files import write_files
from mlcm_core.study._notebooks import SCALES, execute_notebook, notebook_version, paper_notebooks
from mlcm_core.study.exhibits._exhibits import Exhibits
from mlcm_core.study.runs._fingerprint import describe, digest, function_source, library_fingerprint
from mlcm_core.study.runs._pack import load_pack, pack_runs
from mlcm_core.study.runs._progress import counted
from mlcm_core.study.runs._store import StoredRun, load_run, save_run
from mlcm_core.study.runs._verify import difference
from mlcm_core.study.runs._warm import warm_up
from mlcm_core.study.runs._workers import RunError, RunFunction, Task, execute

MODES = ("compute", "draw", "verify")
_VERIFIED_RUNS = 2
_T = TypeVar("_T")


def grid(**axes: Iterable[Any]) -> list[dict[str, Any]]:
    """Every combination of the given values, as settings.

    >>> grid(a=[1, 2], b=["x"])
    [{'a': 1, 'b': 'x'}, {'a': 2, 'b': 'x'}]
    """
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


class Study:
    """One notebook's access to `data/<scale>` and `figures/<scale>` under `out`.

    With no `out` it works in the folder that MLCM_OUT names, or else in a temporary one. Mode
    "compute" runs what is not stored, "draw" fails rather than computes, and "verify" also
    computes a random sample again and fails if that differs.
    """

    def __init__(
        self,
        notebook: str,
        scale: str = "smoke",
        out: str | os.PathLike[str] = "",
        jobs: int = -1,
        scheduler: str = "",
        mode: str = "compute",
    ) -> None:
        require_choice("scale", scale, SCALES)
        require_choice("mode", mode, MODES)
        if jobs != -1:
            require_count("jobs", jobs, 1)
        if not (out := out or os.environ.get("MLCM_OUT", "")):
            self._scratch = tempfile.TemporaryDirectory(prefix="mlcm-")
            out = self._scratch.name
        self.notebook, self.scale = notebook, scale
        self._out, self._jobs, self._scheduler, self._mode = Path(out), jobs, scheduler, mode
        self._figures = self._out / "figures" / scale
        self.exhibits = Exhibits(notebook, self._figures)

    def size(self, chosen: _T | None = None, *, smoke: _T, quick: _T, full: _T) -> _T:
        """The size for this scale, unless the user has chosen one."""
        return (
            {"smoke": smoke, "quick": quick, "full": full}[self.scale] if chosen is None else chosen
        )

    def seeds(
        self, runs: int | None = None, *, smoke: int = 2, quick: int = 10, full: int
    ) -> range:
        """The seeds to report on. Tuning uses those from 100,000 on."""
        count = self.size(runs, smoke=smoke, quick=quick, full=full)
        require_count("runs", count, 2, 100_000)
        return range(count)

    @property
    def students(self) -> int:
        """The size of a market: the paper's, except at smoke scale."""
        return self.size(smoke=20, quick=100, full=100)

    def run(
        self, function: RunFunction, settings: Sequence[Mapping[str, Any]], seeds: Iterable[int]
    ) -> pd.DataFrame:
        """The rows of `function(**setting, seed=seed)`, for every setting and seed.

        The function returns or yields dictionaries. Columns whose names start with "seconds"
        may differ between repetitions, and no others.
        """
        name, source = function.__name__, function_source(function)
        code = digest(source + library_fingerprint(source + describe(settings)))
        tasks = [Task(self.notebook, setting, seed) for seed in seeds for setting in settings]
        folder = self._out / "data" / self.scale / name
        keys = [digest(code + describe(sorted(task.setting.items()))) for task in tasks]
        paths = [
            folder / f"{key}-{task.seed}.parquet" for key, task in zip(keys, tasks, strict=True)
        ]
        pack = folder / f"{code}.parquet"
        packed = load_pack(pack)
        runs = {n: run for n, p in enumerate(paths) if (run := packed.get(p.stem) or load_run(p))}
        missing = [n for n in range(len(tasks)) if n not in runs]
        if missing and self._mode != "compute":
            n = missing[0]
            state = "damaged or altered" if paths[n].exists() else "not stored for the current code"
            if pack.exists():
                state = f"missing, damaged or altered in {name}/{pack.name}"
            raise RunError(
                f"{len(missing)} of {len(tasks)} runs cannot be used. The first is {state}: "
                f"{tasks[n]}. Run `make paper SCALE={self.scale}` to compute them."
            )
        for n, run in self._compute(function, tasks, missing, len(runs)):
            identity = {"setting": tasks[n].setting, "seed": tasks[n].seed, "code": code}
            try:
                save_run(paths[n], run, identity)
            except OSError as error:
                raise RunError(f"{tasks[n]} could not be stored: {error}") from error
            runs[n] = run
        if self._mode == "verify":
            self._verify(function, tasks, runs)
        loose = [n for n, path in enumerate(paths) if path.stem not in packed]
        if loose and self._mode == "compute" and self.scale == "full":
            pack_runs(
                pack, {paths[n].stem: (runs[n], tasks[n].setting, tasks[n].seed) for n in loose}
            )
        frame = pd.DataFrame(
            {**task.setting, "seed": task.seed, **row}
            for n, task in enumerate(tasks)
            for row in runs[n].rows
        )
        self._share(name, frame)
        return frame

    def results(self, notebook: str, experiment: str) -> pd.DataFrame:
        """What `run` returned in another notebook, which is executed first if it is out of date."""
        require_choice("notebook", notebook, paper_notebooks())
        path = self._shared(notebook, experiment)
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_name(f"{notebook}.lock")):
            try:
                return pd.read_parquet(path)
            except (OSError, ValueError):
                source = paper_notebooks()[notebook]
                options = {"jobs": self._jobs, "scheduler": self._scheduler, "mode": self._mode}
                parameters = {"scale": self.scale, "out": ".", **options}
                # nbval compares stderr, where the progress bars would go.
                with redirect_stderr(io.StringIO() if self.scale == "smoke" else sys.stderr):
                    execute_notebook(
                        source, self._figures / "notebooks" / source.name, parameters, self._out
                    )
                return pd.read_parquet(path)

    def _compute(
        self, function: RunFunction, tasks: Sequence[Task], numbers: Sequence[int], done: int
    ) -> Iterable[tuple[int, StoredRun]]:
        if numbers and not self._scheduler:
            warm_up()
        results = execute(function, [tasks[n] for n in numbers], self._jobs, self._scheduler)
        progress = (function.__name__, done, done + len(numbers))
        for place, run in counted(results, *progress, quiet=self.scale == "smoke"):
            yield numbers[place], run

    def _verify(
        self, function: RunFunction, tasks: Sequence[Task], runs: Mapping[int, StoredRun]
    ) -> None:
        sample = random.sample(range(len(tasks)), min(_VERIFIED_RUNS, len(tasks)))
        for n, fresh in self._compute(function, tasks, sample, 0):
            others = [m for m in runs if m != n]
            peers = [m for m in others if tasks[m].setting == tasks[n].setting] or others
            if found := difference(runs[n], fresh, [runs[m] for m in peers]):
                raise RunError(f"{tasks[n]}: {found}")

    def _share(self, experiment: str, frame: pd.DataFrame) -> None:
        path, content = self._shared(self.notebook, experiment), io.BytesIO()
        frame.to_parquet(content)
        write_files(path.parent, {path.name: content.getvalue()})

    def _shared(self, notebook: str, experiment: str) -> Path:
        return self._figures / ".parts" / f"{experiment}-{notebook_version(notebook)}.parquet"
