"""Files in the shapes that registrars' systems and survey forms export."""

import csv
import json
import random
from datetime import date, timedelta
from html import unescape
from itertools import combinations

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from conftest import ROOT
from mlcm_core import InputError, read_cohort, write_cohort
from mlcm_core.cli import main
from mlcm_core.cohort import Meeting, format_meetings, parse_meetings
from mlcm_core.market._audit import _clash

pytestmark = pytest.mark.filterwarnings("ignore::mlcm_core.cohort.InputWarning")
CASES = ROOT / "tests/fixtures/cases"
PLAIN = {
    "courses": "course,capacity\nA,5\nB,5\nC,5\n",
    "students": "student,max_courses\nS1,2\n",
    "values": "student,course,value\nS1,A,90\n",
}


def read(folder, **texts):
    for name, text in (PLAIN | texts).items():
        if name != "values" or "rankings" not in texts:
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return read_cohort(folder)


def allocate(case, out):
    path = next((CASES / case).glob("*.xlsx"), CASES / case)
    return main(["allocate", str(path), "--out", str(out)])


@pytest.mark.parametrize(
    ("case", "held"),
    {
        "plain-ranked-list": "S1:A S2:C",
        "tied-ranks": "S1:A S1:B S1:C S2:B S2:C S2:D",
        "choice-columns": "S1:Chess S2:Drama",
        "days-and-times-in-columns": "S1:A S1:C",
        "second-meeting-column": "S1:A S1:C",
        "stacked-days-and-times": "S1:A S1:B",
        "placeholder-midnight": "S1:A S1:B S1:C",
        "half-term-column": "S1:A S1:B S2:C S2:D",
        "two-groups": "S1:B S1:D",
        "merged-cells": "S1:A S1:C",
        "credit-column-other-name": "S1:A S1:B S1:C",
        "credit-range": "S1:A S1:B S1:C",
        "load-in-credits-only": "S1:A S1:B S1:C S2:C S2:D",
        "pre-assigned": "S1:B S1:CORE S2:A S2:B",
    }.items(),
)
def test_a_case_gets_its_right_allocation(case, held, tmp_path):
    assert allocate(case, tmp_path) == 0
    lines = (tmp_path / "allocation.csv").read_text(encoding="utf-8").splitlines()
    assert lines[1:] == held.replace(":", ",").split()


@pytest.mark.parametrize(
    ("case", "words"),
    {
        "rank-grid": "look like ranks",
        "choice-columns": "'S1' submitted more than once",
        "no-response": "S3, who holds nothing",
        "cross-listed-shared-cap": "NOT applied. List them as one course",
        "supervisor-cap": "NOT applied. Lower their capacities",
        "reserved-seats": "NOT applied. List those seats",
        "lecture-and-lab": "NOT applied. List each permitted combination",
    }.items(),
)
def test_a_warning_is_printed_and_tops_the_report_and_the_summary(case, words, tmp_path, capsys):
    assert allocate(case, tmp_path) == 0
    page = unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert words in capsys.readouterr().err
    assert page.index(words) < page.index("<table")
    assert words in " ".join(json.loads((tmp_path / "summary.json").read_bytes())["warnings"])


@pytest.mark.parametrize(
    ("case", "causes"),
    [
        ("resubmitted-grid-merged", ["rows 2 and 4"]),
        ("error-cells", ["cell C2", "cell C3", "#N/A"]),
    ],
)
def test_a_case_is_refused_by_name(case, causes, tmp_path, capsys):
    assert allocate(case, tmp_path) == 2
    message = capsys.readouterr().err
    assert all(cause in message for cause in causes)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("MTWRFS 9-10", "Mon Tue Wed Thu Fri Sat 09:00-10:00"),
        ("MTWTFSS 9-10", "Mon Tue Wed Thu Fri Sat Sun 09:00-10:00"),
        ("W/T 12noon-1pm", "Tue Wed 12:00-13:00"),
        ("WH 0900-0950", "Wed Thu 09:00-09:50"),
        ("M_W_F__ 9-10", "Mon Wed Fri 09:00-10:00"),
        ("-T-T--- 9-10", "Tue Thu 09:00-10:00"),
        ("---T--- 9-10", "Thu 09:00-10:00"),
        ("M-W---- 9-10", "Mon Wed 09:00-10:00"),
        ("TBA 12:00 AM - 1:30 AM", ""),
        ("MW 00:00-00:00", ""),
        ("12:00 AM - 12:01 AM", ""),
        ("MW TBA", ""),
        ("Online (asynchronous)", ""),
        ("MW 9-10; TBA", "Mon Wed 09:00-10:00"),
        ("TBA; MW 9-10", "Mon Wed 09:00-10:00"),
        ("F TBA; MW 9-10", "Mon Wed 09:00-10:00"),
        ("MW 9-10; F TBA", "Mon Wed 09:00-10:00"),
        ("MW 9-10 Online; F 9-10 TBA", "Mon Wed Fri 09:00-10:00"),
        ("MW 9-10 TBA, F 11-12", "Mon Wed 09:00-10:00; Fri 11:00-12:00"),
        ("MW\nF\n9-10\n2-3pm", "Mon Wed 09:00-10:00; Fri 14:00-15:00"),
        ("MW\nTBA\n9-10\n12:00am-1:00am", "Mon Wed 09:00-10:00"),
        ("Mon Wed 9-10, 2-3pm", "Mon Wed 09:00-10:00; Mon Wed 14:00-15:00"),
        ("MW 10:15 AM - 11:45 AM JMHH 240", "Mon Wed 10:15-11:45"),
        ("MW 9-10 Hall 10-12; F 11-12 (Room 2-190)", "Mon Wed 09:00-10:00; Fri 11:00-12:00"),
        ("Mon 9-10 Hall F\nTue 9-10 Hall W", "Mon Tue 09:00-10:00"),
        ("Mon 9-10 Room 12, Tue 11-12 A 100", "Mon 09:00-10:00; Tue 11:00-12:00"),
        ("Lecture: Mon 9-10; Lab: Fri 9-11", "Mon 09:00-10:00; Fri 09:00-11:00"),
        ("Mon/Wed | 10:00 AM - 11:15 AM | Sun Hall 1", None),
        ("M 9-10 (1/18/2027 - 3/3/2027)", "Mon 09:00-10:00 (2027-01-18 to 2027-03-01)"),
        ("M 9-10, 18 Jan 2027 to 3 March 2027", "Mon 09:00-10:00 (2027-01-18 to 2027-03-01)"),
        ("18.01.2027 9-10", "Mon 09:00-10:00 (2027-01-18 to 2027-01-18)"),
        (
            "2027-01-18 - 2027-03-03 | Tue | 9:30 a.m. - 11:00 a.m. | ESB-Floor 1-Room 1013\n\n"
            "2027-03-15 - 2027-04-28 | Tue | 9:30 a.m. - 11:00 a.m. | ESB-Floor 1-Room 1013",
            "Tue 09:30-11:00 (2027-01-19 to 2027-03-02); "
            "Tue 09:30-11:00 (2027-03-16 to 2027-04-27)",
        ),
        (
            "01/18/2027-03/03/2027 Lecture Monday 10:00AM - 11:15AM, Science Hall, Room 101",
            "Mon 10:00-11:15 (2027-01-18 to 2027-03-01)",
        ),
        ("MWF T 1:00PM - 1:50PM 3:00PM - 4:50PM", None),
        ("MW\nF\n9-10\n10-11\n11-12", None),
        ("Mun Wed 9-10", None),
        ("Mon 9-10 Hall F, Tue 9-10", None),
        ("Mon 9-10, Wed 14:00", None),
        ("Mon 9-10; Wed", None),
        ("Mon 9-10; Wendesday 11-12", None),
        ("Mon 9-10; Di 11-12", None),
        ("Mon 9-10 (1/2/2027 - 3/4/2027)", None),
        ("Mon 9-10 (2027-01-19)", None),
        ("Mon 9 Online", None),
        ("MW 9-10 2027-01-18", None),
        ("Mon 9-10 from 2027-01-18", None),
        ("Wed 9-10 (Jan 18 - Mar 3, 2027)", None),
        ("Mon 9-10 (no class 2027-03-08 to 2027-03-12)", None),
    ],
)
def test_a_registrars_pattern_is_read_or_refused(text, meant):
    if meant is None:
        with pytest.raises(InputError):
            parse_meetings(text)
    else:
        assert format_meetings(parse_meetings(text)) == meant


@given(st.text("MTWRFSHUapm 0129:-/.,;|\n()_", max_size=30))
def test_any_text_gives_meetings_that_read_back_or_a_message(text):
    try:
        meetings = parse_meetings(text)
    except InputError as error:
        outcome = "'" in str(error)
    else:
        outcome = parse_meetings(format_meetings(meetings)) == meetings
    assert outcome


TWO = "Mon Wed 09:00-10:15; Fri 14:00-15:00"
DATED = "Mon 09:00-10:15 (2027-01-18 to 2027-03-01)"


@pytest.mark.parametrize(
    ("header", "rows", "meant"),
    [
        ("Days,Time", 'A,5,"MW\nF","9:00-10:15\n2-3pm"', TWO),
        ("Days,Begin Time,End Time", "A,5,MW,900,1015\nA,5,F,1400,1500", TWO),
        ("Days,Start,End", "A,5,MW,09:00:00,10:15:00\n,,F,14:00:00,15:00:00", TWO),
        ("Days,Start,End,Days,Start,End", "A,5,MW,9:00,10:15,F,2:00 PM,3:00 PM", TWO),
        ("day1,start1,end1,day2,start2,end2", "A,5,MW,9:00,10:15,F,14:00,15:00", TWO),
        ("Meeting Pattern,Lab Days,Lab Time", "A,5,MW 9-10:15,F,2-3pm", TWO),
        ("Class Schedule,Second meeting", "A,5,MW 9-10:15,F 2-3pm", TWO),
        ("Meeting Pattern,Mtg Start,Mtg End", "A,5,MW,9:00,10:15\nA,,F,14:00,15:00", TWO),
        ("Mon,Tue,Wed,Fri,From,To", "A,5,Y,N,Y,N,9:00,10:15\nA,5,,,,X,14:00,15:00", TWO),
        ("M,W,F,Hours", "A,5,M,W,,9:00-10:15\nA,5,,,F,14:00-15:00", TWO),
        ("Monday,Wednesday,Friday", "A,5,9-10:15,9-10:15,2-3pm", TWO),
        ("meets,Other times,Exam time", "A,5,MW 9-10:15,F 2-3pm,T 9-10", TWO),
        ("meets,Meeting type,Hours", "A,5,MW 9-10:15; F 2-3pm,Lecture,1 to 3", TWO),
        ("meets,Days,Start,End", "A,5,MW 9-10:15; F 2-3pm,MW,9:00,10:15", TWO),
        ("meets,Days", "A,5,MW 9-10:15; F 2-3pm,MWF", TWO),
        ("Meeting Pattern,Time", "A,5,MW,9-10:15\nA,5,F,2-3pm", TWO),
        ("meets,Hours", "A,5,MW 9-10:15; F 2-3pm,3", TWO),
        ("Days,Start,End", "A,5,TBA,TBA,TBA\nA,5,,00:00,00:00\nA,5,MW,0,0", ""),
        ("Days,Time", "A,5,TH,9-10\nB,5,WH,9-10", "Tue Thu 09:00-10:00"),
        ("Days,Time", "A,5,TH,9-10\nB,5,H,9-10", "Tue Thu 09:00-10:00"),
        ("Days,Time", "A,5,TH,9-10\nB,5,TTH,9-10", "Thu 09:00-10:00"),
        ("meets", "A,5,TH 9-10 MH 200", "Thu 09:00-10:00"),
        ("Days,Time", "A,5,SU,9-10\nB,5,TR,9-10", "Sat Sun 09:00-10:00"),
        ("meets,Start Date,End Date", "A,5,M 9-10:15,18/01/2027,01/03/2027", DATED),
        ("meets,Start Date,End Date", "A,5,M 9-10:15,2027-01-18T00:00:00,01-MAR-27", DATED),
        ("meets,Start,End", "A,5,M 9-10:15,1/18/27,3/1/27", DATED),
        ("Days,Times,Meeting Dates", "A,5,M,9-10:15,01/18/2027 - 03/01/2027", DATED),
        ("Day,Start,End", "A,5,M,2027-01-18 09:00,2027-03-01 10:15", DATED),
        ("meets,Dates", "A,5,M 9-10:15,01/18-03/01", "Mon 09:00-10:15"),
    ],
)
def test_meetings_spread_over_columns_and_rows(tmp_path, header, rows, meant):
    cohort = read(tmp_path, courses=f"Section ID,Enrl Cap,{header}\n{rows}\n")
    assert format_meetings(cohort.courses[0].meets) == meant


@given(st.randoms(use_true_random=True), st.sampled_from(["cell", "stack", "rows", "columns"]))
def test_any_timetable_reads_the_same_in_every_layout(tmp_path_factory, rng, layout):
    codes = rng.choice(["MTWRFSU", ["Mo", "Tu", "We", "Th", "Fr", "Sa", "Su"]])
    clock = rng.choice(["{0:02}{1:02}", "{0}:{1:02}", "{2}:{1:02} {3}M"])
    calendar = rng.choice(["%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%b-%Y"])
    patterns, meant = [], set()
    for day in rng.sample(range(5), rng.randint(1, 3)):
        days, start = (
            [day, *rng.sample(range(day + 1, 6), rng.randint(0, 1))],
            rng.randint(480, 1200),
        )
        first = date(2027, rng.randint(1, 9), rng.randint(13, 28))
        dates = (first, first + timedelta(rng.randint(7, 90)))
        meant |= {Meeting(day, start, start + 75, dates) for day in days}
        times = [divmod(time, 60) for time in (start, start + 75)]
        times = [clock.format(h, m, (h - 1) % 12 + 1, "AP"[h >= 12]) for h, m in times]
        patterns.append(
            ["".join(codes[d] for d in days), *times, *(f"{d:{calendar}}" for d in dates)]
        )
    names = ["days", "start time", "end time", "start date", "end date"]
    header, rows = {
        "cell": (
            ["meets"],
            [["\n".join("{} {}-{} ({} - {}) Room 7".format(*p) for p in patterns)]],
        ),
        "stack": (names, [["\n".join(cells) for cells in zip(*patterns, strict=True)]]),
        "rows": (names, patterns),
        "columns": (
            [f"{name} {n + 1}" for n in range(len(patterns)) for name in names],
            [[cell for pattern in patterns for cell in pattern]],
        ),
    }[layout]
    lines = [["course", "capacity", *header], *(["A", "5", *row] for row in rows)]
    text = "\n".join(",".join(f'"{cell}"' for cell in line) for line in lines)
    assert set(read(tmp_path_factory.mktemp("cohort"), courses=text).courses[0].meets) == meant


@pytest.mark.parametrize(
    ("labels", "clashes", "warned"),
    [
        ("Q1,Q2,Full", "AC BC", False),
        ("1st half,Second Half,", "AC BC", False),
        ("Session A,Session B,Session C", "AC BC", True),
        ("Fall A,Fall B,Fall", "AC BC", True),
        ("7W1,7W2,1", "AC BC", True),
        ("Q1-Q2,Q2,Q3", "AB", False),
        ("1,2,Full", "AC BC", False),
        ("1,2,3", "AB AC BC", True),
        ("Q1,Q2,H2", "AC BC", True),
        ("202710,202710,202710", "AB AC BC", False),
    ],
)
def test_parts_of_term_part_courses_only_where_they_are_sure(tmp_path, labels, clashes, warned):
    rows = [f"{c},5,MW 9-10,{label}\n" for c, label in zip("ABC", labels.split(","), strict=True)]
    cohort = read(tmp_path, courses="course,capacity,meets,Part of Term\n" + "".join(rows))
    conflicts = cohort.rules[0].conflicts
    found = ["ABC"[a] + "ABC"[b] for a, b in combinations(range(3), 2) if conflicts[a, b]]
    assert (found, bool(cohort.warnings)) == (clashes.split(), warned)


def test_the_rules_and_the_audit_agree_on_clashes_and_all_of_it_reads_back(tmp_path):
    rng, rows = random.Random(0), ["course,capacity,meets,part_of_term,group,group 2"]
    weeks = ["", "2027-01-18 to 2027-03-02", "2027-03-02 to 2027-04-28", "2027-03-09 to 2027-03-20"]
    for name in ["A", *range(40)]:
        meets = (
            f"{rng.choice(['M', 'MT', 'T'])} {rng.choice(['9-11', '10-12'])} {rng.choice(weeks)}"
        )
        groups = ",".join(rng.choices(["", "", "", "G", "H", '"I, J"'], k=2))
        rows.append(f"{name},5,{meets},{rng.choice(['Q1', 'Q2', 'Q1|Q3', ''])},{groups}")
    cohort = read(
        tmp_path,
        courses="\n".join(rows),
        exclusions="student,course_a,course_b\nS1,2,1\n",
        preassigned="student,course\nS1,3\n",
    )
    conflicts, courses = cohort.rules[0].catalogue.conflicts, cohort.courses
    assert 0.3 < conflicts.mean() < 0.7
    assert all(
        conflicts[a, b] == _clash(courses[a], courses[b]) for a, b in combinations(range(41), 2)
    )
    write_cohort(cohort, tmp_path / "copy")
    copy = read_cohort(tmp_path / "copy")
    assert (copy, copy.warnings) == (cohort, ())
    assert (copy.students[0].preassigned, copy.reports["S1"].apart) == ({"3"}, {("1", "2")})


def test_whartons_half_terms(external):
    cohort = read_cohort(external / "cohorts/wharton-2026")
    assert sum(bool(course.parts) for course in cohort.courses) == 93
    assert cohort.warnings == read_cohort(external / "cohorts/umass-2024").warnings == ()


QUALTRICS = """StartDate,EndDate,Progress,RecordedDate,RecipientEmail,Q1,Q2_1,Q2_2,Q2_3
Start Date,End Date,Progress,Recorded Date,Recipient Email,Your student ID?,\
Rank them - A,Rank them - B,Rank them - C
"{""ImportId"":""startDate""}",x,x,x,x,x,x,x,x
2027-09-02 08:00:00,2027-09-02 08:01:00,100,2027-09-02 08:01:01,a@b.c,S1,3,1,2
2027-09-01 08:00:00,2027-09-01 08:01:00,100,2027-09-01 08:01:01,a@b.c,S1,1,2,3
"""


@pytest.mark.parametrize(
    "text",
    [
        "student,course,rank\nS1,A,30\nS1,B,1\nS1,C,2",
        "student,a,b,c\nS1,3,1,2",
        ";A;B;C\nS1;3rd;First choice;#2",
        "Student ID,Choice 3,choice_1,Preference 2,Choice 4\nS1,A,B,C,None",
        "Email,Your 1st choice?,Why is it your first choice?,2nd choice,3rd choice,4th choice\n"
        "S1,B,Fun,C,A,B",
        "Timestamp,Name,Username,Rank these [A],Rank these [B],Rank these [C],Year\n"
        "2027/09/01 1:00:00 PM GMT+1,Ann,S1,3,1,2,2\n2027/09/01 9:00:00 AM GMT+1,Ann,S1,1,2,,2",
        "ID,Start time,Completion time,Email,Please rank the courses\n"
        "1,9/13/27 8:00,9/13/27 8:01,S1,A;B;C;\n2,10/1/27 8:00,10/1/27 8:01,S1,B;C;A;",
        "student,course,rank,submitted\nS1,A,1,1.9.2027\nS1,B,2,1.9.2027\n"
        "S1,B,1,2.9.2027\nS1,C,2,2.9.2027\nS1,A,3,2.9.2027",
        QUALTRICS,
    ],
)
def test_ranks_in_any_shape(tmp_path, text):
    values = read(tmp_path, rankings=text).reports["S1"].values
    assert values == pytest.approx({"B": 100, "C": 200 / 3, "A": 100 / 3})


def test_a_column_named_rank_holds_ranks_in_either_table(tmp_path):
    cohort = read(tmp_path, values="student,course,rank\nS1,A,2\nS1,B,1")
    assert cohort.reports["S1"].values == {"A": 50, "B": 100}


@given(st.lists(st.integers(1, 3), min_size=3, max_size=3), st.booleans())
def test_values_follow_ranks_and_their_ties(tmp_path_factory, ranks, grouped):
    ranks = dict(zip("ABC", ranks, strict=True))
    rows = "".join(f"S1,{course},{rank},{'good' * grouped}\n" for course, rank in ranks.items())
    cohort = read(tmp_path_factory.mktemp("cohort"), rankings=f"student,course,rank,group\n{rows}")
    values = cohort.reports["S1"].values
    assert all((ranks[a] < ranks[b]) == (values[a] > values[b] > 0) for a in ranks for b in ranks)


@pytest.mark.parametrize(
    ("table", "text", "cause"),
    [
        ("courses", "course,capacity,meets\nA,5,M 9-10\nA,6,T 9-10", "another 'capacity'"),
        ("courses", "course,sec,cap,meets\nA,1,5,M 9-10\nA,2,5,T 9-10", "another 'sec'"),
        ("courses", "course,capacity,days\nA,5,MW", "does not pair days with times"),
        ("courses", "course,capacity,start,end\nA,5,9:00,10:00", "does not pair days with times"),
        ("courses", "course,cap,days,time\nA,5,M;T,9-10;10-11;11-12", "which lines"),
        ("courses", "course,cap,meets,dates\nA,5,M 9-10,1/2/27-3/4/27", "day or the month first"),
        ("courses", "course,capacity,group\nA,5,#REF!", "cell C2 (group)"),
        ("courses", "course,capacity,credits\nA,5,var", "credits must be a number"),
        ("students", "student,max_courses,max_credits\nS1,,", "max_courses is empty"),
        ("students", "student,max_courses,preassigned\nS1,1,A;B", "exceed her max_courses"),
        ("values", "student,A,Z\nS1,9,8", "unknown course 'Z'"),
        ("values", "Timestamp,Student,Rate [A],Rate [Z]\n,S1,9,8", "unknown course 'Z'"),
        ("values", "time,student,A\n1/2/2027,S1,9\n2/1/2027,S1,8", "rows 2 and 3"),
        ("values", "time,student,A\n1/2/2027,S1,9\n1/2/2027,S1,8", "rows 2 and 3"),
        ("values", "time,student,A\n,S1,9\n1/2/2027,S1,8", "rows 2 and 3"),
        ("rankings", "student,A,B\nS1,1,0", "rank 0 of 'B' is ambiguous"),
        ("rankings", "student,course,rank,group\nS1,A,1,1\nS1,B,2,", "group must be"),
    ],
)
def test_an_ambiguous_shape_is_refused(tmp_path, table, text, cause):
    with pytest.raises(InputError) as caught:
        read(tmp_path, **{table: text})
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("table", "text", "doubt"),
    [
        ("values", "student,course,value\nS1,A,1\nS1,B,2.5\nS1,C,2.5", "look like ranks"),
        ("values", "student,A,B,C\nS1,5 - keen,1 - never,4", "scale from 1 to 5"),
        ("values", "student,A,B,C\nS1,0,0,0", "S1, who holds nothing"),
        ("values", "student,course,value\n", "values.csv: the table is empty"),
        ("values", "student,,course,value\nS1,x,A,9", "column B, which has no heading"),
        ("rankings", "student,A,B\nS1,90,10", "look like points"),
        ("exclusions", "", "exclusions.csv: the table is empty"),
        ("adjustments", "student,course_a,course_b,value\n", "the table is empty"),
        ("corequisites", "a,b\nA,B", "corequisites.csv is not used. Course Match has no rule"),
        ("students", "student,max_credits\nS1,2", "A, B, C: no credits, so each counts 1"),
        ("courses", "course,capacity,meets\nA,5,MW 12:00am-1:30am", "A are at night"),
        ("courses", "course,capacity,meets\nA,5,TH 9-10", "TH is read as Thursday"),
        ("courses", "course,capacity,meets\nA,5,M 9-10 (Jan 18 - Mar 3)", "no year"),
        ("courses", "course,capacity,group\nA,5,G;H\nB,5,G", "read as a list of groups"),
    ],
)
def test_a_doubt_gives_a_warning(tmp_path, table, text, doubt):
    assert doubt in " ".join(read(tmp_path, **{table: text}).warnings)


@pytest.mark.parametrize(
    ("header", "cells"),
    [("Units", "1 – 3"), ("ECTS", "3 ECTS"), ("CU", "1 or 3"), ("Min Units,Max Units", "1,3")],
)
def test_variable_credits_count_at_their_top(tmp_path, header, cells):
    assert read(tmp_path, courses=f"course,seats,{header}\nA,5,{cells}").courses[0].credits == 3


def test_merged_cells_read_as_they_look_and_an_unused_sheet_is_named(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Ask Ann about the rooms"])
    tables = PLAIN | {
        "courses": "Spring\ncourse,capacity,meets\nA,5,M 9-10\n,,T 9-10\nB,5,\nC,5,",
        "values": "student,A,B,C\nS1,70,,20",
    }
    for name, text in tables.items():
        sheet = book.create_sheet(name)
        for row in csv.reader(text.splitlines()):
            sheet.append([cell or None for cell in row])
    for name, cells in (("courses", "A1:C1"), ("courses", "A3:A4"), ("values", "B2:C2")):
        book[name].merge_cells(cells)
    book["courses"].merge_cells("B3:B4")
    book.save(tmp_path / "school.xlsx")
    cohort = read_cohort(tmp_path / "school.xlsx")
    assert format_meetings(cohort.courses[0].meets) == "Mon Tue 09:00-10:00"
    assert cohort.reports["S1"].values == {"A": 70, "B": 70, "C": 20}
    assert cohort.warnings[0] == "school.xlsx, sheet Sheet is not used."
