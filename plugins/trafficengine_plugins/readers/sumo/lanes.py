"""Which lanes the trips can use. Two lanes are worth less than two if most drivers need the same one."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from trafficengine_plugins.readers.sumo.network import Connection, Edge, Route, Streets

LOOK_AHEAD = 140.0  # m, or ten seconds: at a junction a driver takes a lane that needs no change so far beyond it

Lanes = frozenset[int]


class LaneUse:
    def __init__(self, streets: Streets, routes: Mapping[Route, float]) -> None:
        self.links = {edge: _unhindered(streets, streets.connections(edge)) for edge in streets.kept}
        self.vehicles: dict[Edge, dict[Lanes, float]] = defaultdict(lambda: defaultdict(float))  # by their choice
        for route, vehicles in routes.items():
            reach: dict[int, float] = {}  # how far each lane of the next edge leads, if the route does not end first
            for edge, following in reversed(list(pairwise(route))):
                ahead: dict[int, float] = defaultdict(float)
                for link in (link for link in self.links[edge] if link.getTo() is following):
                    onward = reach.get(link.getToLane().getIndex(), following.getLength()) if reach else LOOK_AHEAD
                    ahead[_lane(link)] = max(ahead[_lane(link)], min(onward, LOOK_AHEAD))
                best = max(ahead.values(), default=0.0)
                self.vehicles[edge][frozenset(lane for lane in ahead if ahead[lane] == best)] += vehicles
                reach = {lane: edge.getLength() + metres for lane, metres in ahead.items()}

    def groups(self, edge: Edge) -> list[dict[str, Any]]:
        """The lanes that share next roads, as `turn_lanes` lists them."""
        by_exit: dict[str, set[int]] = defaultdict(set)
        for link in self.links[edge]:
            by_exit[link.getTo().getID()].add(_lane(link))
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


def _lane(link: Connection) -> int:
    return int(link.getFromLane().getIndex())


def _unhindered(streets: Streets, links: list[Connection]) -> list[Connection]:
    """A connection that must merge with its neighbour's inside the junction adds nothing to the flow."""
    first = {k: {foe for foe in streets.goes_after(k, links) if foe.getToLane() is k.getToLane()} for k in links}
    return [link for link in links if all(first[foe] for foe in first[link])]
