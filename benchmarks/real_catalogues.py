"""Whether MLCM does harm where the reports are right, and what a renewal of prices costs."""

import os
import tempfile
from itertools import product
from pathlib import Path

from common import say, timed, umass

from mlcm_core import Cohort, course_match, mlcm, read_cohort, write_cohort
from mlcm_core.demand import reported
from mlcm_core.school import QueryDesk
from mlcm_core.simulation import Instance, TruePreference


def catalogues() -> dict[str, Cohort]:
    """The two outside cohorts, if MLCM_EXTERNAL_DATA says where they are."""
    if not (survey := umass(0.4)):
        return {}
    wharton = read_cohort(Path(os.environ["MLCM_EXTERNAL_DATA"], "cohorts/wharton-2026"))
    return {"UMass at 40% of its seats": survey, "Wharton": wharton}


def truthful(cohort: Cohort) -> Instance:
    """Students whose reports are their true preferences, so that Course Match is the ideal."""
    pairs = zip(cohort.students, reported(cohort), strict=True)
    return Instance(cohort, {student.id: TruePreference(own.base) for student, own in pairs})


def harm() -> None:
    """Cautious MLCM with 10 queries against Course Match, where each report is the truth."""
    for name, cohort in catalogues().items():
        instance, (unit, ideal) = truthful(cohort), timed(lambda c=cohort: course_match(c))
        for strategy, wrong in product(("obis", "bayes"), (0.0, 0.1)):
            arguments = (cohort, instance.asker(wrong), 10, strategy)
            seconds, outcome = timed(lambda own=arguments: mlcm(*own, cautious=True))
            held = outcome.schedules
            share = instance.welfare(held).sum() / instance.welfare(ideal.schedules).sum()
            unlisted = sum(not cohort.report(s).values.get(c) for s in held for c in held[s])
            say(
                f"{name}, {strategy}, {wrong:.0%} of answers wrong",
                f"{share:.1%} of Course Match's welfare",
                f"{sum(held[s] != ideal.schedules[s] for s in held)} other schedules",
                f"{unlisted} unlisted courses",
                f"{seconds / unit:.1f} times its time",
            )


def renewal() -> None:
    """A cautious desk at Wharton renews its prices after five answers each, from a cold start."""
    if not (cohort := catalogues().get("Wharton")):
        return
    unit, ideal = timed(lambda: course_match(cohort))
    for strategy in ("obis", "bayes"):
        ask = truthful(cohort).asker()
        answered = mlcm(cohort, ask, 5, strategy, cautious=True, prices=ideal.prices, max_steps=1)
        with tempfile.TemporaryDirectory() as folder:
            write_cohort(answered.cohort, folder)
            desk = QueryDesk(folder, strategy=strategy, cautious=True, prices=ideal.prices)
            desk.next_query(cohort.students[0].id)
            seconds = timed(lambda place=folder: QueryDesk(place).renew_prices())[0]
        say(f"Renewal, {strategy}", f"{seconds:.1f} s", f"{seconds / unit:.1f} of Course Match")
