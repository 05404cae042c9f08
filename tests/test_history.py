import os
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from markets import simple_cohort
from scipy.stats import norm

from conftest import ROOT
from mlcm_core import (
    Answer,
    Cohort,
    Course,
    InputError,
    Report,
    Student,
    mlcm,
    read_cohort,
    write_cohort,
)
from mlcm_core.cli import main
from mlcm_core.cohort import InputWarning
from mlcm_core.elicitation import initial_learners, open_sessions
from mlcm_core.school import QueryDesk
from mlcm_core.simulation import Setting, earlier_year, simulate

EXAMPLE = read_cohort(ROOT / "data/example")
SETTING = Setting(students=30)
NOW, THEN = simulate(SETTING), earlier_year(SETTING).cohort


def priors(cohort, history):
    """Each student's prior as plain lists."""
    learners = initial_learners(cohort, strategy="bayes", history=history)
    return {student: listed(learner.prior) for student, learner in learners.items()}


def listed(prior):
    mean = prior.mean
    parts = (mean.base, mean.pairs, mean.adjustments, prior.variance, prior.pull, prior.shared)
    return [part.tolist() for part in parts]


def school(report, students=20):
    """Five courses, A to E, and students who all give the same report."""
    names = [f"e{number}" for number in range(students)]
    courses = [Course(name, 5) for name in "ABCDE"]
    return Cohort(courses, [Student(name, 3) for name in names], dict.fromkeys(names, report))


def last_year():
    """The example's courses, valued by students who all liked the same three."""
    liked = Report(dict(zip((c.id for c in EXAMPLE.courses), (90, 80, 70, 10), strict=False)))
    return replace(EXAMPLE, reports=dict.fromkeys(EXAMPLE.reports, liked))


@pytest.mark.parametrize("strategy", ["obis", "naive", "random"])
def test_other_strategies_refuse_a_history(strategy):
    with pytest.raises(InputError, match="only strategy 'bayes'"):
        mlcm(EXAMPLE, strategy=strategy, history=last_year())
    with pytest.raises(InputError, match="only strategy 'bayes'"):
        QueryDesk(ROOT / "data/example", strategy=strategy, history=last_year())


def test_the_desk_and_the_command_ask_what_the_library_asks(tmp_path):
    folder = shutil.copytree(ROOT / "data/example", tmp_path / "now")
    write_cohort(last_year(), tmp_path / "then")
    asked = {}
    mlcm(EXAMPLE, lambda s, *pair: asked.update({s: pair}), 1, "bayes", history=last_year())
    desk = QueryDesk(folder, strategy="bayes", history=tmp_path / "then")
    questions = {student: desk.next_query(student) for student in asked}
    assert asked == {student: (q.first, q.second) for student, q in questions.items()}
    plain = initial_learners(EXAMPLE, strategy="bayes")["S01"].fit([])
    assert desk.session("S01").model.base.tolist() != plain.base.tolist()
    options = ["--strategy", "bayes", "--history", str(tmp_path / "then"), "--queries"]
    assert main(["allocate", str(folder), "--out", str(tmp_path / "out"), *options]) == 0
    lines = (tmp_path / "out/queries.csv").read_text(encoding="utf-8").splitlines()[1:]
    assert lines == [",".join([s, *map("|".join, pair)]) for s, pair in asked.items()]


def test_a_report_or_an_answer_changes_no_other_students_prior():
    cohort = NOW.cohort
    loud = Report({"C01": 100, "C02": 90}, {("C01", "C02"): 200})
    answers = {"S01": [Answer(("C01",), ("C03",))]}
    changed = replace(cohort, reports={**cohort.reports, "S01": loud}, answers=answers)
    before, after = priors(cohort, THEN), priors(changed, THEN)
    assert [student for student in before if before[student] != after[student]] == ["S01"]
    assert initial_learners(cohort, ["S02"], "bayes", history=THEN).keys() == {"S02"}


def test_a_new_course_keeps_its_prior_and_a_dropped_one_is_ignored():
    fans = Report({"A": 100, "B": 60, "C": 40}, {("A", "B"): 60})
    then, now = school(fans), simple_cohort([1] * 6, [[90, 50, 50, 0, 20, 80]], max_courses=3)
    plain, informed = (
        initial_learners(now, strategy="bayes", history=h)["s0"].belief([]) for h in (None, then)
    )
    assert informed.mean.base[0] > plain.mean.base[0]
    assert informed.mean.base[5] == plain.mean.base[5]
    assert informed.spread((5,)) == plain.spread((5,))
    assert informed.mean.pairs.tolist() == [[0, 1]]
    more = Report({**fans.values, "Z": 500}, {**fans.adjustments, ("A", "Z"): -90})
    longer = replace(
        then,
        courses=[*then.courses, Course("Z", 5)],
        reports=dict.fromkeys(then.reports, more),
        answers={"e0": [Answer(("Z",), ("A",))]},
    )
    assert priors(now, longer) == priors(now, then)


def test_a_course_that_nobody_could_take_is_not_unpopular():
    then, now = school(Report({"A": 100, "B": 60})), simple_cohort([1] * 5, [[90, 0, 0, 0, 80]])
    barred = replace(then, students=[replace(s, ineligible={"E"}) for s in then.students])
    plain, shunned, unknown = (priors(now, h)["s0"][0][4] for h in (None, then, barred))
    assert shunned < unknown == plain


def test_a_suspect_history_gives_a_warning():
    renamed = replace(THEN, courses=[Course("other", 1)], reports={})
    for history, message in (
        (renamed, "only 0 of this year's 25 course ids"),
        (replace(THEN, reports={}), "is not used"),
    ):
        with pytest.warns(InputWarning, match=message):
            assert priors(NOW.cohort, history) == priors(NOW.cohort, None)
    with pytest.warns(InputWarning, match="30 of this year's own reports"):
        priors(NOW.cohort, NOW.cohort)
    with pytest.raises(InputError, match="must be a Cohort"):
        priors(NOW.cohort, "last year")


def test_earlier_answers_count_unless_the_student_opted_out():
    then = school(Report({"A": 100, "B": 50, "C": 50, "D": 50}, {("D", "E"): 20}))
    answers = [Answer(("A", "B"), ("A", "C")), Answer(("C", "D"), ("B", "D"))]
    answered = replace(then, answers=dict.fromkeys(then.reports, answers))
    now = simple_cohort([1] * 5, [[100, 50, 50, 50, 0]])
    models = [
        initial_learners(now, strategy="bayes", history=h)["s0"].fit([]) for h in (then, answered)
    ]
    margins = [model.value((0, 1)) - model.value((0, 2)) for model in models]
    assert margins[0] == 0 < margins[1]
    declined = replace(answered, students=[replace(s, opt_out=True) for s in then.students])
    assert priors(now, declined) == priors(now, then)


def test_with_shared_factors_the_belief_is_close_to_the_exact_posterior():
    then = school(Report({"A": 100, "B": 60, "C": 50}, {("A", "B"): 70, ("A", "C"): 60}))
    now = simple_cohort([1] * 5, [[90, 60, 60, 40, 0]])
    learner = initial_learners(now, strategy="bayes", history=then)["s0"]
    prior, rng, count = learner.prior, np.random.default_rng(0), 100_000
    assert prior.mean.pairs.tolist() == [[0, 1], [0, 2], [1, 2]]
    pairs = prior.pull[prior.mean.pairs].sum(1) * prior.mean.base[prior.mean.pairs].sum(1) ** 2
    means = np.append(prior.mean.base, prior.mean.adjustments)
    terms = rng.normal(means, np.append(prior.variance, pairs) ** 0.5, (count, 8))
    terms += rng.normal(size=(count, prior.shared.shape[1])) @ prior.shared.T
    draws = {(0, 1): terms[:, [0, 1, 5]], (0, 2): terms[:, [0, 2, 6]], (1, 2): terms[:, [1, 2, 7]]}
    draws = {schedule: own.sum(axis=1) for schedule, own in draws.items()}
    weights = 0.02 + 0.96 * norm.cdf((terms[:, 0] - draws[1, 2]) / (0.05 * prior.unit))
    belief = learner.belief([((0,), (1, 2))])
    for schedule, utilities in draws.items():
        mean = np.average(utilities, weights=weights)
        spread = np.average((utilities - mean) ** 2, weights=weights) ** 0.5
        assert belief.mean.value(schedule) == pytest.approx(mean, abs=0.05 * spread)
        assert belief.spread(schedule) == pytest.approx(spread, rel=0.1)


def test_the_own_schools_history_helps_and_an_unrelated_one_is_distrusted():
    instance, free, welfare, moved = simulate(), np.zeros(25), [], []
    plain = initial_learners(instance.cohort, strategy="bayes")
    for history in (None, THEN, earlier_year(seed=1).cohort):
        learners = initial_learners(instance.cohort, strategy="bayes", history=history)
        sessions = open_sessions(instance.cohort, learners, free, "bayes")
        welfare.append(
            sum(instance.truths[s].utility(x.best_schedule()) for s, x in sessions.items())
        )
        moved.append(
            sum(np.abs(learners[s].fit([]).base - plain[s].fit([]).base).sum() for s in plain)
        )
    assert welfare[1] > 1.03 * welfare[0]
    assert moved[2] < moved[1] / 2


def test_an_earlier_year_has_the_same_school_and_none_of_its_draws():
    then = earlier_year(SETTING, students=30)
    assert (then.cohort.courses, then.popular) == (NOW.cohort.courses, NOW.popular)
    assert then.cells.tolist() == NOW.cells.tolist()
    assert then.truths.keys().isdisjoint(NOW.truths)
    values = [{x for truth in year.truths.values() for x in truth.base} for year in (then, NOW)]
    assert values[0].isdisjoint(values[1])
    assert all(THEN.reports[student] == own for student, own in then.cohort.reports.items())


def test_another_processor_gives_the_same_prior_to_the_last_bit():
    answers = [Answer(("C01", "C02", "C03"), ("C01", "C04", "C05"))]
    history = replace(THEN, answers=dict.fromkeys(THEN.reports, answers))
    script = (
        "import pickle, sys; from mlcm_core.elicitation import initial_learners as learners;"
        "now, then = pickle.load(sys.stdin.buffer);"
        "pickle.dump(learners(now, None, 'bayes', history=then), sys.stdout.buffer)"
    )
    simd = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    older = {"NUMBA_CPU_NAME": "generic", "OPENBLAS_CORETYPE": "Nehalem"}
    elsewhere = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps((NOW.cohort, history)),
        env=os.environ | older | {"NPY_DISABLE_CPU_FEATURES": simd},
        stdout=subprocess.PIPE,
        check=True,
    )
    there = {s: listed(learner.prior) for s, learner in pickle.loads(elsewhere.stdout).items()}
    assert there == priors(NOW.cohort, history)
