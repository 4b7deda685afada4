from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import brentq, linprog

import trafficengine as te
from networks import RULES, network
from trafficengine.testing import assert_plugin, solve_junction


def random_nodes(count=150):
    random = np.random.default_rng(1)
    for trial in range(count):
        n, m = random.integers(1, 6, 2)
        share = random.dirichlet(np.ones(m), n)
        share *= (random.random((n, m)) > 0.3) | (share == share.max(axis=1, keepdims=True))
        demand, supply, priority = random.uniform(10, 2000, n), random.uniform(10, 2000, m), random.uniform(0.1, 1, n)
        if trial % 3 == 0:  # ties everywhere
            share, demand, supply, priority = np.ceil(share), np.full(n, 900.0), np.full(m, 900.0), np.ones(n)
        yield demand, supply, share / share.sum(axis=1, keepdims=True), priority / priority.sum()


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_keeps_the_contract(rule):
    assert_plugin(rule)


def test_max_flow_matches_a_linear_programme():
    for demand, supply, share, priority in random_nodes():
        flow = solve_junction("max_flow", demand, supply, share, priority)[:, 0] * demand
        best = linprog(-priority, share.T, supply, bounds=[(0, most) for most in demand])
        assert priority @ flow == pytest.approx(-best.fun, rel=1e-9)
        assert (flow @ share <= supply * (1 + 1e-9)).all()


def test_max_flow_breaks_a_tie_for_the_earlier_road():
    assert solve_junction("max_flow", [600, 600, 600], [900], np.ones(3)).ravel() == pytest.approx([1, 0.5, 0])


def test_priority_stops_at_the_first_full_exit():
    for demand, supply, share, priority in random_nodes():

        def excess(level, node=(demand, supply, share, priority)):
            return (np.minimum(node[3] * level, node[0]) @ node[2] - node[1] * (1 + 1e-11)).max()

        level = brentq(excess, 0, 1e7, xtol=1e-9) if excess(1e7) > 0 else 1e7
        flow = solve_junction("priority", demand, supply, share, priority)[:, 0] * demand
        assert flow == pytest.approx(np.minimum(priority * level, demand), rel=1e-8)


def test_general_leaves_no_road_waiting_without_a_full_exit():
    for demand, supply, share, priority in random_nodes():
        served = solve_junction("general", demand, supply, share, priority)[:, 0]
        full = served * demand @ share >= supply * (1 - 1e-9)
        assert (share[served < 1 - 1e-9] @ full > 0).all()


@pytest.mark.parametrize(
    ("rule", "demand", "supply", "share", "priority", "flows"),
    [
        ("merge", [1000, 1000], [1200], [1, 1], [3, 1], [900, 300]),
        ("merge", [500, 1000], [1200], [1, 1], [3, 1], [500, 700]),
        ("general", [500, 1000], [1200], [1, 1], [3, 1], [500, 700]),
        ("fifo", [1000], [200, 900], [0.4, 0.6], 1, [200, 300]),
        ("non_fifo", [1000], [200, 900], [0.4, 0.6], 1, [200, 600]),
        ("stop_sign", [1000, 800], [1200], [1, 1], [1, 2], [400, 800]),
        ("stop_sign", [1000, 800], [500, 2000], [1, 0, 0, 1], [2, 1], [500, 0, 0, 0]),
    ],
)
def test_worked_by_hand(rule, demand, supply, share, priority, flows):
    served = solve_junction(rule, demand, supply, share, priority)
    assert (served * np.reshape(share, served.shape) * np.array(demand)[:, None]).ravel() == pytest.approx(flows)


@pytest.mark.parametrize("rule", RULES[:7])
@pytest.mark.parametrize("classes", [["car"], ["car", "truck"]])
def test_a_node_between_two_roads_is_like_no_node(rule, classes):
    road = {"speed": dict(zip(classes, (60, 40), strict=False))}
    nodes = {"a": {"inflow": [[0, 1700], [900, 0]]}, "c": {"outflow": 500}}
    settings = {"classes": classes, "junction": rule, "diagram": "greenshields", "cell_length": 100, "dt": 5}
    cut = te.run(network({"ab": road, "bc": road}, nodes, **settings))
    whole = te.run(network({"ac": road | {"length": 2000}}, nodes, **settings))
    assert float(whole.total_density.max()) > 100
    assert cut.density.values == pytest.approx(whole.density.values, abs=1e-9)


def test_classes_on_different_roads_compete_for_one_exit():
    roads = {
        "am": {"turns": {"mx": {"car": 1}, "my": {"truck": 1}}},
        "bm": {"turns": {"mx": {"truck": 1}, "my": {"car": 1}}},
        "mx": {"capacity": 1000},
        "my": {},
    }
    nodes = {"a": {"inflow": {"car": 900}}, "b": {"inflow": {"truck": 900}}}
    result = te.run(network(roads, nodes, classes=["car", "truck"], save_every=900))
    assert result.entries.sel(road="mx").diff("time")[-1].values == pytest.approx([125, 125])


def crossing(junction):
    roads = {
        "am": {"turns": {"mx": 0.7, "my": 0.3}, "priority": 2},
        "bm": {"turns": {"mx": 0.4, "my": 0.6}, "priority": 1},
        "mx": {"capacity": 900},
        "my": {},
    }
    nodes = {"a": {"inflow": [[0, 1300], [900, 0]]}, "b": {"inflow": 800}, "m": {"junction": junction}}
    return te.run(network(roads, nodes, dt=2, duration=1800))


def test_a_shrinking_buffer_tends_to_the_priority_rule():
    limit = crossing("priority").exits
    results = {size: crossing({"type": "buffer", "size": size}) for size in (30, 3, 0.3, 0.003)}
    gaps = [float(abs(result.exits - limit).max()) for result in results.values()]
    assert gaps[0] > 5
    assert gaps[-1] < 0.01
    assert all(larger > 5 * smaller for larger, smaller in pairwise(gaps))
    assert all(0.5 * size < float(result.buffer.sum("road").max()) <= size for size, result in results.items())


def test_vehicles_in_a_buffer_count_in_travel_time():
    nodes = {"a": {"inflow": 900}, "b": {"junction": {"type": "buffer", "size": 40}}, "c": {"outflow": 0}}
    result = te.run(network({"ab": {}, "bc": {}}, nodes, dt=10))
    assert float(result.buffer[-1].sum()) == pytest.approx(40)
    assert float(result.total_travel_time.sum()) == pytest.approx(900 * (1 + 1 / 360) / 2)


@pytest.mark.parametrize("dt", [1, 7])
def test_a_signal_passes_capacity_times_green(dt):
    phases = [{"duration": 23, "green": ["am"]}, {"duration": 7}, {"duration": "0.5 min", "green": "bm"}]
    nodes = {"a": {"inflow": 1800}, "b": {"inflow": 1800}, "m": {"junction": {"type": "signal", "phases": phases}}}
    roads = {name: {"capacity": 1800} for name in ("am", "bm", "mx")}
    result = te.run(network(roads, nodes, dt=dt, duration=2520, save_every=840))
    passed = result.exits.sel(road=["am", "bm"]).diff("time")[-1].values.ravel()
    assert passed == pytest.approx([14 * 23 / 2, 14 * 30 / 2])
