"""Long work says what it is doing, and Ctrl-C stops it."""

import sys
import threading
import time
from types import SimpleNamespace

import numba
import pytest

from mlcm_core import _progress
from mlcm_core._progress import as_run, paused, phase, progress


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
            seen.append(wait_for("Compiling", capsys))

        def on_end(self, event):
            pass

    seen, double.__module__ = [], "mlcm_core.example"
    with numba.core.event.install_listener("numba:compile", Slow()):
        assert numba.njit(double)(2) == 4
    assert seen
