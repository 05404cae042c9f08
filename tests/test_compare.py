"""`compare`: the same markets for every method, and honest differences."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mlcm_core import InputError, mlcm
from mlcm_core.elicitation import Naive, Strategy
from mlcm_core.learning import build_learner
from mlcm_core.simulation import Setting, earlier_year
from mlcm_core.study import Method, MethodComparison, Trial, compare
from mlcm_core.study.exhibits._plots import plotted_points

SMALL = Setting(students=10, courses=12, popular=4, max_courses=3)
METHODS = {"OBIS": Method(), "naive": Method("naive"), "Bayes": Method("bayes")}


@pytest.fixture(scope="module")
def result():
    return compare(METHODS, SMALL, (4, 1), runs=3, seed=5, jobs=1, progress=False)


def test_rows_are_tidy_and_equal_a_trials(result):
    assert list(result.runs) == ["method", "queries", "seed", "average", "minimum"]
    assert len(result.runs) == 3 * (1 + 3 * 2)
    for row in result.runs.itertuples():
        trial = Trial(SMALL, row.seed)
        score = trial.mlcm(row.queries, row.method.lower()) if row.queries else trial.cm
        assert (row.average, row.minimum) == (score["average"], score["minimum"])


@pytest.mark.parametrize(
    "options",
    [{"strategy": "bayes"}, {"learner": "bayes", "history": True}, {"projected": True}],
)
def test_a_method_is_what_mlcm_does(options):
    found = compare({"it": Method(**options)}, SMALL, 3, 1, 2, 1, wrong=0.3, progress=False)
    trial = Trial(SMALL, 2)
    if "history" in options:
        options = options | {"history": earlier_year(SMALL, 2, 10).cohort}
    outcome = mlcm(trial.cohort, trial.instance.asker(0.3), 3, seed=2, **options)
    mean = trial.instance.welfare(outcome.schedules).mean()
    assert found.runs.average[1] == pytest.approx(100 * mean / trial.scorer.benchmark["average"])


def test_differences_are_paired_and_state_their_sign(result):
    wide = result.runs.pivot(index="seed", columns=["method", "queries"], values="minimum")
    for against, method, rival in (
        (None, "naive", ("OBIS", 4)),
        (None, "OBIS", ("CM", 0)),
        ("Bayes", "OBIS", ("Bayes", 4)),
        ("CM", "naive", ("CM", 0)),
    ):
        row = result.summary(against).set_index(["method", "queries"]).loc[method, 4]
        interval = stats.ttest_rel(wide[method, 4], wide[rival]).confidence_interval()
        assert row.difference == f"{method} minus {rival[0]}"
        assert row.minimum_gain + row.minimum_gain_ci * np.array([-1, 1]) == pytest.approx(interval)


def test_local_classes_give_the_same_rows_in_workers(result):
    class Mine(Naive):
        pass

    mine = {"naive": Method(Mine, lambda *student: build_learner("mvnn", *student))}
    found = compare(mine, SMALL, (1, 4), runs=3, seed=5, jobs=2, progress=False).runs
    ours = result.runs.query("method in ('CM', 'naive')").reset_index(drop=True)
    pd.testing.assert_frame_equal(found, ours, check_exact=True)

    class Wrong(Strategy):
        def propose(self, context):
            return (0,), (0,)

    with pytest.raises(InputError, match=r"'S01': the strategy .*Wrong proposed"):
        compare({"wrong": Method(Wrong)}, SMALL, runs=2, jobs=2, progress=False)


@pytest.mark.filterwarnings("ignore:.*has no first query")
def test_a_trial_never_reuses_a_dialogue_of_a_users_class():
    class Mine(Naive):
        silent = False

        def propose(self, context):
            return None if self.silent else super().propose(context)

    trial = Trial(SMALL, 0)
    assert len(trial.models(2, Mine)) == 10
    Mine.silent = True
    assert trial.models(2, Mine) == {}


def test_any_names_are_drawn_apart_and_stay_text():
    names = ["CM", "_mine", r"$\frac$", "<b>", "MLCM", "OBIS", *"abcdefgh"]
    rows = [(name, 5 * (name != "CM"), seed, 80 + seed, 40.0) for name in names for seed in (0, 1)]
    frame = pd.DataFrame(rows, columns=["method", "queries", "seed", "average", "minimum"])
    result = MethodComparison(frame, SMALL)
    figure = result.plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert len(figure.legends[0].get_texts()) == len(names)
    assert {point[2] for point in plotted_points(figure)} == set(names)
    styles = [[(x.get_color(), x.get_marker()) for x in axes.get_lines()] for axes in figure.axes]
    assert styles[0] == styles[1]
    assert len(set(styles[0])) == len(names)
    assert "&lt;b&gt; minus _mine" in result._repr_html_()
    assert len(repr(result)) < 200


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"methods": [Method()]}, "must map names"),
        ({"methods": {"CM": Method()}}, "taken by Course Match"),
        ({"methods": {"mine": Naive}}, "must be a Method"),
        ({"setting": 50}, "must be a mlcm_core.simulation.Setting"),
        ({"queries": ()}, "at least one"),
        ({"queries": 2.5}, "whole number"),
        ({"runs": 0}, "runs must be"),
        ({"jobs": 0}, "jobs must be"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        compare(**{"methods": METHODS} | arguments)
