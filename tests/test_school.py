import csv
import errno
import json
import os
import random
import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import combinations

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
    audit,
    course_match,
    mlcm,
    read_cohort,
    read_outcome,
    rsd,
    write_cohort,
)
from mlcm_core.cli import main
from mlcm_core.cohort import AnswerLog, InputWarning, StaleQueryError, parse_meetings
from mlcm_core.school import OutcomeReport, QueryDesk, _desk, _desk_files, allocate_files, why_not
from mlcm_core.study._notebooks import execute_notebook


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "data/example", tmp_path / "my school")


def rows(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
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


def test_accents_and_text_survive_a_spreadsheet_that_splits_at_semicolons(tmp_path):
    names = ["Économie;=1+1", 'x;"=1+1"', "y\t@A1", "z;'-1"]
    cohort = Cohort(
        [Course(name, 1) for name in names],
        [Student("Zoë", 4)],
        {"Zoë": Report(dict.fromkeys(names, 9))},
    )
    write_cohort(cohort, tmp_path / "in")
    outcome = allocate_files(tmp_path / "in", tmp_path / "out").outcome
    assert read_outcome(tmp_path / "out", cohort).schedules == {"Zoë": tuple(sorted(names))}
    assert outcome.cohort == cohort
    for path in tmp_path.glob("*/*.csv"):
        content = path.read_bytes()
        assert content.isascii() != content.startswith(b"\xef\xbb\xbf")
        cells = content.decode().replace("\t", ";").split(";")
        assert not [cell for cell in cells if cell.lstrip('"').startswith(("=", "@", "-"))]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes, and restricts links")
def test_the_log_keeps_its_mode_its_link_and_all_other_lines(folder, tmp_path):
    real, answer = tmp_path / "private.csv", Answer(("Ethics",), ("Accounting",))
    before = b'sep=;\r\nStudent;Preferred;Other\r\n\r\nS02; Ethics;Operations;"by\nphone";=1\r\n'
    real.write_bytes(before)
    real.chmod(0o600)
    (folder / "answers.csv").symlink_to(real)
    (tmp_path / ".private.csv.0123456789ab.tmp").write_text("of a killed writer", encoding="utf-8")
    log, other = AnswerLog(folder), AnswerLog(folder)
    assert other.read("S01") == []
    log.append("S01", answer, after=[])
    assert real.read_bytes() == before + b"S01;Ethics;Accounting\r\n"
    other.remove("S01", keep=0, of=[answer])
    assert (real.read_bytes(), log.read("S01")) == (before, [])
    assert (folder / "answers.csv").is_symlink()
    assert (real.stat().st_mode & 0o777, list(tmp_path.glob("*.tmp"))) == (0o600, [])


def test_a_lock_that_cannot_be_written_is_named(folder, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr("filelock.FileLock.acquire", refuse)
    with pytest.raises(InputError, match=r"answers\.lock cannot be written"):
        AnswerLog(folder).append("S01", Answer(("Ethics",), ("Accounting",)), after=[])


def test_a_restarted_desk_goes_on_as_before_and_repeats_no_phase(folder, monkeypatch):
    desk = QueryDesk(folder, strategy="naive", seed=7)
    desk.record(desk.next_query("S01"), True)
    trained, train = [], _desk_files.train_networks

    def note(cohort, students, seed):
        trained.extend(students)
        return train(cohort, students, seed=seed)

    monkeypatch.setattr(_desk_files, "train_networks", note)
    with monkeypatch.context() as patch:
        patch.delattr(_desk, "approximate_prices")
        again = QueryDesk(folder)
        assert (again.strategy, again.seed, trained) == ("naive", 7, [])
        assert again.next_query("S01") == desk.next_query("S01")
        assert again.session("S01").model.value((0, 1)) == desk.session("S01").model.value((0, 1))
    with (folder / "adjustments.csv").open("a", encoding="utf-8") as file:
        file.write("S02,Ethics,Accounting,50\n")
    assert QueryDesk(folder).next_query("S02")
    assert trained == ["S02"]


def test_other_settings_than_the_desks_are_not_taken_in_silence(folder):
    desk = QueryDesk(folder, strategy="bayes", seed=7, history=ROOT / "data/example")
    desk.record(desk.next_query("S01"), True)
    assert QueryDesk(folder).next_query("S01") == desk.next_query("S01")
    report = allocate_files(folder)
    (doubt,) = report.warnings  # the stored history was read again, and it is this year's cohort
    assert (report.outcome.seed, "this year's own reports" in doubt) == (7, True)
    with pytest.warns(InputWarning, match="asked with another history"):
        QueryDesk(folder, history=Cohort(desk.cohort.courses, desk.cohort.students))
    with pytest.warns(InputWarning):
        assert "asked with the seed 7" in allocate_files(folder, seed=1).warnings[0]


def test_format_1_of_the_desks_settings_keeps_opening(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/v1/cohort", tmp_path / "in")
    shutil.copy(ROOT / "tests/fixtures/v1/desk.json", tmp_path / "in")
    desk = QueryDesk(tmp_path / "in")
    assert (desk.strategy, desk.seed, desk.prices.tolist()) == ("bayes", 3, [0.5, 0.25, 0])
    (tmp_path / "in/desk.json").write_text('{"format_version": 99}', encoding="utf-8")
    with pytest.raises(InputError, match="needs a newer release"):
        QueryDesk(tmp_path / "in")


def tangled_cohort(seed):
    """Scarce seats, with pre-assigned courses, adjustments that involve them, and exclusions."""
    rng, ids = random.Random(seed), list("ABCDEFG")
    courses = [
        Course(c, rng.randint(3, 5), credits=rng.choice([0.5, 1]), group=group)
        for c, group in zip(ids, ["g", "g|h", "h", "", "", "", ""], strict=True)
    ]
    students = [
        Student(f"s{n}", 3, 2.5, preassigned=frozenset(ids[n % 7] * (n % 3 > 0))) for n in range(12)
    ]
    pairs = list(combinations(ids, 2))
    reports = {
        s.id: Report(
            {c: rng.randint(1, 60) for c in rng.sample(ids, 6)},
            {pair: rng.randint(-70, 70) for pair in rng.sample(pairs, 6)},
            frozenset(rng.sample(pairs, 2)),
        )
        for s in students
    }
    return Cohort(courses, students, reports)


def permissible(cohort, student):
    """Each of her whole schedules with its reported utility, by brute force."""
    report = cohort.report(student.id)
    for held in (held for size in range(4) for held in combinations(cohort.courses, size)):
        ids, pairs = tuple(c.id for c in held), list(combinations(held, 2))
        if (
            student.preassigned <= set(ids)
            and sum(c.credits for c in held) <= 2.5
            and not any(a.groups & b.groups or (a.id, b.id) in report.apart for a, b in pairs)
        ):
            amounts = [report.adjustments.get((a.id, b.id), 0) for a, b in pairs]
            yield ids, sum(report.values.get(c, 0) for c in ids) + sum(amounts)


@pytest.mark.parametrize("solver", ["table", "search"])
@pytest.mark.parametrize("seed", range(5))
def test_each_student_gets_her_best_schedule_around_her_preassigned_courses(seed, solver):
    cohort = tangled_cohort(seed)
    outcome, picked = course_match(cohort, solver=solver), rsd(cohort, solver=solver)
    first = outcome.stages[0]
    assert audit(outcome).passed
    for student in cohort.students:
        options = dict(permissible(cohort, student))
        costs = {s: sum(first.prices[c] for c in set(s) - student.preassigned) for s in options}
        best = max(options[s] for s in options if costs[s] <= first.budgets[student.id])
        assert options[first.schedules[student.id]] == best
        assert {outcome.schedules[student.id], picked[student.id]} <= set(options)
    assert all(sum(c.id in s for s in picked.values()) <= c.seats for c in cohort.courses)


@pytest.mark.parametrize("strategy", ["obis", "bayes"])
def test_no_answer_overrides_an_exclusion_or_a_preassigned_course(strategy):
    cohort, asked = tangled_cohort(0), []
    options = {student.id: dict(permissible(cohort, student)) for student in cohort.students}

    def ask(student, a, b):
        given = cohort.students[cohort.student_number(student)].preassigned
        asked.extend(tuple(sorted({*s, *given})) in options[student] for s in (a, b))
        return a < b

    outcome = mlcm(cohort, ask, 3, strategy, prices={"A": 0.1})
    assert len(asked) > 60
    assert all(asked)
    assert all(held in options[student] for student, held in outcome.schedules.items())
    assert audit(outcome).passed


def test_the_audit_finds_a_broken_exclusion_and_a_lost_preassigned_course():
    cohort = Cohort(
        [Course(c, 1) for c in "ABC"],
        [Student("s", 3, preassigned=frozenset("C"))],
        {"s": Report({"A": 2, "B": 1}, apart=frozenset([("B", "A")]))},
    )
    outcome = course_match(cohort)
    assert why_not(outcome, "s", "B").text == "She asked not to combine it with A, which she holds."
    wrong = replace(outcome.stages[2], schedules={"s": ("A", "B")})
    found = audit(replace(outcome, stages=(*outcome.stages[:2], wrong))).infeasible
    assert found == ("s lacks her pre-assigned course C", "s holds both A and B")


@pytest.mark.parametrize("seed", range(5))
def test_reasons_are_true_after_rationing(seed):
    cohort = tangled_cohort(seed)
    outcome = course_match(cohort, max_steps=1, ending="rationing")
    report = OutcomeReport(outcome)
    full = {row["course"] for row in report.courses if row["enrolled"] >= row["capacity"]}
    assert outcome.moved
    for student in cohort.students:
        options, held = dict(permissible(cohort, student)), outcome.schedules[student.id]
        for row in report.reasons(student.id):
            closed = full - {*held, row["course"]}
            wanted = any(
                row["course"] in s and closed.isdisjoint(s) and options[s] > options[held]
                for s in options
            )
            assert (row["reason"] == "full") == wanted or "choose again" in row["explanation"]
            assert row["reason"] != "full" or row["course"] in full


def test_a_price_a_hair_above_her_budget_is_not_shown_as_equal_to_it():
    outcome = course_match(simple_cohort([1], [[9]] * 2))
    loser = next(student for student, held in outcome.schedules.items() if not held)
    (course,) = outcome.prices
    last = replace(outcome.stages[2], prices={course: outcome.budgets[loser] + 1e-7})
    outcome = replace(outcome, stages=(last, last, last))
    assert why_not(outcome, loser, course).text.startswith("It costs just over her budget of 1.0")
