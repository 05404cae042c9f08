"""Writing files so that a crash or a full disk leaves the earlier ones whole."""

import csv
import glob
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

# Where Excel splits at semicolons it ignores our quotes, so a cell may begin inside one of ours.
_UNSAFE = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=['"]*[=+\-@])|^(?='*[\t\r])""")
_PROTECTED = re.compile(r"""(?:^|(?<=[;\t\r\n]))'(?=['"]*[=+\-@])|^'(?='*[\t\r])""")


def write_files(
    folder: Path, contents: Mapping[str, str | bytes], aside: Mapping[Path, Path] | None = None
) -> None:
    """Write every file under a temporary name first, and only then move them all into place.

    A file that exists keeps its permissions, and a symbolic link keeps pointing at it. `aside`
    gives new names to files that must make way, once all the new ones are safely written.
    """
    folder.mkdir(parents=True, exist_ok=True)
    aside, paths = aside or {}, [folder / name for name in contents]
    finals = [path if path in aside else Path(os.path.realpath(path)) for path in paths]
    staged = {path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}.tmp"): path for path in finals}
    try:
        for (temporary, final), content in zip(staged.items(), contents.values(), strict=True):
            if final.is_dir():
                raise IsADirectoryError(21, "A folder is in the way", str(final))
            with temporary.open("wb") as file:
                with suppress(OSError):  # no such file yet, or a disk without permissions
                    shutil.copymode(final, temporary)
                    if hasattr(os, "chown"):
                        os.chown(temporary, -1, final.stat().st_gid)
                        os.chown(temporary, final.stat().st_uid, -1)
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for old, new in (*aside.items(), *staged.items()):
            old.replace(new)
    finally:
        for temporary in staged:
            temporary.unlink(missing_ok=True)
    for parent in {final.parent for final in finals}:
        _sync(parent)


def remove_leftovers(path: Path) -> None:
    """Delete what killed writers of a file left behind. The caller must be its only writer."""
    path = Path(os.path.realpath(path))
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.*.tmp"):
        leftover.unlink(missing_ok=True)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]], delimiter: str = ",") -> str:
    """A table as CSV. Numbers keep full precision, and text stays text in a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow([as_text(cell) if isinstance(cell, str) else cell for cell in row])
    return text.getvalue()


def for_excel(text: str) -> str:
    """Excel takes a file for UTF-8 only after a byte-order mark, which ASCII can do without."""
    return text if text.isascii() else f"\ufeff{text}"


def office_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """`csv_text` for a file that is opened by a double click."""
    return for_excel(csv_text(header, rows))


def as_text(cell: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return _UNSAFE.sub("'", cell)


def from_text(cell: str) -> str:
    """The inverse of `as_text`."""
    return _PROTECTED.sub("", cell) if "'" in cell else cell


def _sync(folder: Path) -> None:
    """Make a renaming survive a power cut, where the system can sync a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
