"""Long work says what it is doing, and Ctrl-C stops it."""

import os
import select
import signal
import subprocess
import sys
import threading
import time
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numba
import pytest

from mlcm_core import _progress, course_match, mlcm, write_cohort
from mlcm_core._progress import as_run, paused, phase, progress
from mlcm_core.cli import main
from mlcm_core.simulation import Setting, simulate
from mlcm_core.study.runs import _driver


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.delenv("MLCM_PROGRESS")
    for name in ("_SILENCE", "_REDRAW", "_NEW_LINE"):
        monkeypatch.setattr(_progress, name, 0.002)


def wait_for(text, capsys):
    seen, end = "", time.monotonic() + 20
    while text not in seen:
        assert time.monotonic() < end, seen
        time.sleep(0.002)
        seen += capsys.readouterr().err
    return seen


def test_short_work_is_silent(monkeypatch, capsys):
    monkeypatch.delenv("MLCM_PROGRESS")
    assert list(progress("abc", "Letters")) == ["a", "b", "c"]
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("terminal", [False, True])
def test_nested_phases_share_a_line(impatient, capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    threads = threading.active_count()
    with phase("Outer"):
        for number in progress(range(2000), "Inner"):
            if number == 1200:
                seen = wait_for("Outer > Inner: 1,200 of 2,000 (", capsys)
                break
        seen += wait_for("Outer (", capsys)
    seen += capsys.readouterr().err
    assert ("\n" in seen, "\r" in seen) == (not terminal, terminal)
    assert seen.endswith(" \r" if terminal else "s)\n")
    assert threading.active_count() == threads


def test_a_prompt_and_a_run_are_not_disturbed(impatient, capsys):
    with phase("Outer"):
        with paused():
            time.sleep(0.05)
            capsys.readouterr()
            time.sleep(0.05)
            assert not capsys.readouterr().err
        with as_run(), phase("Inner"):
            assert "Inner" not in wait_for("Outer (", capsys)


@pytest.mark.parametrize("person", [False, True])
def test_a_notebook_shows_progress_only_to_a_person(impatient, capsys, monkeypatch, person):
    kernel = SimpleNamespace(get_parent=lambda: {"content": {"allow_stdin": person}})
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=kernel))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    with phase("Work"):
        if person:
            wait_for("\rWork (", capsys)
        else:
            time.sleep(0.05)
            assert not capsys.readouterr().err


def test_compiling_is_shown(impatient, capsys):
    def double(x):
        return 2 * x

    class Slow(numba.core.event.Listener):
        def on_start(self, event):
            seen.append(wait_for(_progress.COMPILING, capsys))

        def on_end(self, event):
            pass

    seen, double.__module__ = [], "mlcm_core.example"
    with numba.core.event.install_listener("numba:compile", Slow()):
        assert numba.njit(double)(2) == 4
    assert seen


def test_a_notebook_of_the_paper_sends_its_lines_to_the_command(impatient, capsys, tmp_path):
    inbox, end = _driver.Inbox(tmp_path), time.monotonic() + 20
    _driver.attach(str(tmp_path), "", None, "mine")
    try:
        with phase("Work"):
            while not (messages := list(inbox.read())):
                assert time.monotonic() < end
                time.sleep(0.01)
    finally:
        _driver.attach("", "", None)
    assert messages[0][:2] == ("mine", "note")
    assert "Work (" in messages[0][2]
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("stage1", "ending"), [("local", "prices"), ("tabu", "rationing")])
def test_every_stage_says_how_far_it_is(monkeypatch, stage1, ending):
    opened = []

    class Noted(_progress.Phase):
        def __init__(self, *fields):
            super().__init__(*fields)
            opened.append(self)

    monkeypatch.setattr(_progress, "Phase", Noted)
    cohort = simulate(Setting(students=70, courses=10, popular=3, max_courses=2)).cohort
    course_match(cohort, solver="search", stage1=stage1, max_steps=2, ending=ending)
    shown = "\n".join(map(str, opened))
    for text in ("step 2, clearing error ", "Best schedules: 70 of 70", "Stage 2, ", "Stage 3, "):
        assert text in shown


@pytest.mark.parametrize(
    ("options", "slow"), [({}, True), ({"cautious": True}, False), ({"strategy": "bayes"}, False)]
)
def test_a_slow_run_is_announced_before_any_training(monkeypatch, options, slow):
    def training(*_, **__):
        raise TimeoutError

    monkeypatch.setattr("mlcm_core.mechanism.initial_learners", training)
    cohort = simulate(Setting(students=4, courses=50, popular=10)).cohort
    students = [replace(cohort.students[0], id=f"s{n}", max_courses=8) for n in range(500)]
    cohort = replace(cohort, students=students, reports={})
    with warnings.catch_warnings(record=True, action="always") as said, pytest.raises(TimeoutError):
        mlcm(cohort, lambda *_: True, **options)
    assert any("cautious=True" in str(warning.message) for warning in said) == slow


# Every schedule of 12 of the 60 courses is as good as any other, and none may be pruned.
ENDLESS = """
import numpy as np
from mlcm_core import _progress
from mlcm_core.cohort import Catalogue, Rules
from mlcm_core.demand import Pairwise, _search, best_schedule, build_demand

pairs = np.argwhere(np.triu(np.ones((60, 60)), 1)).copy()
model = Pairwise(np.full(60, 100.0), pairs, np.full(len(pairs), -1.0))
rules, free = Rules(Catalogue(np.ones(60)), 12, np.inf, np.ones(60, bool)), np.zeros(60)
_search._THREADS, _search._BATCH = 2, 1

def one(budget):
    best_schedule(model, rules, free + 0.01, budget)

def pool(budget):
    demand = build_demand([model] * 4, [rules] * 4, solver="search")
    demand.best(np.arange(4), free + 0.01, np.full(4, budget))

one(0.0), pool(0.0)
_progress._SILENCE = 0.3
for search in (one, pool):
    try:
        with _progress.phase(f"Endless {search.__name__}"):
            search(1.0)
    except KeyboardInterrupt:
        print("stopped", flush=True)
"""

# As in numba's compiler, Python gets no turn until the call returns.
STUCK = """
import hashlib, sys
from mlcm_core import _interrupt, _progress, cli
from mlcm_core.school import _allocation

def stuck(*_, **__):
    _progress._SILENCE, _interrupt._GRACE = 0, 0.2
    with _progress.phase("Stuck"):
        hashlib.pbkdf2_hmac("sha512", b"a", b"b", 2**31 - 1)

_allocation.mlcm = stuck
sys.exit(cli.main())
"""


@pytest.fixture
def start():
    children = []

    def child(code, *arguments):
        # A job in the background inherits that Ctrl-C is ignored.
        code = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{code}"
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        options["env"] = os.environ | {"MLCM_PROGRESS": "1"}
        children.append(subprocess.Popen([sys.executable, "-c", code, *arguments], **options))
        return children[-1]

    yield child
    for own in children:
        own.kill()
        own.communicate()


def interrupt(child, text):
    assert any(text in line for line in child.stderr)
    child.send_signal(signal.SIGINT)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_stops_a_search_and_its_threads(start):
    child = start(ENDLESS)
    for search in ("one", "pool"):
        interrupt(child, f"Endless {search}")
        assert select.select([child.stdout], [], [], 30)[0]
        assert child.stdout.readline() == "stopped\n"
    assert child.wait(30) == 0


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_stops_a_stuck_command_and_leaves_its_files(start, tmp_path):
    write_cohort(simulate(Setting(students=4)).cohort, tmp_path / "cohort")
    words = ["allocate", str(tmp_path / "cohort"), "--out", str(out := tmp_path / "out")]
    assert main(words) == 0
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    child = start(STUCK, *words)
    interrupt(child, "Allocating > Stuck")
    assert child.wait(30) == 130
    assert "mlcm: interrupted" in child.stderr.read()
    assert before == {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
