"""Time-dependent shortest paths.

Since nobody overtakes on a road, the search finds the fastest exactly. With tolls it keeps only the cheapest way to
each fork, and so may miss a path on which coming later pays.
"""

import math
from typing import NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import entry, inline
from trafficengine._network.scenario import Route
from trafficengine._optimize.assignment.passage import Passage, at, toll_at
from trafficengine._routing.static.arcs import Arcs, Star, Tree, empty_tree
from trafficengine._routing.static.search import SEED, search_by
from trafficengine._solver.discretize.arrays import Floats, Ints


class _Driver(NamedTuple):
    passage: Passage
    star: Star
    vehicle_class: int
    hours_per_toll: float
    clock: Floats  # by arc + 1: when it is left behind. The first, for SEED, is the departure
    paid: Floats  # the same, for the tolls so far


@inline
def _hours(driver: _Driver, arc: int, arc_before: int) -> float:
    passage, c, road, now = driver.passage, driver.vehicle_class, driver.star.road[arc], driver.clock[arc_before + 1]
    waits = passage.at_origin if arc_before == SEED else passage.in_buffer
    entered = now + at(passage, waits[c, road], now)
    toll = toll_at(passage, c, road, entered)
    driver.clock[arc + 1] = entered + at(passage, passage.on_road[c, road], entered)
    driver.paid[arc + 1] = driver.paid[arc_before + 1] + toll
    return (driver.clock[arc + 1] - now) / 3600 + toll * driver.hours_per_toll + driver.star.penalty[arc]


_settle = search_by(_hours)


@entry
def _search(driver: _Driver, fork_start: Ints, origin: int, departures: Floats, tree: Tree, found: Floats) -> None:
    """Fills in, by [arrival or tolls, node, departure], what the cheapest path gives."""
    for k, departure in enumerate(departures):
        for fork in range(len(tree.cost)):
            tree.cost[fork] = 0.0 if fork == fork_start[origin] else math.inf
        driver.clock[SEED + 1] = departure
        _settle(driver.star.start, driver.star.far, driver, tree.cost, tree.arc, tree.queue)
        for node in range(len(fork_start) - 1):
            least = math.inf
            for fork in range(fork_start[node], fork_start[node + 1]):
                if tree.cost[fork] < least:
                    least, arc = tree.cost[fork], tree.arc[fork]
                    found[0, node, k], found[1, node, k] = driver.clock[arc + 1], driver.paid[arc + 1]


class FastestPaths:
    """From one node to all others, for one class. `arrival` and `toll` are by [node, departure]."""

    def __init__(
        self, arcs: Arcs, passage: Passage, origin: int, c: int, hours_per_toll: float, departures: Floats
    ) -> None:
        self._arcs, self._origin, self._departures, self._tree = arcs, origin, departures, empty_tree(arcs)
        self._driver = _Driver(passage, arcs.ahead, c, hours_per_toll, *np.zeros((2, len(arcs.fork) + 1)))
        self.arrival, self.toll = self._found(departures)

    def _found(self, departures: Floats) -> Floats:
        found = np.full((2, len(self._arcs.fork_start) - 1, len(departures)), np.inf)
        _search(self._driver, self._arcs.fork_start, self._origin, departures, self._tree, found)
        return found

    def route(self, departure: int, node: int) -> Route:
        self._found(self._departures[departure : departure + 1])
        arcs, tree, roads = self._arcs, self._tree, []
        first, end = arcs.fork_start[node : node + 2]
        fork = first + tree.cost[first:end].argmin()
        while (arc := tree.arc[fork]) != SEED:
            roads.append(int(arcs.ahead.road[arc]))
            fork = arcs.fork[arc]
        return tuple(reversed(roads))
