"""Benchmarks at the size of real schools."""

import tempfile
import time
from functools import partial

import numpy as np
from common import external, megabytes, say, timed, umass

from mlcm_core import Cohort, audit, course_match, mlcm, write_cohort
from mlcm_core.demand import reported
from mlcm_core.school import QueryDesk
from mlcm_core.simulation import Instance, Setting, TruePreference, simulate
from mlcm_core.study import mean_of


def school(students: int, courses: int) -> Instance:
    """A simulated school with the paper's share of popular courses."""
    return simulate(Setting(students=students, courses=courses, popular=round(0.36 * courses)))


def allocate(name: str, cohort: Cohort) -> None:
    """Time Course Match, and audit it."""
    seconds, outcome = timed(lambda: course_match(cohort))
    memory, error = megabytes(), f"error {outcome.clearing_error:.1f} of {outcome.error_bound:.1f}"
    say(
        name,
        f"{seconds:.1f} s",
        memory,
        f"{outcome.steps} steps",
        error,
        f"audit passed: {audit(outcome).passed}",
    )


def survey() -> None:
    """Course Match on the UMass survey."""
    for share in (1.0, 0.4):
        if cohort := umass(share):
            allocate(f"UMass with {share:.0%} of its seats", cohort)


def growth() -> None:
    """Course Match as students and courses grow."""
    for students, courses in ((1700, 100), (1700, 200), (1700, 350), (5100, 350), (17_000, 350)):
        allocate(f"{students:,} students, {courses} courses", school(students, courses).cohort)


def wharton() -> None:
    """MLCM for 1,700 students and 350 courses, and one student's next query from files."""
    instance = school(1700, 350)
    seconds, outcome = timed(lambda: mlcm(instance.cohort, instance.asker(), 10))
    say(
        "MLCM with 10 queries each",
        f"{seconds:.0f} s",
        megabytes(),
        f"error {outcome.clearing_error:.1f}",
    )
    with tempfile.TemporaryDirectory() as folder:
        write_cohort(outcome.cohort, folder)
        for strategy in ("obis", "bayes"):
            desk = QueryDesk(folder, prices=outcome.prices, strategy=strategy)
            desk.next_query("S0001")
            first, later = [], []
            for student in list(instance.truths)[1:11]:
                seconds, question = timed(lambda s=student, desk=desk: desk.next_query(s))
                desk.record(question, True)
                first.append(seconds)
                later.append(timed(lambda s=student, desk=desk: desk.next_query(s))[0])
            say(
                f"Slowest next query of ten students, {strategy}",
                f"{max(first):.2f} s at a new desk",
                f"{max(later):.2f} s after",
            )


def long_schedules() -> None:
    """MLCM against Course Match on Wharton's catalogue, with 10 queries answered by the reports."""
    if not (cohort := external("wharton-2026")):
        return
    reports = {s.id: report for s, report in zip(cohort.students, reported(cohort), strict=True)}
    asked_at: list[float] = []

    def ask(student: str, a: tuple[str, ...], b: tuple[str, ...]) -> bool:
        asked_at.append(time.perf_counter())
        value = reports[student].value
        return value(cohort.schedule(a)) >= value(cohort.schedule(b))

    baseline = timed(lambda: course_match(cohort))[0]
    say("Course Match", f"{baseline:.1f} s")
    for name, cautious, target in (("Cautious MLCM", True, 6), ("The paper's rule", False, 60)):
        asked_at.clear()
        seconds, outcome = timed(partial(mlcm, cohort, ask, 10, cautious=cautious))
        say(
            name,
            f"{seconds / baseline:.1f} times as long (at most {target})",
            megabytes(),
            f"slowest query {np.diff(asked_at).max():.2f} s",
            f"{outcome.steps} steps",
            f"audit passed: {audit(outcome).passed}",
        )


def survey_strategies(seeds: int = 3) -> None:
    """OBIS against Bayes, with the UMass ratings as the truth and simulated mistakes on top."""
    if not (cohort := umass(0.4)):
        return
    # Ratings run from 0 to 7, and the mistakes are calibrated for 0 to 100.
    truths = {
        s.id: TruePreference(r.base * 100 / 7)
        for s, r in zip(cohort.students, reported(cohort), strict=True)
    }
    scores: dict[str, list[float]] = {"cm": [], "obis": [], "bayes": []}
    for seed in range(seeds):
        instance = Instance(cohort, truths, seed).with_mistakes(Setting().profile)
        for name, own in scores.items():
            outcome = (
                mlcm(instance.cohort, instance.asker(), 10, name, seed)
                if name != "cm"
                else course_match(instance.cohort, seed)
            )
            own.append(instance.welfare(outcome.schedules).mean())
        say(
            f"Seed {seed}: average true utility",
            *(f"{name} {own[-1]:.1f}" for name, own in scores.items()),
        )
    say("Bayes minus OBIS", str(mean_of(np.subtract(scores["bayes"], scores["obis"]))))
