import csv
import errno
import json
import os
import shutil
import subprocess
import sys

import pytest
from markets import simple_cohort
from test_reading import workbook

from conftest import ROOT
from mlcm_core import (
    Answer,
    Cohort,
    Course,
    InputError,
    Report,
    Student,
    course_match,
    mlcm,
    read_cohort,
    read_outcome,
    write_cohort,
)
from mlcm_core.cli import main
from mlcm_core.cohort import AnswerLog, StaleQueryError, parse_meetings
from mlcm_core.school import QueryDesk, why_not
from mlcm_core.study._notebooks import execute_notebook


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "data/example", tmp_path / "my school")


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_allocate_writes_what_the_library_returns(folder, example, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["allocate", str(folder), "--out", str(out), "--seed", "3"]) == 0
    assert "The audit passed" in capsys.readouterr().out
    assert read_outcome(out, example).stages == course_match(example, seed=3).stages
    assert json.loads((out / "summary.json").read_text(encoding="utf-8"))["format_version"] == 1
    assert list(rows(out / "prices.csv")[0]) == ["course", "price", "enrolled", "capacity"]
    assert {row["reason"] for row in rows(out / "reasons.csv")} >= {"price", "limit", "eligibility"}


def test_course_match_alone_does_not_import_torch(folder, tmp_path):
    script = (
        "import sys; from mlcm_core.cli import main; main(sys.argv[1:]); sys.exit('torch' in "
        "sys.modules)"
    )
    subprocess.run(
        [sys.executable, "-c", script, "allocate", folder, "--out", tmp_path / "o"], check=True
    )


def test_bad_input_exits_with_2_and_no_traceback(folder, tmp_path, capsys):
    with (folder / "values.csv").open("a", encoding="utf-8") as file:
        file.write("S01,Ethic,5\n")
    assert main(["allocate", str(folder), "--out", str(tmp_path / "out")]) == 2
    assert (
        capsys.readouterr().err
        == "mlcm: values.csv, row 114: unknown course 'Ethic' (did you mean 'Ethics'?)\n"
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("strategy", ["obis", "bayes"])
def test_answers_given_over_time_equal_one_sitting(folder, example, tmp_path, strategy):
    expected = mlcm(example, lambda s, a, b: a < b if s in ("S02", "S05") else None, 3, strategy)
    for student in ("S05", "S02", "S02", "S05", "S05", "S02"):
        desk = QueryDesk(folder, strategy=strategy)
        question = desk.next_query(student)
        desk.record(question, question.first < question.second)
    assert read_cohort(folder).answers == expected.cohort.answers

    out = tmp_path / "out"
    assert (
        main(
            [
                "allocate",
                str(folder),
                "--out",
                str(out),
                "--strategy",
                strategy,
                "--queries",
                "--export-reports",
            ]
        )
        == 0
    )
    assert read_outcome(out, example).stages == expected.stages
    assert json.loads((out / "summary.json").read_text(encoding="utf-8"))["learned_students"] == [
        "S02",
        "S05",
    ]
    listed = next(row for row in rows(out / "queries.csv") if row["student"] == "S02")
    assert listed["first"] == "|".join(desk.next_query("S02").first)
    for name in ("values", "adjustments"):
        shutil.copy(out / f"projected_{name}.csv", folder / f"{name}.csv")
    exported = read_cohort(folder).reports
    assert {s for s in exported if exported[s] != example.reports[s]} == {"S02", "S05"}


def test_last_years_prices_steer_the_queries(folder, tmp_path):
    (tmp_path / "old.csv").write_text(
        "Course;Price\nGame Theory;5\nEthics;0\nOperations;0\nAccounting;0\n", encoding="utf-8"
    )
    arguments = ["--out", str(tmp_path / "out"), "--queries", "--prices", str(tmp_path / "old.csv")]
    assert main(["allocate", str(folder), *arguments]) == 0
    asked = {
        c
        for row in rows(tmp_path / "out/queries.csv")
        for c in f"{row['first']}|{row['second']}".split("|")
    }
    assert asked == {"Ethics", "Operations", "Accounting"}


def test_a_question_is_answered_once_and_opting_out_is_respected(folder):
    desk, other = (QueryDesk(folder, strategy="bayes") for _ in range(2))
    question = desk.next_query("S01")
    other.record(other.next_query("S01"), True)
    with pytest.raises(StaleQueryError):
        desk.record(question, False)
    assert desk.answers("S01") == [Answer(question.first, question.second)]
    for student, cause in (("S16", "opted out"), ("S99", "unknown student")):
        with pytest.raises(InputError, match=cause):
            desk.next_query(student)


def test_processes_that_answer_at_once_lose_nothing(folder):
    (folder / "answers.csv").write_text(
        "When;Student;Preferred;Other\nyesterday;S09;Ethics;Operations", encoding="utf-8"
    )
    script = """
import sys
from mlcm_core.cohort import Answer, AnswerLog
log, student = AnswerLog(sys.argv[1]), sys.argv[2]
for _ in range(25):
    log.append(student, Answer(("Ethics",), ("Accounting",)), after=log.read(student))
"""
    writers = [
        subprocess.Popen([sys.executable, "-c", script, folder, f"S0{n}"]) for n in (1, 2, 3)
    ]
    assert [writer.wait(120) for writer in writers] == [0] * 3
    with pytest.warns(UserWarning, match="'When' is not used"):
        counts = {student: len(own) for student, own in read_cohort(folder).answers.items()}
    assert counts == {"S09": 1, "S01": 25, "S02": 25, "S03": 25}
    assert "yesterday;S09" in (folder / "answers.csv").read_text(encoding="utf-8")


def test_a_workbooks_answers_are_kept_beside_it(tmp_path):
    workbook(tmp_path / "school.xlsx")
    before = (tmp_path / "school.xlsx").read_bytes()
    desk = QueryDesk(tmp_path / "school.xlsx", strategy="bayes")
    desk.record(desk.next_query("NA"), True)
    assert len(read_cohort(tmp_path / "school.xlsx").answers["NA"]) == 1
    assert (tmp_path / "school.xlsx").read_bytes() == before


@pytest.mark.parametrize(
    "fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()]
)
def test_a_failed_write_leaves_outputs_and_answers_whole(folder, tmp_path, monkeypatch, fault):
    log, answer = AnswerLog(folder), Answer(("Ethics",), ("Accounting",))
    command = ["allocate", str(folder), "--out", str(tmp_path / "out"), "--strategy", "bayes"]
    log.append("S01", answer, after=[])
    assert main(command) == 0
    before, written = (contents(tmp_path / "out"), contents(folder)), []

    def fsync(descriptor):
        written.append(descriptor)
        if len(written) >= 3:
            raise fault

    monkeypatch.setattr(os, "fsync", fsync)
    assert main([*command, "--seed", "1"]) != 0
    with pytest.raises(type(fault)):
        log.append("S01", answer, after=[answer])
    assert (contents(tmp_path / "out"), contents(folder)) == before


def test_each_reason_for_missing_a_course():
    noon = parse_meetings("Mon 12:00-13:00")
    courses = [
        Course("dear", 1),
        Course("held", 9, meets=noon),
        Course("noon", 9, meets=noon),
        Course("barred", 9),
        Course("spare", 9),
    ]
    values = {"dear": 90, "held": 50, "noon": 40, "barred": 99, "spare": 5}
    students = [Student("her", 1, ineligible=frozenset(["barred"])), Student("him", 2, priority=1)]
    outcome = course_match(
        Cohort(courses, students, {"her": Report(values), "him": Report({"dear": 9})})
    )
    kinds = {course: why_not(outcome, "her", course).kind for course in values}
    assert kinds == {
        "dear": "price",
        "held": "held",
        "noon": "clash",
        "barred": "eligibility",
        "spare": "limit",
    }
    assert why_not(outcome, "him", "spare").kind == "preference"


def test_ids_stay_text_in_spreadsheets_and_pages(tmp_path):
    formula, markup = '=HYPERLINK("x")', "</script><b>Art & Design</b>"
    cohort = Cohort(
        [Course(markup, 1), Course("@A1", 1)],
        [Student(formula, 1)],
        {formula: Report({markup: 2, "@A1": 1})},
    )
    write_cohort(cohort, tmp_path / "in")
    assert (
        main(
            [
                "allocate",
                str(tmp_path / "in"),
                "--out",
                str(tmp_path / "out"),
                "--queries",
                "--export-reports",
            ]
        )
        == 0
    )
    cells = [
        cell for path in tmp_path.glob("*/*.csv") for row in rows(path) for cell in row.values()
    ]
    assert f"'{formula}" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Art &amp; Design" in page
    assert "<b>Art" not in page
    assert page.count("</script>") == 1


def test_the_notebook_takes_a_cohort_as_a_parameter(tmp_path):
    write_cohort(simple_cohort([1, 2], [[9, 1]] * 3), tmp_path / "in")
    source = ROOT / "notebooks/allocate.ipynb"
    execute_notebook(
        source, tmp_path / "done.ipynb", {"cohort": "in", "out": "out", "student": "s2"}, tmp_path
    )
    assert "s2 holds" in (tmp_path / "done.html").read_text(encoding="utf-8")
    assert len(rows(tmp_path / "out/allocation.csv")) == 3
