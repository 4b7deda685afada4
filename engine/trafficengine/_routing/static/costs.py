"""What each road costs a driver who plans before the run, in hours: its free-flow time and its toll."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficengine._network.scenario import Physics, Scenario, some
from trafficengine._routing.static.search import Floats


class RoadCosts(NamedTuple):
    """By [class, road]."""

    free: Floats  # a road of no length still costs a little, so that no path loops for free
    toll: Floats  # infinite if the road is closed

    @property
    def whole(self) -> Floats:
        return self.free + self.toll


def road_costs(scenario: Scenario) -> RoadCosts:
    """A toll counts at its mean over the departures. A road is closed if it is so throughout those and the run."""
    roads, settings = scenario.roads, scenario.settings
    length = np.maximum([road.stated.length for road in roads], 0.01) / 1000
    free = np.ascontiguousarray(length / scenario.by_kind(lambda road: road.physics.free_speed).T)
    start, end = settings.start, settings.start + settings.duration
    first, last = departure_span(scenario)

    tolls = np.zeros(free.shape)
    since = first if math.isfinite(first) else min(start, last - settings.duration)
    until = last if math.isfinite(last) else max(end, since + settings.duration)
    for index, road in enumerate(roads):
        if road.stated.toll:
            tolls[:, index] = [3600 * toll.integral(since, until) / (until - since) for toll in road.stated.toll]
    toll = tolls * hours_per_toll(scenario)[:, None]
    toll[barred_roads(scenario, min(start, first), max(end, last))] = np.inf
    return RoadCosts(free, toll)


def hours_per_toll(scenario: Scenario) -> Floats:
    """By class. One with no `value_of_time` does not mind tolls."""
    return np.array([1 / (vehicle.value_of_time or math.inf) for vehicle in scenario.settings.classes.values()])


def departure_span(scenario: Scenario) -> tuple[float, float]:
    """From the first trip's start to the last one's. A steady flow has neither."""
    flows = scenario.trips.flow
    spans = [
        span
        for flow in (flows.courses[k] for k in np.unique(flows.course))
        for span, value in zip(pairwise((*flow.starts, math.inf)), flow.values, strict=True)
        if value
    ] or [(-math.inf, math.inf)]
    return min(since for since, _ in spans), max(until for _, until in spans)


def closed_roads(scenario: Scenario, start: float, end: float) -> list[int]:
    """Those that have no capacity at any time between these two."""
    return np.flatnonzero(scenario.by_kind(lambda road: _is_closed(road.physics, start, end))).tolist()


def barred_roads(scenario: Scenario, start: float, end: float) -> NDArray[np.bool_]:
    """By [class, road]: whether it cannot be used at any time between these two."""
    barred = scenario.barred.copy()
    barred[:, closed_roads(scenario, start, end)] = True
    return barred


def _is_closed(physics: Physics, start: float, end: float) -> bool:
    return not physics.capacity or not any(openness(physics, start, end))


def openness(physics: Physics, start: float, end: float) -> list[float]:
    """A number for each state of the road between these times, which is zero where it is closed."""
    return physics.flow_cap[0].paired(physics.wave_speed[0], min).between(start, end)


def remark_on_tolls(scenario: Scenario) -> None:
    """For a scenario in which some trips choose their routes."""
    tolled = [road for road in scenario.roads if road.stated.toll]
    unmoved = [
        name
        for c, (name, vehicle) in enumerate(scenario.settings.classes.items())
        if not vehicle.value_of_time and any(any(road.stated.toll[c].values) for road in tolled)
    ]
    if unmoved:
        scenario.warnings.append(
            f"Tolls do not change the routes of {', '.join(map(repr, unmoved))}, for want of a `value_of_time`. "
            "Under `classes`, give what an hour is worth in the tolls' currency."
        )
    if scenario.settings.routing.type == "departure":
        return
    if varying := [road.name for road in tolled if any(len(set(toll.values)) > 1 for toll in road.stated.toll)]:
        scenario.note(
            f"The `toll` of {some(varying, 'road')} changes with time: static routes go by its mean while trips start."
        )
