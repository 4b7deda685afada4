"""The static routes of the trips that state none: from the trip table to bushes, and from those to turning shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trafficengine._network.flows import Flows
from trafficengine._network.scenario import Scenario, Trips
from trafficengine._network.turns import spans
from trafficengine._routing.static.arcs import Arcs
from trafficengine._routing.static.bushes import ARRIVED, Bushes, Wishes
from trafficengine._routing.static.search import Floats, Ints
from trafficengine._routing.turn_graph import LEAVES


def wishes_of(scenario: Scenario, trips: Trips) -> tuple[Wishes, Flows, Ints]:
    """A wish for each class and pair of nodes, its flow in time, and each trip's wish.

    Each counts at its peak, so that the routes do not depend on the span that is simulated.
    """
    classes, nodes = len(scenario.classes), len(scenario.nodes)
    keys = (trips.destination * classes + trips.vehicle_class) * nodes + trips.origin
    pairs, wish = np.unique(keys, return_inverse=True)
    flows = trips.flow.summed(wish)
    bushes, start = np.unique(pairs // nodes, return_index=True)
    peak = np.maximum(flows.peak * np.array(scenario.pce)[pairs // nodes % classes], 1e-12)
    return Wishes(bushes // classes, bushes % classes, np.append(start, len(pairs)), pairs % nodes, peak), flows, wish


@dataclass(frozen=True, eq=False)
class StaticRoutes:
    arcs: Arcs
    wishes: Wishes
    flows: Flows  # by wish
    bushes: Bushes

    @cached_property
    def wish_bush(self) -> Ints:
        return np.repeat(np.arange(len(self.wishes.destination)), np.diff(self.wishes.start))

    @cached_property
    def branches(self) -> tuple[Ints, Ints, Floats]:
        """Those with flow: each one's number, its bush, and its share at its fork."""
        bushes = self.bushes
        used = np.flatnonzero(bushes.flow[: bushes.start[-1]])
        bush, flow = bushes.owners()[used], bushes.flow[used]
        fork = self._fork(bush, bushes.rank[used])
        return used, bush, flow / np.bincount(fork, flow)[fork]

    def _fork(self, bush: Ints, rank: Ints) -> Ints:
        """A number for each fork of each bush, in the order of the branches. No bush has more forks than branches."""
        return self.bushes.start[bush] + bush + rank

    def _choices(self, bush: Ints, rank: Ints) -> tuple[Ints, Ints, Floats]:
        """The roads that are taken at these forks: at which of them, the road, and its share."""
        used, owner, share = self.branches
        forks = self.bushes.start[-1] + len(self.bushes.start)
        counts = np.bincount(self._fork(owner, self.bushes.rank[used]), minlength=forks)
        fork = self._fork(bush, rank.clip(ARRIVED))
        at, branch = spans((np.cumsum(counts) - counts)[fork], counts[fork])
        return at, self.arcs.ahead.road[self.bushes.arc[used[branch]]], share[branch]

    def departures(self) -> tuple[Ints, Ints, Flows]:
        """In order of their bush: that bush, the first road, and the flow into it."""
        wish, road, share = self._choices(self.wish_bush, self.bushes.entry)
        return self.wish_bush[wish], road, self.flows.take(wish).scaled(share)

    def movements(self) -> tuple[Ints, Ints, Ints, Floats]:
        """In order of their bush: that bush, a road, the next road or LEAVES, and the share that goes there."""
        used, bush, _ = self.branches
        road = self.arcs.ahead.road[self.bushes.arc[used]]
        first = np.unique(bush * len(self.arcs.after) + road, return_index=True)[1]  # several forks may lead into one
        bush, road, onward = bush[first], road[first], self.bushes.onward[used[first]]
        at, next_road, share = self._choices(bush, onward)
        last = np.flatnonzero(onward == ARRIVED)
        place = np.searchsorted(at, last)
        at = np.insert(at, place, last)
        return bush[at], road[at], np.insert(next_road, place, LEAVES), np.insert(share, place, 1.0)
