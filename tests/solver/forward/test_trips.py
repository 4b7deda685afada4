"""Demand between origins and destinations."""

import json

import networkx as nx
import numpy as np
import pytest

import trafficengine as te
from figures.volumes import r_squared
from make_grid import grid
from networks import network, unaccounted


def trip(ends, flow, **more):
    return {"origin": ends[0], "destination": ends[1], "flow": [[0, flow], [1200, 0]], **more}


def blocked_fork(rule="general"):
    nodes = {"x": {"outflow": [[0, 0], [900, 700]]}, "f": {"junction": rule}}
    roads = {"am": {}, "bm": {}, "mf": {}, "fx": {"length": 300}, "fy": {}}
    return network(roads, nodes, demand=[trip("ax", 600), trip("by", 900), trip("bx", 150)], duration="2 h")


@pytest.mark.parametrize("rule", ["general", "non_fifo", "buffer"])
def test_every_vehicle_reaches_its_own_destination_past_a_blocked_exit(rule):
    result = te.run(blocked_fork(rule))
    assert result.exits.sel(road=["fx", "fy"])[-1].values.ravel() == pytest.approx([250, 300], rel=1e-10)
    assert result.arrivals.values == pytest.approx(result.trips.values, rel=1e-10)
    assert float(result.mean_travel_time.sel(destination="y")) > 1.2 * 180  # held up by the others' queue
    assert float((result.trips * result.mean_travel_time).sum()) == pytest.approx(
        3600 * float(result.total_travel_time.sum())
    )


@pytest.mark.parametrize("rule", ["general", "non_fifo", "buffer"])
def test_its_gradient_matches_finite_differences(rule):
    graph = blocked_fork(rule)
    for k, (*_, road) in enumerate(graph.edges(data=True)):
        road.update(speed_limit=55 - 2 * k, priority=1 + k)
    result = te.Model(graph).gradient("total_travel_time@roads=mf,bm,fy", ["speed", "priority"], 2, check=14)
    assert result.check_agrees.all()
    assert (abs(result.check_adjoint) > 1e-3).sum() >= 5


def test_a_given_route_is_kept_even_if_it_is_longer():
    roads = {"ab": {}, "ac": {}, "cb": {}}
    result = te.run(network(roads, demand=[trip("ab", 300, route=["ac", "cb"]), trip("ab", 90)]))
    assert result.entries.sel(road=["ab", "ac"])[-1].values.ravel() == pytest.approx([30, 100])
    assert float(result.mean_travel_time[0]) == pytest.approx((30 * 60 + 100 * 120) / 130)


def test_trips_run_beside_traffic_that_follows_shares():
    roads = {"af": {"turns": {"fx": 0.25, "fy": 0.75}, "initial_density": 8}, "fx": {}, "fy": {}}
    result = te.run(network(roads, {"a": {"inflow": [[0, 600], [1200, 0]]}}, demand=[trip("ax", 300)]))
    assert result.exits.sel(road=["fx", "fy"])[-1].values.ravel() == pytest.approx([100 + 52, 156])


def test_trips_start_and_end_where_others_drive_through():
    result = te.run(network({"ab": {}, "bc": {}, "cd": {}}, demand=[trip("ad", 300), trip("bc", 600)]))
    assert result.entries[-1].values.ravel() == pytest.approx([100, 300, 100])


def test_two_routes_are_loaded_until_their_times_are_equal():
    roads = {"ab": {"capacity": 1000}, "ab2": {"capacity": 1000, "length": 1100}}
    flows = te.run(network(roads, demand=[trip("ab", 1800)])).assigned_flow.values
    times = np.array([1000, 1100]) * (1 + 0.15 * (flows / 1000) ** 4)
    assert flows.sum() == pytest.approx(1800)
    assert times[0] == pytest.approx(times[1], rel=1e-6)
    assert te.run(network(roads, demand=[trip("ab", 1800)], routing="shortest")).assigned_flow.values == pytest.approx(
        [1800, 0]
    )


def test_a_heavily_loaded_equilibrium_sends_nobody_in_a_circle():
    graph = grid(6, "od")
    graph.graph["demand_scale"] = 8
    layout = te.Model(graph)._layout
    roads = layout.net.roads
    for commodity in layout.routing.commodities:
        assert nx.is_directed_acyclic_graph(
            nx.from_edgelist(zip(roads.source[commodity.road], roads.target[commodity.road], strict=True), nx.DiGraph)
        )
    into, out_of = (np.bincount(ends, layout.routing.volume, len(graph)) for ends in (roads.target, roads.source))
    inner = [name.startswith("n") for name in layout.network.nodes]
    assert into[inner] == pytest.approx(out_of[inner])


def test_no_route_leads_through_a_zone():
    roads = {"az": {}, "zb": {}, "ab": {"length": 5000}}
    result = te.run(network(roads, {"z": {"through": False}}, demand=[trip("ab", 300), trip("zb", 30)]))
    assert result.entries.sel(road=["az", "zb", "ab"])[-1].values.ravel() == pytest.approx([0, 10, 100])


@pytest.mark.parametrize("others", [[], [trip("ab", 30)]])
def test_trips_that_cannot_be_made_are_counted(others):
    result = te.run(network({"ab": {}}, demand=[trip("ba", 300), trip("aa", 60), *others]))
    assert (float(result.vehicles_unreachable.sum()), float(result.vehicles_within_zone.sum())) == pytest.approx(
        (100, 20)
    )
    within, unreachable = json.loads(result.attrs["warnings"])
    assert within.startswith("20 trips")
    assert unreachable.startswith("100 trips")
    assert "b to a" in unreachable
    assert unaccounted(result) < 1e-12


def test_a_road_stores_only_the_streams_that_use_it():
    model = te.Model(network({"ax": {}, "by": {}, "cz": {}}, demand=[trip("ax", 1), trip("by", 1)]))
    assert model._layout.tables.stream_road_class.tolist() == [0, 1]


@pytest.mark.parametrize("folder", ["Anaheim", "Chicago-Sketch"])
def test_the_default_routing_matches_the_published_volumes(shared_data, folder):
    assert r_squared(shared_data / "tntp" / folder) >= 0.999
