"""What a student is told about her question, her answer and her standing."""

import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import Floats, Schedule
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Preference
from mlcm_core.demand._pairwise import reported_by
from mlcm_core.elicitation import Query, Session
from mlcm_core.school import QueryDesk
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._view import uncertainty


def card(cohort: Cohort, session: Session, side: str, own: Schedule, other: Schedule) -> Markup:
    """One side of a query: its courses with their prices, and its week."""
    labels, ids = html.badges(cohort), [course.id for course in cohort.courses]
    rows = [(labels[j] * (labels[j] != ids[j]), ids[j], f"{session.prices[j]:.2f}") for j in own]
    cost = f"{side}: costs {session.prices[list(own)].sum():.2f} of your {session.budget:.2f}"
    # The same height for every question, so that the buttons stay where they are.
    height = f"height:{19 * (1 + min(session.rules.max_courses, 6)) + 2}px;overflow:auto"
    courses = html.tag("div", html.table(("", "Course", "Price"), rows), style=height)
    week = html.timetable(cohort, own, other)
    return html.tag("div", html.titled(cost, courses, week), class_=f"mlcm-{side}")


def stakes(desk: QueryDesk, student: str, session: Session, query: Query) -> str:
    """What the model expects, and what the other answer would do.

    `Session.expected_benefit` weighs that by its chance, which a network puts at nearly 0.
    """
    lead = session.model.value(query[0]) - session.model.value(query[1])
    expected, surprise = "AB" if lead > 0 else "BA"
    after = Session(
        session.learner,
        session.rules,
        session.prices,
        session.budget,
        strategy=desk.strategy,
        seed=desk.seed,
        student=student,
        answers=[*session.answers, query[::-1] if lead > 0 else query],
    )
    gain = after.model.value(after.best_schedule()) - after.model.value(session.best_schedule())
    effect = "correct it, but not yet change your schedule"
    if gain > 0:
        effect = f"change your schedule, for a gain of about {_rounded(gain)}"
    return f"The model expects {expected}, by {_rounded(abs(lead))}. {surprise} would {effect}."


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


def standing(cohort: Cohort, student: str, session: Session) -> Markup:
    """What she would get, and each course's price, value and number of queries."""
    report = reported_by(cohort, student)
    by_report = session.best_schedule(report)
    by_model = session.best_schedule() if session.answers else by_report
    outcomes = [
        ("your report alone", html.named(cohort, by_report)),
        (f"answers too ({len(session.answers)})", html.named(cohort, by_model)),
    ]
    if fixed := cohort.students[cohort.student_number(student)].preassigned:
        outcomes.append(("either, pre-assigned", html.named(cohort, cohort.schedule(fixed))))
    learned = _singles(cohort, session.model)
    order = np.argsort(-learned, kind="stable").tolist()
    spread = uncertainty(session, order)
    rows = [
        (
            cohort.courses[j].id,
            f"{session.prices[j]:.2f}",
            f"{report.base[j]:g}",
            _rounded(learned[j]) + (f"\xa0±\xa0{_rounded(spread[n])}" if spread else ""),
            sum((j in a) != (j in b) for a, b in session.answers) or "never",
        )
        for n, j in enumerate(order)
    ]
    header = ("Course", "Price", "Reported", "Learned", "Asked")
    held = [n for n, j in enumerate(order) if j in by_model]
    return html.titled(
        "What you would get at these prices",
        html.scrolling(130, html.table(("With", "Schedule"), outcomes)),
    ) + html.titled("Your values", html.scrolling(260, html.table(header, rows, held)))


def _singles(cohort: Cohort, model: Preference) -> Floats:
    return model.values(np.arange(len(cohort.courses), dtype=np.int16)[:, None])


def _rounded(value: float) -> str:
    """Two digits or more, so that nothing reads 0.0 on a school's small scale."""
    return f"{value:.0f}" if abs(value) >= 10 else f"{value:.2g}"
