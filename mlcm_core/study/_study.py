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
from mlcm_core._progress import phase
from mlcm_core._resources import resource
from mlcm_core.study._clearing import count_markets
from mlcm_core.study._markets import Markets
from mlcm_core.study._notebooks import SCALES, execute_notebook, paper_notebooks, parameters_of
from mlcm_core.study._parts import parts_of
from mlcm_core.study.exhibits._exhibits import Exhibits
from mlcm_core.study.runs import _driver
from mlcm_core.study.runs._archive import Archive, Publication, Runs
from mlcm_core.study.runs._fingerprint import function_source, library_fingerprint
from mlcm_core.study.runs._origin import digest
from mlcm_core.study.runs._store import StoredRun
from mlcm_core.study.runs._tasks import RunFunction, Task, execute
from mlcm_core.study.runs._verify import compare
from mlcm_core.study.runs._warm import warm_up

MODES = ("compute", "draw", "verify")
_VERIFIED_RUNS = 2
_T = TypeVar("_T")


def grid(**axes: Iterable[Any]) -> list[dict[str, Any]]:
    """Every combination of the given values, as settings.

    Parameters
    ----------
    **axes : iterable
        The values that each name takes.

    Returns
    -------
    list of dict
        One setting for each combination. The last name varies fastest.

    Examples
    --------
    >>> grid(a=[1, 2], b=["x"])
    [{'a': 1, 'b': 'x'}, {'a': 2, 'b': 'x'}]
    """
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


class Study:
    """One notebook's access to `data/<scale>` and `figures/<scale>` under `out`.

    If `students`, `supply_ratios` or `populations` is not the scale's own, both folders are named
    after the setting instead, such as `figures/quick_students-50`, and exhibits state the setting.

    Parameters
    ----------
    notebook : str
        The name under which the notebook's exhibits are listed.
    scale : {"smoke", "quick", "full"}
        Decides the default sample sizes.
    out : str or path
        Holds `data/` and `figures/`. If empty, the folder that MLCM_OUT names, or else a
        temporary one.
    jobs : int
        Worker processes; -1 is one for each core.
    scheduler : str
        The address of a Dask cluster to use instead of local workers.
    mode : {"compute", "draw", "verify"}
        "compute" runs what the current code has not stored. "draw" takes stored runs of any one
        version of the code, and fails rather than computes. "verify" does the same, then computes
        a random sample again and fails if that differs.
    students : int, optional
        Students in a market. By default the paper's 100, or 20 at smoke scale.
    supply_ratios : sequence of float, optional
        Seats over seats wanted. By default the paper's 1.1, 1.25 and 1.5.
    populations : sequence of dict, optional
        Each has `preferences` ("default" or "additive") and `popular`, the number of popular
        courses. By default the paper's three.

    Attributes
    ----------
    exhibits : Exhibits
        Saves and shows the notebook's tables, figures and answers.

    Examples
    --------
    >>> study = Study("mine", "quick")
    >>> study.students, study.supply_ratios, study.at_paper
    (100, (1.1, 1.25, 1.5), True)
    """

    def __init__(
        self,
        notebook: str,
        scale: str = "smoke",
        out: str | os.PathLike[str] = "",
        jobs: int = -1,
        scheduler: str = "",
        mode: str = "compute",
        *,
        students: int | None = None,
        supply_ratios: Sequence[float] | None = None,
        populations: Sequence[Mapping[str, Any]] | None = None,
    ) -> None:
        require_choice("scale", scale, SCALES)
        require_choice("mode", mode, MODES)
        if jobs != -1:
            require_count("jobs", jobs, 1)
        self._markets = markets = Markets.of(scale, students, supply_ratios, populations)
        if not (out := out or os.environ.get("MLCM_OUT", "")):
            self._scratch = tempfile.TemporaryDirectory(prefix="mlcm-")
            out = self._scratch.name
        self.notebook, self.scale = notebook, scale
        self._out, self._jobs, self._scheduler, self._mode = Path(out), jobs, scheduler, mode
        self._data = self._out / "data" / markets.folder
        self._figures = self._out / "figures" / markets.folder
        self.exhibits = Exhibits(notebook, self._figures)
        # Another notebook may size its markets as it likes, unless it has passed a setting.
        if markets.changed or notebook in paper_notebooks():
            self.exhibits._describe(markets)
        if markets.changed:
            print(f"Setting: {markets.description}.\nExhibits go to {self._figures}.")

    def size(self, chosen: _T | None = None, *, smoke: _T, quick: _T, full: _T) -> _T:
        """The size for this scale, unless the user has chosen one.

        Parameters
        ----------
        chosen : object, optional
            The user's value, or None.
        smoke, quick, full : object
            The value at each scale.

        Returns
        -------
        object
            `chosen`, or the value for this study's scale.
        """
        return (
            {"smoke": smoke, "quick": quick, "full": full}[self.scale] if chosen is None else chosen
        )

    def seeds(
        self, runs: int | None = None, *, smoke: int = 2, quick: int = 10, full: int
    ) -> range:
        """The seeds to report on. Tuning uses those from 100,000 on.

        Parameters
        ----------
        runs : int, optional
            The number of seeds that the user chose, at least 2.
        smoke, quick, full : int
            Their number at each scale, if the user chose none.

        Returns
        -------
        range
            That many seeds, from 0.
        """
        count = self.size(runs, smoke=smoke, quick=quick, full=full)
        require_count("runs", count, 2, 100_000)
        return range(count)

    @property
    def students(self) -> int:
        """The size of a market: the chosen one, or else the paper's 100, or 20 at smoke scale."""
        return self._markets.students

    @property
    def supply_ratios(self) -> tuple[float, ...]:
        """Seats over seats wanted, in rising order: the chosen ratios, or else the paper's."""
        return self._markets.supply_ratios

    @property
    def populations(self) -> tuple[dict[str, Any], ...]:
        """The chosen populations, or else the paper's. Each has `preferences` and `popular`."""
        return self._markets.populations

    @property
    def settings(self) -> list[dict[str, Any]]:
        """Every population at every ratio, as `preferences`, `popular` and `supply_ratio`."""
        pairs = product(self.populations, self.supply_ratios)
        return [{**population, "supply_ratio": ratio} for population, ratio in pairs]

    @property
    def main(self) -> dict[str, Any]:
        """The one of `settings` for experiments that run only one.

        It has the ratio nearest to 1.25, and the paper's main population or else the first.
        """
        return self._markets.main

    @property
    def changed(self) -> dict[str, Any]:
        """Those of `students`, `supply_ratios` and `populations` that are not the scale's own."""
        return self._markets.changed

    @property
    def at_paper(self) -> bool:
        """Whether the paper's numbers belong beside ours: at its settings, or the scale's own."""
        return self._markets.at_paper

    def run(
        self,
        function: RunFunction,
        settings: Sequence[Mapping[str, Any]],
        seeds: Iterable[int],
        *,
        exact: bool | str = False,
    ) -> pd.DataFrame:
        """The rows of `function(**setting, seed=seed)`, for every setting and seed.

        Parameters
        ----------
        function : callable
            Returns or yields dictionaries, one for each row. Columns whose names start with
            "seconds" may differ between repetitions, and no others. Its name is the experiment's.
        settings : sequence of dict
            The function's other arguments, for each kind of run.
        seeds : iterable of int
            Each setting runs once with each seed.
        exact : bool or str
            Marks the rows that use no network, which must verify to the last bit on any
            processor: True for all, or a query such as "queries == 0".

        Returns
        -------
        pandas.DataFrame
            The setting's columns, `seed`, and the function's columns.
        """
        code = digest(function_source(function) + library_fingerprint())
        tasks = [Task(self.notebook, setting, seed) for seed in seeds for setting in settings]
        archive = Archive(self._data / function.__name__, code, tasks)
        if self._mode == "compute":
            self._record(archive)  # at once, so that a resumed study knows how much is left
            runs = archive.load()
            missing = [n for n in range(len(tasks)) if n not in runs]
            for n, run in self._compute(function, tasks, missing, len(runs)):
                archive.save(n, run)
                runs[n] = run
            if self.scale == "full":
                archive.pack(runs)
        else:
            asked, (archive, runs) = archive, self._any_version(archive)
            self._record(asked)
        if self._mode == "verify":
            self._verify(function, tasks, runs, exact)
        frame = self._frame(archive, runs)
        self.exhibits._cleared(function.__name__, tasks[0].seed, count_markets(frame))
        return frame

    def results(self, notebook: str, experiment: str) -> pd.DataFrame:
        """What `run` returned in another notebook, which is executed first if it is out of date.

        Parameters
        ----------
        notebook : str
            One of the paper's notebooks, such as "welfare". It runs at this study's setting.
        experiment : str
            The name of the function that it runs.

        Returns
        -------
        pandas.DataFrame
            The rows, as from `run`.
        """
        require_choice("notebook", notebook, paper_notebooks())
        path, source = self._request(notebook, experiment), paper_notebooks()[notebook]
        if self.changed and (lacking := sorted(set(self.changed) - parameters_of(source))):
            raise InputError(f"notebook {notebook} does not take {' or '.join(lacking)}")
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_name(f"{notebook}.lock")):
            if (frame := self._requested(notebook, experiment)) is None:
                options = {"jobs": self._jobs, "scheduler": self._scheduler, "mode": self._mode}
                parameters = {"scale": self.scale, "out": ".", **options, **self.changed}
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

        Parameters
        ----------
        notebook, experiment : str
            As in `results`.

        Returns
        -------
        pandas.DataFrame or None
            The rows, as from `run`. None if that study lacks any of them, or at another setting.
        """
        folder, asked = resource("data/full"), self._asked(notebook, experiment)
        publication = Publication.of(folder)
        if self.changed:
            return None
        if not (asked and publication and (code := publication.experiments.get(experiment))):
            return None
        archive = Archive(folder / experiment, code, asked.tasks)
        runs = archive.load()
        return _rows(archive, runs) if len(runs) == len(asked.tasks) else None

    def stored_table(self, name: str) -> pd.DataFrame:
        """A table of the published full study. An installed package has "claims" only.

        Parameters
        ----------
        name : str
            The name of its CSV file in `figures/full`, without the ending.

        Returns
        -------
        pandas.DataFrame
            The table as it was saved.
        """
        return pd.read_csv(resource(f"figures/full/{name}.csv"))

    def _compute(
        self, function: RunFunction, tasks: Sequence[Task], numbers: Sequence[int], done: int
    ) -> Iterable[tuple[int, StoredRun]]:
        driver, chosen = _driver.current, [tasks[n] for n in numbers]
        # Inside a run, compiling would be silent, and be repeated by every worker.
        if numbers and not self._scheduler and (self._jobs != 1 or driver.messages):
            with phase("Warming up"):
                warm_up()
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

    def _any_version(self, archive: Archive) -> tuple[Archive, Runs]:
        sets = "".join(f' --set "{name}={value}"' for name, value in self.changed.items())
        command = (
            f"mlcm paper --scale {self.scale}{sets}" if sets else f"make paper SCALE={self.scale}"
        )
        return archive.any_version(command)

    def _frame(self, archive: Archive, runs: Runs) -> pd.DataFrame:
        self.exhibits._drawn_from(archive.folder.name, archive.code, archive.commits(runs))
        return _rows(archive, runs)

    def _record(self, archive: Archive) -> None:
        """Note which runs one of the paper's notebooks asks for."""
        if self.notebook in paper_notebooks():
            request = [archive.code, [(task.setting, task.seed) for task in archive.tasks]]
            path = self._request(self.notebook, archive.folder.name)
            write_files(path.parent, {path.name: json.dumps(request, default=repr)})

    def _request(self, notebook: str, experiment: str) -> Path:
        """The file that says which runs a notebook, as it is now, has last asked for."""
        return self._figures / ".parts" / f"{experiment}-{_version(notebook)}.request"

    def _asked(self, notebook: str, experiment: str) -> Archive | None:
        return _asked_in(self._request(notebook, experiment), self._data, notebook)

    def _requested(self, notebook: str, experiment: str) -> pd.DataFrame | None:
        if (archive := self._asked(notebook, experiment)) is None:
            return None
        if self._mode != "compute":
            return self._frame(*self._any_version(archive))
        runs = archive.load()
        return self._frame(archive, runs) if len(runs) == len(archive.tasks) else None


def stored_experiments(notebook: str, data: Path, figures: Path) -> float:
    """How many of a notebook's experiments seem to be stored. One that is half done counts half."""
    requests = figures.glob(f".parts/*-{_version(notebook)}.request")
    archives = (_asked_in(request, data, notebook) for request in requests)
    return sum(archive.stored_share() for archive in archives if archive)


def _version(notebook: str) -> str:
    files = (paper_notebooks()[notebook], *parts_of(notebook))
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    return digest(source + library_fingerprint())


def _asked_in(request: Path, data: Path, notebook: str) -> Archive | None:
    try:
        code, asked = json.loads(request.read_bytes())
    except (OSError, ValueError):
        return None
    experiment = request.name.rpartition("-")[0]
    return Archive(data / experiment, code, [Task(notebook, *task) for task in asked])


def _rows(archive: Archive, runs: Runs) -> pd.DataFrame:
    return pd.DataFrame(
        {**task.setting, "seed": task.seed, **row}
        for n, task in enumerate(archive.tasks)
        for row in runs[n].rows
    )
