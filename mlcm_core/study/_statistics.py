"""Intervals and significance tests."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from mlcm_core._errors import InputError

MIN_RUNS = 5
_ROUNDING = 1e-14  # numbers that differ by less than this share of their size are equal


@dataclass(frozen=True)
class Estimate:
    """A measured value with its 95% confidence interval.

    Parameters
    ----------
    value : float
        The estimate, such as a mean over runs.
    low, high : float
        The ends of the interval, in the unit of `value`.
    runs : int, optional
        The number of independent runs behind it. An exact value has none.

    Examples
    --------
    >>> gain = Estimate(8.0, 7.5, 8.5, runs=100)
    >>> print(gain, f"or {gain:.1f}")
    8.00 [7.50, 8.50] or 8.0 ± 0.5
    >>> gain.verdict(low=7)
    'reproduced'
    """

    value: float
    low: float
    high: float
    runs: int | None = None

    @classmethod
    def exact(cls, value: float) -> "Estimate":
        """Wrap a value that involves no sampling, such as a count.

        Parameters
        ----------
        value : float
            The value.

        Returns
        -------
        Estimate
            One whose interval is that single point.
        """
        return cls(value, value, value)

    def verdict(self, low: float = -math.inf, high: float = math.inf) -> str:
        """Judge the claim that the true value lies in a range.

        Parameters
        ----------
        low, high : float, optional
            The ends of the claimed range, which belong to it. By default an end is open.

        Returns
        -------
        str
            "reproduced" if the whole interval lies in the range, and "not reproduced" if none of it
            does. Otherwise, and always below five runs, "too few runs to tell".
        """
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
    """Estimate the mean of independent runs.

    Parameters
    ----------
    values : array_like of shape (runs,)
        One number for each run.

    Returns
    -------
    Estimate
        The mean, with Student's t interval. One run gives an infinite interval.

    Raises
    ------
    InputError
        If there is no value, or one is missing or not finite.

    Examples
    --------
    >>> print(mean_of([9, 10, 11]))
    10.00 [7.52, 12.48]
    """
    sample = _finite(values)
    mean, half = float(sample.mean()), _half_width(sample)
    return Estimate(mean, mean - half, mean + half, len(sample))


def relative_gain(new: ArrayLike, old: ArrayLike) -> Estimate:
    """Estimate by how many percent one mean exceeds another on the same runs.

    Parameters
    ----------
    new, old : array_like of shape (runs,)
        The results of two methods, with the runs in the same order.

    Returns
    -------
    Estimate
        `100 * (mean(new) / mean(old) - 1)`, with a paired interval by the delta method.

    Examples
    --------
    >>> gain = relative_gain([109, 110, 111], [100, 100, 100])
    >>> print(gain)
    10.00 [7.52, 12.48]
    """
    return mean_of(gain_by_run(new, old))


def gain_by_run(new: ArrayLike, old: ArrayLike) -> np.ndarray:
    """Each run's part in `relative_gain`, which is their mean. Two gains can be paired by them."""
    a, b = _finite(new), _finite(old)
    ratio = a.mean() / b.mean()
    return np.asarray(100 * (ratio - 1 + (a - ratio * b) / b.mean()))


def ratio_of(new: ArrayLike, old: ArrayLike, times: float = 1) -> Estimate:
    """`times * mean(new) / mean(old)` on the same runs, with the interval of `relative_gain`."""
    gain = relative_gain(new, old)
    value, low, high = (times * (1 + end / 100) for end in (gain.value, gain.low, gain.high))
    return Estimate(value, low, high, gain.runs)


def smallest(estimates: Iterable[Estimate]) -> Estimate:
    """Take the least of several quantities, to judge a claim that all of them are high.

    Parameters
    ----------
    estimates : iterable of Estimate
        At least one, all in the same unit.

    Returns
    -------
    Estimate
        The least value, the least of each end of the intervals, and the fewest runs.
    """
    found = list(estimates)
    ends = (min(getattr(estimate, end) for estimate in found) for end in ("value", "low", "high"))
    return Estimate(*ends, runs=min((e.runs for e in found if e.runs), default=None))  # type: ignore[misc]


def largest(estimates: Iterable[Estimate]) -> Estimate:
    """Take the greatest of several quantities, to judge a claim that all of them are low.

    Parameters
    ----------
    estimates : iterable of Estimate
        At least one, all in the same unit.

    Returns
    -------
    Estimate
        The greatest value, the greatest of each end of the intervals, and the fewest runs.
    """
    least = smallest(Estimate(-e.value, -e.high, -e.low, e.runs) for e in estimates)
    return Estimate(-least.value, -least.high, -least.low, least.runs)


def summarise(frame: pd.DataFrame, by: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
    """Average the runs of each group, with 95% confidence intervals.

    Parameters
    ----------
    frame : DataFrame
        One row for each run of each group.
    by : sequence of str
        The columns that define a group, such as the mechanism and the number of queries.
    columns : sequence of str
        The columns to average. None may have a missing value.

    Returns
    -------
    DataFrame
        A row for each group, in order of appearance. It has the columns of `by`, the number of
        `runs`, each column's mean, and as `<column>_ci` the half-width of that mean's interval.

    Examples
    --------
    >>> runs = pd.DataFrame({"mechanism": "CM", "average": [79.0, 80.0, 81.0]})
    >>> summary = summarise(runs, ["mechanism"], ["average"])
    >>> plus_minus(summary, "average")
    ['80.0 ± 2.5']
    """
    _finite(frame[list(columns)])
    groups = frame.groupby(list(by), sort=False, dropna=False)
    summary = pd.DataFrame({"runs": groups.size()})
    for column in columns:
        summary[column] = groups[column].mean()
        summary[f"{column}_ci"] = groups[column].sem() * stats.t.ppf(0.975, summary.runs - 1)
    return summary.reset_index()


def plus_minus(frame: pd.DataFrame, column: str, suffix: str = "", digits: int = 1) -> list[str]:
    """Write a summary's means and intervals as text, for a table.

    Parameters
    ----------
    frame : DataFrame
        A result of `summarise`.
    column : str
        The column of means. The half-widths are in `<column>_ci`.
    suffix : str, default ""
        An ending that both columns' names have, as after a merge.
    digits : int, default 1
        The number of decimals.

    Returns
    -------
    list of str
        For each row a text such as "80.0 ± 2.5", or an empty one where there is no mean.
    """
    pairs = zip(frame[column + suffix], frame[f"{column}_ci{suffix}"], strict=True)
    return ["" if pd.isna(x) else f"{x:z.{digits}f} ± {half:.{digits}f}" for x, half in pairs]


def manova(frame: pd.DataFrame, group: str, outcomes: Sequence[str]) -> dict[str, float]:
    """Test whether groups differ in several outcomes taken together (one-way MANOVA).

    Parameters
    ----------
    frame : DataFrame
        One row for each run of each group. Rows are taken to be independent.
    group : str
        The column that names each row's group, such as its mechanism.
    outcomes : sequence of str
        The columns to test, such as the average and the minimum utility.

    Returns
    -------
    dict of str to float
        "wilks" is Wilks' lambda, which is near 1 if the groups are alike. "F" is its F statistic,
        and "p" the p-value.

    Raises
    ------
    InputError
        If the outcomes do not vary within groups, or vary in lockstep.
    """
    from statsmodels.multivariate.manova import MANOVA

    data = _finite(frame[list(outcomes)])
    residuals = data - frame.groupby(group)[list(outcomes)].transform("mean").to_numpy()
    sizes = np.abs(data).max(axis=0)
    if not sizes.all() or np.linalg.matrix_rank(residuals / sizes, tol=1e-9) < len(outcomes):
        raise InputError("MANOVA needs outcomes that vary within groups, and not in lockstep")
    # statsmodels miscounts outcomes of very different sizes, or nearly in lockstep, without a word.
    # The test is the same for any basis of the outcomes, so it gets an orthonormal one.
    basis = np.linalg.qr(data - data.mean(axis=0))[0]
    levels = pd.get_dummies(frame[group], drop_first=True).to_numpy(dtype=float)
    model = MANOVA(basis, np.column_stack([np.ones(len(data)), levels]))
    test = model.mv_test([(group, np.eye(levels.shape[1] + 1)[1:])])
    row = test.results[group]["stat"].loc["Wilks' lambda"]
    return {"wilks": float(row["Value"]), "F": float(row["F Value"]), "p": float(row["Pr > F"])}


def tukey(frame: pd.DataFrame, group: str, outcome: str, alpha: float = 0.025) -> pd.DataFrame:
    """Test every pair of groups for a difference in one outcome, by Tukey's range test.

    It takes all rows to be independent. `paired` is sharper where groups share their seeds.

    Parameters
    ----------
    frame : DataFrame
        One row for each run of each group.
    group : str
        The column that names each row's group.
    outcome : str
        The column to test.
    alpha : float, default 0.025
        The accepted chance of finding any difference where there is none.

    Returns
    -------
    DataFrame
        A row for each pair, `group1` and `group2`. `meandiff` is the second's mean minus the
        first's, and `lower` and `upper` are its interval at the level 1 - `alpha`. `p_adj` is the
        adjusted p-value, and `reject` says whether the difference is significant.
    """
    table = tukey_intervals(frame, group, outcome, alpha)
    groups = len({*table.group1, *table.group2})
    p = stats.studentized_range.sf(table.pop("studentized"), groups, len(frame) - groups)
    table.insert(3, "p_adj", p)
    return table


def tukey_intervals(
    frame: pd.DataFrame, group: str, outcome: str, alpha: float = 0.025
) -> pd.DataFrame:
    """`tukey` with each pair's `studentized` range in place of its p-value, which is slow."""
    values = pd.Series(_finite(frame[outcome])).groupby(frame[group].to_numpy(dtype=str))
    means, sizes = values.mean(), values.size()
    freedom = len(frame) - len(sizes)
    if len(sizes) < 2 or freedom < 1:
        raise InputError("Tukey's test needs two groups or more, and more runs than groups")
    pooled_variance = (values.var(ddof=0) * sizes).sum() / freedom
    table = pd.DataFrame(combinations(means.index, 2), columns=["group1", "group2"])
    gap = table.group2.map(means) - table.group1.map(means)
    inverse_sizes = 1 / table.group1.map(sizes) + 1 / table.group2.map(sizes)
    error = np.sqrt(pooled_variance * inverse_sizes / 2)
    margin = _critical_range(alpha, len(sizes), freedom) * error
    return table.assign(
        meandiff=gap,
        studentized=gap.abs() / error,
        lower=gap - margin,
        upper=gap + margin,
        reject=gap.abs() > margin,
    )


@cache
def _critical_range(alpha: float, groups: int, freedom: int) -> float:
    return float(stats.studentized_range.ppf(1 - alpha, groups, freedom))


def paired(
    frame: pd.DataFrame,
    group: str,
    outcome: str,
    pairs: Iterable[tuple[str, str]] | None = None,
    alpha: float = 0.025,
) -> pd.DataFrame:
    """Test pairs of groups by their differences within each seed, with two-sided t-tests.

    Parameters
    ----------
    frame : DataFrame
        One row for each group and `seed`, which must be a column. Groups that are compared need the
        same seeds.
    group : str
        The column that names each row's group.
    outcome : str
        The column to test.
    pairs : iterable of (str, str), optional
        The groups to compare. By default every pair, in sorted order.
    alpha : float, default 0.025
        The accepted chance of finding any difference where there is none.

    Returns
    -------
    DataFrame
        A row for each pair, `group1` and `group2`. `gain` is the second's mean minus the first's,
        and `gain_ci` the half-width of its 95% interval. `p_paired` is the p-value after Holm's
        correction, and `reject_paired` says whether the difference is significant.
    """
    from statsmodels.stats.multitest import multipletests

    wide = frame.pivot(index="seed", columns=group, values=outcome)
    rows = []
    for first, second in pairs or combinations(sorted(wide.columns), 2):
        gaps = _finite(wide[second] - wide[first])
        rounding = _ROUNDING * np.abs(wide[[first, second]].to_numpy()).max()
        if np.ptp(gaps) > rounding:
            p = stats.ttest_1samp(gaps, 0).pvalue
        else:  # the same gap on every seed, for which there is no t statistic
            p = float(abs(gaps[0]) <= rounding)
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
