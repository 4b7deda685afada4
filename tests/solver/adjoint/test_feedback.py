"""Controllers: what they do, and the gradient through them."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

import trafficengine as te
from networks import network, ramp
from trafficengine.plugin import Actuator, Controller, Sensor, Wiring, hookimpl
from trafficengine.testing import assert_plugin, check_plugin

ALINEA = {"type": "alinea", "road": "ramp", "watch": "down"}


def hours(graph, scenario=None):
    return float(te.run(graph, scenario).total_travel_time.sum())


def with_drop(**meter):
    graph = ramp(controllers={"meter": ALINEA | meter} if meter else {})
    graph.nodes["m"]["junction"] = {"type": "capacity_drop", "drop": 0.15}
    return graph


@pytest.mark.parametrize("name", ["alinea", "actuated", "max_pressure", "capacity_drop"])
def test_the_built_ins_keep_their_contracts(name):
    assert_plugin(name)


def test_a_queue_discharges_at_the_dropped_capacity_and_free_flow_at_the_whole():
    def passing(inflow):
        roads, nodes = {"ab": {"lanes": 2}, "bc": {"capacity": 2000}}, {"a": {"inflow": inflow}}
        nodes["b"] = {"junction": {"type": "capacity_drop", "drop": 0.15}}
        return te.run(network(roads, nodes)).road_flow.sel(road="bc").isel(time=-1).item()

    assert [passing(1990), passing(2300), passing([[0, 2300], [1200, 1900]])] == pytest.approx([1990, 1700, 1700])


def test_alinea_holds_its_set_point_and_pays_where_capacity_drops():
    graph = ramp(controllers={"meter": ALINEA | {"set_point": 42.0, "gain": 30}})
    graph.nodes["a"]["inflow"], graph.nodes["r"]["inflow"] = 4500, 1200
    last = te.run(graph).isel(time=-1)
    assert last.road_vehicles.sel(road="down").item() == pytest.approx(42, rel=1e-3)
    assert hours(with_drop(watch="main")) < 0.9 * hours(with_drop())


def test_the_override_keeps_the_ramp_near_its_limit():
    def longest(**meter):
        result = te.run(ramp(save_every=60, controllers={"meter": ALINEA | {"set_point": 35} | meter}))
        return float((result.road_vehicles + result.queue).sel(road="ramp").max())

    assert longest(max_queue=60) == pytest.approx(60, rel=0.02)
    assert longest() > 200


@pytest.mark.parametrize("meter", [{"gain": 31.7, "set_point": 39.1}, {"gain": 13.3, "max_queue": 90, "every": 37}])
def test_the_gradient_by_the_gain_is_that_of_the_file(meter):
    def total(gain):
        return hours(ramp(controllers={"meter": ALINEA | meter | {"gain": gain}}))

    model = te.Model(ramp(controllers={"meter": ALINEA | meter}))
    result = model.gradient("total_travel_time", ["parameters", "inflow", "speed"], check=True)
    expected = (total(meter["gain"] + 1e-5) - total(meter["gain"] - 1e-5)) / 2e-5
    assert result.gradient_parameters.sel(parameter="meter.gain").item() == pytest.approx(expected, rel=1e-5)
    assert result.check_agrees.all()
    arguments = "total_travel_time", ["parameters", "inflow"], 3
    assert model.gradient(*arguments, memory=0.02).identical(model.gradient(*arguments))


def test_tuned_gains_replay():
    model = te.Model(graph := ramp(controllers={"meter": ALINEA}))
    best = model.optimize("total_travel_time", "parameters", evaluations=10)
    assert hours(graph, model.scenario(best)) == pytest.approx(best.objective.item(), rel=1e-12)
    assert best.objective < best.initial_objective - 1


def test_a_controller_carries_on_in_a_continued_run():
    def model(duration):
        return te.Model(ramp(duration=duration, controllers={"meter": ALINEA | {"max_queue": 50}}))

    first = model(1230).run()
    second = model(1770).run(continue_from=first)
    whole = model(3000).run().total_travel_time.item()
    assert (first.total_travel_time + second.total_travel_time).item() == pytest.approx(whole, rel=1e-12)


def crossing(side, **settings):
    phases = [{"duration": 40, "green": ["ax"]}, {"duration": 4}, {"duration": 12, "green": ["bx"]}, {"duration": 4}]
    roads = {"ax": {"turns": {"xc": 1}, "length": 300}, "bx": {"turns": {"xd": 1}, "length": 300}, "xc": {}, "xd": {}}
    nodes = {"a": {"inflow": 600}, "b": {"inflow": side}, "x": {"junction": {"type": "signal", "phases": phases}}}
    return network(roads, nodes, duration=1800, dt=1, save_every=1, **settings)


@pytest.mark.parametrize("law", ["actuated", "max_pressure"])
def test_a_signal_follows_the_traffic_and_keeps_its_least_greens_and_clearances(law):
    graph = crossing([[0, 200], [900, 800]], controllers={"all": {"type": law, "min_green": 7, "max_green": 45}})
    result = te.run(graph)
    assert result.delay < 0.5 * te.run(crossing([[0, 200], [900, 800]])).delay
    moving = result.exits.sel(road=["ax", "bx"]).diff("time").squeeze().values[120:] > 1e-9
    assert not moving.all(axis=1).any()
    shown = moving @ [1, 2]
    changes = np.flatnonzero(np.diff(shown)) + 1
    lasts, green = np.diff(changes), shown[changes[:-1]] > 0
    assert set(lasts[~green]) == {4}
    assert 7 <= lasts[green].min() < lasts[green].max() <= 45
    warnings = json.loads(te.Model(graph).gradient("delay", "speed").attrs["warnings"])
    assert any("holds each switch" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("controllers", "words"),
    [
        ({"m": {"type": "alinia"}}, "did you mean 'alinea'"),
        ({"m": {"type": "alinea", "road": "ramp"}}, "controllers.m: 'alinea' needs the setting 'watch'"),
        ({"m": ALINEA | {"watch": "dwn"}}, "did you mean 'down'"),
        ({"m": ALINEA | {"gane": 3}}, "did you mean 'gain'"),
        ({"m": ALINEA | {"every": 0}}, "above zero"),
        ({"m": ALINEA, "n": ALINEA}, "'m' already controls 'ramp'"),
        ({"m": "actuated"}, "no signal to control"),
    ],
)
def test_a_faulty_table_is_explained(controllers, words):
    with pytest.raises(te.InputError, match=words):
        te.Model(ramp(controllers=controllers))


def test_what_a_controller_sets_is_no_control():
    with pytest.raises(te.InputError, match="the controller 'm' sets"):
        te.Model(ramp(controllers={"m": ALINEA})).gradient("delay", "metering")


def dividing(loop):
    loop.output[0] = loop.reading[0] / loop.reading[0]


def test_a_controller_that_gives_nan_is_blamed():
    wiring = Wiring([Sensor("vehicles", "down")], [Actuator("metering", "ramp", 900)])
    plugin = Controller("dividing", dividing, lambda *_: wiring)
    assert "NaN" in str(check_plugin(plugin))
    with pytest.raises(te.PluginError, match="the controller 'm'"):
        te.run(
            ramp(controllers={"m": "dividing"}),
            plugins=[SimpleNamespace(trafficengine_controllers=hookimpl(lambda: [plugin]))],
        )
