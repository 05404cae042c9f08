"""Running several methods on the same simulated markets."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from mlcm_core._errors import InputError, require_choice, require_count, require_number
from mlcm_core._views import counted, html_view
from mlcm_core.simulation import Setting
from mlcm_core.study._method import Method
from mlcm_core.study._published import setting_name
from mlcm_core.study._statistics import summarise
from mlcm_core.study._trial import Trial
from mlcm_core.study.exhibits._plots import welfare_figure
from mlcm_core.study.runs._workers import run_in_workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CM = "CM"
_MEASURES = ["average", "minimum"]
_COLUMNS = ["method", "queries", "seed", *_MEASURES]


@dataclass(frozen=True, eq=False, repr=False)
class MethodComparison:
    """What `compare` found.

    Utilities are the simulated students' true ones, in percent of the average under Course Match
    on their true preferences (CM*). A difference between two is in *points*.

    Parameters
    ----------
    runs : pandas.DataFrame
        A row for each `method`, number of `queries` and `seed`, with the students' `average` and
        `minimum` utility in that market. Course Match is the method "CM", at 0 queries.
    setting : Setting
        The kind of school.
    wrong : float, default 0
        The probability with which an answer was reversed.
    """

    runs: pd.DataFrame
    setting: Setting
    wrong: float = 0.0

    def summary(self, against: str | None = None) -> pd.DataFrame:
        """Means, and paired differences, with 95% intervals.

        Parameters
        ----------
        against : str, optional
            The method that the others are held against, at equal queries. By default it is the
            first one. That method itself is held against "CM".

        Returns
        -------
        pandas.DataFrame
            A row for each `method` and number of `queries`, with the number of `runs` and the
            means `average` and `minimum`. `difference` says what `average_gain` and
            `minimum_gain` are, such as "mine minus OBIS": the mean of that difference within each
            market, so a positive gain favours the row's method. Each column that ends in `_ci` is
            the half-width of a 95% interval (Student's t).
        """
        names = list(self.runs.method.unique())
        against = next((name for name in names if name != _CM), _CM) if against is None else against
        require_choice("method", against, names)
        scores = self.runs.set_index(["method", "queries", "seed"])[_MEASURES]
        others = self.runs[self.runs.method != _CM]
        rivals = [
            (_CM, 0, seed) if against in (method, _CM) else (against, queries, seed)
            for method, queries, seed in zip(
                others.method, others.queries, others.seed, strict=True
            )
        ]
        gains = others[["method", "queries"]].assign(
            difference=others.method + " minus " + [name for name, _, _ in rivals],
            **{f"{m}_gain": others[m] - scores.loc[rivals, m].to_numpy() for m in _MEASURES},
        )
        paired = summarise(
            gains, ["method", "queries", "difference"], [f"{m}_gain" for m in _MEASURES]
        )
        means = summarise(self.runs, ["method", "queries"], _MEASURES)
        return means.merge(paired, "left", ["method", "queries", "runs"]).fillna({"difference": ""})

    def plot(self) -> "Figure":
        """Average and minimum utility against the number of queries.

        Returns
        -------
        matplotlib.figure.Figure
            A line for each method, with its 95% interval over the markets.
        """
        figure = welfare_figure(
            self.runs, "queries", "Queries answered", self._caption(), series="method"
        )
        for axes in figure.axes:
            axes.set_xticks(sorted(self.runs.queries.unique()))
        figure.supxlabel("CM is Course Match, and CM* is CM on the true preferences.", size="small")
        return figure

    def __repr__(self) -> str:
        methods, queries = (list(self.runs[name].unique()) for name in ("method", "queries"))
        return (
            f"<MethodComparison of {', '.join(methods)} at {', '.join(map(str, queries))} queries, "
            f"on {self._markets}>"
        )

    def _repr_html_(self) -> str:
        summary = self.summary()

        def cells(column: str, sign: str = "") -> list[str]:
            return [
                ""
                if pd.isna(x)
                else f"{x:{sign}z.1f}" + ("" if pd.isna(half) else f" ± {half:.1f}")
                for x, half in zip(summary[column], summary[f"{column}_ci"], strict=True)
            ]

        table = pd.DataFrame(
            {
                "Method": summary.method,
                "Queries": summary.queries,
                "Average": cells("average"),
                "Minimum": cells("minimum"),
                "Paired difference": summary.difference,
                "In the average": cells("average_gain", "+"),
                "In the minimum": cells("minimum_gain", "+"),
            }
        )
        note = (
            "True utility, in % of the average under Course Match on the true preferences. "
            "± is a 95% interval. For more, see .summary(), .runs and .plot()."
        )
        return html_view("Comparison", {}, {self._caption(): table}, note, rows=200)

    @property
    def _markets(self) -> str:
        markets = counted(self.runs.seed.nunique(), "market")
        return f"{markets} of {counted(self.setting.students, 'simulated student')}"

    def _caption(self) -> str:
        own, usual = self.setting, Setting()
        # Each course has a whole number of seats, which moves a small market's ratio.
        supply_ratio = own.seats * own.courses / (own.students * own.max_courses)
        parts = [
            self._markets,
            setting_name(own.preferences, own.popular, round(supply_ratio, 2)),
            *(
                f"{name} = {getattr(own, name)}"
                for name in ("courses", "max_courses", "gamma", "favourites", "mistakes")
                if getattr(own, name) != getattr(usual, name)
            ),
        ]
        return ". ".join(parts + [f"{self.wrong:.0%} of answers wrong"] * (self.wrong > 0))


def compare(
    methods: Mapping[str, Method],
    setting: Setting | None = None,
    queries: int | Iterable[int] = (10,),
    runs: int = 20,
    seed: int = 0,
    jobs: int = -1,
    *,
    wrong: float = 0.0,
    scheduler: str = "",
    progress: bool = True,
) -> MethodComparison:
    """Run several methods, and Course Match, on the same simulated markets.

    Nothing is stored, so every call runs the code as it is now.

    Parameters
    ----------
    methods : mapping of str to Method
        Each under a name of your choice. The first is the one that the others are held against.
    setting : Setting, optional
        The kind of school. By default the paper's main setting, with 100 students.
    queries : int or iterable of int, default (10,)
        The numbers of answers for each student after which the market is run.
    runs : int, default 20
        The number of markets.
    seed : int, default 0
        The first market's seed; the others follow it. Tune from 100,000 on, and report from 0.
    jobs : int, default -1
        The number of worker processes, or -1 for one on each core. With 1 everything runs in this
        process, where a debugger can follow. The numbers do not depend on it.
    wrong : float, default 0
        The probability that an answer is reversed.
    scheduler : str, optional
        The address of a Dask cluster to use in place of `jobs`.
    progress : bool, default True
        Show a progress bar.

    Returns
    -------
    MethodComparison
        Each market's row in `runs`, with `summary()` and `plot()`.

    Examples
    --------
    >>> methods = {"OBIS": Method(), "naive": Method("naive")}
    >>> result = compare(methods, Setting(students=10), queries=5, runs=2, jobs=1, progress=False)
    >>> result.summary()[["method", "queries", "runs", "difference"]].tail(2)
      method  queries  runs        difference
    1   OBIS        5     2     OBIS minus CM
    2  naive        5     2  naive minus OBIS
    """
    from tqdm.auto import tqdm

    setting = Setting() if setting is None else setting
    counts = _checked_counts(queries)
    _require_methods(methods)
    if not isinstance(setting, Setting):
        raise InputError(f"setting must be a mlcm_core.simulation.Setting, not {setting!r}")
    require_count("runs", runs, 1)
    require_count("seed", seed)
    require_number("wrong", wrong, 0, 1)
    if jobs != -1:
        require_count("jobs", jobs, 1)

    market = partial(_one_market, dict(methods), setting, counts, wrong)
    finished = run_in_workers(market, range(seed, seed + runs), jobs, scheduler)
    markets = dict(tqdm(finished, "compare", runs, unit="market", disable=not progress))
    # One method after another, each by queries and then by seed.
    rows = [row for own in zip(*(markets[n] for n in range(runs)), strict=True) for row in own]
    if failed := sorted({row["method"] for row in rows if row["error_share"] > 1}):
        message = f"Some markets of {', '.join(failed)} did not clear within the error bound."
        warnings.warn(message, stacklevel=2)
    return MethodComparison(pd.DataFrame(rows)[_COLUMNS], setting, wrong)


def _one_market(
    methods: Mapping[str, Method], setting: Setting, counts: list[int], wrong: float, seed: int
) -> list[dict[str, Any]]:
    trial = Trial(setting, seed)
    rows = [{"method": _CM, "queries": 0, "seed": seed, **trial.cm}]
    for name, method in methods.items():
        try:
            scores = trial.scores(method, counts, wrong)
        except Exception as error:
            error.add_note(f"This was the method {name!r}, on the market with seed {seed}.")
            raise
        rows += [{"method": name, "queries": n, "seed": seed, **scores[n]} for n in counts]
    return rows


def _checked_counts(queries: Any) -> list[int]:
    counts = list(queries) if isinstance(queries, Iterable) else [queries]
    if not counts:
        raise InputError("queries must hold at least one number")
    for count in counts:
        require_count("queries", count)
    return sorted(set(map(int, counts)))


def _require_methods(methods: object) -> None:
    if not isinstance(methods, Mapping) or not methods:
        raise InputError('methods must map names to methods, such as {"OBIS": Method()}')
    for name, method in methods.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"a method's name must be text, not {name!r}")
        if name == _CM:
            raise InputError(f"the name {_CM!r} is taken by Course Match, which is always added")
        if not isinstance(method, Method):
            raise InputError(
                f"{name!r} must be a Method(strategy=..., learner=...), not {method!r}"
            )
