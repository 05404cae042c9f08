"""What `mlcm allocate` does: from a school's files to an outcome and its report."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

from mlcm_core._errors import InputError
from mlcm_core._files import office_csv, write_files
from mlcm_core._resources import resource
from mlcm_core.cohort import Cohort, InputWarning, Outcome, read_cohort, read_prices
from mlcm_core.cohort._outcome import outcome_files
from mlcm_core.cohort._rankings import keep_apart
from mlcm_core.cohort.files._writing import report_files
from mlcm_core.elicitation import approximate_prices, initial_learners, open_sessions, price_vector
from mlcm_core.learning import project
from mlcm_core.mechanism import mlcm
from mlcm_core.school._desk_files import resume
from mlcm_core.school._explanation import preference_used
from mlcm_core.school._report import OutcomeReport

_Path = str | PathLike[str]


def example_cohort() -> Path:
    """The folder of a small made-up cohort."""
    return resource("data/example")


def allocate_files(
    cohort: _Path,
    out: _Path | None = None,
    *,
    seed: int | None = None,
    strategy: str | None = None,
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

    `prices` names a table of last year's prices, which replace Phase 3. `queries` adds each
    student's next query, and `export_reports` the reports with the models projected into them.
    `history` is an earlier year's cohort, or its path, for the strategy "bayes". It, `strategy`
    and `seed` default to those of the cohort's desk, and failing that to none, "obis" and 0.
    """
    if out is not None and Path(out).exists() and not Path(out).is_dir():
        raise InputError(f"{out} is a file, and the outcome needs a folder")
    school = read_cohort(cohort, encoding=encoding)
    known = read_prices(prices, encoding=encoding) if prices else None
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        desk, history, _ = resume(Path(cohort), school, strategy, seed, history, encoding)
        strategy, seed = desk.strategy, desk.seed
        outcome = mlcm(
            school,
            strategy=strategy,
            seed=seed,
            prices=known,
            history=history,
            solver=solver,
            stage1=stage1,
            max_steps=max_steps,
            ending=ending,
        )
    doubts = [str(w.message) for w in caught if issubclass(w.category, InputWarning)]
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)
    outcome = replace(outcome, cohort=replace(outcome.cohort, warnings=(*school.warnings, *doubts)))
    report = OutcomeReport(outcome)
    if out is not None:
        files = outcome_files(outcome) | report.files()
        if queries:
            files |= _query_files(school, known or desk.prices, history, strategy, seed, max_steps)
        if export_reports:
            files |= _projected_files(outcome)
        write_files(Path(out), files)
    return report


def _query_files(
    cohort: Cohort,
    known: Mapping[str, float] | None,
    history: Cohort | None,
    strategy: str,
    seed: int,
    max_steps: int | None,
) -> dict[str, str]:
    learners = initial_learners(cohort, strategy=strategy, seed=seed, history=history)
    prices = (
        approximate_prices(cohort, learners, seed, max_steps=max_steps)
        if known is None
        else price_vector(cohort, known)
    )
    rows = [
        (student, *("|".join(cohort.names(schedule)) for schedule in query))
        for student, session in open_sessions(cohort, learners, prices, strategy, seed).items()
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
    for student, model in project(cohort, models, seed=outcome.seed).items():
        reports[student] = replace(model.to_report(cohort), apart=cohort.report(student).apart)
    # Course Match knows exclusions only as adjustments.
    files = report_files({student: keep_apart(report) for student, report in reports.items()})
    # The prefix keeps them from ever replacing a cohort's own tables.
    return {f"projected_{name}": text for name, text in files.items()}
