"""What a result says by road and by pair of origin and destination."""

import json
import pickle
from collections import namedtuple

import numpy as np
import pytest
import xarray as xr

import trafficengine as te
from networks import network, random_network
from trafficengine._network.io.write import packed_json, to_json
from trafficengine._results.remaining import Traces

BY_ROAD = ["road_vehicles", "road_flow", "road_mean_speed", "road_hours", "road_delay", "road_distance"]


@pytest.mark.parametrize(("rule", "trips"), [("general", False), ("buffer", True)])
def test_the_roads_add_up_to_the_objectives(rule, trips):
    graph = random_network(1, rule, trips=trips)
    graph.edges["a", "b", 0]["speed_limit"] = [[0, 20], [100, 30]]
    result = te.run(graph)
    assert result.road_delay[-1].sum().item() == pytest.approx(result.delay.item())
    assert result.road_distance[-1].sum().item() == pytest.approx(result.distance_driven.item())


def test_delay_by_road_is_against_the_free_speeds_that_an_optimum_sets():
    graph = network({"ab": {}}, {"a": {"inflow": 600}}, duration=300, controls={"free_speed": {"min": 30, "max": 60}})
    best = te.Model(graph).optimize("max:total_travel_time", "free_speed", evaluations=8)
    assert best.control_free_speed.item() < 55
    assert best.road_delay[-1].item() == pytest.approx(best.delay.item(), abs=1e-9)


def queue(**settings):
    """1,200 veh/h for 10 minutes meet an exit of 600 veh/h, 2 km on."""
    roads = {"ab": {"capacity": 1800}, "bc": {"capacity": 1800, "jam_density": 200}}
    nodes = {"a": {"inflow": [[0, 1200], [600, 0]]}, "c": {"outflow": 600}}
    return te.run(network(roads, nodes, duration=1800, save_every=60, **settings))


def test_a_road_s_figures_are_those_of_a_point_queue():
    result = queue(dt=2).isel(vehicle_class=0)
    free = result.sel(road="ab", time=300)
    assert [free[name].item() for name in BY_ROAD[:3]] == pytest.approx([20, 1200, 60])
    end = result.isel(time=-1).sum("road")
    assert [end[name].item() for name in BY_ROAD[3:]] == pytest.approx([200 / 30 + 200 / 12, 200 / 12, 400], rel=1e-3)


def test_two_scenarios_subtract_though_their_cells_differ():
    fine, coarse = queue(dt=2), queue(dt=6)
    assert fine.sizes["cell"] == 3 * coarse.sizes["cell"]
    change = fine[BY_ROAD] - coarse[BY_ROAD]
    assert dict(change.sizes) == {"time": 31, "vehicle_class": 1, "road": 2}
    for name in set(BY_ROAD) - {"road_mean_speed"}:
        assert abs(change[name]).mean() < 0.01 * fine[name].max()


def test_frames_that_go_to_the_file_in_batches_are_the_same(tmp_path, monkeypatch):
    model = te.Model(random_network(2, "buffer", trips=True))
    whole = model.run()
    monkeypatch.setattr("trafficengine._results.recorder._BATCH_BYTES", 50_000)
    with model.run(output=tmp_path / "a.nc") as stored:
        xr.testing.assert_identical(stored, whole)


def merging():
    """Trips from a take 3 minutes and those from b 2, before they share an exit that lets out half of them."""
    demand = [
        {"origin": "a", "destination": "d", "flow": [[0, 600], [600, 0]]},
        {"origin": "b", "destination": "d", "flow": [[60, 600], [660, 0]]},
        {"origin": "b", "destination": "e", "flow": [[0, 300], [600, 0]]},
    ]
    roads = {"ac": {"length": 2000}, "bc": {}, "cd": {"lanes": 3}, "be": {"length": 1500}}
    return network(roads, {"d": {"outflow": 600}}, demand=demand, duration=1800, dt=2, save_every=20)


def test_times_by_origin_and_destination_are_those_of_a_point_queue():
    result = te.run(merging())
    assert result.od_trips.to_pandas().to_dict("index") == {
        "a": pytest.approx({"d": 100, "e": 0}),
        "b": pytest.approx({"d": 100, "e": 50}),
    }
    expected = np.array([[180 + 300, np.nan], [120 + 300, 90]])
    assert result.od_travel_time.values == pytest.approx(expected, rel=0.01, nan_ok=True)
    by_departure = result.od_travel_time_by_departure.sel(origin="a", destination="d")
    assert by_departure.sel(departure_period=[100, 400]).values == pytest.approx([180 + 110, 180 + 410], rel=0.01)
    assert by_departure.sel(departure_period=900).isnull()


def test_times_by_pair_are_worked_out_only_when_read_and_survive_pickling(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Traces, "sums", property(lambda _: pytest.fail("they were worked out")))
        result = te.run(merging())
        copy = pickle.loads(pickle.dumps(result))
        repr(result)
    xr.testing.assert_identical(copy, result)


Step = namedtuple("Step", "start value")


@pytest.mark.parametrize("odd", [{}, {"name": "\ud800"}, {"name": 10**30}, {"name": "null"}, {"metering": 1.5}])
def test_the_embedded_scenario_reads_as_the_converted_one(odd):
    graph = te.Model(random_network(1, trips=True)).graph
    graph.edges["a", "b", 0].update({"metering": float("inf"), "width": np.float32(3), "lanes": np.int64(2)} | odd)
    graph.edges["b", "c", 0].update(length=np.float64(200), speed=[Step(0, 50), Step(60, 30)])
    packed, converted = (
        json.loads(packed_json(graph.graph, graph.nodes, graph.edges(data=True))),
        json.loads(to_json(graph)),
    )
    assert packed == converted
