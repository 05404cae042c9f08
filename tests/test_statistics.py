import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mlcm_core import InputError
from mlcm_core.study import (
    Estimate,
    largest,
    manova,
    mean_of,
    paired,
    relative_gain,
    smallest,
    summarise,
    tukey,
)


@pytest.fixture
def runs():
    rng = np.random.default_rng(0)
    luck = rng.normal(0, 3, 15)
    return pd.DataFrame(
        {
            "seed": seed,
            "name": name,
            "x": luck[seed] + shift + rng.normal(),
            "y": rng.normal(shift / 2),
        }
        for name, shift in (("a", 0), ("b", 1), ("c", 4))
        for seed in range(15)
    )


def test_tukey_equals_scipys(runs):
    expected = stats.tukey_hsd(*(own.x for _, own in runs.groupby("name")))
    interval, pairs = expected.confidence_interval(0.975), ([1, 2, 2], [0, 0, 1])
    table = tukey(runs, "name", "x")
    for column, matrix in (
        ("meandiff", expected.statistic),
        ("p_adj", expected.pvalue),
        ("lower", interval.low),
        ("upper", interval.high),
    ):
        assert table[column].to_numpy() == pytest.approx(matrix[pairs], abs=1e-4)


def test_manova_equals_the_textbook_formula(runs):
    # For two outcomes, Wilks' lambda has an exact F distribution (Johnson and Wichern, table 6.3).
    data = runs[["x", "y"]]
    within, total = (
        (data - data.groupby(runs.name).transform("mean")).to_numpy(),
        (data - data.mean()).to_numpy(),
    )
    wilks = np.linalg.det(within.T @ within) / np.linalg.det(total.T @ total)
    f = (45 - 3 - 1) / (3 - 1) * (1 - wilks**0.5) / wilks**0.5
    assert manova(runs, "name", ["x", "y"]) == pytest.approx(
        {"wilks": wilks, "F": f, "p": stats.f.sf(f, 4, 82)}
    )


def test_the_paired_test_is_scipys_with_holms_correction_and_sees_what_tukey_misses(runs):
    wide = runs.pivot(index="seed", columns="name", values="x")
    raw = np.array([stats.ttest_rel(wide[b], wide[a]).pvalue for a, b in ("ab", "ac", "bc")])
    table = paired(runs, "name", "x")
    assert np.sort(table.p_paired) == pytest.approx(np.maximum.accumulate(np.sort(raw) * [3, 2, 1]))
    assert table.reject_paired.sum() > tukey(runs, "name", "x").reject.sum()


def test_constant_or_missing_outcomes_are_refused(runs):
    with pytest.raises(InputError, match="vary within groups"):
        manova(runs.assign(y=100.0), "name", ["x", "y"])
    with pytest.raises(InputError, match="missing"):
        paired(runs[1:], "name", "x")
    runs.loc[3, "x"] = np.nan
    for test in (lambda: tukey(runs, "name", "x"), lambda: summarise(runs, ["name"], ["x"])):
        with pytest.raises(InputError, match="missing"):
            test()


def test_intervals_cover_the_truth_95_times_in_100():
    rng = np.random.default_rng(1)
    old = rng.normal(50, 5, (1000, 10))
    gains = [relative_gain(1.2 * own + rng.normal(0, 4, 10), own) for own in old]
    assert np.mean([g.low <= 20 <= g.high for g in gains]) == pytest.approx(0.95, abs=0.02)
    summary, mean = summarise(pd.DataFrame({"g": 0, "x": old[0]}), ["g"], ["x"]), mean_of(old[0])
    assert (mean.low, mean.high) == pytest.approx(
        stats.ttest_1samp(old[0], 0).confidence_interval()
    )
    assert summary.x_ci.item() == pytest.approx(mean.high - mean.value)


def test_the_rule_for_verdicts():
    estimate = Estimate(2, 1, 3, runs=10)
    verdicts = [estimate.verdict(*target) for target in ((0, 4), (3.5, 9), (1.5, 9))]
    assert verdicts == ["reproduced", "not reproduced", "too few runs to tell"]
    assert Estimate(2, 1, 3, runs=3).verdict(0, 4) == "too few runs to tell"
    both = [estimate, Estimate(4, 0, 8, runs=5)]
    assert (smallest(both), largest(both)) == (Estimate(2, 0, 3, 5), Estimate(4, 1, 8, 5))
