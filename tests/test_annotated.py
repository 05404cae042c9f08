"""The annotated notebook is a second implementation, and its stored result is its own."""

import ast
import builtins
import importlib.util
import json
import os
import subprocess
import symtable
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
specification = importlib.util.spec_from_file_location("script", ROOT / "benchmarks/annotated.py")
script = importlib.util.module_from_spec(specification)
specification.loader.exec_module(script)

CELLS = script.algorithm_cells()
PACKAGES = {"copy", "dataclasses", "itertools", "gurobipy", "numpy", "torch"}
INDIRECT = {"__import__", "eval", "exec", "globals", "open"}


def code_cells(tag):
    cells = json.loads(script.NOTEBOOK.read_bytes())["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    return ["".join(cell["source"]) for cell in code if tag(cell["metadata"].get("tags", []))]


def bound_names(source):
    symbols = symtable.symtable(source, "cells", "exec").get_symbols()
    return {s.get_name() for s in symbols if s.is_assigned() or s.is_imported()}


def global_names(table):
    own = {s.get_name() for s in table.get_symbols() if s.is_global() and s.is_referenced()}
    return own.union(*map(global_names, table.get_children()))


def borrowed(cells):
    """What the cells import beyond PACKAGES, and the names that they take from other cells."""
    source, imported = "\n".join(cells), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported |= {alias.name.split(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module.split(".")[0])
    known = bound_names(source) | (set(dir(builtins)) - INDIRECT)
    return (imported - PACKAGES) | (
        global_names(symtable.symtable(source, "cells", "exec")) - known
    )


def test_the_algorithm_cells_use_nothing_of_the_library_or_of_other_cells():
    assert {"one_market", "obis", "naive", "MVNN", "stage_1"} <= bound_names("\n".join(CELLS))
    assert not borrowed(CELLS)


@pytest.mark.parametrize(
    ("cell", "found"),
    [
        ("def f():\n    from mlcm_core.market import audit", "mlcm_core"),
        ("import numba", "numba"),
        ("def f():\n    return [library.mlcm(c) for c in ()]", "library"),
        ("__import__('mlcm_core')", "__import__"),
    ],
)
def test_borrowing_would_be_noticed(cell, found):
    assert borrowed([*CELLS, cell]) == {found}


def test_no_other_cell_replaces_a_name_of_the_algorithm():
    others = "\n".join(code_cells(lambda tags: "algorithm" not in tags))
    assert not bound_names("\n".join(CELLS)) & bound_names(others)


def test_the_stored_result_belongs_to_the_present_algorithm_cells():
    stored = pd.read_csv(script.STORED, dtype={"code": str})
    assert set(stored.code) == {script.fingerprint(CELLS)}, "run python benchmarks/annotated.py"
    assert set(stored.students) == {script.STUDENTS}
    seeds = stored.groupby("mechanism").seed.agg(sorted).to_dict()
    assert seeds == {name: list(range(script.RUNS)) for name in ("CM*", "CM", "OBIS", "naive")}


def test_the_fingerprint_follows_the_code_and_not_its_comments():
    def after(old, new):
        assert any(old in cell for cell in CELLS)
        return script.fingerprint([cell.replace(old, new) for cell in CELLS])

    assert after("sigma_b=23", "sigma_b=24") != script.fingerprint(CELLS)
    assert after("# Algorithm 2", "# reworded") == script.fingerprint(CELLS)
    assert after('"""Equation 2:', '"""Reworded:') == script.fingerprint(CELLS)


def test_the_script_resumes_and_replaces_the_scores_of_other_code(tmp_path, capsys):
    def cells(score):
        return [f"def one_market(n, seed): return [dict(students=n, seed=seed, average={score})]"]

    out = tmp_path / "new folder/runs.csv"
    with pytest.raises(ZeroDivisionError):
        script.run(cells("1 / (2 - seed)"), out, 10, 3)
    assert list(pd.read_csv(out).average) == [0.5, 1]
    script.run(cells(7), out, 10, 1)
    capsys.readouterr()
    script.run(cells(7), out, 10, 2)
    assert capsys.readouterr().out == "market 2 of 2\n"
    with pytest.raises(SystemExit, match="another size"):
        script.run(cells(7), out, 20, 2)
    assert list(pd.read_csv(out).average) == [7, 7]


def test_an_unusable_gurobi_licence_is_reported_and_stops_nothing(tmp_path):
    """Runs the MIP's check cell, which alone calls Gurobi, under a damaged licence file."""
    others = code_cells(lambda tags: "algorithm" not in tags)
    [cell] = [source for source in others if "gp." in source or "_mip(" in source]
    [tools] = [source for source in others if "def check(" in source]
    definitions = [ast.unparse(n) for n in ast.parse(tools).body if isinstance(n, ast.FunctionDef)]
    mips = [source for source in CELLS if "_mip(program" in source]
    start = "import gurobipy as gp, numpy as np\nCOURSES = 25"
    program = "\n".join([start, *mips, *definitions, "show = print", cell])
    (tmp_path / "gurobi.lic").write_text("TYPE=NODE\nEXPIRATION=2001-01-01\n", encoding="utf-8")
    printed = subprocess.check_output(
        [sys.executable, "-X", "utf8", "-c", program],
        env={**os.environ, "GRB_LICENSE_FILE": str(tmp_path / "gurobi.lic")},
        encoding="utf-8",
    )
    assert printed.count("licence is unusable") == 2
