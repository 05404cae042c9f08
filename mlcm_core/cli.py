"""The `mlcm` command."""

import argparse
import ast
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from mlcm_core._errors import InputError
from mlcm_core._interrupt import forced_exit
from mlcm_core._progress import phase

__all__ = ["main"]

_INTERRUPTED = "interrupted; what was finished is stored"
_STUDY_COMMANDS = {
    "paper": ("compute", "compute and draw the paper's tables and figures"),
    "figures": ("draw", "draw them from stored runs, and fail rather than compute"),
    "verify": ("verify", "check the stored runs and tables, and compute a random sample again"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command.

    Parameters
    ----------
    argv : sequence of str, optional
        The words after ``mlcm``. By default those of the command line.

    Returns
    -------
    int
        The exit status: 0, or 2 for bad input, 1 for a failed run or audit and 130 for Ctrl-C.
    """
    arguments = _parser().parse_args(argv)
    # Not in a caller's process, and not where notebooks and workers have to be shut down.
    may_exit = argv is None and arguments.run is not _paper
    try:
        with forced_exit(f"mlcm: {_INTERRUPTED}", 130) if may_exit else nullcontext():
            return int(arguments.run(arguments))
    except InputError as error:
        return _fail(error, 2)
    except OSError as error:
        return _fail(error, 2 if error.filename else 1)
    except KeyboardInterrupt:
        return _fail(_INTERRUPTED, 130)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mlcm", description="Machine Learning-powered Course Match."
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (mode, summary) in _STUDY_COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        add = command.add_argument
        scale = "full" if mode == "verify" else "quick"
        add("--scale", default=scale, help=f"smoke, quick or full (default: {scale})")
        add(
            "--only",
            action="append",
            default=[],
            metavar="NAME",
            help="a notebook, such as welfare",
        )
        add("--out", type=Path, default=Path(), metavar="DIR", help="holds data/ and figures/")
        add(
            "--jobs", type=int, default=-1, metavar="N", help="workers (default: one for each core)"
        )
        add("--scheduler", default="", metavar="ADDRESS", help="an existing Dask cluster")
        add(
            "--set",
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help='such as runs=100, students=50 or "supply_ratios=[1.05]"',
        )
        if mode == "verify":
            add("--seed", type=int, metavar="N", help="chooses the sample (default: at random)")
        command.set_defaults(run=_paper, mode=mode, seed=None)

    summary = "show how a cohort's files are read, and allocate nothing"
    command = commands.add_parser("check", help=summary, description=summary)
    add = command.add_argument
    add("cohort", type=Path, metavar="COHORT", help="a folder of tables, or an xlsx workbook")
    add("--encoding", metavar="NAME", help="the files' code page, such as cp1250")
    command.set_defaults(run=_check)

    summary = "allocate a cohort: learned models for those who answered, reports for the rest"
    command = commands.add_parser("allocate", help=summary, description=summary)
    add = command.add_argument
    add("cohort", type=Path, metavar="COHORT", help="a folder of tables, or an xlsx workbook")
    add("--out", type=Path, required=True, metavar="DIR", help="where the outcome and report go")
    add(
        "--seed", type=int, metavar="N", help="for the lottery and ties (default: the desk's, or 0)"
    )
    add("--strategy", help="obis, naive, random, bayes or hedged (default: the desk's, or obis)")
    add("--learner", help="mvnn, torch, linear or bayes (default: the desk's, or the strategy's)")
    add(
        "--cautious",
        action=argparse.BooleanOptionalAction,
        help="give only listed courses, and keep a report unless an answer contradicts it; "
        "recommended for real students (default: the desk's, or no)",
    )
    add("--queries", action="store_true", help="also write each student's next query")
    add("--prices", type=Path, metavar="FILE", help="last year's prices, to steer those queries")
    add("--history", type=Path, metavar="COHORT", help="last year's cohort, for --strategy bayes")
    add("--export-reports", action="store_true", help="also write the models as reports")
    add("--stage1", default="local", help="the price search: local, program or tabu")
    add("--max-steps", type=int, metavar="N", help="stop the price search after N steps")
    add("--ending", default="auto", help="for over-full courses: auto, prices or rationing")
    add("--solver", default="auto", help="auto, table, search, highs, gurobi or mip")
    add("--encoding", metavar="NAME", help="the files' code page, such as cp1250")
    command.set_defaults(run=_allocate)

    summary = "begin a new round of queries: find their prices again, from the answers so far"
    command = commands.add_parser("renew", help=summary, description=summary)
    add = command.add_argument
    add("cohort", type=Path, metavar="COHORT", help="the folder or workbook of a desk")
    add("--encoding", metavar="NAME", help="the files' code page, such as cp1250")
    command.set_defaults(run=_renew)
    return parser


def _paper(arguments: argparse.Namespace) -> int:
    from mlcm_core.study import RunError, run_paper

    options = {name: getattr(arguments, name) for name in ("jobs", "scheduler", "mode")}
    options |= {"overrides": dict(map(_assignment, arguments.set)), "sample_seed": arguments.seed}
    try:
        index = run_paper(arguments.scale, arguments.only, arguments.out, **options)
    except RunError as error:
        return _fail(error, 1)
    scope = f"In {', '.join(arguments.only)}" if arguments.only else "In the whole study"
    checked = f"{scope}, the stored runs are intact, the sample agrees, and the tables follow."
    print(checked if arguments.mode == "verify" else f"Open {index}")
    return 0


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, not {text!r}")
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


@contextmanager
def _printing_warnings() -> Iterator[None]:
    from mlcm_core.cohort import InputWarning

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = lambda message, *_, **__: print(
            f"mlcm: warning: {message}", file=sys.stderr
        )
        yield


def _check(arguments: argparse.Namespace) -> int:
    from mlcm_core.cohort import read_cohort

    with _printing_warnings():
        print(read_cohort(arguments.cohort, encoding=arguments.encoding).reading)
    return 0


def _renew(arguments: argparse.Namespace) -> int:
    from mlcm_core.school import QueryDesk

    with _printing_warnings():
        desk = QueryDesk(arguments.cohort, encoding=arguments.encoding)
        if not desk.cohort.answers:
            raise InputError(f"{arguments.cohort}: nobody has answered a query yet")
        prices = desk.renew_prices()
    answers, priced = desk.cohort.answers.values(), sum(price > 0 for price in prices.values())
    print(
        f"Renewed the prices from {sum(map(len, answers)):,} answers of {len(answers):,} students. "
        f"{priced:,} of {len(prices):,} courses have a price. Every desk now asks at these."
    )
    return 0


def _allocate(arguments: argparse.Namespace) -> int:
    from mlcm_core.school import allocate_files

    options = {name: value for name, value in vars(arguments).items() if name != "run"}
    with _printing_warnings(), phase("Allocating"):
        report = allocate_files(**options)
    print(report.headline)
    print(f"Open {arguments.out / 'report.html'}")
    if not report.audit.passed:
        return _fail("the audit found faults; the report lists them", 1)
    return 0


def _fail(message: object, status: int) -> int:
    print(f"mlcm: {message}", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
