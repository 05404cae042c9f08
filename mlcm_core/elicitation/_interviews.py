"""Phase 4 for a whole cohort: the queries, in one round or in several."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from mlcm_core._numeric import Floats
from mlcm_core._progress import paused, progress
from mlcm_core.cohort import Answer, Cohort
from mlcm_core.demand import Preference
from mlcm_core.elicitation._caution import needed_models, steering_steps
from mlcm_core.elicitation._phases import learned_models, steering_market
from mlcm_core.elicitation._session import Session

Ask = Callable[[str, tuple[str, ...], tuple[str, ...]], bool | None]
"""ask(student, a, b): True if she prefers schedule a, False if b, None if she wants to stop."""

_RENEWAL_STEPS = 100  # prices that only steer need not clear the market exactly


class RevertToReport(Exception):  # noqa: N818 - a student's choice, not an error
    """Raised by `ask` when the student wants her report used in place of her model.

    Her answers stay in `outcome.cohort.answers`. She is marked there as having opted out, so
    they count for nothing in a later run either.
    """


def renewed_prices(
    cohort: Cohort,
    models: Mapping[str, Preference],
    seed: int,
    solver: str = "auto",
    max_steps: int | None = None,
) -> Floats:
    """Phase 3 again, on what has been learned so far."""
    steps = min(max_steps or _RENEWAL_STEPS, _RENEWAL_STEPS)
    return steering_market(cohort, models, seed, solver, steps)[1].prices


def round_ends(queries: int, rounds: int) -> list[int]:
    """How many answers a student has given after each round. No round is empty."""
    rounds = min(rounds, queries)
    return [queries * number // rounds for number in range(1, rounds + 1)]


class Interviews:
    """Everybody's session, and who has stopped or has reverted to her report."""

    def __init__(
        self, cohort: Cohort, sessions: Mapping[str, Session], seed: int, cautious: bool = False
    ) -> None:
        self.sessions, self._cohort, self._seed, self._cautious = sessions, cohort, seed, cautious
        self._stopped: set[str] = set()
        self._reverted: set[str] = set()

    def rounds(
        self, queries: int, rounds: int, solver: str = "auto", max_steps: int | None = None
    ) -> Iterator[int]:
        """Open each round at renewed prices, and yield the answers that she has at its end.

        A round's prices follow from the answers of the earlier rounds alone, however many more are
        stored. So a run that was interrupted goes on as if it had not been.
        """
        start, max_steps = 0, steering_steps(max_steps, self._cautious)
        for end in round_ends(queries, rounds):
            if start and any(len(self.sessions[s].answers) < end for s in self._willing()):
                models = {
                    student: session._model_after(start)
                    for student, session in progress(self._taking_part().items(), "Updating models")
                }
                prices = renewed_prices(self._cohort, models, self._seed, solver, max_steps)
                for session in self.sessions.values():
                    session._steer_by(prices)
            yield (start := end)

    def hold(self, ask: Ask, answers: int) -> None:
        """Ask each student until she has given so many answers in all, stops or reverts."""
        for student in progress(self._willing(), f"Asking up to query {answers}, students"):
            session = self.sessions[student]
            try:
                while len(session.answers) < answers and (query := session.next_query()):
                    with paused():
                        reply = ask(student, *map(self._cohort.names, query))
                    if reply is None:
                        self._stopped.add(student)
                        break
                    session.answer(reply)
            except RevertToReport:
                self._stopped.add(student)
                self._reverted.add(student)

    def models(self) -> dict[str, Preference]:
        """The models that replace a report in the final market."""
        sessions = self._taking_part()
        return needed_models(self._cohort, sessions) if self._cautious else learned_models(sessions)

    def added_to(self, cohort: Cohort) -> Cohort:
        """A cohort with the answers so far, in which those who reverted have opted out."""
        answers = dict(cohort.answers)
        for student, session in self.sessions.items():
            stored = answers.get(student, ())
            if new := session.answers[len(stored) :]:
                answers[student] = (*stored, *(Answer(*map(cohort.names, pair)) for pair in new))
        students = [
            replace(own, opt_out=True) if own.id in self._reverted else own
            for own in cohort.students
        ]
        return replace(cohort, students=students, answers=answers)

    @contextmanager
    def keeping_answers(self, cohort: Cohort) -> Iterator[None]:
        """Hand the answers so far to whoever catches an error or an interrupt."""
        try:
            yield
        except BaseException as error:
            vars(error)["cohort"] = cohort = self.added_to(cohort)
            if count := sum(map(len, cohort.answers.values())):
                error.add_note(
                    f"No answer is lost: this error's attribute `cohort` holds all {count:,} (in a "
                    "notebook, sys.last_value.cohort). To go on, pass it to mlcm with the "
                    "other arguments as before."
                )
            raise

    def _willing(self) -> list[str]:
        return [student for student in self.sessions if student not in self._stopped]

    def _taking_part(self) -> dict[str, Session]:
        return {s: own for s, own in self.sessions.items() if s not in self._reverted}
