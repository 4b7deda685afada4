"""The reverse sweep keeps what states its memory holds, and works out the others again from checkpoints."""

import tracemalloc

import pytest

import trafficengine as te
from make_grid import grid
from networks import network, random_network

pytestmark = pytest.mark.usefixtures("small_blocks")


def queues(seed, **settings):
    """Roads of up to 30 cells, at all speeds from free flow to a standstill."""
    graph = random_network(seed, trips=True, harsh=seed % 3 == 2)
    graph.graph.update(dt=0.5, duration=200, **settings)
    return graph


@pytest.mark.parametrize("rule", ["general", "buffer"])
def test_a_speed_of_exactly_half_a_cell_a_step_has_the_gradient_of_its_neighbour(rule):
    def gradient(limit):
        roads = {"am": {"speed_limit": limit}, "mf": {"speed_limit": limit}, "fx": {}, "fy": {}, "bf": {}}
        roads["fx"] = {"capacity": 400}
        demand = [{"origin": "a", "destination": d, "flow": [[0, 130], [t, 170]]} for d, t in (("x", 90), ("y", 200))]
        demand.append({"origin": "b", "destination": "x", "flow": 290})
        graph = network(roads, demand=demand, dt=6, duration=420, junction=rule)
        return te.Model(graph).gradient("total_travel_time", "speed").gradient_speed.values

    assert gradient(30) == pytest.approx(gradient(30 * (1 + 1e-9)), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("states", [5.1, 7, 20, 120])
@pytest.mark.parametrize("settings", [{"routing": "equilibrium"}, {"routing": "reactive"}, {"junction": "buffer"}])
def test_the_memory_changes_no_digit(states, settings):
    graph = queues(1, **settings)
    expected = te.Model(graph).gradient("delay", "speed", 3)
    model = te.Model(graph)
    memory = states * 8 * model._layout.state_size / 2**20
    for _ in range(2):  # the second time, its rows hold the first one's states
        assert model.gradient("delay", "speed", 3, memory=memory).identical(expected)


def test_a_gradient_keeps_to_its_memory():
    def peak(memory):
        model = te.Model(te.load(grid(6, "od"), {"dt": 2, "duration": 1200}))
        tracemalloc.start()
        try:
            model.gradient("total_travel_time", "speed", memory=memory)
            return tracemalloc.get_traced_memory()[1] / 2**20
        finally:
            tracemalloc.stop()

    peak(2)  # loads the compiled code
    assert peak(12) - peak(2) == pytest.approx(10, abs=0.5)
