"""The junction table against the Highway Capacity Manual's formulas, and against counts."""

import json
import math
import re

import pytest

import trafficengine as te
from networks import network

ROAD = {"capacity": 1800, "jam_density": 140, "speed": 50}


def lone_signal(flow, green=40, cycle=90, lanes=1, length=500, **settings):
    phases = [{"duration": green, "green": ["ab"]}, {"duration": cycle - green, "green": []}]
    nodes = {"a": {"inflow": flow}, "b": {"junction": {"type": "signal", "phases": phases, "lost_time": 0}}}
    roads = {"ab": ROAD | {"length": length, "lanes": lanes}, "bc": ROAD | {"lanes": lanes}}
    return te.run(network(roads, nodes, duration=3600, **settings))


def stop_sign(flow, **settings):
    """It crosses 600 veh/h, with the Manual's gap and follow-up time."""
    rule = {"type": "give_way", "gap": 6.5, "follow_up": 4, "yields": [{"turn": ["sx", "xn"], "to": ["wx"]}]}
    roads = {"wx": ROAD | {"turns": {"xe": 1}}, "sx": ROAD | {"turns": {"xn": 1}}, "xe": ROAD, "xn": ROAD}
    nodes = {"w": {"inflow": 600}, "s": {"inflow": flow}, "x": {"junction": rule}}
    return te.run(network(roads, nodes, duration=3600, **settings))


def overflow(x, capacity, k):
    """The Manual's queue by chance and overload over an hour, in vehicles."""
    return capacity / 4 * (x - 1 + math.sqrt((x - 1) ** 2 + 8 * k * x / capacity))


@pytest.mark.parametrize("x", [0.5, 0.7, 0.85, 0.95, 1.1])
@pytest.mark.parametrize(("green", "cycle", "lanes", "length"), [(40, 90, 1, 500), (20, 60, 2, 60)])
def test_a_lone_signal_agrees_with_the_manual(x, green, cycle, lanes, length):
    capacity, red = 1800 * lanes * green / cycle, cycle - green
    movement, approach, junction = te.junctions(
        lone_signal(x * capacity, green, cycle, lanes, length, random_delay=True)
    ).itertuples()
    assert (movement.next_road, approach.road, junction.node, junction.control) == ("bc", "ab", "b", "signal")
    assert (approach.capacity_veh_h, approach.v_c) == pytest.approx((capacity, x), rel=0.02)
    slowing = 1 - min(x, 1) * green / cycle
    delay = red**2 / (2 * cycle * slowing) + 3600 * overflow(x, capacity, 0.5) / capacity
    assert approach.delay_s == pytest.approx(delay, rel=0.25, abs=3)
    back = (min(x, 1) * capacity * red / 3600 / slowing + overflow(x, capacity, 0.5)) / lanes
    overloaded = 0.6 * 1.64**0.24 * (green / cycle) ** 0.33 * (1 - math.exp(2 - 2 * x)) * (x >= 1)
    factor = min(1.8, 1 + 1.64 / math.sqrt(back) + overloaded)
    assert approach.queue_95_m == pytest.approx(back * factor * 1000 / 140, rel=0.3)


@pytest.mark.parametrize("x", [0.5, 0.85, 1.1])
def test_a_stop_sign_agrees_with_the_manual(x):
    capacity = 600 * math.exp(-6.5 / 6) / (1 - math.exp(-4 / 6))
    table = te.junctions(stop_sign(x * capacity, random_delay=True))
    minor, major = (table[(table.level == "approach") & (table.road == road)].iloc[0] for road in ("sx", "wx"))
    assert minor.capacity_veh_h == pytest.approx(capacity, rel=0.03)
    assert minor.delay_s == pytest.approx(3600 * (1 + overflow(x, capacity, 1)) / capacity + 5, rel=0.25)
    assert minor.queue_95_m == pytest.approx(overflow(x, capacity, 3) * 1000 / 140, rel=0.3)
    assert (major.los, major.delay_s) == ("A", pytest.approx(0, abs=0.1))


def test_the_period_chooses_the_peak_and_over_capacity_is_f():
    result = lone_signal([[0, 400], [1800, 840], [2700, 400]], length=100)
    quiet, peak = (
        te.junctions(result, start=start, end=end).iloc[1] for start, end in [(900, 1800), ("0:30", "45 min")]
    )
    assert (quiet.flow_veh_h, quiet.v_c, quiet.los) == (pytest.approx(400), pytest.approx(0.5), "B")
    assert quiet.delay_s == pytest.approx(50**2 / (2 * 90 * (1 - 400 / 1800)), rel=0.01)  # Webster's
    assert quiet.queue_m == pytest.approx(quiet.delay_s * 400 / 3600 * 1000 / 140)  # Little's law
    assert (peak.v_c, peak.los) == (pytest.approx(1.05, abs=0.01), "F")
    assert peak.delay_s < 80
    assert peak.longest_queue_m > (20 + 10) * 1000 / 140 > peak.queue_m  # a green's vehicles, and the excess


@pytest.mark.parametrize("routing", [None, "shortest", "reactive", "departure"])
def test_turn_lanes_are_lane_groups_of_their_road(routing):
    phases = [{"duration": 15, "green": [["ab", "bl"]]}, {"duration": 45, "green": [["ab", "bt"]]}]
    lanes = {"length": 100, "lanes": ["bl", "bt"]}
    graph = network(
        {"ab": ROAD | {"turn_lanes": lanes, "turns": {"bl": 0.25, "bt": 0.75}, "lanes": 2}, "bl": ROAD, "bt": ROAD},
        {"b": {"junction": {"type": "signal", "phases": phases, "lost_time": 0}}},
        duration=1800,
    )
    if routing:
        demand = [{"origin": "a", "destination": to, "flow": flow} for to, flow in [("l", 300), ("t", 900)]]
        graph.graph.update(demand=demand, routing=routing)
    else:
        graph.nodes["a"]["inflow"] = 1200
    table = te.junctions(te.run(graph), start=600)
    assert table.level.tolist() == ["movement", "movement", "approach", "junction"]
    assert (table.road[:3].tolist(), table.next_road[:2].tolist()) == (["ab"] * 3, ["bl", "bt"])
    assert table.flow_veh_h.tolist() == pytest.approx([300, 900, 1200, 1200], rel=1e-3)
    assert table.capacity_veh_h.tolist() == pytest.approx([450, 1350, 1800, 1800], rel=1e-3)
    left, through = 45**2 / (120 * (1 - 300 / 1800)), 15**2 / (120 * (1 - 900 / 1800))
    assert table.delay_s.tolist() == pytest.approx([left, through, *[(left + 3 * through) / 4] * 2], rel=0.03)


def test_an_approach_to_a_closed_road_has_f_and_a_finite_delay():
    graph = network({"ac": {}, "bc": {}, "cd": {"capacity": 0}}, {"a": {"inflow": 300}}, duration=600)
    approach = te.junctions(te.run(graph)).iloc[0]
    assert (approach.level, approach.flow_veh_h, approach.los) == ("approach", 0, "F")
    assert 300 < approach.delay_s <= 600


@pytest.mark.parametrize(
    ("run", "flow", "settings", "loaded"),
    [
        (lone_signal, 680, {}, [("b", "ab", 680 / 800)]),
        (lone_signal, [[0, 100], [600, 680], [2100, 100]], {}, [("b", "ab", 680 / 800)]),
        (stop_sign, 300, {}, [("x", "sx", 300 / 417)]),
        (lone_signal, 300, {}, []),
        (lone_signal, 680, {"random_delay": True}, []),
    ],
)
def test_a_run_says_where_random_arrivals_would_matter(run, flow, settings, loaded):
    notes = " ".join(json.loads(run(flow, **settings).attrs["notes"]))
    found = re.findall(r"junction '(\w+)', where '(\w+)' reaches about (\d+)%[^`]*`random_delay = true`", notes)
    assert [(node, road, int(percent) / 100) for node, road, percent in found] == [
        (node, road, pytest.approx(v_c, abs=0.03)) for node, road, v_c in loaded
    ]
