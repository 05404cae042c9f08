"""The explorers' views. Create one as the last line of a notebook cell."""

from mlcm_core.widgets._market import MarketExplorer
from mlcm_core.widgets._network import NetworkExplorer
from mlcm_core.widgets._obis import ObisExplorer
from mlcm_core.widgets._preferences import PreferenceExplorer
from mlcm_core.widgets._prices import PriceExplorer
from mlcm_core.widgets._student import StudentExplorer

__all__ = [
    "MarketExplorer",
    "NetworkExplorer",
    "ObisExplorer",
    "PreferenceExplorer",
    "PriceExplorer",
    "StudentExplorer",
]
