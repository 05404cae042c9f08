"""Upper bounds on networks' utilities for every listed schedule, in 16-bit whole numbers.

A processor adds four times as many of these at once as it does floats. A ranking then needs exact
values only for the few schedules whose ceiling is high.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mlcm_core._numeric import Floats, kernel
from mlcm_core.demand._network import Network
from mlcm_core.demand._preference import Preference
from mlcm_core.demand._space import Space

Shorts = NDArray[np.int16]
_ROOM = 30_000  # under 2**15 by more than rounding up can add
_MOST_UNITS = 1_000
_LANES = 16  # students are padded to a multiple of this, so that their loops vectorise whole
_MARGIN = 1e-9  # covers the rounding of the exact values


def stacked_layers(preferences: Sequence[Preference]) -> Floats | None:
    """(students, courses + 2, units): weights, biases and output, padded to fours of units.

    It is None unless all are monotone networks with one hidden layer of the same size.
    """
    networks = [own for own in preferences if type(own) is Network and len(own.weights) == 1]
    if len(networks) < len(preferences) or len({own.weights[0].shape for own in networks}) > 1:
        return None
    courses, units = networks[0].weights[0].shape
    layers = np.zeros((len(networks), courses + 2, units + -units % 4))
    layers[:, :-2, :units] = [network.weights[0] for network in networks]
    layers[:, -2, :units] = [network.biases[0] for network in networks]
    layers[:, -1, :units] = [network.output for network in networks]
    monotone = (layers[:, :-2] >= 0).all() and (layers[:, -2] <= 0).all()
    usable = monotone and (layers[:, -1] >= 0).all() and np.isfinite(layers).all()
    return layers if usable and 0 < units <= _MOST_UNITS else None


def ceilings(layers: Floats, space: Space) -> tuple[Shorts, Floats]:
    """A table (schedules, students and padding), and what 1 in it is worth to each student.

    Each unit's weights and bias are multiplied by its output, and then everything is rounded up.
    That can only raise the utility of a monotone network.
    """
    students, rows, units = layers.shape
    tops = layers[:, -1:]
    biases = layers[:, -2:-1] * tops
    weights = np.minimum(layers[:, :-2] * tops, tops - biases)  # more cannot fill a unit further
    highest_level = space.schedules.shape[1] * (tops - biases).max(axis=(1, 2))
    worth = np.maximum(tops.sum(axis=(1, 2)), highest_level) / _ROOM
    worth[worth == 0] = 1
    scaled = np.concatenate([weights, biases, tops], axis=1) / worth[:, None, None]
    whole = np.zeros((rows, units, students + -students % _LANES), np.int16)
    whole[:, :, :students] = np.ceil(scaled + _MARGIN * np.abs(scaled)).transpose(1, 2, 0)
    return _tabulate(whole[:-2], whole[-2], whole[-1], space.size, space.last), worth


@kernel
def _tabulate(
    weights: Shorts, biases: Shorts, tops: Shorts, size: NDArray[np.uint8], last: NDArray[np.uint16]
) -> Shorts:
    units, students = biases.shape
    table = np.zeros((len(size), students), np.int16)
    levels = np.empty((size.max() + 1, units, students), np.int16)
    levels[0] = biases
    for row in range(1, len(size)):
        depth, course = size[row] - 1, last[row]
        for first in range(0, units, 4):
            for student in range(students):
                total = np.int16(0)
                for offset in range(4):
                    unit = np.uint64(first + offset)
                    level = np.int16(levels[depth, unit, student] + weights[course, unit, student])
                    total += min(tops[unit, student], max(np.int16(0), level))
                table[row, student] += total
        if row + 1 < len(size) and size[row + 1] > size[row]:
            for each in range(units):
                for student in range(students):
                    added = weights[course, each, student]
                    levels[depth + 1, each, student] = levels[depth, each, student] + added
    return table
