"""The report on one scale's study, and the manifest that lists every exhibit.

This gathers what the pages show. Their words are in `_templates/study`.
"""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from markupsafe import Markup

from mlcm_core._files import csv_text, write_files
from mlcm_core._pages import render_page
from mlcm_core._resources import resource
from mlcm_core.study._markets import Markets
from mlcm_core.study._notebooks import paper_notebooks, parameters_of
from mlcm_core.study._published import published
from mlcm_core.study.exhibits._notebook_page import prose
from mlcm_core.study.exhibits._numbers import NotDrawn, Tables, if_drawn, ticks

_PAGES = ("index.html", "claims.html", "exhibits.html", "experiments.html")


def listing_of(folder: Path, notebook: str) -> dict[str, Any]:
    """What a notebook last drew into a folder, and from which runs. It is empty if nothing."""
    try:
        return dict(json.loads((folder / ".parts" / f"{notebook}.json").read_bytes()))
    except (OSError, ValueError):
        return {}


def write_index(
    folder: Path, scale: str, newer: Sequence[str] = (), setting: Markets | None = None
) -> None:
    """Write the article, its appendices and manifest.csv.

    `newer` names the experiments that the stored study lacks.
    """
    setting = setting or Markets.of(scale)
    found = {name: _notebook(folder, name) for name in paper_notebooks()}
    notebooks = {name: notebook for name, notebook in found.items() if notebook}
    exhibits = {own["label"]: own for book in notebooks.values() for own in book["exhibits"]}
    printed = published("exhibits").to_dict("records") if setting.at_paper else []
    papers = [exhibits.pop(row["label"]) | row for row in printed if row["label"] in exhibits]
    absent = [name for name in found if name not in notebooks]
    changed = set(setting.changed)
    left_out = [
        name for name in absent if changed and changed - parameters_of(paper_notebooks()[name])
    ]
    markets = _markets(notebooks.values())
    context = _numbers(folder, scale, setting) | {
        "notebooks": notebooks,
        "absent": [name for name in absent if name not in left_out],
        "left_out": left_out,
        "newer": newer,
        "commits": sorted({commit for book in notebooks.values() for commit in book["commits"]}),
        "papers": papers,
        "printed": len(printed),
        "ours": exhibits,
        "markets": [own for own in markets if own["markets"]],
        "unrecorded": [own["experiment"] for own in markets if not own["markets"]],
        "full_report": scale == "quick" and (folder / "../full/index.html").is_file(),
    }
    files = {page: render_page(f"study/{page}", page=page, **context) for page in _PAGES}
    manifest = [
        (own["label"], own["files"][0], f"notebooks/{own['notebook']}.ipynb", own.get("number", ""))
        for own in (papers if setting.at_paper else exhibits.values())
    ]
    header = ("label", "file", "notebook", "number")
    write_files(folder, files | {"manifest.csv": csv_text(header, manifest)})


def findings(folder: Path, scale: str, setting: Markets | None = None) -> list[str]:
    """The findings of the article's first screen as plain text, as far as they are drawn."""
    page = render_page(
        "study/terminal.html", **_numbers(folder, scale, setting or Markets.of(scale))
    )
    return [text for part in page.split("</p>") if (text := Markup(part).striptags())]


def _numbers(folder: Path, scale: str, setting: Markets) -> dict[str, Any]:
    """What the prose reads.

    `own` has this study's tables. A quick study settles few verdicts and tests no cause, so it
    takes those from the stored full study, `settled` and `tested`, as far as that is installed.
    """
    own = Tables(folder, setting.main, setting.at_paper)
    stored = Tables(resource("figures/full"), setting.main)
    # An earlier release's table of claims has no answer, and lacks columns that the pages need.
    listed = not setting.changed and "" in listing_of(folder, "claims").get("answers", ())
    claims = own.rows("claims") if listed else []
    outdated = bool(claims) and not _same_welfare(own)
    judged = bool(claims) and not outdated
    settled = stored if judged and scale == "quick" and stored.rows("claims") else own
    return {
        "scale": scale,
        "setting": setting,
        "own": own,
        "settled": settled,
        "tested": settled if settled.rows("causes_variants") else own,
        "claims": claims,
        "judged": judged,
        "outdated": outdated,
        "if_drawn": if_drawn,
        "ticks": ticks,
    }


def _same_welfare(tables: Tables) -> bool:
    """Whether the verdicts are on the runs of welfare.csv, which `--only welfare` may replace."""
    try:
        judged, drawn = tables.claim("cm_average"), tables.welfare("average", "cm")
    except NotDrawn:
        return False
    return judged.row["Runs"] == drawn.row["runs"] and abs(judged.value - drawn.value) < 0.01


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
