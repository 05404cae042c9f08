"""OBIS as a listing, and the lines that run between one answer and the next.

Nothing is decided here: each moment is read from the library's `Obis` and from its queries.
"""

from dataclasses import dataclass, replace

from markupsafe import Markup

from mlcm_core._numeric import Schedule
from mlcm_core.elicitation import Obis
from mlcm_core.widgets._html import tag
from mlcm_core.widgets._obis_walk import Walk

# The paper's Algorithm 1 with Algorithm 2 (lines 3 to 8) written into it, in the order of running.
START, PICK, OPEN, CHECK, MIDDLE, ASK, WON, LOST, INSERT, RETRAIN = range(1, 11)
_LISTING = {
    START: "S ← [the model's best]",
    PICK: "x ← its best outside S",
    OPEN: "L, R ← the ends of S",
    CHECK: "while L ≤ R:",
    MIDDLE: "     M ← the middle of L…R",
    ASK: "     ask: x or S[M]?",
    WON: "     if x won: L ← M + 1",
    LOST: "     if x lost: R ← M − 1",
    INSERT: "insert x into S at L",
    RETRAIN: "retrain the model; go to 2",
}


@dataclass(frozen=True)
class Moment:
    """What OBIS holds once a line has run.

    `rungs` is S, worst first, and `window` is (L, R). The window is empty, with R below L, once the
    newcomer's place is known. The newcomer is among the rungs once it is inserted.
    """

    line: int
    sentence: str
    rungs: tuple[Schedule, ...]
    newcomer: Schedule | None = None
    window: tuple[int, int] | None = None
    middle: int | None = None


def listing(line: int) -> Markup:
    """The algorithm, with the line that has just run marked."""
    rows = (
        tag(
            "div",
            tag("span", "▶" * (number == line)),
            tag("span", number),
            tag("span", text),
            class_="mlcm-live" * (number == line),
        )
        for number, text in _LISTING.items()
    )
    return tag("div", *rows, class_="obis-listing")


def moments(walk: Walk) -> list[Moment]:
    """The lines that run from her latest answer, or from the start, up to the next question."""
    obis, query = walk.session.strategy, walk.session.next_query()
    assert isinstance(obis, Obis)
    rungs = tuple(obis.ranking or (query or ())[1:])
    opening = (
        "The ladder S starts with one rung: the affordable schedule that her model rates best."
    )
    told = _after_answer(walk, obis) if walk.queries else [Moment(START, opening, rungs)]
    if query is None:
        return [*told, Moment(PICK, "No question is left: she has seen all she can afford.", rungs)]
    newcomer, rival = query
    if obis.newcomer is None:
        told += _new_search(rungs, newcomer)
    return told + _question(told[-1], rungs.index(rival))


def _new_search(rungs: tuple[Schedule, ...], newcomer: Schedule) -> list[Moment]:
    picked = "The newcomer x is her model's best affordable schedule that is not on the ladder."
    opened = "Nothing is known about x yet, so the window from L to R holds the whole ladder."
    search = Moment(OPEN, opened, rungs, newcomer, (0, len(rungs) - 1))
    return [Moment(PICK, picked, rungs, newcomer), search, _check(search)]


def _check(search: Moment) -> Moment:
    assert search.window
    low, high = search.window
    if low > high:
        sentence = "L has passed R, so the window is empty. Only one place is left for x."
    else:
        sentence = (
            f"The window holds {_count(high - low + 1, 'rung')}, so x has {high - low + 2} "
            "possible places. The search goes on."
        )
    return replace(search, line=CHECK, sentence=sentence, middle=None)


def _question(search: Moment, middle: int) -> list[Moment]:
    assert search.window
    low, high = search.window
    if low == high:
        chosen = f"Rung {middle} is the only one in the window, so it is M."
    elif (high - low) % 2:
        chosen = (
            f"The window has two middle rungs. M is rung {middle}, which her model rates higher."
        )
    else:
        chosen = f"M is rung {middle}, in the middle: either answer will halve the places for x."
    asked = f"She is asked: x or rung {middle}? The outlined courses are where the two differ."
    return [
        replace(search, line=MIDDLE, sentence=chosen, middle=middle),
        replace(search, line=ASK, sentence=asked, middle=middle),
    ]


def _after_answer(walk: Walk, obis: Obis) -> list[Moment]:
    newcomer, rival = walk.queries[-1]
    rungs = tuple(rung for rung in obis.ranking if rung != newcomer)
    place = obis.ranking.index(newcomer) if newcomer in obis.ranking else None
    low, high = (obis.low, obis.high - 1) if place is None else (place, place - 1)
    middle, pairs = rungs.index(rival), len(walk.session.implied[-1])
    if walk.session.answers[-1][0] == newcomer:
        line, verdict, move = WON, f"She prefers x to rung {middle}.", f"L rises to {low}."
        inference = f"So x also beats {_span(middle - pairs + 1, middle - 1)} below it"
    else:
        line, verdict, move = LOST, f"She prefers rung {middle} to x.", f"R falls to {high}."
        inference = f"So x also loses to {_span(middle + 1, middle + pairs - 1)} above it"
    gain = f"{inference}: one answer orders {pairs} pairs." if pairs > 1 else "That orders 1 pair."
    answered = Moment(line, f"{verdict} {gain} {move}", rungs, newcomer, (low, high), middle)
    told = [answered, _check(answered)]
    if place is not None:
        ladder, known = tuple(obis.ranking), _count(len(obis.comparisons), "pair")
        inserted = f"x becomes rung {place}. The ladder's {len(ladder)} rungs order {known}."
        retrained = f"Her model is trained again, on her report and on the ladder's {known}."
        told += [Moment(INSERT, inserted, ladder, newcomer), Moment(RETRAIN, retrained, ladder)]
    return told


def _span(first: int, last: int) -> str:
    return f"rung {first}" if first == last else f"rungs {first} to {last}"


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"
