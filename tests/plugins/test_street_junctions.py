"""Signals, give-ways and roundabouts against the Highway Capacity Manual (HCM), and their gradients."""

import math

import networkx as nx
import numpy as np
import pytest

import trafficengine as te

LOADS = 0.5, 0.7, 0.85, 0.95, 1.0, 1.1
STREET = {"speed": 50, "capacity": 1800}


def overflow_delay(load, capacity, k):
    """The HCM's d2 for an hour."""
    return 900 * (load - 1 + math.sqrt((load - 1) ** 2 + 8 * k * load / capacity))


def harders(opposing, gap, follow_up):
    return opposing * math.exp(-opposing * gap / 3600) / (1 - math.exp(-opposing * follow_up / 3600))


def for_an_hour(flow):
    return [[0, flow], [3600, 0]]


def signal(flow, cycle=90, green=40, lanes=1, length=500, **settings):
    graph = nx.DiGraph(**{"duration": 7200, "random_delay": True} | settings)
    graph.add_node("o", inflow=for_an_hour(flow))
    phases = [{"duration": green, "green": ["in"]}, {"duration": cycle - green}]
    graph.add_node("j", junction={"type": "signal", "phases": phases})
    graph.add_edge("o", "j", road="in", length=length, lanes=lanes, **STREET)
    graph.add_edge("j", "e", road="out", length=100, lanes=lanes, **STREET)
    return graph


def give_way(flow, opposing, random_delay=True, **times):
    graph = nx.DiGraph(duration=7200, dt=1, random_delay=random_delay)
    graph.add_nodes_from([("o", {"inflow": for_an_hour(flow)}), ("p", {"inflow": opposing})])
    graph.add_node("j", junction={"type": "give_way", "yields": [{"turn": ["in", "out"], "to": ["main"]}], **times})
    graph.add_edge("o", "j", road="in", length=500, turns={"out": 1}, **STREET)
    graph.add_edge("p", "j", road="main", length=50, turns={"on": 1}, **STREET)
    graph.add_edge("j", "e", road="out", length=100, **STREET)
    graph.add_edge("j", "f", road="on", length=50, **STREET)
    return graph


def delay(graph, vehicles):
    return 3600 * te.run(graph).delay.sum().item() / vehicles


def passing(graph, road="in"):
    """In veh/h, over the second half hour."""
    exits = te.run(graph).exits.sel(road=road).sum("vehicle_class")
    return 2 * (exits.sel(time=3600) - exits.sel(time=1800)).item()


@pytest.mark.parametrize(
    ("cycle", "green", "lanes", "length"),
    [(90, 40, 1, 500), (90, 40, 1, 60), (90, 40, 2, 500), (60, 10, 1, 500), (120, 70, 3, 500), (60, 20, 2, 500)],
)
def test_a_signal_has_the_manual_s_delay_and_capacity(cycle, green, lanes, length):
    capacity = 1800 * lanes * green / cycle
    for load in LOADS:
        uniform = cycle * (1 - green / cycle) ** 2 / (2 * (1 - min(load, 1) * green / cycle))
        ours = delay(signal(load * capacity, cycle, green, lanes, length), load * capacity)
        assert ours == pytest.approx(uniform + overflow_delay(load, capacity, 0.5), rel=0.25), load
    assert passing(signal(1.5 * capacity, cycle, green, lanes, length)) == pytest.approx(capacity, rel=0.01)


def test_a_stop_sign_has_the_manual_s_delay():
    capacity = harders(600, 6.5, 4)
    for load in LOADS:
        ours = delay(give_way(load * capacity, 600, gap=6.5, follow_up=4), load * capacity)
        assert ours == pytest.approx(3600 / capacity + overflow_delay(load, capacity, 1) + 5, rel=0.25), load


@pytest.mark.parametrize("circulating", [100, 300, 900])
def test_a_roundabout_has_the_manual_s_delay_and_capacity(circulating):
    capacity, times = 1380 * math.exp(-0.00102 * circulating), {"gap": 4.98, "follow_up": 2.61}
    for load in LOADS:
        manual = 3600 / capacity + overflow_delay(load, capacity, 1) + 5 * min(load, 1)
        ours = delay(give_way(load * capacity, circulating, **times), load * capacity)
        assert ours == pytest.approx(manual, rel=0.25, abs=3), load
    assert passing(give_way(1800, circulating, **times)) == pytest.approx(capacity, rel=0.03)


@pytest.mark.parametrize("opposing", [10, 600, 1500])
def test_the_capacity_is_that_of_gap_acceptance(opposing):
    graph = give_way(1800, opposing, random_delay=False, gap=6.5, follow_up=4)
    assert passing(graph) == pytest.approx(harders(opposing, 6.5, 4), rel=1e-6)
    graph.nodes["j"]["junction"]["yields"][0] |= {"gap": 4.1, "follow_up": 2.2}
    assert passing(graph) == pytest.approx(harders(opposing, 4.1, 2.2), rel=1e-6)


def test_with_no_follow_up_a_turn_is_open_for_the_gaps():
    assert passing(give_way(1800, 600, random_delay=False, gap=6.5)) == pytest.approx(1800 * math.exp(-6.5 / 6))


def test_a_shared_lane_has_the_harmonic_mean_and_keeps_its_shares():
    graph = give_way(1800, 600, random_delay=False, gap=6.5, follow_up=4)
    graph.add_edge("j", "g", road="free", length=100, **STREET)
    graph.edges["o", "j"]["turns"] = {"out": 0.3, "free": 0.7}
    capacity = 1 / (0.3 / harders(600, 6.5, 4) + 0.7 / 1800)
    assert [passing(graph, road) for road in ("out", "free")] == pytest.approx([0.3 * capacity, 0.7 * capacity])


def test_an_all_way_stop_serves_its_arms_alike():
    arms = {"n": "ew", "s": "ew", "e": "ns", "w": "ns"}
    yields = [{"turn": [arm, arm.upper()], "to": list(crossing)} for arm, crossing in arms.items()]
    graph = nx.DiGraph(random_delay=True, save_every=60)
    graph.add_node("j", junction={"type": "give_way", "gap": 5.1, "follow_up": 3.9, "yields": yields})
    for arm in arms:
        graph.add_node(arm, inflow=900)
        graph.add_edge(arm, "j", road=arm, length=200, turns={arm.upper(): 1}, **STREET)
        graph.add_edge("j", arm.upper(), road=arm.upper(), length=100, **STREET)
    flows = [passing(graph, arm) for arm in arms]
    assert flows == pytest.approx([flows[0]] * 4)
    assert flows[0] == pytest.approx(harders(2 * flows[0], 5.1, 3.9), rel=0.06)


def test_a_green_wave_keeps_most_of_its_gain():
    def lost(offset, random_delay):
        graph = signal(600, random_delay=random_delay)
        phases = [{"duration": 40, "green": ["out"]}, {"duration": 50}]
        graph.add_node("e", junction={"type": "signal", "phases": phases, "offset": offset})
        graph.edges["j", "e"]["length"] = 500
        graph.add_edge("e", "z", length=100, **STREET)
        return delay(graph, 600)

    steady, random = (lost(36 + 45, random_delay) - lost(36, random_delay) for random_delay in (False, True))
    assert random > 0.8 * steady > 30


def test_a_ring_of_full_roads_moves_on():
    """Half of those on each of two short roads turn back into the other, which their feeders keep full."""
    graph = nx.DiGraph(random_delay=True, junction="give_way", dt=1)
    for here, there in ("ab", "ba"):
        graph.add_node(here.upper(), inflow=1700)
        graph.add_edge(here.upper(), here, length=100, lanes=3, turns={here + there: 1}, **STREET)
        graph.add_edge(here, there, road=here + there, length=30, turns={there + here: 0.2, there: 0.8}, **STREET)
        graph.add_edge(there, there * 2, road=there, length=100, **STREET)
        graph.edges[here.upper(), here]["priority"] = graph.edges[here, there]["priority"] = 1
    assert passing(graph, "ab") > 1500
    graph.graph["junction"] = "general"
    assert passing(graph, "ab") < 100


@pytest.mark.parametrize("control", ["signals", "inflow", "capacity", "speed", "jam_density", "parameters"])
def test_gradients_match_differences(control):
    """Two opposite approaches, short enough to fill, whose turns across each other wait for gaps."""
    graph = nx.DiGraph(duration=400, dt=2, random_delay=True, classes={"car": {}, "truck": {"pce": 2, "share": 0.2}})
    yields = [{"turn": ["w", "N"], "to": [["e", "W"]]}, {"turn": ["e", "S"], "to": [["w", "E"]], "gap": 5.2}]
    phases = [{"duration": 27.3, "green": ["w", "e"], "yields": yields}, {"duration": 18.4, "fixed": False}]
    times = {"gap": 4.5, "follow_up": 2.5, "sneakers": 2, "lost_time": 1.3, "offset": 3.1}
    graph.add_node("j", junction={"type": "signal", "phases": phases, **times})
    for arm, turns, flow in (("w", {"E": 0.7, "N": 0.3}, 610), ("e", {"W": 0.8, "S": 0.2}, 740)):
        graph.add_node(arm * 2, inflow=flow)
        graph.add_edge(arm * 2, arm, length=130, **STREET)
        graph.add_edge(arm, "j", road=arm, length=47, turns=turns, **STREET)
    for way in "EWNS":
        graph.add_edge("j", way, road=way, length=70, speed=50, capacity=300 if way == "E" else 1700)
    problem, dice = te.Model(graph).problem("total_travel_time", control), np.random.default_rng(0)
    x = problem.initial * dice.uniform(0.95, 0.99, len(problem.initial))
    direction = 1e-7 * x * dice.uniform(-1, 1, len(x))
    difference = (problem.value(x + direction) - problem.value(x - direction)) / 2
    assert problem.value_and_gradient(x)[1] @ direction == pytest.approx(difference, rel=1e-4)
    assert difference != 0


def test_a_follow_up_of_zero_is_refused():
    with pytest.raises(te.InputError, match=r"node 'j'.*`follow_up` is 0 s; give"):
        te.Model(give_way(100, 100, follow_up=0))
