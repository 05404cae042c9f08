"""Course Match's three stages, random serial dictatorship, and the audit."""

from mlcm_core.market._audit import Audit, audit
from mlcm_core.market._course_match import STAGE1, allocate, open_market, rsd, run_stages
from mlcm_core.market._market import Equilibrium, Market, State, initial_budgets
from mlcm_core.market._price_search import search_prices
from mlcm_core.market._stages import fill_seats, remove_oversubscription, serial_dictatorship
from mlcm_core.market._tabu import tabu_search

__all__ = [
    "STAGE1",
    "Audit",
    "Equilibrium",
    "Market",
    "State",
    "allocate",
    "audit",
    "fill_seats",
    "initial_budgets",
    "open_market",
    "remove_oversubscription",
    "rsd",
    "run_stages",
    "search_prices",
    "serial_dictatorship",
    "tabu_search",
]
