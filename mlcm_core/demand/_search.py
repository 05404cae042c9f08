"""Demand by exact branch and bound, for catalogues whose schedules are too many to list."""

import threading
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from itertools import pairwise
from typing import Any

import numba
import numpy as np

from mlcm_core._numeric import Bools, Floats, Ints, Schedule, Schedules, pad, unpad
from mlcm_core._progress import Phase, in_run, phase
from mlcm_core.cohort import Rules
from mlcm_core.demand._base import COST_GAP, Demand, Menus
from mlcm_core.demand._branching import (
    Choosers,
    Frontier,
    Offer,
    Questions,
    answer_one,
    answer_some,
    new_memory,
    on_menus,
)
from mlcm_core.demand._holders import Bits, holder_bits, lowest_holders
from mlcm_core.demand._preference import Preference, Terms

_NO_HOLDERS = np.empty((0, 0), dtype=np.uint64)
_ALL_ALLOWED = np.empty((0, 0), dtype=np.bool_)
_NO_PAIRS = np.empty((0, 2), dtype=np.int64)
_NONE_EXCLUDED = pad([])
_THREADS: int = vars(numba.config)["NUMBA_NUM_THREADS"]
_BATCH = 64  # the fewest questions that are worth a thread
_RICH = 1e300  # stands for an infinite budget
_LONG, _MANY = 8, 50  # to choose 8 of 50 courses or more, the first bound is seldom enough
_PATIENCE = 500_000  # elsewhere, the work that it gets before the second: about 5 ms
_CALL = 20_000_000  # the work of one call to a kernel: about 0.2 s


def search_best(
    terms: Terms,
    rules: Rules,
    ties: Floats,
    prices: Floats,
    budget: float,
    excluded: Collection[Schedule],
) -> Schedule | None:
    """One student's best affordable schedule that is not excluded, if there is one."""
    found, catalogue = np.empty((1, rules.max_courses), dtype=np.int16), rules.catalogue
    her = (*terms, ties, rules.eligible, _apart(rules), rules.max_courses, rules.credit_limit)
    offer = (prices, catalogue.credits, catalogue.conflicts, pad(list(excluded)), _NO_HOLDERS)
    budget, limits = min(float(budget), _RICH), _limits([rules])
    count = answer_one(her, offer, budget, limits, found)
    if count < 0:  # start again in the way that can pause, and so be interrupted
        first, budgets = np.zeros(1, dtype=np.int64), np.array([budget])
        asked = Questions(first, budgets, budgets, _ALL_ALLOWED, first, found[None, :0])
        best = _answer(_choosers([terms], [rules], ties[None]), Offer(*offer), asked, 1, limits)
        count, found = best.size[0, 0], best.schedules[0]
    return unpad(found[0]) if count else None


def has_wide_choice(rules: Rules) -> bool:
    """Whether she has so many schedules that a search over a network needs the second bound."""
    return rules.max_courses >= _LONG and int(rules.eligible.sum()) >= _MANY


def _limits(rules: Sequence[Rules]) -> tuple[int, int]:
    """The `Limits` of these students' searches."""
    return 0 if any(map(has_wide_choice, rules)) else _PATIENCE, _CALL


def _apart(rules: Rules) -> Ints:
    return np.array(rules.apart, dtype=np.int64) if rules.apart else _NO_PAIRS


class SearchDemand(Demand):
    """Searches at every price vector, so it needs no memory for tables.

    Prices move little between steps, so each search starts with her last menu as the one to beat.
    """

    def __init__(
        self, preferences: Sequence[Preference], rules: Sequence[Rules], ties: Floats
    ) -> None:
        super().__init__(preferences, rules, ties)
        terms = [found for preference in preferences if (found := preference.terms())]
        self._choosers, self._limits = _choosers(terms, rules, ties), _limits(rules)
        self._last = np.full((len(rules), 1, self.width), -1, dtype=np.int16)

    def _with_ties(self, ties: Floats) -> Demand:
        return SearchDemand(self.preferences, self.rules, ties)

    def best(
        self, students: Ints, prices: Floats, budgets: Floats, allowed: Bools | None = None
    ) -> Schedules:
        budgets = np.minimum(budgets, _RICH)
        allowed = _ALL_ALLOWED if allowed is None else allowed
        known = np.empty((len(students), 0, self.width), dtype=np.int16)
        asked = Questions(students, budgets, budgets, allowed, np.zeros_like(students), known)
        return self._answer(prices, asked).schedules[:, 0]

    def menus(self, prices: Floats, low: Floats, high: Floats) -> Menus:
        everybody, rows = np.arange(len(low)), 2 * self._last.shape[1] + 8
        budgets = (low - COST_GAP, np.minimum(high, _RICH))
        asked = Questions(everybody, *budgets, _ALL_ALLOWED, np.zeros_like(everybody), self._last)
        while (found := self._answer(prices, asked, rows=rows)).size.min() < 0:
            rows *= 4
        on_menu = on_menus(found.size, found.costs, low, COST_GAP)
        sizes = on_menu.sum(axis=1)
        menus = Menus(np.append(0, sizes.cumsum()), found.schedules[on_menu], found.costs[on_menu])
        self._last = np.full((len(low), sizes.max(), self.width), -1, dtype=np.int16)
        self._last[np.arange(sizes.max()) < sizes[:, None]] = menus.schedules
        return menus

    def envied(
        self, students: Ints, prices: Floats, schedules: Schedules, rank: Ints, ceiling: Floats
    ) -> Ints:
        holders = holder_bits(prices, schedules, rank)
        own, most = schedules[students], ceiling[students]
        asked = Questions(students, most, most, _ALL_ALLOWED, rank[students], own[:, None].copy())
        wishes = self._answer(prices, asked, holders).schedules[:, 0]
        return lowest_holders(holders, wishes, own, rank)

    def _answer(
        self, prices: Floats, asked: Questions, holders: Bits = _NO_HOLDERS, rows: int = 1
    ) -> Frontier:
        catalogue = self.rules[0].catalogue
        offer = Offer(prices, catalogue.credits, catalogue.conflicts, _NONE_EXCLUDED, holders)
        return _answer(self._choosers, offer, asked, rows, self._limits)


def _choosers(terms: Sequence[Terms], rules: Sequence[Rules], ties: Floats) -> Choosers:
    return Choosers(
        np.stack([t.linear for t in terms]),
        np.cumsum([0, *(len(t.pairs) for t in terms)]),
        np.concatenate([t.pairs for t in terms]),
        np.concatenate([t.adjustments for t in terms]),
        np.cumsum([0, *(len(t.biases) for t in terms)]),
        np.concatenate([t.weights.ravel() for t in terms]),
        np.concatenate([t.biases for t in terms]),
        np.concatenate([t.output for t in terms]),
        ties,
        np.stack([student.eligible for student in rules]),
        np.cumsum([0, *(len(student.apart) for student in rules)]),
        np.concatenate(list(map(_apart, rules))),
        np.array([student.max_courses for student in rules]),
        np.array([student.credit_limit for student in rules]),
    )


def _answer(
    cohort: Choosers, offer: Offer, asked: Questions, rows: int, limits: tuple[int, int]
) -> Frontier:
    """Each question's frontier, with room for so many rows."""
    count, width = len(asked.students), asked.known.shape[2]
    found = Frontier(
        np.zeros((count, 1), dtype=np.int64),
        np.empty((count, rows)),
        np.empty((count, rows)),
        np.empty((count, rows, width), dtype=np.int16),
    )
    sizes = (len(offer.prices), width, np.diff(cohort.unit_starts).max(), offer.holders.shape[1])
    abandoned = threading.Event()

    def answer(ends: tuple[int, int]) -> None:
        own: list[Any] = [rows[slice(*ends)] for rows in (*asked, *found)]
        work = (cohort, offer, Questions(*own[:-4]), Frontier(*own[-4:]))
        memory, done = tuple(map(tuple, new_memory(*sizes))), 0
        while not abandoned.is_set():
            before, done = done, answer_some(*work, memory, limits)
            searches.done += done - before
            if done == ends[1] - ends[0]:
                break

    # No answer depends on another, and so none on the number of threads.
    threads = 1 if in_run() else min(_THREADS, count // _BATCH)
    label = "Best schedules"  # a few are not worth the thread that a phase may start
    with phase(label, count) if count >= _BATCH else nullcontext(Phase(label)) as searches:
        if threads < 2:
            answer((0, count))
            return found
        if not answer_some.signatures:  # type: ignore[attr-defined]
            answer((0, 0))  # compile here, where Ctrl-C arrives
        with ThreadPoolExecutor(threads) as pool:
            try:
                list(pool.map(answer, pairwise(np.linspace(0, count, 2 * threads + 1, dtype=int))))
            finally:  # after Ctrl-C, the pool must not wait for the answers
                abandoned.set()
    return found
