"""Writing files so that a crash or a full disk leaves the earlier ones whole."""

import csv
import io
import os
import re
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def write_files(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """Write every file under a temporary name first, and only then move them all into place."""
    folder.mkdir(parents=True, exist_ok=True)
    staged = {folder / f".{uuid.uuid4().hex}.tmp": folder / name for name in contents}
    try:
        for (temporary, final), content in zip(staged.items(), contents.values(), strict=True):
            if final.is_dir():
                raise IsADirectoryError(21, "A folder is in the way", str(final))
            with temporary.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for temporary, final in staged.items():
            temporary.replace(final)
    finally:
        for temporary in staged:
            temporary.unlink(missing_ok=True)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table as CSV. Numbers keep full precision, and text stays text in a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow([as_text(cell) if isinstance(cell, str) else cell for cell in row])
    return text.getvalue()


def as_text(cell: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def from_text(cell: str) -> str:
    """The inverse of `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
