"""The search for one student's best lie, while everybody else stays honest."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlcm_core._numeric import Floats, Schedule, stream, unpad
from mlcm_core.cohort import Cohort, Rules
from mlcm_core.demand import Pairwise, Preference, best_schedule
from mlcm_core.elicitation import Session
from mlcm_core.learning import train_networks
from mlcm_core.market import open_market, run_stages, serial_dictatorship
from mlcm_core.simulation._instance import Instance
from mlcm_core.simulation._mistakes import Mistakes, misreport

HONEST = "honest"
_LOTTERIES = 1_000_000  # the distance between the seeds of one instance's lotteries
_Row = dict[str, Any]


def search_deviations(
    instance: Instance, sessions: Mapping[str, Session], student: str, lotteries: int
) -> Iterator[_Row]:
    """Search for a lie that pays for one student, while everybody else stays honest.

    Under random serial dictatorship (RSD), Course Match (CM) and MLCM she tries twelve false
    reports. Under MLCM she also tries false answers. All are tried in one draw of the budgets,
    lottery 0. If one pays, the best one and honesty are run again in fresh draws, which shows
    whether it was luck.

    Parameters
    ----------
    instance : Instance
        The simulated school, with her true preference.
    sessions : mapping of str to Session
        Everybody's finished session of queries under MLCM, by id.
    student : str
        The id of the student who lies.
    lotteries : int
        The number of fresh draws of the budgets.

    Yields
    ------
    dict
        A row for each market that is run. `mechanism`, `student`, `lottery`, `lie` ("report" or
        "answers") and `deviation` (its name, or "honest") identify it. `utility` is her true
        utility in points. `ceiling` is the most that any report could get her at that market's
        prices and her budget there, or under RSD among the seats left at her turn. `error_share` is
        the clearing error over its bound, and `steps` is the length of the price search.
    """
    cohort, truth, own = instance.cohort, instance.truths[student], sessions[student]
    faultless = misreport(truth, Mistakes(), stream(instance.seed, "faultless", student))
    reports = {HONEST: faultless, **_lies(faultless, truth, own.rules, own.prices)}
    # Honest answers follow the truth, and a liar's follow her lie.
    worth = {name: lie.value for name, lie in reports.items()} | {HONEST: truth.utility}
    learners = train_networks(_clones(cohort, student, reports), reports, seed=instance.seed)
    answering = partial(_interviewed, own, instance.seed, student)
    by_report = {name: answering(learners[name], worth[name]) for name in reports}
    by_answers = {name: answering(own.learner, worth[name]) for name in reports} | {
        f"reverses answer {n + 1}": answering(own.learner, truth.utility, n)
        for n in range(len(own.answers))
    }
    models = {name: session.model for name, session in sessions.items()}
    for mechanism, lie, play, choices in (
        ("RSD", "report", partial(_dictatorship, instance, student), reports),
        ("CM", "report", partial(_market, instance, student, {}), reports),
        ("MLCM", "report", partial(_market, instance, student, models), by_report),
        ("MLCM", "answers", partial(_market, instance, student, models), by_answers),
    ):
        for row in _search(play, choices, lotteries):
            yield {"mechanism": mechanism, "lie": lie, "student": student, **row}


def _lies(report: Pairwise, truth: Preference, rules: Rules, prices: Floats) -> dict[str, Pairwise]:
    """Twelve false reports, built from her faultless one and the public prices."""

    def best(budget: float) -> list[int]:
        return list(best_schedule(truth, rules, prices, budget) or ())

    def scaled(courses: Any, factor: float, others: float = 1.0) -> Pairwise:
        factors = np.full(len(prices), others)
        factors[courses] = factor
        adjustments = report.adjustments * factors[report.pairs].min(axis=1)
        return Pairwise(report.base * factors, report.pairs, adjustments)

    held = sorted(best(1.0), key=lambda course: -prices[course])
    missed = [course for course in np.argsort(-report.base).tolist() if course not in held]
    budgets = {f"a budget of {budget:g}": budget for budget in (1.0, 1.1, 1.3)}
    return {
        **{f"insists on what {name} buys": scaled(best(b), 1, 0.1) for name, b in budgets.items()},
        "insists on her dream schedule": scaled(best(float(prices.sum())), 1, 0.1),
        "lists only what a budget of 1.1 buys": scaled(best(1.1), 1, 0),
        "lists only what she can afford": scaled(held, 1, 0),
        "plays up priced courses": scaled(prices > 0, 1, 0.5),
        "plays down priced courses": scaled(prices > 0, 0.5),
        **{f"hides her dearest course {n + 1}": scaled(held[n : n + 1], 0) for n in range(2)},
        **{f"plays up missed course {n + 1}": scaled(missed[n : n + 1], 1, 0.3) for n in range(2)},
    }


def _clones(cohort: Cohort, student: str, reports: Mapping[str, Pairwise]) -> Cohort:
    """A copy of her for each report, so that all their networks train in one batch."""
    herself = cohort.students[cohort.student_number(student)]
    named = {name: report.to_report(cohort) for name, report in reports.items()}
    return Cohort(cohort.courses, [replace(herself, id=name) for name in reports], named)


def _interviewed(
    like: Session,
    seed: int,
    student: str,
    learner: Any,
    worth: Callable[[Schedule], float],
    reverse: int | None = None,
) -> Preference:
    """Her model after as many answers as in `like`, given by `worth` but for number `reverse`."""
    session = Session(learner, like.rules, like.prices, like.budget, seed=seed, student=student)
    while (number := len(session.answers)) < len(like.answers) and (query := session.next_query()):
        session.answer((worth(query[0]) > worth(query[1])) != (number == reverse))
    return session.model


def _search(
    play: Callable[[Preference, int], _Row], choices: Mapping[str, Preference], lotteries: int
) -> Iterator[_Row]:
    tried = {name: play(choice, 0) for name, choice in choices.items()}
    yield from ({"deviation": name, "lottery": 0, **row} for name, row in tried.items())
    best = max(tried, key=lambda name: tried[name]["utility"])  # honesty is first, and wins ties
    for lottery in range(1, lotteries + 1) if best != HONEST else ():
        for name in (HONEST, best):
            yield {"deviation": name, "lottery": lottery, **play(choices[name], lottery)}


def _market(
    instance: Instance, student: str, models: Mapping[str, Preference], own: Preference, draw: int
) -> _Row:
    cohort, truth, seed = instance.cohort, instance.truths[student], _seed(instance, draw)
    market = open_market(cohort, {**models, student: own}, seed=seed)
    first, _, final = run_stages(market, seed=seed)
    number = cohort.student_number(student)
    best = best_schedule(truth, cohort.rules[number], final.prices, final.budgets[number])
    return {
        "utility": truth.utility(unpad(final.schedules[number])),
        "ceiling": truth.utility(best or ()),
        "error_share": first.clearing_error / market.error_bound,
        "steps": first.steps,
    }


def _dictatorship(instance: Instance, student: str, own: Preference, draw: int) -> _Row:
    cohort, truth, seed = instance.cohort, instance.truths[student], _seed(instance, draw)
    market, number = open_market(cohort, {student: own}, seed=seed), cohort.student_number(student)
    schedules = serial_dictatorship(market)
    earlier = schedules[market.budgets > market.budgets[number]]
    full = np.bincount(earlier[earlier >= 0], minlength=len(market.capacity)) >= market.capacity
    best = best_schedule(truth, cohort.rules[number], full.astype(float), 0.5)
    return {
        "utility": truth.utility(unpad(schedules[number])),
        "ceiling": truth.utility(best or ()),
        "error_share": 0.0,
        "steps": 0,
    }


def _seed(instance: Instance, lottery: int) -> int:
    return instance.seed + _LOTTERIES * lottery
