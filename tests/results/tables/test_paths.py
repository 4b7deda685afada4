"""Select link and skims, on networks whose paths are known."""

import numpy as np
import pytest

import trafficengine as te
from networks import network, random_network


def flow(rate):
    return [[0, rate], [1800, 0]]


def weave(**settings):
    """Two roads join, share `cd`, and part again."""
    roads = {"ac": {}, "bc": {"length": 2000}, "cd": {}, "de": {"length": 500}, "df": {"length": 1500}}
    return network(roads, duration=2700, **settings)


def with_trips(routing):
    pairs = {("a", "e"): 400, ("a", "f"): 200, ("b", "f"): 600}
    demand = [{"origin": o, "destination": d, "flow": flow(rate)} for (o, d), rate in pairs.items()]
    return weave(demand=demand, routing=routing)


@pytest.mark.parametrize(
    "routing", ["equilibrium", "shortest", "reactive", "departure", {"type": "departure", "zones": True}]
)
def test_a_select_link_has_only_the_trips_that_use_it(routing):
    result = te.run(with_trips(routing))
    selected = te.select_link(result, "df")
    assert selected.flow.to_series().to_dict() == pytest.approx({"ac": 100, "bc": 300, "cd": 400, "de": 0, "df": 400})
    assert selected.od_trips.to_series().to_dict() == pytest.approx({("a", "f"): 100, ("b", "f"): 300})
    skims = te.skims(result).set_index(["origin", "destination"])
    assert skims.distance_m.to_dict() == pytest.approx({("a", "e"): 2500, ("a", "f"): 3500, ("b", "f"): 4500})
    assert skims.time_s.to_numpy() == pytest.approx(skims.distance_m.to_numpy() * 3.6 / 60, rel=0.02)


def test_turning_shares_mix_the_origins():
    graph = weave()
    graph.nodes["a"]["inflow"], graph.nodes["b"]["inflow"] = flow(800), flow(400)
    graph.edges["c", "d", 0]["turns"] = {"de": 0.25, "df": 0.75}
    result = te.run(graph)
    selected = te.select_link(result, "ac")
    assert selected.flow.to_series().to_dict() == pytest.approx({"ac": 400, "bc": 0, "cd": 400, "de": 100, "df": 300})
    assert selected.od_trips.to_series().to_dict() == pytest.approx({("a", "e"): 100, ("a", "f"): 300})
    skims = te.skims(result).set_index(["origin", "destination"])
    assert tuple(skims.loc["b", "e"]) == pytest.approx((50, 3500 * 3.6 / 60, 3500), rel=1e-3)
    assert skims.trips.sum() == pytest.approx(600)


def test_a_skim_has_the_wait_in_a_queue_and_no_unfinished_trip():
    demand = [{"origin": "a", "destination": "c", "flow": 900}]
    free = te.skims(te.run(network({"ab": {"length": 9000}, "bc": {}}, demand=demand, duration=1800)))
    assert free.time_s[0] == pytest.approx(600, rel=0.01)
    demand = [{"origin": "a", "destination": "c", "flow": flow(1200)}]
    queued = te.skims(te.run(network({"ab": {}, "bc": {"capacity": 900}}, demand=demand, duration=3600)))
    assert queued.time_s[0] == pytest.approx(120 + 1800 * (1200 / 900 - 1) / 2, rel=0.02)


@pytest.mark.parametrize(("seed", "rule", "trips"), [(4, "general", True), (2, "buffer", False), (3, "non_fifo", True)])
def test_with_rings_queues_and_vehicles_at_the_start_the_trips_sum_to_the_count(seed, rule, trips):
    result = te.run(random_network(seed, rule, trips=trips))
    counts = result.entries[-1].sum("vehicle_class")
    for road in ("ab0", "ce3", "fc7"):
        selected = te.select_link(result, road)
        assert float(selected.od_trips.sum()) == pytest.approx(float(counts.sel(road=road)), rel=1e-5)
        assert np.all(selected.flow <= counts * (1 + 1e-5))


def test_turn_lanes_count_as_their_road():
    graph = with_trips("shortest")
    graph.edges["c", "d", 0]["turn_lanes"] = {"length": 60, "lanes": ["de", "df"]}
    result = te.run(graph)
    selected = te.select_link(result, "cd")
    assert selected.flow.to_series().to_dict() == pytest.approx({"ac": 300, "bc": 300, "cd": 600, "de": 200, "df": 400})
    assert te.skims(result).distance_m[0] == pytest.approx(2500)
    with pytest.raises(te.InputError, match="no road 'cdd'; did you mean 'cd'"):
        te.select_link(result, "cdd")
