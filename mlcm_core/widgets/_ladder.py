"""What a strategy knows about one student, and where OBIS stands in the paper's algorithms."""

from markupsafe import Markup

from mlcm_core._numeric import Schedule
from mlcm_core.cohort import Cohort
from mlcm_core.elicitation import Naive, Obis, Session
from mlcm_core.simulation import TruePreference
from mlcm_core.widgets import _html as html

_RUNGS = 7  # more do not fit a laptop's screen


def _search(session: Session) -> tuple[list[Schedule], int, int, int | None]:
    """Algorithm 2's S, L, R and M for the next query. With no query left, M is None."""
    obis, query = session.strategy, session.next_query()
    assert isinstance(obis, Obis)
    if query is None:
        return obis.ranking, 0, -1, None
    rungs = obis.ranking or [query[1]]
    low, high = (obis.low, obis.high) if obis.newcomer else (0, len(rungs))
    return rungs, low, high - 1, rungs.index(query[1])


def algorithms(session: Session) -> Markup:
    """Algorithms 1 and 2 with the paper's line numbers. Those behind this query are shaded."""
    obis = session.strategy
    assert isinstance(obis, Obis)
    rungs, low, high, middle = _search(session)
    asking, top = middle is not None, len(rungs) - 1
    placed = bool(session.answers) and obis.newcomer is None
    first = [
        (" 1 if x has found its place:", ("yes" if placed else "no") * bool(session.answers)),
        (" 2     insert x into S", f"{len(rungs)} rungs" * placed),
        (" 3     list all pairs in S", f"{len(obis.comparisons)} in all" * placed),
        (" 4     retrain the model", "done" * placed),
        (" 5     x ← its best outside S", ("new x" if asking else "none") * (not obis.newcomer)),
        (" 7 run Algorithm 2", "below" * asking),
    ]
    second = [
        (" 1 L, R ← the ends of S", f"0, {top}" * asking),
        (" 3 while L ≤ R:", f"{low} ≤ {high}" * asking),
        (" 4     M ← the middle of L…R", f"M = {middle}" * asking),
        (" 7     if x beat S[M]: L ← M + 1", f"L = {low}" * (asking and low > 0)),
        (" 9     if x lost: R ← M − 1", f"R = {high}" * (asking and high < top)),
        ("12    if not asked yet: ask", "◀ waiting" * asking),
    ]
    tables = (
        html.table((title, ""), lines, live=[n for n, (_, note) in enumerate(lines) if note])
        for title, lines in (("Algorithm 1: OBIS", first), ("Algorithm 2: next query", second))
    )
    return html.tag("div", *(html.tag("p") + table for table in tables), class_="mlcm-code")


def ladder(cohort: Cohort, session: Session, truth: TruePreference) -> Markup:
    """The next query, over OBIS's sorted list or naive's favourite."""
    query, strategy = session.next_query(), session.strategy

    def rung(schedule: Schedule) -> tuple[str, str]:
        return html.named(cohort, schedule), f"{truth.utility(schedule):.0f}"

    question = Markup()
    if query:
        question = html.tag("p", f"Next: x = {html.named(cohort, query[0])} or ▸?")
    rows: list[tuple[str, ...]] = [("▸", *rung(query[1]), "")] if query else []
    live: list[int] = []
    if isinstance(strategy, Obis):
        rungs, low, high, middle = _search(session)
        marks, rows = {"L": low, "M": middle, "R": high} if query else {}, []
        landmarks = {len(rungs) - 1, *marks.values()}
        centre = len(rungs) if middle is None else middle
        by_interest = sorted(range(len(rungs)), key=lambda n: (n not in landmarks, abs(n - centre)))
        shown = set(by_interest[:_RUNGS])
        for n in reversed(range(len(rungs))):
            if n in shown or n + 1 in shown:
                live += [len(rows)] * (low <= n <= high)
                known = "≺ x" if n < low else "≻ x" if query and n > high else ""
                letters = " ".join(letter for letter, at in marks.items() if at == n)
                cells = (f"{n}{'▸' * (n == middle)}", *rung(rungs[n]), known or letters)
                rows.append(cells if n in shown else ("", "⋮", "", ""))
    elif isinstance(strategy, Naive) and strategy.favourite:
        others = f"{len({loser for _, loser in strategy.comparisons})} beaten, in no order"
        rows = [("▸", *rung(strategy.favourite), ""), ("", others, "", "")]
    table = html.table(("", "Best on top", "True", ""), rows, live) if rows else ""
    return question + html.tag("div", table, class_="mlcm-ladder")


def implications(cohort: Cohort, session: Session) -> Markup:
    """Her last answer, and the comparisons that follow from it."""
    if not session.answers:
        return Markup()
    answer = session.answers[-1]
    pairs = [answer, *(pair for pair in session.implied[-1] if pair != answer)]
    lines = (
        html.tag("div", " ≻ ".join(html.named(cohort, s).replace(", ", ",") for s in pair))
        for pair in pairs
    )
    title = "Her last answer" + f", and {len(pairs) - 1} implied by it" * (len(pairs) > 1)
    return html.titled(title, html.tag("div", html.scrolling(76, *lines), class_="mlcm-pairs"))
