"""Settling the shape of a table of preferences: long, a grid, choice columns or a ranked list."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations, permutations

from mlcm_core.cohort.files._columns import fit
from mlcm_core.cohort.files._dates import DATE, read_timestamp
from mlcm_core.cohort.files._export import BLANKS, Export
from mlcm_core.cohort.files._identity import holding, parts_of_id, refer, unmatched
from mlcm_core.cohort.files._ids import ORDINAL, Ids, choice_in, ordinal, split_ids
from mlcm_core.cohort.files._tables import FLAGS, Row, is_number

RANK = re.compile(rf"(?:#|rank |choice )?({ORDINAL}|\d+)\.?(?: choice| preference)?")
LABELLED = re.compile(r"(\d+) *[-\u2013=:(] *[^\W\d].*")  # 5 - very keen
_SHAPES = ("course", "rank", "value", "choices", "ranking", "grid")
_NUMBER = re.compile(rf"\b(?:{ORDINAL})\b|\d{{1,6}}")
_OCCASION = re.compile(r"session|period|block|slot|term|semester|day|week|round|hour", re.I)
_ORDERED = re.compile(r"\b(rank|order|prefer|choices|first)", re.IGNORECASE)


def settle_shape(table: Export, students: Ids, courses: Ids) -> None:
    """Give the columns of `values` or `rankings` their meanings, or else ask."""
    stated = [shape for shape in _SHAPES if not table.lacks(shape)]
    if len(stated) > 1 and stated not in (["course", "rank"], ["course", "value"]):
        raise table.stated.mistake(f"{' and '.join(stated)} are different shapes; keep one")
    refer(table, "student", students)
    table.guess("timestamp", lambda cell: read_timestamp(cell, True) or read_timestamp(cell, False))
    if not table.lacks("course", "rank", "value") or (not stated and _is_long(table, courses)):
        _settle_long(table, courses)
    else:
        if not stated:
            _settle_wide(table, courses)
        table.guess("finished", lambda cell: cell.lower() in FLAGS)
        stamps = [n for n in table.free if table.share(n, _is_moment) == 1]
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


def is_mark(cell: str) -> bool:
    """Whether a cell holds a rank or a value."""
    return bool(is_number(cell) or RANK.fullmatch(cell.lower()) or LABELLED.fullmatch(cell))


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
    if any(choice_in(table.header[place]) for place in found) or len(_family(table, found)) > 1:
        return False
    worded = [place for place in found if table.share(place, is_mark) < 0.5]
    marks = [n for n in _marks(table) if n not in (worded or found[:1])]
    if len(worded) > 1 or not marks:
        return False
    repeated = len(_by_student(table)) < len(table.sample())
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
    marks, students = _marks(table), _by_student(table).values()

    def varies(place: int) -> bool:
        return any(len({row.cell(place) for row in rows}) > 1 for rows in students)

    def counts_from_one(place: int) -> bool:
        firsts = [any(_number(row.cell(place)) == 1 for row in rows) for rows in students]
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
    if mark == "value" and len(likely) == 1 and not ranks:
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


def _settle_wide(table: Export, courses: Ids) -> None:
    """A row for each submission: its cells hold courses, or its headings do."""
    chosen = [place for place in table.free if table.share(place, courses.all_in) >= 0.5]
    grid = _grid(table, courses, chosen)
    numeric = [place for place in chosen if table.share(place, is_number) == 1]
    if grid and all(place in numeric for place in chosen) and _is_grid(table, grid, chosen):
        _give_grid(table, grid, courses)
    elif chosen:
        _settle_choices(table, chosen, courses)
    elif headed := [n for n in table.free if choice_in(table.header[n])]:
        if any(map(table.cells, headed)) and not any(table.share(n, courses.find) for n in headed):
            raise table.ask(unmatched(table, headed, courses), ())
        _settle_choices(table, headed, courses)
    else:
        marks = _marks(table)
        in_order = dict(zip(map(table.name, marks), courses, strict=False))
        fits = len(marks) == len(courses)
        raise table.ask(
            unmatched(table, table.named("course"), courses),
            [(f"the columns are in the order of {courses.source}", {"grid": in_order})] * fits,
        )


def _grid(table: Export, courses: Ids, chosen: Collection[int]) -> dict[int, str]:
    """The course of each column whose heading names one, and whose cells may be its marks."""
    named = {n: course for n in table.free if (course := courses.in_heading(table.header[n]))}
    if not named:  # Project 7
        ends = {n: re.split(r"[\s_#]+", table.header[n])[-1] for n in _marks(table)}
        named = {n: courses.find(end) for n, end in ends.items() if end in courses}
        named = {n: course for n, course in named.items() if choice_in(table.header[n]) == 0}
    marked = {course for place, course in named.items() if table.share(place, is_mark) >= 0.5}
    return {
        place: course
        for place, course in named.items()
        if table.share(place, is_mark) >= 0.5 or not (course in marked or place in chosen)
    }


def _is_grid(table: Export, grid: Mapping[int, str], chosen: Sequence[int]) -> bool:
    """Whether numbers under numbered headings are marks. They may also be the courses chosen."""
    if not any(choice_in(table.header[n]) for n in chosen if n not in grid):
        if not any(n in chosen and course.isdecimal() for n, course in grid.items()):
            return True
    elif grid.keys().isdisjoint(chosen):
        return False
    family = _family(table, chosen)
    stem = _NUMBER.sub("", table.header[family[0]].lower()).strip(" []:-#._")
    ranks = {choice_in(table.header[place]) for place in family}
    if stem == "choice" or any(choice_in(table.header[n]) for n in chosen if n not in grid):
        return False
    asks = table.header[family[0]].endswith("]") or " - " in table.header[family[0]]
    if (table.stated.table == "values" or asks) and len(ranks) == 1:
        return True
    if any(table.cells(place) and place not in chosen for place in grid):
        return True
    if max(_number(cell) for place in family for cell in table.cells(place)) > len(family):
        return len(grid) == len(family) and any(_has_ties(row, family) for row in table.sample())
    if any(place not in grid for place in family) and "0" in map(table.header.__getitem__, family):
        return False
    raise table.ask(
        f"the headings {table.quoted(family)} may be courses or places in a list, and their cells "
        "may be ranks or courses",
        [
            (
                "each heading is a course, and its cells are ranks",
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
    is_form = not table.lacks("timestamp") or any(table.share(n, _is_moment) for n in table.free)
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
        elif table.share(place, is_number) == 1 and table.problems.hint(name, courses):
            table.doubt([place], f"{heading!r} names no known course, and is not read", advice)


def _settle_choices(table: Export, chosen: Sequence[int], courses: Ids) -> None:
    """Put the columns that hold courses in order, by the numbers in their headings."""
    headed = [place for place in chosen if choice_in(table.header[place])]
    if len(headed or chosen) == 1 and _settle_list(table, (headed or chosen)[0], courses):
        return
    stems = {_stem(table.header[place]) for place in headed or _family(table, chosen)}
    family = [
        place
        for place in table.free
        if place in headed
        or (_stem(table.header[place]) in stems and (headed or _numbers(table.header[place])))
        # A column of typing errors is refused, but "Why is it your first choice?" is no choice.
        or (
            headed
            and choice_in(table.header[place])
            and len(table.header[place].split()) < 4
            and (len(table.cells(place)) < 2 or table.share(place, courses.all_in))
            and not re.search("(?i)why|reason|explain|comment", table.header[place])
        )
    ]
    numbers = [_numbers(table.header[place]) for place in family]
    ways = [way for way in zip(*numbers, strict=False) if len(set(way)) > 1]
    said = [choice_in(table.header[place]) for place in family]
    if headed and all(said) and (len(set(said)) > 1 or not ways or _OCCASION.search(min(stems))):
        return _give_choices(table, family, said)
    if len(chosen) == 1 and len(family) < 2:
        if len(_by_student(table)) < len(table.sample()) and table.lacks("timestamp"):
            raise table.ask(f"{table.quoted(chosen)} holds courses, but no column ranks them", ())
        return _give_choices(table, chosen, [1])
    rest = [place for place in chosen if place not in family]
    if len(ways) == 1 and not _OCCASION.search(min(stems)) and len(_family(table, rest)) < 2:
        return _give_choices(table, family, ways[0])
    everything = sorted({*chosen, *family})
    readings = [_in_order(table, family, way) for way in reversed(ways)]
    readings += [[*map(table.name, everything)], [[*map(table.name, everything)]]]
    raise table.ask(
        f"{table.quoted(everything)} hold courses, but their headings do not settle the order",
        (
            ("best first; columns in inner brackets are equally good", {"choices": reading})
            for n, reading in enumerate(readings)
            if reading not in readings[:n]
        ),
    )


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


def _doubt_the_rest(table: Export, courses: Ids) -> None:
    """Warn of columns that look like preferences, and are not read."""
    wide = table.lacks("course")
    rest = [
        place
        for place in table.free
        if table.cells(place)
        and wide
        and (
            (table.share(place, courses.all_in) >= 0.5 and table.share(place, is_number) < 1)
            or (courses.in_heading(table.header[place]) and table.share(place, is_mark) >= 0.5)
            or (choice_in(table.header[place]) and len(table.header[place].split()) < 4)
            or (
                table.share(place, courses.all_in) == 1
                and table.lacks("grid")
                and _numbers(table.header[place])
            )
        )
    ]
    if rest:
        table.doubt(
            rest,
            f"{table.quoted(rest)} may hold preferences too, but is not read",
            "Add it to the shape that `mlcm check` prints, or "
            + table.stated.advice(ignore=[*map(table.name, rest)]),
        )


def _give_choices(table: Export, places: Sequence[int], ranks: Sequence[float]) -> None:
    ordered = [place for _, place in sorted(zip(ranks, places, strict=True))]
    table.give("choices", ordered, _in_order(table, places, ranks))


def _in_order(table: Export, places: Sequence[int], ranks: Sequence[float]) -> list[object]:
    tied = defaultdict(list)
    for rank, place in sorted(zip(ranks, places, strict=True)):
        tied[rank].append(place)
    return [table.names(own) for own in tied.values()]


def _family(table: Export, places: Sequence[int]) -> list[int]:
    """The largest set of these columns whose headings differ only in their numbers."""
    families = defaultdict(list)
    for place in places:
        families[_stem(table.header[place])].append(place)
    return max(families.values(), key=len, default=[])


def _stem(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", _NUMBER.sub(" ", heading.lower())))


def _numbers(heading: str) -> list[float]:
    return [ordinal(word) for word in _NUMBER.findall(heading.lower())]


def _number(cell: str) -> float:
    found = RANK.fullmatch(cell.lower().removesuffix(".0"))
    return ordinal(found[1]) if found else 0


def _marks(table: Export) -> list[int]:
    return [place for place in table.free if table.share(place, is_mark) >= 0.5]


def _has_ties(row: Row, places: Sequence[int]) -> bool:
    cells = [cell for cell in map(row.cell, places) if cell.lower() not in BLANKS]
    return len(set(cells)) < len(cells)


def _is_moment(cell: str) -> bool:
    return ":" in cell and bool(DATE.search(cell))


def _by_student(table: Export) -> dict[str, list[Row]]:
    rows = defaultdict(list)
    for row in table.sample():
        rows[row.text("student")].append(row)
    return rows
