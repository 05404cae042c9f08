import re

from mlcm_core.widgets import ObisExplorer, _chips, _ladder


def test_the_ladders_interval_holds_the_true_place_of_x_beyond_25_answers():
    explorer = ObisExplorer()
    explorer._beside.value, explorer._case.value = "", 0
    walk = explorer._walks[0][1]
    for answers in range(1, 31):
        explorer._step.click()
        assert (explorer.error, len(walk.session.answers)) == (None, answers)
        rungs, low, high, middle = _ladder._search(walk.session)
        x = walk.truth.utility(walk.session.next_query()[0])
        assert low <= middle <= high
        assert low <= sum(walk.truth.utility(rung) < x for rung in rungs) <= high + 1


def test_obis_does_what_its_lesson_predicts_and_says_when_it_ends():
    explorer = ObisExplorer()
    explorer._go_to(2)
    session = explorer._walks[0][1].session
    assert session.implied == [[((0, 3), (1, 3))], [((0, 2), (1, 3)), ((0, 2), (0, 3))]]
    explorer._go_to(99)
    assert explorer._step.disabled
    assert explorer._tabs.children[0].value.count("No question is left") == 2


def test_a_question_marks_only_the_differences_and_names_stay_text():
    cards = _chips.question(["Art", "<i>Law", "Tax"], ((0, 1), (0, 2)), chosen=(0, 2))
    assert re.findall('<b class="mlcm-chip"[^>]*>([^<]*)', cards) == ["&lt;i&gt;Law", "Tax"]
    assert cards.index("Law") < cards.index("✓") < cards.index("Tax")
