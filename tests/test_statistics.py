import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mlcm_core import InputError
from mlcm_core.study import (
    Estimate,
    judge,
    largest,
    manova,
    mean_of,
    paired,
    published,
    relative_gain,
    select,
    smallest,
    summarise,
    tukey,
)
from mlcm_core.study._claims import runs_to_decide
from mlcm_core.study._clearing import count_markets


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
    runs = runs[4:]  # groups of unequal size
    expected = stats.tukey_hsd(*(own.x for _, own in runs.groupby("name")))
    interval, pairs = expected.confidence_interval(0.975), ([1, 2, 2], [0, 0, 1])
    table = tukey(runs, "name", "x")
    for column, matrix in (
        ("meandiff", expected.statistic),
        ("p_adj", expected.pvalue),
        ("lower", interval.low),
        ("upper", interval.high),
    ):
        assert table[column].to_numpy() == pytest.approx(matrix[pairs], abs=1e-8)
    assert table.reject.tolist() == (expected.pvalue[pairs] < 0.025).tolist()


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


@pytest.mark.parametrize("y", ["y * 1e-8", "y * 1e-14", "y * 1e12", "y + 1e7", "x + y * 1e-8"])
def test_manova_is_the_same_in_any_units(runs, y):
    expected = manova(runs, "name", ["x", "y"])
    found = manova(runs.assign(y=runs.eval(y)), "name", ["x", "y"])
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-14, 1e12])
def test_the_tests_of_pairs_are_the_same_in_any_units(runs, unit):
    scaled = runs.assign(x=runs.x * unit)
    for test, p in ((paired, "p_paired"), (tukey, "p_adj")):
        assert test(scaled, "name", "x")[p].tolist() == pytest.approx(test(runs, "name", "x")[p])


def test_the_paired_test_is_scipys_with_holms_correction_and_sees_what_tukey_misses(runs):
    wide = runs.pivot(index="seed", columns="name", values="x")
    raw = np.array([stats.ttest_rel(wide[b], wide[a]).pvalue for a, b in ("ab", "ac", "bc")])
    table = paired(runs, "name", "x")
    assert np.sort(table.p_paired) == pytest.approx(np.maximum.accumulate(np.sort(raw) * [3, 2, 1]))
    assert table.reject_paired.sum() > tukey(runs, "name", "x").reject.sum()


def test_constant_or_missing_outcomes_are_refused(runs):
    for y in (0.0, 100.0, 3e-9 * runs.x):
        with pytest.raises(InputError, match="vary within groups"):
            manova(runs.assign(y=y), "name", ["x", "y"])
    with pytest.raises(InputError, match="two groups"):
        tukey(runs[:15], "name", "x")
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


@pytest.mark.parametrize(
    ("name", "interval", "expected"),
    [
        ("one_average", (0.7, 0.9), ("yes", "yes", "reproduced")),
        ("one_average", (2.8, 3.0), ("yes", "no", "direction only")),
        ("one_average", (-0.9, -0.7), ("no", "no", "not reproduced")),
        ("one_average", (-0.1, 0.1), ("undecided", "no", "not reproduced")),
        ("one_average", (0.5, 0.9), ("yes", "undecided", "direction holds, size borderline")),
        ("one_average", (-0.1, 0.9), ("undecided", "undecided", "too few runs to tell")),
        ("cm_average", (81, 82), ("", "undecided", "too few runs to tell")),
        ("language", (0.13, 0.21), ("", "yes", "reproduced")),  # the claim is "very small"
        ("first_cm", (5.8, 6.9), ("yes", "no", "direction only")),  # 17.1 is no bound
        ("market_mlcm", (1.4, 1.6), ("", "", "not tested")),
        ("market_mlcm", (0.32, 0.34), ("", "", "not tested")),  # a match counts no more
        ("every_gamma_average", (0, 0), ("no", "", "not reproduced")),
        ("every_gamma_average", (0.1, 9), ("yes", "", "reproduced")),
        ("agree_naive", (82, 87), ("", "no", "not reproduced")),
        ("cm_average", (81.4, 82), ("", "no", "not reproduced")),
    ],
)
def test_direction_and_size_are_judged_apart(name, interval, expected):
    claim = published("claims").set_index("id").loc[name]
    assert judge(claim, Estimate(sum(interval) / 2, *interval, runs=10))[1:] == expected


def test_no_claim_accepts_no_effect_and_every_printed_value_passes():
    claims = published("claims")
    assert len(claims) >= 56
    assert claims.id.is_unique
    assert claims[["place", "line", "claim", "unit"]].notna().all().all()
    for claim in claims.to_dict("records"):
        if pd.notna(claim["no_effect"]):
            found = judge(claim, Estimate.exact(claim["no_effect"]))
            assert "yes" not in (found.direction, found.size), claim
        if pd.notna(claim["printed"]) and pd.isna(claim["not_tested"]):
            assert judge(claim, Estimate.exact(claim["printed"])).verdict == "reproduced", claim


def test_claims_follow_the_papers_tables_where_its_text_differs():
    printed = published("claims").set_index("id").printed
    main = select(published("welfare"), preferences="default", popular=9, supply_ratio=1.25)
    least = main.set_index(["mechanism", "strategy", "queries"]).minimum
    rsd, cm, obis = least["rsd", "", 0], least["cm", "", 0], least["mlcm", "obis", 10]
    reports = select(published("calibration"), preferences="default", popular=9).set_index("gamma")
    errors, gap = 100 - reports.accuracy, reports.utility_difference
    last = select(published("opt_in"), preferences="default", others_opted_in="all")
    tables = {
        "over_rsd_minimum": cm - rsd,
        "more_than_cm_minimum": (obis - cm) - (cm - rsd),
        "gamma_accuracy": 100 * (1 - errors[0.5] / errors[1.0]),
        "gamma_severity": 100 * (1 - gap[0.5] / gap[1.0]),
        "last_cm": last.prefers_cm.max(),
    }
    assert printed[list(tables)].to_dict() == pytest.approx(tables, abs=0.05)


def test_the_runs_that_decide_a_claim_grow_with_the_square_of_its_width():
    claim = published("claims").set_index("id").loc["cm_average"]  # accepts 77.3 to 81.3
    assert runs_to_decide(claim, Estimate(81, 80.4, 81.6, runs=100)) == pytest.approx(400)
    assert runs_to_decide(claim, Estimate(81.3, 81, 81.6, runs=100)) == float("inf")


def test_a_market_counts_once_however_many_rows_share_it():
    school = {"seed": 3, "supply_ratio": 1.1, "phase3_error_share": 0.25}
    scores = [(80, 0.0, 9), (80, 0.0, 9), (90, 0.5, 7), (70, 0.0, 0)]  # CM twice, MLCM and RSD
    rows = [
        school | {"average": x, "minimum": 1, "seconds": 1, "error_share": error, "steps": steps}
        for x, error, steps in scores
    ]
    found = count_markets(pd.DataFrame(rows))
    assert found == {"markets": 3, "inexact": 2, "worst": 0.5, "where": "supply ratio 1.1, seed 3"}
    assert count_markets(pd.DataFrame([{"seed": 0}]))["markets"] == 0
