"""How long a driver takes through a road or a queue, from the frames that a run saves.

Cumulative counts give that time where the flow is steady, whatever holds it up. Where the flow falls they overstate
it twice: the last vehicle seems to leave as its frame ends, and the cells smear a platoon's tail. There the counts only
bound the time, and the speeds on the road settle it.
"""

import math
from typing import NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import entry, inline, kernel
from trafficengine._optimize.cumulative import TRACE, exit_time, flow_after
from trafficengine._solver.discretize.arrays import Floats, Ints

_ENDING = 0.1  # a flow that falls to this part of itself from one frame to the next has ended


class Watched(NamedTuple):
    """What one class did on some roads. From `joined` on, by [road, frame]."""

    times: Floats  # of the frames, s
    dt: float
    cells: Ints  # by road, like the next
    capacity: Floats  # vehicles a second
    joined: Floats  # the vehicles so far, with those on the road at the start
    left: Floats
    momentary: Floats  # s, to cross it at the speeds of the moment
    unhindered: Floats  # s, to cross it at the speed of its fastest cell


def road_exits(roads: Watched) -> Floats:
    """By [road, frame]: when the driver who enters then leaves."""
    by_speeds, exits = np.empty((2, *roads.joined.shape))
    _drive(roads.times, 1 / roads.momentary, by_speeds)
    _drive(roads.times, 1 / np.minimum(roads.unhindered, roads.momentary), exits)
    _hold_up(roads, by_speeds, exits)
    return exits


def queue_exits(times: Floats, dt: float, capacity: Floats, joined: Floats, waiting: Floats) -> Floats:
    """The same for the queues before roads. One that empties within a frame is taken to keep its pace until then."""
    exits, used = np.tile(times, (len(joined), 1)), np.flatnonzero(waiting.any(axis=1))
    _wait(times, dt, capacity, used, joined, joined - waiting, exits)
    return exits


@entry
def _drive(times: Floats, pace: Floats, exits: Floats) -> None:
    """Write the `exits` of drivers who cover these parts of the road each second."""
    for road in range(len(pace)):
        frame, done = 0, 0.0  # the part covered from frame k to `frame`
        for k in range(len(times)):
            while frame + 1 < len(times) and done + _covered(times, pace[road], frame) < 1:
                done += _covered(times, pace[road], frame)
                frame += 1
            last_pace = (pace[road, frame] + pace[road, min(frame + 1, len(times) - 1)]) / 2
            exits[road, k] = times[frame] + (1 - done) / last_pace
            frame, done = (frame, done - _covered(times, pace[road], k)) if frame > k else (k + 1, 0.0)


@inline
def _covered(times: Floats, pace: Floats, frame: int) -> float:
    return (times[frame + 1] - times[frame]) * (pace[frame] + pace[frame + 1]) / 2


@entry
def _hold_up(roads: Watched, by_speeds: Floats, exits: Floats) -> None:
    """Turn the `exits` of unhindered drivers into the true ones."""
    times = roads.times
    for road in range(len(exits)):
        joined, left, capacity = roads.joined[road], roads.left[road], roads.capacity[road]
        for k in range(len(times)):
            unhindered = exits[road, k]
            exits[road, k] = latest = max(exit_time(times, left, k, joined[k], capacity, roads.dt)[1], unhindered)
            if by_speeds[road, k] < latest:
                smeared = _smeared(times, joined, times[k], roads.cells[road], unhindered - times[k], roads.dt)
                earliest = exit_time(times, left, k, min(smeared, joined[k]), capacity, roads.dt)[0]
                ending = flow_after(times, joined, k) <= _ENDING * flow_after(times, joined, k - 1)
                if ending and by_speeds[road, k] < unhindered + 1e-6:
                    earliest = times[frame_at(times, earliest - 1e-6)[0]]  # the last of a pulse, at any pace
                exits[road, k] = min(max(by_speeds[road, k], earliest), latest)


@entry
def _wait(times: Floats, dt: float, capacity: Floats, used: Ints, joined: Floats, left: Floats, exits: Floats) -> None:
    for road in used:
        for k in range(len(times)):
            earliest, latest = exit_time(times, left[road], k, joined[road, k], capacity[road], dt)
            after = frame_at(times, latest - 1e-6)[0] + 1
            emptied = joined[road, after] - left[road, after] <= TRACE * capacity[road] * dt
            exits[road, k] = earliest if emptied else latest


@kernel
def _smeared(times: Floats, joined: Floats, now: float, cells: int, seconds: float, dt: float) -> float:
    """How many would be out when one who enters `now` is due, if the road held nobody up.

    A cell passes on the same part of its vehicles in each step, so the steps that they linger are negative binomial.
    """
    passing = min(cells * dt / seconds, 1 - 1e-12)
    mean, spread = cells / passing - cells, math.sqrt(cells * (1 - passing)) / passing
    count, weights = 0.0, 0.0
    for extra in range(max(0, int(mean - 5 * spread)), int(mean + 8 * spread) + 3, 1 + int(spread / 4)):
        ways = math.lgamma(cells + extra) - math.lgamma(cells) - math.lgamma(extra + 1)
        weight = math.exp(ways + cells * math.log(passing) + extra * math.log1p(-passing))
        frame, part = frame_at(times, now + (mean - extra) * dt)
        count += weight * between(joined, frame, part)
        weights += weight
    return count / weights


@inline
def frame_at(times: Floats, time: float) -> tuple[int, float]:
    """The frame before, and the part of the way to the next. Frames are evenly spaced, but for the last."""
    frame = int(min(max(time - times[0], 0.0) / (times[1] - times[0]), len(times) - 2))
    return frame, min(max((time - times[frame]) / (times[frame + 1] - times[frame]), 0.0), 1.0)


@inline
def between(by_frame: Floats, frame: int, part: float) -> float:
    return by_frame[frame] + part * (by_frame[frame + 1] - by_frame[frame])
