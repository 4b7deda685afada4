"""Carries as one the streams that are bound to stay in proportion.

Trips that leave an origin in step, and have come the same way, have met the same queues and the same junctions. So
their mix is the one that they set out with, whatever the traffic does. They form a *convoy*, until their ways part or
others join them. That holds only where vehicles leave a road in the order in which they came. Before any other
junction, those who turn differently travel apart. The kernels see a convoy as one stream, which splits by fixed shares.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trafficengine._layout.arrays import Floats, Ints
from trafficengine._layout.streams import StreamTables
from trafficengine._routing.commodities import Commodity
from trafficengine._scenario.scenario import Node, Scenario


@dataclass(frozen=True, eq=False)
class Convoys:
    """A stream that travels alone is a convoy of one."""

    members: StreamTables  # a stream for each commodity on each of its roads
    stream: Ints  # by member: the stream that carries it
    part: Floats  # by member: its part of that stream's vehicles

    @cached_property
    def queue(self) -> Ints:
        """For each of the members' origin queues, the one that holds it."""
        return np.unique(self.stream[self.members.queue_stream], return_inverse=True)[1]


def alone(members: StreamTables) -> Convoys:
    count = len(members.stream_bundle)
    return Convoys(members, np.arange(count), np.ones(count))


def form_convoys(members: StreamTables, commodities: Sequence[Commodity], scenario: Scenario) -> Convoys:
    """Only of trips with no `route`. Controls and schedules can change the mix of the others."""
    count = len(members.stream_bundle)
    unsteered = np.array([each.destination is not None and not (each.route or each.reactive) for each in commodities])
    if not unsteered.any():
        return alone(members)
    ways_in = np.bincount(np.concatenate([members.move_target, members.queue_stream]), minlength=count)[:count]
    unmixed = unsteered[members.stream_commodity] & (ways_in == 1)

    queues = np.flatnonzero(unmixed[members.queue_stream])
    past, flow = members.queue_flow.course[queues], members.queue_flow.peak[queues]
    front = members.queue_stream[queues]
    onward = np.flatnonzero(np.isin(members.move_target, np.flatnonzero(unmixed)))
    leader, size, way = np.arange(count), np.ones(count), _ways_out(members, scenario)
    while len(front):  # one road further each time
        front, past, flow = front[flow > 0], past[flow > 0], flow[flow > 0]
        _, first, group = np.unique(past * (way.max() + 1) + way[front], return_index=True, return_inverse=True)
        leader[front], size[front] = front[first][group], flow
        shared = np.zeros(count, bool)
        shared[front] = np.bincount(group)[group] > 1
        moves = onward[shared[members.move_source[onward]]]
        source, front = members.move_source[moves], members.move_target[moves]
        past, flow = leader[source], size[source] * members.move_share[moves]
    stream = np.unique(leader, return_inverse=True)[1]
    return Convoys(members, stream, size / np.bincount(stream, size)[stream])


def _ways_out(members: StreamTables, scenario: Scenario) -> Ints:
    """A number for each stream. It is the same for those of a bundle that the node ahead is bound to serve alike."""
    classes, way = len(scenario.classes), members.stream_bundle.copy()
    in_order = np.array([_keeps_order(node, classes) for node in scenario.nodes])
    sorts = np.repeat(~in_order[scenario.records.target], classes)  # by bundle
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


def carriers(convoys: Convoys) -> StreamTables:
    """The tables with a stream for each convoy. Its commodity is that of its first member."""
    members, stream = convoys.members, convoys.stream
    first = np.unique(stream, return_index=True)[1]
    if len(first) == len(stream):
        return members
    ends = np.append(stream, len(first) + np.arange(len(members.sink_node)))  # the sinks follow the streams
    source, target = stream[members.move_source], ends[members.move_target]
    kept, move = _distinct(source * len(ends) + target)
    share = np.bincount(move, members.move_share * convoys.part[members.move_source]).astype(float)
    shown = np.bincount(move, members.move_share * members.move_weight)

    queue_stream = np.unique(stream[members.queue_stream])
    return replace(
        members,
        stream_bundle=members.stream_bundle[first],
        stream_commodity=members.stream_commodity[first],
        move_source=source[kept],
        move_target=target[kept],
        move_next_road=members.move_next_road[kept],
        move_share=share,
        move_weight=np.divide(shown, share, out=members.move_weight[kept], where=share > 0),
        move_schedule={int(move[movement]): schedule for movement, schedule in members.move_schedule.items()},
        queue_stream=queue_stream,
        queue_flow=members.queue_flow.summed(convoys.queue),
    )


def _distinct(keys: Ints) -> tuple[Ints, Ints]:
    """Where each key first stands, in that order, and each one's place among those."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    kept = np.sort(first)
    return kept, np.searchsorted(kept, first)[inverse]
