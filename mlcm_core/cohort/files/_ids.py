"""The ids of courses and students, and the ways in which other tables write them."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Sequence

from mlcm_core.cohort.files._sheets import key

JOINT = "-"
"""What stands between the parts of an id of several columns."""

_ORDINALS = re.split(" ", "first second third fourth fifth sixth seventh eighth ninth tenth")
ORDINAL = rf"\d{{1,6}}(?:st|nd|rd|th)|{'|'.join(_ORDINALS)}"
# In this order, so that `Session 2 Choice 1` is a first choice.
_CHOICES = (
    re.compile(rf"\b({ORDINAL}) (?:\w+ )?(?:choice|preference)\b"),
    re.compile(r"\b(?:choice|pref(?:erence)?|rank) ?(\d{1,6})\b"),
    re.compile(r"\b(\d{1,6}) (?:\w+ )?(?:choice|preference)\b(?! [a-z]\b)"),
)
OCCASION = re.compile(r"session|period|block|slot|term|semester|day|week|round|hour")
"""Words whose number says when a course is, and not how much she wants it."""


class Ids:
    """The ids that a table lists. Those in `skipped` are known, but not part of the cohort.

    `parts` holds the heading and the `runs` of the cells of each column that makes up an id.
    """

    def __init__(
        self,
        kind: str,
        source: str,
        names: Iterable[str],
        skipped: Iterable[str] = (),
        parts: Sequence[tuple[str, set[str]]] = (),
    ) -> None:
        self.kind, self.source, self.parts = kind, source, parts
        self._names = dict.fromkeys(names)
        self.skipped = set(skipped) - {"", *self._names}
        self._names |= dict.fromkeys(sorted(self.skipped))
        folds = (runs, key) if len(parts) > 1 else (_without_case,)
        self._spellings = [(fold, _unambiguous(self._names, fold)) for fold in folds]

    def __contains__(self, text: object) -> bool:
        return isinstance(text, str) and bool(self.find(text))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def find(self, text: str) -> str:
        """The id that a cell means, or ""."""
        if text in self._names:
            return text
        return next(filter(None, (names.get(fold(text)) for fold, names in self._spellings)), "")

    def all_in(self, text: str) -> bool:
        """Whether a cell holds an id, or a list of them."""
        return text in self or all(name in self for name in split_ids(text, self) or [""])

    def in_heading(self, heading: str) -> str:
        """The id in a heading such as `Clay`, `Your ranks [Clay]` or `Your ranks - Clay`."""
        spellings = (form for tail in tails(heading) for form in (tail, tail.upper(), tail.lower()))
        return next(filter(None, map(self.find, spellings)), "")


def tails(heading: str) -> list[str]:
    """A heading, and each of its ends that may follow a form's question."""
    marks = list(re.finditer(r"\[| [-\u2010-\u2015] |: |[.?]\s*", heading))[-20:]
    return [heading, *(heading[mark.end() :].removesuffix("]").strip() for mark in marks)]


def split_ids(text: str, known: Container[str] = ()) -> list[str]:
    """The ids in a list. Commas and the like may be part of an id, so they must give known ones."""
    names = []
    for name in filter(None, map(str.strip, text.split("|"))):
        ways = ([*filter(None, map(str.strip, name.split(mark)))] for mark in "|;\n, ")
        names += next((way for way in ways if way and all(n in known for n in way)), [name])
    return names


def choice_in(heading: str) -> int:
    """The rank in a heading such as `Second choice` or `choice_2`, or else 0."""
    words = " ".join(re.findall(r"[^\W_]+", heading.lower()))
    words = re.sub(rf"\b(?:{OCCASION.pattern}) \d+ (?=choice$|preference$)", "1 ", words)
    found = next(filter(None, (pattern.search(words) for pattern in _CHOICES)), None)
    return int(ordinal(found[1])) if found else 0


def ordinal(word: str) -> float:
    """The number of `third`, `3rd` or `3`."""
    return _ORDINALS.index(word) + 1 if word in _ORDINALS else float(word.rstrip("stndrh"))


def _unambiguous(names: Collection[str], fold: Callable[[str], str]) -> dict[str, str]:
    counts = Counter(map(fold, names))
    return {fold(name): name for name in names if fold(name) and counts[fold(name)] == 1}


def _without_case(text: str) -> str:
    # In a short code the case may matter: `na` says "not available", and `NA` may be an id.
    return text.casefold() if len(text) > 2 else ""


def runs(text: str) -> str:
    """`BIO110-01` and `bio 110 1` alike."""
    return " ".join(run.lstrip("0") for run in re.findall(r"\d+|[^\W\d_]+", text.casefold()))
