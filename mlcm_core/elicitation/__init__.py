"""OBIS and the other query strategies, and one student's session."""

from mlcm_core.elicitation._bayes_queries import Bayes
from mlcm_core.elicitation._choice import STRATEGIES
from mlcm_core.elicitation._context import Context, Query
from mlcm_core.elicitation._phases import (
    approximate_prices,
    initial_learners,
    learned_models,
    open_sessions,
    price_vector,
)
from mlcm_core.elicitation._session import Session
from mlcm_core.elicitation._strategies import Naive, Obis, Random, Strategy

__all__ = [
    "STRATEGIES",
    "Bayes",
    "Context",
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
