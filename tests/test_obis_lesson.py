"""The OBIS lesson says what the library does. Its solutions assert its claims on the mean."""

import re
from itertools import pairwise

import numpy as np
import pytest

from mlcm_core.widgets import ObisExplorer, _chips, _ladder
from mlcm_core.widgets._obis_lines import ASK, INSERT, LOST, MIDDLE, WON, Moment
from mlcm_core.widgets._obis_pages import learned_values
from mlcm_core.widgets._obis_walk import NAMES

ART, BIOLOGY, CODING, DRAMA = range(4)
FOLLOWS = {1: [2], 2: [3], 3: [4], 4: [5, 9], 5: [6], 6: [7, 8], 7: [4], 8: [4], 9: [10], 10: [2]}


@pytest.fixture
def explorer():
    explorer = ObisExplorer()
    yield explorer
    assert explorer.error is None


def page(explorer):
    return explorer._tabs.children[explorer._tabs.selected_index].value


def moment(explorer):
    return explorer._moments[explorer._place]


def test_a_question_marks_only_the_differences_and_names_stay_text():
    cards = _chips.question(["Art", "<i>Law", "Tax"], ((0, 1), (0, 2)), chosen=(0, 2))
    assert re.findall('<b class="mlcm-chip"[^>]*>([^<]*)', cards) == ["&lt;i&gt;Law", "Tax"]
    assert cards.index("Law") < cards.index("✓") < cards.index("Tax")


@pytest.mark.parametrize(("case", "answers"), [(1, 20), (0, 30)])
def test_one_line_runs_at_a_time_and_each_does_what_the_listing_says(explorer, case, answers):
    explorer._beside.value, explorer._case.value = "", case
    walk, shown = explorer._sorting, [moment(explorer)]
    worth, session = walk.truth.utility, walk.session
    while not explorer._next.disabled and explorer._answers <= answers:
        explorer._next.click()
        before, now = shown[-1], moment(explorer)
        shown.append(now)
        assert re.findall(r"▶</span><span>(\d+)", page(explorer)) == [str(now.line)]
        assert now.line in FOLLOWS[before.line]
        assert list(now.rungs) == sorted(now.rungs, key=worth)
        if now.line == INSERT:
            assert now.rungs.index(now.newcomer) == before.window[0]
            assert len(session.strategy.comparisons) == sum(range(len(now.rungs)))
        if not now.window:
            continue
        low, high = now.window
        assert low <= sum(worth(rung) < worth(now.newcomer) for rung in now.rungs) <= high + 1
        if now.line == MIDDLE:
            middles = {(low + high) // 2, (low + high + 1) // 2}
            rated = {at: session.steering_model.value(now.rungs[at]) for at in middles}
            assert rated[now.middle] == max(rated.values())
        if now.line == ASK:
            assert session.next_query() == (now.newcomer, now.rungs[now.middle])
        if now.line in (WON, LOST):
            won, (old_low, old_high) = now.line == WON, before.window
            assert now.window == ((now.middle + 1, old_high) if won else (old_low, now.middle - 1))
            inferred = {now.rungs.index(pair[won]) for pair in session.implied[-1]} - {now.middle}
            named = re.search(r"also .*? rungs? (\d+)(?: to (\d+))?", now.sentence)
            first, last = (int(named[1]), int(named[2] or named[1])) if named else (0, -1)
            assert inferred == set(range(first, last + 1))
    assert explorer._answers >= answers
    for earlier in reversed(shown[-15:-1]):
        explorer._previous.click()
        assert moment(explorer) == earlier


@pytest.mark.parametrize("window", [(0, 39), (3, 20), (17, 16), (0, -1), (40, 39)])
def test_a_long_ladder_keeps_its_window_in_view_and_counts_every_rung(window):
    rungs = tuple((at // 20, 2 + at % 20) for at in range(40))
    drawn = _ladder.ladder(Moment(ASK, "", rungs, (24,), window), sum)
    hidden = [int(count) for count in re.findall(r"(\d+) more rungs", drawn)]
    gaps, rows = drawn.count("the place of x"), drawn.count('class="obis-rung')
    assert rows - len(hidden) - gaps + sum(hidden) == 40
    assert rows <= 11
    assert gaps == (window[0] > window[1])
    assert drawn.count("<b>L</b>") == drawn.count("<b>R</b>") == 1


def test_the_papers_example_goes_as_the_lesson_says(explorer):
    obis, naive = explorer._walks
    for _ in range(8):
        explorer._next.click()
    assert (moment(explorer).line, moment(explorer).newcomer) == (INSERT, (ART, DRAMA))
    explorer._step.click()
    explorer._step.click()
    now = moment(explorer)
    assert now.rungs == ((BIOLOGY, DRAMA), (ART, DRAMA), (ART, CODING))
    assert (now.newcomer, now.middle, now.window) == ((BIOLOGY, CODING), 1, (0, 0))
    assert (obis.pairs, naive.pairs) == ([0, 1, 3, 5], [0, 1, 3, 4])
    explorer._go_to(8)
    assert (obis.pairs[-1], naive.pairs[3:]) == (13, [4, 5, 6, 7, 8, 9])
    assert {winner for winner, _ in naive.session.answers[1:]} == {(ART, CODING)}
    explorer._go_to(99, last_line=True)
    assert explorer._step.disabled
    assert explorer._next.disabled
    assert "No question is left" in page(explorer)


def test_two_answers_put_the_forgotten_courses_in_order(explorer):
    explorer._case.value = 2
    walk, learned = explorer._sorting, []
    for answers in range(3):
        explorer._go_to(answers)
        learned.append(learned_values(walk)[0])
    assert (walk.session.best_schedule(walk.report), walk.by_report) == ((BIOLOGY,), 70)
    assert not walk.session.affords((ART, BIOLOGY))
    assert learned[0][[CODING, DRAMA]] == pytest.approx(75 / 2, abs=1)
    assert [own[CODING] > own[DRAMA] + 2 for own in learned] == [False, True, True]
    assert [own[ART] > own[BIOLOGY] for own in learned] == [False, False, True]
    assert learned[2][DRAMA] > 30
    assert walk.utilities[1] < walk.utilities[2] == walk.possible


def test_the_chosen_students_show_what_they_were_chosen_for(explorer):
    explorer._case.value = 0
    (obis, naive), yoga = explorer._walks, NAMES.index("Yoga")
    first_factor = learned_values(obis)[1]
    for answers in (18, 22, 20):  # "about 20"
        explorer._go_to(answers)
        assert obis.pairs[-1] > naive.pairs[-1]
        assert obis.utilities[0] < obis.utilities[-1] < naive.utilities[-1]
    assert obis.truth.base.argmax() == yoga
    assert obis.report.base[yoga] < obis.truth.base[yoga] / 2
    assert not any(yoga in a + b for a, b in obis.queries)
    assert yoga in naive.session.best_schedule()
    assert all(later > earlier for earlier, later in pairwise(naive.seen))
    assert np.bincount(obis.seen).max() == 3  # answers spent on one newcomer

    learned, factor = learned_values(obis)
    assert learned.sum() == pytest.approx(obis.truth.base.sum())
    assert factor > 1.2 * first_factor
    explorer._go_to(30)
    assert yoga in obis.session.best_schedule()

    explorer._student.value = 33
    explorer._go_to(10)
    obis, naive = explorer._walks
    assert obis.utilities[-1] > naive.utilities[-1]


@pytest.mark.parametrize("strategies", [("random", "obis"), ("naive", "")])
def test_every_page_is_drawn_from_start_to_end_whichever_strategy_ends_first(explorer, strategies):
    explorer._strategy.value, explorer._beside.value = strategies
    for answers in (0, 99):
        explorer._go_to(answers)
        for tab in reversed(range(5)):
            explorer._tabs.selected_index = tab
            assert explorer.error is None
            assert explorer._walks[0].name in page(explorer)
    assert explorer._previous.disabled == ("obis" not in strategies)
    explorer._reset.click()
    assert explorer._reset.disabled
