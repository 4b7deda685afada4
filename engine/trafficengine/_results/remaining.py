"""Travel times from origins to destinations, by the time of departure.

Streams know only their destination. So the time that remains from each road is worked back from there, along the
streams' shares and through the roads' times, for a driver who comes at each frame.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficengine._core.jit.compiler import allocating, kernel
from trafficengine._results.crossing import Watched, between, frame_at, queue_exits, road_exits
from trafficengine._solver.discretize.arrays import NONE, Floats, Ints
from trafficengine._solver.discretize.net import starts


class Counts(NamedTuple):
    """By [frame, road class]: as in `Frames` and `Watched`."""

    entered: Floats
    present: Floats
    queued: Floats
    buffered: Floats
    momentary: Floats
    unhindered: Floats


@dataclass(frozen=True, eq=False)
class Traces:
    """What a run leaves to go by. It holds only arrays, so that a result can keep it."""

    times: Floats  # of the frames, s
    dt: float
    counts: Counts
    cells: Ints  # by road class, like the next
    capacity: Floats  # vehicles a second
    stream_road_class: Ints  # the streams are the convoys' members
    stream_commodity: Ints
    move_source: Ints
    move_target: Ints
    move_share: Floats
    queue_stream: Ints
    queue_pair: Ints  # or NONE
    queue_part: Floats  # of its convoy's vehicles
    queue_convoy: Ints
    departed: Floats  # by [the convoys' queue, frame]
    pairs: int
    period: int  # of departure, in intervals between frames

    @cached_property
    def sums(self) -> Floats:
        """Three tables by [period, pair]: the trips, their seconds up to the run's end, and those that end later."""
        order = np.argsort(self.move_source, kind="stable")
        move_start = starts(np.bincount(self.move_source, minlength=len(self.stream_road_class)))
        first, later = self._legs()
        ways = _Ways(
            self.times,
            first,
            later,
            self.stream_road_class,
            move_start,
            self.move_target[order],
            self.move_share[order],
        )
        return _sum_by_pair(ways, self._departures(), self.period, self.pairs).T

    def _legs(self) -> list["_Crossings"]:
        entered, present, queued, buffered, *seconds = (np.ascontiguousarray(each.T) for each in self.counts)
        times, joined = self.times, entered + present[:, :1]
        exits = road_exits(Watched(times, self.dt, self.cells, self.capacity, joined, joined - present, *seconds))
        set_out, road_class = np.repeat(queued[:, :1], len(times), axis=1), np.empty(len(self.departed), int)
        road_class[self.queue_convoy] = self.stream_road_class[self.queue_stream]
        np.add.at(set_out, road_class, self.departed)
        passed = entered - (set_out - queued)
        return [
            _with_waits(times, queue_exits(times, self.dt, self.capacity, come, waiting), exits, seconds[1].min(axis=1))
            for come, waiting in ((set_out, queued), (passed + buffered, buffered))
        ]

    def _departures(self) -> "_Departures":
        queues = np.flatnonzero(self.queue_pair != NONE)
        queues = queues[np.argsort(self.stream_commodity[self.queue_stream[queues]])]
        stream, vehicles = self.queue_stream[queues], np.diff(self.departed)
        vehicles[vehicles < 1e-12 * self.departed[:, -1:]] = 0  # what rounding leaves
        return _Departures(
            stream, self.queue_pair[queues], self.queue_part[queues], self.queue_convoy[queues], vehicles
        )


class _Crossings(NamedTuple):
    """By [road class, frame], for a driver who comes to a road then: the time to leave it, and `frame_at` that."""

    seconds: Floats
    frame: NDArray[np.uint32]
    part: Floats


class _Ways(NamedTuple):
    times: Floats
    first: _Crossings  # if its trip starts there
    later: _Crossings
    road_class: Ints  # by stream
    move_start: Ints
    target: Ints  # by movement: a stream, or past those a sink
    share: Floats


class _Departures(NamedTuple):
    """By origin queue, with those of one commodity together."""

    stream: Ints
    pair: Ints
    part: Floats  # of its convoy's vehicles
    convoy: Ints
    vehicles: Floats  # by [convoy, interval between frames]


@allocating
def _with_waits(times: Floats, entries: Floats, exits: Floats, least: Floats) -> _Crossings:
    """Nothing holds a driver up after the run's end, so that a gridlock's huge times do not blur into earlier ones."""
    legs = _Crossings(np.empty(exits.shape), np.empty(exits.shape, np.uint32), np.empty(exits.shape))
    for road_class in range(len(exits)):
        crossing = exits[road_class] - times
        for k, now in enumerate(times):
            out = entries[road_class, k] + between(crossing, *frame_at(times, entries[road_class, k]))
            legs.seconds[road_class, k] = min(out, times[-1] + least[road_class]) - now
            legs.frame[road_class, k], legs.part[road_class, k] = frame_at(times, out)
    return legs


@allocating
def _sum_by_pair(ways: _Ways, departures: _Departures, length: int, pairs: int) -> Floats:
    """By [pair, period of this `length`]: the trips, their seconds up to the run's end, and those that end after it."""
    sums = np.zeros((pairs, -(-(len(ways.times) - 1) // length), 3))
    remaining, seconds = np.zeros(ways.later.seconds.shape), np.empty(len(ways.times))  # a commodity has a road once
    cursor, stack = ways.move_start[:-1].copy(), np.empty(len(remaining) + 1, np.int64)
    for queue, stream in enumerate(departures.stream):
        _work_back(ways, stream, cursor, stack, remaining)
        _remaining(ways, ways.first, stream, remaining, seconds)
        vehicles = departures.vehicles[departures.convoy[queue]]
        _add_trips(ways.times, seconds, vehicles, departures.part[queue], length, sums[departures.pair[queue]])
    return sums


@kernel
def _add_trips(times: Floats, seconds: Floats, vehicles: Floats, part: float, length: int, sums: Floats) -> None:
    for period in range(len(sums)):
        trips, spent, unfinished = 0.0, 0.0, 0.0
        for k in range(period * length, min((period + 1) * length, len(vehicles))):
            early, late = min(seconds[k], times[-1] - times[k]), min(seconds[k + 1], times[-1] - times[k + 1])
            trips += vehicles[k]
            spent += vehicles[k] * (early + late) / 2
            unfinished += vehicles[k] * (late < seconds[k + 1])
        sums[period, 0] += part * trips
        sums[period, 1] += part * spent
        sums[period, 2] += part * unfinished


@kernel
def _work_back(ways: _Ways, first: int, cursor: Ints, stack: Ints, remaining: Floats) -> None:
    """Fill in the `remaining` time from each road that a stream leads to, the last first. A depth-first search."""
    stack[0], depth = first, int(cursor[first] < ways.move_start[first + 1])
    while depth:
        stream = stack[depth - 1]
        if cursor[stream] == ways.move_start[stream + 1]:
            _remaining(ways, ways.later, stream, remaining, remaining[ways.road_class[stream]])
            depth -= 1
            continue
        onward = ways.target[cursor[stream]]
        cursor[stream] += 1
        if onward < len(cursor) and cursor[onward] == ways.move_start[onward]:
            stack[depth] = onward
            depth += 1


@kernel
def _remaining(ways: _Ways, legs: _Crossings, stream: int, remaining: Floats, seconds: Floats) -> None:
    """Write the `seconds` to the destination, by frame."""
    road_class = ways.road_class[stream]
    own, frame, part = legs.seconds[road_class], legs.frame[road_class], legs.part[road_class]
    for k in range(len(seconds)):
        seconds[k] = own[k]
    for move in range(ways.move_start[stream], ways.move_start[stream + 1]):
        if ways.target[move] < len(ways.road_class):
            onward, share = ways.road_class[ways.target[move]], ways.share[move]
            before, after = remaining[onward], remaining[onward, 1:]
            for k in range(len(seconds)):
                seconds[k] += share * (before[frame[k]] + part[k] * (after[frame[k]] - before[frame[k]]))
