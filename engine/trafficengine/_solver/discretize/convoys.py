"""Convoys: commodities that are simulated as one stream, because their proportions cannot change.

A *convoy* is a set of commodities on one road, whose trips left one origin with flows in constant proportion, and have
since taken the same roads through first-in-first-out junctions. They have met the same queues, so in every cell and
step each *member* m has the density ρ[m] = p[m] ρ, with the part p[m] that it set out with. The kernels therefore carry
ρ alone, and split it by the fixed shares Σ p[m] α[m]. This is exact, and saves streams.

Before a junction that is not first in, first out, those who turn differently travel apart. `boarding.py` says who rides
in which convoy.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trafficengine._network.scenario import Scenario
from trafficengine._routing.static.commodities import Commodity
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.discretize.boarding import Boarding, Seats
from trafficengine._solver.discretize.streams import StreamTables


@dataclass(frozen=True, eq=False)
class Convoys:
    members: StreamTables  # a stream for each commodity on each of its roads
    tables: StreamTables  # the streams that carry those. A convoy's commodity is that of its first member
    seats: Seats
    queue: Ints  # for each of the members' origin queues, the one that holds it
    queue_part: Floats  # and its part of that


def alone(members: StreamTables) -> Convoys:
    each, queues = np.arange(len(members.stream_road_class)), len(members.queue_stream)
    return Convoys(members, members, Seats(each, each, np.ones(len(each))), np.arange(queues), np.ones(queues))


def form_convoys(members: StreamTables, commodities: Sequence[Commodity], scenario: Scenario) -> Convoys:
    """Only of trips with no `route`. Controls and schedules can change the mix of the others."""
    unsteered = np.array(
        [each.destination is not None and not (each.route or each.reactive or each.varying) for each in commodities]
    )
    if not unsteered.any():
        return alone(members)
    boarding, count = Boarding(members, unsteered[members.stream_commodity], scenario), len(members.stream_road_class)
    member, _, part = boarding.seats
    if len(member) == count + len(members.sink_node):
        return alone(members)

    stream, first = _in_order(boarding)
    queue_stream, queue = np.unique(stream[boarding.queue_seat], return_inverse=True)
    tables = replace(
        _with_movements(members, boarding, stream, scenario),
        stream_road_class=members.stream_road_class[first[first < count]],
        stream_commodity=members.stream_commodity[first[first < count]],
        queue_stream=queue_stream,
        queue_flow=members.queue_flow.summed(queue),
    )
    seats = Seats(member, stream, part).take(boarding.used & (member < count))
    return Convoys(members, tables, seats, queue, part[boarding.queue_seat])


def _in_order(boarding: Boarding) -> tuple[Ints, Ints]:
    """Numbers the streams in use, and then the sinks, by their first members. Gives each seat's, and those members."""
    (member, stream, _), used = boarding.seats, boarding.used
    first = np.full(len(member), len(member))
    np.minimum.at(first, stream[used], member[used])
    order = np.flatnonzero(first < len(member))
    order = order[np.argsort(first[order], kind="stable")]
    number = np.zeros(len(member), np.int64)
    number[order] = np.arange(len(order))
    return number[stream], first[order]


def _with_movements(members: StreamTables, boarding: Boarding, stream: Ints, scenario: Scenario) -> StreamTables:
    """One for all the hops between two streams. `stream` is by seat."""
    (member, _, part), used, size = boarding.seats, boarding.used, stream.max() + 1
    taken = np.flatnonzero(used[boarding.hops.source])
    source, move, target = (column[taken] for column in boarding.hops)
    joined, pairs = pd.factorize(stream[source] * size + stream[target])
    example = np.empty(len(pairs), np.int64)
    example[joined] = move
    node = scenario.records.target[members.stream_road_class[members.move_source[example]] // len(scenario.classes)]
    order = np.argsort(node * size + pairs // size, kind="stable")
    joined, pairs, example = np.argsort(order)[joined], pairs[order], example[order]

    share = np.bincount(joined, members.move_share[move] * part[source]).astype(float)
    by_seat = members.move_share * members.move_weight / np.bincount(member[used])[members.move_source]
    weight = np.divide(np.bincount(joined, by_seat[move]), share, out=members.move_weight[example], where=share > 0)
    scheduled = joined[np.searchsorted(taken, list(members.move_schedule))].tolist()  # the first hops are their own
    return replace(
        members,
        move_source=pairs // size,
        move_target=pairs % size,
        move_next_road=members.move_next_road[example],
        move_share=share,
        move_weight=weight,
        move_schedule=dict(zip(scheduled, members.move_schedule.values(), strict=True)),
    )
