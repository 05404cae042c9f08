"""Settling a table with a row for each submission: a grid, choice columns or a ranked list."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations

from mlcm_core.cohort.files._columns import fit
from mlcm_core.cohort.files._export import BLANKS, Export
from mlcm_core.cohort.files._identity import unmatched
from mlcm_core.cohort.files._ids import OCCASION, Ids, choice_in, split_ids
from mlcm_core.cohort.files._marks import (
    by_student,
    is_mark,
    is_moment,
    largest_family,
    mark_columns,
    marks_of_choices,
    numbers_in,
    rank_in,
    stem,
)
from mlcm_core.cohort.files._tables import Row, is_number

_FORM_FIELD = re.compile(r"\bid\b|progress|duration|itude|year|grade|class|age|phone|number")
_ORDERED = re.compile(r"\b(rank|order|prefer|choices|first)", re.IGNORECASE)
_IN_ORDER = "best first; change the order if need be, and leave out a column that is no wish"
_TIED = "best first; columns in inner brackets are equally good"


def settle_wide(table: Export, courses: Ids) -> None:
    """A row for each submission: its cells hold courses, or its headings do."""
    chosen = [place for place in table.free if table.share(place, courses.all_in) >= 0.5]
    grid = _grid(table, courses, chosen)
    numeric = [place for place in chosen if table.share(place, is_number) == 1]
    if (
        grid
        and all(place in numeric for place in chosen)
        and _is_grid(table, grid, chosen, courses)
    ):
        _give_grid(table, grid, courses)
    elif chosen:
        _settle_choices(table, chosen, courses)
    elif headed := [n for n in table.free if choice_in(table.header[n])]:
        if any(map(table.cells, headed)) and not any(table.share(n, courses.find) for n in headed):
            raise table.ask(unmatched(table, headed, courses), ())
        _settle_choices(table, headed, courses)
    else:
        marks = mark_columns(table)
        readings = [_grid_in_order(table, marks, courses)] * (len(marks) == len(courses))
        raise table.ask(unmatched(table, table.named("course"), courses), readings)


def _grid(table: Export, courses: Ids, chosen: Collection[int]) -> dict[int, str]:
    """The course of each column whose heading names one, and whose cells may be its marks."""
    named = {n: course for n in table.free if (course := courses.in_heading(table.header[n]))}
    if not named:  # Project 7
        ends = {
            n: re.split(r"[\s_#]+", table.header[n].rstrip("]"))[-1] for n in mark_columns(table)
        }
        named = {n: courses.find(end) for n, end in ends.items() if end in courses}
        if (
            len({choice_in(table.header[n]) for n in named}) > 1
            or not largest_family(table, [*named])[1:]
        ):
            return {}
    marked = {course for place, course in named.items() if table.share(place, is_mark) >= 0.5}
    return {
        place: course
        for place, course in named.items()
        if table.share(place, is_mark) >= 0.5 or not (course in marked or place in chosen)
    }


def _is_grid(table: Export, grid: Mapping[int, str], chosen: Sequence[int], courses: Ids) -> bool:
    """Whether numbers under numbered headings are marks. They may also be the courses chosen."""
    if any(choice_in(table.header[n]) and n not in grid for n in chosen):
        return False
    if not any(place in chosen and course.isdecimal() for place, course in grid.items()):
        return True
    family = largest_family(table, chosen)
    first, is_values = table.header[family[0]], table.stated.table == "values"
    if stem(first) == "choice":
        return False
    # A form puts its one question before each course.
    plain = is_values or first.endswith("]") or " - " in first
    if (
        plain
        and courses.in_heading(first)
        and len({choice_in(table.header[n]) for n in family}) < 2
    ):
        return True
    if any(table.cells(place) and place not in chosen for place in grid):
        return True
    if not is_values and not _may_be_ranks(table, family):
        return len(grid) == len(family) and any(_has_ties(row, family) for row in table.sample())
    if any(place not in grid and table.header[place] == "0" for place in family):
        return False
    raise table.ask(
        f"the headings {table.quoted(family)} may be courses or places in a list, and their cells "
        "may be ranks or courses",
        [
            (
                f"each heading is a course, and its cells are {'values' if is_values else 'ranks'}",
                {"grid": {table.name(place): course for place, course in grid.items()}},
            ),
            (
                "the columns run from the first choice down, and their cells are courses",
                {"choices": [*map(table.name, family)]},
            ),
        ],
    )


def _give_grid(table: Export, grid: Mapping[int, str], courses: Ids) -> None:
    """A further column of numbers in a plain grid, or of the same question, lacks its course."""
    entry = {table.name(place): course for place, course in grid.items()}
    plain = all(courses.in_heading(name) == course for name, course in entry.items())
    table.give("grid", list(grid), list(entry) if plain else entry)
    questions = {
        table.header[n][: max(0, table.header[n].lower().rfind(course.lower()))]
        for n, course in grid.items()
    }
    is_form = not table.lacks("timestamp") or any(table.share(n, is_moment) for n in table.free)
    for place in table.free:
        heading = table.header[place]
        question = max((q for q in questions if heading.startswith(q)), key=len, default=None)
        if question is None or not table.cells(place) or fit(heading, "student"):
            continue
        name = heading[len(question) :].removesuffix("]")
        advice = f"If it is no course, {table.stated.advice(ignore=[table.name(place)])}"
        if question or (table.share(place, is_number) == 1 and not is_form):
            cause = f"unknown course {name!r}{table.problems.hint(name, courses)}"
            Row(table, table.header_row, table.header).fail(f"{cause}. {advice}")
        elif table.share(place, is_number) == 1 and not _FORM_FIELD.search(heading.lower()):
            table.doubt([place], f"{heading!r} names no known course, and is not read", advice)


def _settle_choices(table: Export, chosen: Sequence[int], courses: Ids) -> None:
    """Put the columns that hold courses in order, by the numbers in their headings."""
    headed = [place for place in chosen if choice_in(table.header[place])]
    if len(headed or chosen) == 1 and _settle_list(table, (headed or chosen)[0], courses):
        return
    family = _choice_columns(table, chosen, courses)
    numbers = [numbers_in(table.header[place]) for place in family]
    ways = [way for way in zip(*numbers, strict=False) if len(set(way)) > 1]
    said = [choice_in(table.header[place]) for place in family]
    rest = [place for place in chosen if place not in family]
    occasions = any(OCCASION.search(stem(table.header[place])) for place in family)
    if headed and all(said) and not (min(said) > 1 and rest):
        tied = len(set(said)) == 1 and len(family) > 1
        if not tied or (not _may_be_ranks(table, family) and (occasions or not ways)):
            _give_choices(table, family, said)
            return _doubt_ties(table, family)
    elif len(chosen) == 1 and len(family) < 2:
        if len(by_student(table)) < len(table.sample()) and table.lacks("timestamp"):
            raise table.ask(f"{table.quoted(chosen)} holds courses, but no column ranks them", ())
        return _give_choices(table, chosen, [1])
    elif len(ways) == 1 and not (occasions or rest or marks_of_choices(table, family)):
        return _give_choices(table, family, ways[0])
    everything = sorted({*chosen, *family})
    orders: list[list[object]] = [[*map(table.name, everything)], [[*map(table.name, everything)]]]
    by_number = [_in_order(table, family, way) for way in reversed(ways)]
    orders = orders + by_number if rest else by_number + orders
    # Several questions that each count from 1, such as `Autumn 1st` and `Spring 1st`
    last = [(numbers_in(table.header[place]) or [0])[-1] for place in everything]
    if rest and all(last) and len({*Counter(last).values()}) == 1 < len({*last}) < len(last):
        orders.insert(0, _in_order(table, everything, last))
    readings: list[tuple[str, Mapping[str, object]]] = [
        (_TIED if any(isinstance(own, list) for own in order) else _IN_ORDER, {"choices": order})
        for n, order in enumerate(orders)
        if order not in orders[:n]
    ]
    if _may_be_ranks(table, everything) and len(everything) == len(courses):
        readings.append(_grid_in_order(table, everything, courses))
    cause = f"{table.quoted(everything)} hold courses, but their headings do not settle the order"
    if paired := marks_of_choices(table, family):
        cause += f", and {table.quoted(paired)} can be read only from a row for each course"
    raise table.ask(cause, readings)


def _doubt_ties(table: Export, family: Sequence[int]) -> None:
    """Warn of two first choices among the same courses, unless they are for different times."""
    first: dict[int, int] = {}
    for place in family:
        other = first.setdefault(choice_in(table.header[place]), place)
        stems = {stem(table.header[n]) for n in (other, place)}
        if (
            len(stems) > 1
            and not all(map(OCCASION.search, stems))
            and table.cells(place).keys() & table.cells(other).keys() - {*BLANKS}
            and any(row.cell(place) and row.cell(other) for row in table.sample())
        ):
            table.doubt(
                [other, place],
                f"{table.quoted([other, place])} are read as equally good choices",
                "If one of them is no wish for this term, name it under ignore. If both are, "
                + table.stated.advice(choices=table.entries["choices"]),
            )
            return


def _choice_columns(table: Export, chosen: Sequence[int], courses: Ids) -> list[int]:
    """The numbered columns that hold courses, with their siblings that are empty or mistyped."""
    headed = [place for place in chosen if choice_in(table.header[place])]
    stems = {stem(table.header[place]) for place in headed or largest_family(table, chosen)}

    def belongs(place: int) -> bool:
        heading = table.header[place]
        if place in headed or (stem(heading) in stems and (headed or numbers_in(heading))):
            return True
        # A mistyped choice is refused, but the reason for a choice is none.
        short = len(heading.split()) < 4 and not re.search(
            "(?i)why|reason|explain|comment", heading
        )
        likely = len(table.cells(place)) < 2 or table.share(place, courses.all_in) > 0
        return bool(headed and choice_in(heading) and short and likely)

    return [*filter(belongs, table.free)]


def _grid_in_order(
    table: Export, places: Sequence[int], courses: Ids
) -> tuple[str, Mapping[str, object]]:
    grid = dict(zip(map(table.name, places), courses, strict=False))
    return f"each column is a course, in the order of {courses.source}", {"grid": grid}


def _settle_list(table: Export, place: int, courses: Ids) -> bool:
    """Take a column whose cells list courses for a ranking, unless it may be one of ticks."""
    lists = [own for cell in table.cells(place) if len(own := split_ids(cell, courses)) > 1]
    heading = table.header[place]
    if not lists or (choice_in(heading) == 1 and len(heading.split()) < 4):
        return False
    pairs = {pair for own in lists[:200] for pair in combinations(own[:50], 2)}
    shuffled = any((b, a) in pairs for a, b in pairs)
    if not (shuffled or _ORDERED.search(heading) or fit(heading, "ranking")):
        name = table.name(place)
        raise table.ask(
            f"{name!r} lists courses, but always in one order, as a form does with ticked boxes",
            [
                ("each list runs from the best down", {"ranking": name}),
                ("the courses of a list are equally good", {"choices": [name]}),
            ],
        )
    table.give("ranking", [place])
    return True


def _give_choices(table: Export, places: Sequence[int], ranks: Sequence[float]) -> None:
    ordered = [place for _, place in sorted(zip(ranks, places, strict=True))]
    table.give("choices", ordered, _in_order(table, places, ranks))


def _in_order(table: Export, places: Sequence[int], ranks: Sequence[float]) -> list[object]:
    tied = defaultdict(list)
    for rank, place in sorted(zip(ranks, places, strict=True)):
        tied[rank].append(place)
    return [table.names(own) for own in tied.values()]


def _may_be_ranks(table: Export, places: Sequence[int]) -> bool:
    return all(
        1 <= rank_in(cell) <= len(places)
        for n in places
        for cell in table.cells(n)
        if cell.lower() not in BLANKS
    )


def _has_ties(row: Row, places: Sequence[int]) -> bool:
    cells = [cell for cell in map(row.cell, places) if cell.lower() not in BLANKS]
    return len(set(cells)) < len(cells)
