"""Run the annotated notebook's own implementation on many markets, and store the scores.

    python benchmarks/annotated.py

It executes only the cells tagged "algorithm", so nothing of the library takes part. Each market is
stored when it ends, and a second call goes on from there. Scores of other algorithm cells are
replaced. To compute the stored markets again, give another file with --out.
"""

import argparse
import ast
import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parents[1]
NOTEBOOK, STORED = ROOT / "notebooks/annotated.ipynb", ROOT / "data/annotated/runs.csv"
STUDENTS, RUNS = 100, 40


def algorithm_cells(notebook: Path = NOTEBOOK) -> list[str]:
    """The source of each cell that is tagged "algorithm"."""
    cells = json.loads(notebook.read_bytes())["cells"]
    return ["".join(c["source"]) for c in cells if "algorithm" in c["metadata"].get("tags", [])]


def fingerprint(cells: Sequence[str]) -> str:
    """A hash of the code. Comments, docstrings and layout do not count, nor where a cell ends."""
    statements = []
    for cell in cells:
        tree = ast.parse(cell)
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
                del node.body[0]
        statements += map(ast.unparse, tree.body)
    # Sorted, so that a definition may move to another part of the notebook.
    return hashlib.sha256("\n".join(sorted(statements)).encode()).hexdigest()[:12]


def define(cells: Sequence[str]) -> dict[str, Any]:
    """The names that the cells define."""
    names: dict[str, Any] = {"__name__": __name__}
    for cell in cells:
        exec(cell, names)
    return names


def run(cells: Sequence[str], out: Path, students: int, runs: int) -> None:
    """Add to `out` the markets with seeds below `runs` that it lacks."""
    code, rows = fingerprint(cells), []
    if out.exists():
        stored = pd.read_csv(out, dtype={"code": str})
        if "code" not in stored:
            raise SystemExit(f"{out} holds something else, so choose another file with --out")
        if (stored.students != students).any():
            raise SystemExit(f"{out} holds markets of another size, so choose another with --out")
        rows = stored[stored.code == code].to_dict("records")
    one_market = define(cells)["one_market"]
    out.parent.mkdir(parents=True, exist_ok=True)
    for seed in sorted(set(range(runs)) - {row["seed"] for row in rows}):
        with threadpool_limits(1):
            rows += [{**row, "code": code} for row in one_market(students, seed)]
        draft = out.with_name(f"{out.name}.part")
        pd.DataFrame(rows).to_csv(draft, index=False, float_format="%.4f", lineterminator="\n")
        draft.replace(out)
        print(f"market {seed + 1} of {runs}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--students", type=int, default=STUDENTS, help="in each market")
    parser.add_argument("--runs", type=int, default=RUNS, help="markets, with seeds from 0")
    parser.add_argument("--out", type=Path, default=STORED, help="the CSV file of scores")
    arguments = parser.parse_args()
    if arguments.students < 10 or arguments.runs < 1:
        parser.error("it takes at least 10 students and 1 run")
    run(algorithm_cells(), arguments.out, arguments.students, arguments.runs)


if __name__ == "__main__":
    main()
