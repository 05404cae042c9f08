"""Setting variants of a method beside the paper's numbers, for the parts of the causes notebook."""

from collections.abc import Mapping, Sequence

import pandas as pd

from mlcm_core.study._published import SETTING, published, select
from mlcm_core.study._statistics import plus_minus, summarise
from mlcm_core.study._study import Study

MEASURES = {"average": "Average", "minimum": "Minimum"}


def over_cm(frame: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """The other mechanisms' rows, less the row of CM that has the same values in `by`."""
    cm = select(frame, mechanism="cm")[[*by, *MEASURES]]
    both = frame.query("mechanism != 'cm'").merge(cm, on=list(by), suffixes=("", "_cm"))
    return both.assign(**{measure: both[measure] - both[f"{measure}_cm"] for measure in MEASURES})


def printed_gains(**where: object) -> pd.DataFrame:
    """What MLCM adds to CM in some rows of the paper's welfare tables."""
    return select(over_cm(published("welfare"), SETTING), mechanism="mlcm", **where)


def show_means(
    study: Study,
    label: str,
    frame: pd.DataFrame,
    by: Sequence[str],
    columns: Mapping[str, str],
    caption: str,
    paper: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Save the groups' means and 95% intervals as a table, and return them as `summarise` does.

    `columns` maps columns to their headings. At the paper's settings, the rows of `paper` are
    matched on those columns of `by` that it has, and add columns that end in "_paper".
    """
    summary = summarise(frame, by, list(columns))
    if paper is not None and study.at_paper:
        keys = [name for name in by if name in paper]
        paper = paper[[*keys, *(name for name in columns if name in paper)]]
        summary = summary.merge(paper, "left", on=keys, suffixes=("", "_paper"))
    table = summary[list(by)].astype(str)
    table.columns = [name.replace("_", " ").capitalize() for name in by]
    for column, heading in columns.items():
        table[heading] = plus_minus(summary, column)
        if f"{column}_paper" in summary:
            table[f"{heading} (paper)"] = summary[f"{column}_paper"]
    study.exhibits.table(label, table, caption, runs=frame.seed.nunique(), digits=1)
    return summary


def share_closed(summary: pd.DataFrame, column: str, by: str, ours: str, variant: str) -> str:
    """The share of our mean distance from the paper that a variant removes, such as "40%"."""
    distance = (summary[column] - summary[f"{column}_paper"]).abs().groupby(summary[by]).mean()
    return f"{1 - distance[variant] / distance[ours]:.0%}"
