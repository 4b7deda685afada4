"""A plugin's diagram has per-road settings, which work as the engine's own keys do."""

import networkx as nx
import pytest

import bent
import trafficengine as te
from networks import network
from trafficengine.plugin import Diagram, Road
from trafficengine.testing import assert_plugin, check_plugin


def corridor(**settings):
    """The middle road is the bottleneck. The last has a diagram with no settings."""
    roads = {
        "ab": {"length": 900, "speed": 60, "lanes": 2, "diagram": "bent"},
        "bc": {"length": 600, "speed": 50, "diagram": {"type": "bent", **settings}},
        "cd": {"length": 500, "speed": 60, "lanes": 2},
    }
    return network(roads, {"a": {"inflow": [[0, 2100], [900, 0]]}}, duration=1500, dt=3)


def model(graph):
    return te.Model(graph, plugins=[bent])


def hours(graph):
    return float(model(graph).run().total_travel_time.sum())


def capacity(exponent, top=0.95):
    return top * 50 * 150 * exponent * (1 + exponent) ** (-1 - 1 / exponent)


def test_each_road_has_its_own_value_and_follows_a_schedule():
    flow = model(corridor(exponent=[[0, 0.6], [600, 0.4]], top=0.9)).run().road_flow.sel(road="bc").squeeze()
    assert flow.sel(time=550, method="nearest") == pytest.approx(capacity(0.6, 0.9), rel=1e-6)
    assert flow.sel(time=1200, method="nearest") == pytest.approx(capacity(0.4, 0.9), rel=1e-6)


def test_a_road_takes_the_graph_s_settings_for_the_same_diagram():
    graph = corridor(top=0.8)
    graph.graph["diagram"] = {"type": "bent", "exponent": 0.5, "top": 0.9}
    flow = model(graph).run().road_flow.sel(road="bc").sel(time=800, method="nearest")
    assert flow.item() == pytest.approx(capacity(0.5, 0.8), rel=1e-6)


@pytest.mark.parametrize(("name", "value"), [("exponent", 0.6), ("top", 0.9)])
def test_the_gradient_by_a_setting_is_that_of_the_file(name, value):
    def graph(step):
        return corridor(**{name: [[0, value + step], [750, 0.9 * value]]})

    gradient = model(graph(0)).gradient("total_travel_time", name, 2)[f"gradient_{name}"]
    above, below = hours(graph(1e-6)), hours(graph(-1e-6))
    assert gradient.sel(road="bc")[0].item() == pytest.approx((above - below) / 2e-6, rel=1e-4)
    assert gradient.sel(road="bc")[0] < 0
    assert gradient.sel(road="cd").isnull().all()


def test_drivers_who_react_see_the_settings():
    roads = {
        name: {"length": length, "speed": 50} for name, length in (("oa", 300), ("ab", 700), ("ac", 500), ("cb", 450))
    }
    demand = [{"origin": "o", "destination": "b", "flow": 1100}]
    graph = network(roads, {}, diagram="bent", demand=demand, routing="reactive", duration=600, dt=3)
    result = model(graph).gradient("total_travel_time", ["exponent", "top"], check=True)
    assert result.check_agrees.all()


def test_a_live_change_is_a_schedule_and_replays(tmp_path):
    simulation = model(corridor(exponent=0.6, top=0.9)).start()
    simulation.advance(600)
    simulation.set({"roads": {"bc": {"diagram": {"exponent": 0.4}}}})
    simulation.advance(900)
    result, scheduled = simulation.result(), hours(corridor(exponent=[[0, 0.6], [600, 0.4]], top=0.9))
    assert float(result.total_travel_time.sum()) == pytest.approx(scheduled, rel=1e-10)
    te.save(result, tmp_path / "live.nc")
    assert hours(te.load(tmp_path / "live.nc")) == pytest.approx(scheduled, rel=1e-10)


def test_an_optimum_replays(tmp_path):
    tuned = model(corridor(exponent=0.6))
    best = tuned.optimize("total_travel_time", ["exponent", "jam_density"], 2, evaluations=4)
    assert best.objective < best.initial_objective
    te.save(best, tmp_path / "best.nc")
    assert hours(te.load(tmp_path / "best.nc")) == pytest.approx(best.objective.item(), rel=1e-9)
    assert hours(te.load(corridor(exponent=0.6), tuned.scenario(best))) == pytest.approx(
        best.objective.item(), rel=1e-9
    )


def test_a_file_states_the_settings_as_json(tmp_path):
    graph, text = corridor(exponent=[[0, 0.6], [600, 0.4]]), corridor()
    text.edges["b", "c", 0]["diagram"] = '{"type": "bent", "exponent": [[0, 0.6], ["10 min", 0.4]]}'
    text.nodes["a"]["inflow"] = str(text.nodes["a"]["inflow"])
    nx.write_graphml(text, path := tmp_path / "corridor.graphml")
    assert hours(te.load(path)) == pytest.approx(hours(graph), rel=1e-10)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"exponnent": 1}, "road 'bc'.*no setting 'exponnent'.*'exponent'"),
        ({"exponent": "steep"}, "road 'bc', diagram: `exponent`: 'steep' is not a number"),
        ({"exponent": [[0, 1], [60, -1]]}, "road 'bc': the `exponent` must be above zero"),
    ],
)
def test_a_bad_setting_is_named(settings, words):
    with pytest.raises(te.InputError, match=words):
        model(corridor(**settings)).run()


def test_a_run_cannot_change_a_road_s_diagram():
    with pytest.raises(te.InputError, match="keeps the diagram 'bent'"):
        model(corridor()).start().set({"roads": {"bc": {"diagram": "triangular"}}})


def test_the_checker_tries_the_settings():
    assert_plugin(bent.BENT)


def test_a_road_still_unpacks_beside_its_peak_flow():
    def flow(density, road):
        capacity, wave_speed = road[2:]
        own = Road(road[0], road.jam_density, capacity, wave_speed)
        return min(own.speed * density, road.peak_flow, own[-1] * (own.jam_density - density))

    def critical_density(road):
        speed, jam_density, _, wave_speed = road
        return min(jam_density * wave_speed / (speed + wave_speed), road.capacity / speed)

    assert not check_plugin(Diagram("unpacked", flow, critical_density, lambda stated: (900.0, 9.0))).failures
