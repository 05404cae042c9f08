"""What a student is told about her question, her answer and her standing."""

import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import Floats, Schedule
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Preference
from mlcm_core.demand._pairwise import reported_by
from mlcm_core.elicitation import Query, Session
from mlcm_core.elicitation._caution import contradicted
from mlcm_core.elicitation._requests import supposing
from mlcm_core.school import QueryDesk
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._chips import card, chip, chips, either
from mlcm_core.widgets._view import uncertainty

_COUNTING = {  # at a cautious desk, by whether her report still counts
    True: "Your report counts until an answer contradicts it.",
    False: "An answer has contradicted your report, so the model counts.",
}


def cards(cohort: Cohort, session: Session, query: Query) -> Markup:
    """The two sides of a query, each with its courses, their prices and its week."""
    first, second = query
    return either(
        _side(cohort, session, "A", first, second), _side(cohort, session, "B", second, first)
    )


def _side(cohort: Cohort, session: Session, side: str, own: Schedule, other: Schedule) -> Markup:
    labels, ids = html.badges(cohort), [course.id for course in cohort.courses]
    rows = [
        (
            chip(ids, j, j not in other),
            labels[j] * (labels[j] != ids[j]),
            f"{session.prices[j]:.2f}",
        )
        for j in sorted(own, key=lambda j: j in other)  # the differences are never scrolled away
    ]
    cost = f" costs {session.prices[list(own)].sum():.2f} of your {session.budget:.2f}"
    # The same height for every question, so that the buttons stay where they are.
    height = f"height:{23 * min(session.rules.max_courses, 5) + 21}px;overflow:auto"
    courses = html.tag("div", html.table(("Course", "", "Price"), rows), style=height)
    content = html.tag("div", courses, html.timetable(cohort, own, other), class_=f"mlcm-{side}")
    return card(html.tag("b", f"Schedule {side}") + cost, content)


def stakes(desk: QueryDesk, student: str, session: Session, query: Query) -> str:
    """Which answer is expected, and what the other one would do.

    `Session.expected_benefit` weighs that by its chance, which a network puts at nearly 0.
    """
    report = reported_by(desk.cohort, student)
    guarded = desk.cautious and _report_counts(desk, student, session)
    if guarded and not contradicted(report, [query, query[::-1]]):
        return "Your report values both alike, so it still counts whichever you choose."
    judge = report if guarded else session.model
    lead = judge.value(query[0]) - judge.value(query[1])
    expected, surprise = "AB" if lead > 0 else "BA"
    after = supposing(session, query[::-1] if lead > 0 else query)
    held, then = _schedule(desk, student, session), after.best_schedule()
    effect = "not yet change your schedule"
    if then != held:
        gain = after.model.value(then) - after.model.value(held)
        effect = f"change your schedule, for a gain of about {_rounded(max(0, gain))}"
    if guarded:
        return (
            f"Your report prefers {expected}, by {_rounded(abs(lead))}. Choosing {surprise} would "
            f"put the model in its place, which would {effect}."
        )
    return (
        f"The model expects {expected}, by {_rounded(abs(lead))}. "
        f"Choosing {surprise} would {effect}."
    )


def consequence(desk: QueryDesk, student: str, before: Session, after: Session) -> str:
    """What her latest answer did."""
    if _report_counts(desk, student, after):
        return "It agrees with your report, so your report still counts as it stands."
    if desk.cautious and _report_counts(desk, student, before):
        return "It contradicts your report, so from now on the model counts in its place."
    return describe_change(desk.cohort, before.model, after.model, *after.answers[-1])


def describe_change(
    cohort: Cohort, before: Preference, after: Preference, preferred: Schedule, other: Schedule
) -> str:
    """One sentence on how an answer changed a model."""
    change = _singles(cohort, after) - _singles(cohort, before)
    margins = [model.value(preferred) - model.value(other) for model in (before, after)]
    visible = 0.002 * _singles(cohort, before).max()
    moves = [
        f"{cohort.courses[int(j)].id} {_rounded(abs(change[j]))} {word}"
        for j, word, sign in ((change.argmax(), "higher", 1), (change.argmin(), "lower", -1))
        if sign * change[j] > visible
    ]
    start = "The model expected that" if margins[0] > 0 else "That surprised the model"
    values = (
        f"now values {' and '.join(moves)}" if moves else "has hardly changed any course's value"
    )
    return (
        f"{start}: it {values}, and your choice's lead went from {_rounded(margins[0])} to "
        f"{_rounded(margins[1])}."
    )


def standing(desk: QueryDesk, student: str, session: Session) -> Markup:
    """What she would get, and each course's price, value and number of queries."""
    cohort, report = desk.cohort, reported_by(desk.cohort, student)
    ids = [course.id for course in cohort.courses]
    by_report, now = session.best_schedule(report), _schedule(desk, student, session)
    outcomes = [
        ("your report alone", chips(ids, by_report, now)),
        (f"answers too ({len(session.answers)})", chips(ids, now, by_report)),
    ]
    if fixed := cohort.students[cohort.student_number(student)].preassigned:
        outcomes.append(("either, pre-assigned", chips(ids, cohort.schedule(fixed))))
    counting = _COUNTING[_report_counts(desk, student, session)]
    note = f"You get only courses that you listed. {counting}" * desk.cautious
    learned = _singles(cohort, session.model)
    order = [j for j in np.argsort(-learned, kind="stable").tolist() if session.rules.eligible[j]]
    spread = uncertainty(session, order)
    rows = [
        (
            ids[j] + "\xa0✓" * (j in now),
            f"{session.prices[j]:.2f}",
            f"{report.base[j]:g}",
            _rounded(learned[j]) + (f"\xa0±\xa0{_rounded(spread[n])}" if spread else ""),
            sum((j in a) != (j in b) for a, b in session.answers) or "never",
        )
        for n, j in enumerate(order)
    ]
    header = ("Course", "Price", "Reported", "Learned", "Asked")
    held = [n for n, j in enumerate(order) if j in now]
    return html.titled(
        "What you would get at these prices",
        html.scrolling(130, html.table(("With", "Schedule"), outcomes)),
        html.tag("div", note),
    ) + html.titled(
        "Your values (✓ you would get it)", html.scrolling(260, html.table(header, rows, held))
    )


def _report_counts(desk: QueryDesk, student: str, session: Session) -> bool:
    """Whether she would be allocated by her report, and not by her model."""
    if desk.cautious:
        return not contradicted(reported_by(desk.cohort, student), session.answers)
    return not session.answers


def _schedule(desk: QueryDesk, student: str, session: Session) -> Schedule:
    """What she would get at the desk's prices."""
    if _report_counts(desk, student, session):
        return session.best_schedule(reported_by(desk.cohort, student))
    return session.best_schedule()


def _singles(cohort: Cohort, model: Preference) -> Floats:
    return model.values(np.arange(len(cohort.courses), dtype=np.int16)[:, None])


def _rounded(value: float) -> str:
    """Two digits or more, so that nothing reads 0.0 on a school's small scale."""
    return f"{value:.0f}" if abs(value) >= 10 else f"{value:.2g}"
