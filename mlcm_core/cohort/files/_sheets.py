"""Turning files, as people save them, into rows of text."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from mlcm_core._errors import InputError
from mlcm_core._files import from_text
from mlcm_core.cohort.files import _limits

_SUFFIXES = (".csv", ".tsv", ".txt")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüÿßœ")
_DECLARED = re.compile(r'\A"?sep=(.)"?[,;\t]*\r?(?:\n|(?<=\r))', re.IGNORECASE)
UNCOMPUTED = "#UNCOMPUTED"
"""The text of a cell whose formula was never calculated."""

HEADER_SEARCH = 50
"""How many rows may stand above a table's header."""

Recognise = Callable[[Sequence[str]], bool]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, each with the number that a spreadsheet shows for it."""

    source: str
    rows: list[tuple[int, list[str]]]
    delimiter: str = ""
    hidden: frozenset[int] = frozenset()
    struck: frozenset[int] = frozenset()


def key(text: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", text.casefold())


def find_files(folder: Path, names: Collection[str]) -> dict[str, Path]:
    """The file of each table that the folder holds."""
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        name = key(path.stem)
        if name not in names or not path.is_file() or path.name.startswith((".", "~")):
            continue
        if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
            raise InputError(f"{path.name}: save it as CSV, or put all tables in one xlsx workbook")
        if path.suffix.lower() in _SUFFIXES and found.setdefault(name, path) != path:
            raise InputError(f"{found[name].name} and {path.name} are the same table; keep one")
    return found


def read_text(path: Path, is_header: Recognise, encoding: str | None = None) -> Sheet:
    """A CSV or TSV file."""
    text = read_whole(path, encoding)
    delimiter = find_delimiter(text, is_header)
    rows = (cells for cells, _ in records(_DECLARED.sub("\n", text), delimiter, path.name))
    return Sheet(path.name, tidy_rows(rows, path.name), delimiter)


def read_whole(path: Path, encoding: str | None) -> str:
    """A file's text."""
    check_size(path)
    return decode(path.read_bytes(), path.name, encoding)


def find_delimiter(text: str, is_header: Recognise) -> str:
    """The delimiter that a `sep=` line declares, or shows a header, or gives the evenest rows."""
    if declared := _DECLARED.match(text):
        return declared[1]
    evenness = {}
    for delimiter in ",;\t|":
        head = csv.reader(
            io.StringIO(text[:100_000], newline=""), delimiter=delimiter, skipinitialspace=True
        )
        rows = list(islice(filter(any, head), HEADER_SEARCH))
        if any(map(is_header, rows)):
            return delimiter
        widths = Counter(len(row) for row in rows if len(row) > 1)
        evenness[delimiter] = (widths.total(), max(widths.values(), default=0), sum(widths))
    return max(evenness, key=evenness.__getitem__)


def check_size(path: Path) -> None:
    """Refuse a file that is beyond the limit."""
    if path.stat().st_size > _limits.MAX_FILE_BYTES:
        limit = _limits.MAX_FILE_BYTES // 2**20
        raise InputError(f"{path.name} is larger than {limit} MB, which is the limit")


def decode(data: bytes, source: str, encoding: str | None) -> str:
    """A file's text, without its marks."""
    text = _decode(data, source, encoding).lstrip("\ufeff").rstrip("\x1a")
    if max(text.count("\n"), text.count("\r")) > _limits.MAX_ROWS:
        raise InputError(f"{source} has more than {_limits.MAX_ROWS:,} rows, which is the limit")
    return text


def _decode(data: bytes, source: str, encoding: str | None) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source} is a workbook, not text; save it as CSV")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if marked is None and data[:200].count(0) > len(data[:200]) / 4:
        marked = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        row = data[: error.start].count(b"\n") + 1
    advice = "save it as UTF-8, or name its encoding (--encoding cp1250, for example)"
    try:
        text = data.decode(marked or encoding or "cp1252")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError:
        raise InputError(f"{source}, row {row}: the text cannot be decoded; {advice}") from None
    # A code page leaves no mark. Western text has single accented letters among plain ones.
    odd = {c for c in set(text.lower()) if not c.isascii() and c.isalnum()} - _WESTERN - set("ºª")
    if encoding is None and (odd or re.search(r"[^\x00-\x7f\xa0]{3}|Ã[\x80-\xbf]", text)):
        raise InputError(f"{source}, row {row}: the text is in an unknown code page; {advice}")
    return text


def records(
    text: str, delimiter: str, source: str, count: int = 0
) -> Iterator[tuple[list[str], int]]:
    """Each row's cells as they are written, and how many lines have been read with it.

    `count` rows come before the text, for messages.
    """
    # Strict parsing catches a stray quote, which would otherwise swallow the rows after it.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|[\r\n]|\Z)', '"', text)
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            count += 1
            yield row, reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{source}, row {count + 1}: check the quotation marks ({error})"
        ) from None


def tidy_rows(rows: Iterable[Sequence[str]], source: str) -> list[tuple[int, list[str]]]:
    """The clean rows that are not empty, with their numbers."""
    kept, cells = [], 0
    for number, row in enumerate(rows, 1):
        cells += len(row)
        if number > _limits.MAX_ROWS or cells > _limits.MAX_CELLS:
            limits = f"{_limits.MAX_ROWS:,} rows or {_limits.MAX_CELLS:,} cells"
            raise InputError(f"{source} has more than {limits}, which is the limit")
        if any(tidy := [clean(cell) for cell in row]):
            kept.append((number, tidy))
    return kept


def clean(cell: str) -> str:
    """A cell without the spaces, invisible marks and protection that programs add."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell)).replace("\xa0", " ")
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):  # how exports protect leading zeros
        return cell[2:-1]
    return from_text(cell)
