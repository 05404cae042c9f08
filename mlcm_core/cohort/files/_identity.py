"""Finding the columns that hold ids, by comparing the cells of the tables that share them."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise

from mlcm_core.cohort.files._columns import LAYOUTS, fit
from mlcm_core.cohort.files._export import Export
from mlcm_core.cohort.files._ids import JOINT, Ids, choice_in, runs, tails
from mlcm_core.cohort.files._sheets import HEADER_SEARCH, Sheet, key
from mlcm_core.cohort.files._stated import Stated
from mlcm_core.cohort.files._tables import is_number

SECTION = re.compile(r"(class)?sec(t|tion)?(id|no|nbr|num|number|code)?|crn|class(nbr|number)")
_PERSON = re.compile(r"student|name|mail|\bid\b|number", re.IGNORECASE)
_COUNTER = re.compile(r"id|(response|respondent|submission|entry)(id|no|number)?")


class Mentions:
    """What the tables of preferences hold that may be the id of a course, or of a student.

    A small number may as well be a rank or a value, so it is only `possible` unless its heading
    speaks of such ids.
    """

    def __init__(self, kind: str, tables: Iterable[tuple[Sheet, Stated]]) -> None:
        self.sure: set[str] = set()
        self.whole: set[str] = set()  # those of `sure` that are not just the end of a longer text
        self.possible: set[str] = set()
        self.headings: set[str] = set()
        self.counted: dict[str, Sequence[str]] = {}  # a form's rows, by what may only count them
        for sheet, stated in tables:
            top = [cells for _, cells in sheet.rows[:HEADER_SEARCH]]
            header = max(top, key=lambda cells: sum(map(bool, cells)), default=[])
            columns = defaultdict(set)
            for _, cells in sheet.rows:
                for place, cell in enumerate(cells):
                    columns[place].add(cell)
            said = {*map(key, stated.headings.get(kind, ()))} & {*map(key, header)}
            is_form = any(fit(heading, "timestamp") for heading in header)
            for place, heading in enumerate(header):
                if key(heading) in said or not (
                    said or heading in stated.headings.get("ignore", ())
                ):
                    counts = is_form and _COUNTER.fullmatch(key(heading))
                    self._add(columns[place], bool(said) or (_hints(kind, heading) and not counts))
                    self.headings.add(key(heading))
                    if counts and not _counts_responses(header, place):
                        self.counted |= {row[place]: row for _, row in sheet.rows if row[place:]}
            if kind == "course" and not said:
                heads = top[: top.index(header) + 2] if top else []  # the question may be below
                self._add(
                    {
                        t
                        for cells in heads
                        for cell in cells
                        if " " in cell or "[" in cell
                        for t in tails(cell)[1:]
                    },
                    True,
                    whole=False,
                )

    def _add(self, cells: Collection[str], hinted: bool, *, whole: bool = True) -> None:
        for cell in cells:
            for text in {cell, *re.split(r"[|;\n]", cell), *cell.split(",")}:
                name = key(text)
                small = name.isdecimal() and len(name) < 4
                (self.possible if small and not hinted else self.sure).add(name)
                if whole and name and (hinted or not small):
                    self.whole.add(name)
        self.sure.discard("")


def identify(table: Export, kind: str, mentions: Mentions) -> None:
    """Settle which columns of the list of courses or students hold its ids."""
    if not table.lacks(kind):
        return
    table.release(
        lambda n: (
            fit(table.header[n], kind)
            or table.share(n, lambda cell: key(cell) in mentions.sure) >= 0.5
        )
    )
    named, rows = table.named(kind), len(table.sample())
    others = [name for name in LAYOUTS[table.stated.table].names if name not in (kind, "group")]
    free = [n for n in table.free if not any(fit(table.header[n], other) for other in others)]
    shared = [n for n in free if key(table.header[n]) in mentions.headings]
    distinct = [n for n in free if 2 * len(table.cells(n)) > rows]
    candidates = list(dict.fromkeys([*named, *distinct, *shared]))
    keys = {n: {*map(key, table.cells(n))} for n in free + named}
    sure = {n: len(keys[n] & mentions.sure) for n in keys}
    weight = 0 if named and sure[named[0]] else 0.25
    score = {n: sure[n] + weight * len(keys[n] & mentions.possible) for n in candidates}

    def repeats(place: int) -> bool:
        return len(table.cells(place)) < table.cells(place).total()

    best = max(candidates, key=lambda n: (score[n], not repeats(n)), default=None)
    if best is not None and named and 2 * score[named[0]] >= score[best]:
        finer = [n for n in named if not repeats(n) and score[n] >= score[named[0]] > 0]
        best = finer[0] if repeats(named[0]) and finer else named[0]
    if best is not None and named and best != named[0]:
        # The form's numbers are ids after all, if its other cells name the same people.
        both = [row for row in table.sample() if row.cell(named[0]) in mentions.counted]
        if both and all(row.cell(best) in mentions.counted[row.cell(named[0])] for row in both):
            return table.give(kind, named[:1])
    if best is None or keys[best].isdisjoint(mentions.whole) or repeats(best):
        for places in _joinable(table, free, named):
            found = len({*map(key, _joined(table, places))} & mentions.sure)
            if found > (0 if best is None else score[best]) and not all(
                cell.isdecimal() for n in places for cell in table.cells(n)
            ):
                return table.give(kind, places)
    rivals = [n for n in candidates if best is not None and score[n] == score[best]]
    if best is None or (best not in named and not sure[best] and (rivals[1:] or not score[best])):
        cause = f"the header has no column {kind!r}, and the cells do not settle which it is"
        raise table.which(kind, rivals or free, f"{cause}; it reads {table.reads}")
    if best in named and not score[best]:
        table.unrivalled(kind, named)
    places = [best]
    if repeats(best):  # the other tables may tell these rows apart by a further column
        sections = any(map(SECTION.fullmatch, mentions.headings))
        mentioned = {*map(runs, mentions.sure | mentions.possible)}
        for place in free:
            asked = place in shared or (sections and SECTION.fullmatch(key(table.header[place])))
            cells = {*map(runs, keys[place])}
            if (
                asked
                and table.header[place] != "group"  # ours, which means something else in rankings
                and not cells.isdisjoint(mentioned)
                and len(_joined(table, [*places, place])) > len(_joined(table, places))
            ):
                places.append(place)
    return table.give(kind, sorted(places))


def ids_of(table: Export, kind: str, names: Iterable[str]) -> Ids:
    """The ids that a table lists, for the tables that refer to them."""
    parts = [(table.header[n], {*map(runs, table.cells(n))}) for n in table.columns[kind]]
    return Ids(kind, table.sheet.source, names, (row.text(kind) for row in table.skipped), parts)


def holding(table: Export, ids: Ids) -> list[int]:
    """The free columns in which at least half of the cells are ids."""
    return [place for place in table.free if table.share(place, ids.find) >= 0.5]


def refer(table: Export, meaning: str, ids: Ids) -> None:
    """Settle which columns name a student or a course of the office's list, or else ask."""
    if not table.lacks(meaning):
        return
    named = table.named(meaning)
    if parts := parts_of_id(table, ids):
        return table.give(meaning, parts)
    own = [place for place in named if fit(table.header[place], meaning) == 1]
    if own and (table.share(own[0], ids.find) or not table.cells(own[0])):
        return table.give(meaning, table.unrivalled(meaning, own))
    free = [n for n in table.free if not _counts_responses(table.header, n)]
    found = [n for n in holding(table, ids) if n in free] or [
        n
        for n in free
        if table.share(n, ids.find) and (n in named or not table.share(n, is_number))
    ]
    if ids.kind == "student":
        # A form counts its responses in a column of its own, and numbers may also be choices.
        found = [n for n in found if not choice_in(table.header[n])] or found
        hinted = [n for n in found if _hints("student", table.header[n]) or n in named]
        if hinted and all(_numbers_rows(table, n) for n in hinted):
            rivals = [
                n
                for n in found
                if n not in hinted
                and not re.search(r"\d", table.header[n])
                and table.share(n, ids.find) == 1
                and len(table.cells(n)) > 0.7 * table.length
                and any(row.cell(n) != row.cell(hinted[0]) for row in table.sample())
            ]
            if rivals:
                places = rivals + hinted
                raise table.which(
                    meaning, places, f"{table.quoted(places)} could each be the student"
                )
        found = hinted or found
        found = [n for n in found if not _COUNTER.fullmatch(key(table.header[n]))] or found
    found = [place for place in named if place in found][:1] or found
    if not found and named and not any(map(table.cells, table.free)):
        found = named[:1]
    if not found:
        top = table.sheet.rows[0][1]
        if ids.kind == "student" and 2 * sum(cell in ids for cell in top) > max(2, len(top)):
            cause = "it has a column for each student, but needs a row for each; transpose it"
            raise table.ask(cause, ())
        likely = [n for n in free if n in named or _hints(ids.kind, table.header[n])]
        if likely and len(table.sample(2)) < 2 and table.cells(likely[0]):
            return table.give(meaning, likely[:1])  # one row's unknown id is the whole cause
        raise table.ask(unmatched(table, likely, ids), ())
    rows = table.sample()
    if any(len({ids.find(row.cell(place)) for place in found} - {""}) > 1 for row in rows):
        raise table.which(meaning, found, f"{table.quoted(found)} could each be the {meaning}")
    return table.give(meaning, [max(found, key=lambda n: _known(table, n, ids))])


def parts_of_id(table: Export, ids: Ids) -> list[int]:
    """The columns that give an id of several parts, if this table also has it in parts."""
    places: list[int] = []
    same = {key(heading) for heading, _ in ids.parts} <= {*map(key, table.header)}
    if len(ids.parts) < 2 or (holding(table, ids) and not same):
        return places
    for heading, cells in ids.parts:
        scores = {
            place: (key(table.header[place]) == key(heading), share)
            for place in table.free
            if place not in places
            and (share := table.share(place, lambda cell: runs(cell) in cells)) >= 0.5  # noqa: B023
        }
        fitting = [place for place in scores if scores[place] == max(scores.values())]
        if len(fitting) > 1:
            fitting = [n for n in fitting if SECTION.fullmatch(key(table.header[n]))]
        if len(fitting) != 1:
            return []
        places += fitting
    return places


def unmatched(table: Export, likely: Sequence[int], ids: Ids) -> str:
    """The cause when no column holds the ids of the office's list."""
    shown = "; ".join(map(table.shown, likely[:3])) or f"the header reads {table.reads}"
    first = next(iter(table.cells(likely[0])), "") if likely else ""
    hint = table.problems.hint(first, ids) if first else ""
    return (
        f"no column holds a {ids.kind} of {ids.source}, such as {next(iter(ids), '')!r}: {shown}"
        f"{hint}. Both tables must use the same ids; if another column of {ids.source} has them, "
        f"name it as the {ids.kind} under [{ids.kind}s] in {table.stated.file}"
    )


def _counts_responses(header: Sequence[str], place: int) -> bool:
    """Whether a column is a form's own running number, which may look like a student's."""
    return place == 0 and key(header[0]) == "id" and "completiontime" in map(key, header[1:3])


def _numbers_rows(table: Export, place: int) -> bool:
    """Whether a column runs 1, 2, 3 under a heading that does not say what it counts."""
    name, cells = key(table.header[place]), [row.cell(place) for row in table.sample()]
    vague = name in ("", "number") or _COUNTER.fullmatch(name)
    return bool(vague and cells[2:]) and cells == [str(n + 1) for n in range(len(cells))]


def _known(table: Export, place: int, ids: Ids) -> int:
    return sum(count for cell, count in table.cells(place).items() if cell in ids)


def _hints(kind: str, heading: str) -> bool:
    if kind == "student":
        return bool(fit(heading, kind) or _PERSON.search(heading) or not heading)
    return bool(fit(heading, kind) or fit(heading, "ranking") or choice_in(heading))


def _joinable(table: Export, free: Sequence[int], named: Sequence[int]) -> Iterator[list[int]]:
    """The columns that may make an id together: neighbours, or a course and its section."""
    sections = [n for n in free if SECTION.fullmatch(key(table.header[n]))]
    yield from ([course, section] for course in named for section in sections if course != section)
    yield from map(list, zip(free, free[1:], free[2:], strict=False))
    yield from map(list, pairwise(free))


def _joined(table: Export, places: Sequence[int]) -> set[str]:
    return {JOINT.join(map(row.cell, places)) for row in table.sample()}
