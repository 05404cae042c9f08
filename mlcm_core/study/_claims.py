"""The one rule that decides every verdict on the paper's claims."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from mlcm_core.study._statistics import Estimate

VERDICTS = (
    "reproduced",
    "direction holds, size borderline",
    "direction only",
    "not reproduced",
    "too few runs to tell",
    "not tested",
)
_MOST_POINTS = 2.0
_TOLERANCE = 0.2
_ANSWERS = {"reproduced": "yes", "not reproduced": "no", "too few runs to tell": "undecided"}


class Judgement(NamedTuple):
    """`direction` and `size` are "yes", "no", "undecided", or "" if that part is not judged."""

    target: str
    direction: str
    size: str
    verdict: str


def judge(claim: Mapping[str, Any], ours: Estimate, tolerance: float = _TOLERANCE) -> Judgement:
    """Hold our interval against a row of `published("claims")`.

    The direction holds if the interval lies wholly on the printed side of `no_effect`. The size
    holds if it lies wholly in the range that the paper states, or else around the printed value:
    within `tolerance` times the printed effect, and within 2 for a quantity in points.

    Parameters
    ----------
    claim : mapping
        Has `printed`, `low`, `high`, `no_effect` and `unit`. A number that is not stated is NaN.
        It may have `not_tested`, a text that says why our measurement is no test of the claim.
    ours : Estimate
        Our measurement with its 95% interval, in the claim's unit.
    tolerance : float
        The share of the printed effect by which the size may differ.

    Returns
    -------
    Judgement
        `target`, the accepted range in words; `direction` and `size`, each "yes", "no",
        "undecided" or ""; and `verdict`: "reproduced", "direction holds, size borderline",
        "direction only", "not reproduced", "too few runs to tell" or "not tested".

    Examples
    --------
    >>> claim = dict(printed=0.8, low=math.nan, high=math.nan, no_effect=0.0, unit="points")
    >>> judge(claim, Estimate(2.9, 2.8, 3.0, runs=500))
    Judgement(target='0.64 to 0.96', direction='yes', size='no', verdict='direction only')
    """
    printed, null = claim["printed"], claim["no_effect"]
    low, high = _accepted(claim, tolerance)
    direction = size = target = ""
    if not math.isnan(null):
        below = printed < null  # a claim with no value says that something is above `no_effect`
        edge = math.nextafter(null, -math.inf if below else math.inf)
        direction = _ANSWERS[ours.verdict(high=edge) if below else ours.verdict(low=edge)]
        target = f"{'<' if below else '>'} {null:g}"
    if (low, high) != (-math.inf, math.inf):
        size = _ANSWERS[ours.verdict(low, high)]
        ends = {-math.inf: f"≤ {high:g}", math.inf: f"≥ {low:g}"}
        target = ends.get(low) or ends.get(high) or f"{low:g} to {high:g}"
    if isinstance(reason := claim.get("not_tested"), str) and reason:
        return Judgement(target, "", "", "not tested")
    return Judgement(target, direction, size, _verdict(direction, size))


def runs_to_decide(claim: Mapping[str, Any], ours: Estimate) -> float:
    """The runs at which our interval would just clear every limit, if the estimate stayed put."""
    limits = [*_accepted(claim, _TOLERANCE), claim["no_effect"]]
    distance = min(abs(ours.value - limit) for limit in limits if not math.isnan(limit))
    half_width = (ours.high - ours.low) / 2
    return (ours.runs or 0) * (half_width / distance) ** 2 if distance else math.inf


def _verdict(direction: str, size: str) -> str:
    if direction == "yes" and size in ("no", "undecided"):
        return "direction only" if size == "no" else "direction holds, size borderline"
    if "no" in (direction, size):
        return "not reproduced"
    return "too few runs to tell" if "undecided" in (direction, size) else "reproduced"


def _accepted(claim: Mapping[str, Any], tolerance: float) -> tuple[float, float]:
    printed, low, high = claim["printed"], claim["low"], claim["high"]
    if math.isnan(printed):
        return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
    margins = [_MOST_POINTS] if claim["unit"].endswith("points") else []
    if not math.isnan(claim["no_effect"]):
        margins.append(tolerance * abs(printed - claim["no_effect"]))
    return round(printed - min(margins), 3), round(printed + min(margins), 3)
