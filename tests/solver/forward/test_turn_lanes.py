"""A road's name includes its turn lanes."""

import networkx as nx
import numpy as np
import pytest

import trafficengine as te
from trafficengine.plugin import Actuator, Controller, Sensor, Wiring, hookimpl

PARTS = ["X", "X|1", "X|2"]


def crossing(lanes=("L", "R"), **settings):
    """X is 300 m long, and its queue stands in its last 100. Every cell is one step's travel."""
    graph = nx.DiGraph(duration=600, dt=1, save_every=1, **settings)
    phases = [{"duration": 30, "green": ["X"]}, {"duration": 30, "green": ["Y"]}]
    graph.add_nodes_from("op", inflow=700)
    graph.add_node("j", junction={"type": "signal", "phases": phases})
    road = {"speed": 36, "lanes": 2, "capacity": 1800, "length": 300}
    bays = {"length": 100, "lanes": list(lanes)}
    graph.add_edge("o", "j", road="X", turns={"L": 0.5, "R": 0.5}, turn_lanes=bays, **road)
    graph.add_edge("p", "j", road="Y", **road)
    for name in "LR":
        graph.add_edge("j", name.lower(), road=name, length=200, speed=36, capacity=1800)
    return graph


def hours(result):
    return result.total_travel_time.item()


@pytest.mark.parametrize("objective", ["delay", "total_travel_time", "throughput"])
def test_an_objective_on_a_road_counts_its_turn_lanes(objective):
    model = te.Model(crossing())
    named, listed = (model.gradient(f"{objective}@roads={roads}", "speed") for roads in ("X", ",".join(PARTS)))
    assert named.objective.item() == listed.objective.item()
    if objective == "delay":
        assert named.objective.item() > 0.2


@pytest.mark.parametrize("lanes", [("L", "R"), ("L",)])
@pytest.mark.parametrize(
    ("key", "before", "after"),
    [("speed_limit", 36, 12), ("capacity", 900, 500), ("lanes", 2, 0.5), ("lanes", 2, 0), ("metering", 9000, 300)],
)
def test_a_change_is_the_same_in_the_file_live_and_over_a_result(tmp_path, lanes, key, before, after):
    graph, change = crossing(lanes), {"roads": {"X": {key: [[0, before], [200, after]]}}}
    graph.edges["o", "j"]["capacity"] = 900
    plain, expected = te.run(graph), hours(te.run(graph, change))
    assert expected > 1.01 * hours(plain)
    live = te.Model(graph).start()
    live.advance(200)
    live.set({"roads": {"X": {key: after}}})
    te.save(plain, tmp_path / "plain.nc")
    te.save(live.result(), tmp_path / "live.nc")
    found = [live.result(), te.run(tmp_path / "live.nc"), te.run(tmp_path / "plain.nc", change)]
    assert [hours(each) for each in found] == pytest.approx([expected] * 3, rel=1e-9)


@pytest.mark.parametrize(
    "keys",
    [
        {"turns": {"L": 0.9, "R": 0.1}},
        {"length": 500},
        {"speed": 18},
        {"initial_density": 40},
        {"priority": 9},
        {"banned_turns": ["L"], "turns": {"R": 1}},
    ],
)
def test_a_key_means_the_same_over_a_converted_network(keys):
    change = {"roads": {"X": keys}}
    stated, converted = te.run(crossing(), change), te.run(te.Model(crossing()).graph, change)
    assert converted.travel_time.values == pytest.approx(stated.travel_time.values, rel=1e-9, nan_ok=True)


def test_live_turns_name_the_roads_after_the_junction():
    live, turns = te.Model(crossing()).start(), {"roads": {"X": {"turns": {"L": 0.9, "R": 0.1}}}}
    live.set(turns)
    assert hours(live.result()) == pytest.approx(hours(te.run(crossing(), turns)), rel=1e-9)


def test_a_control_over_a_converted_network_has_the_turn_lanes():
    graph = te.load(te.Model(crossing()).graph, {"controls": {"speed": {"roads": ["X"]}}})
    gradient = te.Model(graph).gradient("delay", "speed").gradient_speed
    assert sorted(gradient.dropna("road").road.values) == PARTS


def test_an_observation_is_of_the_whole_road_and_sums_hold():
    live = te.Model(crossing()).start()
    live.advance(300)
    seen, result = live.observe(), live.result().sel(time=300).isel(vehicle_class=0)
    on_roads = result.entries - result.exits
    assert seen.vehicles["X"] == pytest.approx(on_roads.sel(road=PARTS).sum().item())
    assert seen.vehicles["X|1"] == pytest.approx(on_roads.sel(road="X|1").item())
    assert seen.vehicles.sum() == pytest.approx(on_roads.sum().item())
    assert seen.density["X"] == pytest.approx(seen.vehicles["X"] / 0.3)
    assert seen.flow["X"] == pytest.approx(12 * result.exits.sel(road=PARTS[1:]).sum().item())
    assert seen.speed["X"] < 30
    assert list(seen.to_dataframe().index) == list(seen.speed.index)


def test_a_detector_at_the_stop_line_is_in_the_turn_lanes():
    result = te.run(crossing(detectors={"d": {"road": "X", "position": 300, "period": 30}}))
    left = result.exits.sel(road=PARTS[1:], time=np.arange(0, 601, 30)).sum(["road", "vehicle_class"])
    assert result.detector_flow.values[0] == pytest.approx(120 * np.diff(left), abs=1e-6)
    assert result.detector_position.item() == pytest.approx(300)


def test_a_route_goes_by_the_turn_lane_for_its_next_road():
    result = te.run(crossing())
    np.testing.assert_array_equal(*(te.route_travel_time(result, route) for route in (["X", "R"], ["X", "X|2", "R"])))
    assert float(te.route_travel_time(result, "X").min()) == pytest.approx(30, abs=1)


def slow_down_when_full(loop):
    loop.output[0] = 12.0 if loop.reading[0] > 6 else 36.0


def test_a_controller_reads_and_limits_the_whole_road():
    def wire(settings, site):
        assert site.road("X").length == 300
        return Wiring([Sensor("vehicles", "X")], [Actuator("speed_limit", "X", 36)], every=60)

    class Plugin:
        @hookimpl
        def trafficengine_controllers(self):
            return [Controller("slow", slow_down_when_full, wire)]

    live = te.Model(crossing()).start()
    while not live.done:
        live.set({"roads": {"X": {"speed_limit": 12 if live.observe().vehicles["X"] > 6 else 36}}})
        live.advance(60)
    controlled = te.Model(crossing(controllers={"c": "slow"}), plugins=[Plugin()]).run()
    assert hours(controlled) == pytest.approx(hours(live.result()), rel=1e-9)
    assert hours(controlled) > 1.1 * hours(te.run(crossing()))


@pytest.mark.parametrize(
    ("parameter", "value", "keys"),
    [
        ("roads.X.turns.L", 0.9, {"X": {"turns": {"L": 0.9, "R": 0.1}}}),
        ("roads.*.length", 250, {name: {"length": 250} for name in "XYLR"}),
    ],
)
def test_a_sweep_varies_the_whole_road(parameter, value, keys):
    swept = te.sweep(crossing(), {parameter: [value]}, workers=1)
    assert hours(swept) == pytest.approx(hours(te.run(crossing(), {"roads": keys})), rel=1e-9)


def test_a_chart_of_a_road_counts_its_turn_lanes():
    result = te.run(crossing())
    left = te.plot(result, kind="cumulative", roads=["X"]).axes[0].lines[-1].get_ydata()
    assert left == pytest.approx(result.exits.sel(road=PARTS[1:]).sum(["road", "vehicle_class"]).values)
