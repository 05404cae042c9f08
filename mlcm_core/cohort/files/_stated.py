"""`columns.toml`, in which an office states what its columns mean."""

import difflib
import json
import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from mlcm_core._errors import InputError
from mlcm_core.cohort.files._columns import IDS, LAYOUTS, LISTS, MEETING_PIECES
from mlcm_core.cohort.files._sheets import read_whole

_PREFERENCES = ("student", "course", "value", "rank", "group", "timestamp", "finished", "marks")
_OWN_KEYS = {
    "courses": (
        *LAYOUTS["courses"].names,
        *MEETING_PIECES,
        "section_of",
        "slot",
        "taken",
        "week_1",
    ),
    "students": (*LAYOUTS["students"].names, "first_priority"),
    **dict.fromkeys(("values", "rankings"), (*_PREFERENCES, "choices", "ranking", "grid")),
    **{name: LAYOUTS[name].names for name in ("adjustments", "exclusions", "preassigned")},
}
_COMMON_KEYS = ("ignore", "skip", "header_row", "hidden_rows", "struck_rows")
_WORDS = {
    "hidden_rows": ("read", "skip"),
    "struck_rows": ("read", "skip"),
    "first_priority": ("largest", "smallest"),
    "marks": ("values", "ranks"),
}
_CONSTANTS = ("capacity", "max_courses", "max_credits")
_SECTION = re.compile(r"^(?=[ \t]*\[\w+\][ \t]*(?:#.*)?$)", re.MULTILINE)


@dataclass(frozen=True)
class Stated:
    """One table's section of the file, which is empty if there is none."""

    file: str
    table: str
    entries: Mapping[str, Any] = field(default_factory=dict)

    @property
    def headings(self) -> dict[str, list[str]]:
        """The headings that each key names."""
        return {
            name: _flat(value)
            for name, value in self.entries.items()
            if name not in _WORDS and isinstance(value, str | list | dict)
        }

    def mistake(self, cause: str) -> InputError:
        """The error for a mistake in this section."""
        return InputError(f"{self.file}, [{self.table}]: {cause}")

    def advice(self, **entries: object) -> str:
        """Some lines for this section, as part of a sentence."""
        lines = " and ".join(f"`{line(name, value)}`" for name, value in entries.items())
        return f"write {lines} under [{self.table}] in {self.file}"


def columns_file(cohort: Path) -> Path:
    """Where a cohort's `columns.toml` stands, if it has one."""
    if not cohort.is_dir():
        return cohort.with_suffix(".columns.toml")
    found = (path for path in sorted(cohort.iterdir()) if path.name.lower() == "columns.toml")
    return max(found, default=cohort / "columns.toml")


def read_stated(path: Path, encoding: str | None) -> dict[str, Stated]:
    """The section of every table, with its keys and their types checked."""
    sections = _sections(read_whole(path, encoding), path.name) if path.is_file() else {}
    for table, entries in sections.items():
        if table == "answers":
            raise InputError(
                f"{path.name}: [answers] cannot be stated, because new answers are added to that "
                "table under our own headings: student, preferred, other"
            )
        if table not in _OWN_KEYS:
            raise InputError(f"{path.name}: there is no table [{table}]{_among(table, _OWN_KEYS)}")
        for name, value in entries.items():
            if cause := _fault(table, name, value):
                raise Stated(path.name, table).mistake(cause)
    return {table: Stated(path.name, table, sections.get(table, {})) for table in LAYOUTS}


def line(name: str, value: object) -> str:
    """One line of the file."""
    return f"{name} = {_toml(value)}"


def without_number(name: str) -> str:
    """A key without the number that tells one pattern of meetings from another."""
    piece = re.sub(r"_[1-9]\d*$", "", name)
    return piece if piece in MEETING_PIECES else name


def _sections(text: str, source: str) -> dict[str, dict[str, Any]]:
    """A section may come again, unlike in TOML, so that lines can be pasted at the file's end."""
    sections: dict[str, dict[str, Any]] = {}
    text, above = unicodedata.normalize("NFC", text).replace("\xa0", " "), 0  # as cells are read
    for part in _SECTION.split("\n".join(text.splitlines())):
        try:
            parsed = tomllib.loads(part)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            found = re.search(r" \(at line (\d+).*", str(error))
            number = int(found[1]) if found else part.rstrip().count("\n") + 1
            cause = re.sub(r" \(at .*", "", str(error))
            raise InputError(
                f"{source}, line {above + number}: {cause}. Give each key once, with headings in "
                'straight quotation marks, as in capacity = "Limit"'
            ) from None
        above += part.count("\n")
        for table, entries in parsed.items():
            if not isinstance(entries, dict):
                raise InputError(f"{source}: {table} must stand under a table, such as [courses]")
            own = sections.setdefault(table.lower(), {})
            for name, value in entries.items():
                earlier = own.setdefault(name, value)
                if earlier == value:
                    continue
                if name in ("ignore", "slot", *LISTS):
                    own[name] = [*_flat(earlier), *_flat(value)]
                elif name == "skip" and isinstance(earlier, dict) and isinstance(value, dict):
                    own[name] = {
                        heading: _flat([earlier.get(heading, []), value.get(heading, [])])
                        for heading in earlier | value
                    }
                else:
                    raise Stated(source, table).mistake(f"{name} is stated twice; keep one")
    return sections


def _fault(table: str, name: str, value: object) -> str:
    keys = (*_OWN_KEYS[table], *_COMMON_KEYS)
    if without_number(name) not in keys:
        return f"there is no key {name!r}{_among(name, keys)}; our name goes left of the ="
    if name in _WORDS:
        fits, wanted = value in _WORDS[name], " or ".join(map(_toml, _WORDS[name]))
    elif name == "header_row":
        fits, wanted = type(value) is int and value >= 0, "a row's number, or 0 for no header"
    elif name == "week_1":
        fits = type(value) is date and value.year < 9000
        wanted = "a date without quotation marks, such as 2027-01-18"
    elif name == "skip":
        fits = isinstance(value, dict) and all(map(_texts, value.values()))
        wanted = 'headings with the cells to skip, such as { "Status" = ["Cancelled"] }'
    elif name == "grid" and isinstance(value, dict):
        fits = all(isinstance(course, str) for course in value.values())
        wanted = 'headings with their courses, such as { "Q1" = "Chess" }'
    elif name in ("choices", "grid", "ignore", "slot", *IDS, *LISTS):
        ties = name == "choices" and isinstance(value, list) and all(map(_texts, value))
        fits = (ties or _texts(value)) and (value != [] or name in ("ignore", "slot", *LISTS))
        wanted = "a heading in quotation marks, or a list of them"
    else:
        number = name in _CONSTANTS and type(value) in (int, float)
        fits = number or (_texts(value) and len(_flat(value)) <= 1)
        wanted = "one heading in quotation marks"
        wanted += f" (a second goes into {name}_2)" * (name in MEETING_PIECES)
    return "" if fits else f"{name} must be {wanted}, not {_toml(value)}"


def _texts(value: object) -> bool:
    return all(isinstance(item, str) for item in (value if isinstance(value, list) else [value]))


def _flat(value: Any) -> list[Any]:
    if isinstance(value, list | dict):
        return [text for item in value for text in _flat(item)]
    return [value]


def _among(name: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(name.lower(), known, 1)
    return f" (did you mean {close[0]!r}?)" if close else f" (there are {', '.join(known)})"


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(line(_toml(name), item) for name, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):  # JSON's escapes are also TOML's
        quoted = json.dumps(value, ensure_ascii=False)
        return re.sub("[\x7f-\x9f\u2028\u2029]", lambda found: f"\\u{ord(found[0]):04x}", quoted)
    return str(value)
