"""The search for one student's best lie."""

import pandas as pd
import pytest

from mlcm_core import mlcm
from mlcm_core.elicitation import open_sessions
from mlcm_core.simulation import Setting, search_deviations
from mlcm_core.study import Trial, select


@pytest.fixture(scope="module")
def searched():
    trial = Trial(Setting(popular=4, students=12, courses=10, max_courses=3), 1)
    sessions = open_sessions(trial.cohort, trial.learners, trial.prices, seed=1)
    trial.instance.answer(sessions, 3)
    rows = pd.DataFrame(search_deviations(trial.instance, sessions, "S01", lotteries=2))
    return trial, sessions, rows


def test_honest_answers_give_her_what_the_mechanism_gives_her(searched):
    trial, sessions, rows = searched
    outcome = mlcm(trial.cohort, trial.instance.asker(), queries=3, seed=1)
    honest = select(rows, lie="answers", deviation="honest", lottery=0)
    assert honest.utility.item() == trial.instance.welfare(outcome.schedules)[0]
    assert len(sessions["S01"].answers) == 3


def test_nothing_beats_the_ceiling_of_its_own_market_and_lies_change_the_outcome(searched):
    rows = searched[2]
    assert (rows.utility <= rows.ceiling + 1e-9).all()
    assert select(rows, mechanism="RSD", lottery=0).ceiling.nunique() == 1
    assert (rows.groupby(["mechanism", "lie"]).utility.nunique() > 1).all()


def test_only_a_lie_that_paid_is_tried_in_fresh_lotteries(searched):
    for (_, lie), own in searched[2].groupby(["mechanism", "lie"]):
        tried = select(own, lottery=0).set_index("deviation").utility
        assert len(tried) == 13 + 3 * (lie == "answers")
        again = ["honest", tried.idxmax()] * 2 if tried.max() > tried["honest"] else []
        assert own.query("lottery > 0").deviation.tolist() == again


def test_in_rounds_honesty_gives_her_what_the_mechanism_gives_her(searched):
    trial, sessions, once = searched
    rows = pd.DataFrame(search_deviations(trial.instance, sessions, "S01", 1, rounds=3))
    outcome = mlcm(trial.cohort, trial.instance.asker(), queries=3, seed=1, rounds=3)
    honest = select(rows, lie="answers", deviation="honest", lottery=0)
    assert honest.utility.item() == trial.instance.welfare(outcome.schedules)[0]
    assert honest.steps.item() == outcome.steps
    assert set(rows.mechanism) == {"MLCM"}
    first_draws = (select(own, mechanism="MLCM", lottery=0).steps.tolist() for own in (rows, once))
    assert next(first_draws) != next(first_draws)
