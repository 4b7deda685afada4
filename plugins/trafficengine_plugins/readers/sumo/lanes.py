"""Which lanes the trips can use. Two lanes are worth less than two if most drivers need the same one."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

from trafficengine_plugins.readers.sumo.network import Edge, Link
from trafficengine_plugins.readers.sumo.programs import PERMITTED, PROTECTED, Program, letter_of
from trafficengine_plugins.readers.sumo.streets import Streets

LOOK_AHEAD = 140.0  # m, or ten seconds: at a junction a driver takes a lane that needs no change so far beyond it
GIVING_WAY = 2.5  # through cars that one which must give way is worth: the HCM's, against 600 veh/h
_LONGEST_PHASE = 600  # s, of those that count here
RARE = 0.02  # a turn with a smaller part of the traffic gets no queue of its own in a shared lane

Lanes = frozenset[int]
Reach = tuple[tuple[int, float], ...]  # how far each lane leads along a route; empty where that ends first


class Group(NamedTuple):
    to: set[Edge]
    lanes: set[int]
    waits: str
    vehicles: float

    @property
    def load(self) -> float:
        """The lane time that it takes, in proportion to another's."""
        return self.vehicles * len(self.waits) / max(self.waits.count("G") + self.waits.count("g") / GIVING_WAY, 0.1)


class LaneUse:
    def __init__(self, streets: Streets, programs: Mapping[str, Program]) -> None:
        self.programs = programs
        self.links = {edge: _unhindered(streets.links[edge]) for edge in streets.kept}
        # By edge, next edge, and choice of lanes.
        self.vehicles: dict[Edge, dict[Edge, dict[Lanes, float]]] = defaultdict(
            lambda: defaultdict(lambda: defaultdict(float))
        )
        choose = cache(self._choose)
        for route, vehicles in streets.routes.items():
            reach: Reach = ()
            for k in range(len(route) - 2, -1, -1):
                lanes, reach = choose(route[k], route[k + 1], reach)
                self.vehicles[route[k]][route[k + 1]][lanes] += vehicles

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
        """The lanes with a queue of their own, as `turn_lanes` lists them.

        Turns that share a lane share a queue. But where they wait for different things, and one has another lane to
        pass by, each has its own: its lanes, less the part of the shared one that the other takes up.
        """
        exits, groups = dict.fromkeys(link.after for link in self.links[edge]), []
        for out in exits:
            links = [link for link in self.links[edge] if link.after is out]
            lanes, vehicles = {link.from_lane.index for link in links}, sum(self.vehicles[edge][out].values())
            groups.append(Group({out}, lanes, self._waits(links[0]), vehicles))
        for alike in (_same_lanes, _same_waits, _one_is_rare):
            while pair := next(
                (two for two in combinations(groups, 2) if two[0].lanes & two[1].lanes and alike(*two)), ()
            ):
                groups = [*(group for group in groups if group not in pair), _joined(*pair)]
        return [
            {"to": [out.name for out in exits if out in group.to], "lanes": self._worth(edge, group, groups)}
            for group in sorted(groups, key=lambda group: sorted(group.lanes))
        ]

    def _waits(self, link: Link) -> str:
        """For each second of the cycle, or for all time: whether it goes (G), gives way (g) or stands (r)."""
        if not (program := self.programs.get(link.signal)):
            return "g" if link.gives_way else "G"
        letters = (letter_of(link, state) for state in program.states([link]))
        kinds = ("G" if letter in PROTECTED else "g" if letter in PERMITTED else "r" for letter in letters)
        seconds = (min(round(phase.number("duration")), _LONGEST_PHASE) for phase in program.phases)
        return "".join(kind * count for kind, count in zip(kinds, seconds, strict=True)) or "G"

    def _worth(self, edge: Edge, group: Group, groups: list[Group]) -> float:
        """All the group's vehicles over those in its busiest lane, when they spread as evenly as they can."""
        choices: dict[Lanes, float] = defaultdict(float)
        for lanes, count in (pair for out in group.to for pair in self.vehicles[edge][out].items() if pair[1]):
            choices[lanes] += count
        spans = [set(range(min(low), max(high) + 1)) & group.lanes for low in choices for high in choices]
        loads = [sum(count for lanes, count in choices.items() if lanes <= span) / len(span) for span in spans if span]
        free = float(len(group.lanes))
        for other in (other for other in groups if other is not group and other.lanes & group.lanes):
            a_lane = (group.load + other.load) / len(group.lanes | other.lanes)
            free -= min(max(other.load / a_lane - len(other.lanes - group.lanes), 0.0), len(other.lanes & group.lanes))
        return round(max(min(sum(choices.values()) / max(loads) if choices else free, free), 1.0), 2)


def _same_lanes(one: Group, other: Group) -> bool:
    return one.lanes == other.lanes


def _same_waits(one: Group, other: Group) -> bool:
    return one.waits == other.waits or _same_lanes(one, other)


def _one_is_rare(one: Group, other: Group) -> bool:
    return min(one.vehicles, other.vehicles) <= RARE * (one.vehicles + other.vehicles) or _same_waits(one, other)


def _joined(one: Group, other: Group) -> Group:
    waits = max(one, other, key=lambda group: group.vehicles).waits
    return Group(one.to | other.to, one.lanes | other.lanes, waits, one.vehicles + other.vehicles)


def _unhindered(links: list[Link]) -> list[Link]:
    """A connection that must merge with its neighbour's inside the junction adds nothing to the flow."""
    first = {k: {foe for foe in k.goes_after(links) if foe.to_lane is k.to_lane} for k in links}
    return [link for link in links if all(first[foe] for foe in first[link])]
