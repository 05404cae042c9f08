"""Reading the weeks in which a course meets."""

import re
from collections import Counter
from collections.abc import Collection

_WHOLE = re.compile(
    r"((full|whole|entire|all|both|regular)( academic)? ?(term|semester|session|year|halves)?)?"
    r"|(semester|year)( long)?|ft"
)
# Each spelling becomes a kind of part and a number, such as "half 1".
_SPELLINGS = (
    (r"\b(first|1st)\b(.*)", r"\2 1"),
    (r"\b(second|2nd)\b(.*)", r"\2 2"),
    (r"\b(third|3rd)\b(.*)", r"\2 3"),
    (r"\b(fourth|4th)\b(.*)", r"\2 4"),
    (r"\b(a|i)$", " 1"),
    (r"\b(b|ii)$", " 2"),  # C is often the whole term
    (r"^(fall|autumn)$", "season 1"),
    (r"^spring$", "season 2"),
    (r"^odd( weeks?)?$", "week 1"),
    (r"^even( weeks?)?$", "week 2"),
    (r"^ *(h(?= ?\d)|half\D*)", "half "),
    (r"^ *quarter", "q"),
)
_PART = re.compile(r"(.*[a-z])? *([1-9])")
_SEVERAL = re.compile(r"[|,;/&+]|\band\b|(?<=q\d)[ -]*(?=q\d)")


def parts_of_term(labels: Collection[str]) -> dict[str, frozenset[int]]:
    """The numbered parts that each label names: none for the whole term.

    A label is left out unless it is sure not to overlap the others. Q1 and 8W2 may overlap, so
    only the commonest kind counts. Registrars write 1 for the whole term, so bare numbers count
    only beside a label such as Full.

    >>> parts_of_term(["1st half", "H2", "Full", "Modular"])
    {'1st half': frozenset({1}), 'H2': frozenset({2}), 'Full': frozenset()}
    """
    whole = [label for label in labels if _WHOLE.fullmatch(_words(label))]
    named: dict[str, tuple[str, frozenset[int]]] = {}
    for label in labels:
        found = [_part(piece) for piece in _SEVERAL.split(label.lower())]
        kinds = {part[1] or "" for part in found if part}
        if all(found) and len(kinds) == 1 and (any(whole) or not label.isdigit()):
            numbers = [int(part[2]) for part in found if part]
            through = range(min(numbers), max(numbers)) if "-" in label else ()
            named[label] = (kinds.pop(), frozenset([*numbers, *through]))
    counts = Counter(kind for kind, _ in named.values())
    commonest = max(sorted(counts), key=counts.__getitem__, default="")
    parts = {label: numbers for label, (kind, numbers) in named.items() if kind == commonest}
    return parts | dict.fromkeys(whole, frozenset())


def _part(label: str) -> re.Match[str] | None:
    label = _words(label)
    for spelling, plain in _SPELLINGS:
        label = re.sub(spelling, plain, label)
    return _PART.fullmatch(label.strip())


def _words(label: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", label.lower()))
