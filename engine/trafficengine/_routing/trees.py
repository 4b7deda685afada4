"""Shortest-path trees toward one destination, and the flow that they carry."""

import heapq
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from trafficengine._compiler.jit import allocating
from trafficengine._scenario.scenario import Scenario


class Links(NamedTuple):
    source: NDArray[np.int64]  # by road
    target: NDArray[np.int64]
    incoming: NDArray[np.int64]  # roads, in order of their target
    incoming_start: NDArray[np.int64]  # by node
    through: NDArray[np.bool_]


class Wishes(NamedTuple):
    """Steady flows in groups, each of one class to one destination."""

    destination: NDArray[np.int64]  # by group
    vehicle_class: NDArray[np.int64]
    start: NDArray[np.int64]  # each group's first flow
    origin: NDArray[np.int64]  # by flow
    flow: NDArray[np.float64]


def links_of(scenario: Scenario) -> Links:
    source = np.array([road.source for road in scenario.roads], np.int64)
    target = np.array([road.target for road in scenario.roads], np.int64)
    incoming = np.argsort(target, kind="stable")
    starts = np.searchsorted(target[incoming], np.arange(len(scenario.nodes) + 1))
    return Links(source, target, incoming, starts, np.array([node.stated.through for node in scenario.nodes]))


@njit
def _tree(links: Links, cost: Any, destination: int) -> tuple[Any, list[int]]:
    """Dijkstra's method, backward. Gives each node's next road or -1, and the nodes reached, nearest first."""
    next_road = np.full(len(links.through), -1)
    remaining = np.full(len(links.through), np.inf)
    remaining[destination] = 0.0
    reached, frontier = [], [(0.0, destination)]
    while frontier:
        distance, node = heapq.heappop(frontier)
        if distance > remaining[node]:
            continue
        reached.append(node)
        if node != destination and not links.through[node]:
            continue
        for position in range(links.incoming_start[node], links.incoming_start[node + 1]):
            road = links.incoming[position]
            before = links.source[road]
            if distance + cost[road] < remaining[before]:
                remaining[before], next_road[before] = distance + cost[road], road
                heapq.heappush(frontier, (remaining[before], before))
    return next_road, reached


@allocating
def load_trees(links: Links, wishes: Wishes, first: int, last: int, cost: Any, weight: float, volume: Any) -> None:
    """Add `weight` × the flows of the groups `first` to `last`, each on its cheapest path, to `volume`.

    `cost` and `volume` are by [class, road].
    """
    for group in range(first, last):
        c = wishes.vehicle_class[group]
        next_road, reached = _tree(links, cost[c], wishes.destination[group])
        passing = np.zeros(len(next_road))
        for wish in range(wishes.start[group], wishes.start[group + 1]):
            passing[wishes.origin[wish]] += weight * wishes.flow[wish]
        for position in range(len(reached) - 1, 0, -1):
            node = reached[position]
            volume[c, next_road[node]] += passing[node]
            passing[links.target[next_road[node]]] += passing[node]
