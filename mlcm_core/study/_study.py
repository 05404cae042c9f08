"""What a paper notebook works with: its sample sizes, its stored runs and its exhibits."""

import io
import json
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

from mlcm_core._errors import InputError, require_choice, require_count
from mlcm_core._files import write_files
from mlcm_core._resources import resource
from mlcm_core.study._clearing import count_markets
from mlcm_core.study._notebooks import SCALES, execute_notebook, paper_notebooks
from mlcm_core.study.exhibits._exhibits import Exhibits
from mlcm_core.study.runs import _driver
from mlcm_core.study.runs._archive import Archive, Publication, Runs
from mlcm_core.study.runs._fingerprint import digest, function_source, library_fingerprint
from mlcm_core.study.runs._store import StoredRun
from mlcm_core.study.runs._verify import compare
from mlcm_core.study.runs._warm import warm_up
from mlcm_core.study.runs._workers import RunFunction, Task, execute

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
    "compute" runs what the current code has not stored. "draw" takes stored runs of any one
    version of the code, and fails rather than computes. "verify" does the same, then computes a
    random sample again and fails if that differs.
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
        self._data, self._figures = self._out / "data" / scale, self._out / "figures" / scale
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
        self,
        function: RunFunction,
        settings: Sequence[Mapping[str, Any]],
        seeds: Iterable[int],
        *,
        exact: bool | str = False,
    ) -> pd.DataFrame:
        """The rows of `function(**setting, seed=seed)`, for every setting and seed.

        The function returns or yields dictionaries. Columns whose names start with "seconds"
        may differ between repetitions, and no others. `exact` marks the rows that use no
        network, which must verify to the last bit on any processor: True for all, or a query.
        """
        code = digest(function_source(function) + library_fingerprint())
        tasks = [Task(self.notebook, setting, seed) for seed in seeds for setting in settings]
        archive = Archive(self._data / function.__name__, code, tasks)
        if self._mode == "compute":
            runs = archive.load()
            missing = [n for n in range(len(tasks)) if n not in runs]
            for n, run in self._compute(function, tasks, missing, len(runs)):
                archive.save(n, run)
                runs[n] = run
            if self.scale == "full":
                archive.pack(runs)
        else:
            archive, runs = archive.any_version()
        if self._mode == "verify":
            self._verify(function, tasks, runs, exact)
        if self.notebook in paper_notebooks():
            request = json.dumps([code, [(t.setting, t.seed) for t in tasks]], default=repr)
            path = self._request(self.notebook, function.__name__)
            write_files(path.parent, {path.name: request})
        frame = self._frame(archive, runs)
        self.exhibits._cleared(function.__name__, tasks[0].seed, count_markets(frame))
        return frame

    def results(self, notebook: str, experiment: str) -> pd.DataFrame:
        """What `run` returned in another notebook, which is executed first if it is out of date."""
        require_choice("notebook", notebook, paper_notebooks())
        path, source = self._request(notebook, experiment), paper_notebooks()[notebook]
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_name(f"{notebook}.lock")):
            if (frame := self._requested(notebook, experiment)) is None:
                options = {"jobs": self._jobs, "scheduler": self._scheduler, "mode": self._mode}
                parameters = {"scale": self.scale, "out": ".", **options}
                # nbval compares stderr, where the progress bars would go.
                with redirect_stderr(io.StringIO() if self.scale == "smoke" else sys.stderr):
                    execute_notebook(
                        source, self._figures / "notebooks" / source.name, parameters, self._out
                    )
                frame = self._requested(notebook, experiment)
        if frame is None:
            raise InputError(f"notebook {notebook} has no experiment {experiment!r}")
        return frame

    def stored(self, notebook: str, experiment: str) -> pd.DataFrame | None:
        """The published full study's rows for the settings and seeds that `results` has given.

        None if that study lacks any of them.
        """
        folder, asked = resource("data/full"), self._asked(notebook, experiment)
        publication = Publication.of(folder)
        if not (asked and publication and (code := publication.experiments.get(experiment))):
            return None
        archive = Archive(folder / experiment, code, asked.tasks)
        runs = archive.load()
        return _rows(archive, runs) if len(runs) == len(asked.tasks) else None

    def stored_table(self, name: str) -> pd.DataFrame:
        """A table of the published full study. An installed package has "claims" only."""
        return pd.read_csv(resource(f"figures/full/{name}.csv"))

    def _compute(
        self, function: RunFunction, tasks: Sequence[Task], numbers: Sequence[int], done: int
    ) -> Iterable[tuple[int, StoredRun]]:
        if numbers and not self._scheduler and self._jobs != 1:
            warm_up()
        driver, chosen = _driver.current, [tasks[n] for n in numbers]
        results = execute(function, chosen, self._jobs, self._scheduler, driver.shared)
        progress = (function.__name__, done, done + len(numbers))
        for place, run in driver.counted(results, *progress, quiet=self.scale == "smoke"):
            yield numbers[place], run

    def _verify(
        self, function: RunFunction, tasks: Sequence[Task], runs: Runs, exact: bool | str
    ) -> None:
        name, seed = function.__name__, _driver.current.sample_seed
        draw = random.Random(None if seed is None else f"{seed} {name}")
        sample = draw.sample(range(len(tasks)), min(_VERIFIED_RUNS, len(tasks)))
        fresh = dict(self._compute(function, tasks, sample, 0))
        _driver.current.say(f"  {compare(name, tasks, runs, fresh, exact)}")

    def _frame(self, archive: Archive, runs: Runs) -> pd.DataFrame:
        self.exhibits._drawn_from(archive.folder.name, archive.code, archive.commits(runs))
        return _rows(archive, runs)

    def _request(self, notebook: str, experiment: str) -> Path:
        """The file that says which runs a notebook, as it is now, has last asked for."""
        source = paper_notebooks()[notebook].read_text(encoding="utf-8")
        version = digest(source + library_fingerprint())
        return self._figures / ".parts" / f"{experiment}-{version}.request"

    def _asked(self, notebook: str, experiment: str) -> Archive | None:
        try:
            code, asked = json.loads(self._request(notebook, experiment).read_bytes())
        except (OSError, ValueError):
            return None
        return Archive(self._data / experiment, code, [Task(notebook, *task) for task in asked])

    def _requested(self, notebook: str, experiment: str) -> pd.DataFrame | None:
        if (archive := self._asked(notebook, experiment)) is None:
            return None
        if self._mode != "compute":
            return self._frame(*archive.any_version())
        runs = archive.load()
        return self._frame(archive, runs) if len(runs) == len(archive.tasks) else None


def _rows(archive: Archive, runs: Runs) -> pd.DataFrame:
    return pd.DataFrame(
        {**task.setting, "seed": task.seed, **row}
        for n, task in enumerate(archive.tasks)
        for row in runs[n].rows
    )
