"""What the cells and headings of a table of preferences show: marks, and numbered families.

A mark is a rank or a value.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

from mlcm_core.cohort.files._dates import DATE
from mlcm_core.cohort.files._export import Export
from mlcm_core.cohort.files._ids import ORDINAL, ordinal
from mlcm_core.cohort.files._tables import Row, is_number

RANK = re.compile(rf"(?:#|rank |choice )?({ORDINAL}|\d+)\.?(?: choice| preference)?")
LABELLED = re.compile(r"(\d+) *[-\u2013=:(] *[^\W\d].*")  # 5 - very keen
_NUMBER = re.compile(rf"\b(?:{ORDINAL})\b|\d{{1,6}}")


def is_mark(cell: str) -> bool:
    """Whether a cell holds a rank or a value."""
    return bool(is_number(cell) or RANK.fullmatch(cell.lower()) or LABELLED.fullmatch(cell))


def marks_of_choices(table: Export, choices: Sequence[int]) -> list[int]:
    """The columns of numbers that go with the choices, as `Bid 2` does with `Course 2`."""
    marks = [n for n in mark_columns(table) if n not in choices and numbers_in(table.header[n])]
    family = largest_family(table, marks)
    return family if len(family) == len(choices) > 1 else []


def largest_family(table: Export, places: Sequence[int]) -> list[int]:
    """The largest set of these columns whose headings differ only in their numbers."""
    families = defaultdict(list)
    for place in places:
        families[stem(table.header[place])].append(place)
    return max(families.values(), key=len, default=[])


def stem(heading: str) -> str:
    """A heading without its numbers."""
    return " ".join(re.findall(r"[^\W_]+", _NUMBER.sub(" ", heading.lower())))


def numbers_in(heading: str) -> list[float]:
    """The numbers in a heading, also those in words."""
    return [ordinal(word) for word in _NUMBER.findall(heading.lower())]


def rank_in(cell: str) -> float:
    """The rank in a cell, or else 0."""
    found = RANK.fullmatch(cell.lower().removesuffix(".0"))
    return ordinal(found[1]) if found else 0


def mark_columns(table: Export) -> list[int]:
    """The free columns in which at least half of the cells are marks."""
    return [place for place in table.free if table.share(place, is_mark) >= 0.5]


def is_moment(cell: str) -> bool:
    """Whether a cell holds a date with a time."""
    return ":" in cell and bool(DATE.search(cell))


def by_student(table: Export) -> dict[str, list[Row]]:
    """The first rows, by student."""
    rows = defaultdict(list)
    for row in table.sample():
        rows[row.text("student")].append(row)
    return rows
