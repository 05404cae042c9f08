"""Reading the drawn tables, for a report whose sentences follow from their numbers."""

import csv
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mlcm_core._files import from_text
from mlcm_core.study._published import published, select

Row = Mapping[str, str]


class NotDrawn(Exception):  # noqa: N818
    """A passage needs a table, a row or a number that the folder lacks."""


@dataclass(frozen=True)
class Number:
    """A value, its 95% interval, the paper's value if there is one, and the row that gave them."""

    value: float
    low: float
    high: float
    paper: float | None = None
    row: Row = field(default_factory=dict)

    @classmethod
    def around(cls, value: float, half: float, paper: float | None = None) -> "Number":
        return cls(value, value - half, value + half, paper)

    @property
    def half(self) -> float:
        return (self.high - self.low) / 2

    @property
    def accepted(self) -> list[float]:
        """The ends of the range in which a claim's size holds, if it has two."""
        low, between, high = self.row.get("Target", "").partition(" to ")
        return [float(low), float(high)] if between else []

    @property
    def sign(self) -> int:
        """1 or -1 if the whole interval lies on that side of zero, and otherwise 0."""
        return (self.low > 0) - (self.high < 0)

    def says(self, above: str, below: str, undecided: str) -> str:
        """The words that fit the sign."""
        return (undecided, above, below)[self.sign]

    def beside(self, paper: float) -> "Number":
        """With the paper's value, where its own row lacks that."""
        return replace(self, paper=paper)

    def __sub__(self, other: "Number") -> "Number":
        """The runs' pairing is lost in a table, so this interval is wider than a paired one."""
        paper = None if self.paper is None or other.paper is None else self.paper - other.paper
        return Number.around(self.value - other.value, math.hypot(self.half, other.half), paper)

    def percent_over(self, base: "Number") -> "Number":
        """The relative gain over a positive base."""
        gain = self - base
        paper = 100 * gain.paper / base.paper if gain.paper is not None and base.paper else None
        return Number.around(100 * gain.value / base.value, 100 * gain.half / base.value, paper)


class Tables:
    """The CSV files in one folder of exhibits. `main` is the setting that `welfare` reads."""

    def __init__(self, folder: Path, main: Mapping[str, Any], at_paper: bool = True) -> None:
        self._folder, self._main = folder, main
        printed = select(published("welfare"), **main).to_dict("records") if at_paper else []
        self._printed = {(x["mechanism"], x["strategy"], x["queries"]): x for x in printed}
        self._read: dict[str, list[Row]] = {}

    def rows(self, table: str, **where: object) -> list[Row]:
        """The rows that have these values. A table that is not drawn has none."""
        if table not in self._read:
            try:
                with (self._folder / f"{table}.csv").open(encoding="utf-8-sig", newline="") as file:
                    rows = list(csv.DictReader(file, restval=""))
            except (OSError, ValueError, csv.Error):
                rows = []
            self._read[table] = [{k: from_text(x) for k, x in row.items() if k} for row in rows]
        found = self._read[table]
        for name, value in where.items():
            kind = str if isinstance(value, str) else _float
            found = [row for row in found if kind(row.get(name)) == value]
        return found

    def cell(self, table: str, column: str, **where: object) -> Number:
        """A column of the first such row, with its "±" and "(paper)" columns if it has them."""
        row = self._row(table, column, where)
        half, paper = (_float(row.get(f"{column} {end}")) for end in ("±", "(paper)"))
        return replace(Number.around(float(row[column]), half or 0.0, paper), row=row)

    def estimate(self, table: str, column: str, **where: object) -> float:
        """The first number of a cell that has its interval in brackets."""
        if not (rows := self.rows(table, **where)):
            raise NotDrawn(f"{table}.csv")
        return float(rows[0][column].split()[0])

    def claim(self, name: str) -> Number:
        """Our estimate for the claim with this id."""
        row = self._row("claims", "Value", {"Id": name})
        low, high = _float(row.get("Low")), _float(row.get("High"))
        ends = (-math.inf if low is None else low, math.inf if high is None else high)
        return Number(float(row["Value"]), *ends, _float(row["Paper"]), row)

    def welfare(self, measure: str, mechanism: str, strategy: str = "", queries: int = 0) -> Number:
        """The "average" or "minimum" utility under a mechanism, in the main setting."""
        where = {"mechanism": mechanism, "strategy": strategy, "queries": queries or ""}
        row = self._row("welfare", measure, {**where, **self._main})
        paper = self._printed.get((mechanism, strategy, queries), {}).get(measure)
        half = _float(row[f"{measure}_ci"]) or 0.0
        return replace(Number.around(float(row[measure]), half, paper), row=row)

    def _row(self, table: str, column: str, where: Mapping[str, object]) -> Row:
        rows = self.rows(table, **where)
        if not rows or _float(rows[0].get(column)) is None:
            raise NotDrawn(f"{table}.csv")
        return rows[0]


def if_drawn(caller: Callable[..., Any], otherwise: Callable[[str], Any] | None = None) -> Any:
    """A template's passage, or else what `otherwise` says about the file that it lacks."""
    try:
        return caller()
    except NotDrawn as missing:
        return otherwise(str(missing)) if otherwise else ""


def ticks(values: Iterable[float | None]) -> list[float]:
    """At most seven round numbers, evenly spaced, from below these values to above them."""
    finite = [value for value in values if value is not None and math.isfinite(value)]
    low, high = min(finite, default=0.0), max(finite, default=1.0)
    least = (high - low or 1.0) / 5
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * times for times in (1, 2, 5, 10) if power * times >= least)
    first = math.floor(low / step)
    return [round(n * step, 9) for n in range(first, max(math.ceil(high / step), first + 1) + 1)]


def _float(cell: object) -> float | None:
    try:
        number = float(str(cell))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
