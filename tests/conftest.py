from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def cases():
    """The folder of networks with known reference values."""
    return ROOT / "tests" / "cases"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real public files, which is not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real networks are not in ../shared/data")
    return folder


@pytest.fixture
def small_blocks(monkeypatch):
    """So that a small network has many, to share among threads and to rest one by one."""
    monkeypatch.setattr("trafficengine._layout.net.BLOCK_CELLS", 256)
