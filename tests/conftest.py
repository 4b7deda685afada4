import gc
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
gc.set_threshold(100_000)  # at Python's 700, a fifth of numba's compiling is the search for garbage

# Workers take whole files in this order. While one compiles the time loop and its adjoint for the first file, another
# reads networks, which needs neither. Then come the longest files, so that no worker is left alone at the end.
FIRST = [
    "test_detectors",
    *("test_damaged_files", "test_network_formats", "test_count_files", "test_measurements", "test_imports"),
    *("test_mixed_features", "test_manual"),
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """What needs real networks or field data is for `make judge`, so `make test` is the same with and without them."""
    items.sort(key=lambda item: FIRST.index(item.path.stem) if item.path.stem in FIRST else len(FIRST))
    for item in items:
        if {"shared_data", "field"} & set(item.fixturenames):
            item.add_marker(pytest.mark.judge)


@pytest.fixture(scope="session")
def cases():
    """The folder of networks with known reference values."""
    return ROOT / "tests" / "cases"


def _shared(name, what):
    """A folder that is not part of the project. A test that needs it is skipped without it."""
    folder = ROOT.parent / "shared" / name
    if not folder.is_dir():
        pytest.skip(f"{what} are not in ../shared/{name}")
    return folder


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real public networks."""
    return _shared("data", "the real networks")


@pytest.fixture(scope="session")
def field():
    """The folder of real detector data, map extracts, GIS layers, SUMO scenarios and trip tables."""
    return _shared("field", "the files from the field")


@pytest.fixture(scope="session")
def faults():
    """The folder of small inputs that are easy to get wrong."""
    return _shared("faults", "the awkward inputs")


@pytest.fixture
def small_blocks(monkeypatch):
    """So that a small network has many, to share among threads."""
    monkeypatch.setattr("trafficengine._solver.discretize.net.BLOCK_CELLS", 256)
