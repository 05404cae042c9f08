"""Why a student did not get a course."""

from dataclasses import dataclass, replace

import numpy as np

from mlcm_core._numeric import Bools, Floats, Schedule
from mlcm_core._views import counted
from mlcm_core.cohort import Outcome
from mlcm_core.demand import Preference, best_schedule
from mlcm_core.demand._pairwise import reported_by


@dataclass(frozen=True)
class Reason:
    """Why a student has or lacks a course, as `why_not` explains it.

    Parameters
    ----------
    kind : str
        "held" if she has it. Otherwise what keeps it from her: "eligibility", its "price", a
        "clash" with a course of hers, her "limit" on courses or credits, a course that was "full",
        or her own "preference". It is "unknown" where it depends on a model that was not stored.
    text : str
        The explanation in a sentence or two, with the courses and amounts involved.
    """

    kind: str
    text: str


def preference_used(outcome: Outcome, student: str) -> Preference:
    """Her learned model, or else her report, for the courses beyond her pre-assigned ones."""
    model = outcome.learned.get(student)
    if isinstance(model, Preference):
        return model
    return reported_by(outcome.cohort, student)


def why_not(outcome: Outcome, student: str, course: str) -> Reason:
    """Explain what keeps a course out of a student's final schedule.

    It is the price, or the lack of a seat, if she would take the course, perhaps in place of
    others, were it free. Otherwise she prefers what she has, and a clash or a limit keeps her from
    adding it.

    Parameters
    ----------
    outcome : Outcome
        The allocation. Her wishes are those of her model in `outcome.learned`, or of her report if
        she had none.
    student : str
        Her id.
    course : str
        The course's id.

    Returns
    -------
    Reason
        The kind of reason, and its wording.

    Examples
    --------
    >>> from mlcm_core import Cohort, Course, Report, Student, course_match
    >>> reports = {"Ada": Report({"Art": 90, "Law": 40})}
    >>> cohort = Cohort([Course("Art", 1), Course("Law", 1)], [Student("Ada", 1)], reports)
    >>> why_not(course_match(cohort), "Ada", "Law").text
    'It would exceed her limit of 1 course, and no swap is better.'
    """
    return Explainer(outcome, student, *final_market(outcome)).why_not(course)


def why_unlisted(outcome: Outcome, student: str, course: str) -> str:
    """Why she holds a course that she never listed."""
    if student not in outcome._modelled:
        return "Her report gives no reason for it, and she had no learned model."
    cohort = outcome.cohort
    text = (
        "She chose by her learned model, which takes a course that she left out for one that she "
        "forgot, and guesses its value."
    )
    if student in outcome.learned:
        given = cohort.students[cohort.student_number(student)].preassigned
        model, bought = preference_used(outcome, student), {*outcome.schedules[student]} - given
        if model.value(cohort.schedule(bought)) > model.value(cohort.schedule(bought - {course})):
            text += " The model rates her schedule higher with this course than without it."
    answers = cohort.answers.get(student, ())
    chosen = sum(course in a.preferred and course not in a.other for a in answers)
    declined = sum(course in a.other and course not in a.preferred for a in answers)
    if not chosen + declined:
        return f"{text} No query set a schedule with it against one without it."
    return (
        f"{text} Where only one of a query's two schedules held it, she preferred that one in "
        f"{chosen} of {counted(chosen + declined, 'answer')}."
    )


def final_market(outcome: Outcome) -> tuple[Floats, Bools]:
    """Each course's price, and whether it is full."""
    courses, enrolled = outcome.cohort.courses, outcome._enrolled
    full = np.array([enrolled[course.id] >= course.capacity for course in courses])
    return np.array([outcome.prices[course.id] for course in courses]), full


class Explainer:
    """One student's position, from which each course that she missed is explained."""

    def __init__(self, outcome: Outcome, student: str, prices: Floats, full: Bools) -> None:
        cohort, number = outcome.cohort, outcome.cohort.student_number(student)
        self._outcome, self._student = outcome, cohort.students[number]
        self._rules, self._prices, self._full = outcome._rules[number], prices, full
        self._model, self._budget = preference_used(outcome, student), outcome.budgets[student]
        self._held = cohort.schedule(outcome.schedules[student])
        self._bought = cohort.schedule({*outcome.schedules[student]} - self._student.preassigned)
        self._to_beat = self._model.value(self._bought) + 1e-6 * self._model._resolution(
            len(prices)
        )
        # In a market that cleared there is none. Otherwise full courses kept her from it.
        self._denied = self._better(prices, self._rules.eligible)

    def why_not(self, course: str) -> Reason:
        """The reason for one course."""
        cohort, rules, student = self._outcome.cohort, self._rules, self._student
        wanted = cohort.course_number(course)
        if wanted in self._held:
            return Reason("held", "She has it.")
        if course in student.ineligible:
            return Reason("eligibility", "She is not eligible for it.")
        if not cohort.rules[cohort.student_number(student.id)].eligible[wanted]:
            return self._clash(wanted, cohort.schedule(student.preassigned))
        if not rules.eligible[wanted]:
            return Reason("preference", "She did not list it, and could get only listed courses.")
        if not rules.permits((wanted,)):
            how = "With her pre-assigned courses, it" if student.preassigned else "It alone"
            return Reason("limit", f"{how} would exceed her limit on courses or credits.")
        if cohort.courses[wanted].seats <= cohort._taken[wanted]:
            pre = cohort._taken[wanted]
            return Reason("full", "All its seats were pre-assigned." if pre else "It has no seats.")
        if student.id in self._outcome._unknown:
            if self._prices[wanted] > self._budget:
                return Reason("price", f"It costs {_over(self._prices[wanted], self._budget)}.")
            return Reason("unknown", "She chose by her learned model, which was not stored.")
        if reason := self._scarcity(wanted):
            return reason
        if rules.conflicts[wanted, list(self._held)].any():
            return self._clash(wanted, self._held)
        if not rules.permits((*self._bought, wanted)):
            by_count = len(self._held) >= student.max_courses
            limit = (
                f"{student.max_courses} courses" if by_count else f"{student.max_credits:g} credits"
            )
            limit = limit.removesuffix("s") if limit.startswith("1 ") else limit
            return Reason("limit", f"It would exceed her limit of {limit}, and no swap is better.")
        return Reason(
            "preference", "It would add nothing to her schedule, by what she has told us."
        )

    def _scarcity(self, wanted: int) -> Reason | None:
        """Its price or its seats, if she would take it for free."""
        outcome, budget = self._outcome, self._budget
        course, price = outcome.cohort.courses[wanted].id, self._prices[wanted]
        if outcome.ending == "rationing" and self._lost(course) and self._full[wanted]:
            text = "More students chose it than it has seats. Those with the lowest budgets"
            return Reason(
                "full", f"{text} (priority, then lottery) had to choose again, as she did."
            )
        prices, allowed = self._prices.copy(), self._rules.eligible.copy()
        prices[wanted] = 0
        if self._denied:
            allowed &= ~self._full
            allowed[[*self._bought, wanted]] = True
        wish = self._denied if wanted in self._denied else ()
        if not wish and (price > 0 or self._denied):
            wish = self._better(prices, allowed)
        if wanted not in wish:
            return None
        if price > budget:
            return Reason("price", f"It costs {_over(price, budget)}.")
        if (cost := self._prices[list(wish)].sum()) > budget and not (
            self._denied and self._full[wanted]
        ):
            rest = ", ".join(outcome.cohort.names(tuple(j for j in wish if j != wanted)))
            return Reason(
                "price", f"It costs {price:.4f}. With {rest}, that is {_over(cost, budget)}."
            )
        if self._full[wanted]:
            return Reason("full", "It was full when she could last change her schedule.")
        return Reason("full", "She would take it only together with a course that was full.")

    def _better(self, prices: Floats, allowed: Bools) -> Schedule:
        """Her best affordable schedule if it beats her own, and otherwise the empty one."""
        rules = replace(self._rules, eligible=allowed)
        wish = best_schedule(self._model, rules, prices, self._budget) or ()
        return wish if self._model.value(wish) > self._to_beat else ()

    def _lost(self, course: str) -> bool:
        """Whether rationing took this course from her, and not another that it went with."""
        first, second = (stage.schedules[self._student.id] for stage in self._outcome.stages[:2])
        if course not in first or course in second:
            return False
        cohort = self._outcome.cohort
        chose = self._outcome._first_demand[course]
        return chose > cohort.courses[cohort.course_number(course)].seats

    def _clash(self, wanted: int, held: Schedule) -> Reason:
        courses = self._outcome.cohort.courses
        other = next(j for j in held if self._rules.conflicts[wanted, j])
        name = courses[other].id
        how = "was pre-assigned to her" if name in self._student.preassigned else "she holds"
        if courses[other].groups & courses[wanted].groups:
            return Reason("clash", f"It is in one group with {name}, which {how}.")
        if self._rules.catalogue.conflicts[wanted, other]:
            return Reason("clash", f"It meets at the same time as {name}, which {how}.")
        return Reason("clash", f"She asked not to combine it with {name}, which {how}.")


def _over(cost: float, budget: float) -> str:
    """A cost above a budget. Prices often end a hair above one, where rounding would hide it."""
    if f"{cost:.4f}" == f"{budget:.4f}":
        return f"just over her budget of {budget:.4f}, which priority and the lottery set"
    return f"{cost:.4f}, more than her budget of {budget:.4f}"
