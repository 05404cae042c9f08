"""Why a student did not get a course."""

from dataclasses import dataclass

import numpy as np

from mlcm_core.cohort import Outcome
from mlcm_core.demand import Pairwise, Preference, best_schedule


@dataclass(frozen=True)
class Reason:
    """`kind` is one of held, eligibility, price, clash, limit, full and preference."""

    kind: str
    text: str


def preference_used(outcome: Outcome, student: str) -> Preference:
    """Her learned model, or else her report."""
    model = outcome.learned.get(student)
    if isinstance(model, Preference):
        return model
    return Pairwise.from_report(outcome.cohort.report(student), outcome.cohort)


def why_not(outcome: Outcome, student: str, course: str) -> Reason:
    """What keeps a course out of a student's final schedule.

    It is the price if she would take the course, perhaps in place of others, were it free.
    Otherwise she prefers what she has, and a clash or a limit keeps her from adding it.
    """
    cohort = outcome.cohort
    number, wanted = cohort.student_number(student), cohort.course_number(course)
    rules, held = cohort.rules[number], cohort.schedule(outcome.schedules[student])
    if wanted in held:
        return Reason("held", "She has it.")
    if not rules.eligible[wanted]:
        return Reason("eligibility", "She is not eligible for it.")
    if not rules.permits((wanted,)):
        return Reason("limit", "It alone would exceed her limit on courses or credits.")
    if cohort.courses[wanted].seats == 0:
        return Reason("full", "It has no seats.")

    model = preference_used(outcome, student)
    price, budget = outcome.prices[course], outcome.budgets[student]
    prices = np.array([outcome.prices[other.id] for other in cohort.courses])
    left, prices[wanted] = budget - prices[list(held)].sum(), 0.0
    wish = best_schedule(model, rules, prices, budget) or ()
    if wanted in wish and model.value(wish) > model.value(held) + 1e-6 * model.resolution:
        if price > budget:
            return Reason("price", f"It costs {price:.4f}, more than her budget of {budget:.4f}.")
        if prices[list(wish)].sum() + price > budget:
            return Reason("price", f"It costs {price:.4f}, and she has {left:.4f} left.")
        return Reason("full", "It was full, and its seats went to students ahead of her.")

    if clashes := [cohort.courses[j] for j in held if rules.catalogue.conflicts[wanted, j]]:
        same = clashes[0].group and clashes[0].group == cohort.courses[wanted].group
        relation = "is in one group with" if same else "meets at the same time as"
        return Reason("clash", f"It {relation} {clashes[0].id}, which she holds.")
    if not rules.permits((*held, wanted)):
        by_count = len(held) >= rules.max_courses
        limit = f"{rules.max_courses} courses" if by_count else f"{rules.max_credits:g} credits"
        return Reason("limit", f"It would exceed her limit of {limit}, and no swap is better.")
    return Reason("preference", "It would add nothing to her schedule, by what she has told us.")
