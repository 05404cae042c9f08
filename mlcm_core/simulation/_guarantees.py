"""How far a tiny allocation is from each fairness and efficiency guarantee, by brute force."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, combinations_with_replacement, product

from mlcm_core._numeric import Schedule


def shortfalls(
    utilities: Sequence[Mapping[Schedule, float]],
    allocation: Sequence[Schedule],
    capacities: Sequence[int],
    prices: Sequence[float],
    budgets: Sequence[float],
) -> dict[str, float]:
    """Measure how far an allocation is from each of the paper's guarantees, by brute force.

    The paper proves that if the learned utilities are within ε of the true ones, an equilibrium
    misses no guarantee by more than 2ε. This tries every allocation, so it suits only a few
    students and courses.

    Parameters
    ----------
    utilities : sequence of mapping of tuple to float
        Each student's true utility for every permissible schedule, the empty one included.
    allocation : sequence of tuple of int
        Each student's schedule, as course numbers in ascending order.
    capacities : sequence of int
        Each course's seats.
    prices : sequence of float
        Each course's price.
    budgets : sequence of float
        Each student's budget, in the unit of `prices`.

    Returns
    -------
    dict of str to float
        Four shortfalls in the unit of `utilities`, each 0 if its guarantee holds exactly. "envy" is
        the most by which a student prefers another's schedule without its best course.
        "maximin_share" is the most by which she falls short of the worst part of her best split of
        the seats into one part more than there are students. "best_affordable" is the most that she
        could gain within her budget. "pareto" is the most that all students could gain at once.
    """
    students = list(zip(utilities, allocation, budgets, strict=True))
    demand = Counter(chain(*allocation))
    # Efficiency concerns the seats that the equilibrium uses, and the empty free ones.
    used = [demand[j] if prices[j] > 0 else max(demand[j], q) for j, q in enumerate(capacities)]

    def without_one(utility: Mapping[Schedule, float], other: Schedule) -> float:
        shorter = (tuple(c for c in other if c != dropped) for dropped in other)
        return min(utility[schedule] for schedule in (other, *shorter))

    def share(utility: Mapping[Schedule, float]) -> float:
        """Her utility for the first schedule that can be the worst of a split, best first."""
        ranked = sorted(utility, key=utility.__getitem__, reverse=True)
        return next(
            utility[worst]
            for place, worst in enumerate(ranked, 1)
            for others in combinations_with_replacement(ranked[:place], len(students))
            if _fits((worst, *others), capacities)
        )

    def affordable(utility: Mapping[Schedule, float], budget: float) -> float:
        return max(u for s, u in utility.items() if sum(prices[c] for c in s) <= budget + 1e-12)

    gaps = {
        "envy": max(
            without_one(u, other) - u[own] for u, own, _ in students for other in allocation
        ),
        "maximin_share": max(share(u) - u[own] for u, own, _ in students),
        "best_affordable": max(affordable(u, budget) - u[own] for u, own, budget in students),
        "pareto": max(
            min(u[new] - u[own] for (u, own, _), new in zip(students, other, strict=True))
            for other in product(*utilities)
            if _fits(other, used)
        ),
    }
    return {name: max(0.0, gap) for name, gap in gaps.items()}


def _fits(schedules: Iterable[Schedule], capacities: Sequence[int]) -> bool:
    seats = list(chain(*schedules))
    return all(seats.count(course) <= capacities[course] for course in seats)
