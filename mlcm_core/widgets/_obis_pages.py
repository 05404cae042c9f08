"""The OBIS explorer's pages. Each draws one student's walks under one or two strategies."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from mlcm_core._numeric import Floats
from mlcm_core.elicitation import Naive, Obis
from mlcm_core.widgets import _charts as charts
from mlcm_core.widgets import _html as html
from mlcm_core.widgets._chips import card, chips, either, question
from mlcm_core.widgets._ladder import heap, ladder
from mlcm_core.widgets._obis_lines import ASK, LOST, RETRAIN, START, WON, Moment, listing
from mlcm_core.widgets._obis_walk import NAMES, Walk
from mlcm_core.widgets._view import uncertainty

_FEW_COURSES = 5  # their schedules are short enough to be drawn larger
_ENDED = "No question is left: she has seen all she can afford."


def one_line(walks: Sequence[Walk], sorting: Walk, moment: Moment) -> Markup:
    """The line that OBIS has just run in the walk `sorting`, and what it did to the ladder."""
    below = Markup()
    if moment.line in (ASK, WON, LOST):
        assert moment.newcomer is not None
        assert moment.middle is not None
        query = moment.rungs[moment.middle], moment.newcomer
        chosen = None if moment.line == ASK else sorting.session.answers[-1][0]
        cards = question(NAMES, query, (f"Rung {moment.middle}", "The newcomer x"), chosen)
        below = html.tag("div", cards, class_="obis-cards")
    elif moment.line == RETRAIN:
        below = _purchase(sorting)
    counts = [
        ("Answers", *(len(walk.queries) for walk in walks)),
        ("Ordered pairs", *(walk.pairs[-1] for walk in walks)),
        ("Schedules seen", *(walk.seen[-1] for walk in walks)),
    ]
    left = listing(moment.line) + html.table(("", *(walk.name for walk in walks)), counts)
    sentence = html.state(f"Line {moment.line}. {moment.sentence}")
    right = sentence + ladder(moment, sorting.truth.utility) + below
    size = "obis-large" * (len(sorting.catalogue.courses) < _FEW_COURSES)
    sides = html.tag("div", left), html.tag("div", right, class_=size)
    return html.tag("div", *sides, class_="obis-page")


def side_by_side(walks: Sequence[Walk]) -> Markup:
    """Each strategy's latest question, and what it keeps of her answers."""
    return _columns(walks, [_latest(walk) + _kept(walk) for walk in walks])


def timetables(walks: Sequence[Walk]) -> Markup:
    """Each strategy's next question, as two weeks."""
    return _columns(walks, [_weeks(walk) for walk in walks])


def values(walks: Sequence[Walk]) -> Markup:
    """What each course is worth alone: truly, by her report and by her model."""
    drawn = [(walk.truth.base, walk.report.base, learned_values(walk)[0]) for walk in walks]
    limits = min(0.0, float(np.min(drawn))), float(np.max(drawn))
    return _columns(walks, [_bars(walk, limits) for walk in walks])


def progress(walks: Sequence[Walk]) -> Markup:
    """Three counts against her answers, each with all strategies on one chart."""
    first, answers = walks[0], max(len(walk.queries) for walk in walks)
    shares = [[100 * utility / walk.possible for utility in walk.utilities] for walk in walks]
    panels: dict[str, Sequence[Sequence[float]]] = {
        "Ordered pairs": [walk.pairs for walk in walks],
        "Distinct schedules seen": [walk.seen for walk in walks],
        "True worth of her model's pick, %": shares,
    }
    drawn = []
    for title, curves in panels.items():
        series = {  # a strategy that has no question left stays where it ended
            walk.name: (colour, np.pad(curve, (0, answers + 1 - len(curve)), mode="edge"))
            for walk, curve, colour in zip(walks, curves, (html.BLUE, html.ORANGE), strict=False)
        }
        floor = 10 * (min(map(min, shares)) // 10 - 1)
        limits = (floor, 100) if curves is shares else (0, max(4, *map(max, curves)))
        chart = charts.lines(
            series, np.arange(answers + 1), width=285, height=220, x_title="answers", range=limits
        )
        drawn.append(html.titled(title, chart))
    scale = (
        f"100% is her best affordable schedule, truly worth {first.possible:.0f}. By her report "
        f"alone she would get {100 * first.by_report / first.possible:.0f}%. She is only one "
        "student: the lesson plots the mean over many below."
    )
    return _columns(walks, [Markup()] * len(walks)) + html.row(*drawn) + html.tag("p", scale)


def learned_values(walk: Walk) -> tuple[Floats, float]:
    """Her model's value of each course alone, on the scale of the truth, and the factor used.

    Only a simulated school's models are rescaled. The worked examples' are checked by hand.
    """
    courses = range(len(walk.catalogue.courses))
    learned = np.array([walk.session.model.value((course,)) for course in courses])
    if len(walk.instance.truths) == 1 or learned.sum() <= 0:
        return learned, 1.0
    factor = float(walk.truth.base.sum() / learned.sum())
    return factor * learned, factor


def _columns(walks: Sequence[Walk], contents: Sequence[Markup]) -> Markup:
    columns = []
    for walk, content in zip(walks, contents, strict=True):
        counts = f"Answers: {len(walk.queries)}. Ordered pairs: {walk.pairs[-1]}."
        heading = html.state(f"{walk.name}. {counts} Schedules seen: {walk.seen[-1]}.")
        columns.append(html.tag("div", heading, _purchase(walk), content))
    return html.tag("div", *columns, class_="mlcm-columns")


def _purchase(walk: Walk) -> Markup:
    worth = f"truly worth {walk.utilities[-1]:.0f} of a possible {walk.possible:.0f}"
    best = html.tag("div", chips(NAMES, walk.session.best_schedule()), class_="obis-cards")
    return html.tag("div", f"Her model's pick, {worth}:") + best


def _latest(walk: Walk) -> Markup:
    query = walk.queries[-1] if walk.queries else walk.session.next_query()
    if query is None:
        return html.tag("p", _ENDED)
    chosen = walk.session.answers[-1][0] if walk.queries else None
    titles = {Obis: ("A rung", "The newcomer"), Naive: ("Her favourite", "The newcomer")}
    sides = titles.get(type(walk.session.strategy), ("This one", "That one"))
    cards = html.tag("div", question(NAMES, query[::-1], sides, chosen), class_="obis-cards")
    title = "Her latest answer" if walk.queries else "The first question"
    return html.titled(title + " (no question is left)" * (not walk.session.next_query()), cards)


def _kept(walk: Walk) -> Markup:
    strategy = walk.session.strategy
    if isinstance(strategy, Obis) and strategy.ranking:
        return ladder(Moment(START, "", tuple(strategy.ranking)), walk.truth.utility)
    if isinstance(strategy, Naive) and strategy.favourite:
        beaten = [loser for _, loser in walk.session.answers]
        return heap(strategy.favourite, beaten, walk.truth.utility)
    return Markup()


def _weeks(walk: Walk) -> Markup:
    query = walk.session.next_query()
    if query is None:
        return html.tag("p", _ENDED)
    first, second = (
        card("", chips(NAMES, own, other), html.timetable(walk.catalogue, own, other))
        for own, other in (query[::-1], query)
    )
    cards = html.tag("div", either(first, second), class_="obis-cards")
    return html.titled("The next question", cards)


def _bars(walk: Walk, limits: tuple[float, float]) -> Markup:
    learned, factor = learned_values(walk)
    series = {
        "true": (html.GREEN, walk.truth.base),
        "reported": (html.ORANGE, walk.report.base),
        "learned": (html.BLUE, learned),
    }
    spread = uncertainty(walk.session, range(len(learned)))
    title = "Value of each course alone" + " (learned ± 2 standard deviations)" * bool(spread)
    spread = spread and [factor * own for own in spread]
    names = NAMES[: len(learned)]
    chart = charts.bars(series, names, spread=spread, range=limits, width=440, height=230)
    note = (
        f"Learned values are multiplied by {factor:.2f}, so that they add up to the true ones. "
        "A common factor changes none of her choices."
    )
    return html.titled(title, chart, html.tag("p", note) * (factor != 1))
