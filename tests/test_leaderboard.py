"""The leaderboard of the lesson "Your own method", and the command that computes it."""

import ast
import importlib
import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mlcm_core import InputError
from mlcm_core.demand import reported
from mlcm_core.elicitation import STRATEGIES, Session
from mlcm_core.learning import LEARNERS, bayes_learners
from mlcm_core.simulation import Setting, worked_example
from mlcm_core.study import Method, compare

leaderboard = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/leaderboard.py"))
)


@pytest.fixture(scope="module")
def board():
    return pd.read_csv(leaderboard.BOARD)


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_shipped_pair_is_on_the_board_unless_the_library_refuses_it(board, strategy, learner):
    if f"{strategy} + {learner}" not in set(board.method):
        instance, prices = worked_example(1)
        rules, report = instance.cohort.rules[0], reported(instance.cohort)[0]
        with pytest.raises(InputError, match="needs a learner with"):
            Session(learner, rules, prices, 1.0, strategy=strategy, report=report)


def test_every_entry_met_the_same_markets(board):
    seeds = board.groupby("method").seed.agg(tuple).to_dict()
    assert seeds == dict.fromkeys(["CM", *leaderboard.entries()], tuple(range(leaderboard.MARKETS)))
    assert set(board[board.method != "CM"].queries) == {leaderboard.QUERIES}


def test_the_stored_runs_are_those_of_todays_code(board):
    # These two use neither a network nor BLAS, so every processor gives the same runs.
    methods = {name: leaderboard.entries()[name] for name in ("obis + bayes", "bayes + bayes")}
    fresh = compare(methods, Setting(), leaderboard.QUERIES, runs=1, jobs=1, progress=False).runs
    stored = board[board.seed == 0].set_index("method").loc[fresh.method]
    for measure in ("average", "minimum"):
        assert stored[measure].tolist() == pytest.approx(fresh[measure].tolist(), abs=1e-4)


def test_only_missing_runs_are_computed(tmp_path):
    path, setting = tmp_path / "board.csv", Setting(students=6)
    methods = {"old": Method("naive", "bayes"), "new": Method("random", "bayes")}
    leaderboard.update(path, {"old": methods["old"]}, setting, 2)
    first = pd.read_csv(path)
    first.assign(average=-1.0).to_csv(path, index=False)

    leaderboard.update(path, methods, setting, 1)
    runs = pd.read_csv(path).set_index("method")
    assert runs.average["old"].tolist() == [-1, -1]
    assert runs.seed["new"].tolist() == [0, 1]

    leaderboard.update(path, methods, setting, 2, again=["old"])
    pd.testing.assert_frame_equal(
        pd.read_csv(path).query("method != 'new'").reset_index(drop=True), first
    )


def test_thompsons_draws_follow_the_belief():
    draw = leaderboard.from_lesson("Thompson").propose.__globals__["draw"]
    learner = bayes_learners(worked_example(1)[0].cohort, ["Student"])["Student"]
    belief, rng = learner.belief([((0,), (1,))]), np.random.default_rng(0)
    values = np.array([draw(belief, rng).base for _ in range(4000)])
    assert values.mean(axis=0) == pytest.approx(belief.mean.base, rel=0.02)
    assert np.std(values[:, 0] - values[:, 1]) == pytest.approx(belief.spread((0,), (1,)), rel=0.04)


def test_the_lesson_uses_public_names_only():
    cells = json.loads(leaderboard.LESSON.read_bytes())["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mlcm_core"):
            assert {name.name for name in node.names} <= set(
                importlib.import_module(node.module).__all__
            )
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_") or node.attr.endswith("__")
