"""GHU's study, the example town and a real city."""

import json
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from air_scenes import NETWORKS

import trafficengine as te
from figures.air import landmarks, six_roads, with_air
from make_town import make_town


def test_six_roads_pollute_as_exact_transport_says():
    assert float(six_roads().run().air_pollution) == pytest.approx(0.337, rel=0.005)


@pytest.mark.parametrize(
    ("idle_weight", "published", "exact"),
    [(0, (0.38, 1.35, 1.6), (0.37, 1.32, 1.61)), (0.5, (0.5, 1.1, 1.25), (0.49, 1.08, 1.21))],
)
def test_six_roads_have_ghus_front(idle_weight, published, exact):
    """The flow of the cleanest point, the pollution at 80% of the most flow, and that at the most flow."""
    found = landmarks(idle_weight, points=10)
    assert found == pytest.approx(published, abs=0.05)
    assert found == pytest.approx(exact, abs=0.05)


def test_the_towns_file_is_what_its_generator_writes():
    shipped, made = nx.read_graphml(NETWORKS / "town.graphml"), make_town()
    assert made.graph.items() <= shipped.graph.items()
    assert (made.nodes, made.adj) == (shipped.nodes, shipped.adj)


def test_the_towns_rush_queues_at_the_bridge_and_clears():
    result = te.run(NETWORKS / "town.graphml")
    approach = result.travel_time.sel(road="chapel-toll", vehicle_class="car")
    assert approach.max() > 3 * approach[0]
    assert float(approach[-1]) == pytest.approx(float(approach[0]))
    (warning,) = json.loads(result.attrs["warnings"])
    assert warning.startswith("Fixed routes overload 1 road ('toll-bridgefoot')")


def test_speed_limits_lower_exposure_in_manhattan(shared_data):
    graph = with_air(te.load(shared_data / "graphml" / "manhattan_0x.graphml.zip"))
    graph.graph.update(duration="5 min", save_every="5 min")
    best = te.Model(graph).optimize("air_pollution", "speed", evaluations=4)
    assert np.diff(best.x) == pytest.approx(50)
    assert best.concentration.min() >= 0
    assert (best.concentration[-1] > 0.01).sum() * 0.05**2 > 40  # km², of the island's 59
    assert best.objective < best.initial_objective
    assert float(best.air_pollution) == pytest.approx(float(best.objective), rel=1e-10)


def test_the_plugin_loads_nothing_heavy():
    heavy = "{'numba', 'scipy', 'pyproj', 'shapely', 'xarray'} & set(sys.modules)"
    code = f"import sys, trafficengine_plugins.air; print(sorted({heavy}))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
