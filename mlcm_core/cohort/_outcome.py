"""What a mechanism returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Protocol

from mlcm_core._numeric import Floats, Schedules
from mlcm_core.cohort._model import Cohort


class Valuation(Protocol):
    """Anything that can put a utility on schedules."""

    def values(self, schedules: Schedules) -> Floats:
        """The utility of each row."""
        ...


@dataclass(frozen=True)
class Stage:
    """The market at the end of one stage of Course Match, keyed by student and course id."""

    schedules: Mapping[str, tuple[str, ...]]
    prices: Mapping[str, float]
    budgets: Mapping[str, float]


@dataclass(frozen=True)
class Outcome:
    """An allocation, with all that is needed to audit it.

    `stages` holds the market after Stages 1, 2 and 3. `clearing_error` and `steps` describe
    Stage 1. `learned` holds the model of each student whose report was replaced by one, and
    `cohort.answers` includes the answers given during the run.
    """

    cohort: Cohort = field(repr=False)
    mechanism: str
    seed: int
    stages: tuple[Stage, Stage, Stage] = field(repr=False)
    initial_budgets: Mapping[str, float] = field(repr=False)
    clearing_error: float
    error_bound: float
    steps: int
    learned: Mapping[str, Valuation] = field(default_factory=dict, repr=False, compare=False)

    @property
    def schedules(self) -> Mapping[str, tuple[str, ...]]:
        """Each student's final schedule."""
        return self.stages[-1].schedules

    @property
    def prices(self) -> Mapping[str, float]:
        """Each course's final price."""
        return self.stages[-1].prices

    @property
    def budgets(self) -> Mapping[str, float]:
        """The budget with which each student bought her final schedule."""
        return self.stages[-1].budgets

    def write(self, folder: str | PathLike[str]) -> None:
        """Write the outcome's files. If that fails, the folder's earlier files stay whole."""
        from mlcm_core.cohort._writing import write_outcome

        write_outcome(self, folder)
