"""What a mechanism returns, and its text form."""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from mlcm_core._errors import require_choice
from mlcm_core._files import office_csv, write_files
from mlcm_core._numeric import Floats, Schedules
from mlcm_core._views import counted, frame, html_view, tables_note
from mlcm_core.cohort._listing import listed, listed_only
from mlcm_core.cohort._model import Cohort
from mlcm_core.cohort._rules import Rules

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
SUMMARY = ("mechanism", "seed", "clearing_error", "error_bound", "steps")
"""The fields that summary.json holds as they are."""
REMEDY = "To give only listed courses, allocate with cautious=True (--cautious)."
"""What to do about students who hold a course that they never listed."""
CAVEAT = (
    "This measure favours the reports: Course Match allocates by them, and a model that corrects "
    "a mistake in a report counts as a loss."
)
"""What must be said with every comparison by the students' reports."""
_COLUMNS = {
    "allocation": ("student", "course", "price"),
    "courses": ("course", "price", "enrolled", "capacity", "max_capacity"),
    "students": ("student", "schedule", "spent", "budget", "initial_budget"),
}


class Valuation(Protocol):
    """Anything that can put a utility on schedules."""

    def values(self, schedules: Schedules) -> Floats:
        """The utility of each schedule.

        Parameters
        ----------
        schedules : ndarray of int, shape (schedules, length)
            Each row holds ascending course numbers, padded at the end with -1.

        Returns
        -------
        ndarray of float, shape (schedules,)
            Utilities on the student's own scale. Only their differences matter.
        """
        ...


@dataclass(frozen=True)
class Stage:
    """The market at the end of one stage of Course Match.

    Parameters
    ----------
    schedules : mapping of str to tuple of str
        The course ids that each student id holds, with her pre-assigned courses.
    prices : mapping of str to float
        The price of each course id, in the same artificial money as the budgets.
    budgets : mapping of str to float
        What each student id may spend, which is about 1.
    """

    schedules: Mapping[str, tuple[str, ...]]
    prices: Mapping[str, float]
    budgets: Mapping[str, float]

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        # A notebook gets one line. `repr` stays whole, because programs compare stages by it.
        priced = sum(price > 0 for price in self.prices.values())
        students, courses = (
            counted(len(self.schedules), "student"),
            counted(len(self.prices), "course"),
        )
        printer.text(f"<Stage: {students}, {courses}, {priced:,} with a price>")


@dataclass(frozen=True)
class Outcome:
    """An allocation, with all that is needed to audit it.

    `course_match`, `mlcm` and `read_outcome` return one.

    Parameters
    ----------
    cohort : Cohort
        The cohort that was allocated. Its answers include those given during the run.
    mechanism : str
        The mechanism's name, such as "cm" or "mlcm".
    seed : int
        The seed of the run's random draws.
    stages : tuple of Stage
        The market after Stages 1 (the price search), 2 (relieving over-full courses) and 3
        (filling empty seats).
    initial_budgets : mapping of str to float
        The budget that was drawn for each student id.
    clearing_error : float
        How far demand was from the capacities after Stage 1, in seats: the Euclidean norm over the
        courses. The empty seats of a free course do not count.
    error_bound : float
        The clearing error that theory says can always be reached, in seats.
    steps : int
        The steps that Stage 1's search took.
    learned : mapping of str to Preference
        The model of each student id whose report was replaced by one.
    cautious : bool, default False
        Whether the students with a model could choose only courses that they had listed.
    missing_models : tuple of str, optional
        The ids of the students who chose by a model that is not in `learned`. Models are not
        stored, so `read_outcome` names their students here.
    versus_course_match : mapping of str to int, optional
        How many students are "better_off", "worse_off" and "equally_well_off" than under Course
        Match, by their own reports. `OutcomeReport` counts them if any student has a model.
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
    cautious: bool = False
    missing_models: tuple[str, ...] = field(default=(), repr=False, compare=False)
    versus_course_match: Mapping[str, int] | None = field(default=None, repr=False, compare=False)

    def __repr__(self) -> str:
        notice = f". {self._notice}" if self.unlisted else ""
        return (
            f"<Outcome of {self.mechanism}, seed {self.seed}: {self.cohort._sizes}, "
            f"clearing error {self.clearing_error:.3g} (bound {self.error_bound:.3g}){notice}>"
        )

    def _repr_html_(self) -> str:
        seats = sum(course.capacity for course in self.cohort.courses)
        facts: dict[str, object] = {
            "Seats held": f"{self._enrolled.total():,} of {seats:,}",
            "Empty seats in courses with a price": self.empty_priced_seats,
            "Clearing error of Stage 1, in seats": (
                f"{self.clearing_error:.3g} (bound {self.error_bound:.3g})"
            ),
            "Students moved out of over-full courses": len(self.moved),
        }
        if self._modelled:
            facts["Students with a learned model"] = len(self._modelled)
        if self._modelled or self.unlisted:
            count = f"{len(self.unlisted):,}. {REMEDY}" if self.unlisted else 0
            facts["Students with a course that they never listed (see .unlisted)"] = count
        dearest = self.to_frame("courses").sort_values("price", ascending=False, kind="stable")
        tables = {"Courses, dearest first": dearest, "Students": self.to_frame("students")}
        title = f"Outcome of {self.mechanism}, seed {self.seed}: {self.cohort._sizes}"
        return html_view(title, facts, tables, tables_note(list(_COLUMNS)), rows=5)

    @property
    def schedules(self) -> Mapping[str, tuple[str, ...]]:
        """Each student id's final schedule, as course ids with her pre-assigned ones."""
        return self.stages[-1].schedules

    @property
    def prices(self) -> Mapping[str, float]:
        """Each course id's final price, in money of which each student has about 1."""
        return self.stages[-1].prices

    @property
    def budgets(self) -> Mapping[str, float]:
        """The budget with which each student bought her final schedule."""
        return self.stages[-1].budgets

    @cached_property
    def moved(self) -> tuple[str, ...]:
        """The students who lost their Stage 1 schedule because a course was over-full."""
        first, second = (stage.schedules for stage in self.stages[:2])
        return tuple(student for student in first if first[student] != second[student])

    @cached_property
    def ending(self) -> str:
        """What relieved over-full courses: "prices" (Stage 2), "rationing" or "none"."""
        if self.stages[0].prices != self.stages[1].prices:
            return "prices"
        return "rationing" if self.moved else "none"

    @property
    def empty_priced_seats(self) -> int:
        """The seats that stay empty although their course has a price. An equilibrium has none."""
        enrolled = self._enrolled
        priced = (course for course in self.cohort.courses if self.prices[course.id] > 0)
        return sum(max(0, course.capacity - enrolled[course.id]) for course in priced)

    @cached_property
    def unlisted(self) -> Mapping[str, tuple[str, ...]]:
        """The students who hold courses that they never listed, each id with those courses.

        She listed a course if she gave it a value above 0, or a positive adjustment with another.
        Pre-assigned courses do not count. Only a learned model gives her an unlisted course, and
        never under ``cautious=True``.
        """
        found = {}
        for student in self.cohort.students:
            expected = listed(self.cohort.report(student.id)) | student.preassigned
            if others := tuple(c for c in self.schedules[student.id] if c not in expected):
                found[student.id] = others
        return found

    def to_frame(self, table: str = "allocation") -> "pd.DataFrame":
        """The final allocation, or its courses or students, as a DataFrame.

        Parameters
        ----------
        table : str
            Which table:

            - "allocation": student, course, price. A row for each seat that is held. The price is
              the course's, although a pre-assigned student does not pay it.
            - "courses": course, price, enrolled, capacity, max_capacity.
            - "students": student, schedule (course ids separated by ``|``), spent, budget,
              initial_budget. A student with no course has a row here too.

        Returns
        -------
        pandas.DataFrame
            A new table, in the order of the ids. Prices and budgets are in the market's artificial
            money, of which each student has about 1.

        Examples
        --------
        >>> from mlcm_core import Cohort, Course, Report, Student, course_match
        >>> reports = {"Ada": Report({"Art": 80}), "Bo": Report({"Art": 60, "Law": 70})}
        >>> courses = [Course("Art", capacity=2), Course("Law", capacity=2)]
        >>> outcome = course_match(Cohort(courses, [Student("Ada", 2), Student("Bo", 2)], reports))
        >>> outcome.to_frame()
          student course  price
        0     Ada    Art    0.0
        1      Bo    Art    0.0
        2      Bo    Law    0.0
        """
        require_choice("table", table, _COLUMNS)
        rows: dict[str, Callable[[], Sequence[Sequence[object]]]] = {
            "allocation": self._seat_rows,
            "courses": self._course_rows,
            "students": self._student_rows,
        }
        return frame(rows[table](), _COLUMNS[table])

    def write(self, folder: str | PathLike[str]) -> None:
        """Write allocation.csv, prices.csv, budgets.csv and summary.json, for `read_outcome`.

        Parameters
        ----------
        folder : str or path
            Where to write them. If writing fails, the folder's earlier files stay whole.
        """
        write_files(Path(folder), outcome_files(self))

    @property
    def _notice(self) -> str:
        """How many hold an unlisted course, and the remedy."""
        if len(self.unlisted) == 1:
            return f"1 student holds a course that she never listed. {REMEDY}"
        return f"{len(self.unlisted):,} students hold a course that they never listed. {REMEDY}"

    @cached_property
    def _modelled(self) -> frozenset[str]:
        """The students who chose by a model, whether or not it is at hand."""
        return frozenset((*self.learned, *self.missing_models))

    @cached_property
    def _unknown(self) -> frozenset[str]:
        """The students whose wishes in this market are not known, since their models are gone."""
        return self._modelled.difference(self.learned)

    @cached_property
    def _rules(self) -> tuple[Rules, ...]:
        """What each student could choose in this market, in the order of the cohort's students."""
        return (listed_only(self.cohort, self._modelled) if self.cautious else self.cohort).rules

    @cached_property
    def _enrolled(self) -> Counter[str]:
        return Counter(course for held in self.schedules.values() for course in held)

    @cached_property
    def _first_demand(self) -> Counter[str]:
        """How many students held each course after Stage 1."""
        return Counter(course for held in self.stages[0].schedules.values() for course in held)

    def _seat_rows(self) -> list[tuple[str, str, float]]:
        prices = self.prices
        return [(s, c, prices[c]) for s, held in self.schedules.items() for c in held]

    def _course_rows(self) -> list[tuple[str, float, int, int, int]]:
        prices, enrolled = self.prices, self._enrolled
        return [
            (c.id, prices[c.id], enrolled[c.id], c.capacity, c.seats) for c in self.cohort.courses
        ]

    def _student_rows(self) -> list[tuple[str, str, float, float, float]]:
        rows = []
        for student in self.cohort.students:
            held = self.schedules[student.id]
            spent = sum((self.prices[c] for c in held if c not in student.preassigned), 0.0)
            budgets = self.budgets[student.id], self.initial_budgets[student.id]
            rows.append((student.id, "|".join(held), spent, *budgets))
        return rows


def outcome_files(outcome: Outcome) -> dict[str, str]:
    """The text of each file of an outcome.

    Parameters
    ----------
    outcome : Outcome
        The outcome to store.

    Returns
    -------
    dict of str to str
        Each file's name and its text.
    """
    cohort, final = outcome.cohort, outcome.stages[-1]
    seats = [(student, course) for student, course, _ in outcome._seat_rows()]
    prices = [row[:4] for row in outcome._course_rows()]
    budgets = [(s, outcome.initial_budgets[s], budget) for s, budget in final.budgets.items()]
    versus = outcome.versus_course_match
    summary = {
        "format_version": FORMAT_VERSION,
        "warnings": cohort.warnings,
        **{name: getattr(outcome, name) for name in SUMMARY},
        "cautious": outcome.cautious,
        "unlisted": outcome.unlisted,
        "unlisted_remedy": REMEDY if outcome.unlisted else None,
        "versus_course_match": None if versus is None else {**versus, "note": CAVEAT},
        "students": len(cohort.students),
        "courses": len(cohort.courses),
        "seats_allocated": len(seats),
        "empty_priced_seats": outcome.empty_priced_seats,
        "ending": outcome.ending,
        "moved_students": outcome.moved,
        "learned_students": sorted(outcome._modelled),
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
