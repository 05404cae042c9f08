"""Finding one experiment's stored runs, whichever version of the code computed them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path

from mlcm_core._files import write_files
from mlcm_core.study.runs._fingerprint import describe, digest
from mlcm_core.study.runs._inputs import changed
from mlcm_core.study.runs._pack import load_pack, pack_runs
from mlcm_core.study.runs._store import StoredRun, code_of, load_run, save_run
from mlcm_core.study.runs._workers import RunError, Task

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

    def any_version(self) -> tuple["Archive", Runs]:
        """All the runs, from one version: this one, or else the published or the latest one."""
        name, published = self.folder.name, Publication.of(self.folder.parent)
        codes = [self.code, *self._stored_codes()]
        if published and name in published.experiments:
            codes.insert(1, published.experiments[name])
        closest: tuple[Archive, Runs] = (self, {})
        for code, classes in product(dict.fromkeys(codes), (True, False)):
            version = replace(self, code=code, classes=classes)
            if len(runs := version._stored()) == len(self.tasks):
                return version, runs
            if len(runs) > len(closest[1]):
                closest = (version, runs)
        if published and name not in published.experiments:
            raise NewExperiment(name)
        raise RunError(closest[0]._explain(closest[1]))

    def commits(self, runs: Runs) -> set[str]:
        """The commits that computed the runs. The oldest runs leave that to `study.json`."""
        published = Publication.of(self.folder.parent)
        listed = published and published.experiments.get(self.folder.name) == self.code
        default = published.commit if published and listed else ""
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
        packed, paths = load_pack(self._pack), map(self._path, range(len(self.tasks)))
        return {n: run for n, p in enumerate(paths) if (run := load_run(p) or packed.get(p.stem))}

    def _stored_codes(self) -> list[str]:
        """Latest first. A pack is named after its code, and a single run says it inside."""
        found: dict[str, str] = {}
        for path in sorted(self.folder.glob("*.parquet"), key=lambda p: -p.stat().st_mtime):
            key, _, seed = path.stem.partition("-")
            if key not in found and (code := code_of(path) if seed else key):
                found[key] = code
        return list(found.values())

    def _explain(self, runs: Runs) -> str:
        missing = [n for n in range(len(self.tasks)) if n not in runs]
        state = "damaged or altered" if self._path(missing[0]).exists() else "not stored"
        if self._pack.exists():
            state = f"missing, damaged or altered in {self.folder.name}/{self._pack.name}"
        return (
            f"{len(missing)} of {len(self.tasks)} runs cannot be used. The first is {state}: "
            f"{self.tasks[missing[0]]}. "
            f"Run `make paper SCALE={self.folder.parent.name}` to compute them."
        )
