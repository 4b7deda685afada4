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
def tree_flow(links: Links, cost: Any, destination: int, origins: Any, flows: Any) -> Any:
    """The volume on each road, when each origin's flow takes its cheapest path."""
    next_road, reached = _tree(links, cost, destination)
    passing, volume = np.zeros(len(next_road)), np.zeros(len(cost))
    for k, origin in enumerate(origins):
        passing[origin] += flows[k]
    for position in range(len(reached) - 1, 0, -1):
        node = reached[position]
        volume[next_road[node]] = passing[node]
        passing[links.target[next_road[node]]] += passing[node]
    return volume


@njit
def cancel_loops(links: Links, flow: Any) -> None:
    """Take out what circles. A blend of trees can, and drivers who made such U-turns would lock a street."""
    loop = _loop(links, flow)
    while len(loop):
        least = flow[loop[0]]
        for road in loop:
            least = min(least, flow[road])
        for road in loop:
            flow[road] -= least
        loop = _loop(links, flow)


@njit
def _loop(links: Links, flow: Any) -> list[int]:
    """The roads of one loop with flow, or none. A depth-first search, against the flow."""
    cursor = links.incoming_start[:-1].copy()  # each node's next road in to follow
    on_path = np.zeros(len(cursor), np.bool_)
    path = [0 for _ in range(0)]  # empty, and typed
    for node in range(len(cursor)):
        while len(path) or cursor[node] < links.incoming_start[node + 1]:
            on_path[node] = cursor[node] < links.incoming_start[node + 1]
            if not on_path[node]:
                node = links.target[path.pop()]
                continue
            road = links.incoming[cursor[node]]
            cursor[node] += 1
            if flow[road] > 0:
                path.append(road)
                node = links.source[road]
                if on_path[node]:
                    while links.target[path[0]] != node:
                        path.pop(0)
                    return path
        on_path[node] = False
    return path
