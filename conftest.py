"""What the tests and the notebooks under nbval share."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

import mlcm_core

ROOT = Path(__file__).parent
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ["MLCM_PROGRESS"] = "0"  # what a test finds on stderr must not depend on the machine


@pytest.fixture(scope="session")
def external():
    if not os.environ.get("MLCM_EXTERNAL_DATA"):
        pytest.skip("MLCM_EXTERNAL_DATA does not name the folder of outside data sets")
    return Path(os.environ["MLCM_EXTERNAL_DATA"])


@pytest.fixture(scope="session")
def example():
    return mlcm_core.read_cohort(ROOT / "data/example")


def pytest_configure(config: pytest.Config) -> None:
    """Give Papermill and nbval one fresh folder, so that each smoke run is computed once."""
    if not hasattr(config, "workerinput"):
        os.environ["MLCM_OUT"] = folder = tempfile.mkdtemp(prefix="mlcm-test-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Start the longest test first. The notebooks, which reuse its runs, come last."""
    items.sort(key=lambda item: item.path.name != "test_paper.py")
