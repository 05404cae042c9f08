import numpy as np
from markets import simple_cohort

from mlcm_core import read_cohort, write_cohort
from mlcm_core.demand import Pairwise
from mlcm_core.school import QueryDesk
from mlcm_core.widgets import PreferenceExplorer, StudentExplorer, _preferences
from mlcm_core.widgets._student import describe_change


def test_an_unexpected_error_is_shown_and_the_explorer_recovers(monkeypatch):
    explorer = PreferenceExplorer()
    with monkeypatch.context() as patch:
        patch.setattr(_preferences, "misreport", lambda *_: 1 / 0)
        explorer._student.value = 50
    assert isinstance(explorer.error, ZeroDivisionError)
    assert "ZeroDivisionError" in explorer._status.value
    explorer._student.value = 51
    assert (explorer.error, explorer._status.value) == (None, "")
    assert "S051 reports" in explorer._page.value


def test_a_real_cohorts_student_answers_while_another_window_does(tmp_path):
    write_cohort(simple_cohort([2] * 4, [[9, 7, 5, 3]] * 2, max_courses=2), tmp_path)
    explorer = StudentExplorer(tmp_path, "s1", strategy="bayes")
    elsewhere = QueryDesk(tmp_path, strategy="bayes")
    elsewhere.record(elsewhere.next_query("s1"), True)
    explorer._choices.children[0].click()
    assert "have changed" in explorer._status.value
    assert "Question 2" in explorer._query.value
    explorer._choices.children[1].click()
    assert explorer.error is None
    assert {student: len(own) for student, own in read_cohort(tmp_path).answers.items()} == {
        "s1": 2
    }


def test_the_sentence_follows_the_models_actual_change():
    cohort, before = simple_cohort([1] * 3, [[0] * 3]), Pairwise(np.array([50.0, 52, 10]))
    assert describe_change(cohort, before, Pairwise(np.array([55.0, 49, 10])), (0,), (1,)) == (
        "That surprised the model: it now values A 5 higher and B 3 lower, and your choice's "
        "lead went from -2.0 to 6.0."
    )
    assert "expected that: it has hardly changed" in describe_change(
        cohort, before, before, (1,), (2,)
    )
