"""Queries for a real cohort, answered by each student in her own time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike

from mlcm_core._errors import InputError, require_choice
from mlcm_core._numeric import Floats
from mlcm_core.cohort import Answer, AnswerLog, Cohort, read_cohort
from mlcm_core.elicitation import (
    STRATEGIES,
    Session,
    approximate_prices,
    initial_learners,
    price_vector,
)
from mlcm_core.learning import Learner
from mlcm_core.market import initial_budgets


@dataclass(frozen=True)
class Question:
    """Does the student prefer `first` or `second`? It follows the answers in `after`."""

    student: str
    first: tuple[str, ...]
    second: tuple[str, ...]
    after: tuple[Answer, ...] = field(repr=False)


class QueryDesk:
    """Gives any student of a stored cohort her next query, and records her answer.

    The cohort's answers file is the only state, so any number of desks may serve one cohort at
    once, and a new desk carries on where an old one stopped. With `prices`, such as last
    year's, a desk trains only the students who come to it. Without, its first query waits for
    Phases 2 and 3 of the whole cohort. `history` is an earlier year's cohort, or its path,
    which sets the prior of the strategy "bayes".
    """

    def __init__(
        self,
        cohort: str | PathLike[str],
        *,
        prices: Mapping[str, float] | None = None,
        history: Cohort | str | PathLike[str] | None = None,
        strategy: str = "obis",
        seed: int = 0,
        encoding: str | None = None,
    ) -> None:
        require_choice("strategy", strategy, STRATEGIES)
        self.cohort = read_cohort(cohort, encoding=encoding)
        self.strategy, self.seed = strategy, seed
        self._given = None if prices is None else price_vector(self.cohort, prices)
        self._log = AnswerLog(cohort, encoding=encoding)
        self._budgets = initial_budgets(self.cohort, seed)
        self._learners: dict[str, Learner] = {}
        if isinstance(history, str | PathLike):
            history = read_cohort(history, encoding=encoding)
        if history is not None:  # for all students at once, so that it is summarised only once
            self._learners |= initial_learners(self.cohort, None, strategy, seed, history=history)

    @cached_property
    def prices(self) -> Floats:
        """The prices that steer the queries, in the order of the cohort's courses."""
        if self._given is not None:
            return self._given
        if not self._learners:
            self._learners |= initial_learners(self.cohort, strategy=self.strategy, seed=self.seed)
        return approximate_prices(self.cohort, self._learners, self.seed)

    def session(self, student: str) -> Session:
        """Her session, rebuilt from the answers on disk. Changing it stores nothing."""
        if self.cohort.students[self.cohort.student_number(student)].opt_out:
            raise InputError(f"student {student!r} has opted out of the queries")
        prices = self.prices
        if student not in self._learners:
            self._learners |= initial_learners(self.cohort, [student], self.strategy, self.seed)
        cohort, number = self.cohort, self.cohort.student_number(student)
        answers = self.answers(student)
        return Session(
            self._learners[student],
            cohort.rules[number],
            prices,
            self._budgets[number],
            strategy=self.strategy,
            seed=self.seed,
            student=student,
            answers=[(cohort.schedule(a.preferred), cohort.schedule(a.other)) for a in answers],
        )

    def answers(self, student: str) -> Sequence[Answer]:
        """What she has answered so far."""
        self.cohort.student_number(student)
        return self._log.read(student)

    def next_query(self, student: str) -> Question | None:
        """Her next query, or None if there is nothing left to ask."""
        answers = tuple(self.answers(student))
        query = self.session(student).next_query()
        if query is None:
            return None
        return Question(student, self.cohort.names(query[0]), self.cohort.names(query[1]), answers)

    def record(self, question: Question, prefers_first: bool) -> None:
        """Store her answer. If the question is no longer her next one, raise `StaleQueryError`."""
        if not isinstance(prefers_first, bool):
            raise InputError(f"an answer must be True or False, not {prefers_first!r}")
        pair = (question.first, question.second)
        self.cohort.student_number(question.student)
        self.cohort.schedule(question.first + question.second)
        answer = Answer(*(pair if prefers_first else pair[::-1]))
        self._log.append(question.student, answer, after=question.after)

    def undo(self, student: str) -> None:
        """Delete her latest answer, if she has given one."""
        if answers := self.answers(student):
            self._log.remove(student, keep=len(answers) - 1, of=answers)

    def revert(self, student: str) -> None:
        """Delete all of her answers, so that her report counts as it stands."""
        self._log.remove(student, keep=0, of=self.answers(student))
