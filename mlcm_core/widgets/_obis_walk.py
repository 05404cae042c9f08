"""One simulated student's answers to one strategy, with what the OBIS lesson counts on the way."""

from dataclasses import replace

from mlcm_core.cohort import Cohort
from mlcm_core.demand import Pairwise
from mlcm_core.elicitation import Session
from mlcm_core.elicitation._context import Query
from mlcm_core.simulation import Instance

# Simulated courses have only numbers. These names are short, and each has an initial of its own.
NAMES = (
    *("Art", "Biology", "Coding", "Drama", "Ethics", "Film", "Games", "History", "Italian"),
    *("Jazz", "Korean", "Law", "Music", "Nursing", "Optics", "Poetry", "Quanta", "Robots"),
    *("Stats", "Tax", "Urdu", "Video", "Writing", "X-rays", "Yoga"),
)


class Walk:
    """A session that can go forwards and back.

    `queries` holds those that she has answered, and `utilities` the true utility of her model's
    best schedule, before any answer and after each. `catalogue` has the courses under `NAMES`.
    """

    def __init__(self, name: str, instance: Instance, student: str, session: Session) -> None:
        self.name, self.instance, self.student, self.session = name, instance, student, session
        cohort = instance.cohort
        courses = [replace(course, id=NAMES[j]) for j, course in enumerate(cohort.courses)]
        self.catalogue = Cohort(courses, cohort.students[:1], {})
        self.truth = instance.truths[student]
        self.report = Pairwise.from_report(cohort.report(student), cohort)
        self.queries: list[Query] = []
        self.utilities = [self.truth.utility(session.best_schedule())]
        self.possible = self.truth.utility(session.best_schedule(self.truth))
        self.by_report = self.truth.utility(session.best_schedule(self.report))

    def go_to(self, answers: int) -> None:
        """Step forwards or back until she has given this many answers, or has no query left."""
        session = self.session
        while len(session.answers) > answers:
            session.undo()
            self.queries.pop()
            self.utilities.pop()
        while len(session.answers) < answers and (query := session.next_query()):
            self.instance.answer({self.student: session}, len(session.answers) + 1)
            self.queries.append(query)
            self.utilities.append(self.truth.utility(session.best_schedule()))

    @property
    def pairs(self) -> list[int]:
        """How many pairs of schedules were ordered, before any answer and after each."""
        counts = [0]
        for implied in self.session.implied:
            counts.append(counts[-1] + len(implied))
        return counts

    @property
    def seen(self) -> list[int]:
        """How many distinct schedules she had seen, before any answer and after each."""
        return [
            len({schedule for query in self.queries[:count] for schedule in query})
            for count in range(len(self.queries) + 1)
        ]
