"""Intervals and significance tests."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from mlcm_core._errors import InputError

MIN_RUNS = 5


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval. An exact value has no `runs`."""

    value: float
    low: float
    high: float
    runs: int | None = None

    @classmethod
    def exact(cls, value: float) -> "Estimate":
        """A value that involves no sampling."""
        return cls(value, value, value)

    def verdict(self, low: float = -math.inf, high: float = math.inf) -> str:
        """Whether the whole interval lies within a target range, outside it, or neither."""
        if self.runs is None or self.runs >= MIN_RUNS:
            if low <= self.low and self.high <= high:
                return "reproduced"
            if self.high < low or high < self.low:
                return "not reproduced"
        return "too few runs to tell"

    def __str__(self) -> str:
        interval = "" if self.low == self.high else f" [{self.low:z.2f}, {self.high:z.2f}]"
        return f"{self.value:z.2f}{interval}"

    def __format__(self, spec: str) -> str:
        """With a format such as ".1f", the value ± half of the interval."""
        if not spec:
            return str(self)
        return f"{self.value:{spec}} ± {(self.high - self.low) / 2:{spec}}"


def mean_of(values: ArrayLike) -> Estimate:
    """The mean of independent runs, with Student's t interval."""
    sample = _finite(values)
    mean, half = float(sample.mean()), _half_width(sample)
    return Estimate(mean, mean - half, mean + half, len(sample))


def relative_gain(new: ArrayLike, old: ArrayLike) -> Estimate:
    """By how many percent one mean exceeds another on the same runs (delta method)."""
    a, b = _finite(new), _finite(old)
    ratio = a.mean() / b.mean()
    return mean_of(100 * (ratio - 1 + (a - ratio * b) / b.mean()))


def smallest(estimates: Iterable[Estimate]) -> Estimate:
    """The least of several quantities, for a claim about all of them."""
    found = list(estimates)
    ends = (min(getattr(estimate, end) for estimate in found) for end in ("value", "low", "high"))
    return Estimate(*ends, runs=min((e.runs for e in found if e.runs), default=None))  # type: ignore[misc]


def largest(estimates: Iterable[Estimate]) -> Estimate:
    """The greatest of several quantities, for a claim about all of them."""
    least = smallest(Estimate(-e.value, -e.high, -e.low, e.runs) for e in estimates)
    return Estimate(-least.value, -least.high, -least.low, least.runs)


def summarise(frame: pd.DataFrame, by: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
    """Each column's mean and, as `<column>_ci`, the half-width of its 95% interval."""
    _finite(frame[list(columns)])
    groups = frame.groupby(list(by), sort=False, dropna=False)
    summary = pd.DataFrame({"runs": groups.size()})
    for column in columns:
        summary[column] = groups[column].mean()
        summary[f"{column}_ci"] = groups[column].sem() * stats.t.ppf(0.975, summary.runs - 1)
    return summary.reset_index()


def plus_minus(frame: pd.DataFrame, column: str, suffix: str = "", digits: int = 1) -> list[str]:
    """A summary's column and its interval as text, empty where there is no value."""
    pairs = zip(frame[column + suffix], frame[f"{column}_ci{suffix}"], strict=True)
    return ["" if pd.isna(x) else f"{x:z.{digits}f} ± {half:.{digits}f}" for x, half in pairs]


def manova(frame: pd.DataFrame, group: str, outcomes: Sequence[str]) -> dict[str, float]:
    """One-way MANOVA: Wilks' lambda, with its F statistic and p-value."""
    from statsmodels.multivariate.manova import MANOVA

    data = _finite(frame[list(outcomes)])
    residuals = data - frame.groupby(group)[list(outcomes)].transform("mean").to_numpy()
    # statsmodels would return a wrong p-value without a word.
    if np.linalg.matrix_rank(residuals, tol=1e-9 * np.abs(data).max()) < len(outcomes):
        raise InputError("MANOVA needs outcomes that vary within groups, and not in lockstep")
    levels = pd.get_dummies(frame[group], drop_first=True).to_numpy(dtype=float)
    model = MANOVA(data, np.column_stack([np.ones(len(data)), levels]))
    test = model.mv_test([(group, np.eye(levels.shape[1] + 1)[1:])])
    row = test.results[group]["stat"].loc["Wilks' lambda"]
    return {"wilks": float(row["Value"]), "F": float(row["F Value"]), "p": float(row["Pr > F"])}


def tukey(frame: pd.DataFrame, group: str, outcome: str, alpha: float = 0.025) -> pd.DataFrame:
    """Tukey's test for every pair of groups. `meandiff` is group2 minus group1."""
    from statsmodels.stats.multicomp import pairwise_tukeyhsd

    result = pairwise_tukeyhsd(_finite(frame[outcome]), frame[group].to_numpy(dtype=str), alpha)
    table = pd.DataFrame(
        combinations(result.groupsunique.tolist(), 2), columns=["group1", "group2"]
    )
    lower, upper = result.confint.T
    return table.assign(
        meandiff=result.meandiffs,
        p_adj=result.pvalues,
        lower=lower,
        upper=upper,
        reject=result.reject,
    )


def paired(
    frame: pd.DataFrame,
    group: str,
    outcome: str,
    pairs: Iterable[tuple[str, str]] | None = None,
    alpha: float = 0.025,
) -> pd.DataFrame:
    """Two-sided t-tests on the differences within each seed, with Holm's correction."""
    from statsmodels.stats.multitest import multipletests

    wide = frame.pivot(index="seed", columns=group, values=outcome)
    rows = []
    for first, second in pairs or combinations(sorted(wide.columns), 2):
        gaps = _finite(wide[second] - wide[first])
        p = (
            stats.ttest_1samp(gaps, 0).pvalue
            if np.ptp(gaps) > 1e-12
            else float(abs(gaps[0]) < 1e-12)
        )
        rows.append((first, second, gaps.mean(), _half_width(gaps), p))
    table = pd.DataFrame(rows, columns=["group1", "group2", "gain", "gain_ci", "p_paired"])
    # For one test Bonferroni's correction is Holm's, which costs a whole garbage collection.
    method = "holm" if len(table) > 1 else "bonferroni"
    table["reject_paired"], table["p_paired"] = multipletests(table.p_paired, alpha, method)[:2]
    return table


def _half_width(sample: np.ndarray) -> float:
    if len(sample) < 2:
        return math.inf
    return float(stats.t.ppf(0.975, len(sample) - 1) * sample.std(ddof=1) / math.sqrt(len(sample)))


def _finite(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    if array.size == 0 or not np.isfinite(array).all():
        raise InputError("a result is missing or not finite, and no statistic may skip it")
    return array
