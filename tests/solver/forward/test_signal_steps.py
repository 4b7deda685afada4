"""What a signal serves does not depend on where its changes fall in the step."""

import networkx as nx
import pytest

import trafficengine as te


def saturated(dt, exit_capacity, phases, **signal):
    graph = nx.DiGraph(duration=3600, dt=dt)
    graph.add_node("o", inflow=3000)
    graph.add_node("j", junction={"type": "signal", "phases": phases, **signal})
    graph.add_edge("o", "j", road="X", length=300, speed=50, capacity=1800, turns={"L": 0.5, "R": 0.5})
    for road in "LR":
        graph.add_edge("j", road.lower(), road=road, length=100, speed=50, capacity=exit_capacity)
    return float(te.run(graph).exits.sel(road="X").isel(time=-1).sum())


@pytest.mark.parametrize("dt", [2, 1, 60 / 62, 1.6])
@pytest.mark.parametrize(("exit_capacity", "flow"), [(450, 900), (1800, 1800)])
@pytest.mark.parametrize(("lost_time", "offset"), [(0, 0), (2.3, 0.5)])
def test_a_part_of_a_step_offers_that_part_of_the_supply(dt, exit_capacity, flow, lost_time, offset):
    phases = [{"duration": 15, "green": ["X"]}, {"duration": 3, "green": []}, {"duration": 42, "green": []}]
    served = saturated(dt, exit_capacity, phases, lost_time=lost_time, offset=offset)
    assert served == pytest.approx(59 * (15 - lost_time) * flow / 3600, rel=1e-9)  # the first green is empty
