"""All the path-finding of the reader: it gives each trip a route, and leads routes around closures."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from trafficengine_plugins.readers.sumo.changes import Changes
from trafficengine_plugins.readers.sumo.network import Edge, Network, Route
from trafficengine_plugins.readers.sumo.places import Place
from trafficengine_plugins.readers.sumo.trips import Trip

_BARRED = 1e7  # s, to drive a closed edge: it is taken only where there is no other way


def with_routes(trips: Sequence[Trip], network: Network, changes: Changes, left_out: Counter[str]) -> list[Trip]:
    """A trip with no route takes the fastest one through empty streets, as they are when it sets out."""
    finder, routed = _Finder(network, changes), list[Trip]()
    classes = {trip.driver.vehicle_class for trip in trips}
    for trip in trips:
        for part in finder.by_period(trip):
            route = part.route or finder.path(part.places, trip.driver.vehicle_class, part.span.start)
            if not route:
                left_out["whose ends no route joins"] += 1
                break
            # The engine is not told of a closure that spares some classes, so the others keep the way around it.
            is_singled_out = finder.is_barred(trip.driver.vehicle_class, classes, part.span.start)
            routed += finder.diverted(part._replace(route=route, places=() if is_singled_out else part.places))
    if any(len(trip.places) > 2 for trip in routed):
        network.source.note("Trips with a `via` or a stop take the fastest route past those through empty streets.")
    return routed


class _Finder:
    def __init__(self, network: Network, changes: Changes) -> None:
        self.edges, self.changes = list(network.edges.values()), changes
        self.numbers = {edge: number for number, edge in enumerate(self.edges)}
        self.times = changes.times(*changes.closures, *changes.limits)
        self.turns, self.graph = lru_cache(None)(self._turns), lru_cache(64)(self._graph)
        self.tree = lru_cache(max(2**23 // (len(self.edges) + 1), 1))(self._tree)

    def by_period(self, trip: Trip) -> list[Trip]:
        if len(self.times) == 1:
            return [trip]
        spans = (trip.span.within(*period) for period in pairwise([*self.times, math.inf]))
        return [trip._replace(span=span) for span in spans if span.vehicles]

    def is_barred(self, vehicle_class: str, others: set[str], time: float) -> bool:
        """Whether some edge is closed to this class, and open to another."""
        return any(
            self._seconds(edge, vehicle_class, time) == _BARRED > self._seconds(edge, other, time)
            for other in others - {vehicle_class}
            for edge in self.changes.closures
        )

    def path(self, places: Sequence[Place], vehicle_class: str, time: float, avoid: Route = ()) -> Route:
        period = self.times[max(bisect_right(self.times, time) - 1, 0)]
        route: Route = places[0] if len(places) == 1 else ()
        for place in places[1:]:
            if not (place and places[0]):
                return ()
            seconds, previous = self.tree(route[-1:] or places[0], vehicle_class, period, avoid)
            last = min(place, key=lambda edge: seconds[self.numbers[edge]] + self._seconds(edge, vehicle_class, period))
            leg = [self.numbers[last]]
            if seconds[leg[0]] == math.inf:
                return ()
            while (before := previous.item(leg[-1])) >= 0:
                leg.append(before)
            route = (*route[:-1], *(self.edges[number] for number in reversed(leg)))
        return route

    def diverted(self, trip: Trip) -> Iterator[Trip]:
        """At the first sign of a closure ahead, those who heed it seek a new way to their last edge."""
        route, vehicle_class, time = trip.route, trip.driver.vehicle_class, trip.span.start
        closures = [
            closure
            for edge in self.changes.closures
            for closure in self.changes.closed(edge, time)
            if not (
                closure.access and any(self.changes.is_open(edge, lane, time, vehicle_class) for lane in edge.lanes)
            )
        ]
        heeded = 0.0
        for k, edge in enumerate(route if closures else ()):
            shown = [closure for closure in closures if edge in closure.signs]
            avoid = tuple(closure.edge for closure in shown)
            if set(avoid).isdisjoint(route[k + 1 :]):
                continue
            vias = [place for place in trip.places[1:-1] if place[0] in route[k + 1 :] and place[0] not in avoid]
            way = self.path([(edge,), *vias, route[-1:]], vehicle_class, time, avoid)
            if any(closure.edge is route[-1] and not closure.access for closure in shown):
                way = (edge,)  # SUMO ends the trip here
            if way and set(avoid).isdisjoint(way[1:]):
                heeded = max(closure.heeded for closure in shown)
                yield trip._replace(route=route[:k] + way, places=(), span=trip.span.times(heeded))
                break
        if heeded < 1:
            yield trip._replace(span=trip.span.times(1 - heeded)) if heeded else trip

    def _turns(self, vehicle_class: str) -> dict[tuple[int, int], float]:
        """The seconds across the junction, for each turn that is open to the class."""
        turns: dict[tuple[int, int], float] = {}
        for link in (link for edge in self.edges for link in edge.links if link.allows(vehicle_class)):
            turn = self.numbers[link.before], self.numbers[link.after]
            turns[turn] = min(turns.get(turn, math.inf), sum(lane.length / lane.speed for lane in link.inside))
        return turns

    def _seconds(self, edge: Edge, vehicle_class: str, time: float) -> float:
        if edge not in self.changes.closures and edge not in self.changes.limits:
            return edge.length / edge.speed
        lanes = [lane for lane in edge.lanes if self.changes.is_open(edge, lane, time, vehicle_class)]
        return edge.length / max(self.changes.speed(edge, lane, time) for lane in lanes) if lanes else _BARRED

    def _graph(self, vehicle_class: str, time: float, avoid: Route) -> csr_array:
        seconds = np.array(
            [_BARRED if edge in avoid else self._seconds(edge, vehicle_class, time) for edge in self.edges]
        )
        turns = self.turns(vehicle_class)
        before, after = np.array(list(turns), np.int32).reshape(-1, 2).T.copy()
        return csr_array((seconds[before] + list(turns.values()) + 1e-9, (before, after)), (len(seconds),) * 2)

    def _tree(
        self, start: Place, vehicle_class: str, time: float, avoid: Route
    ) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        starts = [self.numbers[edge] for edge in start]
        seconds, previous, _ = dijkstra(
            self.graph(vehicle_class, time, avoid), indices=starts, return_predecessors=True, min_only=True
        )
        return seconds, previous
