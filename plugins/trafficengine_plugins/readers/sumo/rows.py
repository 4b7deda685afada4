"""Trips as the graph's `classes` and rows of `demand`, and zones as the nodes that a trip table may name."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from trafficengine.plugin import Source
from trafficengine_plugins.readers.sumo.departures import Span
from trafficengine_plugins.readers.sumo.drivers import Driver, Fleet
from trafficengine_plugins.readers.sumo.network import Edge, Route
from trafficengine_plugins.readers.sumo.options import Options
from trafficengine_plugins.readers.sumo.places import Zone
from trafficengine_plugins.readers.sumo.streets import Streets
from trafficengine_plugins.readers.sumo.trips import Trip

AS_IN_SUMO = {"routing": "departure", "perceived_times": "speeds", "random_delay": True}
LAST_TRIP = 900.0  # s that a run with no stated end goes on after the last departure


def without_loops(trips: Sequence[Trip], source: Source) -> list[Trip]:
    """A row's route may use a road only once."""
    kept, looped = list(trips), 0.0
    for number, trip in enumerate(trips):
        if len(set(trip.route)) < len(trip.route):
            route: list[Edge] = []
            for edge in trip.route:
                route = [*route[: route.index(edge)], edge] if edge in route else [*route, edge]
            kept[number], looped = trip._replace(route=tuple(route)), looped + trip.span.vehicles
    if looped:
        source.warn(f"Cut the loops out of routes that use an edge twice, which shortens {looped:,.0f} of the trips.")
    return kept


def settings(trips: Sequence[Trip], fleet: Fleet, options: Options, source: Source) -> dict[str, Any]:
    """The graph's keys."""
    keys: dict[str, Any] = {"start": options.begin, **AS_IN_SUMO}
    if options.scale != 1:
        keys["demand_scale"] = options.scale
    if options.end < math.inf:
        keys["duration"] = options.end - options.begin
    elif trips:
        keys["duration"] = math.ceil(max(trip.span.end for trip in trips) + LAST_TRIP - options.begin)
        source.note(f"No <end>: the run stops {LAST_TRIP:g} s after the last departure.")
    if not trips:
        return keys
    keys["classes"] = {
        name: {
            "pce": round(driver.spacing / fleet.car.spacing, 3),
            "max_speed": _top_speed(driver),
        }
        for name, driver in fleet.classes.items()
    }
    spans: dict[tuple[Route, bool, str], list[Span]] = defaultdict(list)
    for trip in trips:
        route = (trip.route[0], trip.route[-1]) if trip.chooses else trip.route
        spans[route, trip.chooses, fleet.class_of[trip.driver]].append(trip.span)
    keys["demand"] = [
        {
            "origin": route[0].source.name,
            "destination": route[-1].target.name,
            "class": name,
            **({"first_road": route[0].name, "last_road": route[1].name} if chooses else {"route": _names(route)}),
            "flow": _schedule(departures),
        }
        for (route, chooses, name), departures in spans.items()
    ]
    return keys


def _names(route: Route) -> list[str]:
    return [edge.name for edge in route]


def districts(zones: Mapping[str, Zone], streets: Streets) -> dict[str, tuple[dict[str, float], dict[str, float]]]:
    """Each zone's weights of the nodes where its sources start, and of those where its sinks end."""

    def nodes(weights: Mapping[Edge, float], end: str) -> dict[str, float]:
        sums: dict[str, float] = defaultdict(float)
        for edge, weight in weights.items():
            if weight and edge in streets.kept:
                sums[getattr(edge, end).name] += weight
        return dict(sums)

    return {name: (nodes(zone.sources, "source"), nodes(zone.sinks, "target")) for name, zone in zones.items()}


def _top_speed(driver: Driver) -> float:
    """In whole km/h, unless that would be none."""
    return round(driver.top_speed * 3.6) or driver.top_speed * 3.6


def _schedule(spans: Sequence[Span]) -> list[list[float]]:
    """The sum of the spans' flows, as steps in veh/h."""
    changes: dict[float, float] = defaultdict(float)
    for start, end, vehicles in spans:
        changes[start] += 3600 * vehicles / (end - start)
        changes[end] -= 3600 * vehicles / (end - start)
    steps, flow = [], 0.0
    for time, change in sorted(changes.items()):
        flow += change
        if abs(change) > 1e-9:
            steps.append([time, max(round(flow, 9), 0.0)])
    return steps
