"""The routes of one period after another. Each search gives a tree toward one destination, for all who set out then."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import entry
from trafficengine._core.jit.machine import view
from trafficengine._network.flows import Flows
from trafficengine._network.scenario import NO_ROAD, Scenario, Trips
from trafficengine._network.values import Schedule
from trafficengine._routing.departure.costs import CLOSED, Delays, Prices, Pricing
from trafficengine._routing.departure.periods import choosing_periods, departures_of, period_edges
from trafficengine._routing.static.commodities import Commodity, Sources
from trafficengine._routing.static.search import SEED, Floats, Ints
from trafficengine._routing.turn_graph import LEAVES, PathTree, TurnGraph, empty_path_tree, grow, next_roads, turn_graph

_RECALLED = 8  # of a destination's earlier trees, which a new one joins if it can
COHORT = 900.0  # s: trips that set out so near in time may travel together; see `pools.py`


@dataclass(eq=False)
class Tree:
    """The routes to one destination that some periods' trips share. It becomes a commodity."""

    target: int
    edition: int  # among the target's
    epoch: int
    period: int  # in which it was first taken
    onward: dict[int, int]  # each road's next, or LEAVES
    detours: list[tuple[float, dict[int, int]]] = field(default_factory=list)  # what changes in that, and when


class Searches(NamedTuple):
    """Those of one period. Each has a range of rows, which set out for its destination."""

    vehicle_class: Ints
    last_start: Ints  # its destination's roads, in `last_roads`
    last_end: Ints
    last_roads: Ints
    row_start: Ints
    first_low: Ints  # by row: the range of roads that it may start on
    first_high: Ints
    vehicles: Floats


class Found(NamedTuple):
    first_road: Ints  # by row, or NO_ROAD if there is no path
    used_start: Ints  # by search
    road: Ints  # those that it uses, and the next after each
    onward: Ints
    mark: Ints  # scratch, by road
    turning: Floats  # [class, turn]: the vehicles that have been routed so far
    ending: Floats  # [class, road]


class RouteChoice:
    """Call `choose` for each period in turn. `network` is the scenario as the drivers know it."""

    def __init__(self, network: Scenario, trips: Trips, start: float, end: float) -> None:
        self.network, self.trips, self.graph = network, trips, turn_graph(network)
        self.edges, classes, nodes = period_edges(network, start, end), len(network.classes), len(network.nodes)
        self.pricing, self.rows = Pricing(network, self.graph, self.edges), departures_of(trips.flow, self.edges)
        is_new = [before is not now for before, now in pairwise([None, *self.pricing.costs])]
        self.epoch = np.maximum.accumulate(np.arange(len(is_new)) * is_new)  # by period: the first of its kind

        ends = np.where(trips.last_road == NO_ROAD, trips.destination, nodes + trips.last_road)
        targets, self._example, self._target = np.unique(ends * classes + trips.vehicle_class, True, True)
        self._last_roads = [
            network.nodes[end].incoming if end < nodes else network.bays.get(end - nodes, [end - nodes])
            for end in (targets // classes).tolist()
        ]
        road_start = np.searchsorted(network.records.source, np.arange(nodes + 1))
        free = trips.first_road == NO_ROAD
        self._first_low = np.where(free, road_start[trips.origin], trips.first_road)
        self._first_high = np.where(free, road_start[trips.origin + 1], trips.first_road + 1)
        chosen_in, self.kept = choosing_periods(
            network, self.rows, self._target, self._first_low, self.epoch, (end - start) / 3600
        )
        self._order = np.lexsort((self._target[self.rows.trip], chosen_in))
        self._period_start = np.searchsorted(chosen_in[self._order], np.arange(len(self.edges)))
        self.last_period = int(chosen_in.max(initial=0))  # in which anybody chooses

        self.trees: list[Tree] = []
        self._editions: dict[int, list[int]] = defaultdict(list)  # by target, its trees
        self.row_tree, self.first_road = np.full((2, len(self.rows.trip)), NO_ROAD)
        self.turning, self.ending = np.zeros((classes, len(self.graph.before))), np.zeros((classes, len(network.roads)))

    def choose(self, period: int, delays: Delays) -> None:
        prices = self.pricing.prices(period, delays)
        if period and self.epoch[period] == period:
            self._divert(period, prices)
        rows = self._order[self._period_start[period] : self._period_start[period + 1]]
        if not len(rows):
            return
        trip, roads = self.rows.trip[rows], len(self.network.roads)
        targets, row_start = np.unique(self._target[trip], return_index=True)
        last_roads = [self._last_roads[target] for target in targets.tolist()]
        last_end = np.cumsum([len(each) for each in last_roads])
        searches = Searches(
            self.trips.vehicle_class[self._example[targets]],
            np.append(0, last_end[:-1]),
            last_end,
            np.array([road for each in last_roads for road in each], np.int64),
            np.append(row_start, len(rows)),
            self._first_low[trip],
            self._first_high[trip],
            self.rows.vehicles[rows],
        )
        first, used_start, mark = (np.empty(size, np.int64) for size in (len(rows), len(targets) + 1, roads))
        road, onward = np.empty((2, len(targets) * roads), np.int64)
        found = Found(first, used_start, road, onward, mark, self.turning, self.ending)
        _search(self.graph, prices, searches, empty_path_tree(self.graph), found)
        self.first_road[rows] = found.first_road
        trees = [
            self._joined(target, period, dict(zip(found.road[a:b].tolist(), found.onward[a:b].tolist(), strict=True)))
            for target, (a, b) in zip(targets.tolist(), pairwise(found.used_start.tolist()), strict=True)
        ]
        self.row_tree[rows] = np.repeat(trees, np.diff(searches.row_start))

    def _joined(self, target: int, period: int, onward: dict[int, int]) -> int:
        """The number of a tree with these routes: an earlier one that agrees with them, or a new one."""
        editions, epoch = self._editions[target], int(self.epoch[period])
        for number in reversed(editions[-_RECALLED:]):
            known = self.trees[number].onward
            if self.trees[number].epoch == epoch and all(known[road] == onward[road] for road in known.keys() & onward):
                known.update(onward)
                return number
        self.trees.append(Tree(target, len(editions), epoch, period, onward))
        editions.append(len(self.trees) - 1)
        return editions[-1]

    def _divert(self, period: int, prices: Prices) -> None:
        """Those under way whose route meets a road that is closed now go around it, from wherever they are."""
        closed = [set(np.flatnonzero(costs >= CLOSED).tolist()) for costs in self.pricing.costs[period]]
        for target, editions in self._editions.items():
            c, cheapest = self.trips.vehicle_class[self._example[target]], None
            for tree in (self.trees[number] for number in editions):
                onward = tree.onward | {road: after for _, each in tree.detours for road, after in each.items()}
                if blocked := _leading_into(onward, closed[c]):
                    cheapest = cheapest or next_roads(self.graph, prices.turn[c], self._last_roads[target])
                    if detour := _detour(onward, blocked, *cheapest):
                        tree.detours.append((float(self.edges[period]), detour))

    def commodities(self) -> list[Commodity]:
        """Once all periods are chosen."""
        tree, first, flows = self._flows(self.first_road != NO_ROAD)
        if not len(tree):
            return []
        sources, source = np.unique(tree * len(self.network.roads) + first, return_inverse=True)
        flows, (tree, first) = flows.summed(source), np.divmod(sources, len(self.network.roads))
        numbers, starts = np.unique(tree, return_index=True)
        parts = map(slice, starts, np.append(starts[1:], len(tree)))
        return [
            self._commodity(self.trees[number], Sources(first[own], flows.take(own)))
            for number, own in zip(numbers.tolist(), parts, strict=True)
        ]

    def cut_off(self) -> Trips:
        """The trips that had no path, with their flows in those periods."""
        lost = self.first_road == NO_ROAD
        trips = self.trips.take(self.rows.trip[self._runs(lost)[0]])
        return replace(trips, flow=self._flows(lost)[2])

    def volume(self) -> Floats:
        """By road, the mean flow that is sent along it, in car equivalents an hour."""
        pce = np.array(self.network.pce)
        vehicles = np.bincount(self.graph.before, pce @ self.turning, self.ending.shape[1]) + pce @ self.ending
        return vehicles * 3600 / (self.edges[-1] - self.edges[0])

    def _runs(self, chosen: np.ndarray) -> tuple[Ints, Ints]:
        """The first and last of each stretch of rows in which a trip keeps its tree and its first road."""
        columns = np.stack([self.rows.trip, self.row_tree, self.first_road])
        changes = np.append(True, np.diff(columns).any(axis=0))[: len(chosen)]
        return np.flatnonzero(changes & chosen), np.flatnonzero(np.roll(changes, -1) & chosen)

    def _flows(self, chosen: np.ndarray) -> tuple[Ints, Ints, Flows]:
        """For each of those stretches: its tree, its first road, and its part of its trip's flow."""
        (first, last), trip = self._runs(chosen), np.append(self.rows.trip, -1)
        since = np.where(trip[first - 1] == trip[first], self.edges[self.rows.period[first]], -math.inf)
        until = np.where(trip[last + 1] == trip[last], self.edges[self.rows.period[last] + 1], math.inf)
        return self.row_tree[first], self.first_road[first], self.trips.flow.take(trip[first]).within(since, until)

    def _commodity(self, tree: Tree, sources: Sources) -> Commodity:
        example, moves, varying = self._example[tree.target], list(tree.onward.items()), {}
        courses: dict[int, dict[float, int]] = {}  # for each road with a detour: its next roads, by time
        for time, detour in tree.detours:
            for road, after in detour.items():
                courses.setdefault(road, {-math.inf: tree.onward.get(road, after)})[time] = after
        moves = [move for move in moves if move[0] not in courses]
        for road, course in courses.items():
            for after in dict.fromkeys(course.values()):
                if len(set(course.values())) > 1:
                    varying[len(moves)] = Schedule(tuple(course), tuple(float(k == after) for k in course.values()))
                moves.append((road, after))
        share = np.ones(len(moves))
        share[list(varying)] = [each.values[0] for each in varying.values()]
        (road, after), last = np.array(moves, np.int64).T, int(self.trips.last_road[example])
        cohort = tree.epoch, int((self.edges[tree.period] - self.edges[0]) // COHORT)
        return Commodity(
            int(self.trips.vehicle_class[example]),
            road,
            after,
            share,
            sources,
            int(self.trips.destination[example]),
            varying=varying,
            last_road=last,
            edition=f"{tree.edition} {self.network.roads[last].name}" if last != NO_ROAD else str(tree.edition),
            cohort=None if varying else cohort,
        )


def _leading_into(onward: dict[int, int], closed: set[int]) -> set[int]:
    """The roads of a tree from which its routes go on into one of the closed roads."""
    if closed.isdisjoint(onward):
        return set()
    behind, blocked, fresh = defaultdict(list), set(), list(closed)
    for road, after in onward.items():
        behind[after].append(road)
    while fresh:
        blocked.update(roads := behind.pop(fresh.pop(), []))
        fresh += roads
    return blocked


def _detour(onward: dict[int, int], blocked: set[int], cheapest: Ints, to_go: Floats) -> dict[int, int]:
    """The cheapest way on from each blocked road, until it meets a route that is not blocked."""
    detour: dict[int, int] = {}
    for road in sorted(blocked):
        while (
            road != LEAVES and road not in detour and to_go[road] < CLOSED and (road in blocked or road not in onward)
        ):
            detour[road] = int(cheapest[road])
            road = detour[road]
    return {road: after for road, after in detour.items() if onward.get(road) != after}


@entry
def _search(graph: TurnGraph, prices: Prices, searches: Searches, tree: PathTree, found: Found) -> None:
    used = found.used_start[0] = 0
    for road in range(len(found.mark)):
        found.mark[road] = -1
    for k, c in enumerate(searches.vehicle_class):
        last_roads = view(searches.last_roads, searches.last_start[k], searches.last_end[k] - searches.last_start[k])
        grow(graph, prices.turn[c], last_roads, tree)
        for row in range(searches.row_start[k], searches.row_start[k + 1]):
            road, least = NO_ROAD, math.inf
            for first in range(searches.first_low[row], searches.first_high[row]):
                if prices.first[c, first] + tree.cost[first] < least:
                    road, least = first, prices.first[c, first] + tree.cost[first]
            found.first_road[row] = road
            while road != LEAVES:
                turn = tree.turn[road]
                after = LEAVES if turn == SEED else graph.after[turn]
                if found.mark[road] != k:
                    found.mark[road], found.road[used], found.onward[used] = k, road, after
                    used += 1
                if turn == SEED:
                    found.ending[c, road] += searches.vehicles[row]
                else:
                    found.turning[c, turn] += searches.vehicles[row]
                road = after
        found.used_start[k + 1] = used
