"""OBIS and the other query strategies, and one student's session."""

from mlcm_core.elicitation._bayes_queries import Bayes
from mlcm_core.elicitation._phases import (
    approximate_prices,
    initial_learners,
    learned_models,
    open_sessions,
    price_vector,
)
from mlcm_core.elicitation._session import STRATEGIES, Session
from mlcm_core.elicitation._strategies import Naive, Obis, Query, Random, Strategy

__all__ = [
    "STRATEGIES",
    "Bayes",
    "Naive",
    "Obis",
    "Query",
    "Random",
    "Session",
    "Strategy",
    "approximate_prices",
    "initial_learners",
    "learned_models",
    "open_sessions",
    "price_vector",
]
