"""Writing into a used folder, and recording answers from many desks."""

import os
import subprocess
import sys
import warnings
from dataclasses import replace
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlcm_core import Answer, Cohort, Course, InputError, Report, Student, read_cohort, write_cohort
from mlcm_core.cohort import AnswerLog, InputWarning
from mlcm_core.cohort.files import _answer_log
from mlcm_core.cohort.files._columns import LAYOUTS

ANSWERS = [Answer(("A",), ("B",)), Answer(("B",), ("A",)), Answer(("A", "É"), ("B",))]
STALE = {
    "preassigned": "student,course\nAda,B\n",
    "rankings": "student,course,rank\nAda,B,1\n",
    "answers": "student,preferred,other,when\nBo,A,B,by phone\n",
    "columns": '[courses]\ncapacity = "credits"\n',
}


@st.composite
def cohorts(draw):
    """Cohorts with and without each table that may be left out."""

    def maybe(thing):
        return thing if draw(st.booleans()) else type(thing)()

    report = Report({"A": 7.0}, maybe({("A", "B"): -2.0}), maybe(frozenset({("B", "É")})))
    answers = {
        s: tuple(draw(st.lists(st.sampled_from(ANSWERS), max_size=3))) for s in ("Ada", "Bo")
    }
    return Cohort(
        [Course(name, draw(st.integers(2, 3))) for name in "ABÉ"],
        [Student("Ada", 2, preassigned=maybe(frozenset("É"))), Student("Bo", 1)],
        maybe({"Ada": report}),
        {student: own for student, own in answers.items() if own},
    )


@st.composite
def stale_files(draw):
    table = draw(st.sampled_from([*LAYOUTS, *STALE]))
    stem = draw(st.sampled_from([table, table, table.upper(), f"{table[:3]}-{table[3:]} "]))
    suffix = draw(st.sampled_from([".csv", ".csv", ".TSV", ".txt", ".xlsx", ".ods", ".csv.old"]))
    text = STALE.get(table, "nothing,that,fits\n")
    content = text.encode(draw(st.sampled_from(["utf-8", "utf-16"])))
    return "columns.toml" if table == "columns" else stem + suffix, content


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name[0] != "."}


@settings(max_examples=80)
@given(st.none() | cohorts(), st.lists(stale_files(), max_size=5), cohorts())
def test_a_cohort_reads_back_whatever_the_folder_held(tmp_path_factory, earlier, stale, cohort):
    folder, fresh = tmp_path_factory.mktemp("used"), tmp_path_factory.mktemp("fresh")
    if earlier:
        write_cohort(earlier, folder)
    for name, content in stale:
        (folder / name).write_bytes(content)
    before = contents(folder)
    with warnings.catch_warnings(record=True, action="always") as caught:
        write_cohort(cohort, folder)
    write_cohort(cohort, fresh)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        found, expected = read_cohort(folder), read_cohort(fresh)
    assert (found, found.warnings) == (cohort, expected.warnings)

    after = contents(folder)
    for name, content in before.items():
        if name not in contents(fresh):
            assert content in after.values()
        elif name == "answers.csv" and content not in after.values():
            old, new = (own.decode("utf-8-sig").splitlines() for own in (content, after[name]))
            assert all(old.count(line) <= new.count(line) for line in old)
    if earlier and not stale:
        lost = any(
            own.count(answer) > cohort.answers.get(student, ()).count(answer)
            for student, own in earlier.answers.items()
            for answer in own
        )
        assert len(caught) == lost


@pytest.fixture
def cohort():
    reports = dict.fromkeys(("Ada", "Bo", "Cy"), Report({"A": 9, "B": 7, "É": 4}))
    students = [Student(student, 2) for student in reports]
    return Cohort([Course(name, 2) for name in "ABÉ"], students, reports, {"Cy": (ANSWERS[0],)})


def test_a_write_that_fails_sets_nothing_aside(cohort, tmp_path):
    write_cohort(cohort, tmp_path)
    (tmp_path / "preassigned.csv").write_text(STALE["preassigned"], encoding="utf-8")
    before = contents(tmp_path)
    with patch("os.fsync", side_effect=OSError("full")), pytest.raises(OSError, match="full"):
        write_cohort(replace(cohort, answers={}), tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes, and restricts links")
def test_answers_behind_a_link_are_kept_and_stay_private(cohort, tmp_path):
    folder, real = tmp_path / "school", tmp_path / "private.csv"
    write_cohort(cohort, folder)
    (folder / "answers.csv").replace(real).chmod(0o600)
    (folder / "answers.csv").symlink_to(real)
    (folder / "courses.csv").replace(folder / "Courses.tsv")
    (folder / "courses.csv").symlink_to("Courses.tsv")
    before, other = real.read_bytes(), replace(cohort, answers={"Bo": (ANSWERS[1],)})
    with pytest.warns(InputWarning, match=r"kept in .*answers\.csv\.old"):
        write_cohort(other, folder)
    kept = folder / "answers.csv.old"
    assert (kept.read_bytes(), kept.stat().st_mode & 0o777) == (before, 0o600)
    assert (read_cohort(folder), (folder / "answers.csv").is_symlink()) == (other, True)


STUDENTS = ("Ada", "Bo", 'two\n"lines"')


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 1),
            st.sampled_from(STUDENTS),
            st.sampled_from([*ANSWERS, *ANSWERS, 0, 1, 2]),
        ),
        min_size=10,
        max_size=30,
    )
)
def test_two_logs_agree_through_any_answers_and_removals(tmp_path_factory, steps):
    folder = tmp_path_factory.mktemp("log")
    logs, expected = (AnswerLog(folder), AnswerLog(folder)), dict.fromkeys(STUDENTS, ())
    with patch.object(_answer_log, "_BLOCK", 2), patch("os.fsync"):
        for which, student, step in steps:
            own = expected[student]
            if isinstance(step, Answer):
                logs[which].append(student, step, after=own)
                expected[student] = (*own, step)
            else:
                logs[which].remove(student, keep=step, of=own)
                expected[student] = own[:step]
            assert {s: tuple(logs[which].read(s)) for s in STUDENTS} == expected


def test_a_change_parses_only_the_rows_around_it(tmp_path):
    rows = [f"S{number},A,B\n" for number in range(20_000)]
    path, log = tmp_path / "answers.csv", AnswerLog(tmp_path)
    path.write_text("student,preferred,other\n" + "".join(rows), encoding="utf-8")
    log.read("S0")
    with patch.object(_answer_log, "clean", wraps=_answer_log.clean) as clean:
        log.remove("S300", keep=0, of=[ANSWERS[0]])
        log.append("S19000", ANSWERS[1], after=[ANSWERS[0]])
        assert (log.read("S300"), log.read("S19000")) == ([], ANSWERS[:2])
    assert 0 < clean.call_count < 1000
    path.write_text(path.read_text("utf-8").replace("S9000,A,B", 'S9000,"A"x,B'), encoding="utf-8")
    with pytest.raises(InputError, match="row 9001: check the quotation marks"):
        log.read("S0")


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere forking is absent or unsafe")
def test_a_desk_made_before_a_fork_records_in_the_children(cohort, tmp_path):
    write_cohort(cohort, tmp_path)
    script = """
import multiprocessing, sys
from mlcm_core.school import QueryDesk

def answer(student):
    desk.record(desk.next_query(student), True)

desk = QueryDesk(sys.argv[1])
answer("Cy")
fork = multiprocessing.get_context("fork")
children = [fork.Process(target=answer, args=[name], daemon=True) for name in ("Ada", "Bo")]
for child in children:
    child.start()
for child in children:
    child.join(60)
assert [child.exitcode for child in children] == [0, 0]
assert [len(desk.answers(name)) for name in ("Ada", "Bo", "Cy")] == [1, 1, 2]
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
