"""The network as a graph of roads, joined by the turns that may be taken. A path on it can start and end on a road."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import entry, kernel
from trafficengine._network.scenario import Route, Scenario
from trafficengine._routing.static.arcs import arcs_of
from trafficengine._routing.static.search import SEED, Floats, Ints, settle

LEAVES = -1  # in place of a next road: the trip ends


class TurnGraph(NamedTuple):
    """Turns are in order of the road that they lead into."""

    start: Ints  # by road: the first turn into it
    before: Ints  # by turn
    after: Ints
    penalty: Floats  # h


class PathTree(NamedTuple):
    """Every road's cheapest way to one destination, and the room to find it in."""

    cost: Floats  # by road: from its end; infinite if there is no path
    turn: Ints  # the one to take there, or SEED
    onward: Ints
    queue: Ints


def turn_graph(scenario: Scenario) -> TurnGraph:
    arcs, roads = arcs_of(scenario, by_road=True), len(scenario.roads)
    came_by = np.full(arcs.fork_start[-1], LEAVES)
    came_by[arcs.after] = np.arange(roads)
    arc = np.flatnonzero(came_by[arcs.fork] != LEAVES)
    arc = arc[np.argsort(arcs.ahead.road[arc], kind="stable")]
    after = arcs.ahead.road[arc]
    return TurnGraph(
        np.searchsorted(after, np.arange(roads + 1)), came_by[arcs.fork[arc]], after, arcs.ahead.penalty[arc]
    )


def empty_path_tree(graph: TurnGraph) -> PathTree:
    roads = len(graph.start) - 1
    return PathTree(np.empty(roads), *(np.empty(size, np.int64) for size in (roads, roads, 3 * roads)))


@kernel
def grow(graph: TurnGraph, prices: Floats, last_roads: Ints, tree: PathTree) -> None:
    """`prices` are by turn, and include the road that it leads into."""
    for road in range(len(tree.cost)):
        tree.cost[road] = math.inf
    for road in last_roads:
        tree.cost[road] = 0.0
    settle(graph.start, graph.before, prices, tree.cost, tree.turn, tree.onward, tree.queue)


@entry
def _grow(graph: TurnGraph, prices: Floats, last_roads: Ints, tree: PathTree) -> None:
    grow(graph, prices, last_roads, tree)


def next_roads(graph: TurnGraph, prices: Floats, last_roads: Sequence[int]) -> tuple[Ints, Floats]:
    """By road: the next on the cheapest way to one of the last roads, or LEAVES; and the cost from its end."""
    _grow(graph, prices, np.array(last_roads, np.int64), tree := empty_path_tree(graph))
    return np.where(tree.turn == SEED, LEAVES, tree.onward), tree.cost


def cheapest_path(graph: TurnGraph, costs: Floats, first_roads: Sequence[int], last_roads: Sequence[int]) -> Route:
    """`costs` are by road. Empty if there is none."""
    onward, to_go = next_roads(graph, costs[graph.after] + graph.penalty, last_roads)
    road, path = min(first_roads, key=lambda first: costs[first] + to_go[first]), []
    while road != LEAVES and costs[road] + to_go[road] < math.inf:
        path.append(road)
        road = int(onward[road])
    return tuple(path)
