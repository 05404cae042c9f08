import importlib.util
import json
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pygal.etree
import pytest
from markets import simple_cohort

from conftest import ROOT
from mlcm_core import read_cohort, write_cohort
from mlcm_core.demand import Pairwise
from mlcm_core.school import QueryDesk
from mlcm_core.simulation import worked_example
from mlcm_core.widgets import (
    MarketExplorer,
    NetworkExplorer,
    PreferenceExplorer,
    StudentExplorer,
    _charts,
    _network,
    _preferences,
)
from mlcm_core.widgets._feedback import describe_change
from mlcm_core.widgets._student import choose_query

PRICES = {
    **dict.fromkeys(["Game Theory", "Market Design", "Negotiation"], 0.8),
    **dict.fromkeys(["Corporate Finance A", "Corporate Finance B", "Data Science"], 0.3),
    **dict.fromkeys(["Accounting", "Art & Design", "Ethics", "Operations"], 0.0),
}


def shown(explorer, side):
    card = explorer._query.value.split('class="mlcm-B"')[side == "B"]
    return re.findall(r"<td>([^<]*)</td><td>[\d.]+</td>", card)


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
    before = explorer._desk.session("You").best_schedule()
    side, gain = re.search(
        r"([AB]) would change .* about ([\d.]+)\.", explorer._news.value
    ).groups()
    press(explorer, f"I prefer {side}")
    after = explorer._desk.session("You")
    actual = after.model.value(after.best_schedule()) - after.model.value(before)
    assert float(gain) == pytest.approx(actual, rel=0.05)
    assert actual > 1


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
        a, b = choose_query(session, [], course)
        assert (course in a) != (course in b)
        assert session.affords(a)
        assert session.affords(b)
    session.prices[0] = 2
    assert choose_query(session, [], 0) is None


@pytest.mark.parametrize(
    ("knobs", "verdict"),
    [
        ((0.4, 0.3, 0), "70 and its parts 70: independent"),
        ((0.8, 0.7, 0), "100 and its parts 150: substitutes"),
        ((0.8, 0.7, -0.5), "100 and its parts 50: complements"),
        ((0.8, -0.3, 0), "negative, and a course lowers a value"),
        ((0.8, 0.7, 0.2), "no course at all is worth 20"),
    ],
)
def test_a_unit_is_what_its_lesson_says(knobs, verdict):
    explorer = NetworkExplorer()
    for control, value in zip(explorer._knobs, knobs, strict=True):
        control.value = value
    assert verdict in explorer._unit.value


def test_the_first_answer_moves_the_weights_as_the_lesson_predicts():
    before, after = (_network._model(100, n).weights[0] for n in (0, 1))
    first, second, third, fourth = (after - before).mean(axis=1)
    assert first == 0
    truth = worked_example(1)[0].truths["Student"]
    assert all(truth.value(a) > truth.value(b) for a, b in _network._ANSWERS)
    assert abs(second) < min(third, -fourth) / 10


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


def test_each_lesson_has_its_parts_and_leads_to_the_next():
    def cells(name):
        return json.loads((ROOT / "notebooks/explore" / name).read_bytes())["cells"]

    order = re.findall(r"\[\d\. .*?\]\((.*?)\)", "".join(cells("start.ipynb")[0]["source"]))
    assert len(order) == len(list((ROOT / "notebooks/explore").glob("*.ipynb"))) - 1
    for name, following in zip(order, [*order[1:], "results.md"], strict=True):
        text = "".join(line for cell in cells(name) for line in cell["source"])
        tool = "compare(" if name == "own_method.ipynb" else "Explorer("
        parts = ("You will learn", "check by hand", "Predict", tool, "## Exercises")
        assert sorted(parts, key=text.index) == list(parts)
        assert following in "".join(cells(name)[-1]["source"])
        solutions = [cell for cell in cells(name) if "solution" in cell["metadata"].get("tags", ())]
        assert len(solutions) >= 2
        for cell in solutions:
            assert cell["metadata"]["jupyter"]["source_hidden"]
            assert "assert " in "".join(cell["source"])
