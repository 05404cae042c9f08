"""Putting a cohort's tables into a folder that may hold another's."""

import csv
import io
import os
import shutil
import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import nullcontext
from itertools import count
from pathlib import Path

from mlcm_core._files import write_files
from mlcm_core.cohort.files._answer_log import locked
from mlcm_core.cohort.files._columns import LAYOUTS
from mlcm_core.cohort.files._sheets import key
from mlcm_core.cohort.files._tables import InputWarning

# What `read_cohort` reads under a table's name, and what it refuses there.
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


def replace_tables(folder: Path, files: Mapping[str, str]) -> None:
    """Write the files, and rename every other that would change how the folder is read."""
    # A desk must not record an answer between our look at the folder and our writing.
    with locked(folder / "answers.csv") if _read_files(folder) else nullcontext():
        old = _read_files(folder)
        aside = {
            path: _spare_name(path)
            for path in old
            if path.name not in files or _is_link_to(path, old)
        }
        kept = [new for path, new in aside.items() if key(path.stem) == "answers"]
        answers = folder / "answers.csv"
        if answers in old and answers not in aside and _loses_rows(answers, files[answers.name]):
            kept.append(_spare_name(answers))
            shutil.copy2(answers, kept[-1])
        write_files(folder, files, aside)
    written = files.get(answers.name, "student,preferred,other")
    for path in kept:
        if path.is_file() and _loses_rows(path, written):
            message = f"the folder held other answers than this cohort's; they are kept in {path}"
            warnings.warn(message, InputWarning, stacklevel=3)


def _read_files(folder: Path) -> list[Path]:
    """The files that bear on what `read_cohort` makes of a folder."""
    return [
        path
        for path in (sorted(folder.iterdir()) if folder.is_dir() else ())
        if path.is_file() and not path.name.startswith((".", "~"))
        if path.name.lower() == "columns.toml"
        or (key(path.stem) in LAYOUTS and path.suffix.lower() in _SUFFIXES)
    ]


def _is_link_to(path: Path, others: list[Path]) -> bool:
    """Whether writing through a link would write another of the folder's tables."""
    return path.is_symlink() and any(path.samefile(other) for other in others if other != path)


def _spare_name(path: Path) -> Path:
    names = (f"{path.name}.old{number if number > 1 else ''}" for number in count(1))
    return next(spare for spare in map(path.with_name, names) if not os.path.lexists(spare))


def _loses_rows(path: Path, text: str) -> bool:
    """Whether a file holds anything, if only a remark in a further column, that the text lacks."""
    try:
        old, new = (
            Counter(tuple(row) for row in csv.reader(io.StringIO(own, newline="")) if row)
            for own in (path.read_bytes().decode("utf-8-sig"), text.removeprefix("\ufeff"))
        )
    except (OSError, UnicodeDecodeError, csv.Error):
        return True
    return not old <= new
