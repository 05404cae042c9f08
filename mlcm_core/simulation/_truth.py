"""A simulated student's true preferences."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mlcm_core._numeric import Floats, Schedule, Schedules, kernel
from mlcm_core.demand import Preference, Program, Space


@dataclass(frozen=True)
class Synergy:
    """Complements or substitutes: with k of them held, each changes by `factors[k - 1]` times
    its base value."""

    courses: Schedule
    factors: tuple[float, ...]

    @classmethod
    def of(cls, courses: Schedule, strength: float) -> Self:
        """The generator's set: factors 0, s, 1.8 s, 2.44 s and so on, for the strength s."""
        return cls(courses, tuple(strength * 5 * (1 - 0.8**k) for k in range(len(courses))))


@dataclass(frozen=True, eq=False)
class TruePreference(Preference):
    """Base values and synergies. `favourites` and `centres` only record how they were drawn."""

    base: Floats
    synergies: tuple[Synergy, ...] = ()
    favourites: Schedule = ()
    centres: Schedule = ()

    def values(self, schedules: Schedules) -> Floats:
        return _values(self.base, *self._arrays, schedules, False)

    def welfare(self, schedules: Schedules) -> Floats:
        """The utility of each schedule's best subset, since a student can drop courses."""
        return _values(self.base, *self._arrays, schedules, True)

    def utility(self, schedule: Schedule) -> float:
        """The welfare of one schedule."""
        if schedule not in self._known:
            self._known[schedule] = float(self.welfare(np.array([schedule], dtype=np.int16))[0])
        return self._known[schedule]

    @property
    def resolution(self) -> float:
        return float(self.base.mean()) / 10 or 1.0

    def encode(self, program: Program, max_courses: int) -> None:
        for course, value in enumerate(self.base.tolist()):
            program.objective[course] += value
        for synergy in self.synergies:
            # One binary says how many of the set are held, and each held course takes that level.
            levels = {
                k: program.variable() for k in range(1, min(len(synergy.courses), max_courses) + 1)
            }
            program.constrain(dict.fromkeys(levels.values(), 1.0), high=1)
            counted = {level: {level: -float(k)} for k, level in levels.items()}
            for course in synergy.courses:
                shares = {course: -1.0}
                for k, level in levels.items():
                    gain = synergy.factors[k - 1] * self.base[course]
                    share = program.variable(gain, integer=False)
                    program.constrain({share: 1, level: -1}, high=0)
                    shares[share] = counted[level][share] = 1.0
                program.constrain(shares, low=0, high=0)
            for row in counted.values():
                program.constrain(row, low=0, high=0)

    @classmethod
    def tabulate(cls, preferences: Sequence[Self], space: Space) -> Floats:
        sets = max(len(preference.synergies) for preference in preferences)
        base = np.stack([preference.base for preference in preferences], axis=1)
        members = np.zeros((len(base), sets, len(preferences)))
        factors = np.zeros((space.schedules.shape[1] + 1, sets, len(preferences)))
        for student, preference in enumerate(preferences):
            inside, own = preference._arrays
            members[:, : len(own), student] = inside
            factors[: own.shape[1], : len(own), student] = own.T[: len(factors)]
        return _tabulate(base, members, factors, space.size, space.last)

    @cached_property
    def _arrays(self) -> tuple[NDArray[np.uint8], Floats]:
        """Which sets hold each course, and each set's factor for every count from zero."""
        members = np.zeros((len(self.base), len(self.synergies)), dtype=np.uint8)
        largest = max((len(synergy.courses) for synergy in self.synergies), default=0)
        factors = np.zeros((len(self.synergies), largest + 1))
        for s, synergy in enumerate(self.synergies):
            members[list(synergy.courses), s] = 1
            factors[s, 1 : len(synergy.factors) + 1] = synergy.factors
        return members, factors

    @cached_property
    def _known(self) -> dict[Schedule, float]:
        return {}


@kernel
def _values(
    base: Floats, members: NDArray[np.uint8], factors: Floats, schedules: Schedules, drop: bool
) -> Floats:
    values = np.full(len(schedules), -np.inf)
    for row in range(len(schedules)):
        size = 0
        for slot in range(schedules.shape[1]):
            size += schedules[row, slot] >= 0
        for kept in range(0 if drop else 2**size - 1, 2**size):
            total = 0.0
            for slot in range(size):
                total += base[schedules[row, slot]] * (kept >> slot & 1)
            for synergy in range(len(factors)):
                count, inside = 0, 0.0
                for slot in range(size):
                    if kept >> slot & members[schedules[row, slot], synergy]:
                        count, inside = count + 1, inside + base[schedules[row, slot]]
                total += factors[synergy, count] * inside
            values[row] = max(values[row], total)
    return values


@kernel
def _tabulate(
    base: Floats,
    members: Floats,
    factors: Floats,
    size: NDArray[np.uint8],
    last: NDArray[np.uint16],
) -> Floats:
    depths, sets, students = factors.shape
    table, additive = np.zeros((len(size), students)), np.zeros((depths, students))
    sums, counts = np.zeros_like(factors), np.zeros_like(factors)
    for row in range(1, len(size)):
        depth, course = int(size[row]), last[row]
        for i in range(students):
            table[row, i] = additive[depth, i] = additive[depth - 1, i] + base[course, i]
        for s in range(sets):
            for i in range(students):
                count = counts[depth - 1, s, i] + members[course, s, i]
                inside = sums[depth - 1, s, i] + members[course, s, i] * base[course, i]
                counts[depth, s, i], sums[depth, s, i] = count, inside
                table[row, i] += factors[np.uint64(count), s, i] * inside
    return table
