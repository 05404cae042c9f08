"""Phase 2's networks as a few arrays, which is how a desk and a study keep them."""

from collections.abc import Collection, Mapping

import numpy as np

from mlcm_core.demand import Network
from mlcm_core.learning._hyperparameters import MVNN_DEFAULTS
from mlcm_core.learning._network_learner import NetworkLearner


def pack_networks(learners: Collection[NetworkLearner]) -> dict[str, np.ndarray]:
    """Arrays with a row for each learner. All must have the paper's hyperparameters."""
    networks = [learner.cardinal for learner in learners]
    # Training is in single precision, so storing them that way loses nothing.
    return {
        "weights": np.array([network.weights[0] for network in networks], np.float32),
        "biases": np.array([network.biases[0] for network in networks], np.float32),
        "output": np.array([network.output for network in networks], np.float32),
        "units": np.array([(learner.scale, learner.points) for learner in learners]),
    }


def unpack_networks(arrays: Mapping[str, np.ndarray]) -> list[NetworkLearner]:
    """The learners that `pack_networks` was given, in the same order."""
    columns = (arrays[name].astype(float) for name in ("weights", "biases", "output", "units"))
    return [
        NetworkLearner(
            Network((weights,), (biases,), output), float(scale), float(points), MVNN_DEFAULTS
        )
        for weights, biases, output, (scale, points) in zip(*columns, strict=True)
    ]
