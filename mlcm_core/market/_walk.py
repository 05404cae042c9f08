"""A local search for picks from the menus that clear the market, within the known envy.

It is a focused walk: take a course that is out of balance, make the best change of one pick that
helps it, even if others suffer, and leave that student alone for a while. So an excess seat is
passed along a chain of students until it meets an empty one, which a descent cannot do.

Envy is a matter of *bundles*, the priced courses of a schedule. A row of the menus may hold a
bundle, and it may leave its student wanting one. Picks are envy-free if nobody holds a bundle
that a student of higher rank wants. A *claim* (row, key) records one such fact: its key is
2 * bundle for holding and 2 * bundle + 1 for wanting.
"""

from typing import Any, NamedTuple

import numpy as np

from mlcm_core._numeric import Floats, Ints, Schedules, inner_kernel, kernel

_NOBODY = 2**40


class Choices(NamedTuple):
    """The menus and the market that they must clear."""

    starts: Ints  # (students + 1,): as in `Menus`
    schedules: Schedules  # (rows, width)
    unperturbed: Ints  # (students,): the rows that the initial budgets buy
    rank: Ints  # (students,)
    capacity: Ints  # (courses,)
    prices: Floats  # (courses,)


class _Groups(NamedTuple):
    """Group g is `members[starts[g] : starts[g + 1]]`."""

    starts: Ints
    members: Ints


class _Walk(NamedTuple):
    picks: Ints  # (students,)
    excess: Ints  # (courses,): enrolment minus capacity
    owner: Ints  # (rows,)
    movers: _Groups  # for each course, the students whose pick decides whether they take it
    keys: _Groups  # for each row, its claims
    claimants: _Groups  # for each key, its rows
    strongest: Ints  # (keys,): the picked row with the least `_standing`, or -1
    rested: Ints  # (students,): the move from which she may be changed again
    scratch: Ints  # (courses,)


@kernel
def walk(
    fields: tuple[Any, ...], claims: Ints, picks: Ints, reach: float, patience: int, seed: int
) -> Ints:
    """Change `picks` in place to respect `claims` (2, n) and have a small squared excess demand.

    Return that excess. `fields` are those of `Choices`. The walk starts only if a descent gets the
    squared excess within `reach`, and ends after `patience` moves with no improvement.
    """
    market = Choices(*fields)
    state = _begin(market, claims, picks)
    _retreat(market, state)
    _descend(market, state)
    best, least = picks.copy(), _squared(market, state)
    luck, move, deadline = np.uint64(seed), 0, patience
    while 0 < least <= reach and move < deadline:
        move += 1
        luck = _next(luck)
        course = _unbalanced(market, state, _below(luck, 2**20))
        if course < 0:
            break
        row = _best_move(market, state, course, move, luck)
        if row >= 0:
            _pick(market, state, row)
            state.rested[state.owner[row]] = move + 2 + _below(_next(luck), 3)
            squared = _squared(market, state)
            if squared < least:
                least, deadline = squared, move + patience
                for student in range(len(picks)):
                    best[student] = picks[student]
    for student in range(len(picks)):
        if picks[student] != best[student]:
            _pick(market, state, best[student])
    for course in range(len(state.excess)):
        if market.prices[course] == 0:
            state.excess[course] = max(0, state.excess[course])
    return state.excess


@kernel
def new_claims(
    fields: tuple[Any, ...], bundles: Ints, picks: Ints, enviers: Ints, envied: Ints
) -> Ints:
    """The claims (2, n) that follow from each of `enviers` envying her entry of `envied` (or -1).

    `bundles` (rows,) changes in place. It gives a row's bundle once that has been envied, and is
    -1 until then. Its last entry, after the rows, counts the bundles.
    """
    market, found = Choices(*fields), [(0, 0)]
    for n in range(len(enviers)):
        her, him = enviers[n], envied[n]
        if him < 0 or (
            picks[her] <= market.unperturbed[her] and picks[him] >= market.unperturbed[him]
        ):
            continue  # envy at the initial budgets is a tie that only rounding decides
        his = picks[him]
        if bundles[his] < 0:
            for row in range(len(market.schedules)):
                if _covers(market, row, his):
                    found.append((row, 2 * bundles[-1]))
                    if _covers(market, his, row):
                        bundles[row] = bundles[-1]
            bundles[-1] += 1
        for row in range(picks[her], market.starts[her + 1]):  # she likes later rows still less
            found.append((row, 2 * bundles[his] + 1))
    claims = np.empty((2, len(found) - 1), np.int64)
    for n in range(len(found) - 1):
        claims[0, n], claims[1, n] = found[n + 1]  # the first only gave the list its type
    return claims


@inner_kernel
def _retreat(market: Choices, state: _Walk) -> None:
    """Envy needs her budget to have fallen or his to have risen. Undo that, a notch at a time."""
    changed = True
    while changed:
        changed = False
        for key in range(0, len(state.strongest), 2):
            while True:
                his, hers = state.strongest[key], state.strongest[key + 1]
                if _standing(market, state, his, key) + _standing(market, state, hers, 1) >= 0:
                    break
                if hers > market.unperturbed[state.owner[hers]]:
                    _pick(market, state, hers - 1)
                elif his < market.unperturbed[state.owner[his]]:
                    _pick(market, state, his + 1)
                else:  # a tie that only rounding decides
                    break
                changed = True


@inner_kernel
def _descend(market: Choices, state: _Walk) -> None:
    """Change one pick at a time while the squared excess falls."""
    improved = True
    while improved:
        improved = False
        for student in range(len(state.picks)):
            if market.starts[student + 1] - market.starts[student] > 1:
                choice = old = state.picks[student]
                _enrol(market, state.excess, old, -1)
                least = _rise(market, state, old)
                for row in range(market.starts[student], market.starts[student + 1]):
                    rise = _rise(market, state, row)
                    if rise < least and _is_envy_free(market, state, row):
                        choice, least = row, rise
                _enrol(market, state.excess, old, 1)
                if choice != old:
                    _pick(market, state, choice)
                    improved = True


@inner_kernel
def _best_move(market: Choices, state: _Walk, course: int, move: int, luck: np.uint64) -> int:
    """The row that helps the course at the least cost to the others, or -1."""
    wanted, choice, least = state.excess[course] < 0, -1, _NOBODY
    for n in range(state.movers.starts[course], state.movers.starts[course + 1]):
        student = state.movers.members[n]
        old = state.picks[student]
        if state.rested[student] > move or _holds(market, old, course) == wanted:
            continue
        _enrol(market, state.excess, old, -1)
        before = _rise(market, state, old)
        for row in range(market.starts[student], market.starts[student + 1]):
            if _holds(market, row, course) == wanted:
                luck = _next(luck)
                cost = 64 * (_rise(market, state, row) - before) + _below(luck, 64)
                if cost < least and _is_envy_free(market, state, row):
                    choice, least = row, cost
        _enrol(market, state.excess, old, 1)
    return choice


@inner_kernel
def _rise(market: Choices, state: _Walk, row: int) -> int:
    """What one more student with this row would add to the squared excess."""
    rise = 0
    for slot in range(market.schedules.shape[1]):
        course = market.schedules[row, slot]
        if course >= 0:
            excess = state.excess[course]
            rise += (2 * excess + 1) * ((excess >= 0) | (market.prices[course] > 0))
    return rise


@inner_kernel
def _pick(market: Choices, state: _Walk, row: int) -> None:
    """Let a row replace its student's pick."""
    student = state.owner[row]
    old, state.picks[student] = state.picks[student], row
    _enrol(market, state.excess, old, -1)
    _enrol(market, state.excess, row, 1)
    for n in range(state.keys.starts[row], state.keys.starts[row + 1]):
        key = state.keys.members[n]
        record = _standing(market, state, state.strongest[key], key)
        if _standing(market, state, row, key) <= record:
            state.strongest[key] = row
    for n in range(state.keys.starts[old], state.keys.starts[old + 1]):
        if state.strongest[state.keys.members[n]] == old:
            _find_strongest(market, state, state.keys.members[n])


@inner_kernel
def _is_envy_free(market: Choices, state: _Walk, row: int) -> bool:
    """Whether the row's claims agree with those of the picks."""
    for n in range(state.keys.starts[row], state.keys.starts[row + 1]):
        key = state.keys.members[n]
        opposed = _standing(market, state, state.strongest[key ^ 1], key ^ 1)
        if _standing(market, state, row, key) + opposed < 0:
            return False
    return True


@inner_kernel
def _find_strongest(market: Choices, state: _Walk, key: int) -> None:
    strongest, least = -1, _NOBODY
    for n in range(state.claimants.starts[key], state.claimants.starts[key + 1]):
        row = state.claimants.members[n]
        if state.picks[state.owner[row]] == row and _standing(market, state, row, key) < least:
            strongest, least = row, _standing(market, state, row, key)
    state.strongest[key] = strongest


@inner_kernel
def _standing(market: Choices, state: _Walk, row: int, key: int) -> int:
    """A holder's rank, or minus that of one who wants. There is envy if the two sum to under 0."""
    return _NOBODY if row < 0 else market.rank[state.owner[row]] * (1 - 2 * (key % 2))


@inner_kernel
def _unbalanced(market: Choices, state: _Walk, draw: int) -> int:
    """One of the courses that are out of balance and that a pick could help, or -1."""
    count, movers = 0, state.movers.starts
    for course in range(len(state.excess)):
        state.scratch[count], excess = course, state.excess[course]
        wrong = (excess > 0) | ((excess < 0) & (market.prices[course] > 0))
        count += wrong & (movers[course + 1] > movers[course])
    return state.scratch[draw % count] if count else -1


@inner_kernel
def _squared(market: Choices, state: _Walk) -> int:
    total = 0
    for course in range(len(state.excess)):
        excess = state.excess[course]
        total += excess * excess * ((excess > 0) | (market.prices[course] > 0))
    return total


@inner_kernel
def _enrol(market: Choices, excess: Ints, row: int, sign: int) -> None:
    for slot in range(market.schedules.shape[1]):
        if market.schedules[row, slot] >= 0:
            excess[market.schedules[row, slot]] += sign


@inner_kernel
def _holds(market: Choices, row: int, course: int) -> bool:
    held = False
    for slot in range(market.schedules.shape[1]):
        held |= market.schedules[row, slot] == course
    return held


@inner_kernel
def _covers(market: Choices, row: int, other: int) -> bool:
    """Whether a row holds all the priced courses of another."""
    for slot in range(market.schedules.shape[1]):
        course = market.schedules[other, slot]
        if course >= 0 and market.prices[course] > 0 and not _holds(market, row, course):
            return False
    return True


@inner_kernel
def _next(luck: np.uint64) -> np.uint64:
    """Knuth's linear congruential generator."""
    return luck * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@inner_kernel
def _below(luck: np.uint64, count: int) -> int:
    return int(np.int64(luck >> np.uint64(33)) % count)


@kernel
def _begin(market: Choices, claims: Ints, picks: Ints) -> _Walk:
    courses, rows = len(market.prices), len(market.schedules)
    excess, owner = np.empty(courses, np.int64), np.empty(rows, np.int64)
    for course in range(courses):
        excess[course] = -market.capacity[course]
    # A pair (course, student) for each course that some of her rows hold, but not all.
    stakes, count = np.empty((2, market.schedules.size + 1), np.int64), 0
    tally = np.zeros(courses, np.int64)
    for student in range(len(picks)):
        first, stop = market.starts[student], market.starts[student + 1]
        _enrol(market, excess, picks[student], 1)
        for row in range(first, stop):
            owner[row] = student
            _enrol(market, tally, row, 1)
        for row in range(first, stop):
            for slot in range(market.schedules.shape[1]):
                course = market.schedules[row, slot]
                if course >= 0:
                    stakes[0, count], stakes[1, count] = course, student
                    count += (tally[course] > 0) & (tally[course] < stop - first)
                    tally[course] = 0
    keys = 0
    for n in range(claims.shape[1]):
        keys = max(keys, (claims[1, n] | 1) + 1)
    state = _Walk(
        picks,
        excess,
        owner,
        _grouped(stakes[0, :count], stakes[1], courses),
        _grouped(claims[0], claims[1], rows),
        _grouped(claims[1], claims[0], keys),
        np.empty(keys, np.int64),
        np.zeros(len(picks), np.int64),
        tally,
    )
    for key in range(keys):
        _find_strongest(market, state, key)
    return state


@kernel
def _grouped(labels: Ints, items: Ints, groups: int) -> _Groups:
    """Group items by their labels."""
    starts, members = np.zeros(groups + 2, np.int64), np.empty(len(labels), np.int64)
    for n in range(len(labels)):
        starts[labels[n] + 2] += 1
    for group in range(groups):
        starts[group + 2] += starts[group + 1]
    for n in range(len(labels)):
        members[starts[labels[n] + 1]] = items[n]
        starts[labels[n] + 1] += 1
    return _Groups(starts[:-1], members)
