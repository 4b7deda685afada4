"""Results for the tests of pictures, pages and tables. Each is made once."""

import tomllib
from functools import cache
from pathlib import Path

import networkx as nx

import trafficengine as te

NETWORKS = Path(__file__).resolve().parents[3] / "networks"
HOSTILE = "</script><b>x"
MATH = r"$\bad{ & $title <!--"
FORMULA = "=1+2"


@cache
def street(exit_flow=600):
    """A two-way street of 1 km at 60 km/h, and a side road of no length. For 10 minutes 1,200 veh/h drive east.

    Their exit lets out 600 veh/h. As in a point queue, the 200 vehicles lose 200 × (20 min − 10 min) / 2 = 16.67 h.
    """
    graph = nx.MultiDiGraph(duration=1500, dt=2, save_every=10)
    graph.add_node("west", x=0, y=0, inflow=[[0, 1200], [600, 0]])
    graph.add_node("east", x=1000, y=0, outflow=exit_flow)
    graph.add_node("yard", x=1000, y=0)
    road = {"length": 1000, "speed": 60, "capacity": 1800, "jam_density": 100, "exit_share": 1}
    graph.add_edge("west", "east", road=HOSTILE, **road)
    graph.add_edge("east", "west", road=FORMULA, name=MATH, **road)
    graph.add_edge("yard", "east", road="yard", name="Đường Láng", **road | {"length": 0})
    return te.run(graph)


def village_network():
    """From 7:00, 600 veh/h drive east on Hämeentie and cross Mill Lane at a signal. Back Lane is a longer way round."""
    trips = [("w", "e", 600), ("n", "s", 200)]
    demand = [{"origin": a, "destination": b, "flow": [["7 h", flow], ["432 min", 0]]} for a, b, flow in trips]
    graph = nx.MultiDiGraph(start="7 h", duration="20 min", dt=2, save_every=20, routing="shortest", demand=demand)
    places = {"w": (0, 0), "a": (500, 0), "j": (1000, 0), "e": (1500, 0), "n": (1000, 400), "s": (1000, -200)}
    for node, (x, y) in (places | {"b": (1000, -600)}).items():
        graph.add_node(node, x=x, y=y)
    for name, pairs in {"Hämeentie": "wa aj je", "Mill Lane": "nj js", "Back Lane": "ab be"}.items():
        for pair in pairs.split():
            graph.add_edge(*pair, road=pair, name=name, speed=50)
    phases = [{"duration": 27, "green": ["aj"]}, {"duration": 33, "green": ["nj"]}]
    graph.nodes["j"]["junction"] = {"type": "signal", "phases": phases}
    return graph


@cache
def village(**roads):
    """Each argument is a road's keys, as TOML."""
    return te.run(village_network(), {"roads": {road: tomllib.loads(keys) for road, keys in roads.items()}})


@cache
def retimed_village(lane="Mill Lane"):
    network = te.load(village_network(), {"controls": {"signals": {"cycles": [40]}}, "roads": {"nj": {"name": lane}}})
    network.nodes["j"]["junction"]["name"] = lane
    return te.Model(network).optimize("total_travel_time", "signals", starts=1, evaluations=3)


@cache
def town():
    return te.run(NETWORKS / "town.graphml", {"duration": "30 min", "save_every": 180, "air": {"cell_size": 100}})


@cache
def _seven_roads():
    return te.Model(te.load(NETWORKS / "seven_roads.graphml"))


@cache
def gradient():
    return _seven_roads().gradient("total_travel_time", "speed", 3)


@cache
def optimum():
    return _seven_roads().optimize("total_travel_time", "turns", 2, evaluations=8)


@cache
def front():
    return _seven_roads().pareto(["total_travel_time", "total_travel_distance"], "turns", points=4, evaluations=10)


@cache
def sweep():
    vary = {"roads.r1.turns.r2": [0.2, 0.8, 0.5], "demand_scale": [0.5, 1.0], "roads.r7.speed": ["40 km/h", "fast"]}
    return te.sweep(NETWORKS / "seven_roads.graphml", vary, workers=1)


@cache
def departures():
    return te.Model(te.load(NETWORKS / "two_groups.graphml")).departures(method="exact")
