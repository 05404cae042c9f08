"""The paper's settings and printed numbers. The numbers are for comparison only."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mlcm_core._errors import require_choice
from mlcm_core._resources import resource

POPULATIONS = (
    {"preferences": "default", "popular": 9},
    {"preferences": "default", "popular": 6},
    {"preferences": "additive", "popular": 9},
)
"""The paper's three kinds of student: their true preferences, and the popular courses of 25."""
SUPPLY_RATIOS = (1.1, 1.25, 1.5)
"""The paper's three ratios of seats to seats wanted."""
SETTING = ("preferences", "popular", "supply_ratio")
"""The columns that name a setting, in our results and in the published tables."""
_TABLES = ("calibration", "claims", "examples", "exhibits", "opt_in", "tukey", "welfare")


def published(name: str) -> pd.DataFrame:
    """One of the tables in data/published.

    Parameters
    ----------
    name : str
        "calibration", "claims", "examples", "exhibits", "opt_in", "tukey" or "welfare".

    Returns
    -------
    pandas.DataFrame
        The numbers as the paper prints them. In "welfare", utilities are in percent of the
        average under CM*, and a row with no strategy has "" and 0 queries.
    """
    require_choice("published table", name, _TABLES)
    frame = pd.read_csv(resource(f"data/published/{name}.csv"))
    if name == "welfare":
        frame = frame.fillna({"strategy": "", "queries": 0}).astype({"queries": int})
    return frame


def published_pair(setting: Mapping[str, Any]) -> pd.DataFrame:
    """The paper's rows for CM and for MLCM with 10 OBIS queries, named "CM" and "MLCM".

    Parameters
    ----------
    setting : dict
        Values of `preferences`, `popular` and `supply_ratio`.

    Returns
    -------
    pandas.DataFrame
        Those two rows of `published("welfare")`, or none if the paper lacks the setting.
    """
    rows = select(published("welfare"), **setting)
    both = pd.concat(
        [select(rows, mechanism="cm"), select(rows, mechanism="mlcm", strategy="obis", queries=10)]
    )
    return both.assign(mechanism=both.mechanism.str.upper())


def select(frame: pd.DataFrame, **values: Any) -> pd.DataFrame:
    """The rows that have all of these values.

    Parameters
    ----------
    frame : pandas.DataFrame
        Any table.
    **values : object
        For some of its columns, the value to keep.

    Returns
    -------
    pandas.DataFrame
        Those rows, with their index.
    """
    for column, value in values.items():
        frame = frame[frame[column] == value]
    return frame


def setting_name(preferences: str, popular: int, supply_ratio: float) -> str:
    """A setting in words.

    Parameters
    ----------
    preferences : {"default", "additive"}
        The kind of true preferences.
    popular : int
        The number of popular courses.
    supply_ratio : float
        Seats over seats wanted.

    Returns
    -------
    str
        Such as "Supply ratio 1.25, 9 popular courses".
    """
    kind = ", additive preferences" if preferences == "additive" else ""
    return f"Supply ratio {supply_ratio:g}, {popular} popular courses{kind}"


def mechanism_name(mechanism: str, strategy: str, queries: int) -> str:
    """A row of the welfare tables, as the paper names it.

    Parameters
    ----------
    mechanism : str
        "cm_full", "cm_no_mistakes", "cm", "rsd", "mlcm" or "mlcm_projected".
    strategy : str
        The strategy that chose the queries, or "" if there were none.
    queries : int
        Comparison queries for each student.

    Returns
    -------
    str
        Such as "MLCM (10 OBIS CQs)".
    """
    names = {
        "cm_full": "CM*",
        "cm_no_mistakes": "CM (No Mistakes)",
        "mlcm_projected": "MLCM-Projected",
    }
    asked = f"{queries} {'OBIS' if strategy == 'obis' else strategy} CQ{'s' * (queries > 1)}"
    return names.get(mechanism, mechanism.upper()) + (f" ({asked})" if queries else "")


def published_tukey() -> pd.DataFrame:
    """The paper's Tukey tests, with each pair in alphabetical order, as `tukey` lists it."""
    paper = published("tukey")
    flipped = paper.group1 > paper.group2
    paper.loc[flipped, ["group1", "group2"]] = paper.loc[flipped, ["group2", "group1"]].to_numpy()
    paper.loc[flipped, "meandiff"] *= -1
    return paper
