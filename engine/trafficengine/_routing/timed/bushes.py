"""Shares by destination and time. The trips of one class to one destination are a *bush*."""

import operator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficengine._network.flows import Flows
from trafficengine._network.scenario import Scenario
from trafficengine._network.turns import spans
from trafficengine._network.values import ZERO, Schedule
from trafficengine._routing.static.arcs import Arcs, _grow, empty_tree
from trafficengine._routing.static.bushes import NOWHERE
from trafficengine._routing.static.commodities import Commodity, Routing, Sources, with_followers
from trafficengine._routing.static.search import SEED, Floats, Ints
from trafficengine._routing.static.shares import StaticRoutes
from trafficengine._routing.turn_graph import LEAVES

WHOLE = 60_000  # the weights at a fork sum to this. Whole numbers are small, and are stored exactly
Weights = NDArray[np.uint16]


class Forks(NamedTuple):
    """Those of `Arcs`, and then one more at each node for the trips that set out there, whose wait is another."""

    start: Ints  # by fork: its first arc
    fork: Ints  # by arc, like the next two
    road: Ints
    far: Ints
    first_origin: int  # the fork of node 0's own trips
    first_entry: int  # the arc by which trips set out on road 0


def forks_of(arcs: Arcs, source: Ints) -> Forks:
    """`source` is each road's first node."""
    count, road = int(arcs.fork_start[-1]), np.append(arcs.ahead.road, np.arange(len(source)))
    fork = np.append(arcs.fork, count + source)
    start = np.searchsorted(fork, np.arange(count + len(arcs.fork_start)))
    return Forks(start, fork, road, arcs.after[road], count, len(arcs.fork))


@dataclass(frozen=True, eq=False)
class Bushes:
    """The pairs that can be joined, in order of their bush and then their origin."""

    scenario: Scenario
    arcs: Arcs
    forks: Forks
    destination: Ints  # by bush, like the next
    vehicle_class: Ints
    bush: Ints  # by pair, like the next two
    origin: Ints
    flows: Flows

    @staticmethod
    def of(scenario: Scenario, static: StaticRoutes) -> "Bushes":
        wishes, joined = static.wishes, static.bushes.entry != NOWHERE
        kept, bush = np.unique(static.wish_bush[joined], return_inverse=True)
        return Bushes(
            scenario,
            static.arcs,
            forks_of(static.arcs, scenario.records.source),
            wishes.destination[kept],
            wishes.vehicle_class[kept],
            bush.astype(np.int64),
            wishes.origin[joined],
            static.flows.take(joined),
        )

    @cached_property
    def pairs(self) -> list[slice]:
        """By bush."""
        starts = np.searchsorted(self.bush, np.arange(len(self.destination) + 1))
        return [slice(*ends) for ends in pairwise(starts.tolist())]

    def pair_of(self, bush: Ints, first_road: Ints) -> Ints:
        nodes = len(self.scenario.nodes)
        return np.searchsorted(self.bush * nodes + self.origin, bush * nodes + self.scenario.records.source[first_road])

    def arc_of(self, road: Ints, next_road: Ints) -> Ints:
        roads = len(self.arcs.after)
        return np.searchsorted(self.forks.fork * roads + self.forks.road, self.arcs.after[road] * roads + next_road)

    def origins(self, bush: int) -> Ints:
        """Its pairs' forks."""
        return self.forks.first_origin + self.origin[self.pairs[bush]]

    def cheapest(self, bush: int, through: Floats, starting: Floats, penalty: Floats) -> tuple[Ints, Floats]:
        """By fork: the first arc of its cheapest path, or SEED, and that path's cost.

        The costs are by road, for those who come from another and for those who set out on it. `penalty` is by arc.
        """
        arcs, forks, origins, nodes = self.arcs, self.forks, self.origins(bush), len(self.scenario.nodes)
        penalised = arcs._replace(behind=arcs.behind._replace(penalty=penalty[arcs.behind.arc]))
        _grow(penalised, through, self.destination[bush], tree := empty_tree(arcs))
        by_road = starting + tree.cost[arcs.after]
        first_road = np.lexsort((by_road, self.scenario.records.source))[forks.start[origins] - forks.first_entry]
        arc, cost = np.append(tree.arc, np.full(nodes, SEED)), np.append(tree.cost, np.full(nodes, np.inf))
        arc[origins], cost[origins] = forks.first_entry + first_road, by_road[first_road]
        return arc, cost

    def prune(self, bush: int, weights: Weights) -> None:
        """Clears the forks to which none of its weights, by [interval, arc], lead."""
        forks, used = self.forks, weights.any(axis=0)
        reached = np.zeros(len(forks.start) - 1, bool)
        reached[self.origins(bush)] = True
        weights[:, used & ~spread(reached, forks.fork[used], forks.far[used])[forks.fork]] = 0

    def commodities(self, weights: Weights, times: Floats | None = None) -> list[Commodity]:
        """One for each bush. `weights` are by [bush, interval, arc], and 0 at the forks that nobody comes to.

        The intervals start at the `times`. Without those, the shares are the first interval's, and nobody sets out.
        """
        return [self._commodity(bush, own, times) for bush, own in enumerate(weights)]

    def _commodity(self, bush: int, weights: Weights, times: Floats | None) -> Commodity:
        forks, used = self.forks, np.flatnonzero(weights.any(axis=0))
        roads, start = np.unique(forks.road[used]), np.searchsorted(used, forks.start)
        fork, last = self.arcs.after[roads], roads[self.scenario.records.target[roads] == self.destination[bush]]
        at, branch = spans(start[fork], np.diff(start)[fork])
        arc, entries = used[branch], used[used >= forks.first_entry]
        first_roads, varying = forks.road[entries], {}
        flows = self.flows.take(self.pair_of(np.full(len(entries), bush), first_roads))
        if times is None:
            flows = Flows([ZERO], np.zeros(len(flows), np.int64), np.ones(len(flows)))
        else:
            changing = used[(weights[:, used] != weights[0, used]).any(axis=0)]
            shares = {each: _schedule(times, weights[:, each]) for each in changing.tolist()}
            varying = {movement: shares[each] for movement, each in enumerate(arc.tolist()) if each in shares}
            flows, split = flows.scaled(weights[0, entries] / WHOLE), np.flatnonzero(np.isin(entries, changing))
            wholes = self.flows.take(self.pair_of(np.full(len(split), bush), first_roads[split]))
            parts = Flows.of(
                flow.paired(shares[each], operator.mul)
                for flow, each in zip(wholes, entries[split].tolist(), strict=True)
            )
            place = np.arange(len(flows))
            place[split] = len(flows) + np.arange(len(split))
            flows = Flows.joined([flows, parts]).take(place)
        return Commodity(
            int(self.vehicle_class[bush]),
            np.append(roads[at], last),
            np.append(forks.road[arc], np.full(len(last), LEAVES)),
            np.append(weights[0, arc] / WHOLE, np.ones(len(last))),
            Sources(first_roads, flows),
            int(self.destination[bush]),
            varying=varying,
        )


def spread(marked: NDArray[np.bool_], near: Ints, far: Ints) -> NDArray[np.bool_]:
    """Also marks, in place, all that these arcs lead to from what is marked."""
    while len(fresh := far[marked[near] > marked[far]]):
        marked[fresh] = True
    return marked


def in_place_of_free_trips(scenario: Scenario, routing: Routing, commodities: list[Commodity]) -> Routing:
    """These commodities come first, and take the place of those of the trips that state no route."""
    others = [each for each in routing.commodities if each.route]
    return with_followers(scenario, replace(routing, commodities=commodities + others))


def _schedule(times: Floats, weights: Weights) -> Schedule:
    changes = np.flatnonzero(weights[1:] != weights[:-1]) + 1
    return Schedule(
        (-np.inf, *times[changes].tolist()), (int(weights[0]) / WHOLE, *(weights[changes] / WHOLE).tolist())
    )
