"""A cohort together with the truth that the mechanism never sees."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from mlcm_core._errors import require_number
from mlcm_core._numeric import Floats, Ints, Schedule, stream
from mlcm_core.cohort import Cohort
from mlcm_core.elicitation import Session
from mlcm_core.simulation._mistakes import Mistakes, misreport
from mlcm_core.simulation._truth import TruePreference


@dataclass(frozen=True, eq=False)
class Instance:
    """Simulated students. `cells` (courses, 2) places the courses on the latent grid."""

    cohort: Cohort
    truths: Mapping[str, TruePreference]
    seed: int = 0
    cells: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    popular: Schedule = ()

    def with_mistakes(self, mistakes: Mistakes) -> "Instance":
        """The same students, with the reports that they give under a mistake profile."""
        reports = {
            student: misreport(truth, mistakes, stream(self.seed, "report", student))
            for student, truth in self.truths.items()
        }
        named = {student: report.to_report(self.cohort) for student, report in reports.items()}
        return replace(self, cohort=replace(self.cohort, reports=named))

    def with_seats(self, seats: int) -> "Instance":
        """The same students and reports, with this capacity for every course."""
        courses = [replace(c, capacity=seats, max_capacity=None) for c in self.cohort.courses]
        return replace(self, cohort=replace(self.cohort, courses=courses))

    def welfare(self, schedules: Mapping[str, Iterable[str]]) -> Floats:
        """Each student's true utility for her schedule, in the cohort's order."""
        return self._utilities(self.cohort.schedule(schedules[s.id]) for s in self.cohort.students)

    def _utilities(self, schedules: Iterable[Schedule]) -> Floats:
        rows = zip(self.cohort.students, schedules, strict=True)
        return np.array([self.truths[student.id].utility(own) for student, own in rows])

    def prefers(
        self, student: str, a: Schedule, b: Schedule, number: int = 0, wrong: float = 0.0
    ) -> bool:
        """Her answer to her `number`-th query, which is wrong with probability `wrong`."""
        truth = self.truths[student]
        slip = wrong > 0 and _luck(self.seed, student, number) < wrong
        return (truth.utility(a) > truth.utility(b)) != slip

    def asker(self, wrong: float = 0.0) -> Callable[[str, tuple[str, ...], tuple[str, ...]], bool]:
        """An `ask` function for one run of `mlcm`. `wrong` is the paper's p_M."""
        require_number("wrong", wrong, 0, 1)
        asked = dict.fromkeys(self.truths, 0)

        def ask(student: str, a: tuple[str, ...], b: tuple[str, ...]) -> bool:
            asked[student] += 1
            query = (self.cohort.schedule(a), self.cohort.schedule(b))
            return self.prefers(student, *query, asked[student] - 1, wrong)

        return ask

    def answer(self, sessions: Mapping[str, Session], queries: int, wrong: float = 0.0) -> None:
        """Let each student go on until she has answered `queries` in all, as `asker` would."""
        require_number("wrong", wrong, 0, 1)
        for student, session in sessions.items():
            while len(session.answers) < queries and (query := session.next_query()):
                session.answer(self.prefers(student, *query, len(session.answers), wrong))


@lru_cache(maxsize=4096)
def _luck(seed: int, student: str, number: int) -> float:
    """The draw that decides whether an answer is wrong. It is the same at every probability."""
    return stream(seed, "slip", student, number).random()
