"""How objects show themselves, and the tables that they give."""

import re
import subprocess
import sys
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest
from IPython.lib.pretty import pretty
from markets import simple_cohort

from mlcm_core import (
    Answer,
    Cohort,
    Course,
    InputError,
    Outcome,
    Report,
    Student,
    audit,
    course_match,
    read_cohort,
)
from mlcm_core._views import html_view
from mlcm_core.cohort import Stage
from mlcm_core.cohort.files._writing import digest
from mlcm_core.demand import Pairwise
from mlcm_core.market import Audit
from mlcm_core.school import OutcomeReport
from mlcm_core.simulation import Instance, Setting, Synergy, TruePreference, simulate

TRICKY = "<b>$x$ & $y$</b>"


def outcome_of(cohort, schedules, prices, learned=()):
    budgets = {student.id: 1 + n / 1e6 for n, student in enumerate(cohort.students)}
    stage = Stage(schedules, prices, budgets)
    return Outcome(cohort, "cm", 0, (stage,) * 3, budgets, 0.0, 1.0, 1, dict(learned))


def objects(students, courses):
    """A cohort, an instance, an outcome and a failed audit with these ids."""
    cohort = Cohort(
        [Course(course, 5) for course in courses],
        [Student(student, 1) for student in students],
        dict.fromkeys(students, Report({courses[0]: 10})),
    )
    instance = Instance(cohort, dict.fromkeys(students, TruePreference(np.ones(len(courses)))))
    outcome = outcome_of(cohort, dict.fromkeys(students, (courses[0],)), dict.fromkeys(courses, 0))
    findings = tuple(f"{student} holds too many courses" for student in students)
    return cohort, instance, outcome, Audit(findings, 0.0, 1.0, (), (), (), tuple(students))


def cells(page):
    return [unescape(cell) for cell in re.findall("<t[dh] [^>]*>(.*?)</t[dh]>", page)]


def test_a_university_shows_itself_briefly():
    students = [f"{n:05} {'long name ' * 30}" for n in range(17_000)]
    shown = objects(students, [f"C{n}" for n in range(1000)])
    for thing in shown:
        assert pretty(thing) == repr(thing)
        assert len(repr(thing)) < 250
        assert "17,000 students" in repr(thing)
        page = thing._repr_html_()
        assert len(page) < 12_000
        assert re.search(r"The first \d+ of (17|1),000 rows", page)
    assert len(pretty(shown[2].stages)) < 250


def test_ids_stay_text():
    shown = objects([TRICKY], [TRICKY])
    for thing in (*shown, OutcomeReport(shown[2])):
        page = thing._repr_html_()
        assert "<b>" not in page
        assert any(cell.startswith(TRICKY) for cell in cells(page))
        assert page.startswith('<div class="mathjax_ignore tex2jax_ignore">')


def test_every_part_of_a_view_is_escaped():
    table = pd.DataFrame({TRICKY: [TRICKY]}, index=pd.Index([TRICKY], name=TRICKY))
    page = html_view(TRICKY, {TRICKY: TRICKY}, {TRICKY: table}, TRICKY)
    assert "<b>" not in page
    assert unescape(page).count(TRICKY) == 9


def test_a_view_formats_numbers_and_says_what_it_cut():
    table = pd.DataFrame({"n": [12345, 2], "x": [1 / 3, np.nan], "ok": [True, False]})
    shown = cells(html_view("", {}, {"": table}))
    assert shown == ["n", "x", "ok", "12,345", "0.3333", "yes", "2", "", "no"]
    wide = pd.DataFrame(np.zeros((11, 30)))
    assert "The first 10 of 11 rows and 20 of 30 columns." in html_view("", {}, {"": wide})


def test_the_library_imports_without_pandas():
    script = "import sys, mlcm_core; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("thing", objects(["s"], ["A"]), ids=lambda thing: type(thing).__name__)
def test_the_tables_that_a_view_names_exist_and_others_are_refused(thing):
    names = re.findall(r"'(\w+)'", unescape(thing._repr_html_()).split("to_frame")[1])
    assert len(names) >= 3
    assert len({tuple(thing.to_frame(table=name)) for name in names}) == len(names)
    with pytest.raises(InputError, match=f"unknown table 'nope'; choose from {', '.join(names)}"):
        thing.to_frame("nope")


def test_a_cohorts_tables_hold_all_of_it(example, tmp_path):
    student, (a, b) = example.students[0].id, (course.id for course in example.courses[:2])
    reports = {**example.reports, student: replace(example.report(student), apart={(a, b)})}
    cohort = replace(example, reports=reports, answers={student: (Answer((a,), (b,)),)})
    for table in ("courses", "students", "values", "adjustments", "exclusions", "answers"):
        cohort.to_frame(table).to_csv(tmp_path / f"{table}.csv", index=False)
    courses = [replace(course, max_capacity=course.seats) for course in cohort.courses]
    assert read_cohort(tmp_path) == replace(cohort, courses=courses)


def test_cohorts_that_print_alike_have_different_digests():
    one, other = (simple_cohort([1], [[value]]) for value in (1, 2))
    assert repr(one) == repr(other)
    assert digest(one) != digest(other)


def test_an_outcomes_tables():
    students = [Student("s0", 2, preassigned=frozenset("A")), Student("s1", 1), Student("s2", 1)]
    cohort = Cohort([Course("A", 2, 3), Course("B", 1), Course("C", 1)], students)
    schedules = {"s0": ("A", "B"), "s1": ("A",), "s2": ()}
    outcome = outcome_of(cohort, schedules, {"A": 0.5, "B": 0.25, "C": 0.0})
    assert outcome.to_frame().to_dict("list") == {
        "student": ["s0", "s0", "s1"],
        "course": ["A", "B", "A"],
        "price": [0.5, 0.25, 0.5],
    }
    assert outcome.to_frame("courses").to_numpy().tolist() == [
        ["A", 0.5, 2, 2, 3],
        ["B", 0.25, 1, 1, 1],
        ["C", 0.0, 0, 1, 1],
    ]
    table = outcome.to_frame("students")
    assert table.schedule.tolist() == ["A|B", "A", ""]
    assert table.spent.tolist() == [0.25, 0.5, 0]
    nobody = outcome_of(cohort, dict.fromkeys(schedules, ()), outcome.prices)
    assert list(nobody.to_frame()) == ["student", "course", "price"]


def test_an_instances_tables():
    instance = simulate(Setting(students=3), 1)
    values = instance.to_frame().set_index(["student", "course"])
    for student, truth in instance.truths.items():
        assert values.true[student].tolist() == truth.base.tolist()
        assert values.reported[student].dropna().to_dict() == instance.cohort.report(student).values
    courses = instance.to_frame("courses")
    assert tuple(courses.course[courses.popular]) == instance.cohort.names(instance.popular)
    assert (courses[["x", "y"]].to_numpy() == instance.cells).all()
    truths = {"s0": TruePreference(np.ones(3), (Synergy((0, 2), (0.0, 0.4)),))}
    synergies = Instance(simple_cohort([1] * 3, [[1] * 3]), truths).to_frame("synergies")
    assert synergies.to_numpy().tolist() == [["s0", "A|C", 1, 0.0], ["s0", "A|C", 2, 0.4]]


def test_an_audit_says_what_failed():
    cohort = simple_cohort([1, 1], [[1, 2]])
    assert repr(audit(course_match(cohort))).startswith("<Audit passed")
    failed = audit(outcome_of(cohort, {"s0": ("A",)}, {"A": 0.0, "B": 0.0}))
    finding = "s0 can afford and prefers the schedule (B)"
    assert repr(failed).startswith("<Audit failed")
    assert finding in repr(failed)
    assert finding in cells(failed._repr_html_())
    assert failed.to_frame("findings").iloc[0].tolist() == ["Best affordable schedule", finding]
    checks = failed.to_frame()
    assert checks.check[~checks.passed].tolist() == list(failed.to_frame("findings").check)


class Shifted:
    """Additive values, plus a constant."""

    def __init__(self, base, shift):
        self.base, self.shift = np.append(base, 0.0), shift

    def values(self, schedules):
        return self.base[schedules].sum(axis=1) + self.shift


@pytest.mark.parametrize("shift", [0, -1e6, -0.5, 3, 1e6])
@pytest.mark.parametrize(
    ("base", "held", "wish"),
    [
        ([1, 2], ("B",), None),
        ([1, 1.001], ("A",), "B"),  # a large constant must not widen the slack
        ([1e-7, 2e-7], ("A",), "B"),
        ([1, 1 + 1e-7], ("A",), None),  # a tie-break, which a small constant must not expose
        ([-1, -2], ("A",), ""),  # she would rather have no course
        ([-1, -2], (), None),
        ([1, -2], (), "A"),
    ],
)
def test_the_audit_measures_a_model_from_its_empty_schedule(shift, base, held, wish):
    learned = {"s0": Shifted(base, shift)}
    outcome = outcome_of(simple_cohort([1, 1], [[5, 1]]), {"s0": held}, {"A": 0, "B": 0}, learned)
    expected = () if wish is None else (f"s0 can afford and prefers the schedule ({wish})",)
    assert audit(outcome).not_best_affordable == expected


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_the_audit_refuses_values_that_are_not_finite(value):
    learned = {"s0": Shifted([1, value], 0)}
    outcome = outcome_of(simple_cohort([1, 1], [[5, 1]]), {"s0": ("A",)}, {"A": 0, "B": 0}, learned)
    with pytest.raises(InputError, match="Shifted gives student 's0' a value that is not finite"):
        audit(outcome)


@pytest.mark.parametrize("shift", [0, -100, 100])
def test_the_report_measures_a_model_from_its_empty_schedule(shift):
    class Model(Pairwise):
        def values(self, schedules):
            return super().values(schedules) + shift

    cohort = simple_cohort([1, 1], [[10, 40]])
    learned = {"s0": Model.from_report(cohort.report("s0"), cohort)}
    assert learned["s0"].value(()) == shift
    outcome = outcome_of(cohort, {"s0": ("A",)}, {"A": 0.0, "B": 2.0}, learned)
    assert OutcomeReport(outcome).students[0]["percent_of_ideal"] == 25
