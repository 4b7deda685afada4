"""A motorway whose on-ramp, left open, backs traffic up over the off-ramp before it."""

import networkx as nx


def motorway(meter=1800, **settings):
    graph = nx.DiGraph(**{"duration": 5400, "dt": 5} | settings)
    graph.add_node("a", inflow=[[0, 5000], [1800, 0]])
    graph.add_node("r", inflow=[[0, 1200], [1800, 0]])
    graph.add_edge("a", "x", road="up", length=5000, speed=90, lanes=3, capacity=2000, turns={"main": 0.7, "off": 0.3})
    graph.add_edge("x", "q", road="off", length=500, speed=45, capacity=1800)
    graph.add_edge("x", "m", road="main", length=500, speed=90, lanes=2, capacity=2000)
    graph.add_edge("r", "m", road="ramp", length=500, speed=45, capacity=1800, metering=meter)
    graph.add_edge("m", "e", road="down", length=1000, speed=90, lanes=2, capacity=2000)
    return graph


def most_vehicles(result, road):
    return float((result.road_vehicles + result.queue).sel(road=road).max())
