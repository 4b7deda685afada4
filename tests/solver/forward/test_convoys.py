"""Trips that are bound to stay in proportion travel as one stream. That must give what a stream for each does."""

from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trafficengine as te
from make_grid import grid
from networks import network, unaccounted
from trafficengine._solver.discretize.convoys import alone
from trafficengine.plugin import Junction, hookimpl

FORK = {"am": {}, "bm": {}, "mf": {}, "fx": {}, "fy": {}}
EARLY, LATE = [[0, 300], [600, 0]], [[0, 100], [600, 200], [1200, 0]]


def trip(ends, flow, scale=1, **more):
    return {"origin": ends[0], "destination": ends[1], "flow": [[at, scale * level] for at, level in flow], **more}


def with_no_convoys(graph):
    with patch("trafficengine._solver.discretize.layout.form_convoys", lambda members, *_: alone(members)):
        return te.Model(graph)


@pytest.mark.parametrize(
    ("demand", "streams"),
    [
        ([trip("ax", LATE), trip("ay", LATE, 0.37)], {"am": 1, "mf": 1}),
        ([trip("ax", LATE), trip("ay", EARLY)], {"am": 2, "mf": 2}),
        ([trip("ax", LATE), trip("ay", [[0, 100], [600, 200.000001], [1200, 0]])], {"am": 2, "mf": 2}),
        ([trip("ax", LATE), trip("by", LATE)], {"am": 1, "bm": 1, "mf": 2}),
        ([trip("ax", LATE), trip("ay", LATE), trip("bx", LATE)], {"am": 1, "bm": 1, "mf": 2}),
        ([trip("ax", LATE), trip("ay", LATE), trip("mx", LATE)], {"am": 1, "mf": 2}),
        ([trip("ax", LATE), trip("ay", LATE, route=["am", "mf", "fy"])], {"am": 2, "mf": 2}),
    ],
)
def test_a_convoy_lasts_only_while_its_mix_cannot_change(demand, streams):
    layout = te.Model(network(FORK, demand=demand))._layout
    found = dict(zip(layout.network.roads, layout.net.streams.size, strict=True))
    assert found == {"bm": 0, "fx": 1, "fy": 1} | streams


@pytest.mark.parametrize(("origins", "ends", "streams"), [("ab", "wxyz", 2), ("abcd", "xy", 2), ("abc", "xyz", 3)])
def test_a_shared_road_carries_its_trips_by_origin_or_by_destination_whichever_are_fewer(origins, ends, streams):
    roads = {f"{origin}m": {} for origin in origins} | {"mf": {}} | {f"f{end}": {} for end in ends}
    demand = [trip((origin, end), LATE, 0.1 + k) for k, origin in enumerate(origins) for end in ends]
    layout = te.Model(network(roads, demand=demand))._layout
    assert dict(zip(layout.network.roads, layout.net.streams.size, strict=True)) == dict.fromkeys(roads, 1) | {
        "mf": streams
    }
    seats = layout.convoys.seats
    assert np.bincount(seats.stream, seats.part) == pytest.approx(1)


def crowded(seed, rule):
    """Queues on a grid, with trips in two profiles, some from through nodes, and traffic that follows shares."""
    random, graph = np.random.default_rng(seed), grid(3, "split")
    classes = {"car": {}, "truck": {"pce": 2, "max_speed": 40}} if seed % 2 else ["car"]
    graph.graph.update(duration=900, dt=12, classes=classes, junction=rule, save_every=300)
    ends = [name for name in graph if not name.startswith("o")]
    graph.graph["demand"] = [
        trip((origin, str(end)), LATE if random.random() < 0.7 else EARLY, random.uniform(0, 3))
        for origin in ("oW0", "oW1", "oS1", "n1_1")
        for end in random.choice(ends, 7, replace=False)
    ]
    for *_, road in graph.edges(data=True):
        road.update(speed_limit=random.uniform(35, 50), metering=random.uniform(600, 3000), initial_density=seed % 3)
    for ends in (("n1_1", "n2_1"), ("n2_1", "n1_1")) if seed % 5 < 2 else ():
        graph.edges[ends]["lanes"] = [[0, 1], [400, 0], [700, 1]]
    graph.edges["oW2", "n0_2"]["turns"] = {"n0_2-n1_2": [[0, 1], [300, 0.3]], "n0_2-n0_1": [[0, 0], [300, 0.7]]}
    return graph


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(["general", "non_fifo", "buffer"]))
def test_convoys_change_no_result_and_no_gradient(seed, rule):
    together, apart = te.Model(crowded(seed, rule)), with_no_convoys(crowded(seed, rule))
    assert len(together._layout.tables.stream_road_class) < len(apart._layout.tables.stream_road_class)
    ours, theirs = together.run(), apart.run()
    assert ours.final_state.attrs == theirs.final_state.attrs
    for name in (
        "density",
        "queue",
        "final_state",
        "trips",
        "arrivals",
        "mean_travel_time",
        "od_trips",
        "od_travel_time",
    ):
        assert ours[name].values == pytest.approx(theirs[name].values, rel=1e-9, abs=1e-9, nan_ok=True)
    kinds = ["speed", "metering", "turns", "inflow"]
    ours, theirs = (model.gradient("total_travel_time", kinds, 2) for model in (together, apart))
    for name in (f"gradient_{kind}" for kind in kinds):
        scale = float(abs(theirs[name]).max())
        assert ours[name].values == pytest.approx(theirs[name].values, abs=1e-8 * scale, nan_ok=True)


def test_a_run_continues_from_traffic_of_another_mix():
    first = te.run(network(FORK, demand=[trip("ax", [[0, 900]]), trip("ay", [[0, 100]])], duration=360))
    later = te.Model(network(FORK, demand=[trip("ax", EARLY), trip("ay", EARLY)])).run(continue_from=first)
    assert (first.arrivals + later.arrivals).values == pytest.approx([90 + 20, 10 + 20])
    assert later.arrivals.values == pytest.approx(later.trips.values)
    assert unaccounted(later) < 1e-12


def as_the_second_road_turns(node, served):
    for j in range(served.shape[1]):
        served[0, j] = node.share[1, 0]


@hookimpl
def watching_junctions():
    return [Junction("watching", as_the_second_road_turns)]


def test_an_empty_road_shows_a_rule_the_mean_share_of_its_commodities():
    """Of the three that will use the empty road, one turns into the first exit, however few its vehicles."""
    never = [[0, 0], [9000, 100]]
    demand = [trip("ax", [[0, 3000]]), trip("bx", never, 0.01), trip("by", never), trip("bz", never)]
    roads = {"af": {"capacity": 1200}, "bf": {}, "fx": {}, "fy": {}, "yz": {}}
    graph = network(roads, {"f": {"junction": "watching"}}, demand=demand)
    result = te.run(graph, plugins=[SimpleNamespace(trafficengine_junctions=watching_junctions)])
    assert result.flow.isel(time=-1, cell=(result.cell_road == "fx").values).values == pytest.approx(1200 / 3)
