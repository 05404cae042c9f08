"""Projecting learned models back to Course Match's reporting language."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy.optimize import nnls

from mlcm_core._numeric import Ints, indicators, stream
from mlcm_core._progress import progress
from mlcm_core.cohort import Cohort, Rules
from mlcm_core.demand import Pairwise, Preference, sample_schedules
from mlcm_core.demand._models import checked_model
from mlcm_core.demand._preference import ModelError
from mlcm_core.learning._cardinal import GUI_TOP

_SCHEDULES = 1000
_PAIRED_COURSES = 25  # 300 adjustments are as many as 1,000 schedules can determine
_RIDGE = 0.1  # on adjustments only, so that base values explain what they can


def project(
    cohort: Cohort, models: Mapping[str, Preference], *, seed: int = 0
) -> dict[str, Pairwise]:
    """The report closest to each model on permissible schedules, by constrained least squares.

    Base values end in [0, 100] and adjustments in [-200, 200]. A report that would leave those
    ranges is scaled down as a whole, which changes no choice. In a large catalogue only her 25
    best courses get adjustments.

    Parameters
    ----------
    cohort : Cohort
        Says which schedules are permissible.
    models : mapping of str to Preference
        Learned models, by student id.
    seed : int, default 0
        Draws the 1,000 schedules of the regression.

    Returns
    -------
    dict of str to Pairwise
        A report for each of the models.
    """
    # Students with the same rules go in a row, so that no call builds a design twice.
    kinds: dict[Rules, list[str]] = {}
    for student in models:
        kinds.setdefault(cohort.rules[cohort.student_number(student)], []).append(student)
    reports = {}
    queue = [(student, rules) for rules, students in kinds.items() for student in students]
    for student, rules in progress(queue, "Turning models into reports"):
        model = checked_model(models[student], rules.courses, student)
        try:
            reports[student] = _closest_report(model, rules, seed)
        except ModelError as error:
            raise error.about(student) from None
    return {student: reports[student] for student in models}


def _closest_report(model: Preference, rules: Rules, seed: int) -> Pairwise:
    if isinstance(model, Pairwise):
        report = Pairwise(np.maximum(model.base, 0), model.pairs, model.adjustments)
    elif rules.courses <= _PAIRED_COURSES:
        report = _whole_design(rules, seed).fit(model)
    else:
        singles = model.values(np.arange(rules.courses, dtype=np.int16)[:, None])
        order = np.argsort(-singles, kind="stable")
        best = np.sort(order[rules.eligible[order]][:_PAIRED_COURSES])
        report = _Design(rules, best, seed).fit(model)
    largest = max(report.base.max(), np.abs(report.adjustments).max(initial=0) / 2, GUI_TOP)
    base, adjustments = report.base / largest, report.adjustments / largest
    return Pairwise(base * GUI_TOP, report.pairs, adjustments * GUI_TOP)


@lru_cache(maxsize=8)  # for later calls; a design takes 3 MB, too much to keep one a student
def _whole_design(rules: Rules, seed: int) -> "_Design":
    return _Design(rules, np.flatnonzero(rules.eligible), seed)


class _Design:
    """Sampled schedules of some courses, and all of the regression that no student changes."""

    def __init__(self, rules: Rules, courses: Ints, seed: int) -> None:
        self._rules, self._courses = rules, courses
        self._others = np.setdiff1d(np.flatnonzero(rules.eligible), courses)
        prices = np.ones(rules.courses)
        prices[courses] = 0  # so that a budget of zero samples these courses only
        self._schedules = sample_schedules(rules, _SCHEDULES, stream(seed, "projection"), prices, 0)
        held = indicators(self._schedules, rules.courses).astype(float)
        self._pairs = np.argwhere(np.triu(held.T @ held, 1))
        singles, both = held[:, courses], held[:, self._pairs[:, 0]] * held[:, self._pairs[:, 1]]
        # For given base values the best adjustments are linear in what remains. Substituting
        # them leaves a small non-negative problem in the base values alone.
        self._to_adjustments = (
            np.linalg.inv(both.T @ both + _RIDGE * np.eye(both.shape[1])) @ both.T
        )
        residual = singles - both @ (self._to_adjustments @ singles)
        gram = singles.T @ residual + 1e-9 * np.eye(len(courses))
        self._root = np.linalg.cholesky(gram).T
        self._to_target = np.linalg.solve(self._root.T, residual.T)
        self._singles = singles

    def fit(self, model: Preference) -> Pairwise:
        """One model's closest report."""
        values = model._checked_values(self._schedules) - model.value(())
        base = np.zeros(self._rules.courses)
        if len(others := self._others):
            # Another course is worth what it adds to a typical schedule with one slot free.
            rest = self._schedules[:10, 1:]
            added = np.column_stack([others.repeat(len(rest)), np.tile(rest, (len(others), 1))])
            gains = model.values(added.astype(np.int16)).reshape(len(others), -1)
            base[others] = np.maximum(0, gains.mean(axis=1) - model.values(rest.copy()).mean())
        if len(self._courses):
            base[self._courses] = nnls(self._root, self._to_target @ values, maxiter=1000)[0]
        adjustments = self._to_adjustments @ (values - self._singles @ base[self._courses])
        return Pairwise(base, self._pairs, adjustments)
