"""Demand by exact branch and bound, for catalogues whose schedules are too many to list."""

from collections.abc import Collection, Sequence

import numpy as np

from mlcm_core._numeric import Bools, Floats, Ints, Schedule, Schedules, indicators, pad, unpad
from mlcm_core.cohort import Rules
from mlcm_core.demand._base import Demand
from mlcm_core.demand._branching import (
    Choosers,
    Frontier,
    Offer,
    Questions,
    answer_all,
    answer_one,
)
from mlcm_core.demand._preference import Preference, Terms

_NO_HOLDERS = np.empty((0, 0), dtype=np.uint64)
_ALL_ALLOWED = np.empty((0, 0), dtype=np.bool_)
_NO_PAIRS = np.empty((0, 2), dtype=np.int64)
_NONE_EXCLUDED = pad([])
_RICH = 1e300  # stands for an infinite budget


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
    return unpad(found[0]) if answer_one(her, offer, min(float(budget), _RICH), found) else None


def _apart(rules: Rules) -> Ints:
    return np.array(rules.apart, dtype=np.int64) if rules.apart else _NO_PAIRS


class SearchDemand(Demand):
    """Searches at every price vector, so it needs no memory for tables."""

    def __init__(
        self, preferences: Sequence[Preference], rules: Sequence[Rules], ties: Floats
    ) -> None:
        super().__init__(preferences, rules, ties)
        terms = [found for preference in preferences if (found := preference.terms())]
        self._choosers = Choosers(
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

    def best(
        self, students: Ints, prices: Floats, budgets: Floats, allowed: Bools | None = None
    ) -> Schedules:
        budgets = np.minimum(budgets, _RICH)
        allowed = _ALL_ALLOWED if allowed is None else allowed
        known = np.empty((len(students), 0, self.width), dtype=np.int16)
        asked = Questions(students, budgets, budgets, allowed, np.zeros_like(students), known)
        return self._answer(prices, asked).schedules[:, 0]

    def envied(
        self, students: Ints, prices: Floats, schedules: Schedules, rank: Ints, ceiling: Floats
    ) -> Ints:
        by_rank = np.argsort(rank)
        open_to = (indicators(schedules, self.courses) | (prices == 0))[by_rank]
        words = np.pad(open_to.T, ((0, 0), (0, -len(rank) % 64)))
        holders = np.ascontiguousarray(np.packbits(words, axis=1, bitorder="little")).view("<u8")
        own, most = schedules[students], ceiling[students]
        asked = Questions(students, most, most, _ALL_ALLOWED, rank[students], own[:, None].copy())
        wishes = self._answer(prices, asked, holders).schedules[:, 0]
        envied = np.full(len(students), -1)
        for n in np.flatnonzero((wishes != own).any(axis=1)):
            envied[n] = by_rank[open_to[:, list(unpad(wishes[n]))].all(axis=1).argmax()]
        return envied

    def _answer(
        self, prices: Floats, asked: Questions, holders: np.ndarray = _NO_HOLDERS, rows: int = 1
    ) -> Frontier:
        catalogue, count = self.rules[0].catalogue, len(asked.students)
        offer = Offer(prices, catalogue.credits, catalogue.conflicts, _NONE_EXCLUDED, holders)
        found = Frontier(
            np.zeros((count, 1), dtype=np.int64),
            np.empty((count, rows)),
            np.empty((count, rows)),
            np.empty((count, rows, self.width), dtype=np.int16),
        )
        answer_all(self._choosers, offer, asked, found)
        return found
