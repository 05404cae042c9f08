"""Reading the two lists that the office keeps: courses and students."""

import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, product

from mlcm_core._errors import InputError
from mlcm_core.cohort._model import Course, Student
from mlcm_core.cohort.files import _doubts, _limits
from mlcm_core.cohort.files._columns import fit
from mlcm_core.cohort.files._export import Export
from mlcm_core.cohort.files._identity import SECTION
from mlcm_core.cohort.files._ids import Ids, split_ids
from mlcm_core.cohort.files._meetings import is_unset
from mlcm_core.cohort.files._sheets import key
from mlcm_core.cohort.files._tables import FLAGS, Row, Table, is_number, listing
from mlcm_core.cohort.files._terms import parts_of_term
from mlcm_core.cohort.files._timetable import Timetable

_ROOM = re.compile(r"room|location|venue|facility|building|hall|raum|salle|aula")
_LIMIT = re.compile(r"max|cap|lim|seat|place|size|load|number")
_NEAR = 20  # a further row of a section is compared with this many, and not with all
_CREDIT_RANGE = re.compile(r"(?<=\d)\s*(?:[-\u2010-\u2015|]|to|or|, )\s*(?=[\d.])", re.IGNORECASE)
_CREDIT_UNIT = re.compile(r"\s*(credits?|cr|cus?|units?|ects|hours?|hrs?)\.?$", re.IGNORECASE)


def listed(
    table: Table, kind: str, limit: int, spread: Collection[int] = ()
) -> dict[str, list[Row]]:
    """The rows of each id. An id may go on in further rows that differ in the columns `spread`."""
    rows: dict[str, list[Row]] = {}
    name = ""
    for row in table:
        goes_on = any(map(row.cell, spread)) and not row.text("capacity")
        name = row.text(kind) or (name if goes_on else "")
        if not name:
            row.fail(f"the {kind} is empty")
        elif (
            key(name) in ("total", "totals", "grandtotal") and row.number == table.sheet.rows[-1][0]
        ):
            row.fail(
                f"{name!r} looks like a row of sums; delete it, or move it up if it is a {kind}"
            )
        elif name in rows and (cause := _repeats(row, rows[name], kind, spread)) is not None:
            row.fail(f"duplicate {kind} {name!r} (first in row {rows[name][0].number}){cause}")
        else:
            rows.setdefault(name, []).append(row)
            if len(rows) > limit:
                raise InputError(f"{row.place}: more than {limit:,} {kind}s, which is the limit")
    if not rows:
        table.problems.add(table.sheet.source, f"it lists no {kind}")
    return rows


def read_courses(table: Export) -> tuple[dict[str, Course], dict[str, list[Row]]]:
    """The catalogue by id, and each course's rows."""
    _settle_capacity(table)
    for name in ("credits", "top_credits"):
        table.guess(name, lambda cell: re.match(r"[\d.,]", cell))
    table.guess("group")
    table.guess("part_of_term")
    timetable, source = Timetable(table), table.sheet.source
    spread = timetable.places | {*table.columns.get("group", ()), *table.columns.get("slot", ())}
    sections = listed(table, "course", _limits.MAX_COURSES, spread)
    if several := [name for name, rows in sections.items() if len(rows) > 1]:
        table.problems.warn(
            source,
            f"the rows of {listing(several)} are read as one section each, with all their "
            "meetings and groups; give separate sections separate ids",
        )
    meetings, groups = timetable.read(sections), _groups(table, sections)
    labels = {name: _cells(rows, "part_of_term") for name, rows in sections.items()}
    parts = parts_of_term(everything := {label for own in labels.values() for label in own})
    undated = [name for name, own in meetings.items() if not all(m.dates for m in own)]
    unknown = {label for name in undated for label in labels[name]} - set(parts)
    if unknown and len(everything) > 1:
        table.problems.warn(
            source,
            f"the part of term {listing([*map(repr, sorted(unknown))])} is not understood, and "
            "counts as the whole term; write Q1, Q2 or Full, or give dates",
        )
    courses = {}
    for name, rows in sections.items():
        own = [parts.get(label, frozenset()) for label in labels[name]]
        courses[name] = replace(
            _course(rows, name),
            meets=meetings[name],
            group="|".join(filter(None, (groups[name], rows[0].text("section_of"), *_slots(rows)))),
            parts=frozenset().union(*own) if all(own) else frozenset(),
        )
    _doubts.doubt_status(table, "course", sections)
    _doubts.doubt_seats(table)
    return courses, sections


def read_students(table: Export, courses: Mapping[str, Course], ids: Ids) -> dict[str, Student]:
    """The students, by id."""
    _settle_students(table, ids)
    totals = list(accumulate(sorted(course.credits for course in courses.values())))
    students, most = {}, _limits.MAX_COURSES_PER_SCHEDULE
    rows = listed(table, "student", _limits.MAX_STUDENTS)
    given = {name: row.whole("priority", -math.inf) for name, (row,) in rows.items()}
    priorities = {name: priority for name, priority in given.items() if priority is not None}
    _doubts.doubt_status(table, "student", rows)
    _doubts.doubt_students(table, priorities.values(), ids)
    if table.entries.get("first_priority") == "smallest":  # and a student with none goes last
        last = max(priorities.values(), default=0) + (len(priorities) < len(rows))
        priorities = {name: last - priority for name, priority in priorities.items()}
    for name, (row,) in rows.items():
        credits = row.real("max_credits")
        load = row.whole("max_courses", 0, most, required=not row.text("max_credits"))
        if load is None:  # as many as her credits can pay for
            load = min(most, bisect_right(totals, (credits or 0) + 1e-9))
        students[name] = Student(
            name,
            load,
            credits,
            priorities.get(name, 0),
            row.courses("ineligible", ids),
            row.flag("opt_out"),
            row.courses("preassigned", ids, needed=True),
        )
    return students


def _settle_capacity(table: Export) -> None:
    def is_rooms(place: int) -> bool:
        """Whether a column's heading, or its place beside the room, makes it the room's size."""
        before = key(table.header[place - 1]) if place else ""
        plain = key(table.header[place]) in ("capacity", "cap", "seats", "size")
        return bool(_ROOM.search(key(table.header[place])) or (plain and _ROOM.search(before)))

    named = [place for place in table.named("capacity") if table.share(place, is_number)]
    if table.lacks("capacity") and named[1:] and is_rooms(named[0]):
        pairs = [(row.cell(named[1]), row.cell(named[0])) for row in table.sample()]
        if all(float(a) <= float(b) for a, b in pairs if a.isdecimal() and b.isdecimal()):
            table.give("capacity", named[1:2])
    table.guess("capacity", is_number)
    table.guess("max_capacity", is_number)
    if table.lacks("capacity", "max_capacity"):
        counts = _counts(table, "credits", "part_of_term", "course")
        counts = [n for n in counts if not _doubts.TAKEN.search(key(table.header[n]))] or counts
        raise table.ask(
            f"the header has no column 'capacity'; it reads {table.reads}",
            [
                (
                    table.shown(n) + ", but may be the room's size" * is_rooms(n),
                    {"capacity": table.name(n)},
                )
                for n in sorted(counts, key=is_rooms)
            ]
            or [("all courses have the same number of seats, such as 20", {"capacity": 20})],
        )


def _settle_students(table: Export, courses: Ids) -> None:
    for name in ("max_courses", "max_credits", "priority"):
        table.guess(name, is_number)
    table.guess("opt_out", lambda cell: cell.lower() in FLAGS)
    for name in ("ineligible", "preassigned"):
        table.guess(name, lambda cell: any(own in courses for own in split_ids(cell, courses)))
    if "first_priority" in table.entries and table.lacks("priority"):
        raise table.stated.mistake(
            "first_priority needs a column of priorities; name it as priority"
        )
    if table.lacks("max_courses", "max_credits"):
        most = _limits.MAX_COURSES_PER_SCHEDULE
        counts = _counts(table, "priority", "student")[:3]
        loads = [
            n for n in counts if all(c.isdecimal() and float(c) <= most for c in table.cells(n))
        ]
        raise table.ask(
            f"the header has no column 'max_courses' or 'max_credits'; it reads {table.reads}",
            [
                *((f"{table.shown(n)} courses", {"max_courses": table.name(n)}) for n in loads),
                *((f"{table.shown(n)} credits", {"max_credits": table.name(n)}) for n in counts),
                ("all students take the same number of courses, such as 1", {"max_courses": 1}),
            ],
        )


def _counts(table: Export, *others: str) -> list[int]:
    """The free columns of numbers that may be a limit, with the likeliest headings first."""
    counts = [
        place
        for place in table.free
        if table.share(place, is_number) == 1
        and table.cells(place).keys() != {"0"}
        and table.cells(place).total() >= table.length / 2
        and not any(fit(table.header[place], other) for other in others)
    ]
    return sorted(counts, key=lambda place: not _LIMIT.search(key(table.header[place])))


def _repeats(row: Row, earlier: Sequence[Row], kind: str, spread: Collection[int]) -> str | None:
    """None if a row goes on with a section, and otherwise what to add to the refusal."""
    table, near = row.table, [earlier[0], *earlier[-_NEAR:]]
    if kind != "course" or any(row.cells == other.cells for other in near):
        return ""
    free = {*spread, *table.columns.get("part_of_term", ())}
    differing = [
        place
        for place, heading in enumerate(table.header)
        if (place in table.used - free or SECTION.fullmatch(key(heading)))
        and len({other.cell(place) for other in (row, *near)} - {""}) > 1
    ]
    if not differing:
        return None if spread else ""
    return (
        f", with another {table.header[differing[0]]!r}; give each section an id of its own, which "
        'columns.toml can join from several columns, as in course = ["Course", "Section"]'
    )


def _cells(rows: Sequence[Row], column: str) -> list[str]:
    return [row.text(column) for row in rows if row.text(column)]


def _course(rows: Sequence[Row], name: str) -> Course:
    def giving(column: str) -> Row:
        return next((row for row in rows if row.text(column)), rows[0])

    if "|" in name:
        rows[0].fail(f"the course {name!r} holds '|', which separates courses in lists")
    target = (
        "capacity"
        if "capacity" in rows[0].table.columns | rows[0].table.constants
        else "max_capacity"
    )
    capacity = giving(target).whole(target, required=True) or 0
    credits = [  # variable credits count at their top
        giving(column).parse(text, "credits") or 0.0
        for column in ("credits", "top_credits")
        if giving(column).text(column)
        for text in _CREDIT_RANGE.split(_CREDIT_UNIT.sub("", giving(column).text(column)))
    ]
    most = giving("max_capacity").whole("max_capacity", capacity)
    taken = giving("taken").whole("taken") or 0
    capacity, most = max(0, capacity - taken), most and max(0, most - taken)
    return Course(name, capacity, most, max(credits, default=1.0))


def _slots(rows: Sequence[Row]) -> list[str]:
    """A course's time slots, as groups. Several columns, such as a day and a period, make one."""
    slots = []
    for row in rows:
        cells = [row.cell(place) for place in row.table.columns.get("slot", ())]
        if not any(map(is_unset, cells)):
            parts = product(*(re.split(r"\s*[|,;+/\n]\s*", cell)[:_NEAR] for cell in cells[:3]))
            slots += [f"slot {' '.join(slot).casefold()}" for slot in parts if any(slot)]
    return list(dict.fromkeys(slots))


def _groups(table: Table, sections: Mapping[str, Sequence[Row]]) -> dict[str, str]:
    """Each section's groups. Failing any `|`, a comma or the like may separate known groups."""
    names = {name: split_ids("|".join(_cells(rows, "group"))) for name, rows in sections.items()}
    whole = {group for own in names.values() for group in own}
    barred = any("|" in row.cell(n) for row in table for n in table.columns.get("group", ()))
    pieces = {g: [g] if barred else re.split(r"\s*[,;/\n]\s*", g) for g in whole}
    users = defaultdict(set)
    for group, own in pieces.items():
        for piece in own:
            users[piece].add(group)
    lists = {g for g, own in pieces.items() if len(own) > 1 and not whole.isdisjoint(own)}
    unclear = {g for shared in users.values() if len(shared) > 1 for g in shared if pieces[g][1:]}
    for groups, reading in ((lists, "a list of groups"), (unclear - lists, "one group's name")):
        if groups:
            doubt = f"{listing([*map(repr, sorted(groups))])} is read as {reading}"
            table.problems.warn(table.sheet.source, f"{doubt}; separate groups with '|'")
    return {
        name: "|".join(dict.fromkeys(p for g in own for p in (pieces[g] if g in lists else [g])))
        for name, own in names.items()
    }
