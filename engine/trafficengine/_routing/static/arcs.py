"""The network as a route search sees it: *forks*, where a driver chooses, and the *arcs* on from each.

Where every turn is allowed, a node is one fork. Where turns are banned, what a driver may do depends on the road that
it came by, so each road ends at a fork of its own. Roads into a zone end at a fork with no way on.
"""

import math
from typing import NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import entry, kernel
from trafficengine._network.scenario import Route, Scenario
from trafficengine._network.turns import spans
from trafficengine._routing.static.search import SEED, Floats, Ints, settle

U_TURN = 1.0  # h: so much that a driver turns back only where nothing else leads on


class Star(NamedTuple):
    """The arcs, in order of the fork from which a search reaches them."""

    start: Ints  # by fork
    arc: Ints  # by position, like the rest
    road: Ints
    far: Ints  # the fork at its other end
    penalty: Floats  # h


class Arcs(NamedTuple):
    """Forks are in order of their node, and arcs in order of their fork and then their road."""

    fork_start: Ints  # by node. Trips start from a node's first fork, and end at any of them
    after: Ints  # by road: the fork at its end
    fork: Ints  # by arc
    ahead: Star  # out of each fork. Its positions are the arcs' numbers
    behind: Star  # into each fork


def arcs_of(scenario: Scenario, by_road: bool = False) -> Arcs:
    """With `by_road`, each road has its own fork even if no turn is banned, so that U-turns can be told."""
    roads, nodes = scenario.roads, len(scenario.nodes)
    source, target = scenario.records.source, scenario.records.target
    through = np.array([node.stated.through for node in scenario.nodes])
    banned = [index * len(roads) + onward for index, road in enumerate(roads) for onward in road.banned]

    stated = {road.index * len(roads) + onward: hours for road in roads for onward, hours in road.penalties.items()}

    own = np.arange(len(roads)) if by_road or banned or stated else np.flatnonzero(~through[target])
    node = np.append(np.arange(nodes), target[own])
    order = np.argsort(node, kind="stable")
    node, came_by, number = node[order], np.append(np.full(nodes, -1), own)[order], np.argsort(order)
    after = number[target]
    after[own] = number[nodes:]

    road_start = np.searchsorted(source, np.arange(nodes + 1))
    fork, road = spans(road_start[node], np.diff(road_start)[node] * (through[node] | (came_by < 0)))
    allowed = ~np.isin(came_by[fork] * len(roads) + road, banned)
    fork, road = fork[allowed], road[allowed]
    penalty = U_TURN * ((came_by[fork] >= 0) & (target[road] == source[came_by[fork]]))
    turn = came_by[fork] * len(roads) + road
    penalised = np.flatnonzero(np.isin(turn, list(stated)))
    penalty[penalised] = [stated[key] for key in turn[penalised].tolist()]

    def star(near: Ints, far: Ints) -> Star:
        arc = np.argsort(near, kind="stable")
        return Star(np.searchsorted(near[arc], np.arange(len(node) + 1)), arc, road[arc], far[arc], penalty[arc])

    return Arcs(np.append(number[:nodes], len(node)), after, fork, star(fork, after[road]), star(after[road], fork))


class Tree(NamedTuple):
    """Every fork's cheapest path to a destination, and the room to find it in."""

    cost: Floats  # by fork; infinite if there is no path
    arc: Ints  # by fork: the one to take, or SEED
    before: Ints
    queue: Ints
    prices: Floats


def empty_tree(arcs: Arcs) -> Tree:
    forks = arcs.fork_start[-1]
    arc, before, queue = (np.empty(size, np.int64) for size in (forks, forks, 3 * forks))
    return Tree(np.empty(forks), arc, before, queue, np.empty(len(arcs.fork)))


@kernel
def grow_toward(arcs: Arcs, costs: Floats, destination: int, tree: Tree) -> None:
    """`costs` are by road, in hours."""
    star = arcs.behind
    for k in range(len(star.road)):
        tree.prices[k] = costs[star.road[k]] + star.penalty[k]
    for fork in range(len(tree.cost)):
        tree.cost[fork] = 0.0 if arcs.fork_start[destination] <= fork < arcs.fork_start[destination + 1] else math.inf
    settle(star.start, star.far, tree.prices, tree.cost, tree.arc, tree.before, tree.queue)
    for fork in range(len(tree.arc)):
        if tree.arc[fork] != SEED:
            tree.arc[fork] = star.arc[tree.arc[fork]]


@entry
def _grow(arcs: Arcs, costs: Floats, destination: int, tree: Tree) -> None:
    grow_toward(arcs, costs, destination, tree)


def cheapest_route(arcs: Arcs, costs: Floats, origin: int, destination: int) -> Route:
    """Empty if there is none."""
    tree, route, fork = empty_tree(arcs), [], arcs.fork_start[origin]
    _grow(arcs, costs, destination, tree)
    while (arc := tree.arc[fork]) != SEED:
        route.append(int(arcs.ahead.road[arc]))
        fork = arcs.ahead.far[arc]
    return tuple(route)
