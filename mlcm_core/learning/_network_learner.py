"""Two-step training (the paper's Algorithm 3): first on the report, then on comparisons."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from mlcm_core._numeric import Schedule, pad, stream
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Network, Pairwise
from mlcm_core.learning import _one_layer
from mlcm_core.learning._cardinal import (
    GUI_TOP,
    CardinalData,
    cardinal_data,
    random_network,
    shuffles,
    top_value,
)
from mlcm_core.learning._hyperparameters import MVNN_DEFAULTS, Hyperparameters
from mlcm_core.learning._learner import Comparison

_BATCH_INPUTS = 3200  # students times courses in one torch model; more no longer fit the cache
_Lesson = tuple[CardinalData, np.random.Generator]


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
        weights, biases, output = _one_layer.fit_ordinal(*layer, *data, *steps)
        return Network((weights,), (biases,), output)


def train_networks(
    cohort: Cohort,
    students: Iterable[str],
    *,
    seed: int = 0,
    hyperparameters: Hyperparameters = MVNN_DEFAULTS,
) -> dict[str, NetworkLearner]:
    """Fit a network to the report of each of `students`."""
    lessons: dict[str, _Lesson] = {}
    units, courses = {}, len(cohort.courses)
    for student in students:
        rules = cohort.rules[cohort.student_number(student)]
        report = Pairwise.from_report(cohort._market_report(student), cohort)
        rng = stream(seed, "network", student)
        data = cardinal_data(report, rules, rng, hyperparameters)
        scale = float(data.values.max(initial=0)) or 1.0
        units[student] = (scale, GUI_TOP / top_value(report))
        lessons[student] = (replace(data, values=data.values / scale), rng)
    if len(hyperparameters.hidden) == 1:
        networks = {s: _in_kernel(*own, courses, hyperparameters) for s, own in lessons.items()}
    else:
        networks = _in_torch(lessons, courses, hyperparameters)
    return {s: NetworkLearner(networks[s], *units[s], hyperparameters) for s in units}


def _in_kernel(
    data: CardinalData, rng: np.random.Generator, courses: int, settings: Hyperparameters
) -> Network:
    start = random_network(courses, settings.hidden, rng)
    theta = _one_layer.fit_cardinal(
        np.vstack([*start.weights, *start.biases, start.output]),
        data.schedules,
        data.values,
        shuffles(settings.cardinal_epochs, len(data.values), rng),
        settings.batch_size,
        float(settings.cardinal_rate),
        float(settings.cardinal_l2),
    )
    return Network((theta[:-2],), (theta[-2],), theta[-1])


def _in_torch(
    lessons: Mapping[str, _Lesson], courses: int, settings: Hyperparameters
) -> dict[str, Network]:
    """Many students at once, in groups that have the same number of batches."""
    groups: dict[int, list[str]] = {}
    for student, (data, _) in lessons.items():
        groups.setdefault(-(-len(data.values) // settings.batch_size), []).append(student)
    networks: dict[str, Network] = {}
    size = max(16, _BATCH_INPUTS // courses)
    for group in groups.values():
        from mlcm_core.learning.mvnn import fit_cardinal

        for start in range(0, len(group), size):
            names = group[start : start + size]
            # torch rounds a tensor's last few elements differently. Fillers take that place, so
            # a network is the same to the last bit whoever is trained with it.
            fillers = [(lessons[names[0]][0], stream(0, "filler"))] * (-len(names) % 4)
            sets, rngs = zip(*(lessons[name] for name in names), *fillers, strict=True)
            networks.update(zip(names, fit_cardinal(sets, courses, rngs, settings), strict=False))
    return networks
