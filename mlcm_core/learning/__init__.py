"""Models of one student, learned from her report and her answers."""

from mlcm_core.learning._bayes_learner import BayesLearner, Belief, bayes_learners
from mlcm_core.learning._bayes_prior import BayesConstants
from mlcm_core.learning._cardinal import CardinalData, cardinal_data
from mlcm_core.learning._choice import LEARNERS, build_learner
from mlcm_core.learning._hyperparameters import LINEAR, MVNN_DEFAULTS, Hyperparameters
from mlcm_core.learning._learner import Comparison, Learner
from mlcm_core.learning._network_learner import NetworkLearner, train_networks
from mlcm_core.learning._projection import project

__all__ = [
    "LEARNERS",
    "LINEAR",
    "MVNN_DEFAULTS",
    "BayesConstants",
    "BayesLearner",
    "Belief",
    "CardinalData",
    "Comparison",
    "Hyperparameters",
    "Learner",
    "NetworkLearner",
    "bayes_learners",
    "build_learner",
    "cardinal_data",
    "project",
    "train_networks",
]
