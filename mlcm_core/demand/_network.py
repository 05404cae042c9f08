"""A trained monotone-value neural network (MVNN) as a preference. It needs no torch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mlcm_core._numeric import Floats, Schedules, kernel
from mlcm_core.demand._preference import Preference, Terms
from mlcm_core.demand._program import Program
from mlcm_core.demand._space import Space

_NO_PAIRS = (np.empty((0, 2), dtype=np.int64), np.empty(0))


@dataclass(frozen=True, eq=False)
class Network(Preference):
    """A monotone-value neural network (MVNN), which is MLCM's model of one student.

    Its input x has a 1 for each course in a schedule and a 0 for the others. Each hidden layer
    computes `min(1, max(0, x @ weights + biases))`, and the utility is the last layer's product
    with `output`. With no hidden layer this is the linear model.

    Weights are at least 0 and biases at most 0, so a further course never lowers the utility, and
    the empty schedule is worth zero (Weissteiner et al. 2022).

    Parameters
    ----------
    weights : tuple of ndarray
        One matrix for each hidden layer, of shape (inputs, units). The first layer's inputs are the
        courses.
    biases : tuple of ndarray
        One vector for each hidden layer, of shape (units,).
    output : ndarray of shape (units,)
        The utility that each unit of the last layer adds when it is fully on. With no hidden layer
        it is each course's value, of shape (courses,).

    Examples
    --------
    One unit that either of two courses nearly fills makes them substitutes.

    >>> network = Network((np.array([[0.75], [0.75]]),), (np.zeros(1),), np.array([100.0]))
    >>> network.value((0,)), network.value((0, 1))
    (75.0, 100.0)
    """

    weights: tuple[Floats, ...]
    biases: tuple[Floats, ...]
    output: Floats

    def __repr__(self) -> str:
        courses = len(self.weights[0] if self.weights else self.output)
        return f"<Network: {courses} courses, hidden layers {[len(b) for b in self.biases]}>"

    def values(self, schedules: Schedules) -> Floats:
        if not self.weights:
            return np.append(self.output, 0.0)[schedules].sum(axis=1)
        if len(self.weights) == 1:
            return _values(self.weights[0], self.biases[0], self.output, schedules)
        first = np.vstack([self.weights[0], np.zeros_like(self.biases[0])])
        units = np.clip(first[schedules].sum(axis=1) + self.biases[0], 0, 1)
        for weights, biases in zip(self.weights[1:], self.biases[1:], strict=True):
            units = np.clip(units @ weights + biases, 0, 1)
        return units @ self.output

    @property
    def resolution(self) -> float:
        return float(self.output.max()) / 10 or 1.0

    def encode(self, program: Program, max_courses: int) -> None:
        courses = len(self.weights[0] if self.weights else self.output)
        inputs = {course: course for course in range(courses)}  # position -> variable
        reach = np.array(program.upper[:courses])
        for depth, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            largest = np.sort(weights * reach[:, None], axis=0)[::-1]
            upper = (largest if depth else largest[:max_courses]).sum(axis=0) + biases
            inputs = {
                unit: _encode_unit(
                    program,
                    {x: weights[i, unit] for i, x in inputs.items() if weights[i, unit] > 1e-9},
                    biases[unit],
                    upper[unit],
                )
                for unit in np.flatnonzero(upper > 1e-9).tolist()
            }
            reach = np.clip(upper, 0, 1)
        for position, variable in inputs.items():
            program.objective[variable] += self.output[position]

    def terms(self) -> Terms | None:
        if not self.weights:
            none = np.empty(0)
            return Terms(self.output, *_NO_PAIRS, none.reshape(len(self.output), 0), none, none)
        if len(self.weights) > 1:
            return None
        linear = np.zeros(len(self.weights[0]))
        return Terms(linear, *_NO_PAIRS, self.weights[0], self.biases[0], self.output)

    @classmethod
    def tabulate(cls, preferences: Sequence[Self], space: Space) -> Floats:
        shapes = {tuple(layer.shape for layer in network.weights) for network in preferences}
        if len(shapes) > 1 or len(preferences[0].weights) != 1:
            return super().tabulate(preferences, space)
        courses, units = preferences[0].weights[0].shape
        stacked = np.zeros((courses + 2, units + -units % 4, len(preferences)))
        for student, network in enumerate(preferences):
            own = stacked[:, :units, student]
            own[:-2], own[-2], own[-1] = network.weights[0], network.biases[0], network.output
        return _tabulate(stacked[:-2], stacked[-2], stacked[-1], space.size, space.last)


def _encode_unit(program: Program, weights: dict[int, float], low: float, high: float) -> int:
    """Add a unit whose input lies in [low, high]; `low` is also its bias.

    The objective rises with every unit, so an optimum lifts each to its upper limits. The lower
    limits of Weissteiner et al.'s program, and the binary for saturation, can be left out.
    """
    top = min(1.0, high)
    unit = program.variable(upper=top, integer=False)
    gap = {unit: 1.0} | {variable: -weight for variable, weight in weights.items()}
    if low < 0:
        active = program.variable()
        program.constrain({unit: 1, active: -top}, high=0)
        gap[active] = -low
    program.constrain(gap, high=0)
    return unit


@kernel
def _values(weights: Floats, biases: Floats, output: Floats, schedules: Schedules) -> Floats:
    values, levels = np.empty(len(schedules)), np.empty(len(biases))
    for row in range(len(schedules)):
        for unit in range(len(biases)):
            levels[unit] = biases[unit]
        for slot in range(schedules.shape[1]):
            course = schedules[row, slot]
            if course >= 0:
                for unit in range(len(biases)):
                    levels[unit] += weights[course, unit]
        total = 0.0
        for unit in range(len(biases)):
            total += output[unit] * min(1.0, max(0.0, levels[unit]))
        values[row] = total
    return values


@kernel
def _tabulate(
    weights: Floats,
    biases: Floats,
    output: Floats,
    size: NDArray[np.uint8],
    last: NDArray[np.uint16],
) -> Floats:
    # Students are the innermost axis, so each instruction serves several of them, and a pass
    # takes four units, so that starting the loop costs less than running it.
    units, students = biases.shape
    table = np.zeros((len(size), students))
    inputs = np.empty((size.max(), units, students))
    inputs[:1] = biases
    for row in range(1, len(size)):
        depth, course = size[row] - 1, last[row]
        for first in range(0, units, 4):
            for student in range(students):
                total = 0.0
                for offset in range(4):
                    unit = np.uint64(first + offset)
                    level = inputs[depth, unit, student] + weights[course, unit, student]
                    total += output[unit, student] * min(np.float64(1), max(np.float64(0), level))
                table[row, student] += total
        if row + 1 < len(size) and size[row + 1] > size[row]:
            for each in range(units):
                for student in range(students):
                    level = inputs[depth, each, student] + weights[course, each, student]
                    inputs[depth + 1, each, student] = level
    return table
