import os
from pathlib import Path

import pytest
from hypothesis import settings

import mlcm_core

ROOT = Path(__file__).parent.parent
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def external():
    if not os.environ.get("MLCM_EXTERNAL_DATA"):
        pytest.skip("MLCM_EXTERNAL_DATA does not name the folder of outside data sets")
    return Path(os.environ["MLCM_EXTERNAL_DATA"])


@pytest.fixture(scope="session")
def example():
    return mlcm_core.read_cohort(ROOT / "data/example")
