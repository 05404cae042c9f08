"""Counting an experiment's markets, and those that Stage 1 did not clear exactly.

A row's `error_share` is the clearing error of its own market, as a share of the bound; with no
`steps` it has none. Each column `<name>_error_share` is that of a market which the rows of one
simulated school share, such as Phase 3's.
"""

from typing import Any

import pandas as pd

_SCHOOL = ("preferences", "popular", "supply_ratio", "gamma", "variant", "students", "seed")
_SCORE = ("average", "minimum", "seconds")  # rows that repeat one market's score agree in these


def count_markets(frame: pd.DataFrame) -> dict[str, Any]:
    """How many markets the rows record, how many were inexact, and the worst of them."""
    school = [name for name in _SCHOOL if name in frame]
    parts = []
    for name in frame.filter(regex="_error_share$"):
        # CM* sees no mistakes, so one market serves every gamma.
        key = [own for own in school if (name, own) != ("benchmark_error_share", "gamma")]
        parts.append(frame.assign(error_share=frame[name]).drop_duplicates([*key, name]))
    if "error_share" in frame:
        own = frame[frame.steps > 0] if "steps" in frame else frame
        parts.append(own.drop_duplicates(["seed", *_SCORE]) if set(_SCORE) <= set(own) else own)
    if not parts:
        return {"markets": 0, "inexact": 0, "worst": 0.0, "where": ""}
    markets = pd.concat(parts, ignore_index=True)
    worst = markets.nlargest(1, "error_share").to_dict("records")[0]
    where = ", ".join(f"{name.replace('_', ' ')} {worst[name]}" for name in school)
    return {
        "markets": len(markets),
        "inexact": int((markets.error_share > 0).sum()),
        "worst": worst["error_share"],
        "where": where if worst["error_share"] else "",
    }
