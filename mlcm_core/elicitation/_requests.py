"""What a student may ask of her session: another query, and what an answer would do."""

from collections.abc import Collection, Iterator
from itertools import combinations

from mlcm_core._numeric import Schedule
from mlcm_core.elicitation._context import Query
from mlcm_core.elicitation._session import Session
from mlcm_core.learning import Comparison

Ties = Collection[frozenset[Schedule]]
"""The pairs of schedules that she has called about equal."""


def new_query(session: Session, ties: Ties) -> Query | None:
    """The strategy's query or, if she has met that, her best schedule against the best new one."""
    met, query = _met(session, ties), session.next_query()
    if query is None or frozenset(query) not in met:
        return query
    best = session.best_schedule()
    rival = session.best_outside(session.model, {best}.union(*met))
    return (rival, best) if rival and best else None


def query_about(session: Session, ties: Ties, course: int) -> Query | None:
    """Her best schedule, against its best affordable variant that differs in this course."""
    met, best = _met(session, ties), session.best_schedule()
    variants = sorted({tuple(sorted(own)) for own in _variants(session, best, course) if own})
    new = [own for own in variants if session.affords(own) and frozenset((own, best)) not in met]
    rival = max(new, key=session.model.value, default=None)
    return (rival, best) if rival and best else None


def supposing(session: Session, answer: Comparison) -> Session:
    """Her session as it would be after one more answer."""
    return Session(
        session.learner,
        session.rules,
        session.prices,
        session.budget,
        strategy=type(session.strategy),
        seed=session._seed,
        student=session._student,
        answers=[*session.answers, answer],
    )


def _met(session: Session, ties: Ties) -> set[frozenset[Schedule]]:
    return {*ties, *map(frozenset, session.answers)}


def _variants(session: Session, schedule: Schedule, course: int) -> Iterator[set[int]]:
    if course in schedule:  # another course may take its place
        rest = set(schedule) - {course}
        yield rest
        yield from (rest | {other} for other in range(session.rules.courses) if other != course)
    else:  # any of her courses may have to make room
        for size in range(len(schedule) + 1):
            yield from ({course, *kept} for kept in combinations(schedule, size))
