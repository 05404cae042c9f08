"""The report on one scale's study, and the manifest that lists every exhibit."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mlcm_core._files import csv_text, from_text, write_files
from mlcm_core._pages import render_page
from mlcm_core.study._markets import Markets
from mlcm_core.study._notebooks import paper_notebooks, parameters_of
from mlcm_core.study._published import published
from mlcm_core.study.exhibits._notebook_page import prose


def listing_of(folder: Path, notebook: str) -> dict[str, Any]:
    """What a notebook last drew into a folder, and from which runs. It is empty if nothing."""
    try:
        return dict(json.loads((folder / ".parts" / f"{notebook}.json").read_bytes()))
    except (OSError, ValueError):
        return {}


def write_index(
    folder: Path, scale: str, newer: Sequence[str] = (), setting: Markets | None = None
) -> None:
    """Write index.html and manifest.csv. `newer` names experiments that the stored study lacks."""
    setting = setting or Markets.of(scale)
    found = {name: _notebook(folder, name) for name in paper_notebooks()}
    notebooks = {name: notebook for name, notebook in found.items() if notebook}
    exhibits = {own["label"]: own for book in notebooks.values() for own in book["exhibits"]}
    printed = published("exhibits").to_dict("records") if setting.at_paper else []
    papers = [exhibits.pop(row["label"]) | row for row in printed if row["label"] in exhibits]
    # An earlier release's table of claims has no answer, and lacks columns that the page needs.
    judged = not setting.changed and "" in notebooks.get("claims", {}).get("answers", ())
    claims = _claims(folder) if judged else []
    absent = [name for name in found if name not in notebooks]
    changed = set(setting.changed)
    left_out = [
        name for name in absent if changed and changed - parameters_of(paper_notebooks()[name])
    ]
    markets = _markets(notebooks.values())
    page = render_page(
        "index.html",
        scale=scale,
        notebooks=notebooks,
        setting=setting,
        absent=[name for name in absent if name not in left_out],
        left_out=left_out,
        newer=newer,
        commits=sorted({commit for book in notebooks.values() for commit in book["commits"]}),
        papers=papers,
        printed=len(printed),
        ours=exhibits,
        claims=claims,
        verdicts=Counter(claim["Verdict"] for claim in claims),
        markets=[own for own in markets if own["markets"]],
        unrecorded=[own["experiment"] for own in markets if not own["markets"]],
    )
    manifest = [
        (own["label"], own["files"][0], f"notebooks/{own['notebook']}.ipynb", own.get("number", ""))
        for own in (papers if setting.at_paper else exhibits.values())
    ]
    header = ("label", "file", "notebook", "number")
    write_files(folder, {"index.html": page, "manifest.csv": csv_text(header, manifest)})


def _markets(listings: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """For each experiment: the markets that it records, the inexact ones and the worst."""
    parts: dict[str, list[dict[str, Any]]] = {}
    for part in (own for listing in listings for own in listing.get("markets", ())):
        parts.setdefault(part["experiment"], []).append(part)
    return [
        max(own, key=lambda part: part["worst"])
        | {count: sum(part[count] for part in own) for count in ("markets", "inexact")}
        for own in parts.values()
    ]


def _notebook(folder: Path, name: str) -> dict[str, Any]:
    if not (listing := listing_of(folder, name)):
        return {}
    source = paper_notebooks()[name]
    opening = "".join(json.loads(source.read_text(encoding="utf-8"))["cells"][0]["source"])
    title, *paragraphs = opening.split("\n\n")
    question = next((text for text in paragraphs if text.startswith("**Question.**")), "")
    runs = {
        experiment: f"../../data/{folder.name}/{experiment}/{code}.parquet"
        for experiment, code in listing.get("experiments", {}).items()
    }
    return (
        {"answers": {}, "commits": [""]}
        | listing
        | {
            "file": source.stem,
            "title": title.lstrip("# "),
            "question": prose(question.removeprefix("**Question.** ")),
            "exhibits": [own | {"notebook": source.stem} for own in listing["exhibits"]],
            "runs": {name: path for name, path in runs.items() if (folder / path).is_file()},
        }
    )


def _claims(folder: Path) -> list[dict[str, str]]:
    table = pd.read_csv(folder / "claims.csv", dtype=str, keep_default_na=False)
    return list(table.map(from_text).to_dict("records"))
