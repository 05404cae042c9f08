"""What the lessons say, and the reasons that they give, each checked by a computation.

A solution's claims are asserted in its own cell, which nbval runs.
"""

import json
import re
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from conftest import ROOT
from mlcm_core._numeric import pad, stream
from mlcm_core.demand import Network, Program, best_schedule, reported, solve
from mlcm_core.elicitation import Session
from mlcm_core.elicitation._requests import query_about, supposing
from mlcm_core.learning import MVNN_DEFAULTS, cardinal_data, train_networks
from mlcm_core.market import audit, open_market, run_stages, search_prices
from mlcm_core.market._following import follow_excess
from mlcm_core.school import QueryDesk
from mlcm_core.simulation import Mistakes, Setting, misreport
from mlcm_core.study import paired
from mlcm_core.widgets import (
    MarketExplorer,
    NetworkExplorer,
    PreferenceExplorer,
    PriceExplorer,
    _network,
    _outcomes,
    _prices,
    _view,
)
from mlcm_core.widgets._report_form import open_practice_cohort
from mlcm_core.widgets._schools import school

FREE = np.zeros(25)


@cache
def cells(lesson):
    return json.loads((ROOT / f"notebooks/explore/{lesson}.ipynb").read_bytes())["cells"]


def text(lesson):
    return "".join(line for cell in cells(lesson) for line in cell["source"])


def test_each_lesson_has_its_parts_and_leads_to_the_next():
    order = re.findall(r"\[\d\. .*?\]\((.*?)\.ipynb\)", text("start"))
    assert len(order) == len(list((ROOT / "notebooks/explore").glob("*.ipynb"))) - 1
    for name, following in zip(
        order, [*(f"{n}.ipynb" for n in order[1:]), "results.md"], strict=True
    ):
        tool = "compare(" if name == "own_method" else "Explorer("
        parts = ("You will learn", "check by hand", "Predict", tool, "## Exercises")
        assert sorted(parts, key=text(name).index) == list(parts)
        assert following in "".join(cells(name)[-1]["source"])
        solutions = [cell for cell in cells(name) if "solution" in cell["metadata"].get("tags", ())]
        assert len(solutions) >= 2
        for cell in solutions:
            assert cell["metadata"]["jupyter"]["source_hidden"]
            assert "assert " in "".join(cell["source"])
    (picture,) = re.findall(r"\]\((\S+\.svg)\)", text("start"))
    assert (ROOT / "notebooks/explore" / picture).is_file()


@pytest.mark.parametrize("lesson", _view._PICTURES.values())
def test_a_lesson_that_has_not_been_run_says_what_to_press_above_a_picture(lesson):
    cell = next(c for c in cells(lesson) if "Explorer(" in "".join(c["source"]) and "outputs" in c)
    hint, picture = (output["data"] for output in cell["outputs"])
    assert "Run All Cells" in "".join(hint["text/plain"])
    assert len("".join(picture["image/png"])) > 10_000


# Lesson 1


def test_favourites_centres_substitutes_and_complements_are_as_described():
    instance = school(0)
    for truth in instance.truths.values():
        favourite = np.isin(np.arange(25), truth.favourites)
        assert truth.base[~favourite].max() < 50 <= truth.base[favourite].min()
        assert truth.base.max() <= 100
        assert len(set(truth.centres) & set(truth.favourites)) == 2
        related = set()
        for centre in truth.centres:
            offsets = abs(instance.cells - instance.cells[centre])
            for factor, near in (
                (-0.4, offsets.sum(axis=1) == 1),
                (0.4, (offsets == 1).all(axis=1)),
            ):
                if near.any():
                    related.add((factor, frozenset([centre, *np.flatnonzero(near).tolist()])))
        assert {(round(s.factors[1], 9), frozenset(s.courses)) for s in truth.synergies} == related


def test_noise_costs_more_than_forgetting():
    instance, paper = school(0), Setting().profile
    students = list(zip(instance.truths.items(), instance.cohort.rules, strict=True))
    ideal = [truth.utility(best_schedule(truth, rules, FREE, 1)) for (_, truth), rules in students]

    def losses(mistakes):
        got = [
            truth.utility(
                best_schedule(misreport(truth, mistakes, stream(0, "report", s)), rules, FREE, 1)
            )
            for (s, truth), rules in students
        ]
        return 100 * (1 - np.array(got) / ideal)

    every = losses(paper)
    assert (round(every.min()), round(every.max(), -1)) == (0, 50)
    for name, own in {
        "All four": every,
        "All but forgetting values": losses(replace(paper, forget_base=0)),
        "All but the noise on values": losses(replace(paper, base_noise=0)),
        "Only forgetting values": losses(Mistakes(forget_base=paper.forget_base)),
    }.items():
        assert f"| {name} | {own.mean():.0f}% |" in text("preferences")
    shown = every[PreferenceExplorer()._student.value - 1]
    assert f"this student loses {shown:.1f}%" in text("preferences")


# Lesson 2


def test_a_price_matters_only_once_it_puts_a_schedule_out_of_reach():
    market = open_market(_prices._three_students())
    assert 1 <= market.budgets.min() < market.budgets.max() <= 1.04
    for price in (0, 0.5, 0.9, 1):
        assert market.excess(market.at(np.array([price, 0]))).tolist() == [2, 0]
    assert not market.excess(market.at(np.array([1.02, 0]))).any()
    assert (market.budgets >= 1.02).sum() == 1
    prices, steps = follow_excess(market, np.zeros(2), 0.01, 1.05)
    assert (prices.tolist(), steps) == ([1.02, 0], 51)


def test_every_click_changes_the_error_which_falls_and_then_goes_up_and_down():
    explorer = PriceExplorer()
    explorer._case.value = True
    market, dear = (
        explorer._market,
        list(explorer._cohort.schedule(["Game Theory", "Market Design"])),
    )
    for _ in range(20):
        explorer._follower.click()
    errors = np.array(explorer._errors)
    assert (len(errors), round(errors[0])) == (21, 12)
    assert np.diff(errors).all()
    assert errors[:12].min() < 3.5
    assert (np.diff(errors) > 0).sum() >= 3
    assert search_prices(market).clearing_error == 0
    before, after = (market.at(price * np.isin(range(10), dear)) for price in (0, 0.6))
    assert market.excess(after).sum() > 0
    assert (np.delete(after.enrolled - before.enrolled, dear) > 0).any()


# Lesson 3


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


def test_the_copy_keeps_her_reports_order_and_each_surprise_brings_it_nearer_the_truth():
    for row, values in (("She reports", _network._REPORTED), ("The truth", _network._TRUE)):
        assert f"| {row} | {' | '.join(f'{value:g}' for value in values)} |" in text("mvnn")
    true = np.array(_network._TRUE)
    assert all(true[list(a)].sum() > true[list(b)].sum() for a, b in _network._ANSWERS)
    pages = [_network._training(stage) for stage in (3, 4, 5, 6)]
    assert "her report: 0 of 15" in pages[0]
    figures = [re.search(r"the truth: (\d+) of 15.*? by (\d+)", page).groups() for page in pages]
    wrong, distance = np.array(figures, dtype=int).T
    assert wrong[:2].tolist() == [6, 2]
    assert wrong[2] < wrong[1]
    assert distance[0] > distance[1] > distance[2] == distance[3]


def test_the_answers_move_the_weights_as_the_lesson_predicts():
    models = [_network._model(100, answers) for answers in range(4)]
    change = models[1].weights[0] - models[0].weights[0]
    _, b, c, d = change.mean(axis=1)
    assert not change[0].any()
    assert abs(b) < min(c, -d) / 10
    assert models[3].weights[0] == pytest.approx(models[2].weights[0], abs=1e-3)
    for model in models:
        assert min(model.weights[0].min(), model.output.min()) >= 0 >= model.biases[0].max()
    (won, lost), scale = _network._ANSWERS[0], 100 / max(_network._REPORTED)
    chance = 1 / (1 + np.exp(scale * (models[0].value(lost) - models[0].value(won))))
    assert _network._learner(100).probability([], won, lost) == pytest.approx(chance)
    assert (MVNN_DEFAULTS.hidden, MVNN_DEFAULTS.ordinal_epochs) == ((20,), 10)


@pytest.mark.parametrize("total", [0.2, 0.9, 1.8])
def test_a_solver_that_maximises_a_switched_unit_finds_its_cut(total):
    program = Program()
    program.constrain({program.variable(): 1}, low=1, high=1)
    unit = Network((np.array([[total]]),), (np.array([-0.5]),), np.array([1.0]))
    unit.encode(program, max_courses=1)
    value = np.dot(solve(program, "highs"), program.objective)
    assert value == pytest.approx(np.clip(total - 0.5, 0, 1))


# Lesson 5


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    return QueryDesk(open_practice_cohort(tmp_path_factory.mktemp("practice")))


def shown_in(session, replies):
    for reply in replies:
        session.answer(reply)
    return {course for answer in session.answers for schedule in answer for course in schedule}


def test_the_case_by_hand_is_the_explorers(desk):
    rows = re.findall(r"^\| ([^|]+) \| (\d+|left at 0) \| ([\d.]+|free) \|$", text("student"), re.M)
    told = {name: (value, price) for names, value, price in rows for name in names.split(", ")}
    report, session = desk.cohort.report("You"), desk.session("You")
    for course, price in zip(desk.cohort.courses, desk.prices, strict=True):
        value = f"{report.values[course.id]:g}" if course.id in report.values else "left at 0"
        assert told[course.group or course.id] == (value, f"{price:g}" if price else "free")
    by_report = session.best_schedule(desk._preference("You"))
    assert desk.cohort.names(by_report) == ("Ethics", "Game Theory")
    (added,) = set(session.best_schedule()) - set(by_report)
    assert session.model.value((added,)) == pytest.approx(15, abs=3)


def test_data_science_stays_hidden_because_she_cannot_afford_it_beside_a_course_she_values(desk):
    number, session = desk.cohort.course_number, desk.session("You")
    data = number("Data Science")
    for dear in ("Game Theory", "Market Design", "Negotiation"):
        assert not session.affords(tuple(sorted((data, number(dear)))))
    with_it = [s for s in combinations(range(10), 3) if data in s and session.affords(s)]
    assert session.model.values(pad(with_it)).max() == pytest.approx(60, abs=6)
    assert session.model.value(session.best_schedule()) == pytest.approx(125, abs=6)
    untouched, cheaper = session.model.weights[0][data], set(np.flatnonzero(desk.prices == 0.2))
    for replies in product((True, False), repeat=5):
        own = desk.session("You")
        shown = shown_in(own, replies)
        assert data not in shown
        assert (own.model.weights[0][data] == untouched).all()
        assert shown & cheaper
    # With the same price and more money it comes up, so the model is not saving.
    richer = Session(session.learner, session.rules, session.prices, 1.11)
    assert data in shown_in(richer, [False] * 5)


def test_asking_about_data_science_takes_several_answers_and_shrinks_the_other_values(desk):
    session = desk.session("You")
    data, dear = map(desk.cohort.course_number, ("Data Science", "Game Theory"))
    models = [session.model]
    while data not in session.best_schedule():
        session = supposing(session, query_about(session, {}, data))
        models.append(session.model)
        assert len(session.answers) < 8
    assert len(session.answers) > 1
    rise, fall = (models[1].value((j,)) - models[0].value((j,)) for j in (data, dear))
    assert -fall > 3 * abs(rise)


def test_bayes_asks_about_data_science_after_some_40_questions(desk):
    session = QueryDesk(desk._path, strategy="bayes").session("You")
    report, data = desk._preference("You"), desk.cohort.course_number("Data Science")
    while data not in sum(query := session.next_query(), ()):
        session.answer(report.value(query[0]) > report.value(query[1]))
        assert len(session.answers) < 50
    assert len(session.answers) > 30


def test_an_answer_shifts_a_course_that_it_did_not_mention_through_the_shared_units(desk):
    session, data = desk.session("You"), desk.cohort.course_number("Data Science")
    before = session.model
    shown_in(session, [True] * 5)
    assert (session.model.weights[0][data] == before.weights[0][data]).all()
    assert abs(session.model.value((data,)) - before.value((data,))) > 0.1


# Lesson 6


@pytest.fixture(scope="module")
def explorer():
    return MarketExplorer()


def test_overfull_courses_and_those_that_take_their_students_end_with_a_price(explorer):
    market, search = explorer._market, explorer._search
    overfull, priced = market.excess(market.at(FREE)) > 0, search.prices > 0
    assert priced[overfull].all()
    assert np.isin(np.flatnonzero(overfull), school(0).popular).mean() > 0.5
    pushed = priced & ~overfull
    assert pushed.any()
    at_first = market.at(FREE).enrolled
    for course in np.flatnonzero(pushed):  # the others' prices bring it more students
        assert (
            market.at(search.prices * (np.arange(25) != course)).enrolled[course] > at_first[course]
        )
    assert (search.enrolled < market.capacity)[~priced].all()
    assert 1 <= search.budgets.min() <= search.budgets.max() <= 1.04


def test_stage_2_only_raises_prices_and_rationing_moves_the_lowest_budgets(explorer):
    first, second, third = run_stages(explorer._market, max_steps=6, ending="prices")
    assert (second.prices >= first.prices).all()
    assert (second.prices > first.prices).any()
    assert (third.budgets / second.budgets).max() == pytest.approx(1.1)
    three = open_market(_prices._three_students())
    first, second, _ = run_stages(three, max_steps=1, ending="rationing")
    assert (second.prices == first.prices).all()
    assert np.flatnonzero(second.schedules[:, 0] == 0).tolist() == [first.budgets.argmax()]


def test_most_gain_and_most_who_lose_are_misled_by_their_model(explorer):
    comparison = explorer._comparison
    cohort, outcome = comparison.cohort, comparison.outcomes["MLCM"]
    gain = comparison.utilities["MLCM"] - comparison.utilities["CM"]
    losers, causes = np.flatnonzero(gain < -1e-9), Counter()
    for number in losers.tolist():
        student = cohort.students[number].id
        old, new = comparison.schedules["CM"][student], outcome.schedules[student]
        model, cause = outcome.learned[student], _outcomes.cause_of_loss(comparison, number)
        misled = model.value(cohort.schedule(new)) >= model.value(cohort.schedule(old))
        assert cause == ("model" if misled else "prices")
        assert misled or sum(outcome.prices[c] for c in old) > outcome.budgets[student]
        causes[cause] += 1
    assert (gain > 0).sum() > 50
    assert causes["model"] > causes["prices"] > 0
    explorer._tabs.selected_index = 1
    assert explorer._pages[1].value.count("▼") == 1 + len(losers)  # one is the legend's
    explorer._tabs.selected_index = 2
    explorer._attempt(lambda: explorer._pick(-1))
    assert f"loses {-gain.min():.1f} points" in explorer._pages[2].value


def test_every_check_of_the_audit_is_explained_and_the_bound_is_the_formula(explorer):
    result = audit(explorer._comparison.outcomes["CM"])
    assert result.passed
    assert result.findings.keys() == _outcomes._MEANINGS.keys()
    assert result.error_bound == pytest.approx(np.sqrt(5 * 25 / 2))
    assert f"the bound: {result.error_bound:.1f} here" in text("market")


def test_the_copy_loses_because_it_sees_too_few_schedules_to_learn_the_adjustments():
    cohort = school(0, 9, 0.0).cohort
    students = [student.id for student in cohort.students[:30]]
    prices = search_prices(open_market(cohort)).prices

    def loss(cohort, **settings):
        learners = train_networks(
            cohort, students, hyperparameters=replace(MVNN_DEFAULTS, **settings)
        )
        shares = []
        for student, report, rules in zip(students, reported(cohort), cohort.rules, strict=False):
            best, bought = (
                best_schedule(p, rules, prices, 1.02) for p in (report, learners[student].fit([]))
            )
            shares.append(1 - report.value(bought) / report.value(best))
        return np.mean(shares)

    sums = {student: replace(report, adjustments={}) for student, report in cohort.reports.items()}
    usual = loss(cohort)
    assert loss(replace(cohort, reports=sums)) < usual / 5
    assert loss(cohort, t2_schedules=2000) < usual / 2
    seen = cardinal_data(reported(cohort)[0], cohort.rules[0], np.random.default_rng(0))
    assert len(seen.values) == pytest.approx(130, abs=10)


# Lesson 7


def test_the_leaderboard_says_what_its_lesson_reads_from_it():
    runs = pd.read_csv(ROOT / "data/leaderboard.csv")
    means = runs.groupby("method").average.mean()
    gains = means - means["obis + mvnn"]
    curious, thompson = (gains.filter(like=name).idxmax() for name in ("Curious", "Thompson"))
    assert gains.filter(like="random + ").between(-9.5, -4.5).tolist() == [True] * 4
    assert gains[[curious, thompson]].round().tolist() == [2, 2]
    assert gains[curious] < gains["naive + mvnn"] + 0.5
    assert round(gains["bayes + bayes"] - gains[thompson]) == 2
    twins = [(f"{name} + mvnn", f"{name} + torch") for name in ("obis", "naive", "random")]
    assert not paired(runs, "method", "average", twins).reject_paired.any()
