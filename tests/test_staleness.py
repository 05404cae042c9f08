"""A stored run is reused when nothing that it can reach has changed, and only then."""

import importlib
import os
import subprocess
import sys

import pytest

from mlcm_core.elicitation import STRATEGIES, Naive
from mlcm_core.learning import Hyperparameters, _choice
from mlcm_core.market import _market
from mlcm_core.simulation import Setting
from mlcm_core.study import Study
from mlcm_core.study.runs._fingerprint import describe
from mlcm_core.study.runs._shared import recall, sharing

START = """
import dataclasses, enum, functools, os, pathlib, time, typing
import numpy as np, pandas as pd
from mlcm_core.elicitation import STRATEGIES, Naive
from mlcm_core.study import Method
def run(seed, **setting):
    return {"y": float(value(**setting)), "seconds": time.time_ns()}
SETTING = {}
"""
# Each is a cell whose `value` is the number that stands for NUMBER.
CELLS = {
    "global": "X = NUMBER\ndef value(): return [X for _ in 'a'][0]",
    "closure": "value = (lambda x: lambda: x)(NUMBER)",
    "default": "def value(x=NUMBER): return x",
    "partial": "value = functools.partial(lambda x: x, x=NUMBER)",
    "cached": "X = NUMBER\nvalue = functools.cache(lambda: X)",
    "attribute": "class A: pass\nA.x = NUMBER\ndef value(): return A().x",
    "base": "class A:\n @property\n def x(self): return NUMBER\nclass B(A): pass\n"
    "def value(): return B().x",
    "dataclass": "@dataclasses.dataclass\nclass A:\n x: list = dataclasses.field("
    "default_factory=lambda: [NUMBER])\ndef value(): return A().x[0]",
    "tuple": "class A(typing.NamedTuple):\n x: int = NUMBER\ndef value(): return A().x",
    "enum": "class A(enum.Enum):\n x = NUMBER\ndef value(): return A.x.value",
    "array": "X = np.zeros(5000); X[2500] = NUMBER\nSET = set('abcdef')\n"
    "def value(): return SET and X.sum()",
    "frame": "X = pd.DataFrame({'a': ['b'], 'x': [NUMBER]})\ndef value(): return X.x.sum()",
    "strategy": "class Mine(Naive):\n def x(self): return NUMBER\n"
    "SETTING = {'method': Method(Mine)}\ndef value(method): return method.strategy().x()",
    "learner": "SETTING = {'method': Method(learner=lambda report, rules, rng: NUMBER)}\n"
    "def value(method): return method.learner(0, 0, 0)",
    "table": "class Mine(Naive):\n x = NUMBER\nSTRATEGIES['mine'] = Mine\n"
    "def value(): return Method('mine') and STRATEGIES['mine'].x",
    "file": "pathlib.Path('x.txt').write_text('NUMBER')\ndef value(): return np.loadtxt('x.txt')",
    "variable": "os.environ['MINE'] = 'NUMBER'\ndef value(): return os.getenv('MINE')",
    "environ": "from os import environ\nenviron['MINE'] = 'NUMBER'\n"
    "def value(): return environ['MINE']",
}


@pytest.fixture
def ask(tmp_path, monkeypatch):
    """Executes a cell in one namespace, and gives `run`'s values and when they were computed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINE", "")
    monkeypatch.setitem(STRATEGIES, "mine", Naive)
    monkeypatch.setattr("mlcm_core.study._study.warm_up", lambda: None)
    exec(START, namespace := {"__name__": "__main__"})

    def ask(cell, number=0, **where):
        exec(cell.replace("NUMBER", str(number)), namespace)
        study = Study("test", out=tmp_path, **{"jobs": 1} | where)
        frame = study.run(namespace["run"], [namespace["SETTING"]], range(2))
        return frame.y.tolist(), frame.seconds.tolist()

    return ask


@pytest.mark.filterwarnings("error", "ignore::ImportWarning")  # pygal leaves an old import hook
@pytest.mark.parametrize("name", CELLS)
def test_an_edit_is_computed_and_the_same_cell_again_is_not(ask, name):
    assert ask(CELLS[name], 1)[0] == [1, 1]
    edited = ask(CELLS[name], 2, jobs=2)
    assert edited[0] == [2, 2]
    assert ask(CELLS[name], 2) == edited


@pytest.mark.usefixtures("ask")
def test_another_process_has_the_same_keys(capsys):
    script = f"""
from mlcm_core.study.runs._fingerprint import describe, function_source
from mlcm_core.study.runs._origin import digest
for cell in {list(CELLS.values())!r}:
    exec({START!r} + cell.replace("NUMBER", "1"))
    print(digest(describe((run, SETTING))))
print(digest(function_source(run)))  # with the library, which is the same for every cell
"""
    other = os.environ | {"PYTHONHASHSEED": "1"}
    keys = subprocess.check_output(
        [sys.executable, "-c", script], env=other, encoding="utf-8"
    ).split()
    del STRATEGIES["mine"]
    exec(script, {"__name__": "__main__"})
    assert capsys.readouterr().out.split() == keys
    assert len(set(keys)) == len(CELLS) + 1


@pytest.mark.filterwarnings("error", "ignore::ImportWarning")  # pygal leaves an old import hook
@pytest.mark.parametrize(
    "cell",
    [
        "import own_module\ndef value(): return own_module.f()",
        "from own_module import f as value",
        "def value():\n from own_module import f\n return f()",
    ],
)
def test_workers_run_a_module_as_it_was_last_imported_here(ask, tmp_path, monkeypatch, cell):
    monkeypatch.syspath_prepend(tmp_path)
    path = tmp_path / "own_module.py"
    path.write_text("def f(): return 1", encoding="utf-8")
    try:
        module = importlib.import_module("own_module")
        path.write_text("def f(): return 22", encoding="utf-8")
        assert ask(cell, jobs=2)[0] == [1, 1]
        importlib.reload(module)
        assert ask(cell, jobs=2)[0] == [22, 22]
    finally:
        del sys.modules["own_module"]


def test_a_patched_library_is_computed_again_in_this_process(ask, monkeypatch):
    cell = """
from mlcm_core.learning import _choice
from mlcm_core.market import _market
def value(): return _market.BETA if _market.BETA > 1 else _choice._NAMED["linear"]()
"""
    for number in (1, 2):
        monkeypatch.setitem(_choice._NAMED, "linear", lambda number=number: number)
        with pytest.warns(UserWarning, match=r"one process only.*learning\._choice is patched"):
            assert ask(cell, jobs=2)[0] == [number] * 2
    monkeypatch.setattr(_market, "BETA", 3)
    assert ask(cell)[0] == [3, 3]


@pytest.mark.parametrize(
    "cell",
    [
        "X = NUMBER\ndef value(): return globals()['X']",
        "X = (NUMBER for _ in 'ab')\ndef value(): return next(X)",
        "open('NUMBER', 'w').close()\ndef value(): return 1 + os.path.exists('2')",
        "pathlib.Path('x').write_text('NUMBER')\ndef value(): return os.popen('cat x').read()",
    ],
)
def test_what_cannot_be_known_is_computed_each_time_with_a_warning(ask, cell):
    for number in (1, 2):
        with pytest.warns(UserWarning, match="computed again each time"):
            assert ask(cell, number)[0] == [number] * 2


def test_a_shared_step_is_not_recalled_across_a_patch(tmp_path, monkeypatch):
    with sharing(str(tmp_path)):
        assert [recall("key", lambda x=x: {"x": x})["x"] for x in (1, 2)] == [1, 1]
        monkeypatch.setattr(_market, "BETA", 3)
        assert recall("key", lambda: {"x": 3})["x"] == 3
        monkeypatch.setattr(Naive, "propose", lambda self, context: None)
        assert [recall("key", lambda x=x: {"x": x})["x"] for x in (4, 5)] == [4, 5]


def test_a_run_hashes_the_library_once_for_all_its_shared_steps(tmp_path, monkeypatch):
    hashed = []
    monkeypatch.setattr("mlcm_core.study.runs._shared.library_state", hashed.append)
    with sharing(str(tmp_path)):
        for key in range(5):
            recall(key, lambda: {"x": 1})
        assert len(hashed) == 1
        monkeypatch.setitem(STRATEGIES, "obis", Naive)
        recall(0, lambda: {"x": 1})
    assert len(hashed) == 2


def test_plain_settings_keep_the_text_under_which_their_runs_are_stored():
    setting = [("a", {"b": (1, 2.0)}), ("c", None), ("d", range(2)), ("e", Naive)]
    assert describe(setting) == "[['a',[['b',[1,2.0]]]],['c',None],['d',range(0, 2)],['e',Naive]]"
    assert describe(Setting()) == describe(list(vars(Setting()).values()))
    assert describe(Hyperparameters()) == describe(list(vars(Hyperparameters()).values()))
