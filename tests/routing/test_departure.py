"""Drivers who choose their route as they set out, and stated routes that meet a closed road."""

import json

import networkx as nx
import numpy as np
import pytest

import trafficengine as te

ROADS = [("o", "a", 300), ("a", "cut", 500), ("cut", "b", 500), ("a", "main", 700), ("main", "b", 700), ("b", "d", 300)]
RED = {"type": "signal", "phases": [{"duration": 20, "green": ["a-cut"]}, {"duration": 130}]}


def short_cut(flow=600, **row):
    """One of 1 km beside a main road of 1.4 km, which takes 29 s longer."""
    trips = [{"origin": "o", "destination": "d", "flow": [[0, flow], [3600, 0]], **row}]
    graph = nx.DiGraph(duration=5400, routing="departure", classes={"car": {"value_of_time": 20}}, demand=trips)
    for source, target, length in ROADS:
        graph.add_edge(source, target, length=length, speed=50, capacity=1800)
    return graph


def taking(result, road="a-cut"):
    return result.entries.sel(road=road).isel(time=-1).sum().item()


def remarks(result, kind):
    return " ".join(json.loads(result.attrs[kind]))


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        ({}, 600),
        ({"speed_limit": 20}, 0),
        ({"speed_limit": [[1200, 20], [1800, 50]]}, 500),
        ({"toll": [[0, 0], [900, 1]]}, 150),
        ({"toll": 0.1}, 600),  # which is worth 18 s
        ({"capacity": 0}, 0),
    ],
)
def test_drivers_go_by_the_period_in_which_they_set_out(edit, expected):
    result = te.run(short_cut(), {"roads": {"a-cut": edit}})
    assert taking(result) == pytest.approx(expected, abs=1e-6)
    assert result.vehicles_arrived.item() == pytest.approx(600)
    assert not remarks(result, "warnings")


def test_those_under_way_go_around_a_closure():
    result = te.run(short_cut(), {"roads": {"a-cut": {"capacity": [[0, 1800], [630, 0], [3000, 1800]]}}})
    assert taking(result) == pytest.approx((630 - 21.6 + 600) / 6, abs=0.5)
    assert result.road_delay.sel(road="o-a").max() < 1e-3


def test_a_turn_penalty_counts_under_each_routing():
    for routing in ("departure", "shortest", "equilibrium", "reactive"):
        result = te.run(short_cut(), {"routing": routing, "roads": {"o-a": {"turn_penalty": {"a-cut": 600}}}})
        assert taking(result) < 6, routing
        assert result.delay.item() < 0.01


def test_drivers_mind_a_red_light_that_nobody_waits_at():
    """Its mean wait is 56 s. Only those who reckon with half of that take it."""
    assert taking(te.run(short_cut(60), {"nodes": {"cut": {"junction": RED}}})) < 6
    by_speeds = te.run(short_cut(60), {"nodes": {"cut": {"junction": RED}}, "perceived_times": "speeds"})
    assert taking(by_speeds) > 40


def test_drivers_avoid_a_queue():
    bottleneck = {"roads": {"cut-b": {"capacity": 600}}}
    choosing, fixed = (te.run(short_cut(1500), bottleneck | {"routing": way}) for way in ("departure", "shortest"))
    assert taking(choosing) < 650
    at_equilibrium = 1500 * 2 / 50  # h: the queue makes the short cut as slow as the main road
    assert at_equilibrium < choosing.total_travel_time.item() < 1.2 * at_equilibrium  # they see a queue a minute late
    assert fixed.total_travel_time.item() > 5 * at_equilibrium


def test_a_trip_keeps_to_its_first_and_last_road():
    graph = short_cut(origin="a", destination="b", first_road="a-main", last_road="main-b")
    assert [taking(te.run(graph), road) for road in ("a-main", "a-cut")] == pytest.approx([600, 0])
    assert "Here those give the nodes" in remarks(te.run(graph, {"routing": "shortest"}), "notes")
    with pytest.raises(te.InputError, match="demand row 1: 'a-main' must start at its origin 'o'"):
        te.run(short_cut(first_road="a-main", last_road="b-d"))


@pytest.mark.parametrize("row", [{}, {"route": ["o-a", "a-cut", "cut-b", "b-d"]}])
def test_trips_that_are_cut_off_are_counted_and_named(row):
    result = te.run(short_cut(**row), {"roads": {"b-d": {"capacity": 0}}})
    assert result.vehicles_unreachable.item() == pytest.approx(600)
    assert "600 trips are unreachable" in remarks(result, "warnings") and "o to d" in remarks(result, "warnings")


def test_a_stated_route_goes_around_only_a_road_that_is_always_closed():
    graph = short_cut(route=["o-a", "a-cut", "cut-b", "b-d"])
    result = te.run(graph, {"roads": {"cut-b": {"capacity": 0}}})
    assert taking(result, "a-main") == pytest.approx(600)
    assert "go around 1 road ('cut-b')" in remarks(result, "notes")
    assert taking(te.run(graph, {"roads": {"cut-b": {"capacity": [[0, 0], [600, 1800]]}}})) == pytest.approx(600)


def test_a_what_if_can_keep_the_routes():
    kept = te.run(short_cut(), {"routing": {"routes": te.run(short_cut())}, "roads": {"a-cut": {"speed_limit": 20}}})
    assert taking(kept) == pytest.approx(600)


def test_the_gradient_by_demand_follows_each_period_s_routes():
    model = te.Model(te.load(short_cut(), {"roads": {"a-cut": {"toll": [[0, 0], [1800, 1]]}}}))
    problem = model.problem("distance_driven", "demand", 3)
    value, gradient = problem.value_and_gradient(problem.initial)
    assert value == pytest.approx(model.run().distance_driven.item())
    assert gradient[:2] == pytest.approx([1.6 / 2, 2.0 / 2])


def test_by_zones_every_road_and_destination_gets_its_vehicles():
    dice, graph = np.random.default_rng(1), nx.DiGraph(duration=2400, dt=4)
    for u, v in nx.grid_2d_graph(7, 7).to_directed().edges:
        graph.add_node(str(u), x=200 * u[0], y=200 * u[1])
        graph.add_edge(str(u), str(v), length=dice.uniform(200, 260), speed=50)
    pairs = (dice.choice(list(graph), 2, replace=False).tolist() for _ in range(400))
    rows = zip(pairs, dice.uniform(0, 900, 400).tolist(), strict=True)
    graph.graph["demand"] = [{"origin": a, "destination": b, "flow": [[t, 30], [t + 120, 0]]} for (a, b), t in rows]
    exact, zoned = (te.run(graph, {"routing": {"type": "departure", "zones": zones}}) for zones in (False, True))
    assert "travel by zones" in remarks(zoned, "notes") and "travel by zones" not in remarks(exact, "notes")
    np.testing.assert_allclose(zoned.exits[-1], exact.exits[-1], atol=1e-8)
    np.testing.assert_allclose(zoned.arrivals, exact.arrivals, atol=1e-8)
    np.testing.assert_allclose(zoned.total_travel_time, exact.total_travel_time, rtol=1e-6)
    assert 0 < abs(zoned.exits - exact.exits).max() < 0.1 * exact.exits.max()
