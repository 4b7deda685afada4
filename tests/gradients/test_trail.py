"""The reverse sweep puts each state back from a trail that holds only part of it."""

import numpy as np
import pytest

import trafficengine as te
from make_grid import grid
from networks import network, random_network
from trafficengine._adjoint import store
from trafficengine._adjoint.sweep import Adjoint
from trafficengine._forward.simulator import Simulator

pytestmark = pytest.mark.usefixtures("small_blocks")


def queues(seed, **settings):
    """Roads of up to 30 cells, at all speeds from free flow to a standstill."""
    graph = random_network(seed, trips=True, harsh=seed % 3 == 2)
    graph.graph.update(dt=0.5, duration=200, **settings)
    return graph


def fronts(**settings):
    """Traffic that fills an empty grid and leaves it again. On some roads it is as slow as can be worked out."""
    graph = grid(3, "od")
    graph.graph.update(dt=2, duration=4400, **settings)
    for *_, road in list(graph.edges(data=True))[::3]:
        road["speed_limit"] = 25.5
    return graph


def highways():
    """Roads of 120 cells, of which few are kept. One is slowed for a while, and a queue runs back through another."""
    roads = {
        "am": {"speed_limit": [[0, 60], [100, 35], [180, 60]]},
        "bm": {},
        "mf": {"metering": [[0, 3000], [300, 200]]},
    }
    roads = {name: road | {"length": 2005} for name, road in (roads | {"fx": {}, "fy": {}}).items()}
    demand = [
        {"origin": o, "destination": d, "flow": [[0, 300], [50 + 9 * ord(d) % 70, 450]]} for o in "ab" for d in "xy"
    ]
    return network(roads, demand=demand, dt=1, duration=600)


@pytest.mark.parametrize(
    "graph", [*map(queues, range(4)), queues(4, junction="buffer"), fronts(), fronts(routing="reactive"), highways()]
)
def test_every_state_comes_back(graph):
    simulator = Simulator(te.Model(graph)._layout)
    adjoint, layout = Adjoint(simulator), simulator.layout
    steps, state, states = layout.grid.steps, simulator.first_state(), []
    trail = adjoint.store.trail(0, steps)
    for step in range(steps):
        states.append(state.copy())
        simulator.advance(state, step, step + 1, trail)
    assert trail.used[0] == trail.size[:steps].sum() < min(len(trail.words), steps * layout.state_size)

    slots, stream = layout.stream_slots()
    in_first_cell = slots[np.unique(stream, return_index=True)[1]]
    exact = np.setdiff1d(np.arange(layout.state_size), slots)
    later = np.setdiff1d(slots, in_first_cell)
    adjoint.state[:] = state
    for step in reversed(range(steps)):
        adjoint.undo(trail, step, step + 1)
        assert np.array_equal(adjoint.state[exact], states[step][exact])
        assert np.abs(adjoint.state[later] - states[step][later]).max() < 1e-12
        there = in_first_cell[states[step][in_first_cell] > 0]
        assert np.abs(adjoint.state[there] - states[step][there]).max(initial=0) < 1e-12
    assert (trail.top < 0).all()


@pytest.mark.parametrize("rule", ["general", "buffer"])
def test_a_speed_of_exactly_half_a_cell_a_step_has_the_gradient_of_its_neighbour(rule):
    """There the last digit of `leaving` decides whether a cell is kept, so the run and the sweep must agree on it."""

    def gradient(limit):
        roads = {"am": {"speed_limit": limit}, "mf": {"speed_limit": limit}, "fx": {}, "fy": {}, "bf": {}}
        roads["fx"] = {"capacity": 400}
        demand = [{"origin": "a", "destination": d, "flow": [[0, 130], [t, 170]]} for d, t in (("x", 90), ("y", 200))]
        demand.append({"origin": "b", "destination": "x", "flow": 290})
        graph = network(roads, demand=demand, dt=6, duration=420, junction=rule)
        return te.Model(graph).gradient("total_travel_time", "speed").gradient_speed.values

    assert gradient(30) == pytest.approx(gradient(30 * (1 + 1e-9)), rel=1e-6, abs=1e-12)


def test_free_flow_leaves_a_small_part_of_the_states():
    model = te.Model(te.load(grid(12, "od"), {"dt": 2, "duration": 1200}))
    model.gradient("total_travel_time", "speed")
    sizes = model._setup._last_problem[1].adjoint.store.size
    assert sizes.max() < model._layout.state_size / 3


@pytest.mark.parametrize("states", [5.1, 7, 20, 120])
@pytest.mark.parametrize("guess", [0.01, 1])
@pytest.mark.parametrize("routing", ["equilibrium", "reactive"])
def test_neither_the_memory_nor_a_wrong_guess_at_the_trail_changes_a_digit(states, guess, routing, monkeypatch):
    graph = queues(1, routing=routing)
    expected = te.Model(graph).gradient("delay", "speed", 3)

    def guessed(layout, usual=store.expected_sizes):
        sizes, most = usual(layout)
        return (guess * sizes).astype(np.int64), most

    monkeypatch.setattr(store, "expected_sizes", guessed)
    model = te.Model(graph)
    memory = states * 8 * model._layout.state_size / 2**20
    for _ in range(2):  # the second time it knows the sizes
        assert model.gradient("delay", "speed", 3, memory=memory).identical(expected)
