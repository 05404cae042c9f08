"""Copy the stored study's results into the README and the docs.

Each `<!-- source -->` there is followed by generated text up to `<!-- end -->`. A source is a
key of `quotes()`. Run this after `make figures SCALE=full`; until then a test fails.
"""

import json
import re
import textwrap
from pathlib import Path

import pandas as pd

from mlcm_core.study._claims import VERDICTS

ROOT = Path(__file__).parent.parent
FIGURES = ROOT / "figures/full"
PAGES = ("README.md", "docs/results.md", "docs/bayes.md", "docs/allocating.md")
MEASURES = ["Average", "Minimum"]


def escaped(text):
    return text.replace("*", r"\*")


def markdown(frame):
    rows = [list(frame), ["---"] * frame.shape[1], *frame.to_numpy().tolist()]
    return escaped("\n".join(f"| {' | '.join(row)} |" for row in rows))


def exhibit(name):
    table = pd.read_csv(FIGURES / f"{name}.csv", dtype=str, keep_default_na=False)
    for column in [own for own in table if own.endswith(" ±")]:
        half_widths = table.pop(column)
        table[column[:-2]] += (" ± " + half_widths).where(half_widths != "", "")
    return table


def paragraph(text):
    return textwrap.fill(escaped(text), 110, break_on_hyphens=False)


def headline(welfare, claims):
    """Course Match and MLCM beside the paper's values, and the gain from one to the other."""

    def utilities(mechanism):
        row = welfare.set_index("Mechanism").loc[mechanism]
        return [cell for m in MEASURES for cell in (row[m], row[f"{m} (paper)"].split()[0])]

    gains = []
    for row in claims.set_index("Id").loc[["ten_average", "ten_minimum"]].itertuples():
        half = (float(row.High) - float(row.Low)) / 2
        gains += [f"{float(row.Value):.1f} ± {half:.1f}%", f"{row.Paper}%"]
    rows = [
        ["Course Match", *utilities("CM")],
        ["MLCM, 10 OBIS queries", *utilities("MLCM (10 OBIS CQs)")],
        ["Its gain over Course Match", *gains],
        ["MLCM, 10 naive queries (see below)", *utilities("MLCM (10 naive CQs)")],
    ]
    columns = ["Mechanism", "Average student", "In the paper", "Worst-off student", "In the paper"]
    return pd.DataFrame(rows, columns=columns)


def extensions():
    """The paper's strategies at ten queries, and each extension on top of the one before."""
    sources = {
        "The paper's OBIS": ("bayes_table", "Strategy == 'OBIS'"),
        "The paper's naive queries": ("bayes_table", "Strategy == 'naive'"),
        "Bayesian queries, which ask where an answer can help her most": (
            "bayes_table",
            "Strategy == 'Bayes'",
        ),
        "Bayesian queries, starting from last year's reports": (
            "bayes_history",
            "History == 'own'",
        ),
        "The same, with the prices found again after each query": (
            "rounds_history",
            "Rounds == '10'",
        ),
    }
    rows = [
        [label, *exhibit(name).query(f"Queries == '10' and {row}")[MEASURES].squeeze()]
        for label, (name, row) in sources.items()
    ]
    return pd.DataFrame(rows, columns=["Queries", "Average student", "Worst-off student"])


def tally(claims):
    counts = claims.Verdict.value_counts()
    listed = "; ".join(f"{verdict}, {counts[verdict]}" for verdict in VERDICTS if verdict in counts)
    return f"[Our verdicts](docs/results.md#the-rule) on {len(claims)} claims are: {listed}."


def naive_variants():
    """OBIS's lead in the paper, in both implementations, and under each variant."""
    sources = exhibit("causes_annotated").rename(columns={"Source": "Variant"})
    variants = exhibit("causes_variants").query("Popular == '9'")
    variants = variants[~variants.Variant.isin(["the paper", "our method"])]
    runs = sources.set_index("Variant").Runs["the library"]
    table = pd.concat([sources, variants.assign(Runs=runs)])
    table["Variant"] = [name[0].upper() + name[1:] for name in table.Variant]
    names = {
        "Variant": "Source or variant",
        "Runs": "Markets",
        "Lead average": "Lead in the average",
        "Lead minimum": "Lead in the minimum",
    }
    return table[list(names)].rename(columns=names)


def quotes():
    found = {}
    for path in (FIGURES / ".parts").glob("*.json"):
        for topic, text in json.loads(path.read_bytes()).get("answers", {}).items():
            found[f"{path.stem}: {topic}".rstrip(": ")] = paragraph(text)
    for name in (path.stem for path in FIGURES.glob("*.csv") if path.with_suffix(".tex").exists()):
        found[f"table {name}"] = markdown(exhibit(name))
    claims, welfare = exhibit("claims"), exhibit("tab_welfare_results_sr_1-25_pop_9")
    return found | {
        "Table 3": markdown(welfare.iloc[:, :5]),
        "headline": markdown(headline(welfare, claims)),
        "tally": paragraph(tally(claims)),
        "extensions": markdown(extensions()),
        "naive variants": markdown(naive_variants()),
    }


def quoting(page):
    """A page's text, with every quotation brought up to date."""
    text, found = (ROOT / page).read_text(encoding="utf-8"), quotes()
    block = re.compile(r"<!-- (?!end )(.*?) -->\n.*?<!-- end -->", re.DOTALL)
    return block.sub(lambda own: f"<!-- {own[1]} -->\n\n{found[own[1]]}\n\n<!-- end -->", text)


if __name__ == "__main__":
    for page in PAGES:
        (ROOT / page).write_text(quoting(page), encoding="utf-8")
