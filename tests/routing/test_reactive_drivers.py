"""Drivers who choose their way as they go."""

import json

import pytest

import trafficengine as te
from networks import network, unaccounted

REACTIVE = {"routing": "reactive"}
PAYING = REACTIVE | {"classes": {"car": {"value_of_time": 20}}}


def hours(result):
    return result.total_travel_time.sum().item()


def fork(**settings):
    """A short way through a bottleneck, and a longer one around it."""
    roads = {"oa": {"lanes": 2}, "ab": {}, "bd": {"capacity": 900}, "ac": {"length": 1700}, "cd": {}}
    return network(roads, demand=[{"origin": "o", "destination": "d", "flow": [[0, 1630], [1500, 0]]}], **settings)


def test_two_routes_share_their_queue_as_far_as_drivers_are_informed(cases):
    def run(routing):
        return hours(te.run(cases / "two_routes.graphml", {"routing": routing}))

    assert run("shortest") == pytest.approx(441.198, rel=1e-5)
    assert run("reactive") < 255 < run({"type": "reactive", "informed": 0.5}) < 320


def test_traffic_flows_around_a_closed_road(cases):
    result = te.run(cases / "grid_closed.graphml", REACTIVE)
    assert result.vehicles_arrived.sum() > 0.995 * result.vehicles_demanded.sum()
    assert hours(result) < 5600
    assert unaccounted(result) < 1e-10


def test_nobody_drives_round_a_block():
    roads = {"oa": {}, "ad": {}} | {name: {"length": 100} for name in ("ab", "bc", "ca")}
    result = te.run(network(roads, demand=[{"origin": "o", "destination": "d", "flow": 600}], **REACTIVE))
    assert result.road_vehicles.sel(road="ab").max() == 0


@pytest.mark.parametrize("control", ["toll", "metering", "speed"])
def test_gradients_pass_through_the_choice(control):
    graph = fork(**PAYING)
    for road in (graph["a"]["b"][0], graph["a"]["c"][0]):
        road.update(toll=0.13, metering=1010)
    limits = {name: {"speed_limit": 51.3 + k} for k, (*_, name) in enumerate(graph.edges(data="road"))}  # off the kinks
    result = te.Model(te.load(graph, {"roads": limits})).gradient("total_travel_time", control, check=4)
    assert result.check_agrees.all()
    assert abs(result.check_adjoint).max() > 0


def test_tolls_undo_braess_s_paradox(cases):
    braess = cases.parent.parent / "networks" / "braess.graphml"
    model = te.Model(te.load(braess, PAYING))
    selfish, best = hours(model.run()), te.Model(te.load(braess)).optimize("total_travel_time", "routes", 12)
    tolled = model.optimize("total_travel_time", "toll")
    assert selfish - tolled.objective.item() >= 0.8 * (selfish - best.objective.item()) > 10


def test_a_chaotic_run_says_so(cases):
    model = te.Model(te.load(cases / "grid_closed.graphml", PAYING | {"demand_scale": 4}))
    result = model.gradient("total_travel_time", "toll")
    assert any("chaotic" in warning for warning in json.loads(result.attrs["warnings"]))


def test_a_result_tells_who_was_diverted_and_shows_it(tmp_path):
    fixed, reactive = te.run(fork(routing="shortest")), te.run(fork(**REACTIVE))
    around = reactive.road_diverted.sel(road="ac").sum().item()
    assert around == pytest.approx(-reactive.road_diverted.sel(road="ab").sum().item())
    assert around > 50
    changes = te.compare(fixed, reactive)
    for result, kind in [(reactive, "diversion"), (reactive, "diverted"), (changes, "changes")]:
        te.plot(result, kind, output=tmp_path / f"{kind}.png")


def test_a_changed_network_can_keep_the_routes_of_a_result(tmp_path):
    before = te.run(fork(routing="shortest"), output=tmp_path / "before.nc")
    slower = {"roads": {"ab": {"speed": 20}}}
    kept = te.run(fork(), [slower, {"routing": {"routes": str(tmp_path / "before.nc")}}])
    assert kept.distance_driven.item() == pytest.approx(before.distance_driven.item())
    assert te.run(fork(routing="shortest"), slower).distance_driven.item() > 1.2 * before.distance_driven.item()


@pytest.mark.parametrize("routing", ["shortest", "equilibrium", "reactive"])
def test_nobody_takes_a_banned_turn(routing):
    result = te.run(fork(routing=routing), {"roads": {"oa": {"banned_turns": ["ab"]}}})
    assert result.road_vehicles.sel(road="ab").max() == 0
    assert result.vehicles_arrived.item() == pytest.approx(result.vehicles_demanded.item())
