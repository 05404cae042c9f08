"""Run every strategy with every learner that it works with, for the lesson "Your own method".

Each method meets the same markets of the paper's main setting, with 10 queries for each student.
Only the runs that data/leaderboard.csv lacks are computed, and the file is saved after each
market. So to add a method, add it to `entries` and run this again. After changing a method, pass
its name to --again.
"""

import argparse
import json
import sys
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from mlcm_core.elicitation import STRATEGIES
from mlcm_core.learning import LEARNERS
from mlcm_core.simulation import Setting
from mlcm_core.study import Method, compare

ROOT = Path(__file__).parents[1]
BOARD = ROOT / "data/leaderboard.csv"
LESSON = ROOT / "notebooks/explore/own_method.ipynb"
QUERIES, MARKETS = 10, 12
COLUMNS = ["method", "queries", "seed", "average", "minimum"]


def from_lesson(name: str) -> Any:
    """A class from the lesson's cell with that tag, so that the code shown is the code ranked."""
    cells = json.loads(LESSON.read_bytes())["cells"]
    [cell] = (cell for cell in cells if name in cell["metadata"].get("tags", ()))
    names: dict[str, Any] = {"__name__": "__main__"}
    exec("".join(cell["source"]), names)
    return names[name]


def entries() -> dict[str, Method]:
    """The methods on the board, each named "strategy + learner"."""
    strategies = {**STRATEGIES, "Thompson": from_lesson("Thompson")}
    pairs = {
        f"{name} + {learner}": Method(strategy, learner)
        for (name, strategy), learner in product(strategies.items(), LEARNERS)
        if not strategy.needs or learner == strategy.default_learner
    }
    in_rounds = {
        f"{name}, {QUERIES} rounds": replace(pairs[name], rounds=QUERIES)
        for name in ("obis + mvnn", "naive + mvnn", "bayes + bayes")
    }
    return pairs | in_rounds | {"Curious + mvnn": Method(from_lesson("Curious"))}


def update(
    path: Path,
    methods: Mapping[str, Method],
    setting: Setting,
    markets: int,
    again: Collection[str] = (),
) -> None:
    """Add the missing runs to a file, after dropping those of the methods in `again`."""
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    runs = {(row["method"], row["seed"]): row for row in rows if row["method"] not in again}
    # A new method also meets every market that an earlier, longer call has added.
    for seed in sorted({*range(markets), *(row["seed"] for row in rows)}):
        missing = {name: method for name, method in methods.items() if (name, seed) not in runs}
        if not missing:
            continue
        print(f"Market {seed}: {', '.join(missing)}", flush=True)
        found = compare(missing, setting, QUERIES, runs=1, seed=seed, jobs=1, progress=False)
        runs |= {(row["method"], seed): row for row in found.runs.to_dict("records")}
        table = pd.DataFrame([runs[key] for key in sorted(runs)], columns=COLUMNS)
        draft = path.with_suffix(".tmp")  # so that Ctrl-C cannot leave half a file
        table.to_csv(draft, index=False, float_format="%.4f", lineterminator="\n")
        draft.replace(path)


def main(arguments: list[str]) -> None:
    methods = entries()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=MARKETS, help="how many seeds, from 0")
    parser.add_argument(
        "--again",
        nargs="+",
        default=[],
        choices=methods,
        metavar="METHOD",
        help="methods to compute afresh, such as 'obis + mvnn'",
    )
    options = parser.parse_args(arguments)
    update(BOARD, methods, Setting(), options.markets, options.again)


if __name__ == "__main__":
    main(sys.argv[1:])
