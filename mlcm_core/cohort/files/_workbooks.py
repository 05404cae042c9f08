"""Turning the sheets of an xlsx workbook into rows of text."""

import datetime
import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from mlcm_core._errors import InputError
from mlcm_core.cohort.files import _limits
from mlcm_core.cohort.files._sheets import (
    HEADER_SEARCH,
    UNCOMPUTED,
    Sheet,
    check_size,
    key,
    tidy_rows,
)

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


def read_workbook(path: Path, names: Collection[str]) -> dict[str, Sheet]:
    """The sheets of an xlsx workbook. Those not named like tables are left without rows."""
    check_size(path)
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
            tidy = tidy_rows(cells, source)
            # Few workbooks have such a font, and only they are read once more.
            struck = _struck_rows(
                sheet.iter_rows() if any(f.strike for f in results._fonts) else ()
            )
            sheets[name] = Sheet(source, tidy, hidden=_hidden_rows(xml), struck=struck)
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


def _struck_rows(rows: Iterable[Iterable[Any]]) -> frozenset[int]:
    """The rows in which the first cell that holds something, or most of them, are struck out."""
    struck = set()
    for number, row in enumerate(rows, 1):
        marks = [bool(cell.font.strike) for cell in row if cell.value is not None]
        if any(marks[:1]) or 2 * sum(marks) > len(marks):
            struck.add(number)
    return frozenset(struck)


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
