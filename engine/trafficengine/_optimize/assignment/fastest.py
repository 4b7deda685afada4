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
from trafficengine._routing.static.search import SEED, search_by
from trafficengine._routing.static.ways import Star, Tree, Ways, empty_tree
from trafficengine._solver.discretize.arrays import Floats, Ints


class _Driver(NamedTuple):
    passage: Passage
    star: Star
    vehicle_class: int
    hours_per_toll: float
    clock: Floats  # by way + 1: when it is left behind. The first, for SEED, is the departure
    paid: Floats  # the same, for the tolls so far


@inline
def _hours(driver: _Driver, way: int, way_before: int) -> float:
    passage, c, road, now = driver.passage, driver.vehicle_class, driver.star.road[way], driver.clock[way_before + 1]
    waits = passage.at_origin if way_before == SEED else passage.in_buffer
    entered = now + at(passage, waits[c, road], now)
    toll = toll_at(passage, c, road, entered)
    driver.clock[way + 1] = entered + at(passage, passage.on_road[c, road], entered)
    driver.paid[way + 1] = driver.paid[way_before + 1] + toll
    return (driver.clock[way + 1] - now) / 3600 + toll * driver.hours_per_toll + driver.star.penalty[way]


_settle = search_by(_hours)


@entry
def _search(driver: _Driver, fork_start: Ints, origin: int, departures: Floats, tree: Tree, found: Floats) -> None:
    """Fills in, by [arrival or tolls, node, departure], what the cheapest path gives."""
    for k, departure in enumerate(departures):
        for fork in range(len(tree.cost)):
            tree.cost[fork] = 0.0 if fork == fork_start[origin] else math.inf
        driver.clock[SEED + 1] = departure
        _settle(driver.star.start, driver.star.far, driver, tree.cost, tree.way, tree.queue)
        for node in range(len(fork_start) - 1):
            least = math.inf
            for fork in range(fork_start[node], fork_start[node + 1]):
                if tree.cost[fork] < least:
                    least, way = tree.cost[fork], tree.way[fork]
                    found[0, node, k], found[1, node, k] = driver.clock[way + 1], driver.paid[way + 1]


class FastestPaths:
    """From one node to all others, for one class. `arrival` and `toll` are by [node, departure]."""

    def __init__(
        self, ways: Ways, passage: Passage, origin: int, c: int, hours_per_toll: float, departures: Floats
    ) -> None:
        self._ways, self._origin, self._departures, self._tree = ways, origin, departures, empty_tree(ways)
        self._driver = _Driver(passage, ways.ahead, c, hours_per_toll, *np.zeros((2, len(ways.fork) + 1)))
        self.arrival, self.toll = self._found(departures)

    def _found(self, departures: Floats) -> Floats:
        found = np.full((2, len(self._ways.fork_start) - 1, len(departures)), np.inf)
        _search(self._driver, self._ways.fork_start, self._origin, departures, self._tree, found)
        return found

    def route(self, departure: int, node: int) -> Route:
        self._found(self._departures[departure : departure + 1])
        ways, tree, roads = self._ways, self._tree, []
        first, end = ways.fork_start[node : node + 2]
        fork = first + tree.cost[first:end].argmin()
        while (way := tree.way[fork]) != SEED:
            roads.append(int(ways.ahead.road[way]))
            fork = ways.fork[way]
        return tuple(reversed(roads))
