"""Reading what students have told the mechanism: values, adjustments, rankings and answers."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping

from mlcm_core.cohort._model import Answer, Report
from mlcm_core.cohort._rankings import GROUPS, keep_apart, ranked_report
from mlcm_core.cohort.files._sheets import HEADER_SEARCH, Sheet, key
from mlcm_core.cohort.files._tables import Layout, Problems, Row, Table

LAYOUTS = {
    "values": Layout(("student", "course", "value")),
    "adjustments": Layout(("student", "course_a", "course_b", "value")),
    "rankings": Layout(("student", "course", "group", "rank")),
    "exclusions": Layout(("student", "course_a", "course_b")),
    "answers": Layout(("student", "preferred", "other")),
}
GRID = Layout(("student",))
_GROUP_NUMBERS = {"favorite": 0} | {
    word: level for level, name in enumerate(GROUPS) for word in (name, str(level + 1))
}


class ReportReader:
    """Reads the tables that refer to a cohort's students and courses."""

    def __init__(
        self,
        sheets: Mapping[str, Sheet],
        students: Collection[str],
        courses: Collection[str],
        problems: Problems,
    ) -> None:
        self._sheets, self._students, self._courses = sheets, students, courses
        self._problems = problems
        self._first_rows: dict[Hashable, int] = {}

    def reports(self) -> dict[str, Report]:
        """Each student's report, in whichever language she gave it."""
        values: dict[str, dict[str, float]] = defaultdict(dict)
        for row, student, course, text in self._values():
            value = row.parse(text, f"value of {course!r}")
            if self._is_new(row, "value", student, course) and value is not None:
                values[student][course] = value
        for student, groups in self._rankings(values).items():
            values[student] = dict(ranked_report(groups).values)
        adjustments: dict[str, dict[tuple[str, str], float]] = defaultdict(dict)
        for row, student, pair in self._pairs("adjustments"):
            if (value := row.real("value", -math.inf, required=True)) is not None:
                adjustments[student][pair] = value
        apart = defaultdict(list)
        for _, student, pair in self._pairs("exclusions"):
            apart[student].append(pair)
        return {
            student: keep_apart(Report(values[student], adjustments[student]), apart[student])
            for student in dict.fromkeys([*values, *adjustments, *apart])
        }

    def answers(self) -> dict[str, tuple[Answer, ...]]:
        """Each student's answers, in the order asked."""
        answers = defaultdict(list)
        for row, student in self._rows("answers"):
            preferred, other = (row.ids(column, self._courses) for column in ("preferred", "other"))
            if preferred == () or other == ():
                row.fail("an answer needs two schedules")
            elif preferred and other:
                with self._problems.at(row.place):
                    answers[student].append(Answer(preferred, other))
        return {student: tuple(own) for student, own in answers.items()}

    def _rows(self, name: str) -> Iterator[tuple[Row, str]]:
        if name in self._sheets and (name == "values" or self._sheets[name].rows):
            for row in Table(self._sheets[name], LAYOUTS[name], self._problems):
                row.known("student", row.text("student"), self._students)
                yield row, row.text("student")

    def _values(self) -> Iterator[tuple[Row, str, str, str]]:
        top = [cells for _, cells in self._sheets.get("values", Sheet("", [])).rows[:HEADER_SEARCH]]
        grids = (n for n, cells in enumerate(top) if any(c in self._courses for c in cells[1:]))
        grid = next((n for n in grids if GRID.matches(top[n]) or not top[n][0]), None)
        if grid is None or any(map(LAYOUTS["values"].matches, top)):
            for row, student in self._rows("values"):
                row.known("course", row.text("course"), self._courses)
                yield row, student, row.text("course"), row.text("value")
        else:
            yield from self._grid(self._sheets["values"], grid)

    def _grid(self, sheet: Sheet, start: int) -> Iterator[tuple[Row, str, str, str]]:
        number, header = sheet.rows[start]
        if not GRID.matches(header):
            header = ["student", *header[1:]]  # the corner is often left empty
        rows = [(number, header), *sheet.rows[start + 1 :]]
        table = Table(Sheet(sheet.source, rows, sheet.delimiter), GRID, self._problems, quiet=True)
        head, columns = Row(table, number, header), {}
        for place, course in enumerate(header):
            filled = any(place < len(cells) and cells[place] for _, cells in rows)
            if (
                place != table.columns["student"]
                and filled
                and head.known("course", course, self._courses)
            ):
                columns[place] = course
        for row in table:
            student = row.text("student")
            row.known("student", student, self._students)
            for place, text in enumerate(row.cells):
                if text and place in columns:
                    yield row, student, columns[place], text

    def _rankings(self, valued: Collection[str]) -> dict[str, list[list[str]]]:
        ranked: dict[str, list[tuple[int, int, str]]] = defaultdict(list)
        for row, student in self._rows("rankings"):
            course, level = row.text("course"), _GROUP_NUMBERS.get(key(row.text("group")))
            rank = row.whole("rank", required=True)
            row.known("course", course, self._courses)
            if level is None:
                row.fail(f"group must be 1 to 4 or {', '.join(GROUPS)}, not {row.text('group')!r}")
            elif student in valued:
                row.fail(f"student {student!r} has values as well as a ranking; keep one of them")
            elif rank is not None and self._is_new(row, "ranking", student, course):
                self._is_new(row, "rank", student, f"{GROUPS[level]} {rank}")
                ranked[student].append((level, rank, course))
        return {
            student: [
                [c for at, _, c in sorted(own) if at == level] for level in range(len(GROUPS))
            ]
            for student, own in ranked.items()
        }

    def _pairs(self, name: str) -> Iterator[tuple[Row, str, tuple[str, str]]]:
        for row, student in self._rows(name):
            a, b = sorted((row.text("course_a"), row.text("course_b")))
            for course in dict.fromkeys((a, b)):
                row.known("course", course, self._courses)
            if a == b:
                row.fail("a pair needs two different courses")
            elif self._is_new(row, "pair", student, f"{a} and {b}"):
                yield row, student, (a, b)

    def _is_new(self, row: Row, kind: str, student: str, subject: str) -> bool:
        entry = (kind, student, subject)
        if entry in self._first_rows:
            first = self._first_rows[entry]
            row.fail(
                f"duplicate {kind} of student {student!r} for {subject!r} (first in row {first})"
            )
            return False
        self._first_rows[entry] = row.number
        return True
