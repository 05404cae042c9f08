"""The library on machines and in programs that are unlike ours."""

import ast
import json
import os
import shutil
import subprocess
import sys

import highspy
import pytest

from conftest import ROOT
from mlcm_core.demand import _highs


def small_model(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    x = highs.addIntegral(0, 3)
    highs.addConstr(2 * x <= 5)
    highs.setObjective(x, highspy.ObjSense.kMaximize)
    return highs


def test_our_solves_and_the_users_alternate_with_other_thread_counts():
    ours = small_model(1)
    for threads in (2, 3):
        theirs = small_model(threads)
        theirs.run()
        assert theirs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        ours.changeColBounds(0, 0, threads - 1)
        assert _highs._run(ours) == highspy.HighsModelStatus.kOptimal
        assert ours.getObjectiveValue() == threads - 1


@pytest.mark.parametrize("writable", [True, False])
def test_kernels_are_cached_where_possible_and_run_anyway(tmp_path, writable):
    (tmp_path / "mine.py").write_text(
        "from mlcm_core._numeric import kernel\n"
        "def twice(x): return 2 * x\n"
        "assert kernel(twice)(2) == 4\n",
        encoding="utf-8",
    )
    if not writable:  # files in the place of the folders, which stop even root
        (tmp_path / "__pycache__").touch()
        (tmp_path / "home").touch()
    home = str(tmp_path / "home")
    environment = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    subprocess.run([sys.executable, tmp_path / "mine.py"], env=environment, check=True)
    assert bool(list(tmp_path.rglob("*.nbi"))) == writable


def uses_the_locale(call):
    """Whether a call reads or writes text without naming an encoding."""
    keywords = {keyword.arg: keyword.value for keyword in call.keywords}
    if "encoding" in keywords:
        return False
    method = getattr(call.func, "attr", None)
    if method == "open" or getattr(call.func, "id", None) == "open":
        mode = keywords.get("mode") or [*call.args[0 if method else 1 :], ast.Constant("r")][0]
        return isinstance(mode, ast.Constant) and set(str(mode.value)) <= set("rwaxt+")
    if method in ("read_text", "write_text"):
        return len(call.args) == (method == "write_text")
    return getattr(keywords.get("text"), "value", None) is True


def test_no_text_depends_on_the_locale():
    """ruff's PLW1514 sees only paths whose type it can infer, and no subprocesses."""
    folders = ("mlcm_core", "tests", "benchmarks")
    files = [*ROOT.glob("*.py"), *(p for name in folders for p in (ROOT / name).rglob("*.py"))]
    sources = {path: path.read_text(encoding="utf-8") for path in files}
    for path in (ROOT / "notebooks").rglob("*.ipynb"):
        cells = [c for c in json.loads(path.read_bytes())["cells"] if c["cell_type"] == "code"]
        lines = "\n".join("".join(cell["source"]) for cell in cells).splitlines()
        sources[path] = "\n".join(line for line in lines if not line.startswith(("%", "!")))
    calls = [
        (path, node)
        for path, source in sources.items()
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call)
    ]
    assert len(calls) > 1000
    found = [f"{p.relative_to(ROOT)}:{call.lineno}" for p, call in calls if uses_the_locale(call)]
    assert not found, " ".join(found)


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_the_ci_script_runs_with_either_line_end(tmp_path, line_end):
    script = tmp_path / "a b/.ci/run"
    shutil.copytree(ROOT / ".ci", script.parent)
    script.write_bytes(line_end.join([*script.read_bytes().splitlines(), b""]))
    for name in ("make", "chromium"):
        (tmp_path / name).write_bytes(b'#!/bin/sh\necho "$1" >> targets\n[ "$1" != test ]\n')
        (tmp_path / name).chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    assert subprocess.run([script], env=environment).returncode == 1
    assert (tmp_path / "a b/targets").read_bytes() == b"lint\ntest\n"
