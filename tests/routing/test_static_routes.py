"""Routes that are fixed before the run."""

import json

import networkx as nx
import numpy as np
import pytest

import trafficengine as te
from networks import network


@pytest.mark.parametrize("routing", ["equilibrium", "shortest", "reactive"])
def test_all_trips_go_around_a_road_that_is_closed_throughout(routing):
    demand = [{"origin": "a", "destination": "b", "flow": [[0, 600], [600, 0]]}]
    result = te.run(network({"ab": {"capacity": 0}, "ac": {}, "cb": {}}, routing=routing, demand=demand))
    assert result.vehicles_arrived.item() == pytest.approx(100)


def test_a_road_that_is_sent_three_times_its_capacity_is_named_with_the_remedy():
    wide = {"speed": 90, "lanes": 2, "capacity": 2000}
    roads = {"oa": wide | {"length": 2000}, "ab": wide | {"length": 4000}, "cd": wide}
    roads |= {"bc": {"length": 250, "speed": 90, "capacity": 1000}, "ac": {"length": 5000, "lanes": 2}}
    demand = [{"origin": "o", "destination": "d", "flow": [[0, 3000], [3600, 0]]}]
    (warning,) = json.loads(te.run(network(roads, duration=18000, dt=5, demand=demand)).attrs["warnings"])
    assert "'bc' is sent 3,000" in warning
    assert "reactive" in warning


def test_a_slightly_slower_road_changes_the_total_little_and_smoothly():
    graph, random = nx.DiGraph(nx.grid_2d_graph(15, 15)), np.random.default_rng(1)
    graph = nx.relabel_nodes(graph, {node: "{}_{}".format(*node) for node in graph})
    for *_, road in graph.edges(data=True):
        road.update(length=random.uniform(300, 500), speed=50, capacity=1500)
    zones = random.choice(list(graph), 25, replace=False).tolist()
    pairs = [{"origin": a, "destination": b} for a in zones for b in zones if a != b]
    graph.graph.update(dt=5, demand=[pair | {"flow": [[0, random.uniform(20, 60)], [1800, 0]]} for pair in pairs])
    totals = [
        te.run(graph, {"roads": {"7_6-6_6": {"speed": speed}}}).total_travel_time.item()
        for speed in (50, 49.8, 49.7, 49.4, 49, 48)
    ]
    assert max(totals) < 1.02 * min(totals)
    assert len(set(np.sign(np.diff(totals)))) == 1
