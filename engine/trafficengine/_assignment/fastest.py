"""Time-dependent shortest paths. Since nobody overtakes on a road, Dijkstra's method finds them exactly."""

import heapq
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from trafficengine._assignment.passage import Passage
from trafficengine._compiler.jit import allocating
from trafficengine._layout.arrays import NONE, Flags, Floats, Ints
from trafficengine._layout.layout import Layout
from trafficengine._scenario.demand import Route


class _Timetable(NamedTuple):
    """One class's part of a `Passage`, and the network."""

    start: float
    dt: float
    at_origin: Floats
    in_buffer: Floats
    on_road: Floats
    road_start: Ints
    target: Ints
    through: Flags


@njit
def _after(table: _Timetable, seconds: Any, time: float) -> float:
    place = min((time - table.start) / table.dt, len(seconds) - 1)
    state = min(int(place), len(seconds) - 2)
    return time + seconds[state] + (place - state) * (seconds[state + 1] - seconds[state])


@allocating
def _trees(table: _Timetable, origin: int, departures: Any) -> tuple[Any, Any]:
    """By [departure, node]: the earliest arrival, and the road that it comes by."""
    arrival = np.full((len(departures), len(table.through)), np.inf)
    last_road = np.full(arrival.shape, NONE, np.int32)
    for k, departure in enumerate(departures):
        arrival[k, origin] = departure
        frontier = [(departure, origin)]
        while frontier:
            time, node = heapq.heappop(frontier)
            if time > arrival[k, node] or not (node == origin or table.through[node]):
                continue
            waits = table.at_origin if node == origin else table.in_buffer
            for road in range(table.road_start[node], table.road_start[node + 1]):
                there = _after(table, table.on_road[road], _after(table, waits[road], time))
                if there < arrival[k, table.target[road]]:
                    arrival[k, table.target[road]], last_road[k, table.target[road]] = there, road
                    heapq.heappush(frontier, (there, table.target[road]))
    return arrival, last_road


class FastestPaths:
    """From one node to all others, for one class, at each of the `departures`."""

    def __init__(self, layout: Layout, passage: Passage, origin: int, c: int, departures: Floats) -> None:
        net, self._source = layout.net, layout.net.roads.source
        table = _Timetable(
            float(layout.grid.start),
            float(layout.grid.dt),
            passage.at_origin[c],
            passage.in_buffer[c],
            passage.on_road[c],
            net.nodes.road_start,
            net.roads.target.astype(np.int64),
            np.array([node.stated.through for node in layout.scenario.nodes]),
        )
        self.arrival, self._last_road = _trees(table, origin, departures)

    def route(self, departure: int, node: int) -> Route:
        roads = []
        while (road := int(self._last_road[departure, node])) != NONE:
            roads.append(road)
            node = self._source[road]
        return tuple(reversed(roads))
