"""When drivers choose, and which trips share one search."""

import math
from typing import NamedTuple

import numpy as np

from trafficengine._network.flows import Flows
from trafficengine._network.scenario import Scenario
from trafficengine._network.turns import spans
from trafficengine._routing.static.search import Floats, Ints

LONGEST_KEPT = (
    900.0  # s: the longest that a destination's routes are kept, however many searches it takes to renew them
)
# The roads that an hour's searches may visit, which takes about a second. A road that a route uses counts as many more.
_WORK, _WORK_OF_A_STREAM = 4e7, 30


class Departures(NamedTuple):
    """A row for each trip and each period in which some of it sets out, in order of trip and then period."""

    trip: Ints
    period: Ints
    vehicles: Floats


def period_edges(scenario: Scenario, start: float, end: float) -> Floats:
    """A period lasts `routing.every`, and also ends when a road closes or opens."""
    every = scenario.settings.routing.every
    times = (start + every * np.arange(math.ceil((end - start) / every - 1e-9))).tolist()
    for road in scenario.kinds[0]:
        room = road.physics.flow_cap[0].paired(road.physics.wave_speed[0], min)
        turning = zip(room.starts[1:], room.values, room.values[1:], strict=False)
        times += [time for time, was, now in turning if bool(was) != bool(now) and start < time < end]
    edges = np.unique([*times, end])
    return edges[np.diff(edges, append=math.inf) > 1e-6]


def departures_of(flows: Flows, edges: Floats) -> Departures:
    periods, hours = [], []
    for course in flows.courses:
        times = np.clip([*course.starts, math.inf], edges[0], edges[-1])
        amounts = np.diff(np.interp(edges, times, np.append(0, np.cumsum(np.diff(times) * course.values))))
        periods.append(np.flatnonzero(amounts > 0))
        hours.append(amounts[periods[-1]] / 3600)
    counts = np.array([len(each) for each in periods])
    trip, row = spans((np.cumsum(counts) - counts)[flows.course], counts[flows.course])
    return Departures(trip, np.concatenate(periods)[row], np.concatenate(hours)[row] * flows.peak[trip])


def choosing_periods(
    scenario: Scenario, rows: Departures, target: Ints, origin: Ints, epoch_start: Ints, hours: float
) -> tuple[Ints, int]:
    """By row, the period whose times it goes by; and for how many periods a search is kept.

    `target` numbers each trip's destination and class. A search for each of those in each period is best. Where that
    is too much work, one is kept for a few periods, and the targets take turns to be renewed. None is kept past the
    `epoch_start` of a period: the last in which the network itself changed.
    """
    roads, every = len(scenario.roads), scenario.settings.routing.every
    most, target, origin = max(int(LONGEST_KEPT / every), 1), target[rows.trip], origin[rows.trip]
    for kept in sorted({min(count, most) for count in (1, 2, 5, 10, most)}):
        period = np.maximum(rows.period - (rows.period + target) % kept, epoch_start[rows.period])
        pairs = np.unique((target * len(epoch_start) + period) * (origin.max(initial=0) + 1) + origin)
        origins = np.unique(pairs // (origin.max(initial=0) + 1), return_counts=True)[1]
        if (roads + _WORK_OF_A_STREAM * np.sqrt(origins * roads).clip(max=roads)).sum() <= _WORK * max(hours, 1):
            break
    return period, kept
