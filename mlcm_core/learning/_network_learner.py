"""Two-step training (the paper's Algorithm 3): first on the report, then on comparisons."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from mlcm_core._numeric import Floats, Ints, Schedule, Schedules, pad, stream, vector_kernel
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Network, Pairwise
from mlcm_core.learning._cardinal import GUI_TOP, CardinalData, cardinal_data, top_value
from mlcm_core.learning._hyperparameters import MVNN_DEFAULTS, Hyperparameters
from mlcm_core.learning._learner import Comparison

_BATCH_INPUTS = 3200  # students times courses in one torch model; more no longer fit the cache


@dataclass(frozen=True, eq=False)
class NetworkLearner:
    """A student's network after the cardinal step. Every `fit` starts again from it.

    The network's output times `scale` is in the units of her report, and those times `points`
    are GUI points, in which the Bradley-Terry logit is measured.
    """

    cardinal: Network
    scale: float
    points: float
    hyperparameters: Hyperparameters

    def fit(self, comparisons: Sequence[Comparison]) -> Network:
        """Her model after the ordinal step on these comparisons."""
        network = self._tuned(comparisons) if comparisons else self.cardinal
        return Network(network.weights, network.biases, network.output * self.scale)

    def probability(self, comparisons: Sequence[Comparison], a: Schedule, b: Schedule) -> float:
        """The Bradley-Terry chance that she prefers `a` to `b`."""
        model = self.fit(comparisons)
        return float(expit(self.points * (model.value(a) - model.value(b))))

    def _tuned(self, comparisons: Sequence[Comparison]) -> Network:
        rows: dict[Schedule, int] = {}
        ends = [rows.setdefault(schedule, len(rows)) for pair in comparisons for schedule in pair]
        data = (pad(list(rows)), np.array(ends).reshape(-1, 2), self.scale * self.points)
        network, settings = self.cardinal, self.hyperparameters
        if len(network.weights) != 1:
            from mlcm_core.learning.mvnn import fit_ordinal

            return fit_ordinal(network, *data, settings)
        steps = (settings.ordinal_epochs, float(settings.ordinal_rate), float(settings.ordinal_l2))
        layer = (network.weights[0], network.biases[0], network.output)
        weights, biases, output = _fit_one_layer(*layer, *data, *steps)
        return Network((weights,), (biases,), output)


def train_networks(
    cohort: Cohort,
    students: Iterable[str],
    *,
    seed: int = 0,
    hyperparameters: Hyperparameters = MVNN_DEFAULTS,
) -> dict[str, NetworkLearner]:
    """Fit a network to the report of each of `students`, many at once."""
    groups: dict[int, list[tuple[str, CardinalData, np.random.Generator]]] = {}
    units = {}
    for student in students:
        rules = cohort.rules[cohort.student_number(student)]
        report = Pairwise.from_report(cohort._market_report(student), cohort)
        rng = stream(seed, "network", student)
        data = cardinal_data(report, rules, rng, hyperparameters)
        scale = float(data.values.max(initial=0)) or 1.0
        units[student] = (scale, GUI_TOP / top_value(report))
        batches = -(-len(data.values) // hyperparameters.batch_size)
        groups.setdefault(batches, []).append(
            (student, replace(data, values=data.values / scale), rng)
        )

    networks: dict[str, Network] = {}
    size = max(16, _BATCH_INPUTS // len(cohort.courses))
    for group in groups.values():
        from mlcm_core.learning.mvnn import fit_cardinal

        for start in range(0, len(group), size):
            batch = group[start : start + size]
            # torch rounds a tensor's last few elements differently. Fillers take that place, so
            # a network is the same to the last bit whoever is trained with it.
            fillers = [("", batch[0][1], stream(seed, "filler"))] * (-len(batch) % 4)
            names, sets, rngs = zip(*batch, *fillers, strict=True)
            fitted = fit_cardinal(sets, len(cohort.courses), rngs, hyperparameters)
            networks.update(zip(names[: len(batch)], fitted, strict=False))
    return {s: NetworkLearner(networks[s], *units[s], hyperparameters) for s in units}


@vector_kernel
def _fit_one_layer(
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
    """`mvnn.fit_ordinal` for one hidden layer, without the millisecond that torch needs to start.

    A full study calls this tens of millions of times. A test holds the two to the same result.
    """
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
