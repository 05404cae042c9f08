"""The search for one student's best lie, while everybody else stays honest."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlcm_core._errors import require_count
from mlcm_core._numeric import Floats, Schedule, stream, unpad
from mlcm_core.cohort import Cohort, Rules
from mlcm_core.demand import Pairwise, Preference, best_schedule
from mlcm_core.elicitation import Session, open_sessions
from mlcm_core.elicitation._interviews import Interviews
from mlcm_core.learning import Learner, train_networks
from mlcm_core.market import open_market, run_stages, serial_dictatorship
from mlcm_core.simulation._instance import Instance
from mlcm_core.simulation._mistakes import Mistakes, misreport

HONEST = "honest"
_LOTTERIES = 1_000_000  # the distance between the seeds of one instance's lotteries
_Row = dict[str, Any]
_Models = Mapping[str, Preference]  # they replace the reports of the students that they name


def search_deviations(
    instance: Instance,
    sessions: Mapping[str, Session],
    student: str,
    lotteries: int,
    rounds: int = 1,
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
    rounds : int, default 1
        MLCM's rounds of queries. With several, her lie also moves the renewed prices, and so the
        others' queries: everybody is then asked afresh for each deviation, starting at the prices
        of `sessions`. RSD and CM, which have no rounds, are then left out.

    Yields
    ------
    dict
        A row for each market that is run. `mechanism`, `student`, `lottery`, `lie` ("report" or
        "answers") and `deviation` (its name, or "honest") identify it. `utility` is her true
        utility in points. `ceiling` is the most that any report could get her at that market's
        prices and her budget there, or under RSD among the seats left at her turn. `error_share` is
        the clearing error over its bound, and `steps` is the length of the price search.
    """
    require_count("rounds", rounds, 1)
    cohort, truth, own = instance.cohort, instance.truths[student], sessions[student]
    faultless = misreport(truth, Mistakes(), stream(instance.seed, "faultless", student))
    reports = {HONEST: faultless, **_lies(faultless, truth, own.rules, own.prices)}
    # Honest answers follow the truth, and a liar's follow her lie.
    worth = {name: lie.value for name, lie in reports.items()} | {HONEST: truth.utility}
    learners = train_networks(_clones(cohort, student, reports), reports, seed=instance.seed)
    answering = partial(_interviewed, instance, sessions, rounds, student)
    by_report = {name: answering(learners[name], worth[name]) for name in reports}
    by_answers = {name: answering(own.learner, worth[name]) for name in reports} | {
        f"reverses answer {n + 1}": answering(own.learner, truth.utility, n)
        for n in range(len(own.answers))
    }
    searches = [("MLCM", "report", _market, by_report), ("MLCM", "answers", _market, by_answers)]
    if rounds == 1:
        alone: dict[str, _Models] = {name: {student: lie} for name, lie in reports.items()}
        searches[:0] = [("RSD", "report", _dictatorship, alone), ("CM", "report", _market, alone)]
    for mechanism, lie, play, choices in searches:
        for row in _search(partial(play, instance, student), choices, lotteries):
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
    instance: Instance,
    honest: Mapping[str, Session],
    rounds: int,
    student: str,
    learner: Learner,
    worth: Callable[[Schedule], float],
    reverse: int | None = None,
) -> _Models:
    """Everybody's model, if her answers follow `worth`, but for the one of number `reverse`."""
    cohort, like, seed = instance.cohort, honest[student], instance.seed
    # In a single round her answers cannot reach the others, whose sessions therefore stand.
    learners = {name: own.learner for name, own in honest.items() if rounds > 1}
    others = open_sessions(cohort, learners | {student: learner}, like.prices, seed=seed)
    interviews = Interviews(cohort, dict(others), seed)
    hers = others.pop(student)
    for answers in interviews.rounds(len(like.answers), rounds):
        instance.answer(others, answers)
        while (number := len(hers.answers)) < answers and (query := hers.next_query()):
            hers.answer((worth(query[0]) > worth(query[1])) != (number == reverse))
    return {name: own.model for name, own in {**honest, **interviews.sessions}.items()}


def _search(
    play: Callable[[_Models, int], _Row], choices: Mapping[str, _Models], lotteries: int
) -> Iterator[_Row]:
    tried = {name: play(choice, 0) for name, choice in choices.items()}
    yield from ({"deviation": name, "lottery": 0, **row} for name, row in tried.items())
    best = max(tried, key=lambda name: tried[name]["utility"])  # honesty is first, and wins ties
    for lottery in range(1, lotteries + 1) if best != HONEST else ():
        for name in (HONEST, best):
            yield {"deviation": name, "lottery": lottery, **play(choices[name], lottery)}


def _market(instance: Instance, student: str, models: _Models, draw: int) -> _Row:
    cohort, truth, seed = instance.cohort, instance.truths[student], _seed(instance, draw)
    market = open_market(cohort, models, seed=seed)
    first, _, final = run_stages(market, seed=seed)
    number = cohort.student_number(student)
    best = best_schedule(truth, cohort.rules[number], final.prices, final.budgets[number])
    return {
        "utility": truth.utility(unpad(final.schedules[number])),
        "ceiling": truth.utility(best or ()),
        "error_share": first.clearing_error / market.error_bound,
        "steps": first.steps,
    }


def _dictatorship(instance: Instance, student: str, models: _Models, draw: int) -> _Row:
    cohort, truth, seed = instance.cohort, instance.truths[student], _seed(instance, draw)
    market, number = open_market(cohort, models, seed=seed), cohort.student_number(student)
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
