"""A local search for picks from the menus that clear the market, within the known envy.

Each student has a *menu* of schedules, from the dearest to the cheapest, and all menus are rows of
one table. Her *pick* is one of her rows. A higher budget buys an earlier row, which she likes more.

Envy is a matter of *bundles*, the priced courses of a schedule. A row may *hold* a bundle, and it
may leave its student *wanting* one. Picks are envy-free if nobody holds a bundle that a student of
higher rank wants. A *claim* (row, key) records one such fact. Its *key* names the bundle and says
whether it is held or wanted.

Start at `walk`. All is in one file because a kernel may call only kernels of its own file, and in
loops because numba compiles those much faster than array expressions.
"""

from typing import Any, NamedTuple

import numpy as np

from mlcm_core._numeric import Floats, Ints, Schedules, inner_kernel, kernel

_NONE = -1  # in place of a row, a course, a student or a bundle
_INFINITE_COST = 2**40
_SHORTEST_REST, _REST_LENGTHS = 2, 3  # a student may be moved again after 2, 3 or 4 moves
_TIE_BREAKS = 64  # a draw below this decides between moves of equal cost
_COURSE_DRAWS = 2**20  # far more than there are courses


class Choices(NamedTuple):
    """The menus and the market that they must clear.

    Python passes these fields as a plain tuple, whose type numba recognises faster.
    """

    starts: Ints  # (students + 1,): student i's rows are starts[i] : starts[i + 1]
    schedules: Schedules  # (rows, width)
    unperturbed: Ints  # (students,): the rows that the initial budgets buy
    rank: Ints  # (students,): the order of the initial budgets, from the lowest
    capacity: Ints  # (courses,)
    prices: Floats  # (courses,)


class _Groups(NamedTuple):
    """A list of lists: group g is `members[starts[g] : starts[g + 1]]`."""

    starts: Ints
    members: Ints


class _Walk(NamedTuple):
    """The picks, and the tables that make changing one of them cheap."""

    picks: Ints  # (students,)
    excess: Ints  # (courses,): enrolment minus capacity
    owner: Ints  # (rows,): whose menu a row is in
    movers: _Groups  # for each course, the students whose pick decides whether they take it
    keys: _Groups  # for each row, the keys that it claims
    claimants: _Groups  # for each key, the rows that claim it
    strongest: Ints  # (keys,): the picked row of the poorest holder, or of the richest who wants
    rests_until: Ints  # (students,): the move from which she may be changed again
    candidates: Ints  # (courses,): room for `_unbalanced_course`, which may not allocate


# The search


@kernel
def walk(
    fields: tuple[Any, ...], claims: Ints, picks: Ints, reach: float, patience: int, seed: int
) -> Ints:
    """Change `picks` in place to respect `claims` (2, n) and have a small squared excess demand.

    1. Undo the changes of budget that cause known envy.
    2. Descend: change one pick at a time while that lowers the squared error.
    3. If the squared error is now within `reach`, wander on until `patience` moves in a row bring
       no improvement.
    4. Go back to the best picks seen, and return their excess demand.

    `fields` are those of `Choices`.
    """
    market = Choices(*fields)
    state = _begin(market, claims, picks)
    _undo_envy(market, state)
    _descend(market, state)
    best_picks = picks.copy()
    _wander(market, state, best_picks, reach, patience, seed)
    for student in range(len(picks)):
        if picks[student] != best_picks[student]:
            _pick(market, state, best_picks[student])
    for course in range(len(state.excess)):
        if market.prices[course] == 0:  # a free course may have empty seats
            state.excess[course] = max(0, state.excess[course])
    return state.excess


@inner_kernel
def _undo_envy(market: Choices, state: _Walk) -> None:
    """Envy needs her budget to have fallen or his to have risen. Undo that, a row at a time."""
    changed = True
    while changed:
        changed = False
        for bundle in range(len(state.strongest) // 2):
            while True:
                his, hers = state.strongest[_held(bundle)], state.strongest[_wanted(bundle)]
                if not _is_envy(market, state, his, hers):
                    break
                if hers > market.unperturbed[state.owner[hers]]:
                    _pick(market, state, hers - 1)  # her next dearer schedule
                elif his < market.unperturbed[state.owner[his]]:
                    _pick(market, state, his + 1)  # his next cheaper one
                else:  # a tie that only rounding decides
                    break
                changed = True


@inner_kernel
def _descend(market: Choices, state: _Walk) -> None:
    """Give each student in turn the row that fits the others' best, until nobody changes."""
    improved = True
    while improved:
        improved = False
        for student in range(len(state.picks)):
            first, stop = market.starts[student], market.starts[student + 1]
            if stop - first == 1:
                continue
            old_row = state.picks[student]
            _count_seats(market, state.excess, old_row, -1)
            best_row, least_cost = old_row, _added_error(market, state, old_row)
            for row in range(first, stop):
                cost = _added_error(market, state, row)
                if cost < least_cost and _is_envy_free(market, state, row):
                    best_row, least_cost = row, cost
            _count_seats(market, state.excess, old_row, +1)
            if best_row != old_row:
                _pick(market, state, best_row)
                improved = True


@inner_kernel
def _wander(
    market: Choices, state: _Walk, best_picks: Ints, reach: float, patience: int, seed: int
) -> None:
    """Pass an excess seat along a chain of students until it meets an empty one.

    A descent cannot, since the moves in the middle of the chain gain nothing.

    1. Draw a course that is out of balance.
    2. Make the best change of one pick that helps it, even if other courses suffer.
    3. Leave that student alone for a few moves, so that the change is not undone at once.
    4. Copy the picks to `best_picks` if their error is the least so far.
    """
    least_error = _squared_error(market, state)
    random_state = np.uint64(seed)
    move, last_move = 0, patience
    while 0 < least_error <= reach and move < last_move:
        move += 1
        random_state = _next_random(random_state)
        course = _unbalanced_course(market, state, _draw_below(random_state, _COURSE_DRAWS))
        if course == _NONE:
            break
        row = _best_move(market, state, course, move, random_state)
        if row == _NONE:
            continue
        _pick(market, state, row)
        rest = _SHORTEST_REST + _draw_below(_next_random(random_state), _REST_LENGTHS)
        state.rests_until[state.owner[row]] = move + rest
        error = _squared_error(market, state)
        if error < least_error:
            least_error, last_move = error, move + patience
            for student in range(len(best_picks)):
                best_picks[student] = state.picks[student]


@inner_kernel
def _unbalanced_course(market: Choices, state: _Walk, draw: int) -> int:
    """One of the courses that are out of balance and that a pick could help, or `_NONE`."""
    count = 0
    for course in range(len(state.excess)):
        excess = state.excess[course]
        unbalanced = (excess > 0) | ((excess < 0) & (market.prices[course] > 0))
        has_movers = state.movers.starts[course + 1] > state.movers.starts[course]
        # Always written and only sometimes kept, which spares the processor a branch to guess.
        state.candidates[count] = course
        count += unbalanced & has_movers
    return state.candidates[draw % count] if count else _NONE


@inner_kernel
def _best_move(
    market: Choices, state: _Walk, course: int, move: int, random_state: np.uint64
) -> int:
    """The row that helps the course at the least cost to the others, or `_NONE`."""
    should_take = state.excess[course] < 0  # or else somebody should drop it
    best_row, least_cost = _NONE, _INFINITE_COST
    for n in range(state.movers.starts[course], state.movers.starts[course + 1]):
        student = state.movers.members[n]
        old_row = state.picks[student]
        if state.rests_until[student] > move or _takes(market, old_row, course) == should_take:
            continue
        _count_seats(market, state.excess, old_row, -1)
        old_error = _added_error(market, state, old_row)
        for row in range(market.starts[student], market.starts[student + 1]):
            if _takes(market, row, course) == should_take:
                random_state = _next_random(random_state)
                change = _added_error(market, state, row) - old_error
                cost = _TIE_BREAKS * change + _draw_below(random_state, _TIE_BREAKS)
                if cost < least_cost and _is_envy_free(market, state, row):
                    best_row, least_cost = row, cost
        _count_seats(market, state.excess, old_row, +1)
    return best_row


@inner_kernel
def _pick(market: Choices, state: _Walk, row: int) -> None:
    """Let a row replace its student's pick, and bring the excess and the claims up to date."""
    student = state.owner[row]
    old_row = state.picks[student]
    state.picks[student] = row
    _count_seats(market, state.excess, old_row, -1)
    _count_seats(market, state.excess, row, +1)
    for n in range(state.keys.starts[row], state.keys.starts[row + 1]):
        _press_claim(market, state, row, state.keys.members[n])
    for n in range(state.keys.starts[old_row], state.keys.starts[old_row + 1]):
        key = state.keys.members[n]
        if state.strongest[key] == old_row:
            _find_strongest(market, state, key)


# Seats and the clearing error. Empty seats count only in a course with a price. The conditions are
# factors of 0 or 1, not branches, because these are the innermost loops.


@inner_kernel
def _squared_error(market: Choices, state: _Walk) -> int:
    total = 0
    for course in range(len(state.excess)):
        excess = state.excess[course]
        counts = (excess > 0) | (market.prices[course] > 0)
        total += excess * excess * counts
    return total


@inner_kernel
def _added_error(market: Choices, state: _Walk, row: int) -> int:
    """What one more student with this row would add to the squared error."""
    added = 0
    for slot in range(market.schedules.shape[1]):
        course = market.schedules[row, slot]
        if course >= 0:
            excess = state.excess[course]
            counts = (excess >= 0) | (market.prices[course] > 0)
            added += (2 * excess + 1) * counts  # (excess + 1)² - excess²
    return added


@inner_kernel
def _count_seats(market: Choices, tally: Ints, row: int, students: int) -> None:
    """Add so many students to the tally of each course in a row."""
    for slot in range(market.schedules.shape[1]):
        course = market.schedules[row, slot]
        if course >= 0:
            tally[course] += students


@inner_kernel
def _takes(market: Choices, row: int, course: int) -> bool:
    found = False
    for slot in range(market.schedules.shape[1]):
        found |= market.schedules[row, slot] == course
    return found


# Envy


@kernel
def new_claims(
    fields: tuple[Any, ...], bundle_of: Ints, picks: Ints, enviers: Ints, envied: Ints
) -> Ints:
    """The claims (2, n) that follow from each of `enviers` envying her entry of `envied` (or -1).

    1. If his bundle has not been envied before, number it. Every row that covers it holds it.
    2. Her pick wants that bundle, and so do her later rows, which she likes still less.

    `bundle_of` (rows,) changes in place. It is -1 for a row whose bundle has no number yet.
    """
    market = Choices(*fields)
    bundles = _largest(bundle_of) + 1
    found = []
    for n in range(len(enviers)):
        her, him = enviers[n], envied[n]
        if him == _NONE:
            continue
        hers, his = picks[her], picks[him]
        if hers <= market.unperturbed[her] and his >= market.unperturbed[him]:
            continue  # envy at the initial budgets is a tie that only rounding decides
        if bundle_of[his] == _NONE:
            for row in range(len(market.schedules)):
                if _covers(market, row, his):
                    found.append((row, _held(bundles)))
                    if _covers(market, his, row):
                        bundle_of[row] = bundles
            bundles += 1
        for row in range(hers, market.starts[her + 1]):
            found.append((row, _wanted(bundle_of[his])))
    claims = np.empty((2, len(found)), np.int64)
    for n in range(len(found)):
        claims[0, n], claims[1, n] = found[n]
    return claims


@inner_kernel
def _held(bundle: int) -> int:
    """The key for holding a bundle."""
    return 2 * bundle


@inner_kernel
def _wanted(bundle: int) -> int:
    """The key for wanting a bundle."""
    return 2 * bundle + 1


@inner_kernel
def _covers(market: Choices, row: int, other: int) -> bool:
    """Whether a row has all the priced courses of another."""
    for slot in range(market.schedules.shape[1]):
        course = market.schedules[other, slot]
        if course >= 0 and market.prices[course] > 0 and not _takes(market, row, course):
            return False
    return True


@inner_kernel
def _is_envy(market: Choices, state: _Walk, holding_row: int, wanting_row: int) -> bool:
    """Whether the student who holds a bundle ranks below the one who wants it."""
    if holding_row == _NONE or wanting_row == _NONE:
        return False
    return market.rank[state.owner[holding_row]] < market.rank[state.owner[wanting_row]]


@inner_kernel
def _is_envy_free(market: Choices, state: _Walk, row: int) -> bool:
    """Whether each claim of a row can stand beside the strongest opposite claim of the picks."""
    for n in range(state.keys.starts[row], state.keys.starts[row + 1]):
        key = state.keys.members[n]
        bundle = key // 2
        if key == _held(bundle):
            holding_row, wanting_row = row, state.strongest[_wanted(bundle)]
        else:
            holding_row, wanting_row = state.strongest[_held(bundle)], row
        if _is_envy(market, state, holding_row, wanting_row):
            return False
    return True


@inner_kernel
def _press_claim(market: Choices, state: _Walk, row: int, key: int) -> None:
    """Make a picked row the strongest claimant of a key, unless another is stronger."""
    rival = state.strongest[key]
    if rival != _NONE:
        rank, rivals_rank = market.rank[state.owner[row]], market.rank[state.owner[rival]]
        rival_is_stronger = rivals_rank < rank if key == _held(key // 2) else rivals_rank > rank
        if rival_is_stronger:
            return
    state.strongest[key] = row


@inner_kernel
def _find_strongest(market: Choices, state: _Walk, key: int) -> None:
    state.strongest[key] = _NONE
    for n in range(state.claimants.starts[key], state.claimants.starts[key + 1]):
        row = state.claimants.members[n]
        if state.picks[state.owner[row]] == row:
            _press_claim(market, state, row, key)


# Random draws, from a state that is one integer and so costs nothing to seed at every step


@inner_kernel
def _next_random(random_state: np.uint64) -> np.uint64:
    """Knuth's linear congruential generator."""
    return random_state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@inner_kernel
def _draw_below(random_state: np.uint64, count: int) -> int:
    """A number from 0 to `count` - 1, from the state's high bits, which are the more random."""
    return int(np.int64(random_state >> np.uint64(33)) % count)


# Building the tables


@kernel
def _begin(market: Choices, claims: Ints, picks: Ints) -> _Walk:
    students, courses, rows = len(picks), len(market.prices), len(market.schedules)
    excess, owner = np.empty(courses, np.int64), np.empty(rows, np.int64)
    for course in range(courses):
        excess[course] = -market.capacity[course]
    for student in range(students):
        _count_seats(market, excess, picks[student], +1)
        for row in range(market.starts[student], market.starts[student + 1]):
            owner[row] = student
    claim_rows, claim_keys = claims[0], claims[1]
    keys = 2 * (_largest(claim_keys) // 2 + 1)  # two for each bundle
    state = _Walk(
        picks=picks,
        excess=excess,
        owner=owner,
        movers=_movers(market),
        keys=_grouped(claim_keys, claim_rows, rows),
        claimants=_grouped(claim_rows, claim_keys, keys),
        strongest=np.empty(keys, np.int64),
        rests_until=np.zeros(students, np.int64),
        candidates=np.empty(courses, np.int64),
    )
    for key in range(keys):
        _find_strongest(market, state, key)
    return state


@kernel
def _movers(market: Choices) -> _Groups:
    """For each course, the students who have it in some of their rows, but not in all."""
    room = market.schedules.size + 1
    students, courses, count = np.empty(room, np.int64), np.empty(room, np.int64), 0
    rows_with = np.zeros(len(market.prices), np.int64)
    for student in range(len(market.rank)):
        first, stop = market.starts[student], market.starts[student + 1]
        if stop - first == 1:
            continue
        for row in range(first, stop):
            _count_seats(market, rows_with, row, +1)
        for row in range(first, stop):
            for slot in range(market.schedules.shape[1]):
                course = market.schedules[row, slot]
                if course >= 0:
                    students[count], courses[count] = student, course  # kept only if counted
                    count += (rows_with[course] > 0) & (rows_with[course] < stop - first)
                    rows_with[course] = 0  # so she is listed once, and the next starts afresh
    return _grouped(students[:count], courses[:count], len(market.prices))


@kernel
def _grouped(items: Ints, labels: Ints, groups: int) -> _Groups:
    """Group items by their labels, keeping their order: a counting sort."""
    starts, members = np.zeros(groups + 1, np.int64), np.empty(len(items), np.int64)
    for n in range(len(items)):
        starts[labels[n]] += 1
    for group in range(groups):
        starts[group + 1] += starts[group]
    # Each entry is now its group's end. Filling the group from the back takes it to the start.
    for n in range(len(items) - 1, -1, -1):
        starts[labels[n]] -= 1
        members[starts[labels[n]]] = items[n]
    return _Groups(starts, members)


@inner_kernel
def _largest(numbers: Ints) -> int:
    """The largest of some numbers, or -1 if there are none."""
    largest = -1
    for n in range(len(numbers)):
        largest = max(largest, numbers[n])
    return largest
