"""Algorithm 3 for the paper's one hidden layer, with the gradients written out.

`mvnn` is the reference, and trains any depth. These kernels are several times as fast on networks
so small, and tests hold the two to the same result. The parameters `theta` have a row for each
course, then the biases, then the output weights.
"""

import numpy as np
from numpy.typing import NDArray

from mlcm_core._numeric import Floats, Ints, Schedules, inner_kernel, kernel

Singles = NDArray[np.float32]
_LANES = 8  # rows are padded to a multiple of this, so that their loops vectorise whole
_ZERO, _ONE = np.float32(0), np.float32(1)


@kernel
def fit_cardinal(
    start: Floats,
    schedules: Schedules,
    targets: Floats,
    order: Ints,
    batch_size: int,
    rate: float,
    l2: float,
) -> Floats:
    """Step 1: `theta` after descending on the mean absolute error, in single precision.

    `order` has a permutation of the schedules for each epoch.
    """
    rows, units = start.shape
    theta = np.zeros((rows, units + -units % _LANES), np.float32)
    for row in range(rows):
        for unit in range(units):
            theta[row, unit] = start[row, unit]
    gradient, mean, square = np.zeros_like(theta), np.zeros_like(theta), np.zeros_like(theta)
    levels, slopes = (
        np.empty((batch_size, theta.shape[1]), np.float32),
        np.empty(batch_size, np.float32),
    )
    step = 0
    for epoch in range(len(order)):
        for first in range(0, len(targets), batch_size):
            batch = order[epoch, first : first + batch_size]
            _forward(theta, schedules, batch, levels)
            for n in range(len(batch)):
                utility = _ZERO
                for unit in range(units):
                    utility += theta[rows - 1, unit] * levels[n, unit]
                error = utility - targets[batch[n]]
                slopes[n] = (np.float32(error > 0) - np.float32(error < 0)) / np.float32(len(batch))
            _backward(theta, schedules, batch, levels, slopes, gradient)
            step += 1
            _adam(theta, gradient, mean, square, step, rate, l2)
    fitted = np.empty_like(start)
    for row in range(rows):
        for unit in range(units):
            fitted[row, unit] = theta[row, unit]
    return fitted


@inner_kernel
def _forward(theta: Singles, schedules: Schedules, batch: Ints, levels: Singles) -> None:
    """Fill in the hidden units' `levels` for a batch of schedules."""
    biases, width = np.uint64(len(theta) - 2), theta.shape[1]
    for n in range(len(batch)):
        for unit in range(width):
            levels[n, unit] = theta[biases, unit]
        for slot in range(schedules.shape[1]):
            course = schedules[batch[n], slot]
            if course >= 0:
                for unit in range(width):
                    levels[n, unit] += theta[course, unit]
        for unit in range(width):
            levels[n, unit] = min(_ONE, max(_ZERO, levels[n, unit]))


@inner_kernel
def _backward(
    theta: Singles,
    schedules: Schedules,
    batch: Ints,
    levels: Singles,
    slopes: Singles,
    gradient: Singles,
) -> None:
    """Add each schedule's slope times the gradient of its utility. It overwrites `levels`."""
    biases, output, width = np.uint64(len(theta) - 2), np.uint64(len(theta) - 1), theta.shape[1]
    for n in range(len(batch)):
        slope = slopes[n]
        for unit in range(width):
            level, pull = levels[n, unit], slope * theta[output, unit]
            gradient[output, unit] += slope * level
            levels[n, unit] = pull if (level > _ZERO) & (level < _ONE) else _ZERO
        for unit in range(width):
            gradient[biases, unit] += levels[n, unit]
        for slot in range(schedules.shape[1]):
            course = schedules[batch[n], slot]
            if course >= 0:
                for unit in range(width):
                    gradient[course, unit] += levels[n, unit]


@inner_kernel
def _adam(
    theta: Singles,
    gradient: Singles,
    mean: Singles,
    square: Singles,
    step: int,
    rate: float,
    l2: float,
) -> None:
    """One step of Adam, then the clamp that keeps the network monotone. It clears the gradient."""
    size, spread = np.float32(rate / (1 - 0.9**step)), np.float32(1 / (1 - 0.999**step))
    decay, tiny = np.float32(2 * l2), np.float32(1e-8)
    for row in range(len(theta)):
        sign = -_ONE if row == len(theta) - 2 else _ONE
        for unit in range(theta.shape[1]):
            change = gradient[row, unit] + decay * theta[row, unit]
            first = np.float32(0.9) * mean[row, unit] + np.float32(0.1) * change
            second = np.float32(0.999) * square[row, unit] + np.float32(0.001) * change * change
            moved = theta[row, unit] - size * first / (np.sqrt(second * spread) + tiny)
            theta[row, unit] = sign * max(_ZERO, sign * moved)
            gradient[row, unit], mean[row, unit], square[row, unit] = _ZERO, first, second


@kernel
def fit_ordinal(
    weights: Floats,
    biases: Floats,
    output: Floats,
    schedules: Schedules,
    pairs: Ints,
    points: float,
    epochs: int,
    rate: float,
    l2: float,
) -> tuple[Floats, Floats, Floats]:
    """Step 2: cross-entropy on the (winner, loser) rows of `pairs`."""
    courses, units = weights.shape
    bias_row, output_row = courses, courses + 1
    theta = np.empty((courses + 2, units))
    gradient, mean, square = np.zeros_like(theta), np.zeros_like(theta), np.zeros_like(theta)
    moves = np.full(courses + 2, l2 > 0)  # with no penalty, courses never compared stay put
    moves[bias_row] = moves[output_row] = True
    for row in range(len(schedules)):
        for slot in range(schedules.shape[1]):
            moves[schedules[row, slot]] = True
    for unit in range(units):
        theta[bias_row, unit], theta[output_row, unit] = biases[unit], output[unit]
    for course in range(courses):
        for unit in range(units):
            theta[course, unit] = weights[course, unit]
    inputs = np.empty((len(schedules), units))
    utility, slope = np.empty(len(schedules)), np.empty(len(schedules))
    for epoch in range(1, epochs + 1):
        for row in range(len(schedules)):
            for unit in range(units):
                inputs[row, unit] = theta[bias_row, unit]
            for slot in range(schedules.shape[1]):
                course = schedules[row, slot]
                if course >= 0:
                    for unit in range(units):
                        inputs[row, unit] += theta[course, unit]
            total = 0.0
            for unit in range(units):
                total += theta[output_row, unit] * min(1.0, max(0.0, inputs[row, unit]))
            utility[row], slope[row] = total * points, 0.0
        for pair in range(len(pairs)):
            winner, loser = pairs[pair, 0], pairs[pair, 1]
            pull = points / len(pairs) / (1 + np.exp(min(200.0, utility[winner] - utility[loser])))
            slope[winner] -= pull
            slope[loser] += pull
        for row in range(len(schedules)):
            for unit in range(units):
                level = inputs[row, unit]
                gradient[output_row, unit] += slope[row] * min(1.0, max(0.0, level))
                inputs[row, unit] = (
                    slope[row] * theta[output_row, unit] * ((level > 0) & (level < 1))
                )
                gradient[bias_row, unit] += inputs[row, unit]
            for slot in range(schedules.shape[1]):
                course = schedules[row, slot]
                if course >= 0:
                    for unit in range(units):
                        gradient[course, unit] += inputs[row, unit]
        step, spread = rate / (1 - 0.9**epoch), 1 / (1 - 0.999**epoch)
        for row in range(courses + 2):
            if moves[row]:
                sign = -1.0 if row == bias_row else 1.0
                for unit in range(units):
                    change = gradient[row, unit] + 2 * l2 * theta[row, unit]
                    first = 0.9 * mean[row, unit] + 0.1 * change
                    second = 0.999 * square[row, unit] + 0.001 * change * change
                    moved = theta[row, unit] - step * first / (np.sqrt(second * spread) + 1e-8)
                    theta[row, unit] = sign * max(0.0, sign * moved)
                    gradient[row, unit], mean[row, unit], square[row, unit] = 0.0, first, second
    return theta[:courses], theta[bias_row], theta[output_row]
