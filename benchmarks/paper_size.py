"""Benchmarks at the paper's size: 100 students and 25 courses."""

import tempfile
from collections.abc import Callable
from statistics import mean, median
from typing import Any

import numpy as np
from common import megabytes, say, timed, warm

from mlcm_core import course_match, mlcm, read_cohort, write_cohort
from mlcm_core.demand import reported
from mlcm_core.elicitation import approximate_prices, initial_learners, open_sessions
from mlcm_core.learning import MVNN_DEFAULTS, cardinal_data
from mlcm_core.market import open_market, search_prices, tabu_search
from mlcm_core.simulation import Setting, simulate

SEEDS = range(5)


def market() -> None:
    """The fast path against one HiGHS MIP for each student."""
    whole, vector, ratios = [], [], []
    for seed in SEEDS:
        cohort = simulate(Setting(), seed).cohort
        with tempfile.TemporaryDirectory() as folder:
            write_cohort(cohort, folder)
            whole.append(warm(lambda folder=folder: course_match(read_cohort(folder))))
        fast = warm(lambda cohort=cohort: search_prices(open_market(cohort)))
        path, slow = (
            search_prices(open_market(cohort)).price_path,
            open_market(cohort, solver="highs"),
        )
        sample = [path[round(share * (len(path) - 1))] for share in (0.25, 0.75)]
        vector.append(mean(timed(lambda p=p, slow=slow: slow.at(p))[0] for p in sample))
        ratios.append(vector[-1] * len(path) / fast)
    say("A whole CM market, from reading the cohort", f"{1000 * mean(whole):.0f} ms")
    say("HiGHS on one price vector", f"{1000 * mean(vector):.0f} ms")
    say("The market's share of that", f"1/{mean(vector) / mean(whole):.1f}")
    say("HiGHS on every step (from two sampled steps) / the fast path", f"{median(ratios):,.0f}x")


def mechanism() -> None:
    """One run of MLCM, and one student's next query."""
    instance = simulate(Setting(), 0)
    for strategy in ("obis", "bayes"):
        seconds = warm(lambda s=strategy: mlcm(instance.cohort, instance.asker(), 10, s))
        say(f"MLCM with 10 queries, {strategy}", f"{seconds:.2f} s", megabytes())
        learners = initial_learners(instance.cohort, strategy=strategy)
        sessions = open_sessions(
            instance.cohort, learners, approximate_prices(instance.cohort, learners), strategy
        )
        times = []
        for student, session in sessions.items():
            for queries in range(1, 21):
                times.append(timed(session.next_query)[0])
                instance.answer({student: session}, queries)
        say(
            f"The next query, {strategy}",
            f"mean {1000 * mean(times):.2f} ms",
            f"slowest {1000 * max(times):.1f} ms",
        )


def training() -> None:
    """The cardinal step for 100 students, in the kernel and in torch."""
    from mlcm_core.learning.mvnn import fit_cardinal

    cohort, rng = simulate(Setting(), 0).cohort, np.random.default_rng(0)
    data = [cardinal_data(report, cohort.rules[0], rng) for report in reported(cohort)]
    data = [own for own in data if len(own.values) <= 224]  # torch takes equal numbers of batches
    kernel = warm(lambda: initial_learners(cohort))
    torch = warm(lambda: fit_cardinal(data, 25, [rng] * len(data), MVNN_DEFAULTS)) * 100 / len(data)
    say("The kernel, with building the data", f"{kernel:.2f} s")
    say("torch, all in one module / the kernel", f"{torch / kernel:.1f}x")


def stage1() -> None:
    """Budget perturbation against tabu search."""
    for search in (search_prices, tabu_search):
        markets = [open_market(simulate(Setting(), seed).cohort, seed=seed) for seed in SEEDS]
        search(markets[0], max_steps=2)
        times, found = zip(
            *(timed(lambda m=m, search=search: search(m)) for m in markets), strict=True
        )
        errors = np.array([equilibrium.clearing_error for equilibrium in found])
        say(
            search.__name__,
            f"{1000 * mean(times):.0f} ms",
            f"mean error {errors.mean():.2f}",
            f"{(errors == 0).sum()} of {len(errors)} exact",
        )


def explorers() -> None:
    """The kernel's time for a step of each explorer. The browser's own comes on top."""
    from mlcm_core import widgets

    def step(what: str, explorer: Any, action: Callable[[], object], repeats: int = 9) -> None:
        def checked() -> None:
            action()
            if explorer.error:  # an explorer shows its errors, and does not raise them
                raise explorer.error

        say(what, f"{1000 * warm(checked, repeats):.0f} ms")

    def advance(control: Any) -> Callable[[], None]:
        return lambda: setattr(control, "value", control.value + 1)

    preferences = widgets.PreferenceExplorer()
    step("Lesson 1: another student", preferences, advance(preferences._student))
    prices = widgets.PriceExplorer()
    prices._case.value = True  # the small school
    step("Lesson 2: following the excess demand", prices, prices._follower.click)
    network = widgets.NetworkExplorer()
    network._tabs.selected_index = 1
    step("Lesson 3: training on", network, network._next.click, 5)  # it ends after six clicks
    obis = widgets.ObisExplorer()
    obis._case.value, obis._beside.value = 0, "bayes"  # a simulated student
    step("Lesson 4: a line of OBIS", obis, obis._next.click)
    obis._tabs.selected_index = obis._tabs.titles.index("Values")
    step("Lesson 4: an answer to two strategies, with their charts", obis, obis._step.click)
    with tempfile.TemporaryDirectory() as folder:
        student = widgets.StudentExplorer(folder=folder)
        step("Lesson 5: an answer", student, lambda: student._choices.children[0].click())
    whole = widgets.MarketExplorer()
    step("Lesson 6: a step of the search", whole, advance(whole._step))
    whole._tabs.selected_index = 1  # the tab that runs MLCM too
    step("Lesson 6: a new market", whole, advance(whole._setting[0]), 3)
