"""The delay of an hour's arrivals at a lone junction, as a ratio to that of the Highway Capacity Manual."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import networkx as nx

import trafficengine as te
from figures.junctions import LOADS, SATURATION, SIGNALS, by_manual

STREET = {"speed": 50, "capacity": SATURATION}


def _delay(flow: float, junction: dict[str, Any], lanes: int = 1, opposing: float = 0.0) -> float:
    graph = nx.DiGraph(duration=7200, dt=1, random_delay=True)
    graph.add_nodes_from([("a", {"inflow": [[0, flow], [3600, 0]]}), ("b", {"junction": junction})])
    graph.add_edge("a", "b", road="in", length=500, lanes=lanes, turns={"out": 1}, **STREET)
    graph.add_edge("b", "c", road="out", length=125, lanes=lanes, **STREET)
    if opposing:
        graph.add_node("d", inflow=opposing)
        graph.add_edge("d", "b", road="main", length=125, turns={"on": 1}, **STREET)
        graph.add_edge("b", "e", road="on", length=125, **STREET)
    return 3600 * float(te.run(graph).delay.sum()) / flow


def _signal(green: float, cycle: float, lanes: int, x: float) -> float:
    plan = {"type": "signal", "phases": [{"duration": green, "green": ["in"]}, {"duration": cycle - green}]}
    return _delay(x * SATURATION * lanes * green / cycle, plan, lanes) / by_manual(x, green, cycle, lanes)[0]


def _sign(opposing: float, gap: float, follow_up: float, stops: bool, x: float) -> float:
    harders = opposing * math.exp(-opposing * gap / 3600) / (1 - math.exp(-opposing * follow_up / 3600))
    capacity = harders if stops else 1380 * math.exp(-0.00102 * opposing)
    manual = 3600 / capacity + 900 * (x - 1 + math.sqrt((x - 1) ** 2 + 8 * x / capacity))
    sign = {"type": "give_way", "gap": gap, "follow_up": follow_up, "yields": [{"turn": ["in", "out"], "to": ["main"]}]}
    return _delay(x * capacity, sign, opposing=opposing) / (manual + 5 * (1 if stops else min(x, 1)))


def against_the_manual() -> None:
    cases: dict[str, Callable[[float], float]] = {
        f"signal, green {green} of {cycle} s, {lanes} lanes": partial(_signal, green, cycle, lanes)
        for green, cycle, lanes in SIGNALS
    }
    cases["stop sign, against 600 veh/h"] = partial(_sign, 600, 6.5, 4, True)
    cases |= {f"roundabout, against {flow} veh/h": partial(_sign, flow, 4.98, 2.61, False) for flow in (300, 900)}
    print("v/c", *LOADS, sep=" | ")
    for name, ratio in cases.items():
        print(name, *(f"{ratio(x):.2f}" for x in LOADS), sep=" | ")
