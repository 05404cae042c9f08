"""Branch and bound over one student's schedules.

The search is depth first. A node is a schedule with the candidates that may still join it. Each
candidate gets an optimistic gain, such that no set of them adds more than the sum of its gains.
For any rates l, m >= 0, no extension of the node that costs at most B is then worth more than

    worth + l (B - spent) + m (credits left) + the largest gains - l price - m credits,

with one gain for each free slot (a Lagrangian relaxation of the budget and the credit limit).
One search serves a whole range of budgets: it keeps the best schedule for each, as a `Frontier`.

A network's units fill up, so in a long schedule the sum of the gains is far too high. A search over
a network that proves long therefore goes on with a second bound, dearer and much tighter: the
linear program of `_Dual`, which also puts a rate on the room that is left in each unit.
"""

from typing import Any, NamedTuple

import numpy as np

from mlcm_core._numeric import (
    Bools,
    Floats,
    Ints,
    Schedules,
    inner_kernel,
    inner_vector_kernel,
    kernel,
)
from mlcm_core.demand._holders import Bits

NOTHING = -1e300  # the kernels assume finite numbers
_NO_CAP = 1e100
_TINY = 1e-9  # a slope or a pivot that counts as zero
_PIVOTS = 40  # the most steps of the simplex method at one node
_DUAL_WORK = 20  # how many times dearer a candidate is under the second bound


class Chooser(NamedTuple):
    """One student: the `Terms` of her utility, her tie-breaks and her `Rules`."""

    linear: Floats  # (courses,)
    pairs: Ints  # (pairs, 2)
    adjustments: Floats  # (pairs,)
    weights: Floats  # (courses, units)
    biases: Floats  # (units,)
    output: Floats  # (units,)
    ties: Floats  # (courses,)
    eligible: Bools  # (courses,)
    apart: Ints  # (pairs, 2)
    load: int
    credit_limit: float


class Choosers(NamedTuple):
    """A cohort's choosers in flat arrays. Student i owns rows `starts[i]` to `starts[i + 1]`."""

    linear: Floats  # (students, courses)
    pair_starts: Ints
    pairs: Ints
    adjustments: Floats
    unit_starts: Ints
    weights: Floats  # each student's matrix, flattened
    biases: Floats
    output: Floats
    ties: Floats  # (students, courses)
    eligible: Bools  # (students, courses)
    apart_starts: Ints
    apart: Ints
    loads: Ints
    credit_limits: Floats


class Offer(NamedTuple):
    """What is on sale, and which schedules do not count."""

    prices: Floats  # (courses,)
    credits: Floats  # (courses,)
    conflicts: Bools  # (courses, courses)
    excluded: Schedules
    # (courses, words), with a bit for each student in order of rank. If there are any words, a
    # schedule counts only where one of her rivals has the bits of all its courses.
    holders: Bits


class Questions(NamedTuple):
    """One row for each search."""

    students: Ints
    low: Floats  # the range of budgets
    high: Floats
    allowed: Bools  # (questions, courses), or no rows if all courses are
    rivals: Ints  # how many of the `holders` count, from the first
    known: Schedules  # (questions, some, width): schedules to beat, such as the last answer


class Frontier(NamedTuple):
    """The best schedule for each budget, dearest first. Only the last may fit the lowest budget.

    The kernels that answer many questions take one with a first axis for the question.
    """

    size: Ints  # (1,): the rows in use, or -1 if they ran out
    values: Floats  # (rows,)
    costs: Floats  # (rows,)
    schedules: Schedules  # (rows, width)


class _Stack(NamedTuple):
    """The search's memory. Row d belongs to the node that holds the first d courses of `path`."""

    path: Ints  # (depths,)
    counts: Ints  # (depths,): how many candidates are left
    candidates: Ints  # (depths, courses)
    gains: Floats  # (depths, courses), one for each candidate
    additive: Floats  # (depths,): the utility without the hidden layer
    worth: Floats  # (depths,): and with it
    spent: Floats  # (depths,)
    taken: Floats  # (depths,): credits
    inputs: Floats  # (depths, units) of the hidden layer
    shared: Bits  # (depths, words): the rivals who hold all of the node's courses
    marginal: Floats  # (courses,): what each adds to `additive` at the current node
    synergy: Floats  # (2, courses): the sum and the largest of its halves of positive adjustments
    ramp: Floats  # (2, units): each unit's slope and room at the current node
    largest: Floats  # (3, depths): room for sorting gains
    rates: Floats  # (3,): the `_Rates`, kept over a pause
    place: Ints  # (3,): the question under way, the depth at which it goes on, and its work so far


class _Dual(NamedTuple):
    """The linear program of a node, in which she may take any fraction of a candidate.

    Each unit is replaced by the line of `_appraise_layer`, which ends where the unit is full. The
    program has a row for each unit, then for money, credits and slots. For any `rates` between 0
    and their `caps`, no extension of the node adds more than

        (caps - rates) @ the units' room + rates @ what is left of the other three
        + the sum of the positive `net` gains,

    where a candidate's net gain is its additive gain + rates @ its column. So the simplex method
    only has to lower this bound: neither its rounding nor an early stop can lose a schedule.
    """

    rates: Floats  # (depths, rows): a node starts from its parent's
    caps: Floats  # (rows,): a unit's is the slope of its line
    left: Floats  # (rows,): minus a unit's room, or the money, credits or slots that are left
    columns: Floats  # (rows, courses): a candidate's weights, and minus its price, credits and slot
    net: Floats  # (courses,), one for each candidate
    side: Floats  # (courses,): 1 if its net gain counts, -1 if not, and 0 if an edge holds it at 0
    gradient: Floats  # (rows,) of the bound in the rates
    # Moving the rates along edge k raises the net gain of candidate `held[k]` by 1, or rate
    # `~held[k]` if that is negative. What the other edges hold stays as it is.
    edges: Floats  # (rows, rows)
    held: Ints  # (rows,)
    change: Floats  # (courses,) in each net gain along the chosen edge
    kinks: Ints  # (courses,): the candidates whose net gains reach 0 along it
    distances: Floats  # (courses,) to those kinks


class Limits(NamedTuple):
    """Amounts of work, counted in candidates that a search has looked at."""

    first_bound: int  # after so much on one question, the second bound joins in
    call: int  # after so much a kernel returns, since Python cannot interrupt it


class _Rates(NamedTuple):
    """The rates of the two bounds. The first charges for credits alone."""

    credit_alone: float
    money: float
    credit: float


@kernel
def answer_some(
    cohort: Choosers,
    offer: Offer,
    asked: Questions,
    found: Frontier,
    memory: tuple[Any, ...],
    limits: tuple[int, int],
) -> int:
    """Go on filling row n of `found` with the answer to question n. Say how many are answered.

    `memory` comes from `new_memory`, and holds the search between calls.
    """
    stack, dual = _Stack(*memory[0]), _Dual(*memory[1])
    eligible, (first_bound, allowance) = np.empty(len(offer.prices), np.bool_), limits
    while allowance > 0 and stack.place[0] < len(asked.students):
        n, work = stack.place[0], stack.place[2]
        student = asked.students[n]
        for course in range(len(eligible)):
            allowed = len(asked.allowed) == 0 or asked.allowed[n, course]
            eligible[course] = allowed and cohort.eligible[student, course]
        her = _chooser(cohort, student, eligible)
        own = Frontier(found.size[n], found.values[n], found.costs[n], found.schedules[n])
        if work == 0:
            _start(her, offer, asked.high[n], asked.rivals[n], stack)
            _recall(her, offer, asked.known[n], asked.low[n], asked.high[n], stack, own)
        until = Limits(first_bound, work + allowance)
        finished = _search(her, offer, asked.low[n], asked.high[n], stack, dual, until, own)
        allowance -= stack.place[2] - work + len(eligible)
        if finished:
            stack.place[0], stack.place[1], stack.place[2] = n + 1, 0, 0
    return int(stack.place[0])


@kernel
def answer_one(
    chooser: tuple[Any, ...],
    on_sale: tuple[Any, ...],
    budget: float,
    limits: tuple[int, int],
    schedule: Schedules,
) -> int:
    """Write her best schedule to `schedule` (1, width). Give 1, 0 for none, or -1 if out of time.

    It takes a `Chooser`, an `Offer` and `Limits` as plain tuples, which numba accepts faster.
    """
    her, offer = Chooser(*chooser), Offer(*on_sale)
    stack, dual = new_memory(len(offer.prices), her.load, len(her.biases), offer.holders.shape[1])
    found = Frontier(np.empty(1, np.int64), np.empty(1), np.empty(1), schedule)
    found.size[0] = 0
    _start(her, offer, budget, 0, stack)
    finished = _search(her, offer, budget, budget, stack, dual, Limits(*limits), found)
    return found.size[0] if finished else -1


@kernel
def on_menus(sizes: Ints, costs: Floats, low: Floats, gap: float) -> Bools:
    """Which rows of each frontier lie `gap` under the last, down to the first within `low`."""
    chosen = np.zeros(costs.shape, np.bool_)
    for n in range(len(costs)):
        budget = np.inf
        for row in range(sizes[n, 0]):
            if costs[n, row] <= budget:
                chosen[n, row], budget = True, costs[n, row] - gap
                if costs[n, row] <= low[n]:
                    break
    return chosen


@inner_kernel
def _search(
    her: Chooser,
    offer: Offer,
    low: float,
    high: float,
    stack: _Stack,
    dual: _Dual,
    limits: Limits,
    found: Frontier,
) -> bool:
    """Add to `found` all that beats it at some budget from `low` to `high`.

    It is False if it has paused for `limits`. The next call then goes on from `stack.place`.
    """
    depth, work, entering = stack.place[1], stack.place[2], True
    rates = _Rates(stack.rates[0], stack.rates[1], stack.rates[2])
    while depth >= 0 and found.size[0] >= 0:
        tight = work >= limits.first_bound and len(her.biases) > 0
        if entering:
            if work >= limits.call:
                stack.place[1], stack.place[2] = depth, work
                return False
            _appraise(her, stack, depth)
            if _is_new(found, stack.worth[depth], stack.spent[depth], low) and not _is_excluded(
                stack.path, depth, offer.excluded
            ):
                _keep(found, stack.worth[depth], stack.spent[depth], low, stack.path, depth)
            if depth == 0:
                rates = _rates(her, offer, high, stack)
                stack.rates[0], stack.rates[1], stack.rates[2] = rates
            if len(her.biases):
                _inherit_rates(dual, depth, len(her.biases), tight)
        work += (stack.counts[depth] + 1) * (_DUAL_WORK if tight else 1) + len(her.pairs) // 4
        choice = _sift(her, offer, low, high, stack, depth, rates, found)
        if tight and choice >= 0 and stack.counts[depth] > 1 and her.load - depth > 1:
            choice = _sift_again(her, offer, low, high, stack, dual, depth, found)
        entering = choice >= 0
        if entering:
            _add(her, offer, high, stack, depth, _take_out(stack, depth, choice))
            depth += 1
        else:
            depth -= 1
            if depth >= 0:
                _shift(her, stack.marginal, stack.path[depth], -1.0)
    stack.place[2] = work
    return True


@inner_kernel
def _start(her: Chooser, offer: Offer, budget: float, rivals: int, stack: _Stack) -> None:
    """Set up the root: the empty schedule, with every course that could be of use."""
    marginal, synergy = stack.marginal, stack.synergy
    stack.additive[0] = stack.spent[0] = stack.taken[0] = 0.0
    for course in range(len(marginal)):
        marginal[course] = her.linear[course] + her.ties[course]
        synergy[0, course] = synergy[1, course] = 0.0
    for pair in range(len(her.pairs)):
        for side in range(2):
            course, half = her.pairs[pair, side], max(0.0, her.adjustments[pair] / 2)
            synergy[0, course] += half
            synergy[1, course] = max(synergy[1, course], half)
    for unit in range(len(her.biases)):
        stack.inputs[0, unit] = her.biases[unit]
    for word in range(stack.shared.shape[1]):
        count = min(max(rivals - 64 * word, 0), 64)
        stack.shared[0, word] = ~np.uint64(0) >> np.uint64(64 - count) if count else np.uint64(0)
    count, all_of_use = 0, len(her.biases) > 0 or len(offer.excluded) > 0
    for course in range(len(marginal) if her.load > 0 else 0):
        if (all_of_use or marginal[course] + synergy[0, course] > 0) and her.eligible[course]:
            stack.candidates[0, count] = course
            count += offer.prices[course] <= budget and offer.credits[course] <= her.credit_limit
    stack.counts[0] = count
    _require_holder(offer.holders, stack, 0)


@inner_kernel
def _appraise(her: Chooser, stack: _Stack, depth: int) -> None:
    """Fill in the node's `worth` and its candidates' `gains`."""
    for n in range(stack.counts[depth]):
        stack.gains[depth, n] = _additive_gain(her, stack, depth, stack.candidates[depth, n])
    stack.worth[depth] = stack.additive[depth]
    if len(her.biases):
        _appraise_layer(her, stack, depth)


@inner_kernel
def _additive_gain(her: Chooser, stack: _Stack, depth: int, course: int) -> float:
    """A candidate's gain without the hidden layer."""
    bonus = min(stack.synergy[0, course], (her.load - depth - 1) * stack.synergy[1, course])
    gain: float = stack.marginal[course] + bonus
    return gain


@inner_vector_kernel
def _appraise_layer(her: Chooser, stack: _Stack, depth: int) -> None:
    """Add the hidden layer. A gain follows the steepest line that stays above a unit's ramp."""
    ramp, worth = stack.ramp, 0.0
    for unit in range(len(her.biases)):
        level = stack.inputs[depth, unit]
        worth += her.output[unit] * min(1.0, max(0.0, level))
        ramp[1, unit] = max(0.0, 1.0 - level)
        ramp[0, unit] = her.output[unit] / max(1.0, ramp[1, unit])
    stack.worth[depth] += worth
    for n in range(stack.counts[depth]):
        course, gain = np.uint64(stack.candidates[depth, n]), 0.0
        for unit in range(len(her.biases)):
            gain += ramp[0, unit] * min(her.weights[course, unit], ramp[1, unit])
        stack.gains[depth, n] += gain


@inner_kernel
def _sift(
    her: Chooser,
    offer: Offer,
    low: float,
    high: float,
    stack: _Stack,
    depth: int,
    rates: _Rates,
    found: Frontier,
) -> int:
    """Drop the candidates that the bounds rule out. Give the place of the best left, or -1."""
    candidates, gains, largest = stack.candidates, stack.gains, stack.largest
    slots, count = her.load - depth, stack.counts[depth]
    if count == 0:
        return -1
    for slot in range(slots):
        largest[0, slot] = largest[1, slot] = 0.0
    for n in range(count):
        plain, priced = _net(offer, rates, candidates[depth, n], gains[depth, n])
        _keep_largest(largest, 0, slots, plain)
        _keep_largest(largest, 1, slots, priced)
    # What one candidate must add by each bound, if the best others fill the remaining slots.
    room = her.credit_limit - stack.taken[depth]
    need_plain = _to_beat(found, low, high, 0.0) - stack.worth[depth] - rates.credit_alone * room
    need_priced = _to_beat(found, low, high, rates.money) - stack.worth[depth] - rates.credit * room
    need_priced -= rates.money * (high - stack.spent[depth] + 1e-14 * high)
    for slot in range(slots - 1):
        need_plain -= largest[0, slot]
        need_priced -= largest[1, slot]
    if largest[0, slots - 1] <= need_plain or largest[1, slots - 1] <= need_priced:
        return -1
    kept, choice, record = 0, -1, NOTHING
    for n in range(count):
        course, gain = candidates[depth, n], gains[depth, n]
        plain, priced = _net(offer, rates, course, gain)
        if plain > need_plain and priced > need_priced:
            if plain + priced > record:
                choice, record = kept, plain + priced
            candidates[depth, kept], gains[depth, kept] = course, gain
            kept += 1
    stack.counts[depth] = kept
    return choice


@inner_kernel
def _take_out(stack: _Stack, depth: int, choice: int) -> int:
    """Remove a candidate by its place, and give its course."""
    course: int = stack.candidates[depth, choice]
    stack.counts[depth] = last = stack.counts[depth] - 1
    stack.candidates[depth, choice] = stack.candidates[depth, last]
    stack.gains[depth, choice] = stack.gains[depth, last]
    return course


@inner_kernel
def _add(her: Chooser, offer: Offer, budget: float, stack: _Stack, depth: int, course: int) -> None:
    """Set up the node below `depth` that also holds `course`."""
    below = depth + 1
    stack.path[depth] = course
    stack.additive[below] = stack.additive[depth] + stack.marginal[course]
    stack.spent[below] = spent = stack.spent[depth] + offer.prices[course]
    stack.taken[below] = taken = stack.taken[depth] + offer.credits[course]
    for unit in range(len(her.biases)):
        stack.inputs[below, unit] = stack.inputs[depth, unit] + her.weights[course, unit]
    _shift(her, stack.marginal, course, 1.0)
    count = 0
    for n in range(stack.counts[depth] if below < her.load else 0):
        stack.candidates[below, count] = other = stack.candidates[depth, n]
        count += (
            (spent + offer.prices[other] <= budget)
            & (taken + offer.credits[other] <= her.credit_limit)
            & (not offer.conflicts[course, other])
        )
    for pair in range(len(her.apart)):
        if her.apart[pair, 0] == course or her.apart[pair, 1] == course:
            other = her.apart[pair, 0] + her.apart[pair, 1] - course
            for n in range(count - 1, -1, -1):
                if stack.candidates[below, n] == other:
                    count -= 1
                    stack.candidates[below, n] = stack.candidates[below, count]
    stack.counts[below] = count
    for word in range(offer.holders.shape[1]):
        stack.shared[below, word] = stack.shared[depth, word] & offer.holders[course, word]
    _require_holder(offer.holders, stack, below)


@inner_kernel
def _shift(her: Chooser, marginal: Floats, course: int, sign: float) -> None:
    """Add to `marginal` (or take back) what holding `course` does to the value of the others."""
    for pair in range(len(her.pairs)):
        if her.pairs[pair, 0] == course:
            marginal[her.pairs[pair, 1]] += sign * her.adjustments[pair]
        elif her.pairs[pair, 1] == course:
            marginal[her.pairs[pair, 0]] += sign * her.adjustments[pair]


@inner_kernel
def _net(offer: Offer, rates: _Rates, course: int, gain: float) -> tuple[float, float]:
    """A gain less the charges of each bound."""
    credits = offer.credits[course]
    charge = rates.money * offer.prices[course] + rates.credit * credits
    return gain - rates.credit_alone * credits, gain - charge


@inner_kernel
def _keep_largest(largest: Floats, row: int, count: int, value: float) -> None:
    """Insert a value among the first `count` of a row, which are kept in descending order."""
    if value > largest[row, count - 1]:
        for slot in range(count):
            held = largest[row, slot]
            largest[row, slot], value = max(held, value), min(held, value)


@inner_kernel
def _rates(her: Chooser, offer: Offer, budget: float, stack: _Stack) -> _Rates:
    """Bisect for rates at which the root's best courses just fit. Any would give valid bounds."""
    credit_alone, cost, total = _credit_rate(her, offer, stack, 0.0)
    if cost <= budget:
        return _Rates(credit_alone, 0.0, credit_alone)
    low, high, credit = 0.0, total / budget, credit_alone
    for _ in range(6):
        money = (low + high) / 2
        credit, cost, _ = _credit_rate(her, offer, stack, money)
        low, high = (low, money) if cost <= budget else (money, high)
    return _Rates(credit_alone, money, credit)


@inner_kernel
def _credit_rate(
    her: Chooser, offer: Offer, stack: _Stack, money: float
) -> tuple[float, float, float]:
    """The rate at which the best courses just fit her credits, their cost, and their net gain."""
    cost, credits, total = _relaxed(her, offer, stack, money, 0.0)
    if credits <= her.credit_limit:
        return 0.0, cost, total
    low, high = 0.0, total / her.credit_limit
    for _ in range(6):
        rate = (low + high) / 2
        cost, credits, _ = _relaxed(her, offer, stack, money, rate)
        low, high = (low, rate) if credits <= her.credit_limit else (rate, high)
    return rate, cost, total


@inner_kernel
def _relaxed(
    her: Chooser, offer: Offer, stack: _Stack, money: float, credit: float
) -> tuple[float, float, float]:
    """The cost, credits and net gain of the root's best courses at these rates."""
    largest, rates = stack.largest, _Rates(0.0, money, credit)
    for slot in range(her.load):
        largest[0, slot] = largest[1, slot] = largest[2, slot] = 0.0
    for n in range(stack.counts[0]):
        course, slot = stack.candidates[0, n], her.load
        net = _net(offer, rates, course, stack.gains[0, n])[1]
        while slot > 0 and net > largest[2, slot - 1]:
            for row in range(3):
                largest[row, slot] = largest[row, slot - 1]
            slot -= 1
        largest[0, slot], largest[1, slot] = offer.prices[course], offer.credits[course]
        largest[2, slot] = net
    cost = credits = total = 0.0
    for slot in range(her.load):
        cost, credits = cost + largest[0, slot], credits + largest[1, slot]
        total += largest[2, slot]
    return cost, credits, total


@inner_kernel
def _to_beat(found: Frontier, low: float, high: float, money: float) -> float:
    """The least of (best utility at a budget + `money` * what that budget is short of `high`)."""
    size = found.size[0]
    if size == 0 or found.costs[size - 1] > low:
        return NOTHING
    least = found.values[0]
    for row in range(1, size):
        if found.costs[row - 1] > low:
            least = min(least, found.values[row] + money * (high - found.costs[row - 1]))
    return least


@inner_kernel
def _is_new(found: Frontier, value: float, cost: float, low: float) -> bool:
    """Whether a schedule beats the frontier at some budget."""
    for row in range(found.size[0]):
        if found.costs[row] <= max(cost, low):
            return value > found.values[row]
    return True


@inner_kernel
def _keep(found: Frontier, value: float, cost: float, low: float, path: Ints, size: int) -> None:
    """Put the schedule `path[:size]` on the frontier, in place of the rows that it beats."""
    rows, first = found.size[0], 0
    while first < rows and found.values[first] > value:
        first += 1
    stop = first
    while stop < rows and (cost <= low or found.costs[stop] >= cost):
        stop += 1
    move = first + 1 - stop
    if rows + move > len(found.values):
        found.size[0] = -1
        return
    for n in range(rows - stop):
        row = rows - 1 - n if move > 0 else stop + n
        found.values[row + move], found.costs[row + move] = found.values[row], found.costs[row]
        for slot in range(found.schedules.shape[1]):
            found.schedules[row + move, slot] = found.schedules[row, slot]
    found.size[0], found.values[first], found.costs[first] = rows + move, value, cost
    for slot in range(found.schedules.shape[1]):
        found.schedules[first, slot] = -1
    for step in range(size):
        place = 0
        for other in range(size):
            place += path[other] < path[step]
        found.schedules[first, place] = path[step]


@inner_kernel
def _recall(
    her: Chooser,
    offer: Offer,
    known: Schedules,
    low: float,
    high: float,
    stack: _Stack,
    found: Frontier,
) -> None:
    """Put the affordable ones of these permissible schedules on the frontier."""
    roots, stack.counts[0] = stack.counts[0], 0  # nothing here needs candidates
    for row in range(len(known)):
        if row > 0 and known[row, 0] < 0:
            break
        depth = 0
        while depth < known.shape[1] and known[row, depth] >= 0:
            _add(her, offer, high, stack, depth, int(known[row, depth]))
            depth += 1
        _appraise(her, stack, depth)
        # The search sums in another order, and must not find the same schedule better.
        value, cost = stack.worth[depth] + 1e-13 * abs(stack.worth[depth]), stack.spent[depth]
        if found.size[0] >= 0 and cost <= high and _is_new(found, value, cost, low):
            _keep(found, value, cost, low, stack.path, depth)
        for step in range(depth):
            _shift(her, stack.marginal, stack.path[step], -1.0)
    stack.counts[0] = roots


@inner_kernel
def _require_holder(holders: Bits, stack: _Stack, depth: int) -> None:
    """Where there are `holders`, drop the candidates that no rival has along with the node."""
    if holders.shape[1]:
        count = 0
        for n in range(stack.counts[depth]):
            course, anybody = stack.candidates[depth, n], np.uint64(0)
            for word in range(holders.shape[1]):
                anybody |= stack.shared[depth, word] & holders[course, word]
            stack.candidates[depth, count] = course
            count += anybody != 0
        stack.counts[depth] = count


@inner_kernel
def _is_excluded(path: Ints, size: int, excluded: Schedules) -> bool:
    for row in range(len(excluded)):
        length = common = 0
        for slot in range(excluded.shape[1]):
            length += excluded[row, slot] >= 0
            for step in range(size):
                common += excluded[row, slot] == path[step]
        if length == common == size:
            return True
    return False


# The second bound


@inner_kernel
def _sift_again(
    her: Chooser,
    offer: Offer,
    low: float,
    high: float,
    stack: _Stack,
    dual: _Dual,
    depth: int,
    found: Frontier,
) -> int:
    """What `_sift` does, by the node's linear program."""
    count, rows, money = stack.counts[depth], len(her.biases) + 3, len(her.biases)
    _set_up(her, offer, high, stack, dual, depth)
    slack, low = 0.0, max(low, stack.spent[depth])  # lower budgets cannot buy this node
    for last in (False, True):  # the bound that decides is computed afresh from the rates
        bound = stack.worth[depth] + _bound(her, stack, dual, depth)
        slack = bound - _to_beat(found, low, high, dual.rates[depth, money])
        if slack <= 0 or last:
            break
        _first_edges(dual, rows, count)
        for _ in range(_PIVOTS):
            edge, speed = _steepest_edge(dual, depth, rows)
            if edge < 0:
                break
            bound += _descend(dual, depth, rows, count, edge, speed)
            if bound <= _to_beat(found, low, high, dual.rates[depth, money]):
                break
    kept, choice, record = 0, -1, NOTHING
    for n in range(count if slack > 0 else 0):
        course, gain = stack.candidates[depth, n], stack.gains[depth, n]
        if slack + dual.net[n] > 0:
            promise = dual.net[n] + gain / 10  # of those taken in part, try a large one first
            if promise > record:
                choice, record = kept, promise
            stack.candidates[depth, kept], stack.gains[depth, kept] = course, gain
            kept += 1
    stack.counts[depth] = kept
    return choice


@inner_kernel
def _inherit_rates(dual: _Dual, depth: int, units: int, tight: bool) -> None:
    """Start a new node from its parent's rates, or else mark that it has none."""
    dual.rates[depth, 0] = -1.0
    if tight and depth > 0:
        for row in range(units + 3):
            dual.rates[depth, row] = dual.rates[depth - 1, row]


@inner_vector_kernel
def _set_up(
    her: Chooser, offer: Offer, budget: float, stack: _Stack, dual: _Dual, depth: int
) -> None:
    """Write the node's program to `caps`, `left` and `columns`, and fit the rates to the caps."""
    units, count, fresh = len(her.biases), stack.counts[depth], dual.rates[depth, 0] < 0
    for unit in range(units):
        room = max(0.0, 1.0 - stack.inputs[depth, unit])
        dual.caps[unit] = cap = her.output[unit] / max(1.0, room) if room > 0 else 0.0
        dual.left[unit] = -room
        dual.rates[depth, unit] = cap if fresh else min(cap, dual.rates[depth, unit])
        for n in range(count if cap > 0 else 0):
            weight = her.weights[np.uint64(stack.candidates[depth, n]), unit]
            dual.columns[unit, n] = min(weight, room)
    for n in range(count):
        course = np.uint64(stack.candidates[depth, n])
        dual.columns[units, n] = -offer.prices[course]
        dual.columns[units + 1, n] = -offer.credits[course]
        dual.columns[units + 2, n] = -1.0
    generous = 1 + 1e-14  # outweighs the rounding in the bound, however high a rate is
    dual.left[units] = generous * budget - stack.spent[depth]
    dual.left[units + 1] = generous * her.credit_limit - stack.taken[depth]
    dual.left[units + 2] = generous * (her.load - depth)
    for row in range(units, units + 3):
        dual.caps[row] = _NO_CAP
        if fresh:
            dual.rates[depth, row] = 0.0


@inner_vector_kernel
def _bound(her: Chooser, stack: _Stack, dual: _Dual, depth: int) -> float:
    """The most that the candidates can add, by the node's rates. It fills in their `net` gains."""
    units, count, bound = len(her.biases), stack.counts[depth], 0.0
    for n in range(count):
        dual.net[n] = _additive_gain(her, stack, depth, stack.candidates[depth, n])
    for row in range(units + 3):
        rate = dual.rates[depth, row]
        bound += (rate - dual.caps[row] if row < units else rate) * dual.left[row]
        for n in range(count if rate > 0 else 0):
            dual.net[n] += rate * dual.columns[row, n]
    for n in range(count):
        bound += max(0.0, dual.net[n])
    return bound


@inner_vector_kernel
def _first_edges(dual: _Dual, rows: int, count: int) -> None:
    """Start the simplex method with one edge for each rate."""
    for row in range(rows):
        dual.held[row], dual.gradient[row] = ~row, dual.left[row]
        for other in range(rows):
            dual.edges[row, other] = row == other
    for n in range(count):
        dual.side[n] = -1.0
        if dual.net[n] > 0:
            _change_side(dual, rows, n, 1.0)


@inner_vector_kernel
def _change_side(dual: _Dual, rows: int, n: int, side: float) -> None:
    """Set a candidate's `side`, and keep the gradient true."""
    weight = max(0.0, side) - max(0.0, dual.side[n])
    dual.side[n] = side
    for row in range(rows if weight != 0 else 0):
        if dual.caps[row] > 0:
            dual.gradient[row] += weight * dual.columns[row, n]


@inner_vector_kernel
def _steepest_edge(dual: _Dual, depth: int, rows: int) -> tuple[int, float]:
    """The edge along which the bound falls fastest, or -1, and how fast. Backwards is negative."""
    best, speed, record = -1, 0.0, _TINY**2
    for edge in range(rows):
        held = dual.held[edge]
        if held < 0 and dual.caps[~held] == 0:
            continue
        slope = length = 0.0
        for row in range(rows):
            slope += dual.gradient[row] * dual.edges[edge, row]
            length += dual.edges[edge, row] ** 2
        if held >= 0:  # forwards, the candidate's own net gain begins to count
            forwards, backwards = -slope - 1, slope
        else:
            forwards = -slope if dual.rates[depth, ~held] < dual.caps[~held] else 0.0
            backwards = slope if dual.rates[depth, ~held] > 0 else 0.0
        fall = max(0.0, forwards, backwards)
        if fall**2 > record * length:
            best, speed, record = edge, fall if fall == forwards else -fall, fall**2 / length
    return best, speed


@inner_vector_kernel
def _descend(dual: _Dual, depth: int, rows: int, count: int, edge: int, speed: float) -> float:
    """Move the rates along an edge for as long as the bound falls. Give the change in the bound."""
    # 1. Find how the net gains change, and how far it is until a rate reaches 0 or its cap.
    sign, reach, stop = np.sign(speed), _NO_CAP**2, dual.held[edge]
    for n in range(count):
        dual.change[n] = 0.0
    for row in range(rows):
        step = sign * dual.edges[edge, row]
        if abs(step) > _TINY**2:
            for n in range(count):
                dual.change[n] += step * dual.columns[row, n]
        if abs(step) > _TINY:
            distance = ((dual.caps[row] if step > 0 else 0.0) - dual.rates[depth, row]) / step
            if distance < reach:
                reach, stop = distance, ~row
    # 2. The bound has a kink wherever a net gain passes 0 on the way.
    kinks = 0
    for n in range(count):
        dual.kinks[kinks], pull = n, -dual.side[n] * dual.change[n]
        kinks += (pull > _TINY) & (abs(dual.net[n]) < reach * pull)
    for kink in range(kinks):
        n = dual.kinks[kink]
        dual.distances[kink] = max(0.0, -dual.net[n] / dual.change[n])
    if dual.held[edge] >= 0:
        _change_side(dual, rows, dual.held[edge], sign)
    # 3. Pass the kinks, nearest first, until one of them ends the fall.
    slope, gone, total = -abs(speed), 0.0, 0.0
    while kinks:
        nearest, distance = 0, dual.distances[0]
        for kink in range(1, kinks):
            if dual.distances[kink] < distance:
                nearest, distance = kink, dual.distances[kink]
        n, kinks = dual.kinks[nearest], kinks - 1
        total += slope * (distance - gone)
        slope, gone = slope + abs(dual.change[n]), distance
        ends = slope > -_TINY
        _change_side(dual, rows, n, 0.0 if ends else -dual.side[n])
        if ends:
            reach, stop = distance, n
            break
        dual.kinks[nearest], dual.distances[nearest] = dual.kinks[kinks], dual.distances[kinks]
    # 4. Go there.
    for row in range(rows):
        rate = dual.rates[depth, row] + reach * sign * dual.edges[edge, row]
        dual.rates[depth, row] = min(max(rate, 0.0), dual.caps[row])
    if stop < 0:
        dual.rates[depth, ~stop] = dual.caps[~stop] if sign * dual.edges[edge, ~stop] > 0 else 0.0
    for n in range(count):
        dual.net[n] += reach * dual.change[n]
    _pivot(dual, rows, edge, stop)
    return total + slope * (reach - gone)


@inner_vector_kernel
def _pivot(dual: _Dual, rows: int, edge: int, held: int) -> None:
    """Let an edge hold another candidate or rate, and turn the other edges to leave that alone."""
    dual.held[edge], scale = held, 1 / _effect(dual, rows, edge, held)
    for row in range(rows):
        dual.edges[edge, row] *= scale
    for other in range(rows):
        if other != edge and (dual.held[other] >= 0 or dual.caps[~dual.held[other]] > 0):
            effect = _effect(dual, rows, other, held)
            for row in range(rows if effect != 0 else 0):
                dual.edges[other, row] -= effect * dual.edges[edge, row]


@inner_vector_kernel
def _effect(dual: _Dual, rows: int, edge: int, held: int) -> float:
    """What a step along an edge adds to a candidate's net gain, or to rate `~held`."""
    effect: float = dual.edges[edge, ~held] if held < 0 else 0.0
    for row in range(0 if held < 0 else rows):
        effect += dual.edges[edge, row] * dual.columns[row, np.uint64(held)]
    return effect


@kernel
def _chooser(cohort: Choosers, student: int, eligible: Bools) -> Chooser:
    pairs = slice(cohort.pair_starts[student], cohort.pair_starts[student + 1])
    first, stop = cohort.unit_starts[student], cohort.unit_starts[student + 1]
    courses = len(eligible)
    return Chooser(
        cohort.linear[student],
        cohort.pairs[pairs],
        cohort.adjustments[pairs],
        cohort.weights[first * courses : stop * courses].reshape(courses, stop - first),
        cohort.biases[first:stop],
        cohort.output[first:stop],
        cohort.ties[student],
        eligible,
        cohort.apart[cohort.apart_starts[student] : cohort.apart_starts[student + 1]],
        cohort.loads[student],
        cohort.credit_limits[student],
    )


@kernel
def new_memory(courses: int, load: int, units: int, words: int) -> tuple[_Stack, _Dual]:
    """Room for searches with at most this load and so many units, at the first question."""
    depths, rows = load + 1, units + 3
    stack = _Stack(
        np.empty(depths, np.int64),
        np.empty(depths, np.int64),
        np.empty((depths, courses), np.int64),
        np.empty((depths, courses)),
        np.empty(depths),
        np.empty(depths),
        np.empty(depths),
        np.empty(depths),
        np.empty((depths, units)),
        np.empty((depths, words), np.uint64),
        np.empty(courses),
        np.empty((2, courses)),
        np.empty((2, units)),
        np.empty((3, depths)),
        np.zeros(3),
        np.zeros(3, np.int64),
    )
    return stack, _Dual(
        np.empty((depths, rows)),
        np.empty(rows),
        np.empty(rows),
        np.zeros((rows, courses)),  # a row with no cap is never written, but is multiplied by 0
        np.empty(courses),
        np.empty(courses),
        np.empty(rows),
        np.empty((rows, rows)),
        np.empty(rows, np.int64),
        np.empty(courses),
        np.empty(courses, np.int64),
        np.empty(courses),
    )
