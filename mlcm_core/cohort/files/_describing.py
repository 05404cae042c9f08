"""Putting the reading of a cohort's files into words."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from mlcm_core._views import counted
from mlcm_core.cohort._model import Cohort, Course
from mlcm_core.cohort._reading import Reading
from mlcm_core.cohort.files._columns import IDS, WEEKDAYS
from mlcm_core.cohort.files._export import Export
from mlcm_core.cohort.files._meetings import format_meetings
from mlcm_core.cohort.files._stated import without_number
from mlcm_core.cohort.files._tables import listing

_MEANINGS = {
    "course": "the course's id",
    "student": "the student's id",
    "course_a": "one course of the pair",
    "course_b": "the other course of the pair",
    "capacity": "its seats",
    "max_capacity": "the most students that it can hold",
    "taken": "its seats already taken, which are subtracted",
    "credits": "its credits",
    "top_credits": "the top of its variable credits",
    "group": "its groups; a student gets at most one course of each",
    "section_of": "the course of which it is a section; a student gets at most one",
    "slot": "its time slot; courses in the same one clash",
    "part_of_term": "the part of term in which it meets",
    "meets": "its meeting times",
    "days": "the days on which it meets",
    "start": "the time at which it starts",
    "end": "the time at which it ends",
    "first_date": "its first date",
    "last_date": "its last date",
    "dates": "its dates",
    "weeks": "the weeks in which it meets",
    **{day: f"its meeting on {day.title()}" for day in WEEKDAYS},
    "max_courses": "the most courses that she takes",
    "max_credits": "the most credits that she takes",
    "ineligible": "courses that she may not take",
    "opt_out": "whether she declines the learning",
    "preassigned": "courses that she holds already",
    "value": "her value; more is better",
    "rank": "her rank of the course; 1 is best",
    "ranking": "her courses, from the best down",
    "timestamp": "when she submitted; the latest counts",
    "finished": "whether she finished the form",
}
_SHOWN = 8


def describe(cohort: Cohort, tables: Sequence[Export], ranked: Collection[str]) -> Reading:
    """The reading of a cohort's tables, in which the students `ranked` gave ranks."""
    responded = [s.id for s in cohort.students if cohort.report(s.id).values]
    timed = [course for course in cohort.courses if course.meets]
    counts = (
        f"{counted(len(cohort.courses), 'course')} with "
        f"{counted(sum(course.capacity for course in cohort.courses), 'seat')}, {len(timed):,} of "
        f"them with meeting times. {counted(len(cohort.students), 'student')}, {len(responded):,} "
        "of them with preferences."
    )
    student = responded[0] if responded else cohort.students[0].id
    return Reading(
        tuple((_title(table), _columns(table)) for table in tables),
        (
            counts,
            _course((timed or cohort.courses)[0]),
            _student(cohort, student, student in ranked),
        ),
        tables[0].stated.file,
        "\n\n".join("\n".join(table.settled()) for table in tables),
    )


def _title(table: Export) -> str:
    header = f"header in row {table.header_row}" if table.header_row else "no header"
    skipped = f", and {len(table.skipped):,} skipped" * bool(table.skipped)
    return f"{table.sheet.source}: {header}, {counted(table.length, 'row')}{skipped}"


def _columns(table: Export) -> tuple[tuple[str, str], ...]:
    meanings = defaultdict(list)
    for name, places in table.columns.items():
        for n, place in enumerate(places):
            meanings[place].append(_meaning(table, name, n))
    for heading in table.entries.get("skip", ()):
        meanings[table.place(heading, "skip")].append("says which rows are skipped")
    columns, hidden = [], set(table.columns.get("grid", [])[_SHOWN:])
    for place in sorted({*meanings, *table.free, *table.ignored} - hidden):
        unread = "ignored" if place in table.ignored else "not read"
        columns.append(
            (" ".join(table.name(place).split()), ", and ".join(meanings[place]) or unread)
        )
    if hidden:
        columns.append((f"and {len(hidden):,} more", "likewise, each for its course"))
    shared = [name for name in table.constants if name in _MEANINGS]
    return (*columns, *((f"{table.constants[name]} for all", _MEANINGS[name]) for name in shared))


def _meaning(table: Export, name: str, n: int) -> str:
    """The meaning of the n-th column under a key of `columns.toml`."""
    if name == "grid":
        return f"her {'rank' if table.ranked else 'value'} of {table.grid[table.columns[name][n]]}"
    if name == "choices":
        return f"her choice number {table.choices[table.columns[name][n]]}"
    if name == "priority":
        return f"her priority; the {table.entries.get('first_priority', 'largest')} goes first"
    if name == "group" and table.stated.table != "courses":
        return "her priority group of the course; 1 is best"
    if name == "value" and table.stated.table == "adjustments":
        return "what holding both adds to her values"
    if name in IDS and table.columns[name][1:]:
        return f"part {n + 1} of {_MEANINGS[name]}"
    piece = without_number(name)
    return _MEANINGS[piece] + f" (pattern {name[len(piece) + 1 :]})" * (piece != name)


def _course(course: Course) -> str:
    times = format_meetings(course.meets)
    facts = [
        f"has {counted(course.capacity, 'seat')}",
        f"counts {course.credits:g} credits" * (course.credits != 1),
        f"meets {times}" if times else "has no meeting times",
        f"runs in part {listing(sorted(course.parts))} of the term" * bool(course.parts),
        f"is in the group {listing(sorted(course.groups))}" * bool(course.groups),
    ]
    return _sentence(course.id, facts)


def _student(cohort: Cohort, name: str, ranked: bool) -> str:
    student, values = cohort.students[cohort.student_number(name)], cohort.report(name).values
    best = sorted(values, key=lambda course: (-values[course], course))
    tied = defaultdict(list)
    for course in best[:_SHOWN]:
        tied[values[course]].append(course)
    if ranked:
        wishes = "ranks " + ", then ".join(" or ".join(own) for own in tied.values())
    else:
        wishes = "values " + ", ".join(f"{c} at {values[c]:g}" for c in best[:_SHOWN])
    credits = "" if student.max_credits is None else f" and {student.max_credits:g} credits"
    facts = [
        wishes + f", then {len(best) - _SHOWN:,} more" * (len(best) > _SHOWN) if best else "",
        f"holds {listing(sorted(student.preassigned))} already" * bool(student.preassigned),
        f"may not take {listing(sorted(student.ineligible))}" * bool(student.ineligible),
        f"takes at most {student.max_courses}{' courses' * bool(credits)}{credits}",
    ]
    return _sentence(name, facts)


def _sentence(subject: str, facts: Sequence[str]) -> str:
    *first, last = filter(None, facts)
    return f"{subject} {', '.join([*first, f'and {last}' if first else last])}."
