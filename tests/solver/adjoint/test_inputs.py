"""Every row of the table of inputs has a derivative, and each control has that of its key in the file."""

import copy

import numpy as np
import pytest

import bent
import trafficengine as te
from networks import network
from trafficengine._network.keys import ROADS
from trafficengine._optimize.objectives import WeightedObjective
from trafficengine._solver.adjoint.sweep import Adjoint
from trafficengine._solver.discretize.arrays import Events
from trafficengine._solver.discretize.inputs import TABLE
from trafficengine._solver.forward.simulator import Simulator

SIGNAL = {
    "type": "signal",
    "offset": 3.37,
    "phases": [{"duration": 31.7, "green": ["ce"]}, {"duration": 20.9, "green": ["de"]}],
}
CLASSES = {"car": {}, "truck": {"pce": 1.9}}


def town(load):
    """Two ways from a merge to a signal, with every key stated. With a `load` of 1 it queues, and with 0.1 not."""
    random = np.random.default_rng(0)
    roads = {
        name: {
            "length": random.uniform(200, 400),
            "speed": {"car": random.uniform(50, 60), "truck": random.uniform(38, 45)},
            "capacity": random.uniform(1300, 1700),
            "jam_density": random.uniform(130, 150),
            "initial_density": load * random.uniform(20, 60),
            "toll": random.uniform(1, 2),
            "cell_speed": 70,
        }
        for name in ("am", "bm", "mf", "fc", "fd", "ce", "de", "ez")
    }
    for name in ("am", "fc", "ez"):
        roads[name]["wave_speed"] = random.uniform(17, 22)
    roads["am"] |= {"priority": 1.7, "metering": 1110}
    roads["bm"] |= {"priority": 0.8}
    roads["fc"] |= {"exit_share": 0.13}
    nodes = {
        "a": {"inflow": 1250 * load},
        "f": {"inflow": 500 * load, "priority": 0.3},
        "m": {"junction": "buffer"},
        "e": {"junction": SIGNAL},
        "z": {"outflow": {"car": 410, "truck": 330}},
    }
    demand = [
        {"origin": "b", "destination": "z", "flow": 800 * load},
        {"origin": "a", "destination": "d", "flow": 90 * load},
    ]
    return copy.deepcopy(network(roads, nodes, classes=CLASSES, demand=demand, duration=400, dt=2, routing="shortest"))


def central(function, step):
    return (function(step) - function(-step)) / (2 * step)


def slope_by(name, load, scheme):
    """Along a random direction in one part of the inputs: from the reverse sweep, and from differences."""
    graph = town(load)
    graph.graph["scheme"] = scheme
    if name == "wished":  # only drivers who choose their first road read it
        graph.graph.update(routing="reactive", demand=[{"origin": "f", "destination": "z", "flow": 300 * load}])
    if name == "diagram_parameters":
        graph.graph["diagram"] = "bent"
    layout = te.Model(graph, plugins=[bent])._layout.without_convoys()
    inputs, net, random = layout.inputs, layout.net, np.random.default_rng(1)
    borders = np.arange(len(getattr(inputs, name)) + 1)
    if TABLE[name].by == "cell":
        borders = np.unique(np.arange(borders[-1] // net.cells)[:, None] * net.cells + net.roads.cell_start)
    low, high = inputs.offset(name) + borders[:-1], inputs.offset(name) + borders[1:]
    stated = inputs.all[low]
    moved = (stated > 0) & (stated < 1e9) & ((stated % 1 != 0) | (name != "parameters"))  # whole ones are indices
    events = Events(0 * low[moved], low[moved], high[moved], stated[moved])
    objective = WeightedObjective(["delay", "0.01*total_travel_distance", "0.01*revenue"], layout)
    simulator, move = Simulator(layout, objective.terms, events), events.value * random.uniform(-1, 1, moved.sum())
    exact = Adjoint(simulator).differentiate(events.value, objective.gradient) @ move
    return exact, central(lambda step: objective.value(simulator.simulate(events.value + step * move)), 1e-7)


@pytest.mark.parametrize("scheme", ["godunov", "muscl"])
@pytest.mark.parametrize("name", TABLE)
def test_each_input_has_its_derivative_in_free_flow_and_in_queues(name, scheme):
    (free, by_differences), (queued, by_differences_queued) = slope_by(name, 0.1, scheme), slope_by(name, 1.0, scheme)
    assert free == pytest.approx(by_differences, rel=1e-5, abs=1e-6)
    assert queued == pytest.approx(by_differences_queued, rel=1e-5, abs=1e-6)
    assert abs(queued) > 1e-4


@pytest.mark.parametrize("name", [name for name, key in ROADS.items() if key.acts and key.control is not None])
def test_each_key_that_acts_on_the_run_has_a_gradient(name):
    graph, kind = town(1.0), ROADS[name].control or name
    result = te.Model(graph).gradient(["delay", "0.01*revenue"], kind)
    assert np.nanmax(np.abs(result[f"gradient_{kind}"])) > 1e-6


def edited(graph, place, key, step, vehicle_class=None):
    graph = copy.deepcopy(graph)
    tables = dict(graph.nodes(data=True)) | {road["road"]: road for *_, road in graph.edges(data=True)}
    table = (tables | dict(enumerate(graph.graph["demand"])) | {"plan": tables["e"]["junction"]})[place]
    if vehicle_class is None:
        table[key] += step
    else:
        part = 0.5 if key in ("initial_density", "flow") else 1  # a total is shared out
        table[key] = dict(table[key]) if isinstance(table[key], dict) else dict.fromkeys(CLASSES, table[key] * part)
        table[key][vehicle_class] += step
    return graph


@pytest.mark.parametrize("diagram", ["triangular", "greenshields"])
@pytest.mark.parametrize(
    ("kind", "place", "key", "vehicle_class", "label"),
    [
        ("capacity", "mf", "capacity", None, "mf"),  # it sets the wave speed
        ("capacity", "fc", "capacity", None, "fc"),  # it caps the flow, and sets the default turns into it
        ("free_speed", "mf", "speed", "car", "mf"),  # the fastest class, whose speed calibrates the road
        ("free_speed", "am", "speed", "truck", "am"),
        ("wave_speed", "ez", "wave_speed", None, "ez"),
        ("jam_density", "mf", "jam_density", "truck", "mf"),
        ("initial_density", "bm", "initial_density", "truck", "bm"),
        ("demand", 0, "flow", "car", "0: b -> z"),
        ("outflow", "z", "outflow", "truck", "z"),
        ("exit_share", "fc", "exit_share", "car", "fc"),
        ("toll", "ce", "toll", "truck", "ce"),
        ("parameters", "plan", "offset", None, "e.offset"),
    ],
)
def test_a_gradient_is_by_the_key_as_the_file_states_it(diagram, kind, place, key, vehicle_class, label):
    graph, objective = town(1.0), ["delay", "0.01*revenue"]
    graph.graph["diagram"] = diagram
    if kind == "jam_density":  # classes that share one sit on a kink
        graph = edited(graph, place, key, -7, vehicle_class)

    def value(step):
        result = te.Model(edited(graph, place, key, step, vehicle_class)).run(objective=["delay", "revenue"])
        return float(result.delay.sum() + 0.01 * result.revenue.sum())

    gradient = te.Model(graph).gradient(objective, kind)[f"gradient_{kind}"]
    slope = gradient.sel({gradient.dims[0]: label} | ({"vehicle_class": vehicle_class} if vehicle_class else {})).item()
    assert slope == pytest.approx(central(value, 1e-6 if kind == "exit_share" else 1e-4), rel=1e-4, abs=1e-9)
    assert slope or diagram == "greenshields"


@pytest.mark.parametrize(
    "kinds",
    [
        "capacity",
        "free_speed",
        ["wave_speed", "jam_density"],
        "initial_density",
        "demand",
        "outflow",
        "exit_share",
        "toll",
        "parameters",
    ],
)
def test_an_optimum_replays(kinds):
    graph = town(1.0)
    model = te.Model(graph)
    best = model.optimize(["total_travel_time", "0.01*revenue"], kinds, 2, evaluations=3)
    again = te.Model(te.load(graph, model.scenario(best))).run(objective="revenue")
    assert best.objective < best.initial_objective
    assert float(again.total_travel_time.sum() + 0.01 * again.revenue.sum()) == pytest.approx(
        best.objective.item(), rel=1e-9
    )


@pytest.mark.parametrize(("inflow", "capacity"), [(3000, 1800), (2400, 2000)])
def test_the_derivative_by_a_bottleneck_is_that_of_a_point_queue(inflow, capacity):
    """A flow q for a time T past a capacity C waits q T² (q − C) / 2C in all."""
    roads = {"ab": {"lanes": 2, "length": 4000}, "bc": {"capacity": capacity}}
    graph = network(roads, {"a": {"inflow": [[0, inflow], [1800, 0]]}}, duration="2 h")
    slope = te.Model(graph).gradient("total_travel_time", "capacity").gradient_capacity.sel(road="bc").item()
    assert slope == pytest.approx(-((inflow * 0.5 / capacity) ** 2) / 2, rel=0.01)
