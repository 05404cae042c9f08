import importlib.util
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pygal.etree
import pytest
from markets import simple_cohort

from mlcm_core import read_cohort, write_cohort
from mlcm_core.demand import Pairwise
from mlcm_core.elicitation._requests import query_about
from mlcm_core.school import QueryDesk
from mlcm_core.widgets import (
    MarketExplorer,
    PreferenceExplorer,
    StudentExplorer,
    _charts,
    _html,
    _preferences,
)
from mlcm_core.widgets._feedback import describe_change

PRICES = {
    **dict.fromkeys(["Game Theory", "Market Design", "Negotiation"], 0.8),
    **dict.fromkeys(["Corporate Finance A", "Corporate Finance B", "Data Science"], 0.3),
    **dict.fromkeys(["Accounting", "Art & Design", "Ethics", "Operations"], 0.0),
}


def shown(explorer, side):
    card = explorer._query.value.split('class="mlcm-B"')[side == "B"]
    return sorted(re.findall(r'class="mlcm-chip"[^>]*>([^<]*)', card))


def press(explorer, label):
    buttons = [*explorer._choices.children, *explorer._actions.children]
    next(button for button in buttons if button.description == label).click()
    assert explorer.error is None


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
    press(explorer, "I prefer B")
    assert {student: len(own) for student, own in read_cohort(tmp_path).answers.items()} == {
        "s1": 2
    }


def test_the_explorer_keeps_a_desks_settings_and_says_when_they_change(tmp_path):
    write_cohort(simple_cohort([2] * 4, [[9, 7, 5, 3]] * 2, max_courses=2), tmp_path)
    desk = QueryDesk(tmp_path, strategy="bayes", seed=3)
    desk.record(desk.next_query("s0"), True)
    explorer = StudentExplorer(tmp_path)
    assert (explorer._strategy.value, explorer._desk.seed) == ("bayes", 3)
    explorer._strategy.value = "random"
    assert "were asked with the strategy" in explorer._news.value


def test_the_sentence_follows_the_models_actual_change():
    cohort, before = simple_cohort([1] * 3, [[0] * 3]), Pairwise(np.array([50.0, 52, 10]))
    assert describe_change(cohort, before, Pairwise(np.array([55.0, 49, 10])), (0,), (1,)) == (
        "That surprised the model: it now values A 5 higher and B 3 lower, and your choice's "
        "lead went from -2 to 6."
    )
    assert "expected that: it has hardly changed" in describe_change(
        cohort, before, before, (1,), (2,)
    )


@pytest.mark.parametrize("strategy", ["obis", "naive", "random", "bayes"])
def test_about_equal_stores_nothing_and_no_pair_returns(tmp_path, strategy):
    explorer, asked = StudentExplorer(folder=tmp_path, strategy=strategy), []
    assert explorer._undo.disabled
    for reply in ["About equal", "About equal", "I prefer A", "I prefer B"] * 3:
        asked.append(frozenset(tuple(shown(explorer, side)) for side in "AB"))
        press(explorer, reply)
    assert len(set(asked)) == 12
    stored = [frozenset((a.preferred, a.other)) for a in read_cohort(tmp_path).answers["You"]]
    assert stored == [
        frozenset(tuple(c.replace("&amp;", "&") for c in side) for side in pair)
        for n, pair in enumerate(asked)
        if n % 4 > 1
    ]
    for pair in reversed(asked):
        press(explorer, "Undo")
        assert frozenset(tuple(shown(explorer, side)) for side in "AB") == pair
    assert explorer._undo.disabled


def test_the_stakes_are_what_the_surprising_answer_then_does(tmp_path):
    explorer = StudentExplorer(folder=tmp_path, prices=PRICES)
    before = explorer._desk.session("You").best_schedule(explorer._desk._preference("You"))
    side, gain = re.search(
        r"([AB]) would change .* about ([\d.]+)\.", explorer._stakes.value
    ).groups()
    press(explorer, f"I prefer {side}")
    after = explorer._desk.session("You")
    actual = after.model.value(after.best_schedule()) - after.model.value(before)
    assert float(gain) == pytest.approx(actual, rel=0.05)
    assert actual > 1


def test_the_last_answer_stands_above_the_question_and_no_course_is_called_a_or_b(tmp_path):
    explorer = StudentExplorer(folder=tmp_path)
    press(explorer, "I prefer A")
    page = "".join(getattr(part, "value", "") for part in explorer._tabs.children[0].children)
    parts = ["Your last answer:", "Question 2", "Schedule A", "Schedule B", "This question:"]
    assert sorted(parts, key=page.index) == parts
    assert not {"A", "B"} & set(_html.badges(explorer._desk.cohort))


@pytest.mark.parametrize("strategy", ["obis", "bayes"])
def test_at_a_cautious_desk_her_report_counts_until_she_contradicts_it(tmp_path, strategy):
    write_cohort(simple_cohort([2] * 6, [[9, 7, 4, 3, 0, 0], [1] * 6], max_courses=2), tmp_path)
    desk = QueryDesk(tmp_path, prices={"A": 0.1}, strategy=strategy, cautious=True)
    explorer = StudentExplorer(tmp_path, "s0")
    assert [label for label, _ in explorer._about.options] == ["any course", *"ABCD"]
    for agrees, news, counts in [
        (True, "agrees with your report", "Your report counts"),
        (False, "It contradicts your report", "the model counts"),
    ]:
        assert set(shown(explorer, "A") + shown(explorer, "B")) <= set("ABCD")
        side = re.search(r"Your report prefers ([AB])", explorer._stakes.value)[1]
        changes = "which would change" in explorer._stakes.value
        press(explorer, f"I prefer {side if agrees else 'AB'.replace(side, '')}")
        assert news in explorer._news.value
        assert counts in explorer._result.value
        held = desk.cohort.names(desk.session("s0").best_schedule(desk._preference("s0")))
        assert tuple(sorted(re.findall(r"<td>(\w)\xa0✓", explorer._result.value))) == held
        assert (held != ("A", "B")) == (changes and not agrees)
    press(explorer, "Undo")
    assert "Your report counts" in explorer._result.value
    explorer._student.value = "s1"
    assert len(explorer._about.options) == 7
    assert "values both alike" in explorer._stakes.value


def test_revert_asks_first(tmp_path):
    explorer = StudentExplorer(folder=tmp_path, strategy="bayes")
    assert explorer._revert.disabled
    for label in ("I prefer A", "Revert to my report", "Keep them", "Revert to my report"):
        press(explorer, label)
    assert len(read_cohort(tmp_path).answers["You"]) == 1
    press(explorer, "Delete")
    assert not read_cohort(tmp_path).answers


def test_a_favourite_left_at_zero_escapes_obis_until_she_asks_for_it(tmp_path):
    explorer = StudentExplorer(folder=tmp_path, prices=PRICES)
    desk = explorer._desk
    favourite = desk.cohort.course_number("Data Science")
    truth = Pairwise.from_report(desk.cohort.report("You"), desk.cohort).base.copy()
    truth[favourite] = 200
    session = desk.session("You")
    for _ in range(10):
        a, b = session.next_query()
        assert favourite not in a + b
        session.answer(truth[list(a)].sum() > truth[list(b)].sum())
    for _ in range(3):
        explorer._about.value = favourite
        if "Data Science" not in shown(explorer, "A"):
            break
        press(explorer, "I prefer A")
    assert favourite in desk.session("You").best_schedule()


def test_every_course_can_be_asked_about_within_her_rules_and_budget(tmp_path):
    explorer = StudentExplorer(folder=tmp_path, prices={"Ethics": 0.4}, strategy="bayes")
    session = explorer._desk.session("You")
    for course in range(10):
        a, b = query_about(session, [], course)
        assert (course in a) != (course in b)
        assert session.affords(a)
        assert session.affords(b)
    session.prices[0] = 2
    assert query_about(session, [], 0) is None


@pytest.mark.parametrize("ending", ["prices", "rationing"])
def test_an_unfinished_market_is_repaired_with_no_seat_to_spare(ending):
    explorer = MarketExplorer()
    explorer._setting[3].value, explorer._ending.value, explorer._stage.value = 1.0, ending, 3
    assert re.search("After Stage 3.* too many: 0", explorer._pages[0].value)
    explorer._step.value = explorer._step.max
    assert explorer.error is None


def foreign_element_tree(monkeypatch):
    """Stands in for lxml: the standard library can neither hold nor write its elements."""
    monkeypatch.setitem(sys.modules, "_elementtree", None)
    spec = importlib.util.find_spec("xml.etree.ElementTree")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize("trees", ["standard", "foreign", "lxml"])
def test_a_chart_is_drawn_and_its_labels_stay_text_whichever_xml_pygal_finds(monkeypatch, trees):
    if trees == "lxml":
        module = pytest.importorskip("lxml.etree")
    else:
        module = foreign_element_tree(monkeypatch) if trees == "foreign" else ElementTree
    monkeypatch.setattr(pygal.etree.etree, "_etree", module)
    monkeypatch.setattr(pygal.etree.etree, "lxml", trees == "lxml")
    series = {"<i>": ("red", [1]), "": ("blue", [2])}
    chart = _charts.bars(series, ["<b>&</title>"], spread=[1])
    assert "&lt;b&gt;&amp;&lt;/title&gt;" in chart
    assert chart.count('class="bar"') == 2
    for drawn in (chart, _charts.lines(series, [0])):
        assert not re.search(r"<(b|i|script|desc|title|\?xml|\w+:svg)\b", drawn)
        assert ElementTree.fromstring(drawn[drawn.rindex("<svg") :]).tag.endswith("svg")
