"""The time loop has shortcuts for free flow and streams. Each must give what the long way does."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trafficengine as te
from make_grid import grid
from networks import network
from trafficengine._solver.forward.simulator import Simulator
from trafficengine.plugin import Term, hookimpl
from trafficengine_plugins.diagrams import trafficengine_diagrams, triangular_flow
from trafficengine_plugins.objectives import TIME

pytestmark = pytest.mark.usefixtures("small_blocks")


def bursts(seed, trips):
    """Short bursts of traffic on a grid of several blocks, with closures and limits that come and go."""
    random = np.random.default_rng(seed)
    graph = grid(9, "od" if trips else "split")
    graph.graph.update(duration=4000, classes={"car": {}, "truck": {"pce": 2}} if seed % 2 else ["car"])

    def burst(level, otherwise):
        start = random.uniform(1, 2500)
        return [[0, otherwise], [start, level], [start + random.uniform(3, 300), otherwise]]

    def some(items, count):
        return [items[k] for k in random.choice(len(items), count, replace=False)]

    for _, node in graph.nodes(data=True):
        node.pop("inflow", None)
    origins = [name for name in graph if name.startswith("o")]
    if trips:
        ends = [name for name in graph if name.startswith("d")]
        graph.graph["demand"] = [
            {"origin": origin, "destination": end, "flow": flow}
            for origin in some(origins, 2)
            for flow in [burst(300, 0)]
            for end in some(ends, 11)
        ]
    for origin in [] if trips else some(origins, 2):
        graph.nodes[origin]["inflow"] = burst(3000, 0)
    roads = [road for *_, road in graph.edges(data=True)]
    for road in [] if trips else roads:  # all go straight on, so that the grid empties
        if "turns" in road:
            shares = json.loads(road["turns"])
            road["turns"] = {max(shares, key=shares.get): 1}
    for key, level, otherwise in (("metering", 0, 9000), ("speed_limit", 20, 50), ("capacity", 0, 2600)):
        for road in some(roads, 6):
            road[key] = burst(level, otherwise)
    graph.nodes["n4_4"]["junction"] = "buffer"
    return graph


def speed(cell):
    return cell.speed


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([1, 3]))
def test_what_is_kept_from_step_to_step_changes_no_digit(seed, trips, threads):
    """The first step of a call reads the streams' last cells from the state, and the others from the ports."""
    layout = te.Model(bursts(seed, trips))._layout
    terms = [("time", TIME), ("arrivals", Term(arriving=1.0))]
    short, long = Simulator(layout, terms, threads=threads), Simulator(layout, terms, threads=1)
    state, expected = short.first_state(), long.first_state()
    for first in range(0, 800, 50):
        short.advance(state, first, first + 50)
        for step in range(first, first + 50):
            long.advance(expected, step, step + 1)
        assert np.array_equal(state, expected)
    assert np.array_equal(short.run.terms.sums, long.run.terms.sums)
    assert np.array_equal(short.run.congested, long.run.congested)


@pytest.mark.parametrize(("weight", "hours"), [(1.0, 1.0), (np.array([0.0, 1.0])[:, None, None], 0.5)])
def test_a_rate_goes_on_counting_an_empty_road(weight, hours):
    layout = te.Model(network({"ab": {}}, {"a": {"inflow": 0}}, dt=10))._layout
    sums = Simulator(layout, [("speed", Term(speed, weight=weight, period_steps=180))]).simulate()[0]
    assert sums.item() == pytest.approx(layout.net.cells * 60 * hours)


def nearly_triangular(density, road):
    return triangular_flow(density, road) * (1 - 2e-13 * density / road.jam_density)


@hookimpl
def bent_diagrams():
    """Too curved for the shortcut, and so straight that even ties fall alike."""
    (triangular,) = (diagram for diagram in trafficengine_diagrams() if diagram.name == "triangular")
    return [replace(triangular, name="bent", flow=nearly_triangular, default=False)]


@pytest.mark.parametrize(("seed", "trips"), [(0, False), (1, False), (2, True), (3, True)])
def test_free_flow_gives_what_the_diagram_does(seed, trips):
    graph = bursts(seed, trips)
    graph.graph["routing"] = "shortest"  # an equilibrium's shares would move with the last digits of a capacity
    straight = te.Model(graph)
    graph.graph["diagram"] = "bent"
    bent = te.Model(graph, plugins=[SimpleNamespace(trafficengine_diagrams=bent_diagrams)])
    assert (Simulator(straight._layout).run.kernels.linear_up_to > 0).all()
    assert (Simulator(bent._layout).run.kernels.linear_up_to < 0).all()
    assert straight.run().density.values == pytest.approx(bent.run().density.values, abs=1e-9)
    ours, theirs = (model.gradient("mean_speed", ["speed", "metering"], 3) for model in (straight, bent))
    for name in ("gradient_speed", "gradient_metering"):
        scale = float(abs(theirs[name]).max())
        assert ours[name].values == pytest.approx(theirs[name].values, abs=1e-10 * scale, nan_ok=True)
