"""Where the nodes and the roads lie."""

from itertools import chain

import numpy as np

from trafficengine._network.scenario import Scenario
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.discretize.net import starts


def node_places(scenario: Scenario) -> Floats:
    """By [node, (x, y)]."""
    return np.column_stack([[node.stated.x for node in scenario.nodes], [node.stated.y for node in scenario.nodes]])


def road_lines(scenario: Scenario) -> tuple[Floats, Ints]:
    """The vertices of all roads, each from its source to its target, and where each road's begin."""
    places, drawn = node_places(scenario), [road.stated.geometry or () for road in scenario.roads]
    counts = np.fromiter(map(len, drawn), np.int64, len(drawn))
    first = starts(np.maximum(counts, 2))
    vertices = np.empty((first[-1], 2))
    vertices[first[:-1]], vertices[first[1:] - 1] = places[scenario.records.source], places[scenario.records.target]
    vertices[np.repeat(counts > 0, np.diff(first))] = np.reshape([*chain.from_iterable(drawn)], (-1, 2))
    return vertices, first


def road_geometry(scenario: Scenario) -> list[Floats]:
    vertices, first = road_lines(scenario)
    return np.split(vertices, first[1:-1])
