"""What a mechanism returns, and its text form."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Protocol

from mlcm_core._files import office_csv, write_files
from mlcm_core._numeric import Floats, Schedules
from mlcm_core.cohort._model import Cohort

FORMAT_VERSION = 1
SUMMARY = ("mechanism", "seed", "clearing_error", "error_bound", "steps")
"""The fields that summary.json holds as they are."""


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

    @property
    def moved(self) -> tuple[str, ...]:
        """The students who lost their Stage 1 schedule because a course was over-full."""
        first, second = (stage.schedules for stage in self.stages[:2])
        return tuple(student for student in first if first[student] != second[student])

    @property
    def ending(self) -> str:
        """What relieved over-full courses: "prices" (Stage 2), "rationing" or "none"."""
        if self.stages[0].prices != self.stages[1].prices:
            return "prices"
        return "rationing" if self.moved else "none"

    @property
    def empty_priced_seats(self) -> int:
        """The seats that stay empty although their course has a price. An equilibrium has none."""
        enrolled = Counter(course for held in self.schedules.values() for course in held)
        priced = (course for course in self.cohort.courses if self.prices[course.id] > 0)
        return sum(max(0, course.capacity - enrolled[course.id]) for course in priced)

    def write(self, folder: str | PathLike[str]) -> None:
        """Write the outcome's files. If that fails, the folder's earlier files stay whole."""
        write_files(Path(folder), outcome_files(self))


def outcome_files(outcome: Outcome) -> dict[str, str]:
    """The text of each file of an outcome."""
    cohort, final = outcome.cohort, outcome.stages[-1]
    seats = [(student, course) for student, held in final.schedules.items() for course in held]
    enrolled = Counter(course for _, course in seats)
    prices = [(c.id, final.prices[c.id], enrolled[c.id], c.capacity) for c in cohort.courses]
    budgets = [(s, outcome.initial_budgets[s], budget) for s, budget in final.budgets.items()]
    summary = {
        "format_version": FORMAT_VERSION,
        "warnings": cohort.warnings,
        **{name: getattr(outcome, name) for name in SUMMARY},
        "students": len(cohort.students),
        "courses": len(cohort.courses),
        "seats_allocated": len(seats),
        "empty_priced_seats": outcome.empty_priced_seats,
        "ending": outcome.ending,
        "moved_students": outcome.moved,
        "learned_students": sorted(outcome.learned),
        # Stages 1 and 2, as far as they differ from the final state in the tables.
        "earlier_stages": [
            {
                part: {name: x for name, x in entries.items() if x != getattr(final, part)[name]}
                for part, entries in vars(stage).items()
            }
            for stage in outcome.stages[:2]
        ],
    }
    return {
        "allocation.csv": office_csv(("student", "course"), seats),
        "prices.csv": office_csv(("course", "price", "enrolled", "capacity"), prices),
        "budgets.csv": office_csv(("student", "initial_budget", "budget"), budgets),
        "summary.json": json.dumps(summary, indent=2) + "\n",
    }
