"""Turning files, as people save them, into rows of text."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from bisect import bisect_left, bisect_right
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
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_ROW = re.compile(rb"<(?:\w+:)?row\b([^>]*)>")
_TO_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
# Excel's Strict format differs from the usual one, as far as we read it, in these names alone.
_STRICT = {
    b"purl.oclc.org/ooxml/spreadsheetml/": b"schemas.openxmlformats.org/spreadsheetml/2006/",
    b"purl.oclc.org/ooxml/officeDocument/": b"schemas.openxmlformats.org/officeDocument/2006/",
    b' conformance="strict"': b"",
    b' dateCompatibility="0"': b"",
}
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
    return Sheet(path.name, _tidy(rows, path.name), delimiter)


def read_whole(path: Path, encoding: str | None) -> str:
    """A file's text."""
    _check_size(path)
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


def read_workbook(path: Path, names: Collection[str]) -> dict[str, Sheet]:
    """The sheets of an xlsx workbook. Those not named like tables are left without rows."""
    _check_size(path)
    try:
        with warnings.catch_warnings():
            # They concern styles, validations and the like, which a reader does not need.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _read_sheets(path, names)
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own kinds
        raise InputError(f"{path.name} is not a readable xlsx workbook ({error})") from error


def _read_sheets(path: Path, names: Collection[str]) -> dict[str, Sheet]:
    import openpyxl

    content, stale = _workbook(path)
    results, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=flag)
        for flag in (True, False)
    )
    sheets: dict[str, Sheet] = {}
    for sheet in results.worksheets:
        name, source = key(re.sub(r"\.csv$", "", sheet.title)), f"{path.name}, sheet {sheet.title}"
        if name in sheets and name in names:
            raise InputError(f"{source} and {sheets[name].source} are the same table; keep one")
        if name in names:
            sheet.reset_dimensions()  # some programs store wrong ones
            formulas[sheet.title].reset_dimensions()
            rows = zip(sheet.iter_rows(), formulas[sheet.title].iter_rows(), strict=True)
            cells = ([_cell_text(*pair, stale) for pair in zip(*row, strict=True)] for row in rows)
            with sheet._get_source() as file:  # a read-only sheet lists neither merged nor hidden
                xml = file.read()
            sheets[name] = Sheet(source, _tidy(cells, source), hidden=_hidden_rows(xml))
            _fill_merged(sheets[name], _MERGED.findall(xml))
        elif any(any(row) for row in sheet.iter_rows(max_row=HEADER_SEARCH, values_only=True)):
            sheets[name] = Sheet(source, [])
    return sheets


def _workbook(path: Path) -> tuple[bytes, bool]:
    """A workbook in the format that openpyxl reads, and whether it asks to be recalculated."""
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > _limits.MAX_UNZIPPED_BYTES:
            limit = _limits.MAX_UNZIPPED_BYTES // 2**20
            raise InputError(f"{path.name} unzips to more than {limit} MB, which is the limit")
        book = b"".join(archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml"))
        stale = bool(_TO_RECALCULATE.search(book))
        if not any(name in book for name in _STRICT):
            return path.read_bytes(), stale
        with zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
            for name in archive.namelist():
                part = archive.read(name)
                for strict, usual in _STRICT.items():
                    part = part.replace(strict, usual)
                copy.writestr(name, part)
        return content.getvalue(), stale


def _hidden_rows(xml: bytes) -> frozenset[int]:
    hidden, number = set(), 0
    for row in _ROW.finditer(xml):
        given = re.search(rb"""\br=["'](\d+)""", row[1])
        number = int(given[1]) if given else number + 1
        if re.search(rb"""\bhidden=["'](1|true)""", row[1]):
            hidden.add(number)
    return frozenset(hidden)


def _fill_merged(sheet: Sheet, ranges: Iterable[bytes]) -> None:
    """Give every cell of a merged range the text that it shows. A title stays one cell."""
    from openpyxl.utils import range_boundaries

    rows, numbers = dict(sheet.rows), [number for number, _ in sheet.rows]
    width = max(map(len, rows.values()), default=0)
    for left, top, right, bottom in (range_boundaries(found.decode()) for found in ranges):
        shown, right = rows.get(top, [])[left - 1 : left], min(right, width)
        if any(shown) and sum(map(bool, rows[top])) > 1:
            for number in numbers[bisect_left(numbers, top) : bisect_right(numbers, bottom)]:
                rows[number] += [""] * (right - len(rows[number]))
                rows[number][left - 1 : right] = shown * (right - left + 1)


def _check_size(path: Path) -> None:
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


def _tidy(rows: Iterable[Sequence[str]], source: str) -> list[tuple[int, list[str]]]:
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


def _cell_text(cell: object, formula: object, stale: bool) -> str:
    value = getattr(cell, "value", None)
    if getattr(formula, "data_type", "") == "f":
        # XlsxWriter stores 0 for every formula, and marks the workbook as stale.
        missing = value is None and getattr(cell, "data_type", "") != "str"
        if missing or (stale and value == 0):
            return UNCOMPUTED
    if value is None:
        return ""
    if isinstance(value, str):  # openpyxl leaves the escape of a control character, as in _x000D_
        text = re.sub(r"_x(00[01][0-9A-F])_", lambda found: chr(int(found[1], 16)), value)
        return text.replace("\r\n", "\n")
    if isinstance(value, int | float) and not isinstance(value, bool):
        shown = getattr(cell, "number_format", "")
        if value == int(value):
            return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
        return repr(value)
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value)
