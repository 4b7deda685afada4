"""The compiled engine, with all of its shortcuts, against the plain step and against itself without them."""

from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trafficengine as te
from networks import DIAGRAMS, RULES, network, on_road, random_network
from reference import Plain
from trafficengine._solver.discretize.convoys import alone
from trafficengine._solver.forward import simulator
from trafficengine.plugin import Junction, hookimpl

pytestmark = pytest.mark.usefixtures("small_blocks")


def partly_in_order(node, served):
    """Half of a road waits behind its slowest turn, and the other half only for its own."""
    for j in range(len(node.supply)):
        asked = 1e-30
        for i in range(len(node.demand)):
            asked += node.demand[i] * node.share[i, j]
        for i in range(len(node.demand)):
            served[i, j] = min(1.0, node.supply[j] / asked)
    for i in range(len(node.demand)):
        slowest = 1.0
        for j in range(len(node.supply)):
            slowest = min(slowest, 1 - min(1.0, 20 * node.share[i, j]) * (1 - served[i, j]))
        for j in range(len(node.supply)):
            served[i, j] *= (1 + slowest) / 2


PARTIAL = Junction("partial_fifo", partly_in_order, passes_free_flow=True)
PLUGINS = [SimpleNamespace(trafficengine_junctions=hookimpl(lambda: [PARTIAL]))]
EVERY_RULE = [*RULES, "capacity_drop", "give_way", "partial_fifo"]


def assert_plain(model):
    hours, density = Plain(model).run()
    result = model.run()
    assert float(result.total_travel_time.sum()) == pytest.approx(hours, rel=1e-10)
    assert result.density.isel(time=-1).values == pytest.approx(density, abs=1e-10 * density.max())


@pytest.mark.parametrize("rule", [rule for rule in EVERY_RULE if rule != "buffer"])
@pytest.mark.parametrize(("classes", "trips"), [(1, False), (1, True), (2, True)])
def test_the_engine_matches_the_plain_step_in_queues(rule, classes, trips):
    seed = EVERY_RULE.index(rule) + classes
    graph = random_network(seed, rule, DIAGRAMS[(seed + trips) % 2], classes, trips)
    graph.graph["duration"] = 160
    assert_plain(te.Model(graph, plugins=PLUGINS))


def test_the_engine_matches_the_plain_step_as_roads_fill_close_and_empty():
    roads = {"am": {}, "bm": {"lanes": [[0, 2], [90, 1]]}, "mf": {"capacity": [[0, 1800], [130, 0], [200, 900]]}}
    roads |= {"fx": {"speed_limit": [[100, 20]]}, "fy": {"length": 20}}
    demand = [{"origin": o, "destination": d, "flow": [[0, 500], [155, 0]]} for o in "ab" for d in "xy"]
    assert_plain(te.Model(network(roads, demand=demand, duration=600, dt=10)))


@pytest.mark.parametrize(
    ("rule", "classes"), [("general", ["car", "van"]), *((r, ["car"]) for r in ("general", "priority"))]
)
def test_a_closed_road_into_a_junction_leaves_its_rule_in_force(rule, classes):
    """Half of those on `af` are bound for a bottleneck of 300 veh/h, so no more than that reach the other exit."""
    roads = {"af": {}, "bf": {"capacity": [[0, 1800], [200, 0]]}, "fx": {"capacity": 300}, "fy": {}}
    demand = [{"origin": o, "destination": d, "flow": flow} for o, flow in (("a", 600), ("b", 10)) for d in "xy"]
    graph = network(roads, demand=demand, duration=600, dt=10, junction=rule, classes=classes)
    flow = on_road(te.run(graph), "total_flow", "fy").isel(time=-1).values
    assert flow == pytest.approx(300, rel=1e-6)
    assert_plain(te.Model(graph))


def trips_through_queues(seed, rule, classes):
    """A network with no cycle, so that all arrive. Trips leave in step, as convoys do, and some exits are tight."""
    random, names = np.random.default_rng(seed), "abcdefgh"
    pairs = ["ac", "bc", "cd", "de", "df", "eg", "fh", *random.choice(["ce", "fg", "eh", "bd"], 2, replace=False)]
    roads = {str(pair): {"length": random.uniform(50, 400), "capacity": random.uniform(400, 2000)} for pair in pairs}
    table = {f"c{k}": {"pce": 1 + k, "max_speed": 60 - 10 * k} for k in range(classes)}
    demand = [
        {"origin": origin, "destination": end, "flow": [[0, random.uniform(50, 600)], [240, 0]]}
        for origin in "abc"
        for end in map(str, random.choice(list(names[3:]), 3, replace=False))
    ]
    return network(roads, demand=demand, junction=rule, classes=table, dt=3, duration="4 h", routing="shortest")


def every_node_solved(layout, changed, usual=simulator._with_limits):
    net = usual(layout, changed)
    return net._replace(nodes=net.nodes._replace(always_solved=net.nodes.always_solved | True))


def every_diagram_evaluated(self, *arguments, usual=simulator.Simulator.advance):
    self.run.kernels.linear_up_to.fill(-np.inf)
    usual(self, *arguments)


WITHOUT_A_SHORTCUT = [
    ("trafficengine._solver.discretize.layout.form_convoys", lambda members, *_: alone(members)),
    ("trafficengine._solver.forward.simulator._with_limits", every_node_solved),
    ("trafficengine._solver.forward.simulator.Simulator.advance", every_diagram_evaluated),
]


@pytest.mark.parametrize("rule", EVERY_RULE)
@settings(max_examples=3)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_each_destination_gets_its_trips_with_any_shortcut_on_or_off(rule, seed, classes):
    graph = trips_through_queues(seed, rule, classes)
    result = te.run(graph, plugins=PLUGINS)
    wanted = dict.fromkeys(result.destination.values, 0.0)
    for row in graph.graph["demand"]:
        wanted[row["destination"]] += row["flow"][0][1] * 240 / 3600
    assert result.arrivals.values == pytest.approx(list(wanted.values()), rel=1e-8)
    for place, the_long_way in WITHOUT_A_SHORTCUT:
        with patch(place, the_long_way):
            other = te.run(graph, plugins=PLUGINS)
        for name in ("total_travel_time", "density", "arrivals"):
            assert np.abs(other[name].values - result[name].values).max() < 1e-7, (place, name)
