"""A cohort together with the truth that the mechanism never sees."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from mlcm_core._errors import require_choice, require_number
from mlcm_core._numeric import Floats, Ints, Schedule, stream
from mlcm_core._views import frame, html_view, tables_note
from mlcm_core.cohort import Cohort
from mlcm_core.elicitation import Session
from mlcm_core.simulation._mistakes import Mistakes, misreport
from mlcm_core.simulation._truth import TruePreference

if TYPE_CHECKING:
    import pandas as pd

_TABLES = ("values", "synergies", "courses")


@dataclass(frozen=True, eq=False)
class Instance:
    """Simulated students: a cohort, and the true preferences that the mechanism never sees.

    `simulate` returns one.

    Parameters
    ----------
    cohort : Cohort
        The courses, the students and their reports.
    truths : mapping of str to TruePreference
        The true preference of each student id.
    seed : int
        The seed of the reporting mistakes, of wrong answers, and of a `Scorer`'s markets.
    cells : ndarray of int, shape (courses, 2)
        Each course's place on the latent grid, where neighbours are substitutes or complements.
        It has no rows if there is no grid.
    popular : tuple of int
        The numbers of the popular courses, among which students draw their favourites.

    Examples
    --------
    >>> from mlcm_core.simulation import Setting, simulate
    >>> simulate(Setting(students=20), seed=3)
    <Instance, seed 3: 20 students, 25 courses>
    """

    cohort: Cohort
    truths: Mapping[str, TruePreference]
    seed: int = 0
    cells: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    popular: Schedule = ()

    def __repr__(self) -> str:
        return f"<Instance, seed {self.seed}: {self.cohort._sizes}>"

    def _repr_html_(self) -> str:
        cohort = self.cohort
        seats = sum(course.capacity for course in cohort.courses)
        wanted = sum(student.max_courses for student in cohort.students)
        reported = sum(len(report.values) for report in cohort.reports.values())
        facts: dict[str, object] = {
            "Seats": seats,
            "Seats wanted": wanted,
            "Courses that a student gave a value, on average": reported / len(cohort.students),
        }
        if self.popular:
            facts["Popular courses"] = cohort.names(self.popular)
        tables = {"Courses": self._courses().filter(["course", "capacity", "meets", "popular"])}
        # One student stands for all, whose table has a row for each student and course.
        if first := list(self.truths)[:1]:
            values = self._values(first).sort_values("true", ascending=False, kind="stable")
            tables["One student's base values, best first"] = values
        title = f"Instance, seed {self.seed}: {cohort._sizes}"
        return html_view(title, facts, tables, tables_note(_TABLES), rows=5)

    def to_frame(self, table: str = "values") -> "pd.DataFrame":
        """The truth as a DataFrame. `cohort.to_frame` gives what the mechanism sees.

        Parameters
        ----------
        table : str
            Which table:

            - "values": student, course, true, reported. A row for each student and course, with
              its base value in points. The reported value is NaN where she gave none.
            - "synergies": student, courses, held, factor. If she holds `held` of a set of
              complements or substitutes (ids separated by ``|``), each of those changes by
              `factor` times its base value.
            - "courses": the cohort's table of courses, with popular, and with x and y where the
              courses lie on a grid.

        Returns
        -------
        pandas.DataFrame
            A new table.

        Examples
        --------
        >>> from mlcm_core.simulation import worked_example
        >>> instance, prices = worked_example(2)
        >>> instance.to_frame()
           student course  true  reported
        0  Student      1  85.0      75.0
        1  Student      2  70.0      76.0
        2  Student      3  40.0       NaN
        3  Student      4   0.0       NaN
        """
        require_choice("table", table, _TABLES)
        if table == "values":
            return self._values(self.truths)
        return self._synergies() if table == "synergies" else self._courses()

    def with_mistakes(self, mistakes: Mistakes) -> "Instance":
        """The same students, with the reports that they give under a mistake profile.

        Parameters
        ----------
        mistakes : Mistakes
            How much students forget and misjudge when they report.

        Returns
        -------
        Instance
            A copy with new reports and the same truths.
        """
        reports = {
            student: misreport(truth, mistakes, stream(self.seed, "report", student))
            for student, truth in self.truths.items()
        }
        named = {student: report.to_report(self.cohort) for student, report in reports.items()}
        return replace(self, cohort=replace(self.cohort, reports=named))

    def with_seats(self, seats: int) -> "Instance":
        """The same students and reports, with this capacity for every course.

        Parameters
        ----------
        seats : int
            Each course's capacity, which is also its maximum.

        Returns
        -------
        Instance
            A copy with the new capacities.
        """
        courses = [replace(c, capacity=seats, max_capacity=None) for c in self.cohort.courses]
        cohort = replace(self.cohort, courses=courses)
        # Seats change no rule, and the list of schedules is cached under the rules' identity.
        vars(cohort).update(rules=self.cohort.rules, _catalogue=self.cohort._catalogue)
        return replace(self, cohort=cohort)

    def welfare(self, schedules: Mapping[str, Iterable[str]]) -> Floats:
        """Each student's true utility for her schedule, in the cohort's order.

        Parameters
        ----------
        schedules : mapping of str to iterable of str
            The course ids that each student id holds, such as an outcome's `schedules`.

        Returns
        -------
        ndarray of float, shape (students,)
            Utilities in points. She can drop courses, so her schedule's best subset counts.
        """
        return self._utilities(self.cohort.schedule(schedules[s.id]) for s in self.cohort.students)

    def _utilities(self, schedules: Iterable[Schedule]) -> Floats:
        rows = zip(self.cohort.students, schedules, strict=True)
        return np.array([self.truths[student.id].utility(own) for student, own in rows])

    def prefers(
        self, student: str, a: Schedule, b: Schedule, number: int = 0, wrong: float = 0.0
    ) -> bool:
        """A student's answer to one query.

        Parameters
        ----------
        student : str
            Her id.
        a, b : tuple of int
            The two schedules, as ascending course numbers.
        number : int
            How many queries she has answered before. With the seed and her id, it fixes the
            draw that decides whether this answer is wrong.
        wrong : float
            The probability of a wrong answer, from 0 to 1.

        Returns
        -------
        bool
            Whether she says that `a` is better than `b`. The right answer to a tie is False.
        """
        truth = self.truths[student]
        slip = wrong > 0 and _luck(self.seed, student, number) < wrong
        return (truth.utility(a) > truth.utility(b)) != slip

    def asker(self, wrong: float = 0.0) -> Callable[[str, tuple[str, ...], tuple[str, ...]], bool]:
        """An `ask` function for one run of `mlcm`, which answers from the true preferences.

        Parameters
        ----------
        wrong : float
            The probability of a wrong answer, from 0 to 1: the paper's p_M.

        Returns
        -------
        callable
            ``ask(student, a, b)`` takes a student id and two tuples of course ids, and says whether
            she prefers `a`. It counts her queries, so each run needs a new one.
        """
        require_number("wrong", wrong, 0, 1)
        asked = dict.fromkeys(self.truths, 0)

        def ask(student: str, a: tuple[str, ...], b: tuple[str, ...]) -> bool:
            asked[student] += 1
            query = (self.cohort.schedule(a), self.cohort.schedule(b))
            return self.prefers(student, *query, asked[student] - 1, wrong)

        return ask

    def answer(self, sessions: Mapping[str, Session], queries: int, wrong: float = 0.0) -> None:
        """Let each student go on until she has answered `queries` in all, as `asker` would.

        Parameters
        ----------
        sessions : mapping of str to Session
            The session of each student id. The answers are recorded there.
        queries : int
            The answers that each should have, counting earlier ones. A session that runs out of
            queries stops sooner.
        wrong : float
            The probability of a wrong answer, from 0 to 1.
        """
        require_number("wrong", wrong, 0, 1)
        for student, session in sessions.items():
            while len(session.answers) < queries and (query := session.next_query()):
                session.answer(self.prefers(student, *query, len(session.answers), wrong))

    def _values(self, students: Iterable[str]) -> "pd.DataFrame":
        rows = []
        for student in students:
            told = self.cohort.report(student).values
            truth = zip(self.cohort.courses, self.truths[student].base.tolist(), strict=True)
            rows += [(student, c.id, true, told.get(c.id, np.nan)) for c, true in truth]
        table = frame(rows, ("student", "course", "true", "reported"))
        return table.astype({"true": float, "reported": float})

    def _synergies(self) -> "pd.DataFrame":
        rows = [
            (student, "|".join(self.cohort.names(synergy.courses)), held, factor)
            for student, truth in self.truths.items()
            for synergy in truth.synergies
            for held, factor in enumerate(synergy.factors, 1)
        ]
        return frame(rows, ("student", "courses", "held", "factor"))

    def _courses(self) -> "pd.DataFrame":
        table = self.cohort.to_frame("courses")
        table["popular"] = table.index.isin(self.popular)
        if len(self.cells):
            table["x"], table["y"] = np.transpose(self.cells)
        return table


@lru_cache(maxsize=4096)
def _luck(seed: int, student: str, number: int) -> float:
    """The draw that decides whether an answer is wrong. It is the same at every probability."""
    return stream(seed, "slip", student, number).random()
