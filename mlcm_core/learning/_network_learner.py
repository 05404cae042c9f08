"""Two-step training (the paper's Algorithm 3): first on the report, then on comparisons."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, count
from typing import ClassVar

import numpy as np
from scipy.special import expit

from mlcm_core._numeric import Schedule, pad, stream
from mlcm_core._progress import phase, progress
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Network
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
from mlcm_core.learning._learner import Comparison, Intake

_BATCH_INPUTS = 3200  # students times courses in one torch model; more no longer fit the cache
_TRAINING = "Training networks"
_Lesson = tuple[CardinalData, np.random.Generator]


@dataclass(frozen=True, eq=False)
class NetworkLearner:
    """A student's network after the cardinal step. Every `fit` starts again from it.

    Parameters
    ----------
    cardinal : Network
        The network that fits her report, with utilities scaled to at most 1.
    scale : float
        The network's output times `scale` is in the units of her report.
    points : float
        Those units times `points` are points of Course Match's interface, in which her best
        course is worth 100. The Bradley-Terry logit is measured in them.
    hyperparameters : Hyperparameters
        The settings of the ordinal step.
    """

    cardinal: Network = field(repr=False)
    scale: float
    points: float
    hyperparameters: Hyperparameters = field(repr=False)
    _always_torch: ClassVar[bool] = False

    def fit(self, comparisons: Sequence[Comparison]) -> Network:
        """Her model after the ordinal step.

        Parameters
        ----------
        comparisons : sequence of (tuple of int, tuple of int)
            All (preferred, other) schedules known so far.

        Returns
        -------
        Network
            Her utility, in the units of her report.
        """
        network = self._tuned(comparisons) if comparisons else self.cardinal
        return Network(network.weights, network.biases, network.output * self.scale)

    def probability(self, comparisons: Sequence[Comparison], a: Schedule, b: Schedule) -> float:
        """The Bradley-Terry chance that she prefers one schedule to another.

        Parameters
        ----------
        comparisons : sequence of (tuple of int, tuple of int)
            All (preferred, other) schedules known so far.
        a, b : tuple of int
            Two schedules, as course numbers.

        Returns
        -------
        float
            The chance of the answer `a`, from 0 to 1.
        """
        model = self.fit(comparisons)
        return float(expit(self.points * (model.value(a) - model.value(b))))

    def _tuned(self, comparisons: Sequence[Comparison]) -> Network:
        # Each schedule gets the next row when it is first met, with no loop in Python.
        rows: dict[Schedule, int] = defaultdict(count().__next__)
        ends = np.fromiter(map(rows.__getitem__, chain.from_iterable(comparisons)), np.int64)
        data = (pad(list(rows)), ends.reshape(-1, 2), self.scale * self.points)
        network, settings = self.cardinal, self.hyperparameters
        if self._always_torch or len(network.weights) != 1:
            from mlcm_core.learning.mvnn import fit_ordinal

            return fit_ordinal(network, *data, settings)
        steps = (settings.ordinal_epochs, float(settings.ordinal_rate), float(settings.ordinal_l2))
        layer = (network.weights[0], network.biases[0], network.output)
        weights, biases, output = _one_layer.fit_ordinal(*layer, *data, *steps)
        return Network((weights,), (biases,), output)


class _TorchLearner(NetworkLearner):
    """The same, with no kernel of ours in its training."""

    _always_torch = True


def train_networks(
    cohort: Cohort,
    students: Iterable[str],
    *,
    seed: int = 0,
    hyperparameters: Hyperparameters = MVNN_DEFAULTS,
) -> dict[str, NetworkLearner]:
    """Fit a network to each student's report: the cardinal step.

    Parameters
    ----------
    cohort : Cohort
        Holds the reports.
    students : iterable of str
        The ids of those who get a network.
    seed : int, default 0
        With a student's id, it decides her training data and first weights.
    hyperparameters : Hyperparameters, optional
        By default the paper's.

    Returns
    -------
    dict of str to NetworkLearner
        A learner for each of `students`.
    """
    intakes = {student: Intake.of(cohort, student, seed) for student in students}
    return network_learners(intakes, hyperparameters)


def network_learners(
    intakes: Mapping[str, Intake], settings: Hyperparameters, in_torch: bool = False
) -> dict[str, NetworkLearner]:
    """The cardinal step. One hidden layer trains in our kernels, unless `in_torch` is set."""
    lessons: dict[str, _Lesson] = {}
    units, courses = {}, 1
    for student, (report, rules, rng) in progress(intakes.items(), "Making training data"):
        data, courses = cardinal_data(report, rules, rng, settings), rules.courses
        scale = float(data.values.max(initial=0)) or 1.0
        units[student] = (scale, GUI_TOP / top_value(report))
        lessons[student] = (replace(data, values=data.values / scale), rng)
    if in_torch or len(settings.hidden) != 1:
        networks = _in_torch(lessons, courses, settings)
    else:
        networks = {
            student: _in_kernel(*lesson, courses, settings)
            for student, lesson in progress(lessons.items(), _TRAINING)
        }
    kind = _TorchLearner if in_torch else NetworkLearner
    return {student: kind(networks[student], *units[student], settings) for student in units}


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
    batches = [own[n : n + size] for own in groups.values() for n in range(0, len(own), size)]
    with phase(_TRAINING, len(lessons)) as training:
        for names in batches:
            from mlcm_core.learning.mvnn import fit_cardinal

            # torch rounds a tensor's last few elements differently. Fillers take that place, so
            # a network is the same to the last bit whoever is trained with it.
            fillers = [(lessons[names[0]][0], stream(0, "filler"))] * (-len(names) % 4)
            sets, rngs = zip(*(lessons[name] for name in names), *fillers, strict=True)
            networks.update(zip(names, fit_cardinal(sets, courses, rngs, settings), strict=False))
            training.done += len(names)
    return networks
