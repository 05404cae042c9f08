"""Reading the two lists that the office keeps: courses and students."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

from mlcm_core._errors import InputError
from mlcm_core.cohort._model import Course, Student
from mlcm_core.cohort.files import _limits
from mlcm_core.cohort.files._sheets import key
from mlcm_core.cohort.files._tables import Row, Table, listing, split_ids
from mlcm_core.cohort.files._terms import parts_of_term
from mlcm_core.cohort.files._timetable import Timetable

_SECTION = re.compile(r"(class)?sec(t|tion)?(id|no|nbr|num|number|code)?|crn|class(nbr|number)")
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


def read_courses(table: Table) -> dict[str, Course]:
    """The catalogue, by id."""
    timetable, source = Timetable(table), table.sheet.source
    spread = timetable.places | {*table.columns.get("group", ())}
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
            group=groups[name],
            parts=frozenset().union(*own) if all(own) else frozenset(),
        )
    table.warn_of_unused()
    return courses


def read_students(table: Table, courses: Mapping[str, Course]) -> dict[str, Student]:
    """The students, by id."""
    totals = list(accumulate(sorted(course.credits for course in courses.values())))
    students, most = {}, _limits.MAX_COURSES_PER_SCHEDULE
    for name, (row,) in listed(table, "student", _limits.MAX_STUDENTS).items():
        credits = row.real("max_credits")
        load = row.whole("max_courses", 0, most, required=not row.text("max_credits"))
        if load is None:  # as many as her credits can pay for
            load = min(most, sum(total <= (credits or 0) + 1e-9 for total in totals))
        students[name] = Student(
            name,
            load,
            credits,
            row.whole("priority", -math.inf) or 0,
            frozenset(row.ids("ineligible", courses) or ()),
            row.flag("opt_out"),
            frozenset(row.ids("preassigned", courses) or ()),
        )
    table.warn_of_unused()
    return students


def _repeats(row: Row, earlier: Sequence[Row], kind: str, spread: Collection[int]) -> str | None:
    """None if a row goes on with a section, and otherwise what to add to the refusal."""
    table = row.table
    if not spread or any(row.cells == other.cells for other in earlier):
        return ""
    free = {*spread, *table.columns.get("part_of_term", ())}
    for place, heading in enumerate(table.header):
        fixed = place in table.used - free or _SECTION.fullmatch(key(heading))
        if fixed and len({other.cell(place) for other in (row, *earlier)} - {""}) > 1:
            return f", with another {heading!r}; give each section an id of its own"
    return None


def _cells(rows: Sequence[Row], column: str) -> list[str]:
    return [row.text(column) for row in rows if row.text(column)]


def _course(rows: Sequence[Row], name: str) -> Course:
    def giving(column: str) -> Row:
        return next((row for row in rows if row.text(column)), rows[0])

    if "|" in name:
        rows[0].fail(f"the course {name!r} holds '|', which separates courses in lists")
    target = "capacity" if "capacity" in rows[0].table.columns else "max_capacity"
    capacity = giving(target).whole(target, required=True) or 0
    credits = [  # variable credits count at their top
        giving(column).parse(text, "credits") or 0.0
        for column in ("credits", "top_credits")
        if giving(column).text(column)
        for text in _CREDIT_RANGE.split(_CREDIT_UNIT.sub("", giving(column).text(column)))
    ]
    most = giving("max_capacity").whole("max_capacity", capacity)
    return Course(name, capacity, most, max(credits, default=1.0))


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
