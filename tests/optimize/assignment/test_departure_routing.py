"""Studies of trips that choose as they set out, which have several commodities for one destination."""

import pytest
from commutes import commuters, hours, replayed

import trafficengine as te
from networks import network

ROADS = {"oa": {"lanes": 2}, "ab": {}, "bc": {"capacity": 600}, "ad": {"length": 1500}, "dc": {}, "ce": {}, "ea": {}}
PEAK = [[0, 1200], [900, 0]]


def fork(**settings):
    trips = [
        {"origin": "o", "destination": "e", "first_road": "oa", "last_road": "ce", "flow": PEAK},
        {"origin": "a", "destination": "e", "first_road": "ad", "last_road": "ce", "flow": [[0, 120], [900, 0]]},
        {"origin": "d", "destination": "e", "flow": [[600, 120], [900, 0]]},
        {"origin": "a", "destination": "a", "first_road": "ab", "last_road": "ea", "flow": [[0, 40], [900, 0]]},
    ]
    return network(ROADS, **{"demand": trips, "routing": "departure", "duration": 2400, "dt": 10} | settings)


def assert_all_arrive_and_it_replays(graph, model, result, trips=350):
    assert result["vehicles_arrived"].sum() == pytest.approx(trips)
    assert hours(replayed(result)) == pytest.approx(hours(result), rel=1e-9)
    assert hours(te.run(graph, model.scenario(result))) == pytest.approx(hours(result), rel=1e-9)


def test_the_equilibrium_is_that_of_the_end_nodes():
    model = te.Model(fork())
    result = model.equilibrium(gap=0.002)
    assert result["converged"] and list(result["group"].values) == ["o to e", "a to e", "d to e"]
    assert "need not keep to their `first_road`" in result.attrs["notes"]
    assert_all_arrive_and_it_replays(fork(), model, result)


def test_guidance_moves_those_who_comply():
    graph = fork(controls={"routes": {"compliance": 0.5}})
    model = te.Model(graph)
    best = model.optimize("total_travel_time", "routes", 4, evaluations=15)
    assert best["objective"] < hours(model.run())
    assert_all_arrive_and_it_replays(graph, model, best)


def test_a_stated_plan_takes_its_part_of_every_period():
    plan = [{"route": ["oa", "ad", "dc", "ce"], "share": 1}]
    entries = te.run(fork(controls={"routes": {"plan": plan}}))["entries"].isel(time=-1, vehicle_class=0)
    assert entries.sel(road=["ad", "ab", "ce"]).values == pytest.approx([330, 10, 350])


def test_groups_choose_their_departures_among_them():
    graph = fork(groups={"g": commuters(60, time=1200)})
    model = te.Model(graph)
    assert_all_arrive_and_it_replays(graph, model, model.departures(intervals=8, evaluations=6), 410)
