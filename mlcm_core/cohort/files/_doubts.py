"""Warnings about what a table seems to say, when it could change the result and is not applied."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from difflib import SequenceMatcher

from mlcm_core.cohort._model import Course
from mlcm_core.cohort.files._columns import LAYOUTS, fit, missing_rule
from mlcm_core.cohort.files._export import Export
from mlcm_core.cohort.files._identity import SECTION
from mlcm_core.cohort.files._ids import Ids
from mlcm_core.cohort.files._sheets import key
from mlcm_core.cohort.files._tables import FLAGS, Row, is_number, listing
from mlcm_core.cohort.files._terms import parts_of_term

_CANCELLED = re.compile(r"(?i)\b(cancell?ed|withdrawn|abgesagt|entfällt|annulée?|cancelad[oa])\b")
_GONE = re.compile(
    r"cancel|closed|inactive|withdr[ae]w|dropped|deleted|suspended|notoffered|notrunning|stopenr"
    r"|tentative|onleave|graduated|abgesagt|entf[aä]llt|storniert|annul|anulad|geannuleerd"
    r"|leaver|left$|offroll|denied|rejected|declined"
)
_STATUS = re.compile(r"stat(us|ut)?$|cancel|active|offered|running|withdrawn|estado")
_PRESENT = re.compile(r"active|aktiv|offered|running|confirmed|enrolled|onroll|current|approved")
_RUNNING = re.compile(rf"a|o|open|scheduled|ok|{_PRESENT.pattern}")
TAKEN = re.compile(
    r"enrol+ed|^(tot(al)?|cur(rent)?|act(ual)?)?enr(l|ol+(ment)?)?(tot(al)?|act(ual)?|count)?$"
    r"|current|taken|used|^act(ual)?$|registered|booked|filled|occupied|signedup|belegt|angemeldet|inscri"
)
_LEFT = re.compile(r"avail|remain|^rem$|left|free|vacan|openseats|seatsopen|frei|libre|disponib")
_LIMIT = re.compile(r"^(max(imum)?|(sect|class|course|enr|student).*(cap|max|limit))$")
_DESCRIPTION = re.compile(r"title|name|descr|note|comment|instructor|teacher|room|location")
_PART = re.compile(
    r"(?i)week|wk|woche|term|half|mester|session|quarter|^([qht]\d|autumn|fall|spring|odd|even)$"
)
_TURN = re.compile(r"prior|senior|lottery|rank|order|tier")
_CODE = re.compile(r"[^\W\d]{2,}[ -]?\d{3,}\w?")
_STEM = re.compile(r"(.*[^\W\d] ?\d{2,})[-. _/]\w{1,3}")


def doubt_unread(table: Export) -> None:
    """Warn of columns that name a rule which we lack, or that nearly have one of our names."""
    rules = defaultdict(list)
    is_list = table.stated.table in ("courses", "students")
    absent = [name for name in LAYOUTS[table.stated.table].names if is_list and table.lacks(name)]
    for place in _open(table):
        heading = table.header[place]
        if is_list and (rule := missing_rule(heading)):
            rules[rule].append(place)
        elif close := [name for name in absent if _nearly(heading, name)]:
            table.doubt([place], f"column {heading!r} is not used (did you mean {close[0]!r}?)")
        elif not heading and (place or table.share(place, str.isdecimal) < 1):  # not row numbers
            name = table.name(place)
            advice = f"If that is right, {table.stated.advice(ignore=[name])}"
            table.doubt([place], f"{name}, which has no heading, is not used", advice)
    for rule, places in rules.items():
        table.doubt(places, f"column {table.quoted(places)} is not used", rule.removeprefix(". "))


def doubt_status(table: Export, kind: str, rows: Mapping[str, Sequence[Row]]) -> None:
    """Warn of courses, students or a student's requests that a status marks as gone."""
    for place in _open(table):
        heading, cells = key(table.header[place]), table.cells(place)
        marks = [cell for cell in cells if _CANCELLED.search(cell)]
        if not fit(table.header[place], kind):  # a title may begin with such a word
            marks = [
                c for c in cells if _CANCELLED.search(c) or (_GONE.match(key(c)) and len(c) < 40)
            ]
        if kind == "request":  # a form has comments, and a status of its own
            marks = [cell for cell in marks if len(cell.split()) < 4]
        if not marks and table.share(place, lambda cell: _PRESENT.fullmatch(key(cell))) > 0.5:
            marks = [cell for cell in cells if not _RUNNING.fullmatch(key(cell))]
        if not marks and (_GONE if kind == "request" else _STATUS).search(heading):
            if all(cell.lower() in FLAGS for cell in cells):
                marks = [c for c in cells if FLAGS[c.lower()] == bool(_GONE.search(heading))]
            elif kind == "course" and len(cells) > 1:
                marks = [cell for cell in cells if not _RUNNING.fullmatch(key(cell))]
        if marks:
            gone = set(marks)
            names = [n for n, own in rows.items() if any(row.cell(place) in gone for row in own)]
            fate = {"course": "offered", "student": "given courses", "request": "counted"}[kind]
            names[:1] = [f"a row of {name}" if kind == "request" else name for name in names[:1]]
            skip = {table.name(place): marks[:10]}
            table.doubt(
                [place],
                f"{listing(names)} {'are' if names[1:] and kind != 'request' else 'is'} marked as "
                f"{listing([*map(repr, marks)])} in {table.name(place)!r}, and still {fate}",
                f"To leave such rows out, {table.stated.advice(skip=skip)}",
            )


def doubt_seats(table: Export) -> None:
    """Warn of seats that are already taken, and of a second column that may be the capacity."""
    own = table.columns.get("capacity") or table.columns.get("max_capacity")
    if not own:
        return
    rows = [row for row in table.sample() if row.cell(own[0]).isdecimal()]
    counts = {
        place: [_count(row.cell(place)) for row in rows]
        for place in [*own, *_open(table)]
        if place in own or table.share(place, is_number) >= 0.5
    }
    seats = counts.pop(own[0])
    words = {place: key(table.header[place]) for place in counts}
    counts = {n: cells for n, cells in counts.items() if not re.search("wait|^wl|^xl", words[n])}
    taken = [n for n in counts if TAKEN.search(words[n]) and any(counts[n])]
    left = [n for n in counts if _LEFT.search(words[n]) and counts[n] != seats]
    if table.lacks("taken") and (taken or left):
        change = {"taken": table.name(taken[0])} if taken else {"capacity": table.name(left[0])}
        table.doubt(
            taken + left,
            f"the seats already taken ({table.quoted(taken + left)}) were not subtracted",
            f"To offer only the free seats, {table.stated.advice(**change)}",
        )
    elif table.lacks("taken"):  # in any language, the taken and the free seats add up to all
        rests = {
            tuple(s - c for s, c in zip(seats, cells, strict=True)): n
            for n, cells in counts.items()
        }
        pair = [n for n in counts if rests.get(tuple(counts[n]), n) != n and any(counts[n])]
        if len(pair) > 1:
            table.doubt(
                pair,
                f"{table.quoted(pair)} add up to the capacity, but no seats already taken were "
                "subtracted",
                f"If the first counts them, {table.stated.advice(taken=table.name(pair[0]))}",
            )
    rivals = [n for n in counts if fit(table.header[n], "capacity") or _LIMIT.search(words[n])]
    rivals = [n for n in rivals if counts[n] != seats and n not in table.doubted]
    rivals = [n for n in rivals if not missing_rule(table.header[n])]
    if rivals and "capacity" not in table.stated.entries:
        table.doubt(
            [*own, *rivals],
            f"both {table.quoted(own)} and {table.quoted(rivals)} could be the capacity, and "
            f"{table.quoted(own)} was used",
            f"To change that, {table.stated.advice(capacity=table.name(rivals[0]))}",
        )


def doubt_sums(table: Export, rows: Mapping[str, Sequence[Row]], wanted: Collection[str]) -> None:
    """Warn of a last course that nobody wants, and that has the seats of all others together."""
    seats = [_count(own[0].text("capacity")) for own in rows.values()]
    name = [*rows][-1]
    if seats[3:] and name not in wanted and seats[-1] == sum(seats[:-1]) > 0:
        place = table.columns["course"][0]
        skip = {table.name(place): [rows[name][0].cell(place)]}
        table.doubt(
            (),
            f"{name!r} has as many seats as all other courses together, and is read as a course",
            f"If it is a row of sums, {table.stated.advice(skip=skip)}",
        )


def doubt_combinations(
    table: Export, rows: Mapping[str, Sequence[Row]], courses: Mapping[str, Course]
) -> None:
    """Warn about which courses may be held together. It matters only if someone takes two."""
    ours = all(
        table.header[place] == name
        for name in ("course", "capacity")
        for place in table.columns.get(name, ())
    )
    groups = table.columns.get("group", [])
    vague = [n for n in groups if not (ours and table.header[n].islower())]
    vague = [n for n in vague if "exclu" not in key(table.header[n]) and _sharing(rows, [n])]
    if vague and "group" not in table.stated.entries:
        table.doubt(
            vague,
            f"a student gets at most one course of each {table.quoted(vague)}, such as "
            f"{listing(_sharing(rows, vague[:1])[0])}",
            f"If that is not meant, {table.stated.advice(ignore=[*map(table.name, vague)])}",
        )
    _doubt_sections(table, rows, courses, ours)
    if any(not meeting.dates for course in courses.values() for meeting in course.meets):
        _doubt_parts(table)
    if not any(course.meets for course in courses.values()) and not (
        {"meets", "slot"} & {*table.stated.entries}
    ):
        unread = [
            place
            for place in _open(table)
            if not _DESCRIPTION.search(key(table.header[place]))
            or table.share(place, re.compile(r"\d:\d\d").search)
        ]
        kinds = [n for n in [*table.columns.get("part_of_term", ()), *unread] if table.cells(n)]
        slots = [place for place in kinds if _sharing(rows, [place])]
        slots.sort(
            key=lambda n: not re.search("slot|time|period|block|session", key(table.header[n]))
        )
        if unread or slots or not ours:
            change = (
                f"Name their columns as meets, or as days, start and end, in {table.stated.file}"
            )
            if slots:
                change = f"If courses with the same {table.name(slots[0])!r} clash, "
                change += table.stated.advice(slot=table.name(slots[0]))
            table.doubt(
                slots[:1],
                "no meeting times were read, so no clash was checked",
                f"{change}. If no courses clash, {table.stated.advice(meets=[])}",
            )


def doubt_students(table: Export, priorities: Collection[int], courses: Ids) -> None:
    """Warn of priorities that may run the other way, and of unread columns about a student."""
    ranking = len(set(priorities)) > 1 and min(priorities) == 1
    foreign = len(set(priorities)) > 1 and table.names(table.columns["priority"]) != "priority"
    if (ranking or foreign) and "first_priority" not in table.entries:
        table.doubt(
            table.columns["priority"],
            "the priorities look like a ranking from 1, but " * ranking
            + f"the larger priority goes first, so priority {min(priorities)} comes last",
            f"If it goes first, {table.stated.advice(first_priority='smallest')}; if not, say "
            '"largest" there',
        )
    for place in _open(table):
        name, numeric = table.name(place), table.share(place, is_number) >= 0.5
        if not numeric and table.share(place, courses.all_in) >= 0.5:
            table.doubt(
                [place],
                f"{name!r} holds courses, but is not read",
                f"If she holds them already, {table.stated.advice(preassigned=name)}; if she may "
                "not take them, name it as ineligible there",
            )
        elif numeric and table.lacks("priority") and _TURN.search(key(name)):
            table.doubt(
                [place],
                f"{name!r} is not read, so all students have the same priority",
                "If its smallest number goes first, "
                + table.stated.advice(priority=name, first_priority="smallest"),
            )


def _doubt_parts(table: Export) -> None:
    """Warn of an unread column whose cells are parts of the term, or alternate weeks."""
    for place in _open(table):
        labels = [cell for cell in table.cells(place) if len(cell) < 20 and _PART.search(cell)]
        if len({*parts_of_term(labels).values()} - {frozenset()}) > 1:
            name, advice = table.name(place), table.stated.advice
            table.doubt(
                [place],
                f"{table.shown(place)}, but courses at one time clash even if these differ",
                f"To apply them, {advice(part_of_term=name)}"
                if "part_of_term" not in table.stated.entries
                else f"If that is right, {advice(ignore=[name])}",
            )


def _doubt_sections(
    table: Export, rows: Mapping[str, Sequence[Row]], courses: Mapping[str, Course], ours: bool
) -> None:
    """Warn of sections that share a course's code or title, but no group."""

    def ungrouped(sets: Sequence[Sequence[str]]) -> list[Sequence[str]]:
        return [s for s in sets if not frozenset.intersection(*(courses[n].groups for n in s))]

    if {"group", "section_of"} & {*table.stated.entries}:
        return
    for places in _course_columns(table):
        if sets := ungrouped(_sharing(rows, places)):
            advice = table.stated.advice(section_of=table.names(places))
            table.doubt({*places} - table.used, _sections(sets), f"To allow her only one, {advice}")
            return
    stems = defaultdict(list)
    for found in filter(None, map(_STEM.fullmatch, () if ours else courses)):
        stems[found[1]].append(found[0])
    if sets := ungrouped([names for names in stems.values() if names[1:]]):
        change = f"give them a group. If she may hold both, {table.stated.advice(group=[])}"
        table.doubt((), _sections(sets), f"To allow her only one, {change}")


def _course_columns(table: Export) -> Iterator[list[int]]:
    """The columns that may say which course a section belongs to, likeliest first."""
    if table.columns["course"][1:]:
        yield table.columns["course"][:-1]
    words = {place: key(table.header[place]) for place in _open(table)}
    sections = [n for n, heading in enumerate(table.header) if SECTION.fullmatch(key(heading))]
    words = {n: word for n, word in words.items() if n not in sections}
    subjects = [n for n in words if re.match("subj|dep|prefix", words[n]) and n + 1 in words]
    numbers = [
        n + 1 for n in subjects if table.share(n + 1, re.compile(r"\d{2,}\w?").fullmatch) > 0.8
    ]
    yield from ([place - 1, place] for place in numbers)
    named = [n for n in words if fit(table.header[n], "course") or "title" in words[n]]
    named.sort(key=lambda place: fit(table.header[place], "course") or 99)
    codes = [
        place
        for place, word in words.items()
        if table.share(place, _CODE.fullmatch) > 0.8
        and not re.search("room|location|raum|salle|aula|facil|term|semester", word)
    ]
    yield from ([place] for place in named + codes if place not in numbers)


def _sections(sets: Sequence[Sequence[str]]) -> str:
    more = f" (as do {len(sets) - 1:,} more sets)" * (len(sets) > 1)
    names = f"{listing(sets[0][:-1])} and {sets[0][-1]}"
    return f"{names} look like sections of one course{more}, and a student may get several"


def _sharing(rows: Mapping[str, Sequence[Row]], places: Sequence[int]) -> list[list[str]]:
    """The sets of several courses that agree in some columns."""
    sets = defaultdict(list)
    for name, own in rows.items():
        sets[tuple(map(own[0].cell, places))].append(name)
    return [names for cells, names in sets.items() if any(cells) and names[1:]]


def _open(table: Export) -> list[int]:
    """The columns that hold something, are not read, and have no warning yet."""
    return [place for place in table.free if place not in table.doubted and table.cells(place)]


def _count(cell: str) -> int:
    return int(cell) if re.fullmatch(r"-?\d{1,9}", cell) else 0


def _nearly(heading: str, name: str) -> bool:
    """Whether a heading is one of our names, misspelt or with a word added."""
    ours, theirs = key(name), key(heading)
    if len(ours) > 5 and ours in theirs and name != "max_capacity":
        return True
    return SequenceMatcher(None, ours, theirs).ratio() > 0.8 and not fit(heading, "capacity")
