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
    """A set of courses that are complements, or substitutes, for one student.

    Parameters
    ----------
    courses : tuple of int
        The course numbers in the set.
    factors : tuple of float
        One for each number of courses held. If she holds k of the set, each of those gains
        `factors[k - 1]` times its base value. Substitutes have negative factors.
    """

    courses: Schedule
    factors: tuple[float, ...]

    @classmethod
    def of(cls, courses: Schedule, strength: float) -> Self:
        """Make a set as the simulator does, in which each further course matters less.

        Parameters
        ----------
        courses : tuple of int
            The course numbers in the set.
        strength : float
            The factor s when two are held. The simulator takes 0.4 for complements and -0.4 for
            substitutes.

        Returns
        -------
        Synergy
            The set, with the factors 0, s, 1.8 s, 2.44 s and so on.
        """
        return cls(courses, tuple(strength * 5 * (1 - 0.8**k) for k in range(len(courses))))


@dataclass(frozen=True, eq=False)
class TruePreference(Preference):
    """What a simulated student really wants, which the mechanism never sees.

    A schedule is worth the base values of its courses, changed by each synergy. A synergy can
    involve more than two courses, so no report need express it exactly.

    Parameters
    ----------
    base : ndarray of shape (courses,)
        Each course's value on its own, in points. The simulator draws it from 50 to 100 for a
        favourite, and from 0 to 50 otherwise.
    synergies : tuple of Synergy, optional
        Her sets of complements and substitutes. With none, values simply add up.
    favourites : tuple of int, optional
        The popular courses that were drawn as her favourites. This is only a record.
    centres : tuple of int, optional
        The favourites around which her synergies were drawn. This is only a record.

    Examples
    --------
    >>> truth = TruePreference(np.array([80.0, 20.0]), (Synergy((0, 1), (0.0, -0.5)),))
    >>> truth.value((0, 1))  # both courses, each at half its value
    50.0
    >>> truth.utility((0, 1))  # she would drop the second
    80.0
    """

    base: Floats
    synergies: tuple[Synergy, ...] = ()
    favourites: Schedule = ()
    centres: Schedule = ()

    def values(self, schedules: Schedules) -> Floats:
        return _values(self.base, *self._arrays, schedules, False)

    def welfare(self, schedules: Schedules) -> Floats:
        """Value each schedule by its best subset, since a student can drop courses.

        Parameters
        ----------
        schedules : ndarray of int16, shape (schedules, width)
            One schedule a row: ascending course numbers, padded on the right with -1.

        Returns
        -------
        ndarray of shape (schedules,)
            Each schedule's welfare in points, which is never below what `values` gives.
        """
        return _values(self.base, *self._arrays, schedules, True)

    def utility(self, schedule: Schedule) -> float:
        """Value one schedule by its best subset, as `welfare` does.

        Parameters
        ----------
        schedule : tuple of int
            Course numbers in ascending order.

        Returns
        -------
        float
            Its welfare in points.
        """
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
