"""Copy the stored study's results into the README and the docs.

Each `<!-- source -->` there is followed by generated text up to `<!-- end -->`. A source is a
key of `quotes()`. Run this after `make figures SCALE=full`; until then a test fails.
"""

import json
import re
import textwrap
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parent.parent
FIGURES = ROOT / "figures/full"
PAGES = ("README.md", "docs/results.md", "docs/bayes.md", "docs/allocating.md")


def escaped(text):
    return text.replace("*", r"\*")


def markdown(frame):
    rows = [list(frame), ["---"] * frame.shape[1], *frame.to_numpy().tolist()]
    return escaped("\n".join(f"| {' | '.join(row)} |" for row in rows))


def exhibit(name):
    table = pd.read_csv(FIGURES / f"{name}.csv", dtype=str, keep_default_na=False)
    for column in [own for own in table if own.endswith(" ±")]:
        table[column[:-2]] += " ± " + table.pop(column)
    return table


def quotes():
    found = {}
    for path in (FIGURES / ".parts").glob("*.json"):
        for topic, text in json.loads(path.read_bytes()).get("answers", {}).items():
            lines = textwrap.fill(escaped(text), 110, break_on_hyphens=False)
            found[f"{path.stem}: {topic}".rstrip(": ")] = lines
    claims, columns = exhibit("claims"), ["Place", "Claim", "Paper", "Ours [95%]"]
    for verdict in ("not reproduced", "direction only"):
        found[verdict] = markdown(claims[claims.Verdict == verdict][columns])
    resting = claims[claims["Rests on"] != ""]
    found["departures"] = markdown(resting[[*columns[1:], "Without our departures"]])
    found["Table 3"] = markdown(exhibit("tab_welfare_results_sr_1-25_pop_9").iloc[:, :5])
    for name in (path.stem for path in FIGURES.glob("*.csv") if path.with_suffix(".tex").exists()):
        found[f"table {name}"] = markdown(exhibit(name))
    return found


def quoting(page):
    """A page's text, with every quotation brought up to date."""
    text, found = (ROOT / page).read_text(encoding="utf-8"), quotes()
    block = re.compile(r"<!-- (?!end )(.*?) -->\n.*?<!-- end -->", re.DOTALL)
    return block.sub(lambda own: f"<!-- {own[1]} -->\n\n{found[own[1]]}\n\n<!-- end -->", text)


if __name__ == "__main__":
    for page in PAGES:
        (ROOT / page).write_text(quoting(page), encoding="utf-8")
