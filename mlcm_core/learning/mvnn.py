"""Many students' monotone-value neural networks as one torch module, and their training.

This is the only module that imports torch, and nothing imports it until a network needs it.
The paper's one hidden layer does not: see `_one_layer`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from mlcm_core._numeric import Ints, Schedules, indicators
from mlcm_core.demand import Network
from mlcm_core.learning._cardinal import CardinalData, random_network, shuffles
from mlcm_core.learning._hyperparameters import Hyperparameters

__all__ = ["MVNN", "fit_cardinal", "fit_ordinal", "random_network"]


class MVNN(nn.Module):
    """Several students' monotone-value neural networks as one torch module.

    The networks are stacked along a first axis and share no parameter, so they train together as
    each would alone. `Network` describes what one of them computes.

    Parameters
    ----------
    networks : sequence of Network
        Each student's starting parameters, which are copied. All must have the same shape.
    dtype : torch.dtype, default torch.float32
        The precision of the parameters, which the input must have too.

    Examples
    --------
    >>> model = MVNN([random_network(4, (20,), np.random.default_rng(0))])
    >>> model(torch.ones(1, 3, 4)).shape  # one student, three schedules, four courses
    torch.Size([1, 3])
    """

    def __init__(self, networks: Sequence[Network], dtype: torch.dtype = torch.float32) -> None:
        super().__init__()

        def stack(arrays: Sequence[NDArray[np.float64]]) -> nn.Parameter:
            return nn.Parameter(torch.from_numpy(np.stack(arrays)).to(dtype).contiguous())

        layers = range(len(networks[0].weights))
        # Units come before the batch on every axis, which torch multiplies and sums faster.
        self.weights = nn.ParameterList(stack([n.weights[k].T for n in networks]) for k in layers)
        self.biases = nn.ParameterList(
            stack([n.biases[k][:, None] for n in networks]) for k in layers
        )
        self.output = stack([network.output[None] for network in networks])
        self._layers = list(zip(self.weights, self.biases, strict=True))

    def forward(self, schedules: Tensor) -> Tensor:
        """Value a batch of schedules with each student's network.

        Parameters
        ----------
        schedules : Tensor of shape (students, batch, courses)
            1 where a schedule holds a course, and 0 elsewhere.

        Returns
        -------
        Tensor of shape (students, batch)
            Each schedule's utility, in the unit of the values that the network was trained on.
        """
        units = schedules.mT
        for weights, biases in self._layers:
            units = nn.functional.hardtanh(torch.baddbmm(biases, weights, units), 0.0, 1.0)
        return torch.bmm(self.output, units).squeeze(1)

    @torch.no_grad()
    def clamp_(self) -> None:
        """Restore the signs that make every network monotone and zero on the empty schedule.

        It raises negative weights to 0 and lowers positive biases to 0, in place. Call it after
        each step of an optimiser.
        """
        self.output.clamp_(min=0)
        for weights, biases in self._layers:
            weights.clamp_(min=0)
            biases.clamp_(max=0)

    def networks(self) -> list[Network]:
        """Take the networks out of torch, so that the market can use them.

        Returns
        -------
        list of Network
            Each student's current network, in the order in which they were given.
        """
        weights = [layer.detach().double().mT.contiguous().numpy() for layer in self.weights]
        biases = [layer.detach().double().squeeze(2).numpy() for layer in self.biases]
        return [
            Network(tuple(w[i] for w in weights), tuple(b[i] for b in biases), output)
            for i, output in enumerate(self.output.detach().double().numpy()[:, 0])
        ]


def fit_cardinal(
    data: Sequence[CardinalData],
    courses: int,
    rngs: Sequence[np.random.Generator],
    settings: Hyperparameters,
) -> list[Network]:
    """Train new networks on the values that reports imply: step 1 of the paper's Algorithm 3.

    The loss is the mean absolute error. It is a sum over students and Adam works parameter by
    parameter, so each network learns as it would alone.

    Parameters
    ----------
    data : sequence of CardinalData
        Each student's examples, with values scaled to at most 1. All must fill the same number of
        batches.
    courses : int
        The number of courses.
    rngs : sequence of numpy.random.Generator
        One for each student. It draws her starting network and the order of her examples.
    settings : Hyperparameters
        The hidden layers, the batch size, and the cardinal rate, epochs and L2 factor.

    Returns
    -------
    list of Network
        Each student's network, whose utilities are in the unit of her `data`.
    """
    model = MVNN([random_network(courses, settings.hidden, rng) for rng in rngs])
    batches = -(-len(data[0].values) // settings.batch_size)
    slots = batches * settings.batch_size
    inputs = np.zeros((len(data), slots, courses), dtype=np.float32)
    targets, shares = np.zeros((2, len(data), slots), dtype=np.float32)
    order = np.tile(np.arange(slots, dtype=np.int32), (settings.cardinal_epochs, len(data), 1))
    for i, (own, rng) in enumerate(zip(data, rngs, strict=True)):
        size = len(own.values)
        inputs[i, :size], targets[i, :size] = indicators(own.schedules, courses), own.values
        batch_of = np.arange(size) // settings.batch_size
        shares[i, :size] = 1 / np.bincount(batch_of)[batch_of]  # the padding has no weight
        order[:, i, :size] = shuffles(len(order), size, rng)
    order += slots * np.arange(len(data), dtype=np.int32)[:, None]

    # One row for each step, which holds a batch of every student.
    order = order.reshape(len(order), len(data), batches, settings.batch_size).swapaxes(1, 2)
    order = order.reshape(-1, len(data) * settings.batch_size)
    shares = shares.reshape(len(data), batches, settings.batch_size).swapaxes(0, 1)
    shares = shares.reshape(batches, order.shape[1])

    steps = (order, torch.from_numpy(targets.ravel()[order]), cycle(torch.from_numpy(shares)))
    optimiser = _Adam(model, settings.cardinal_rate, settings.cardinal_l2)
    with _one_thread():
        for rows, y, weight in zip(*steps, strict=False):
            x = inputs.reshape(-1, courses).take(rows, axis=0).reshape(len(data), -1, courses)
            predicted = model(torch.from_numpy(x)).flatten()
            # This has the gradient of the mean absolute error, in fewer operations.
            optimiser.step(predicted @ (predicted.detach() - y).sign_().mul_(weight))
    return model.networks()


def fit_ordinal(
    network: Network, schedules: Schedules, pairs: Ints, points: float, settings: Hyperparameters
) -> Network:
    """Adjust a network to a student's comparisons: step 2 of the paper's Algorithm 3.

    The loss is the cross-entropy of her answers, if the chance of an answer is the logistic
    function of the difference in utility. The network may have any depth.

    Parameters
    ----------
    network : Network
        Her network after `fit_cardinal`. It is not changed.
    schedules : ndarray of int16, shape (schedules, width)
        The schedules that she compared: ascending course numbers, padded with -1.
    pairs : ndarray of int, shape (comparisons, 2)
        For each comparison, the row of the preferred schedule and then that of the other.
    points : float
        The factor that converts the network's output to the unit of the logit. The larger it is,
        the surer a given difference makes an answer.
    settings : Hyperparameters
        The ordinal rate, epochs and L2 factor.

    Returns
    -------
    Network
        The adjusted network, with utilities in the same unit as before.
    """
    model = MVNN([network], torch.float64)
    courses = len(network.weights[0] if network.weights else network.output)
    x = torch.from_numpy(indicators(schedules, courses)).double()[None]
    optimiser = _Adam(model, settings.ordinal_rate, settings.ordinal_l2)
    with _one_thread():
        for _ in range(settings.ordinal_epochs):
            utilities = model(x)[0] * points
            margins = utilities[pairs[:, 0]] - utilities[pairs[:, 1]]
            optimiser.step(-nn.functional.logsigmoid(margins).mean())
    return model.networks()[0]


class _Adam:
    """torch's fused Adam, then the clamp.

    The functional form is used because `torch.optim.Adam` takes two seconds to import its
    compiler hooks, and as long again for each step as these small networks do.
    """

    def __init__(self, model: MVNN, rate: float, l2: float) -> None:
        self._model, self._rate, self._decay = model, rate, 2 * l2
        self._parameters: list[Tensor] = list(model.parameters())
        self._means = [torch.zeros_like(p) for p in self._parameters]
        self._squares = [torch.zeros_like(p) for p in self._parameters]
        self._steps = [torch.zeros(()) for _ in self._parameters]

    def step(self, loss: Tensor) -> None:
        """Descend on a loss."""
        from torch.optim.adam import adam

        gradients = list(torch.autograd.grad(loss, self._parameters))
        with torch.no_grad():
            adam(
                self._parameters,
                gradients,
                self._means,
                self._squares,
                [],
                self._steps,
                fused=True,
                amsgrad=False,
                beta1=0.9,
                beta2=0.999,
                lr=self._rate,
                weight_decay=self._decay,
                eps=1e-8,
                maximize=False,
            )
        self._model.clamp_()


@contextmanager
def _one_thread() -> Iterator[None]:
    # Results must not depend on the number of cores, and the runs themselves are parallel.
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
