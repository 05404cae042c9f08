"""The page and the manifest that list every exhibit of one scale."""

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mlcm_core._files import csv_text, write_files
from mlcm_core._pages import render_page
from mlcm_core.study._notebooks import paper_notebooks
from mlcm_core.study._published import published


def listing_of(folder: Path, notebook: str) -> dict[str, Any]:
    """What a notebook last drew into a folder, and from which runs. It is empty if nothing."""
    try:
        return dict(json.loads((folder / ".parts" / f"{notebook}.json").read_bytes()))
    except (OSError, ValueError):
        return {}


def write_index(folder: Path, scale: str, newer: Sequence[str] = ()) -> None:
    """Write index.html and manifest.csv. `newer` names experiments that the stored study lacks."""
    labels = set(published("exhibits").label)
    sections, manifest, absent = [], [], []
    for name, source in paper_notebooks().items():
        if not (listing := listing_of(folder, name)):
            absent.append(name)
            continue
        heading = "".join(json.loads(source.read_text(encoding="utf-8"))["cells"][0]["source"])
        title = heading.splitlines()[0].lstrip("# ")
        sections.append({"name": name, "title": title, "file": source.stem, **listing})
        for exhibit in listing["exhibits"]:
            if exhibit["label"] in labels:
                manifest.append((exhibit["label"], exhibit["files"][0], f"notebooks/{source.name}"))
    judged = any(section["name"] == "claims" for section in sections)
    sections.sort(key=lambda section: section["name"] != "claims")
    verdicts = Counter(pd.read_csv(folder / "claims.csv").Verdict if judged else ())
    context = {"sections": sections, "absent": absent, "labels": labels, "verdicts": verdicts}
    commits = sorted({commit for own in sections for commit in own.get("commits", [""])})
    context |= {"commits": commits, "newer": newer}
    page = render_page("index.html", scale=scale, drawn=len(manifest), **context)
    write_files(
        folder,
        {"index.html": page, "manifest.csv": csv_text(("label", "file", "notebook"), manifest)},
    )
