"""Which lanes the trips can use. Two lanes are worth less than two if most drivers need the same one."""

from collections import defaultdict
from functools import cache
from typing import Any

from trafficengine_plugins.readers.sumo.network import Edge, Link
from trafficengine_plugins.readers.sumo.streets import Streets

LOOK_AHEAD = 140.0  # m, or ten seconds: at a junction a driver takes a lane that needs no change so far beyond it

Lanes = frozenset[int]
Reach = tuple[tuple[int, float], ...]  # how far each lane leads along a route; empty where that ends first


class LaneUse:
    def __init__(self, streets: Streets) -> None:
        self.links = {edge: _unhindered(streets.links[edge]) for edge in streets.kept}
        self.vehicles: dict[Edge, dict[Lanes, float]] = defaultdict(lambda: defaultdict(float))  # by their choice
        choose = cache(self._choose)
        for route, vehicles in streets.routes.items():
            reach: Reach = ()
            for k in range(len(route) - 2, -1, -1):
                lanes, reach = choose(route[k], route[k + 1], reach)
                self.vehicles[route[k]][lanes] += vehicles

    def _choose(self, edge: Edge, following: Edge, reach: Reach) -> tuple[Lanes, Reach]:
        """The lanes of an edge that lead farthest along a route, and how far each leads, given the next edge's."""
        ahead: dict[int, float] = defaultdict(float)
        for link in (link for link in self.links[edge] if link.after is following):
            onward = dict(reach).get(link.to_lane.index, following.length) if reach else LOOK_AHEAD
            ahead[link.from_lane.index] = max(ahead[link.from_lane.index], min(onward, LOOK_AHEAD))
        best = max(ahead.values(), default=0.0)
        farthest = frozenset(lane for lane in ahead if ahead[lane] == best)
        return farthest, tuple((lane, min(edge.length + metres, LOOK_AHEAD)) for lane, metres in ahead.items())

    def groups(self, edge: Edge) -> list[dict[str, Any]]:
        """The lanes that share next roads, as `turn_lanes` lists them."""
        by_exit: dict[str, set[int]] = defaultdict(set)
        for link in self.links[edge]:
            by_exit[link.after.name].add(link.from_lane.index)
        groups: list[set[int]] = []
        for lanes in by_exit.values():
            joined = lanes.union(*(group for group in groups if group & lanes))
            groups = [*(group for group in groups if not group & lanes), joined]
        return [
            {"to": [name for name, lanes in by_exit.items() if lanes & group], "lanes": self._worth(edge, group)}
            for group in sorted(groups, key=min)
        ]

    def _worth(self, edge: Edge, group: set[int]) -> float:
        """All the group's vehicles over those in its busiest lane, when they spread as evenly as they can."""
        choices = {lanes: count for lanes, count in self.vehicles[edge].items() if lanes & group and count}
        spans = [set(range(min(low), max(high) + 1)) & group for low in choices for high in choices]
        loads = [sum(count for lanes, count in choices.items() if lanes <= span) / len(span) for span in spans if span]
        return round(sum(choices.values()) / max(loads), 2) if choices else len(group)


def _unhindered(links: list[Link]) -> list[Link]:
    """A connection that must merge with its neighbour's inside the junction adds nothing to the flow."""
    first = {k: {foe for foe in k.goes_after(links) if foe.to_lane is k.to_lane} for k in links}
    return [link for link in links if all(first[foe] for foe in first[link])]
