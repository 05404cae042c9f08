"""Settling the shape of a table of preferences: long, a grid, choice columns or a ranked list."""

import re
from itertools import permutations

from mlcm_core.cohort.files._columns import fit
from mlcm_core.cohort.files._dates import read_timestamp
from mlcm_core.cohort.files._export import Export
from mlcm_core.cohort.files._identity import holding, parts_of_id, refer
from mlcm_core.cohort.files._ids import Ids, choice_in
from mlcm_core.cohort.files._marks import (
    by_student,
    is_mark,
    is_moment,
    largest_family,
    mark_columns,
    marks_of_choices,
    rank_in,
)
from mlcm_core.cohort.files._tables import FLAGS
from mlcm_core.cohort.files._wide import settle_wide

_SHAPES = ("course", "rank", "value", "choices", "ranking", "grid")


def settle_shape(table: Export, students: Ids, courses: Ids) -> None:
    """Give the columns of `values` or `rankings` their meanings, or else ask."""
    stated = [shape for shape in _SHAPES if not table.lacks(shape)]
    if len(stated) > 1 and stated not in (["course", "rank"], ["course", "value"]):
        raise table.stated.mistake(f"{' and '.join(stated)} are different shapes; keep one")
    table.release(
        lambda n: (
            fit(table.header[n], "rank")
            or fit(table.header[n], "value")
            or table.share(n, lambda cell: cell in students or cell in courses) >= 0.5
        )
    )
    refer(table, "student", students)
    table.guess("timestamp", lambda cell: read_timestamp(cell, True) or read_timestamp(cell, False))
    if not table.lacks("course", "rank", "value") or (not stated and _is_long(table, courses)):
        _settle_long(table, courses)
    else:
        if not stated:
            settle_wide(table, courses)
        table.guess("finished", lambda cell: cell.lower() in FLAGS)
        stamps = [n for n in table.free if table.share(n, is_moment) == 1]
        if stamps and table.lacks("timestamp"):
            table.give("timestamp", stamps[-1:])  # a form's start comes before its end
    entry, places = table.entries.get("grid"), table.columns.get("grid", [])
    names = entry.values() if isinstance(entry, dict) else [table.header[n] for n in places]
    for place, name in zip(places, names, strict=True):
        table.grid[place] = courses.in_heading(name)
        if not table.grid[place]:
            hint = table.problems.hint(name, courses)
            raise table.stated.mistake(
                f"grid: {name!r} names no course of {courses.source}{hint}; give each heading its "
                'course, as in { "Q1" = "Chess" }'
            )
    _doubt_the_rest(table, courses)
    _doubt_several_lists(table)
    _doubt_load(table)


def _is_long(table: Export, courses: Ids) -> bool:
    """Whether each row gives one student's rank or value of one course."""
    if parts_of_id(table, courses):
        return True
    found, named = holding(table, courses), table.named("course")
    own = [n for n in named if fit(table.header[n], "course") == 1 or not table.cells(n)]
    if (table.named("rank") or table.named("value")) and (
        own or any(table.share(n, courses.find) for n in named)
    ):
        return True
    if not found or any(courses.in_heading(table.header[n]) for n in table.free):
        return False
    if (
        any(choice_in(table.header[place]) for place in found)
        or len(largest_family(table, found)) > 1
    ):
        return False
    worded = [place for place in found if table.share(place, is_mark) < 0.5]
    marks = [n for n in mark_columns(table) if n not in (worded or found[:1])]
    if len(worded) > 1 or not marks:
        return False
    repeated = len(by_student(table)) < len(table.sample())
    return repeated or table.stated.table == "values" or bool(table.named("rank"))


def _settle_long(table: Export, courses: Ids) -> None:
    mark, other = ("value", "rank") if table.stated.table == "values" else ("rank", "value")
    if table.lacks("course") and not table.named("course"):  # numbers may be courses or ranks
        found = [n for n in holding(table, courses) if n not in table.named(mark)]
        if len(found) == 1 and not parts_of_id(table, courses):
            table.give("course", found)
        elif found[1:] and table.lacks(mark, other) and not table.named(mark):
            raise table.ask(
                f"{table.quoted(found)} could each be the course or its {mark}",
                (
                    (
                        f"the course: {table.shown(a)}",
                        {"course": table.name(a), mark: table.name(b)},
                    )
                    for a, b in permutations(found, 2)
                ),
            )
    refer(table, "course", courses)
    if table.lacks(mark, other):
        _settle_mark(table, mark)
    if "rank" in table.columns:
        table.guess(
            "group", lambda cell: re.fullmatch(r"(?i)[1-4]|favou?rite|g\w+|acceptable", cell)
        )


def _settle_mark(table: Export, mark: str) -> None:
    """The column of a long table that holds the ranks or the values."""
    marks, students = mark_columns(table), by_student(table).values()

    def varies(place: int) -> bool:
        return any(len({row.cell(place) for row in rows}) > 1 for rows in students)

    def counts_from_one(place: int) -> bool:
        firsts = [any(rank_in(row.cell(place)) == 1 for row in rows) for rows in students]
        return 2 * sum(firsts) > len(firsts)

    varying = [place for place in marks if varies(place)]
    for name in dict.fromkeys((mark, "rank")):
        named = [n for n in table.named(name) if n in marks or fit(table.header[n], name) == 1]
        named = named or [n for n in table.named(name) if not table.cells(n)]
        # What is the same in all of a student's rows, such as her rank in class, ranks no course.
        if (
            named
            and name == "rank"
            and named[0] not in varying
            and any(map(counts_from_one, varying))
        ):
            rivals = [*filter(counts_from_one, varying), named[0]]
            if not table.named("group"):
                raise table.which(name, rivals, f"{table.quoted(rivals)} could each be the rank")
        if named:
            return table.give(name, table.unrivalled(name, named))
    likely = varying or marks
    ranks = [place for place in likely if counts_from_one(place)]
    if mark == "rank" and len(ranks) == 1 and not table.named("value"):
        return table.give("rank", ranks)
    if mark == "value" and len(varying) == 1 and not ranks:
        return table.give("value", likely)
    readings = {"rank": "and 1 is best", "value": "and more is better"}
    raise table.ask(
        f"the header has no column {mark!r}, and the cells do not settle which it is; it reads "
        f"{table.reads}",
        (
            (f"{table.shown(place)}, {readings[name]}", {name: table.name(place)})
            for place in likely
            for name in (("rank", "value") if place in ranks else ("value", "rank"))
        ),
    )


def _doubt_several_lists(table: Export) -> None:
    """Warn of a column, such as a year, with each of whose cells a student's ranks start again."""
    if table.lacks("rank") or not table.lacks("group"):
        return
    rows = [(r, r.text("student"), r.text("rank"), r.text("timestamp")) for r in table.sample()]
    if len({own[1:] for own in rows}) == len(rows):
        return
    courses = {row.text("course") for row, *_ in rows}
    for place in table.free:
        if (
            place not in table.doubted
            and 1 < len(table.cells(place)) < min(10, len(rows))
            and len({(row.cell(place), *rest) for row, *rest in rows}) == len(rows)
            # A course's title or session also tells equal ranks apart.
            and len({(row.cell(place), row.text("course")) for row, *_ in rows}) > len(courses)
        ):
            name, rarest = table.name(place), table.cells(place).most_common()[-1][0]
            table.doubt(
                [place],
                f"a student's ranks start again with each {name!r}, but are read as one list",
                f"To leave some rows out, {table.stated.advice(skip={name: [rarest]})}. If equal "
                "ranks are equally good, ignore the column there",
            )
            return


def _doubt_load(table: Export) -> None:
    """Warn of a form that asks her how many courses she wants."""
    for place in mark_columns(table):
        heading = table.header[place]
        asks = fit(heading, "max_courses") or re.search(r"(?i)how many.*(want|like|take)", heading)
        if asks and place not in table.doubted:
            table.doubt(
                [place],
                f"{table.name(place)!r} is not read; her limit comes from the table of students",
                f"If that is right, {table.stated.advice(ignore=[table.name(place)])}",
            )


def _doubt_the_rest(table: Export, courses: Ids) -> None:
    """Warn of columns that look like preferences, and are not read."""

    def is_suspect(place: int) -> bool:
        heading, numeric = table.header[place], table.share(place, is_mark) >= 0.5
        if not table.lacks("course"):
            if numeric:
                return not table.lacks("value") and bool(fit(heading, "value"))
            others = ((courses.find(row.cell(place)), row.text("course")) for row in table.sample())
            return any(other and other != courses.find(own) for other, own in others)
        if choice_in(heading) and len(heading.split()) < 4:
            return True
        if numeric:
            return bool(courses.in_heading(heading)) or place in paired or heading[:12] in questions
        return table.share(place, courses.all_in) >= 0.3

    questions = {table.header[n][:12] for n in table.grid if len(table.header[n]) > 12}
    paired = marks_of_choices(table, table.columns.get("choices", ()))
    rest = [n for n in table.free if n not in table.doubted and table.cells(n) and is_suspect(n)]
    if rest:
        table.doubt(
            rest,
            f"{table.quoted(rest)} may hold preferences too, but is not read",
            f"If that is right, {table.stated.advice(ignore=[*map(table.name, rest)])}; if not, "
            "correct the lines that mlcm check prints",
        )
