"""What the drivers' kernels read and remember. A feedback law has one array of integers and one of numbers for it all.

A *fork* is where one commodity's drivers choose: the end of a road, or an origin with several first roads. An *arc* is
one of the roads that they may take from there. Each commodity numbers its own forks and arcs from zero.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import viewing
from trafficengine._core.jit.machine import view
from trafficengine._routing.static.search import Floats, Ints

ONWARD, SETTING_OUT, TURNING_BACK = range(3)  # the kinds of arc, which pay differently for the same road
# The entries of `Tables.at`: where the inputs and the origin queues begin, and three counts, of which NUMBERS is the
# most that a diagram has. The drivers look at the roads every STRIDE steps, from the step FIRST_LOOK on.
SPEED, ROAD_CAPACITY, TOLL, WISHED, QUEUES, CLASSES, CELLS, NUMBERS, STRIDE, FIRST_LOOK = range(10)
# The entries of `Tables.dials`. `_solver/adjoint/chaos.py` says what DAMPING and STRAIN are for.
INFORMED, SCALE, DAMPING, DT, STRAIN = range(5)


class Tables(NamedTuple):
    at: Ints
    next_update: Ints  # by step: the first from that one on in which the drivers choose, by the clock
    cell_start: Ints  # by road
    speed_address: Ints  # by road, of its `prices.speed_kernel`
    timed: Ints  # the roads whose times are averaged between updates
    stretch: Ints  # pairs of a road and the only one that can follow it, downstream first
    queue_start: Ints  # by road class, of all origin queues
    fork_start: Ints  # by commodity, like the next two
    arc_start: Ints
    ends: Ints  # so many of its first forks are at the destination
    into_start: Ints  # by fork, and one more for each commodity: the first of the arcs that lead to it
    fork: Ints  # by arc: where it is chosen
    far: Ints  # where it leads
    fare: Ints  # its kind × road classes + its road class
    pair_start: Ints  # by pair of an origin that has a choice and a commodity: its first exit
    exit_arc: Ints  # by exit, counted through all commodities
    exit_queue: Ints

    dials: Floats
    pce: Floats  # by class, like the next
    toll_seconds: Floats  # what one unit of toll is worth
    cell_length: Floats  # by road, km
    usual: Floats  # by arc: its share among drivers who are not informed
    penalty: Floats  # by arc, s: its `turn_penalty`


FIRST_NUMBERS = Tables._fields.index("dials")


def packed(tables: Tables) -> tuple[Ints, Floats]:
    """The integers start with where each table begins and ends."""

    def spans(arrays: Sequence[Any], first: int) -> Ints:
        ends = first + np.cumsum([len(array) for array in arrays])
        return np.stack([np.append(first, ends[:-1]), ends], axis=1).ravel()

    integers, numbers = tables[:FIRST_NUMBERS], tables[FIRST_NUMBERS:]
    header = spans(integers, 2 * len(tables)), spans(numbers, 0)
    return np.concatenate([*header, *integers], dtype=np.int64), np.concatenate(numbers, dtype=float)


@viewing
def _table(array: Any, header: Ints, k: int) -> Any:
    return view(array, header[2 * k], header[2 * k + 1] - header[2 * k])


@viewing
def unpacked(a: Ints, b: Floats) -> Tables:
    return Tables(
        _table(a, a, 0), _table(a, a, 1), _table(a, a, 2), _table(a, a, 3), _table(a, a, 4), _table(a, a, 5),
        _table(a, a, 6), _table(a, a, 7), _table(a, a, 8), _table(a, a, 9), _table(a, a, 10), _table(a, a, 11),
        _table(a, a, 12), _table(a, a, 13), _table(a, a, 14), _table(a, a, 15), _table(a, a, 16),
        _table(b, a, 17), _table(b, a, 18), _table(b, a, 19), _table(b, a, 20), _table(b, a, 21),
        _table(b, a, 22),
    )  # fmt: skip


class Memory(NamedTuple):
    """The first two are what the drivers set."""

    share: Floats  # by arc
    inflow: Floats  # by exit, veh/h
    giving_up: Floats  # by exit, veh/h: those who leave the queue for a closed road
    seen: Floats  # by [timed road, class]: the sum of its times since the last update
    closed: Floats  # by road, at the last update: 0 or 1
    counts: Floats


LOOKS, UPDATES = range(2)  # the entries of `Memory.counts`: the looks since the last update, and whether there was one


def first_memory(tables: Tables, inflow: Floats) -> Floats:
    rest = len(inflow), len(tables.timed) * len(tables.pce), len(tables.cell_length), 2
    return np.concatenate(Memory(tables.usual, inflow, *map(np.zeros, rest)))


@viewing
def parts_of(tables: Tables, memory: Floats) -> Memory:
    arcs, exits = len(tables.fork), len(tables.exit_arc)
    seen, roads = len(tables.timed) * len(tables.pce), len(tables.cell_length)
    return Memory(
        view(memory, 0, arcs),
        view(memory, arcs, exits),
        view(memory, arcs + exits, exits),
        view(memory, arcs + 2 * exits, seen),
        view(memory, arcs + 2 * exits + seen, roads),
        view(memory, arcs + 2 * exits + seen + roads, 2),
    )
