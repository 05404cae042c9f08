"""What came of a market: who gains, what became of one student, and the audit."""

from collections import Counter

import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import Bools, Floats
from mlcm_core._views import counted
from mlcm_core.market import audit
from mlcm_core.widgets import _html as html
from mlcm_core.widgets import _svg as svg
from mlcm_core.widgets._chips import chips
from mlcm_core.widgets._comparison import Comparison

_SAME = 1e-9  # utilities that differ by less are equal
_CAUSES = {
    "model": "her model wrongly prefers her new schedule to her CM schedule",
    "prices": "her model prefers her CM schedule, but she can no longer afford it",
    "seats": "her model prefers her CM schedule, but a seat in it has gone",
}
_MEANINGS = {
    "Feasible": "No course is overfull, nobody overspends, and no timetable has a clash.",
    "Few empty seats in priced courses": (
        "Courses with a price have no more empty seats than the bound, or than 2% of all seats."
    ),
    "Clearing error within the bound": (
        "Prices that clear exactly need not exist, but some are proven to reach the bound, "
        "here {bound:.1f}. This search ended at {error:.1f}."
    ),
    "Best affordable schedule": "Nobody can afford a schedule that she prefers to her own.",
    "No contested envy": (
        "Nobody prefers a schedule made of free courses and of those that one student with a "
        "lower budget holds."
    ),
    "Envy bounded by one course": (
        "If she prefers another student's schedule, taking one course out of it ends her envy."
    ),
}


def gains(comparison: Comparison) -> Markup:
    """Each student under CM and under MLCM, why some lose, and each mechanism's summary."""
    utilities = comparison.utilities
    cm, mlcm = utilities["CM"], utilities["MLCM"]
    verdict = f"MLCM's average minus CM's: {mlcm.mean() - cm.mean():+.1f} points."
    if mlcm.mean() < cm.mean() and comparison.copies_flawless_reports:
        verdict += " A network is an imperfect copy of a flawless report."
    rows = [
        (name, f"{own.mean():.1f}", f"{own.min():.1f}", *map(np.sum, _sides(cm, own)))
        for name, own in utilities.items()
    ]
    summary = html.table(("", "Average", "Minimum", "Above CM", "Below CM"), rows)
    causes = Counter(cause_of_loss(comparison, int(i)) for i in np.flatnonzero(_sides(cm, mlcm)[1]))
    reasons = [(count, _CAUSES[cause]) for cause, count in causes.most_common()]
    why = html.titled(
        f"Why MLCM is worse for {counted(causes.total(), 'student')}",
        html.table(("Students", "Cause"), reasons),
    )
    return html.state(verdict) + html.row(
        html.titled("Each student's true utility, in % of CM*'s average", _scatter(cm, mlcm)),
        html.tag(
            "div", html.titled("All students", summary), why * bool(causes), style="max-width:380px"
        ),
    )


def cause_of_loss(comparison: Comparison, number: int) -> str:
    """Why MLCM does not give a student her schedule of CM: a key of `_CAUSES`."""
    cohort, outcome = comparison.cohort, comparison.outcomes["MLCM"]
    student = cohort.students[number].id
    before, now = comparison.schedules["CM"][student], outcome.schedules[student]
    model = comparison.models("MLCM")[student]
    # This comes first, because then she would not buy it at any prices.
    if model.value(cohort.schedule(before)) <= model.value(cohort.schedule(now)):
        return "model"
    cost = sum(outcome.prices[course] for course in before)
    return "prices" if cost > outcome.budgets[student] else "seats"


def one_student(comparison: Comparison, number: int) -> Markup:
    """Her schedule under each mechanism, and why she loses if she does."""
    cohort, schedules = comparison.cohort, comparison.schedules
    student, ids = cohort.students[number].id, [course.id for course in cohort.courses]
    held = {name: cohort.schedule(own[student]) for name, own in schedules.items()}
    utility = {name: own[number] for name, own in comparison.utilities.items()}
    gain = utility["MLCM"] - utility["CM"]
    verdict = f"{student} does as well under MLCM as under CM."
    if gain > _SAME:
        verdict = f"{student} gains {gain:.1f} points under MLCM."
    elif gain < -_SAME:
        cause = _CAUSES[cause_of_loss(comparison, number)]
        verdict = f"{student} loses {-gain:.1f} points under MLCM: {cause}."
    outcome = comparison.outcomes["MLCM"]
    rows = [
        (
            name,
            chips(ids, own, held["CM"]),
            f"{utility[name]:.1f}",
            f"{sum(outcome.prices[ids[course]] for course in own):.3f}",
        )
        for name, own in held.items()
    ]
    header = ("Mechanism", "Her schedule", "True utility", "Cost at MLCM's prices")
    budget = outcome.budgets[student]
    key = f"Outlined courses are not in her CM schedule. Her budget under MLCM is {budget:.3f}."
    return html.state(verdict) + html.table(header, rows) + html.tag("p", key)


def checks(comparison: Comparison, mechanism: str) -> Markup:
    """The audit of one market, with what each check means."""
    result = audit(comparison.outcomes[mechanism])
    figures = {"bound": result.error_bound, "error": result.clearing_error}
    rows = [
        (check, _MEANINGS.get(check, "").format(**figures), "; ".join(faults) or "✓\xa0passed")
        for check, faults in result.findings.items()
    ]
    note = "“Prefers” goes by what the market was given: reports (CM), models (MLCM) or the truth."
    table = html.table((f"Check of {mechanism}", "What it means", "Result"), rows)
    return html.scrolling(300, table) + html.tag("p", note)


def _sides(cm: Floats, other: Floats) -> tuple[Bools, Bools]:
    """Who is better off than under CM, and who worse."""
    return other > cm + _SAME, other < cm - _SAME


def _scatter(cm: Floats, mlcm: Floats) -> Markup:
    """A mark for each student, above the diagonal if she gains."""
    both = np.concatenate([cm, mlcm])
    low, high = 20 * int(both.min() // 20), 20 * int(both.max() // 20 + 1)

    def place(x: float, y: float) -> svg.Point:
        return 48 + 400 * (x - low) / (high - low), 262 - 254 * (y - low) / (high - low)

    parts = [
        svg.line([place(low, high), place(low, low), place(high, low)]),
        svg.line([place(low, low), place(high, high)], html.GREY, stroke_dasharray="4 3"),
        svg.text((248, 292), "under CM"),
        svg.text((-135, 8), "under MLCM", transform="rotate(-90)"),
    ]
    for tick in range(low, high + 1, 20):
        x, y = place(tick, tick)
        parts += [svg.text((x, 274), tick), svg.text((42, y), tick, "end")]
    better, worse = _sides(cm, mlcm)
    for chosen, mark, colour, label, corner in (
        (~better & ~worse, "●", html.GREY, "equal", (360, 226)),
        (better, "▲", html.BLUE, "gain", (64, 20)),
        (worse, "▼", html.ORANGE, "lose", (360, 244)),
    ):
        places = [corner, *map(place, cm[chosen], mlcm[chosen])]
        parts += [svg.text(own, mark, color=colour, font_size=11) for own in places]
        key = (corner[0] + 10, corner[1])
        parts.append(svg.text(key, f"{chosen.sum()} {label}", "start", font_weight="bold"))
    return svg.drawing(465, 300, "Each student's utility under MLCM against that under CM", *parts)
