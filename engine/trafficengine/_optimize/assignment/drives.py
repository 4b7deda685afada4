"""What drivers meet along given paths, through the `Passage` of a run."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import entry
from trafficengine._network.scenario import Route
from trafficengine._optimize.assignment.passage import Passage, at, toll_at
from trafficengine._solver.discretize.arrays import Floats, Ints


class Drives(NamedTuple):
    """By [path, departure]. Times are in s."""

    arrival: Floats
    toll: Floats
    queueing: Floats  # the time spent in queues
    spare: Floats  # the least part of a road's capacity that is unused on the way


def drive(passage: Passage, routes: Sequence[Route], c: int, departures: Floats) -> Drives:
    drives = Drives(*np.zeros((len(Drives._fields), len(routes), len(departures))))
    ends = np.cumsum([0, *map(len, routes)])
    _drive(passage, np.fromiter(chain(*routes), np.int64), ends, c, departures, drives)
    return drives


@entry
def _drive(passage: Passage, roads: Ints, ends: Ints, c: int, departures: Floats, drives: Drives) -> None:
    for path in range(len(ends) - 1):
        for k, now in enumerate(departures):
            queueing, toll, spare = 0.0, 0.0, 1.0
            for position in range(ends[path], ends[path + 1]):
                road, first = roads[position], position == ends[path]
                wait = at(passage, passage.at_origin[c, road] if first else passage.in_buffer[c, road], now)
                now += wait
                queueing += wait + at(passage, passage.delay[c, road], now)
                toll += toll_at(passage, c, road, now)
                spare = min(spare, at(passage, passage.spare[road] if first else passage.spare_for_through[road], now))
                now += at(passage, passage.on_road[c, road], now)
            drives.arrival[path, k], drives.toll[path, k], drives.spare[path, k] = now, toll, spare
            drives.queueing[path, k] = queueing if queueing > 1e-6 else 0.0
