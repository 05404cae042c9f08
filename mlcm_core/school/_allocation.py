"""What `mlcm allocate` does: from a school's files to an outcome and its report."""

from os import PathLike
from pathlib import Path

from mlcm_core._errors import InputError
from mlcm_core._files import csv_text, write_files
from mlcm_core._resources import resource
from mlcm_core.cohort import Cohort, Outcome, read_cohort, read_prices
from mlcm_core.cohort._outcome import outcome_files
from mlcm_core.cohort.files._writing import report_files
from mlcm_core.elicitation import approximate_prices, initial_learners, open_sessions, price_vector
from mlcm_core.learning import project
from mlcm_core.mechanism import mlcm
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
    seed: int = 0,
    strategy: str = "obis",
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
    `history` is an earlier year's cohort, or its path, for the strategy "bayes".
    """
    if out is not None and Path(out).exists() and not Path(out).is_dir():
        raise InputError(f"{out} is a file, and the outcome needs a folder")
    school = read_cohort(cohort, encoding=encoding)
    known = read_prices(prices, encoding=encoding) if prices else None
    if isinstance(history, str | PathLike):
        history = read_cohort(history, encoding=encoding)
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
    report = OutcomeReport(outcome)
    if out is not None:
        files = outcome_files(outcome) | report.files()
        if queries:
            files |= _query_files(school, known, history, strategy, seed, max_steps)
        if export_reports:
            files |= _projected_files(outcome)
        write_files(Path(out), files)
    return report


def _query_files(
    cohort: Cohort,
    known: dict[str, float] | None,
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
        "queries.csv": csv_text(("student", "first", "second"), rows),
        "query_prices.csv": csv_text(("course", "price"), steering),
    }


def _projected_files(outcome: Outcome) -> dict[str, str]:
    cohort = outcome.cohort
    models = {student: preference_used(outcome, student) for student in outcome.learned}
    projected = {
        s: p.to_report(cohort) for s, p in project(cohort, models, seed=outcome.seed).items()
    }
    # The prefix keeps them from ever replacing a cohort's own tables.
    return {
        f"projected_{name}": text
        for name, text in report_files({**cohort.reports, **projected}).items()
    }
