"""What `mlcm allocate` does: from a school's files to an outcome and its report."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from mlcm_core._errors import InputError
from mlcm_core._files import office_csv, write_files
from mlcm_core._progress import phase, progress
from mlcm_core._resources import resource
from mlcm_core.cohort import Cohort, InputWarning, Outcome, read_cohort, read_prices
from mlcm_core.cohort._outcome import outcome_files
from mlcm_core.cohort._rankings import keep_apart
from mlcm_core.cohort.files._writing import report_files
from mlcm_core.elicitation import approximate_prices, initial_learners, open_sessions, price_vector
from mlcm_core.elicitation._caution import asking_strategy, on_offer, steering_steps
from mlcm_core.elicitation._choice import StrategyChoice
from mlcm_core.learning import project
from mlcm_core.learning._learner import LearnerChoice
from mlcm_core.mechanism import course_match, mlcm
from mlcm_core.school._desk_files import Resumed, resume
from mlcm_core.school._explanation import preference_used
from mlcm_core.school._renewal import RenewedPrices
from mlcm_core.school._report import OutcomeReport

_Path = str | PathLike[str]


def example_cohort() -> Path:
    """The folder of a small made-up cohort.

    Returns
    -------
    pathlib.Path
        What `read_cohort` and `allocate_files` take.
    """
    return resource("data/example")


def allocate_files(
    cohort: _Path,
    out: _Path | None = None,
    *,
    seed: int | None = None,
    strategy: StrategyChoice | None = None,
    learner: LearnerChoice | None = None,
    cautious: bool | None = None,
    prices: _Path | None = None,
    history: Cohort | _Path | None = None,
    queries: bool = False,
    export_reports: bool = False,
    stage1: str = "local",
    solver: str = "auto",
    encoding: str | None = None,
    max_steps: int | None = None,
    ending: str = "auto",
) -> OutcomeReport:
    """Allocate a stored cohort, and write everything to `out` once all of it is ready.

    Students who have answered queries are allocated by their models, and the others by their
    reports. `seed`, `strategy`, `learner`, `cautious` and `history` default to those of the
    cohort's desk.

    Parameters
    ----------
    cohort : str or path
        The cohort's folder or workbook.
    out : str or path, optional
        The folder for the outcome and its report. Without it nothing is written.
    seed : int, optional
        Decides every random draw; with no desk 0.
    strategy : str or subclass of Strategy, optional
        As in `mlcm`; with no desk "obis".
    learner : str or callable, optional
        As in `mlcm`; with no desk the strategy's own.
    cautious : bool, optional
        As in `mlcm`; with no desk False.
    prices : str or path, optional
        A table of last year's prices, which steer the queries in place of Phase 3's.
    history : Cohort, str or path, optional
        An earlier year's cohort, which sets the prior of the learner "bayes".
    queries : bool, default False
        Also write each student's next query.
    export_reports : bool, default False
        Also write the reports, with the models projected into them.
    stage1 : {"local", "program", "tabu"}, default "local"
        The price search.
    solver : str, default "auto"
        How demand is found: one of `mlcm_core.demand.SOLVERS`.
    encoding : str, optional
        The files' code page, such as "cp1250", if it is not detected.
    max_steps : int, optional
        Cuts the price search short after this many steps.
    ending : {"auto", "prices", "rationing"}, default "auto"
        What relieves courses that are then over-full, as in `course_match`.

    Returns
    -------
    OutcomeReport
        The outcome, its audit and its pages.
    """
    if out is not None and Path(out).exists() and not Path(out).is_dir():
        raise InputError(f"{out} is a file, and the outcome needs a folder")
    school = read_cohort(cohort, encoding=encoding)
    known = read_prices(prices, encoding=encoding) if prices else None
    with _noting_doubts() as doubts:
        desk = resume(Path(cohort), school, strategy, learner, seed, history, encoding, cautious)
        outcome = mlcm(
            school,
            strategy=desk.strategy,
            seed=desk.settings.seed,
            learner=desk.learner,
            cautious=desk.settings.cautious,
            prices=known,
            history=desk.history,
            solver=solver,
            stage1=stage1,
            max_steps=max_steps,
            ending=ending,
        )
    outcome = replace(outcome, cohort=replace(outcome.cohort, warnings=(*school.warnings, *doubts)))
    baseline = None
    if outcome.learned:
        with phase("Course Match, to compare with"):
            baseline = course_match(
                school,
                outcome.seed,
                solver=solver,
                stage1=stage1,
                max_steps=max_steps,
                ending=ending,
            )
    report = OutcomeReport(outcome, baseline=baseline)
    if out is not None:
        files = outcome_files(report.outcome) | report.files()
        if queries:
            files |= _query_files(Path(cohort), school, known, desk, max_steps)
        if export_reports:
            files |= _projected_files(outcome)
        write_files(Path(out), files)
    return report


@contextmanager
def _noting_doubts() -> Iterator[list[str]]:
    """Collect the warnings about the input. Others, such as that of a slow run, come at once."""
    doubts: list[str] = []
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, InputWarning):
            doubts.append(str(message))
        else:
            show(message, category, *place, **more)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = note
        yield doubts
    for doubt in doubts:
        warnings.warn(doubt, InputWarning, stacklevel=4)


def _query_files(
    path: Path,
    cohort: Cohort,
    known: Mapping[str, float] | None,
    desk: Resumed,
    max_steps: int | None,
) -> dict[str, str]:
    seed, cautious = desk.settings.seed, desk.settings.cautious
    strategy = asking_strategy(desk.strategy, cautious)
    learners = initial_learners(cohort, seed=seed, history=desk.history, learner=desk.learner)
    offered = on_offer(cohort, cautious)
    prices = (
        None if known or not cohort.answers else RenewedPrices(path, cohort, desk.settings).read()
    )
    if prices is None and (known := known or desk.settings.prices):
        prices = price_vector(cohort, known)
    if prices is None:
        prices = approximate_prices(
            offered, learners, seed, max_steps=steering_steps(max_steps, cautious)
        )
    sessions = open_sessions(offered, learners, prices, strategy, seed)
    rows = [
        (student, *("|".join(cohort.names(schedule)) for schedule in query))
        for student, session in progress(sessions.items(), "Choosing queries")
        if (query := session.next_query())
    ]
    steering = zip((course.id for course in cohort.courses), prices.tolist(), strict=True)
    return {
        "queries.csv": office_csv(("student", "first", "second"), rows),
        "query_prices.csv": office_csv(("course", "price"), steering),
    }


def _projected_files(outcome: Outcome) -> dict[str, str]:
    cohort = outcome.cohort
    models = {student: preference_used(outcome, student) for student in outcome.learned}
    reports = dict(cohort.reports)
    offered = on_offer(cohort, outcome.cautious)
    for student, model in project(offered, models, seed=outcome.seed).items():
        reports[student] = replace(model.to_report(cohort), apart=cohort.report(student).apart)
    # Course Match knows exclusions only as adjustments.
    files = report_files({student: keep_apart(report) for student, report in reports.items()})
    # The prefix keeps them from ever replacing a cohort's own tables.
    return {f"projected_{name}": text for name, text in files.items()}
