"""Queries for a real cohort, answered by each student in her own time."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from mlcm_core._errors import InputError
from mlcm_core._numeric import Floats
from mlcm_core._progress import progress
from mlcm_core.cohort import Answer, AnswerLog, Cohort, read_cohort
from mlcm_core.demand import Preference
from mlcm_core.demand._pairwise import reported_by
from mlcm_core.elicitation import (
    Session,
    approximate_prices,
    initial_learners,
    price_vector,
)
from mlcm_core.elicitation._caution import asking_strategy, on_offer, steering_steps
from mlcm_core.elicitation._choice import StrategyChoice
from mlcm_core.elicitation._interviews import Interviews, renewed_prices
from mlcm_core.elicitation._slowness import warn_if_slow
from mlcm_core.learning import Learner
from mlcm_core.learning._learner import LearnerChoice
from mlcm_core.market import initial_budgets
from mlcm_core.school._desk_files import digest_of_reports, resume, stored_caution, stored_networks
from mlcm_core.school._renewal import RenewedPrices


@dataclass(frozen=True)
class Question:
    """One query at a desk: does the student prefer the first schedule or the second?

    Parameters
    ----------
    student : str
        Her id.
    first, second : tuple of str
        Course ids. Her pre-assigned courses are in neither, since she holds them with both.
    after : tuple of Answer
        The answers that this query follows.
    """

    student: str
    first: tuple[str, ...]
    second: tuple[str, ...]
    after: tuple[Answer, ...] = field(repr=False)


class QueryDesk:
    """Gives any student of a stored cohort her next query, and records her answer.

    All state is on disk, so any number of desks may serve one cohort at once, and a new desk
    carries on where an old one stopped: what is not given is taken from the stored settings. The
    very first query waits for Phase 2 of the whole cohort and, without `prices`, for Phase 3.

    Parameters
    ----------
    cohort : str or path
        The cohort's folder or workbook.
    prices : mapping of str to float, optional
        Prices by course id, such as last year's, which steer the queries in place of Phase 3's.
    history : Cohort, str or path, optional
        An earlier year's cohort, which sets the prior of the learner "bayes".
    strategy : str or subclass of Strategy, optional
        As in `mlcm`; at a new desk "obis". Your own class must be given to every desk.
    learner : str or callable, optional
        As in `mlcm`; at a new desk the strategy's own. Your own function must be given to every
        desk.
    seed : int, optional
        Decides every random draw; at a new desk 0.
    encoding : str, optional
        The files' code page, such as "cp1250", if it is not detected.
    cautious : bool, optional
        As in `mlcm`; at a new desk False. We recommend True for real students. A change is
        stored at once, and all open desks of the cohort follow it.
    """

    def __init__(
        self,
        cohort: str | PathLike[str],
        *,
        prices: Mapping[str, float] | None = None,
        history: Cohort | str | PathLike[str] | None = None,
        strategy: StrategyChoice | None = None,
        learner: LearnerChoice | None = None,
        seed: int | None = None,
        encoding: str | None = None,
        cautious: bool | None = None,
    ) -> None:
        if not isinstance(cohort, str | PathLike):
            kind = type(cohort).__name__
            raise InputError(f"a desk needs a cohort's folder, not a {kind}; see write_cohort")
        self._path, self.cohort = Path(cohort), read_cohort(cohort, encoding=encoding)
        self._settings, self.strategy, self._learner, self._history, self._as_before = resume(
            self._path, self.cohort, strategy, learner, seed, history, encoding, cautious
        )
        self.seed, self.cautious = self._settings.seed, self._settings.cautious
        if prices is not None:
            self._set_prices(price_vector(self.cohort, prices), "")
        self._offered = on_offer(self.cohort, self.cautious)
        self._renewed = RenewedPrices(self._path, self.cohort, self._settings)
        self._log = AnswerLog(cohort, encoding=encoding)
        self._budgets = initial_budgets(self.cohort, self.seed)
        if self._history is not None:
            _ = self._learners  # so that a history that does not fit is refused now
        if not self.cohort.answers:  # a renewal from answers that are gone is an earlier term's
            self._renewed.discard()
        if cautious is not None and cautious != bool(stored_caution(self._path)):
            self._as_before = True  # stored at once, so that every other desk follows
            self._store_settings()
        self._stored_caution = stored_caution(self._path)

    @property
    def prices(self) -> Floats:
        """The prices that steer the queries now, in the order of the cohort's courses."""
        self._follow_caution()
        renewed = self._renewed.read()
        return self._first_prices if renewed is None else renewed

    def _follow_caution(self) -> None:
        """Turn the safeguards on or off, if another desk has done so since this one last looked."""
        stored = stored_caution(self._path)
        if stored is not None and stored != bool(self._stored_caution):
            self.cautious = self._stored_caution = stored
            self._settings = replace(self._settings, cautious=stored)
            self._offered = on_offer(self.cohort, stored)

    def renew_prices(self) -> dict[str, float]:
        """Begin a new round: find the prices that steer the queries again, from the answers so far.

        Students can go on answering meanwhile, and a question that one has on her screen stays
        valid. Every desk of the cohort uses the new prices from its next query on.

        Returns
        -------
        dict of str to float
            The new prices by course id. A budget is about 1.
        """
        self._follow_caution()
        answers = self._log._read_all(list(self._learners))
        unused = np.zeros(len(self.cohort.courses))  # her model does not depend on the prices
        models = {
            student: self._session(student, own, unused).model
            for student, own in progress(answers.items(), "Updating models")
        }
        steps = steering_steps(None, self.cautious)
        prices = renewed_prices(self._offered, models, self.seed, max_steps=steps)
        self._renewed.write(prices)
        self._store_settings()
        return dict(zip((c.id for c in self.cohort.courses), prices.tolist(), strict=True))

    @cached_property
    def _first_prices(self) -> Floats:
        if self._settings.prices is None:
            steps = steering_steps(None, self.cautious)
            found = approximate_prices(self._offered, self._learners, self.seed, max_steps=steps)
            self._set_prices(found, digest_of_reports(self.cohort))
        self._store_settings()
        return price_vector(self.cohort, self._settings.prices or {})

    def _store_settings(self) -> None:
        if self._as_before:  # other settings are stored only with an answer to them
            with suppress(OSError):  # a desk that may not write can still ask
                self._settings.write(self._path)

    @cached_property
    def _learners(self) -> Mapping[str, Learner]:
        students = [student.id for student in self.cohort.students if not student.opt_out]
        warn_if_slow(self._offered, students, self.strategy, self._learner)
        if self._learner == "mvnn" and self._history is None:
            return stored_networks(self._path, self.cohort, self.seed)
        return initial_learners(
            self.cohort, seed=self.seed, history=self._history, learner=self._learner
        )

    def _set_prices(self, prices: Floats, source: str) -> None:
        named = dict(zip((c.id for c in self.cohort.courses), prices.tolist(), strict=True))
        self._settings = replace(self._settings, prices=named, prices_from=source)

    def session(self, student: str) -> Session:
        """Her session, rebuilt from the answers on disk.

        Parameters
        ----------
        student : str
            Her id.

        Returns
        -------
        Session
            Changing it stores nothing.
        """
        if self.cohort.students[self.cohort.student_number(student)].opt_out:
            raise InputError(f"student {student!r} has opted out of the queries")
        return self._session(student, self.answers(student), self.prices)

    def _session(self, student: str, answers: Sequence[Answer], prices: Floats) -> Session:
        cohort, number = self._offered, self.cohort.student_number(student)
        return Session(
            self._learners[student],
            cohort.rules[number],
            prices,
            self._budgets[number],
            strategy=asking_strategy(self.strategy, self.cautious),
            seed=self.seed,
            student=student,
            answers=[(cohort.schedule(a.preferred), cohort.schedule(a.other)) for a in answers],
        )

    def _preference(self, student: str) -> Preference:
        """What she would be allocated by now: her model, or her report."""
        sessions = {student: self.session(student)}
        models = Interviews(self._offered, sessions, self.seed, self.cautious).models()
        return models[student] if models else reported_by(self.cohort, student)

    def answers(self, student: str) -> Sequence[Answer]:
        """What she has answered so far.

        Parameters
        ----------
        student : str
            Her id.

        Returns
        -------
        sequence of Answer
            In the order in which she gave them.
        """
        self.cohort.student_number(student)
        return self._log.read(student)

    def next_query(self, student: str) -> Question | None:
        """Her next query.

        Parameters
        ----------
        student : str
            Her id. A student who has opted out raises `InputError`.

        Returns
        -------
        Question or None
            None if there is nothing left to ask.
        """
        answers = tuple(self.answers(student))
        query = self.session(student).next_query()
        if query is None:
            return None
        return Question(student, self.cohort.names(query[0]), self.cohort.names(query[1]), answers)

    def record(self, question: Question, prefers_first: bool) -> None:
        """Store her answer. If the question is no longer her next one, raise `StaleQueryError`.

        Parameters
        ----------
        question : Question
            What `next_query` gave.
        prefers_first : bool
            True if she prefers its first schedule.
        """
        if not isinstance(question, Question):
            raise InputError(f"record needs a Question from next_query, not {question!r}")
        if not isinstance(prefers_first, bool):
            raise InputError(f"an answer must be True or False, not {prefers_first!r}")
        pair = (question.first, question.second)
        self.cohort.student_number(question.student)
        self.cohort.schedule(question.first + question.second)
        answer = Answer(*(pair if prefers_first else pair[::-1]))
        self._log.append(question.student, answer, after=question.after)
        if not self._as_before:
            self._follow_caution()
            self._settings.write(self._path)
            self._as_before = True

    def undo(self, student: str) -> None:
        """Delete her latest answer, if she has given one.

        Parameters
        ----------
        student : str
            Her id.
        """
        if answers := self.answers(student):
            self._log.remove(student, keep=len(answers) - 1, of=answers)

    def revert(self, student: str) -> None:
        """Delete all of her answers, so that her report counts as it stands.

        Parameters
        ----------
        student : str
            Her id.
        """
        self._log.remove(student, keep=0, of=self.answers(student))
