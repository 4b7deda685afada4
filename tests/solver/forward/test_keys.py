"""A key has one meaning under every diagram, routing and way of setting it, or a warning says that it cannot act."""

import json

import networkx as nx
import numpy as np
import pytest

import trafficengine as te
from trafficengine.plugin import Diagram, hookimpl


def parabola(density, road):
    """It divides by its capacity, and takes 0 for none."""
    x = density * road.speed / (4 * road.capacity)
    return 4 * road.capacity * x * max(1 - x, 0.0)


def parabola_peak(road):
    return 2 * road.capacity / road.speed


class Careless:
    @hookimpl
    def trafficengine_diagrams(self):
        return [CARELESS]


CARELESS = Diagram("careless", parabola, parabola_peak, lambda road: (road.capacity or 3600.0, road.speed))
DIAGRAMS = ["triangular", "greenshields", "careless"]


def works(diagram, **keys):
    graph = nx.DiGraph(duration=3600, dt=5, diagram=diagram, save_every=300)
    graph.add_node("a", inflow=1000)
    graph.add_edge("a", "b", road="up", length=2000, speed=72, lanes=2)
    graph.add_edge("b", "c", road="works", length=1000, speed=72, **{"lanes": 2} | keys)
    return te.Model(graph, plugins=[Careless()])


def entered(result, since=600, until=2400):
    entries = result.entries.sel(road="works").sum("vehicle_class")
    return float(entries.sel(time=until) - entries.sel(time=since))


@pytest.mark.parametrize("diagram", DIAGRAMS)
@pytest.mark.parametrize(("key", "usual"), [("lanes", 2), ("capacity", 1800)])
def test_nobody_enters_a_closed_road(diagram, key, usual):
    result = works(diagram, **{key: [[0, usual], [600, 0], [2400, usual]]}).run()
    assert entered(result) == pytest.approx(0, abs=1e-9)
    assert entered(result, 2400, 3600) > 400
    live = works(diagram, **{key: usual}).start()
    live.advance(600)
    live.set({"roads": {"works": {key: 0}}})
    live.advance(1800)
    live.set({"roads": {"works": {key: None}}})
    assert live.result().total_travel_time.item() == pytest.approx(result.total_travel_time.item(), rel=1e-9)


@pytest.mark.parametrize("diagram", DIAGRAMS)
def test_a_capacity_is_what_a_road_takes_from_a_queue(diagram):
    result = works(diagram, capacity=300).run()
    assert entered(result) == pytest.approx(300, rel=1e-3)
    assert not any("capacity" in warning for warning in json.loads(result.attrs["warnings"]))


def test_a_capacity_that_is_the_diagrams_own_does_not_cap_a_higher_limit():
    plain, stated = (works("greenshields", speed_limit=100, **keys).run() for keys in ({}, {"capacity": 2700}))
    assert stated.total_travel_time.item() == plain.total_travel_time.item()


@pytest.mark.parametrize("keys", [{"lanes": [[0, 0], [602, 2]]}, {"capacity": [[0, 0], [602, 2700]]}])
def test_a_road_that_opens_inside_a_step_takes_that_part_of_its_capacity(keys):
    model = works("greenshields", **keys)
    live = model.start()
    live.advance(605)
    assert live.observe().vehicles["works"] == pytest.approx(3 / 3600 * 5400)


def test_no_lanes_is_refused_with_the_way_to_close_a_road():
    with pytest.raises(te.InputError, match=r"works.*lanes.*closed = true"):
        works("triangular", lanes=0)


def test_a_full_buffer_behind_a_closed_road_runs():
    graph = nx.DiGraph(duration=600, dt=2)
    graph.add_nodes_from(["a", "b", "c", ("j", {"junction": "buffer"}), ("o", {"inflow": 449.804})])
    graph.add_edge("a", "b", length=462.078, speed=63.033)
    graph.add_edge("b", "j", length=299.493, speed=45.831, capacity=[[0, 1837.76], [305.642, 0], [365.642, 1837.76]])
    graph.add_edge("c", "j", length=375.76, speed=53.772)
    graph.add_edge("j", "a", length=3.387, speed=73.404)
    graph.add_edge("o", "a", length=16.503, speed=76.204)
    live = te.Model(graph).start()
    for change in ({"c-j": {"priority": 0.3}}, {"j-a": {"capacity": 0}}):
        live.advance(120)
        live.set({"roads": change})
    live.advance(300)
    assert live.observe().flow["j-a"] == pytest.approx(0, abs=1e-9)
    assert live.observe().queue["j-a"] == pytest.approx(10)


def test_rounding_moves_no_drivers():
    demand = [{"origin": origin, "destination": end, "flow": 600} for origin, end in ("az", "os")]
    graph = nx.DiGraph(duration=600, dt=2, routing="reactive", demand=demand)
    roads = {"ab": (379.084, 59.245), "as": (361.678, 64.92), "bc": (356.693, 62.445), "bs": (14.579, 57.686)}
    roads |= {"sa": (20.189, 47.313), "ob": (2.414, 61.195), "cz": (484.353, 63.431)}
    for ends, (length, speed) in roads.items():
        graph.add_edge(*ends, length=length, speed=speed)
    graph.nodes["s"]["junction"] = {"type": "signal", "offset": 7.999}
    totals = [te.run(graph, {"demand_scale": 1 + k * 1e-13}).total_travel_time.item() for k in range(8)]
    assert np.ptp(totals) < 1e-9 * totals[0]


def short_cut(edit, road="a-cut", **settings):
    demand = [{"origin": "o", "destination": "d", "flow": [[0, 600], [3600, 0]]}]
    graph = nx.DiGraph(duration="90 min", demand=demand, **settings)
    for *ends, length in [("o", "a", 300), ("a", "cut", 500), ("cut", "b", 500), ("a", "m", 700), ("m", "b", 700)]:
        graph.add_edge(*ends, length=length, speed=50)
    graph.add_edge("b", "d", length=300, speed=50)
    result = te.run(graph, {"roads": {road: edit}})
    return result.entries.sel(road="a-cut").isel(time=-1).item(), json.loads(result.attrs["warnings"])


EDITS = [{"speed_limit": 15}, {"speed": [[0, 50], [60, 15]]}, {"capacity": [[0, 1800], [600, 0], [3000, 1800]]}]


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_that_fixed_routes_do_not_heed_is_warned_of_and_the_remedy_works(edit):
    taken, (warning,) = short_cut(edit)
    assert taken == pytest.approx(600)
    assert "'a-cut'" in warning
    assert 'routing = "reactive"' in warning
    taken, warnings = short_cut(edit, routing="reactive")
    assert taken < 300
    assert not warnings


@pytest.mark.parametrize("road", ["b-d", "a-m"])
def test_no_warning_of_routes_where_nobody_could_move(road):
    assert short_cut({"speed_limit": 30}, road)[1] == []


@pytest.mark.parametrize(
    ("road", "burst", "warns"),
    [
        ({"speed": 80}, 30, False),
        ({"speed": 70}, 30, False),
        ({"speed": 100, "speed_limit": 80}, 30, True),
        ({"speed": 100, "speed_limit": 60}, 30, True),
        ({"speed": 100, "speed_limit": 60}, 300, False),
    ],
)
def test_diffusion_is_warned_of_where_it_flattens_platoons(road, burst, warns):
    graph = nx.DiGraph(duration=2400)
    graph.add_node("a", inflow=[step for t in range(0, 1800, 4 * burst) for step in ([t, 1800], [t + burst, 0])])
    graph.add_edge("a", "b", length=2000, lanes=2, capacity=2000, **road)
    graph.add_edge("b", "c", length=500, speed=90, capacity=900)
    assert ["diffusion" in each and "'a-b'" in each for each in te.Model(graph).warnings] == [True] * warns
    assert not te.Model(te.load(graph, {"dt": 0.5})).warnings


def test_keys_that_cannot_act_are_named():
    assert [each for each in works("greenshields", wave_speed=20).warnings if "`wave_speed`" in each]
    assert not works("triangular", wave_speed=20).warnings
    assert [each for each in works("triangular", toll=2).notes if "'works'" in each and "moves nobody" in each]
    graph = nx.DiGraph(demand=[{"origin": "a", "destination": "c", "flow": 100}])
    graph.add_edges_from(["ab", "bc", "bd"], length=500, speed=50)
    graph.edges["a", "b"]["turns"] = {"b-d": 1}
    assert [each for each in te.Model(graph).notes if "'a-b'" in each and "moves nobody" in each]


def test_single_trips_are_no_platoons():
    graph = nx.DiGraph(duration=600)
    graph.add_node("a", inflow=[step for t in range(0, 600, 60) for step in ([t, 720], [t + 5, 0])])
    graph.add_edge("a", "b", length=2000, speed=100, speed_limit=60)
    assert not te.Model(graph).warnings
