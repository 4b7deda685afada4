"""Decides which trips ride in a convoy, and how far, so that there are few streams. `convoys.py` defines the word.

Tracking by origin needs a stream for each path to a road, and tracking by destination one for each destination. Near an
origin the first is cheaper, and near a destination the second. So a commodity stays in its convoy while that has more
members than the commodity has paths to the road. From there on it has its own stream.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from trafficengine._network.scenario import Node, Scenario
from trafficengine._network.turns import spans
from trafficengine._solver.discretize.arrays import Flags, Floats, Ints
from trafficengine._solver.discretize.streams import StreamTables


class Seats(NamedTuple):
    """The sparse matrix of the parts p: `part` of a `stream`'s vehicles belong to `member`. A *seat* is one entry."""

    member: Ints
    stream: Ints
    part: Floats

    def take(self, chosen: Flags) -> "Seats":
        return Seats(self.member[chosen], self.stream[chosen], self.part[chosen])


class Hops(NamedTuple):
    """The members' movements, from seat to seat."""

    source: Ints
    movement: Ints
    target: Ints


class Boarding:
    """A breadth-first search from the origins, which follows all convoys one road further at a time.

    Seats and streams are numbered with the members' own and the sinks' first. The convoys' streams follow, with gaps.
    """

    def __init__(self, members: StreamTables, unsteered: Flags, scenario: Scenario) -> None:
        self._members, self._way = members, _ways_out(members, scenario)
        self._seated = ends = len(unsteered) + len(members.sink_node)
        self._move_count = np.bincount(members.move_source, minlength=ends)
        self._first_move = np.zeros(ends, np.int64)
        firsts = np.flatnonzero(np.diff(members.move_source, prepend=-1))
        self._first_move[members.move_source[firsts]] = firsts
        self._paths = self._count_paths(unsteered)

        self._flows = [Seats(np.arange(ends), np.arange(ends), np.ones(ends))]  # each with its flow for a part
        self.queue_seat = self._board(members.queue_stream, members.queue_flow.course, members.queue_flow.peak)
        hops = [Hops(members.move_source, np.arange(len(members.move_source)), members.move_target)]
        while len((front := self._flows[-1]).member):
            seat, move = self._moves_from(front.member)
            source, flow = seat + self._seated - len(front.member), front.part[seat] * members.move_share[move]
            hops.append(Hops(source, move, self._board(members.move_target[move], front.stream[seat], flow)))

        member, stream, flow = map(np.concatenate, zip(*self._flows, strict=True))
        self.seats = Seats(member, stream, flow / np.bincount(stream, flow)[stream])
        self.hops = Hops(*map(np.concatenate, zip(*hops, strict=True)))
        riding = np.bincount(member[ends:], minlength=ends)  # each of those seats is one of the member's paths
        self.used = np.append((riding == 0) | (riding < self._paths), np.ones(len(member) - ends, bool))  # by seat

    def _board(self, member: Ints, past: Ints, flow: Floats) -> Ints:
        """A seat for each flow: in a convoy with those of the same `past` if that saves streams, else its own."""
        riding = np.flatnonzero((flow > 0) & (self._paths[member] < np.inf))
        way = self._way[member[riding]]
        convoy = pd.factorize(past[riding] * (way.max(initial=0) + 1) + way)[0]
        pays = np.bincount(convoy)[convoy] > self._paths[member[riding]]
        pays &= np.bincount(convoy, pays)[convoy] > 1
        riding, seat = riding[pays], member.copy()
        self._flows.append(Seats(member[riding], self._seated + pd.factorize(convoy[pays])[0], flow[riding]))
        seat[riding] = self._seated + np.arange(len(riding))
        self._seated += len(riding)
        return seat

    def _moves_from(self, member: Ints) -> tuple[Ints, Ints]:
        return spans(self._first_move[member], self._move_count[member])

    def _count_paths(self, unsteered: Flags) -> Floats:
        """The number of paths from the origins to each member, in topological order. Infinite if it cannot ride."""
        members, count, ends = self._members, len(unsteered), len(self._move_count)
        found, paths = np.bincount(members.queue_stream, minlength=ends).astype(float), np.full(ends, np.inf)
        waiting = np.bincount(members.move_target, minlength=ends)
        front = np.flatnonzero(unsteered & (waiting[:count] == 0))
        while len(front):
            paths[front] = np.minimum(found[front], count)
            source, move = self._moves_from(front)
            target = members.move_target[move]
            np.add.at(found, target, paths[front[source]])
            np.subtract.at(waiting, target, 1)
            front = pd.unique(target[(waiting[target] == 0) & (target < count)])
        return paths


def _ways_out(members: StreamTables, scenario: Scenario) -> Ints:
    """A number for each stream. It is the same for those of a road class that the node ahead must serve alike."""
    classes, way = len(scenario.classes), members.stream_road_class.copy()
    in_order = np.array([_keeps_order(node, classes) for node in scenario.nodes])
    sorts = np.repeat(~in_order[scenario.records.target], classes)  # by road class
    turns: dict[int, list[tuple[int, float]]] = defaultdict(list)
    moves = np.flatnonzero(sorts[way[members.move_source]])
    columns = (column[moves].tolist() for column in (members.move_source, members.move_next_road, members.move_share))
    for stream, road, share in zip(*columns, strict=True):
        turns[stream].append((road, share))
    numbers: dict[object, int] = {}
    for stream, shares in turns.items():
        way[stream] = len(sorts) + numbers.setdefault((way[stream], *shares), len(numbers))
    return way


def _keeps_order(node: Node, classes: int) -> bool:
    """With several classes, the engine's own limits on an exit may hold back some movements and not others."""
    if node.rule is None:
        return True
    unlimited = classes == 1 or (node.rule.mixes_classes and len(node.incoming) == 1 and not node.stated.outflow)
    return node.rule.first_in_first_out and unlimited
