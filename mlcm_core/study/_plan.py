"""Which notebook of a study starts next, on how many cores, and how long the rest will take."""

import json
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mlcm_core.study._parts import parts_of

HEADLINE = "welfare"  # goes first. Its runs also compute what the other notebooks share.
VERDICTS, _BESIDE_VERDICTS = "claims", "significance"  # the first waits for all but the second
_LONG = 250.0  # core seconds of runs from which a notebook gets all cores
_WORTH_WORKERS = 10.0  # and from which the headline's notebook does
_TRUSTED = 10.0  # seconds of measurement that weigh as much as what was expected
_FIXED_SHARE = 0.7  # of a notebook's time at smoke scale goes into starting and drawing
_VERIFIED_SHARE = 0.15  # of its runs at quick scale is about what verifying computes


@dataclass
class _Count:
    """The runs of one experiment."""

    stored: int
    done: int
    total: int


@dataclass
class Job:
    """One notebook: its expected work in core seconds, and how far it is."""

    name: str
    fixed: float = 5.0  # starting and drawing, which use one core
    variable: float = 0.0  # all its runs
    experiments: int = 0
    stored: float = 0.0  # the share of its runs that seem to be stored already
    needs: Collection[str] = ()
    cores: int = 1
    wide: bool = False  # whether no other notebook may start while it computes
    started: bool = False
    finished: bool = False
    counts: list[_Count] = field(default_factory=list)
    computing: float = 0.0  # seconds spent on runs
    drawing: float = 0.0  # and on the rest

    @classmethod
    def of(cls, name: str, path: Path, scale: str, mode: str, stored: float = 0.0) -> "Job":
        """From a notebook's `core_seconds` and code, of whose experiments so many are `stored`."""
        books = [json.loads(file.read_bytes()) for file in (path, *parts_of(name))]
        cells = (cell for book in books for cell in book["cells"] if cell["cell_type"] == "code")
        code = "\n".join("".join(cell["source"]) for cell in cells)
        seconds = books[0]["metadata"]["core_seconds"]
        fixed = _FIXED_SHARE * min(seconds.values())
        variable = {
            "compute": seconds[scale] - fixed,
            "verify": _VERIFIED_SHARE * (min(seconds[scale], seconds["quick"]) - fixed),
            "draw": 0.0,
        }[mode]
        calls = [] if mode == "draw" else re.findall(r"study\.run\(\s*(\w+)", code)
        experiments, share = len(calls), min(1.0, stored / max(len(set(calls)), 1))
        if not experiments and mode == "compute":
            fixed, variable = seconds[scale], 0.0
        needs = set(re.findall(r'study\.results\(\s*"(\w+)"', code))
        return cls(name, fixed, variable if experiments else 0.0, experiments, share, needs)

    def count(self, done: int, total: int, first: bool) -> None:
        """Note an experiment's progress. Its `first` count is of the runs that were stored."""
        if first:
            self.counts.append(_Count(done, done, total))
        self.counts[-1].done = done

    @property
    def waiting_runs(self) -> int:
        """The runs that the current experiment still has to finish."""
        return self.counts[-1].total - self.counts[-1].done if self.counts else 0

    @property
    def frees_cores(self) -> bool:
        """Whether its last experiment has too few runs left to keep its cores busy."""
        return len(self.counts) >= self.experiments and self.waiting_runs < self.cores

    @property
    def run_seconds(self) -> float:
        """The expected duration of the runs that are not stored."""
        stored = sum(count.stored / count.total for count in self.counts)
        stored += max(0.0, self.stored * self._parts - len(self.counts))
        return self.variable * (1 - stored / self._parts) / self.cores

    def runs_behind(self, pace: float | None) -> float:
        """How many of the `run_seconds` are behind it, given the `pace` of finished notebooks."""
        if self.finished:
            return self.run_seconds
        share = sum((count.done - count.stored) / count.total for count in self.counts)
        counted = self.variable * share / self._parts / self.cores
        if pace and self.experiments > 1:  # they are far from equal, so the clock has a say
            return (counted + min(self.computing / pace, self.run_seconds)) / 2
        return counted

    def fixed_behind(self, pace: float) -> float:
        """How many of the `fixed` seconds are behind it, which only the clock can tell."""
        return self.fixed if self.finished else min(self.drawing / pace, 0.9 * self.fixed)

    @property
    def _parts(self) -> int:
        """Each experiment is taken for an equal part of the runs."""
        return max(self.experiments, len(self.counts), 1)


class Plan:
    """A study's notebooks: the headline's first, and then from the longest.

    Starting and drawing a notebook use one core, so two run at a time, each on half of the cores.
    A long one gets all cores, as does every one if `wide`, until its last runs are under way.
    Without `calibrated`, the sizes are not those that the expected work was measured at.
    """

    def __init__(
        self, jobs: Sequence[Job], cores: int, *, wide: bool = False, calibrated: bool = True
    ) -> None:
        self.lanes, self.calibrated = min(2, cores), calibrated
        names = {job.name for job in jobs}
        for job in jobs:
            least = _WORTH_WORKERS if job.name == HEADLINE else _LONG
            job.wide = job.experiments > 0 and (wide or job.variable * (1 - job.stored) > least)
            job.cores = cores if job.wide else -(-cores // self.lanes)
            needs = names - {_BESIDE_VERDICTS} if job.name == VERDICTS else names & {*job.needs}
            job.needs = needs - {job.name}
        ranks = {HEADLINE: -1, _BESIDE_VERDICTS: 1}
        order = sorted(
            jobs, key=lambda j: (ranks.get(j.name, 0), not j.wide, -j.fixed - j.run_seconds)
        )
        self.jobs = {job.name: job for job in order}

    @property
    def running(self) -> list[Job]:
        """The notebooks that have started and not finished."""
        return [job for job in self.jobs.values() if job.started and not job.finished]

    @property
    def finished(self) -> bool:
        """Whether all notebooks have."""
        return all(job.finished for job in self.jobs.values())

    def start_next(self) -> Job | None:
        """The notebook to start now, if there is room for one."""
        running = self.running
        if len(running) < self.lanes and all(job.frees_cores for job in running if job.wide):
            for job in self.jobs.values():
                if not job.started and all(self.jobs[name].finished for name in job.needs):
                    job.started = True
                    return job
        return None

    def spend(self, seconds: float) -> None:
        """Let time pass for the notebooks that are running."""
        for job in self.running:
            if job.waiting_runs:
                job.computing += seconds
            else:
                job.drawing += seconds

    def seconds_left(self) -> float | None:
        """The expected work that is left, at the pace so far. None while that cannot be known."""
        jobs = list(self.jobs.values())
        finished = [job for job in jobs if job.finished]
        hint = self._run_pace(finished, None) if self.calibrated else None
        if (pace := self._run_pace(jobs, hint)) is None:
            return None
        spent, expected = (sum(job.drawing for job in finished), sum(job.fixed for job in finished))
        drawing = (spent + _TRUSTED) / (expected + _TRUSTED)
        left = {
            job.name: pace * (job.run_seconds - job.runs_behind(hint))
            + drawing * (job.fixed - job.fixed_behind(drawing))
            for job in jobs
        }
        shared = sum(left[job.name] / (1 if job.wide else self.lanes) for job in jobs)
        chain = max(left[j.name] + max((left[n] for n in j.needs), default=0) for j in jobs)
        return max(shared, chain)

    def _run_pace(self, jobs: Sequence[Job], hint: float | None) -> float | None:
        """The time that runs took over the time expected. The first few count for little."""
        spent = sum(job.computing * job.cores for job in jobs)
        expected = sum(job.runs_behind(hint) * job.cores for job in jobs)
        if self.calibrated:
            start = _TRUSTED + 0.02 * sum(job.run_seconds * job.cores for job in self.jobs.values())
            return (spent + start) / (expected + start)
        return spent / expected if expected and sum(j.computing for j in jobs) > _TRUSTED else None
