"""A bare map for the tests of counts: three streets by three avenues, 400 m apart, whose ends stick out."""

import itertools
import json

import networkx as nx
import pandas as pd

import trafficengine as te

BLOCK = 400
STREETS, AVENUES = ["Oak Street", "Main Street", "Elm Street"], ["First Avenue", "Second Avenue", "Third Avenue"]
TRIPS = {("02", "42"): 500, ("42", "02"): 300, ("20", "24"): 250, ("24", "20"): 150, ("01", "41"): 80}


def degrees(east, north):
    """Of a place so many metres from the south-west corner, on the equator."""
    return 10 + east / 111_195, north / 111_195


def bare_map(**settings):
    """The node "21" is two blocks east and one north. The road "12-22" runs east on Main Street."""
    graph = nx.MultiDiGraph(crs="EPSG:4326", dt=5, **settings)
    for line, step in itertools.product(range(1, 4), range(4)):
        for name, ends in (
            (STREETS[line - 1], [(step, line), (step + 1, line)]),
            (AVENUES[line - 1], [(line, step), (line, step + 1)]),
        ):
            for east, north in ends:
                graph.add_node(f"{east}{north}", **dict(zip("xy", degrees(BLOCK * east, BLOCK * north), strict=True)))
            for a, b in itertools.permutations(f"{east}{north}" for east, north in ends):
                graph.add_edge(a, b, road=f"{a}-{b}", name=name, length=BLOCK, speed=50 if line == 2 else 30)
    return graph


def flows(result):
    """By road, in veh/h."""
    return result.exits.isel(time=-1).sum("vehicle_class").to_series() * 3600 / result.attrs["duration"]


def true_flows(scenario=None):
    demand = [{"origin": a, "destination": b, "flow": flow} for (a, b), flow in TRIPS.items()]
    return flows(te.run(bare_map(demand=demand, routing="departure"), scenario))


def hourly(counts):
    return pd.DataFrame({"road": list(counts), "time": "07:00-08:00", "flow_veh_h": list(counts.values())})


def said(result, kind="notes"):
    return "\n".join(json.loads(result.attrs[kind]))
