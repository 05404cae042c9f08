"""Finding one experiment's stored runs, whichever version of the code computed them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path

from mlcm_core._files import write_files
from mlcm_core.study.runs._fingerprint import describe
from mlcm_core.study.runs._inputs import changed
from mlcm_core.study.runs._origin import digest
from mlcm_core.study.runs._pack import load_pack, pack_runs
from mlcm_core.study.runs._store import StoredRun, load_run, read_file, save_run
from mlcm_core.study.runs._tasks import Task
from mlcm_core.study.runs._workers import RunError

Runs = dict[int, StoredRun]
"""Runs under the numbers of their tasks."""


class NewExperiment(RunError):  # noqa: N818 - the notebook ends there, and the study goes on
    """An experiment that was written after the published study was computed."""


@dataclass(frozen=True)
class Publication:
    """`study.json`: the commit that computed a whole study, and each experiment's code hash."""

    commit: str
    experiments: Mapping[str, str]

    @classmethod
    def of(cls, folder: Path) -> "Publication | None":
        """The record in a scale's folder of runs, if there is one."""
        path = folder / "study.json"
        try:
            return cls(**json.loads(path.read_text(encoding="utf-8")))
        except FileNotFoundError:
            return None
        except (ValueError, TypeError) as error:
            raise RunError(f"{path} is damaged: {error}") from None

    def write(self, folder: Path) -> None:
        """Replace the folder's record."""
        write_files(folder, {"study.json": json.dumps(vars(self), indent=2) + "\n"})


@dataclass(frozen=True)
class Archive:
    """The runs for some tasks that one version of the code, named by its hash, has computed."""

    folder: Path
    code: str
    tasks: Sequence[Task]
    classes: bool = True  # whether the runs' names cover the classes in their settings

    def load(self) -> Runs:
        """The runs that are stored and intact, and whose inputs are still what they read."""
        known: dict[str, str] = {}
        return {n: run for n, run in self._stored().items() if not changed(run.inputs, known)}

    def stored_share(self) -> float:
        """A guess, from the names of files alone, at the share of the runs that `load` finds."""
        loose = sum(self._path(number).exists() for number in range(len(self.tasks)))
        return 1.0 if self._pack.exists() else loose / max(len(self.tasks), 1)

    def save(self, number: int, run: StoredRun) -> None:
        """Store one run in a file of its own."""
        task = self.tasks[number]
        identity = {"setting": task.setting, "seed": task.seed, "code": self.code}
        try:
            save_run(self._path(number), run, identity)
        except OSError as error:
            raise RunError(f"{task} could not be stored: {error}") from error

    def pack(self, runs: Runs) -> None:
        """Move the runs that have files of their own into one."""
        loose = {
            path.stem: (runs[n], task.setting, task.seed)
            for n, task in enumerate(self.tasks)
            if (path := self._path(n)).exists()
        }
        if loose:
            pack_runs(self._pack, loose)

    def any_version(self, command: str) -> tuple["Archive", Runs]:
        """All the runs, from one version: this one, or else the published or the latest one.

        If none has them all, the error advises the `command` that computes them.
        """
        name, published = self.folder.name, Publication.of(self.folder.parent)
        closest, found = self, Runs()
        for version in self._versions(published):
            runs = version._stored()
            if len(runs) == len(self.tasks):
                return version, runs
            if len(runs) > len(found):
                closest, found = version, runs
        if published and name not in published.experiments:
            raise NewExperiment(name)
        raise RunError(f"{closest._explain(found)} Run `{command}` to compute them.")

    def commits(self, runs: Runs) -> set[str]:
        """The commits that computed the runs. The oldest runs leave that to `study.json`."""
        published = Publication.of(self.folder.parent)
        default = ""
        if published and published.experiments.get(self.folder.name) == self.code:
            default = published.commit
        return {run.platform.get("commit", default) for run in runs.values()}

    @property
    def _pack(self) -> Path:
        return self.folder / f"{self.code}.parquet"

    @cached_property
    def _keys(self) -> dict[int, str]:
        """Each setting's hash, under its `id`, from before any run could change the setting."""
        settings = {id(task.setting): sorted(task.setting.items()) for task in self.tasks}
        return {
            number: digest(self.code + describe(setting, classes=self.classes))
            for number, setting in settings.items()
        }

    def _path(self, number: int) -> Path:
        task = self.tasks[number]
        return self.folder / f"{self._keys[id(task.setting)]}-{task.seed}.parquet"

    def _stored(self) -> Runs:
        """The intact runs. One in a file of its own is newer than one in the pack."""
        packed, runs = load_pack(self._pack), {}
        for number in range(len(self.tasks)):
            path = self._path(number)
            if run := load_run(path) or packed.get(path.stem):
                runs[number] = run
        return runs

    def _versions(self, published: Publication | None) -> Iterator["Archive"]:
        """This one, the published one, and then those in the folder, from the latest."""
        listed = published.experiments.get(self.folder.name) if published else None
        tried = set()
        for code in chain([self.code, listed], self._stored_codes()):
            if code and code not in tried:
                tried.add(code)
                yield replace(self, code=code)
                yield replace(self, code=code, classes=False)

    def _stored_codes(self) -> Iterator[str]:
        """A pack is named after its code, and a single run says it inside."""
        seen = set()
        for path in sorted(self.folder.glob("*.parquet"), key=lambda p: -p.stat().st_mtime):
            key, _, seed = path.stem.partition("-")
            if key not in seen and (code := read_file(path)[0].get("code") if seed else key):
                seen.add(key)
                yield code

    def _explain(self, runs: Runs) -> str:
        missing = [n for n in range(len(self.tasks)) if n not in runs]
        state = "damaged or altered" if self._path(missing[0]).exists() else "not stored"
        if self._pack.exists():
            state = f"missing, damaged or altered in {self.folder.name}/{self._pack.name}"
        count = f"{len(missing)} of {len(self.tasks)}"
        return f"{count} runs cannot be used. The first is {state}: {self.tasks[missing[0]]}."
