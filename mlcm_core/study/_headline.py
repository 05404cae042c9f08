"""The study's main result as a small table for the terminal."""

import textwrap
from pathlib import Path

import pandas as pd

from mlcm_core.study._markets import Markets
from mlcm_core.study._published import published, select, setting_name

_ROWS: dict[str, dict[str, str | int]] = {
    "Course Match (CM)": {"mechanism": "cm"},
    "MLCM, 10 OBIS queries": {"mechanism": "mlcm", "strategy": "obis", "queries": 10},
    "MLCM, 10 naive queries": {"mechanism": "mlcm", "strategy": "naive", "queries": 10},
}
_MEASURES = {"average": "Average", "minimum": "Minimum"}


def headline(folder: Path, markets: Markets, columns: int) -> str:
    """The main setting's rows of `welfare.csv`, and the paper's if its markets are the same."""
    ours = select(pd.read_csv(folder / "welfare.csv"), **markets.main)
    sources = {"here": ours}
    if markets.at_paper:
        sources["paper"] = select(published("welfare"), **markets.main)
    rows = {name: row for name, row in _ROWS.items() if len(select(ours, **row))}
    tables = {
        title: pd.DataFrame(
            {
                f"{title}, {place}": [_cell(select(frame, **row), name) for row in rows.values()]
                for place, frame in sources.items()
            },
            index=list(rows),
        )
        for name, title in _MEASURES.items()
    }
    text = pd.concat(tables.values(), axis=1).to_string()
    if len(text.partition("\n")[0]) > columns:
        text = "\n".join(table.to_string() for table in tables.values())
    lead = (
        "Headline: the simulated students' true utility, in % of the average under Course Match on "
        f"their true preferences, with 95% intervals. {setting_name(**markets.main)}; "
        f"{ours.runs.iloc[0]} markets of {markets.students} students. OBIS is the paper's way of "
        "choosing queries."
    )
    if markets.at_paper and markets.students != Markets.of("full").students:
        lead += " These markets are smaller than the paper's, and only check the code."
    return f"{textwrap.fill(lead, min(columns, 100) - 1)}\n{text}"


def _cell(row: pd.DataFrame, measure: str) -> str:
    return f"{row[measure].item():.1f} ± {row[f'{measure}_ci'].item():.1f}"
