"""How columns get their meanings: by their cells, by asking, and by `columns.toml`."""

import csv
import io
import re
import shutil
import subprocess
import sys
import warnings
import zipfile
from html import unescape

import openpyxl
import pytest

from conftest import ROOT
from mlcm_core import Answer, InputError, course_match, read_cohort
from mlcm_core.cli import main
from mlcm_core.cohort import AnswerLog, format_meetings, parse_meetings
from mlcm_core.cohort.files._stated import columns_file

pytestmark = pytest.mark.filterwarnings("ignore::mlcm_core.cohort.InputWarning")
CASES = ROOT / "tests/fixtures/cases"
PLAIN = {
    "courses": "course,capacity\nClay,5\nChess,5\nDrama,5",
    "students": "student,max_courses\nS1,2\nS2,2",
    "values": "student,course,value\nS1,Clay,90",
}
NUMBERED = "course,capacity\n1,5\n2,5\n3,5"


def save(folder, toml="", **texts):
    for name, text in (PLAIN | texts).items():
        if name != "values" or "rankings" not in texts:
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    if toml:
        (folder / "columns.toml").write_text(toml, encoding="utf-8")
    return folder


def copy(case, folder):
    shutil.copytree(case, folder, dirs_exist_ok=True)
    return next(folder.glob("*.xlsx"), folder)


def paste(path, lines):
    with columns_file(path).open("a", encoding="utf-8") as file:
        file.write(f"\n{lines}\n")


def refusal(path):
    with pytest.raises(InputError) as caught:
        read_cohort(path)
    return str(caught.value)


def readings(path):
    """The cohort under each reading that a refusal offers, when its lines are pasted."""
    file, cohorts = columns_file(path), []
    before = file.read_text(encoding="utf-8") if file.exists() else ""
    blocks = refusal(path).split("\n\n")[1:]
    assert blocks
    for block in blocks:
        paste(path, block)
        cohorts.append(read(path))
        file.write_text(before, encoding="utf-8")
    return cohorts


def advised(path, warning):
    """The cohort after the first advice of a warning was followed."""
    lines, table = re.search(r"write (`.*?`) under (\[\w+\])", warning).groups()
    paste(path, "\n".join([table, *re.findall("`(.*?)`", lines)]))
    return read(path)


def read(path):
    """A cohort, which must be the same under the `columns.toml` that its reading prints."""
    cohort, file = read_cohort(path), columns_file(path)
    before = file.read_text(encoding="utf-8") if file.exists() else ""
    file.write_text(cohort.reading.toml, encoding="utf-8")
    again = read_cohort(path)
    assert again == cohort
    assert again.reading.sentences == cohort.reading.sentences
    file.write_text(before, encoding="utf-8")
    return cohort


def held(cohort):
    return "; ".join(" ".join(own) for own in course_match(cohort).schedules.values())


def orders(cohort):
    """Each student's courses from the best down, with `=` between equals."""
    lists = []
    for student in cohort.students:
        values = cohort.report(student.id).values
        levels = sorted(set(values.values()), reverse=True)
        lists.append(
            " ".join("=".join(sorted(c for c in values if values[c] == v)) for v in levels)
        )
    return "; ".join(lists)


def as_workbook(folder, path):
    book = openpyxl.Workbook()
    for file in folder.glob("*.csv"):
        sheet = book.create_sheet(file.stem)
        for row in csv.reader(io.StringIO(file.read_text(encoding="utf-8"))):
            sheet.append([int(c) if re.fullmatch(r"[1-9]\d*", c) else c or None for c in row])
    book.save(path)
    return path


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))


READ = {
    "meeting-start-heading": "A C; C",
    "schedule-notes-column": "A C; C",
    "section-letter-taken-as-id": "BIO-110-A LAW-130-A; LAW-130-A",
    "grid-question-numeric-ids": "2; 3",
    "first-row-taken-as-header": "Drama; Chess",
    "choices-per-session": "B D; A C",
    "position-headings": "Drama; Chess",
    "surveymonkey-two-headers": "Chess; Drama",
    "unitime-published-times": "A C; C",
    "msforms-question-without-rank": "Drama; Chess",
    "project-1-columns": "Drama; Chess",
    "request-priority-column": "B; C",
    "course-plus-section-id": "BIO110-01; ART120-01",
    "room-capacity-beside-limit": "A; B",
    "weeks-read-as-wednesday": "A B; C",
    "qualtrics-unfinished-later": "Chess; Drama",
    "qualtrics-preview-row": "Chess; Drama",
    "email-case": "Drama; Chess",
    "strict-xlsx": "A; C",
}
WARNED = {
    "room-capacity-beside-limit": "both 'Limit' and 'Capacity' could be the capacity",
    "weeks-read-as-wednesday": "weeks such as '7-10' are not applied",
    "qualtrics-unfinished-later": "'S1' submitted more than once",
    "qualtrics-preview-row": "row 4 names no student",
}


@pytest.mark.parametrize("case", READ)
def test_the_cells_settle_a_case_also_in_a_workbook(case, tmp_path):
    path = copy(CASES / case, tmp_path)
    cohort = read(path)
    assert held(cohort) == READ[case]
    assert [WARNED[case] in warning for warning in cohort.warnings] == [True] * (case in WARNED)
    if path.is_dir():
        assert read_cohort(as_workbook(path, tmp_path / "school.xlsx")) == cohort


@pytest.mark.parametrize(
    ("case", "results"),
    [
        ("position-headings-numeric", ["3; 2", "2; 3"]),
        ("peoplesoft-cap-enrl", ["A C; C"]),
        ("rename-room-capacity", ["A; C"] * 3),
    ],
)
def test_a_case_in_doubt_asks(case, results, tmp_path):
    assert [*map(held, readings(copy(CASES / case, tmp_path)))] == results


def test_the_size_of_a_room_is_offered_last():
    last = refusal(CASES / "rename-room-capacity").split("\n\n")[-1]
    assert "'RoomCapacity' holds 80, 40, but may be the room's size" in last


@pytest.mark.parametrize(
    ("case", "words", "result"),
    [
        ("cancelled-section", "A is marked as 'Cancelled' in 'Status', and still offered", "B; C"),
        ("seats-already-taken", "were not subtracted", "B; C"),
        ("two-sections-one-course", "101 and 102 look like sections of one", "101 201; 201"),
        ("slot-codes", "no meeting times were read, so no clash was checked", "A C; C"),
        ("session-is-the-slot", "no meeting times were read, so no clash was checked", "A C; C"),
        ("weeks-column", "the weeks in 'Weeks' are not applied", "A B; C"),
        ("priority-one-first", "the larger priority goes first", "A; B; C"),
        ("group-is-teaching-group", "at most one course of each 'Group'", "ALG-1 NET-1; ART-2"),
        ("hidden-row", "the hidden row 2 was read", "B; C"),
    ],
)
def test_a_case_warns_and_the_advice_gives_its_right_result(case, words, result, tmp_path):
    path = copy(CASES / case, tmp_path)
    (warning,) = read(path).warnings
    assert words in warning
    cohort = advised(path, warning)
    assert (held(cohort), cohort.warnings) == (result, ())


REFUSED = (
    *("error-cells", "resubmitted-grid-merged", "position-headings-numeric"),
    *("peoplesoft-cap-enrl", "rename-room-capacity"),
)


@pytest.mark.parametrize(
    "case",
    [ROOT / "data/example", ROOT / "tests/fixtures/v1/cohort"]
    + [case for case in sorted(CASES.iterdir()) if case.name not in REFUSED],
    ids=lambda case: case.name,
)
def test_what_check_prints_gives_the_same_cohort(case, tmp_path, capsys):
    path = copy(case, tmp_path)
    cohort = read_cohort(path)
    assert main(["check", str(path)]) == 0
    printed = capsys.readouterr().out
    paste(path, printed[printed.index("# To fix this reading") :])
    assert read_cohort(path) == cohort
    assert set(read_cohort(path).warnings) <= set(cohort.warnings)


@pytest.mark.parametrize(
    "text",
    [
        "Wer,Wunsch 1,Wunsch 2\nS1,Drama,Clay\nS2,Chess,Drama",
        "Vœu 2;Vœu 1;Élève\nClay;Drama;S1\nDrama;Chess;S2",
        "Alumno,1ª opción,2ª opción,3ª opción\nS1,drama,CLAY,\nS2,Chess,Drama,",
        "学生,第1希望,第2希望\nS1,Drama,Clay\nS2,Chess,Drama",
        "Export,2027-03-01\nWho,Topic #1,Topic #2,Remarks\nS1,Drama,Clay,\nS2,Chess,Drama,Hi",
        "S1,Drama,Clay\nS2,Chess,Drama|",
        "Name,Class,Position,1,2\nS1,7a,2,Drama,Clay\nS2,7b,1,Chess,Drama",
        "Wer,Reihenfolge\nS1,Drama;Clay;\nS2,Chess;Drama;\n,Clay;Drama;",
        'Email,Rank 3 courses\nS1,"Drama, Clay"\nS2,"Chess, Drama"',
        "Email,Order these (top is your first choice)\nS1,Drama;Clay\nS2,Chess;Drama",
        "Who,First choice,How sure is your first choice?,Second choice\n"
        "S1,Drama,Very,Clay\nS2,Chess,No,Drama",
        "Who,Pick (1 = first choice) [Clay],Pick (1 = first choice) [Chess],"
        "Pick (1 = first choice) [Drama]\nS1,2,,1\nS2,,1,2",
        "Who,Order – Clay,Order – Chess,Order - Drama\nS1,2,,1\nS2,,1,2",
        "Kurs;Rang;Matrikel\nClay;2;S1\nDrama;1;S1\nChess;1;S2\nDrama;2;S2",
        "Student,Choice,Request No,Year\nS1,Drama,1,9\nS1,Clay,2,9\nS2,Chess,1,8\nS2,Drama,2,8",
        "Student,Name,Pick,Order\nS1,Ann,Drama,1\nS1,Ann,Clay,2\nS2,Bo,Chess,1\nS2,Bo,Drama,2",
        "Respondent ID,Collector ID,Who are you?,First choice,Second choice\n"
        ",,Open-Ended Response,Response,Response\n91,7,S1,Drama,Clay\n92,7,S2,Chess,Drama",
        "Teilnehmer-ID,Matrikel,Bitte ordnen,,\n,,Clay,Chess,Drama\n91,S1,2,,1\n92,S2,,1,2",
        "Q1,Q2,Q3\nYour student number,Your first choice,Your second choice\n"
        "S1,Drama,Clay\nS2,Chess,Drama",
        "Tidsstempel,Elev,Valg 1,Valg 2\n2027-03-02 09:00,S1,Drama,Clay\n"
        "2027-03-01 09:00,S1,Clay,Chess\n2027-03-01 09:00,S2,Chess,Drama",
        "End Date,Finished,Student,Choice 1,Choice 2\n2027-03-01,True,S1,Drama,Clay\n"
        "2027-03-02,False,S1,Chess,\n2027-03-01,True,S2,Chess,Drama",
        "Student,Choice 1,Choice 2\nS1,Drama,Clay\nS2,Chess,Drama\nS1,,",
        "Status,Student,Choice 1,Choice 2\nSurvey Preview,test,Clay,Chess\n"
        "IP Address,S1,Drama,Clay\nIP Address,S2,Chess,Drama",
    ],
)
def test_ranks_under_any_headings(tmp_path, text):
    if text.endswith("|"):  # with no header, the order of the columns is asked
        cohort = readings(save(tmp_path, rankings=text[:-1]))[0]
    else:
        cohort = read(save(tmp_path, rankings=text))
    assert orders(cohort) == "Drama Clay; Chess Drama"


@pytest.mark.parametrize(
    ("texts", "meant"),
    [
        ({"rankings": "Student,Choice 1,Choice 2,Choice 3\nS1,2,3,1"}, "2 3 1; "),
        ({"rankings": "Student,0,1,2\nS1,2,3,1"}, "2 3 1; "),
        ({"rankings": "Student,1,2\nS1,3,1"}, "3 1; "),
        ({"rankings": "Student,Ordnen [1],Ordnen [2],Ordnen [3]\nS1,2,3,1"}, "3 1 2; "),
        ({"rankings": "Student,1,2,3\nS1,2nd,3rd,1st"}, "3 1 2; "),
        ({"values": "Student,1,2,3\nS1,2,3,1"}, "2 1 3; "),
        ({"values": "Student,Project 1,Project 2,Project 3\nS1,20,30,10"}, "2 1 3; "),
        ({"rankings": "No,Who,Order,,\n,Open-Ended Response,1,2,3\n91,S1,3,1,2"}, "2 3 1; "),
        ({"rankings": "Who,Session 1 choice,Session 2 choice\nS1,3,1"}, "1=3; "),
        ({"rankings": "Student,Priority,Course\nS1,1,3\nS1,2,1"}, "3 1; "),
        ({"rankings": "Student,Rank,Thema\nS1,1,3\nS1,2,1"}, "3 1; "),
        (
            {
                "students": "student,max_courses\n1,1\n2,1",
                "rankings": "ID,Completion time,Matrikel,Choice 1,Choice 2\n"
                "1,3/15/27 9:00,2,1,2\n2,3/15/27 9:10,1,3,1",
            },
            "3 1; 1 2",
        ),
        (
            {
                "students": "student,max_courses\n1,1\n2,1",
                "rankings": "Wer,Choice 1,Choice 2\n2,1,2\n1,3,1",
            },
            "3 1; 1 2",
        ),
    ],
)
def test_numbers_as_ids(tmp_path, texts, meant):
    assert orders(read(save(tmp_path, courses=NUMBERED, **texts))) == meant


@pytest.mark.parametrize(
    ("texts", "meant"),
    [
        ({"rankings": "Wer,Erstwahl,Zweitwahl\nS1,Drama,Clay"}, ["Drama Clay; ", "Clay=Drama; "]),
        ({"rankings": "Who,Block 1,Block 2\nS1,Drama,Clay"}, ["Drama Clay; ", "Clay=Drama; "]),
        ({"rankings": "Who,Tick all\nS1,Clay;Drama"}, ["Clay Drama; ", "Clay=Drama; "]),
        ({"rankings": "Who,Q_1,Q_2,Q_3\nS1,3,1,2"}, ["Chess Drama Clay; "]),
        (
            {"rankings": "Who,Tag 1 Wahl 1,Tag 1 Wahl 2,Tag 2 Wahl 1\nS1,Drama,Clay,Chess"},
            [
                *("Chess=Drama Clay; ", "Clay=Drama Chess; "),
                *("Drama Clay Chess; ", "Chess=Clay=Drama; "),
            ],
        ),
        (
            {"rankings": "student,course,points\nS1,Clay,70\nS1,Drama,30"},
            ["Clay Drama; ", "Drama Clay; "],
        ),
        (
            {"values": "student,course,Prio\nS1,Clay,1\nS1,Drama,2"},
            ["Clay Drama; ", "Drama Clay; "],
        ),
        (
            {"rankings": "Student,Rank,Wish,Course\nS1,7,2,Clay\nS1,7,1,Drama"},
            ["Drama Clay; ", "Clay=Drama; "],
        ),
        ({"rankings": "Me,Partner,Choice 1\nS1,S2,Clay"}, ["Clay; ", "; Clay"]),
        ({"values": "student,course,value,Value\nS1,Clay,1,2"}, ["Clay; "] * 2),
        (
            {"courses": NUMBERED, "rankings": "Student,Project 1,Project 2,Project 3\nS1,2,3,1"},
            ["3 1 2; ", "2 3 1; "],
        ),
        (
            {"courses": NUMBERED, "rankings": "Student,Rank [1],Rank [2],Rank [3]\nS1,2,3,1"},
            ["3 1 2; ", "2 3 1; "],
        ),
        (
            {"courses": NUMBERED, "rankings": "Wer,Thema,Rang\nS1,3,1\nS1,1,2"},
            ["3 1; ", "2 1; "],
        ),
        (
            {"courses": NUMBERED, "rankings": "Who,Rank 1-3 [Topic 1],Rank 1-3 [Topic 2]\nS1,2,1"},
            ["2 1; ", "2 1; "],
        ),
        (
            {"rankings": "Who,Top pick,Second choice\nS1,Drama,Clay"},
            ["Drama Clay; ", "Clay=Drama; "],
        ),
        (
            {"values": "Who,Course 1,Bid 1,Course 2,Bid 2\nS1,Drama,20,Clay,80"},
            ["Drama Clay; ", "Clay=Drama; "],
        ),
        ({"values": "Who,Course,Year\nS1,Clay,9\nS1,Drama,9"}, ["Clay=Drama; "] * 2),
        ({"courses": "course,capacity,Time\nClay,5,9:00-10:00"}, ["Clay; "] * 2),
        ({"courses": "Kurs;Plätze\nClay;5\nChess;7"}, ["Clay; "]),
        ({"courses": "Clay,5\nChess,7"}, ["Clay; "]),
        ({"courses": "Activity,Teacher\nClay,Ann"}, ["Clay; "]),
        ({"students": "Élève,Nom\nS1,Ann\nS2,Bo"}, ["Clay; "]),
        ({"students": "Matrikel,Anzahl\nS1,2\nS2,1"}, ["Clay; "] * 3),
        ({"courses": "course,capacity,Day,Period\nClay,5,Mon,1"}, ["Clay; "] * 2),
        ({"courses": "course,capacity,Day,Von,Bis\nClay,5,Mon,900,1030"}, ["Clay; "] * 3),
        ({"courses": "course,capacity,Start,End\nClay,5,9:00,10:00"}, ["Clay; "] * 2),
        ({"courses": "course,capacity,Erst,Dann\nClay,5,Mon 9-10,Fri 9-10"}, ["Clay; "] * 2),
        ({"adjustments": "Wer,Kurs,Mit,X,Y\nS1,Clay,Chess,5,7"}, ["Clay; "] * 2),
    ],
)
def test_each_reading_of_a_refusal_works_when_pasted(tmp_path, texts, meant):
    path = save(tmp_path, "[courses]\nhidden_rows = 'read'\n[students]", **texts)
    assert [*map(orders, readings(path))] == meant


@pytest.mark.parametrize(
    ("courses", "values", "meant"),
    [
        ("Nr,Titel,cap\n1,Clay,5\n2,Chess,5", "student,Clay,Chess\nS1,2,1", "Clay Chess"),
        ("ID,Title,cap\n1,Clay,5\n2,Chess,5", "student,Clay,Chess\nS1,2,1", "Clay Chess"),
        ("Course,CRN,cap\nBio,11,5\nBio,12,5", "student,CRN,value\nS1,12,9", "12"),
        ("Course,CRN,cap\nBio,11,5\nBio,12,5", "student,Course,CRN,value\nS1,Bio,12,9", "12"),
        ("Code,Title,cap\nB1,Bio,5\nA1,Art,5", "student,Title,Code,value\nS1,Bio,B1,9", "B1"),
        ("Fach,Gruppe,cap\nBio,1,5\nBio,2,5", "student,Gruppe,Fach,value\nS1,2,Bio,9", "Bio-2"),
        ("Course,Sec,cap\nB1,01,5\nB1,02,5", "student,Course,Section,value\nS1,B1,2,9", "B1-02"),
        ("Course,Sec,cap\nB1,01,5\nB1,02,5", "student,course,value\nS1,B1.02,9", "B1-02"),
        (
            "Subject,Number,Section,cap\nBIO,110,A,5\nBIO,110,B,5\nBIO,120,A,5\nART,110,A,5",
            "student,Subject,Number,Section,value\nS1,BIO,110,B,9",
            "BIO-110-B",
        ),
        (
            "Subject,Number,Section,cap\nBIO,110,A,5\nBIO,110,B,5\nART,110,A,5",
            "student,course,value\nS1,BIO 110 B,9",
            "BIO-110-B",
        ),
    ],
)
def test_the_id_is_what_the_other_tables_use(tmp_path, courses, values, meant):
    assert orders(read(save(tmp_path, courses=courses, values=values))) == f"{meant}; "


def test_a_student_is_known_by_the_column_that_the_form_asked_for(tmp_path):
    students = "ID,Mail,max_courses\n1,ann@x.edu,1\n2,bo@x.edu,1"
    form = "ID,Completion time,Email,Choice 1\n1,3/15/27 9:00,Bo@X.edu,Clay"
    cohort = read(save(tmp_path, students=students, rankings=form))
    assert cohort.reports.keys() == {"bo@x.edu"}
    for number, student in ((1, "bo@x.edu"), (2, "2")):  # it counts responses, or it is her id
        form = f"Timestamp,ID,Email,Choice 1\n3/15/27 9:00,{number},bo@x.edu,Clay"
        assert read(save(tmp_path, students=students, rankings=form)).reports.keys() == {student}


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Meetings Days,Meetings Start,Meeting Stop", "MW,9:00,10:15"),
        ("Wochentag,Ende,Beginn", "Mo We,10:15,9:00"),
        ("Weekday,From,Until,Time zone", "MW,9:00,10:15,CET"),
        ("Horaire,Salle", "MW 9:00-10:15,B 10-12"),
        ("Tage,Uhrzeit,Klassen", "MW,9:00-10:15,10-12"),
        ("Days,Actual Start Time,Actual End Time", "MW,9:00 AM,10:15 AM"),
        ("Days,Start,End,Schedule notes", "MW,9:00,10:15,Ages 10-12 only"),
        ("Days,Start,End,Meeting place,Exam start,Exam end", "MW,9:00,10:15,Hall 10-12,8:00,9:00"),
        ("Jour,Début,Fin", '"lundi, mercredi",9h00,10h15'),
        ("Termin", "Mo Mi 9:00-10:15 Uhr"),
        ("Published Meeting Days,Published Time,Meeting type", "MW,9:00-10:15,Online"),
        ("Days,Time,Schedule info", "MW,9-10:15,10-12"),
        ("meets,From", "MW 9-10:15,Biology"),
    ],
)
def test_times_under_any_headings(tmp_path, header, cells):
    courses = f"course,capacity,{header}\nClay,5,{cells}"
    cohort = read(save(tmp_path, courses=courses, students="student,max_courses\nS1,2"))
    assert format_meetings(cohort.courses[0].meets) == "Mon Wed 09:00-10:15"
    assert cohort.warnings == ()


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("Mon 14-16 (W7-10)", "Mon 14:00-16:00"),
        ("Mon 14-16 w7-10", "Mon 14:00-16:00"),
        ("M 14-16 [w 7-10, 12]", "Mon 14:00-16:00"),
        ("Mon 14-16 (wks 1-6); Tue 14-16 (Weeks 7-12)", "Mon Tue 14:00-16:00"),
        ("Weeks 1-6: Mon 14-16", "Mon 14:00-16:00"),
        ("M9-10 W9-10", "Mon Wed 09:00-10:00"),
        ("m 9-10, w 9-10", "Mon Wed 09:00-10:00"),
        ("M 9-10 (W 9-10)", "Mon Wed 09:00-10:00"),
        ("Mon 9-10; W 9:00-10:00", "Mon Wed 09:00-10:00"),
    ],
)
def test_weeks_are_not_wednesdays(text, meant):
    assert format_meetings(parse_meetings(text)) == meant


@pytest.mark.parametrize(
    ("table", "header", "cells", "words"),
    [
        ("courses", "Zustand", "offen abgesagt offen", "Chess is marked as 'abgesagt'"),
        ("courses", "Class Stat", "A X A", "Chess is marked as 'X'"),
        ("courses", "Cancelled?", "N Y N", "Chess is marked as 'Y'"),
        ("courses", "Active", "yes no yes", "Chess is marked as 'no'"),
        ("courses", "Title", "Pots Pawns(cancelled) Closed", "Chess is marked as"),
        ("courses", "Max", "5 4 3", "could be the capacity"),
        ("courses", "Subject,Catalog", "ART,10 ART,10 ART,20", "Clay and Chess look like sections"),
        ("values", "Alternate", "Drama Chess", "'Alternate' may hold preferences"),
        ("values", "Bid", "5 7", "'Bid' may hold preferences"),
        ("courses", "Cancelled", "- Cancelled -", "Chess is marked as"),
        ("courses", "Tot Enrl", "0 5 1", "seats already taken"),
        ("courses", "Remaining", "5 0 4", "seats already taken"),
        ("courses", "Zajete,Wolne", "0,5 5,0 1,4", "seats already taken"),
        ("courses", "Max Enrollment", "5 4 3", "could be the capacity"),
        ("courses", "Title", "Art Art Law", "Clay and Chess look like sections"),
        ("courses", "Modul", "ART100 ART100 LAW100", "Clay and Chess look like sections"),
        ("courses", "Groups", "a a b", "at most one course of each 'Groups'"),
        ("courses", "Bloque", "A A B", "no meeting times"),
        ("courses", "Teaching weeks", "1-6 7-12 1-12", "weeks in 'Teaching weeks'"),
        ("courses", "Erster,Letzter", "2027-01-18,2027-03-01 2027-03-08,2027-05-01 ,", "dates in"),
        ("courses", "Übung", "Fri9-10 - -", "'Übung' holds times"),
        ("students", "Status", "Active Withdrawn", "S2 is marked as 'Withdrawn'"),
        ("students", "priority", "2 1", "larger priority goes first"),
        ("students", "Lottery number", "17 4", "all students have the same priority"),
        ("students", "Pflichtkurs", "Clay Drama", "'Pflichtkurs' holds courses"),
        ("students", "Assigned", "yes no", "not read as preassigned"),
    ],
)
def test_what_may_change_the_result_gets_one_warning(tmp_path, table, header, cells, words):
    texts = PLAIN | {"values": "student,course,value\nS1,Clay,90\nS2,Clay,90"}
    if words != "no meeting times":
        texts["courses"] = "course,capacity,meets\nClay,5,M 9-10\nChess,5,M 9-10\nDrama,5,T 9-10"
    rows = zip(texts[table].splitlines(), [header, *cells.split()], strict=True)
    texts[table] = "\n".join(map(",".join, rows))
    (warning,) = read(save(tmp_path, **texts)).warnings
    assert words in warning
    assert advised(tmp_path, warning).warnings == ()


def test_harmless_columns_are_in_the_reading_only(tmp_path):
    courses = "course,capacity,Title,Instructor\nClay,5,Pots,Ann\nChess,5,Pawns,Ann"
    students = "student,max_courses,priority,Email\nS1,2,0,a@x.edu"
    cohort = read(save(tmp_path, courses=courses, students=students))
    assert cohort.warnings == ()
    assert ("Title", "not read") in cohort.reading.tables[0][1]


def test_repeats_are_merged(tmp_path):
    names = [f"S{n}" for n in range(100)]
    students = "student,max_courses\n" + "".join(f"{name},1\n" for name in names)
    rows = [f"2027-03-0{day},{name},Clay,Clay\n" for name in names for day in (1, 2)]
    save(tmp_path, students=students, rankings="Date,Student,Choice 1,Choice 2\n" + "".join(rows))
    assert ["and 90 more" in warning for warning in read_cohort(tmp_path).warnings] == [True] * 2
    save(tmp_path, rankings="Date,Student,Choice 1,Choice 2\n" + "".join(rows))
    (tmp_path / "students.csv").write_text(students.replace("\nS", "\nP"), encoding="utf-8")
    assert re.fullmatch("rankings.csv: no column holds a student of .*", refusal(tmp_path))
    rows = [f"{name},Clay,Ches\n" for name in names]
    save(tmp_path, students=students, rankings="Student,Choice 1,Choice 2\n" + "".join(rows))
    assert re.fullmatch(".*row 2: unknown course 'Ches' .* and 89 more", refusal(tmp_path))


def test_a_statement_beats_every_guess(tmp_path):
    toml = """
        [courses]
        course = ["Course", "Section"]
        capacity = "Limit"
        days = "Weekday"
        start = "From"
        end = "Until"
        taken = "column I"
        ignore = ["Capacity", "Group"]
        skip = { Section = "03" }
        [students]
        max_courses = 3
        priority = "Year"
        first_priority = "smallest"
        [rankings]
        student = "Partner"
        choices = ["Project 2", "Project 1", "Project 3"]
    """
    courses = (
        "Course,Section,Capacity,Limit,Weekday,From,Until,Group,,meets\n"
        "B1,01,99,5,Mon,9:00,10:00,G,2,Fri 9-10\nB1,02,99,5,Tue,9:00,10:00,G,9,Fri 9-10\n"
        "B1,03,99,?,,,,,,"
    )
    students = "student,max_courses,Year\nS1,1,1\nS2,1,2\nS3,1,"
    rankings = "student,Partner,Project 1,Project 2,Project 3\nS1,S2,B1-01,B1 02,B1-03"
    cohort = read(save(tmp_path, toml, courses=courses, students=students, rankings=rankings))
    assert [(c.id, c.capacity, format_meetings(c.meets), c.group) for c in cohort.courses] == [
        ("B1-01", 3, "Mon 09:00-10:00", ""),
        ("B1-02", 0, "Tue 09:00-10:00", ""),
    ]
    assert [(s.max_courses, s.priority) for s in cohort.students] == [(3, 2), (3, 1), (3, 0)]
    assert orders(cohort) == "; B1-02 B1-01; "
    answer = Answer(("B1-01",), ("B1-02",))
    AnswerLog(tmp_path).append("S2", answer, after=[])
    assert read(tmp_path).answers == {"S2": (answer,)}


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ("[students]\n\n[courses]\ncapacity = Limit", "columns.toml, line 4: Invalid value"),
        ("[courses]\ncapacity = “Limit”", "straight quotation marks"),
        ('capacity = "Limit"', "must stand under a table"),
        ("[course]", "did you mean 'courses'"),
        ('[courses]\ncapacty = "capacity"', "did you mean 'capacity'"),
        ('[courses]\ncapacity = "Capcity"', "no column 'Capcity' (did you mean 'capacity'?)"),
        ('[courses]\ncapacity = ["a", "b"]', "must be one heading"),
        ('[courses]\ncapacity = "capacity"\nignore = "capacity"', "both ignore and capacity"),
        ('[courses]\ncapacity = "course"\n[courses]\ncapacity = "capacity"', "stated twice"),
        ('[courses]\nskip = "Cancelled"', "headings with the cells to skip"),
        ("[courses]\nheader_row = 9", "that row of courses.csv is empty"),
        ("[courses]\ncapacity = -1", "capacity must be a number from 0 up"),
        ('[students]\nfirst_priority = "low"', '"largest" or "smallest"'),
        ('[students]\nfirst_priority = "smallest"', "needs a column of priorities"),
        ("[values]\nchoices = [1, 2]", "in quotation marks"),
        ('[values]\nchoices = "course"\nvalue = "value"', "different shapes"),
        ('[values]\ngrid = ["value"]', "'value' names no course"),
        ('[rankings]\nrank = "value"', "the cohort has no table 'rankings'"),
        ('[answers]\nstudent = "Who"', "under our own headings"),
    ],
)
def test_a_mistake_in_columns_toml_is_named(tmp_path, toml, cause):
    assert cause in refusal(save(tmp_path, toml))


def test_check_compiles_nothing_and_writes_nothing(tmp_path):
    path = copy(CASES / "project-1-columns", tmp_path)
    script = (
        "import sys; from numba.core import event; from mlcm_core.cli import main\n"
        "with event.install_recorder('numba:compiler_lock') as compiled:\n"
        "    sys.exit(main(['check', sys.argv[1]]) or len(compiled.buffer))"
    )
    run = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=True)
    assert b"S1 ranks Drama, then Clay, then Chess, and takes at most 1." in run.stdout
    assert len(list(path.iterdir())) == 3


def test_the_report_and_the_notebook_view_show_the_reading_as_text(tmp_path):
    save(tmp_path, courses="course,capacity,<b>Title\nClay,5,Pots")
    cohort = read_cohort(tmp_path)
    assert main(["allocate", str(tmp_path), "--out", str(tmp_path / "out")]) == 0
    for page in ((tmp_path / "out/report.html").read_text("utf-8"), cohort._repr_html_()):
        assert "<b>Title" not in page
        shown = (*cohort.reading.sentences, cohort.reading.toml, "the course's id")
        assert all(text in unescape(page) for text in shown)


def test_a_formula_that_was_never_calculated_is_refused_only_where_it_is_read(tmp_path):
    save(tmp_path, values="student,course,value,Sum\nS1,Clay,=45*2,=1+1")
    path = as_workbook(tmp_path, tmp_path / "school.xlsx")
    rewrite(path, b"</f><v />", b"</f><v>0</v>")  # as XlsxWriter does
    assert "sheet values, cell C2: the formula has no stored result" in refusal(path)
    rewrite(path, b"45*2</f><v>0", b"45*2</f><v>90")
    assert read_cohort(path).reports["S1"].values == {"Clay": 90}
    rewrite(path, b"45*2</f><v>90", b"45*0</f><v>0")
    rewrite(path, b'fullCalcOnLoad="1"', b"")  # as Excel saves it
    assert read_cohort(path).reports["S1"].values == {"Clay": 0}


def test_a_workbook_keeps_its_line_breaks_and_openpyxl_its_warnings(tmp_path):
    courses = 'course,capacity,group\nClay,5,"Art_x000D_\n"\nChess,5,Art'
    save(tmp_path, courses=courses, students="student,max_courses\nS1,2")
    path = as_workbook(tmp_path, tmp_path / "school.xlsx")
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst>'
    rewrite(path, b"</worksheet>", extension + b"</worksheet>")
    with warnings.catch_warnings(action="error"):
        assert [course.group for course in read_cohort(path).courses] == ["Art", "Art"]


TIMED = "course,capacity,meets,Cycle\nClay,5,Mon 9-10,{}\nChess,5,Mon 9-10,{}\nDrama,5,TBA,Both"
REQUESTS = "student,course,rank,Note\nS1,Clay,1,{0}\nS1,Chess,{2},{1}\nS2,Clay,1,{1}"
BOTH = "Who,Choice 1,Choice 2\nS1,Clay,Chess\nS2,Drama,"


@pytest.mark.parametrize(
    ("texts", "cause", "expected"),
    [
        (
            {"rankings": "Who,Clay,Chess,Drama\nS1,5,1,3\nS2,2,2,4"},
            "as ratings do",
            "Clay Drama; Chess Drama",
        ),
        ({"rankings": REQUESTS.format("Denied", "Sent", 2)}, "a row of S1 is", "Chess; Clay"),
        ({"rankings": REQUESTS.format("Void", "Approved", 2)}, "'Void'", "Chess; Clay"),
        ({"rankings": REQUESTS.format("2025", "2026", 1)}, "start again", "Chess; Clay"),
        (
            {"students": "student,max_courses,Roll\nS1,2,Leaver\nS2,2,", "rankings": BOTH},
            "S1 is marked",
            "Drama",
        ),
        (
            {"courses": TIMED.format("Week A", "Week B"), "rankings": BOTH},
            "Cycle",
            "Chess Clay; Drama",
        ),
        ({"courses": TIMED.format("Odd", "Even"), "rankings": BOTH}, "Cycle", "Chess Clay; Drama"),
        ({"courses": PLAIN["courses"] + "\nAll clubs,15"}, "row of sums", "Clay; "),
    ],
)
def test_cells_that_may_change_the_result_get_advice_that_works(tmp_path, texts, cause, expected):
    (warning,) = (w for w in read(save(tmp_path, **texts)).warnings if cause in w)
    cohort = advised(tmp_path, warning)
    assert not any(cause in w for w in cohort.warnings)
    assert "; ".join(" ".join(sorted(own.split())) for own in held(cohort).split(";")) == expected


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("First choice last year,First choice,Note", "equally good"),
        ("Monday first choice,Friday first choice,Note", ""),
        ("Choice 1,Choice 2,How many clubs do you want?", "her limit"),
    ],
)
def test_a_form_with_a_further_question_warns_where_it_matters(tmp_path, header, cause):
    rankings = f"Who,{header}\nS1,Clay,Chess,2\nS2,Chess,Drama,1"
    warned = read(save(tmp_path, rankings=rankings)).warnings
    assert [cause in warning for warning in warned] == [True] * bool(cause)


def test_a_running_number_does_not_beat_another_column_of_students(tmp_path):
    students = "student,max_courses\n1,1\n2,1\n3,1"
    save(tmp_path, students=students, rankings="Id,Matric,Wish\n1,3,Clay\n2,1,Chess\n3,2,Drama")
    assert [*map(orders, readings(tmp_path))] == ["Chess; Drama; Clay", "Clay; Chess; Drama"]


def test_questions_that_each_count_from_one_are_offered_side_by_side(tmp_path):
    courses = PLAIN["courses"] + "\nJudo,5"
    rankings = "Who,Arts,,Games,\n,1st,2nd,1st,2nd\nS1,Clay,Drama,Judo,Chess"
    save(tmp_path, courses=courses, rankings=rankings)
    assert orders(readings(tmp_path)[0]) == "Clay=Judo Chess=Drama; "


def test_a_form_may_show_a_course_by_its_code_and_its_title(tmp_path):
    courses = "Code,Title,Places\nK1,Clay,5\nK2,Chess,5"
    save(tmp_path, courses=courses, rankings="Who,Choice 1\nS1,K2 - Chess\nS2,K1 - Clay")
    assert orders(read(tmp_path)) == "K2-Chess; K1-Clay"


def test_an_undated_and_shorter_submission_is_unfinished(tmp_path):
    rankings = "Who,Sent,Choice 1,Choice 2\nS1,2027-01-03 10:00,Clay,Chess\nS1,,Drama,"
    assert orders(read(save(tmp_path, rankings=rankings))) == "Clay Chess; "


@pytest.mark.parametrize("days", ["MON_DAY,TUE_DAY,WED_DAY", "X_MON_CDE,X_TUE_CDE,X_WED_CDE"])
def test_no_column_of_a_weekday_is_missed(tmp_path, days):
    courses = f"course,capacity,{days},Begin,End\nClay,5,M,,W,0900,0950\nChess,5,,T,,0900,0950"
    cohort = read(save(tmp_path, courses=courses))
    assert [[meeting.day for meeting in c.meets] for c in cohort.courses] == [[1], [0, 2]]


def test_a_column_that_says_what_to_skip_keeps_its_meaning(tmp_path):
    toml = "[courses]\nskip = { Club = ['Drama'] }\n"
    toml += "[rankings]\nskip = { Who = ['test'], rank = ['0'] }"
    rankings = "Who,course,rank\ntest,Clay,1\nS1,Chess,1\nS1,Clay,0\nS2,Drama,1\nS2,Clay,2"
    save(tmp_path, toml, courses="Club,Places\nClay,5\nChess,5\nDrama,5", rankings=rankings)
    assert orders(read(tmp_path)) == "Chess; Clay"


def test_a_row_that_is_struck_out_gets_a_warning_and_can_be_skipped(tmp_path):
    path = as_workbook(save(tmp_path), tmp_path / "school.xlsx")
    book = openpyxl.load_workbook(path)
    book["courses"]["A3"].font = openpyxl.styles.Font(strike=True)
    book.save(path)
    warning = read(path).warnings[0]
    assert "struck-out row 3" in warning
    assert [course.id for course in advised(path, warning).courses] == ["Clay", "Drama"]


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ({"courses": "course,capacity,Day,Start,Duration\nClay,5,Mon,9:00,2:00"}, "is a length"),
        ({"rankings": "Club,S1,S2\nClay,1,2\nChess,2,1"}, "transpose it"),
        ({"toml": '[courses]\ncapacity = "5"'}, "without quotation marks"),
        ({"toml": '[rankings]\nchoices = ["Choice 1", "Choice 1"]', "rankings": BOTH}, "twice"),
    ],
)
def test_a_refusal_names_the_first_cause(tmp_path, texts, cause):
    assert cause in refusal(save(tmp_path, **texts))
