"""What the shared figures show: our means, the paper's points and its quoted gains."""

from itertools import combinations

import pandas as pd
import pytest

from mlcm_core.study import welfare_figure
from mlcm_core.study.exhibits._plots import plotted_points

RUNS = pd.DataFrame(
    {"mechanism": name, "gamma": gamma, "average": level + noise, "minimum": (level + noise) / 2}
    for name, level in (("CM", 80), ("MLCM", 88))
    for gamma in (1.0, 1.5)
    for noise in (-1, 0, 1)
)
PAPER = pd.DataFrame(
    {"mechanism": ["CM", "MLCM"], "gamma": 1.0, "average": [79, 87], "minimum": [41, 52]}
)
GAIN = {"gamma": 1.5, "average": 25, "minimum": 50}


def draw(runs=RUNS, **options):
    return welfare_figure(runs, "gamma", "Mistakes", "Supply ratio 1.25", **options)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def stars(figure):
    return [point[3:5] for point in plotted_points(figure) if "quoted gain" in point[2]]


def test_a_quoted_gain_stands_on_our_course_match_and_beside_our_gain():
    figure = draw(gain=GAIN)
    assert stars(figure) == [(1.5, 100), (1.5, 60)]
    assert figure.axes[0].get_title().endswith("10.0 ± 0.3%, paper 25.0%")


@pytest.mark.parametrize("runs", [RUNS.query("gamma == 1"), RUNS.assign(average=0, minimum=0)])
def test_a_quoted_gain_is_left_out_where_nothing_can_carry_it(runs):
    assert stars(draw(runs, gain=GAIN)) == []


def test_the_legend_names_the_source_while_the_saved_points_keep_their_series():
    assert legend(draw(paper=PAPER)) == ["CM", "MLCM", "CM (paper)", "MLCM (paper)"]
    figure = draw(paper=PAPER, source="Table 3", names={"CM": "Course Match"})
    assert legend(figure) == ["Course Match", "MLCM", "Hollow markers: the paper's Table 3"]
    assert plotted_points(figure) == plotted_points(draw(paper=PAPER))
    assert legend(draw(paper=PAPER[:0], source="Table 3")) == ["CM", "MLCM"]


def test_bars_stand_apart_on_the_page_but_are_saved_where_they_belong():
    figure = draw(bars=True)
    assert plotted_points(figure) == plotted_points(draw())
    first, second = (line.get_transform().transform((1, 0))[0] for line in figure.axes[0].lines)
    assert second - first > 5


@pytest.mark.parametrize("names", [["a", "b"], [f"A long name for method {n}" for n in range(9)]])
def test_panels_legend_and_notes_fit_the_page_and_do_not_overlap(names):
    figure = draw(pd.concat(RUNS.assign(mechanism=name) for name in names))
    figure.supxlabel("500 runs.", size="small")
    figure.draw_without_rendering()
    boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.legends, *figure.texts)]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
