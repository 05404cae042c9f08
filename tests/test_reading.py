import csv
import io
import shutil
import warnings
import zipfile
from dataclasses import replace

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from conftest import ROOT
from mlcm_core import (
    Answer,
    Cohort,
    Course,
    InputError,
    Report,
    Student,
    course_match,
    read_cohort,
    read_outcome,
    write_cohort,
)
from mlcm_core.cohort import (
    InputWarning,
    Meeting,
    format_meetings,
    parse_meetings,
    ranked_report,
)
from mlcm_core.cohort.files import _limits
from mlcm_core.demand import reported

pytestmark = pytest.mark.filterwarnings("ignore::mlcm_core.cohort.InputWarning")
TABLES = {
    "courses": [["course", "capacity", "credits"], ["007", "2", "1.5"], ["Économie, I", "1", "3"]],
    "students": [["student", "max_courses"], ["NA", "2"], ["1e3", "1"]],
    "values": [["student", "course", "value"], ["NA", "007", "2.5"], ["1e3", "Économie, I", "70"]],
}
CLEAN = Cohort(
    [Course("007", 2, credits=1.5), Course("Économie, I", 1, credits=3)],
    [Student("NA", 2), Student("1e3", 1)],
    {"NA": Report({"007": 2.5}), "1e3": Report({"Économie, I": 70})},
)


def save(folder, **texts):
    """The clean cohort, with some tables replaced."""
    write_cohort(CLEAN, folder)
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def problems(folder, **texts):
    with pytest.raises(InputError) as caught:
        read_cohort(save(folder, **texts))
    return str(caught.value)


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"]),
    delimiter=st.sampled_from(",;\t"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    header=st.sampled_from([str, str.upper, lambda name: f" {name.replace('_', ' ').title()} "]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    habits=st.sets(st.sampled_from(["sep", "title", "empty", "extra", "comma", "reversed", "tsv"])),
)
def test_files_as_people_save_them_read_like_the_clean_ones(
    tmp_path_factory, encoding, delimiter, ending, header, quoting, habits
):
    folder = tmp_path_factory.mktemp("cohort")
    for name, (head, *body) in TABLES.items():
        rows = [list(map(header, head)), *body]
        if "comma" in habits:
            rows = [[cell.replace(".", ",") for cell in row] for row in rows]
        if "extra" in habits:
            rows = [[*row, "Notes; more"] for row in rows]
        if "reversed" in habits:
            rows = [row[::-1] for row in rows]
        if "empty" in habits:
            rows = [[], *rows[:2], [""] * 3, *rows[2:], []]
        if "title" in habits:
            rows = [["Autumn, all students"], *rows]
        text = io.StringIO()
        text.write(f"sep={delimiter}{ending}" * ("sep" in habits))
        csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(
            rows
        )
        file = f"{name.title()}.TSV" if "tsv" in habits else f"{name}.csv"
        (folder / file).write_bytes(text.getvalue().encode(encoding))
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        assert read_cohort(folder) == CLEAN


IDS = st.text("aZ09 =+-@'\",;<&é\\#", min_size=1, max_size=6).filter(
    lambda name: name == name.strip() and name not in ("course", "student")
)


@given(
    st.lists(IDS, min_size=2, max_size=2, unique=True),
    IDS,
    st.floats(0, 1e300),
    st.floats(-1e9, 1e9),
)
def test_any_written_cohort_reads_back_the_same(
    tmp_path_factory, courses, student, value, adjustment
):
    a, b = sorted(courses)
    cohort = Cohort(
        [Course(a, 1, 2, 0.125, parse_meetings("Sun 0:05am-1:00am"), b), Course(b, 0)],
        [Student(student, 2, 7.5, -1, frozenset([a]), True)],
        {student: Report({a: value, b: 1.234}, {(a, b): adjustment})},
        {student: (Answer((a, b), (b,)),)},
    )
    folder = tmp_path_factory.mktemp("cohort")
    write_cohort(cohort, folder)
    assert read_cohort(folder) == cohort


@given(
    st.sampled_from(sorted(TABLES)),
    st.binary(max_size=60) | st.text('a1,;"\n\0.', max_size=40).map(str.encode),
)
def test_any_bytes_give_a_cohort_or_a_message_that_names_a_file(tmp_path_factory, name, junk):
    folder = save(tmp_path_factory.mktemp("cohort"))
    with (folder / f"{name}.csv").open("ab") as file:
        file.write(junk)
    try:
        outcome = len(read_cohort(folder).courses) >= 2
    except InputError as error:
        outcome = f"{name}.csv" in str(error)
    assert outcome


def workbook(path, tables=TABLES):
    book = openpyxl.Workbook()
    for name, rows in tables.items():
        sheet = book.create_sheet(name.title())
        for row in [["A title"], [], *rows]:
            sheet.append(row)
    book.save(path)
    return book


def test_a_workbook_with_typed_cells_reads_like_the_folder(tmp_path):
    book = workbook(tmp_path / "school.xlsx")
    sheet = book["Courses"]
    sheet["A4"], sheet["B4"], sheet["C4"] = 7, 2.0, 1.5
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "school.xlsx")
    assert read_cohort(tmp_path / "school.xlsx") == CLEAN
    sheet["C4"] = "=1+0.5"
    book.save(tmp_path / "school.xlsx")
    with pytest.raises(
        InputError, match="sheet Courses, cell C4: the formula has no stored result"
    ):
        read_cohort(tmp_path / "school.xlsx")


@pytest.mark.parametrize("corner", ["Student", ""])
def test_values_as_a_grid(tmp_path, corner):
    grid = f'Ratings\n{corner};007;"Économie, I"\nNA;2,5;\n1e3;;70\n'
    assert read_cohort(save(tmp_path, values=grid)) == CLEAN
    assert "row 2: unknown course 'Economie I' (did you" in problems(
        tmp_path, values=grid.replace("Économie, I", "Economie I")
    )


def test_all_problems_come_at_once_with_rows_and_suggestions(tmp_path):
    message = problems(
        tmp_path,
        students="student,max_courses,opt_out\nNA,2,\n1e3,1.5,maybe\nNA,1,\n",
        values="student,course,value\nNA,7,1\nna,007,1\nNA,007,-1\n\nNA,007,inf\n1e3,007,2,5\n",
    )
    assert message.splitlines() == [
        "9 problems:",
        "  students.csv, row 3: max_courses must be a whole number up to 20, not '1.5'",
        "  students.csv, row 3: opt_out must be yes or no, not 'maybe'",
        "  students.csv, row 4: duplicate student 'NA' (first in row 2)",
        "  values.csv, row 2: unknown course '7' (did you mean '007'?)",
        "  values.csv, row 3: unknown student 'na' (did you mean 'NA'?)",
        "  values.csv, row 4: value of '007' must be a number from 0 up, not '-1'",
        "  values.csv, row 6: value of '007' must be a number from 0 up, not 'inf'",
        "  values.csv, row 6: duplicate value of student 'NA' for '007' (first in row 4)",
        "  values.csv, row 7: it has more cells than the header; quote a cell that holds the "
        "delimiter",
    ]


@pytest.mark.parametrize(
    ("table", "text", "cause"),
    [
        (
            "values",
            'student,course,value\nNA,007,"1,234"\n',
            "row 2: value of '007' '1,234' is ambiguous",
        ),
        ("values", "student;course;value\nNA;007;1.234\n", "is ambiguous"),
        (
            "values",
            'student,course,value\nNA,"007,1\n1e3,007,1\n',
            "row 2: check the quotation marks",
        ),
        ("values", "student,course,value,Value\n", "two columns"),
        ("values", "", "values.csv: it is empty"),
        ("courses", "course,capacty\n007,1\n", "no column 'capacity'"),
        ("courses", "course,capacity\n007,-1\n", "row 2: capacity must be a number from 0 up"),
        ("courses", "course,capacity,max_capacity\n007,5,4\n", "max_capacity"),
        ("courses", "course,capacity\na|b,1\n", "holds '|'"),
        (
            "courses",
            "course,capacity,meets\n007,1,Mon 2:00-3:00\n",
            "row 2: 'Mon 2:00-3:00' may be",
        ),
        ("courses", "course,capacity\n007,1\nTotal,1\n", "row 3: 'Total' looks like a row of sums"),
        ("students", "student,max_courses\n", "lists no student"),
        ("adjustments", "student,course_a,course_b,value\nNA,007,007,1\n", "two different courses"),
        ("answers", "student,preferred,other\nNA,007,007\n", "row 2: an answer compares"),
        ("rankings", "student,course,group,rank\nNA,007,1,1\n", "values as well as a ranking"),
        ("rankings", "student,course,group,rank\nNA,007,5,1\n", "group must be 1 to 4"),
    ],
)
def test_a_fault_is_named(tmp_path, table, text, cause):
    assert cause in problems(tmp_path, **{table: text})


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.234,5", 1234.5), ("1 234", 1234), ("1,234.5", 1234.5), ("0,125", 0.125), ("1E3", 1000)],
)
def test_grouped_numbers(tmp_path, text, value):
    cohort = read_cohort(save(tmp_path, values=f"student;course;value\nNA;007;{text}\n"))
    assert cohort.reports["NA"].values == {"007": value}


def test_another_code_page_must_be_named(tmp_path):
    (save(tmp_path) / "students.csv").write_bytes(
        "student,max_courses\nNA,2\n1e3,1\nИван,1\n".encode("cp1251")
    )
    with pytest.raises(
        InputError, match=r"students\.csv, row 4: the text is in an unknown code page"
    ):
        read_cohort(tmp_path)
    assert read_cohort(tmp_path, encoding="cp1251").students[-1].id == "Иван"


def test_what_is_not_used_is_mentioned(tmp_path):
    save(tmp_path, students="student,max_courses,inelligible\nNA,2,007\n1e3,1,\n")
    (tmp_path / "adjustment.csv").touch()
    with pytest.warns(InputWarning) as caught:
        read_cohort(tmp_path)
    assert [str(warning.message) for warning in caught] == [
        "adjustment.csv is not used (did you mean 'adjustments'?)",
        "students.csv: column 'inelligible' is not used (did you mean 'ineligible'?)",
    ]


@pytest.mark.parametrize(
    "limit", ["MAX_FILE_BYTES", "MAX_ROWS", "MAX_CELLS", "MAX_STUDENTS", "MAX_COURSES"]
)
def test_input_beyond_a_limit_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(_limits, limit, 1)
    assert "which is the limit" in problems(tmp_path)


def test_a_workbook_that_unzips_too_far_or_is_none_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_UNZIPPED_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sheet.xml", bytes(2**21))
    (tmp_path / "text.xlsx").write_text("course,capacity", encoding="utf-8")
    for name, cause in (
        ("large", "unzips to more than 1 MB"),
        ("text", "not a readable xlsx"),
        ("no", "no such"),
    ):
        with pytest.raises(InputError, match=cause):
            read_cohort(tmp_path / f"{name}.xlsx")


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("Mon Wed 10:00-11:15; Fri 9:00 AM - 9:50 AM", "Mon Wed 10:00-11:15; Fri 09:00-09:50"),
        ("MWF 9-9:50", "Mon Wed Fri 09:00-09:50"),
        ("TuTh 2:30 – 3:45 p.m.", "Tue Thu 14:30-15:45"),
        ("TR 1130-1245", "Tue Thu 11:30-12:45"),
        ("Mondays and Wednesdays, 11am to 1pm", "Mon Wed 11:00-13:00"),
        ("mon/wed 11-1pm", "Mon Wed 11:00-13:00"),
        ("Mon-Thu 08.15-10.00", "Mon Tue Wed Thu 08:15-10:00"),
        ("M-W-F 14h-15h30", "Mon Wed Fri 14:00-15:30"),
        ("12:30-1:45 Tues., Thurs.", "Tue Thu 12:30-13:45"),
        ("Sat noon-2pm, 3pm-4pm", "Sat 12:00-14:00; Sat 15:00-16:00"),
        ("Fri 6pm-9", "Fri 18:00-21:00"),
        ("Mon 10:00:00-11:00:00\nTue 12:00 AM - 1:00 AM", "Mon 10:00-11:00; Tue 00:00-01:00"),
        ("TBA", ""),
    ],
)
def test_meeting_times_as_people_type_them(text, meant):
    assert format_meetings(parse_meetings(text)) == meant


@pytest.mark.parametrize(
    "text",
    [
        "Mon",
        "10:00-11:00",
        "Mon 11:00-10:00",
        "Mon 9:75-11",
        "Mun 9-10",
        "Mon-Wed 9-10",
        "Mon 9-10 Tue",
        "Mon 3-4",
    ],
)
def test_unclear_meeting_times_are_refused(text):
    with pytest.raises(InputError):
        parse_meetings(text)


@given(st.sets(st.tuples(st.integers(0, 6), st.integers(0, 1200), st.integers(1, 239)), max_size=4))
def test_meetings_read_back_on_either_clock(slots):
    meetings = tuple(sorted(Meeting(day, start, start + length) for day, start, length in slots))

    def clock(time):
        return f"{(time // 60 - 1) % 12 + 1}:{time % 60:02} {'AP'[time >= 720]}M"

    days = ["Monday", "Tues", "W", "thu", "FRI", "Sa", "Sun."]
    typed = "; ".join(f"{days[m.day]} {clock(m.start)} - {clock(m.end)}" for m in meetings)
    assert parse_meetings(typed) == parse_meetings(format_meetings(meetings)) == meetings


def test_rankings_become_values_and_excluded_pairs_are_never_held(tmp_path):
    save(
        tmp_path,
        courses="course,capacity\nA,1\nB,1\nC,1\nD,1\n",
        students="student,max_courses\ns,3\n",
        rankings="student,course,group,rank\ns,A,4,1\ns,B,Favorite,2\ns,C,1,1\ns,D,great,1\n",
        exclusions="student,course_a,course_b\ns,C,B\n",
    )
    (tmp_path / "values.csv").unlink()
    cohort = read_cohort(tmp_path)
    assert reported(cohort)[0].base.argsort().tolist() == [0, 3, 1, 2]
    assert course_match(cohort).schedules == {"s": ("A", "C", "D")}


@given(st.lists(st.integers(0, 40), min_size=4, max_size=4))
def test_a_ranked_course_is_worth_more_than_all_below_it(sizes):
    groups = [[f"{level}.{rank}" for rank in range(size)] for level, size in enumerate(sizes)]
    values = list(ranked_report(groups).values.values())
    assert values == sorted(set(values), reverse=True)
    assert all(0 < value <= 100 for value in values)


def test_an_outcome_reads_back_whole_with_its_earlier_stages(example, tmp_path):
    outcome = course_match(example, stage1="tabu")
    first = replace(
        outcome.stages[0],
        prices=dict.fromkeys(outcome.prices, 1 / 3),
        schedules={**outcome.schedules, "S01": ()},
    )
    outcome = replace(outcome, stages=(first, *outcome.stages[1:]))
    outcome.write(tmp_path)
    assert read_outcome(tmp_path, example) == outcome


def test_an_outcome_opens_after_a_spreadsheet_saved_it_but_not_with_a_row_lost(tmp_path):
    outcome = course_match(CLEAN)
    outcome.write(tmp_path)
    for path in tmp_path.glob("*.csv"):
        rows = [row[::-1] for row in csv.reader(path.read_text("utf-8-sig").splitlines())]
        path.write_bytes("\r\n".join(map(";".join, rows)).encode("cp1252"))
    assert read_outcome(tmp_path, CLEAN) == outcome
    (tmp_path / "prices.csv").write_text("course,price\n007,0\n", encoding="utf-8")
    with pytest.raises(InputError, match="Économie, I has no budget or price"):
        read_outcome(tmp_path, CLEAN)


def test_format_1_keeps_opening(tmp_path):
    cohort = read_cohort(ROOT / "tests/fixtures/v1/cohort")
    assert cohort.courses[0] == Course("007", 1, 2, 1.5, (Meeting(0, 600, 675),), "g")
    assert cohort.students[0] == Student("=1+1", 2, 4.5, 1, frozenset(["B"]))
    assert cohort.reports["NA"] == Report({"007": 80, "B": 30}, {("007", "C"): -5})
    assert cohort.answers == {"NA": (Answer(("B",), ("007",)),)}
    outcome = read_outcome(ROOT / "tests/fixtures/v1/outcome", cohort)
    outcome.write(tmp_path)
    assert outcome.schedules == {"=1+1": ("007",), "NA": ("B",)}
    assert read_outcome(tmp_path, cohort) == outcome
    shutil.copy(ROOT / "tests/fixtures/v1/outcome/summary.json", tmp_path)
    (tmp_path / "summary.json").write_text(
        (tmp_path / "summary.json")
        .read_text(encoding="utf-8")
        .replace('version": 1', 'version": 99'),
        encoding="utf-8",
    )
    with pytest.raises(InputError, match="needs a newer release"):
        read_outcome(tmp_path, cohort)
