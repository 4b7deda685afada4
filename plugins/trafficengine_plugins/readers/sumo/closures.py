"""Closed edges and lanes, as schedules of a road's `capacity` and `lanes`."""

import math
from itertools import pairwise
from typing import Any

from trafficengine.plugin import Draft
from trafficengine_plugins.readers.sumo.changes import Changes
from trafficengine_plugins.readers.sumo.drivers import Fleet
from trafficengine_plugins.readers.sumo.network import Edge
from trafficengine_plugins.readers.sumo.streets import Streets


def add_closures(draft: Draft, streets: Streets, fleet: Fleet, changes: Changes) -> None:
    """A lane is closed only if no class may use it."""
    source, classes = streets.network.source, {each.vehicle_class for each in (fleet.car, *fleet.classes.values())}
    advised, for_some = list[str](), list[str]()
    for road in draft.roads:
        edge = streets.network.edges[road["road"]]
        if edge not in changes.closures and edge not in changes.limits:
            continue
        lanes, open_lanes = streets.kept[edge], {}
        for start, end in pairwise([*changes.times(edge), math.inf]):
            counts = [sum(changes.is_open(edge, lane, start, name) for lane in lanes) for name in classes]
            open_lanes[start] = max(counts)
            for_some += [edge.name] * (min(counts) < max(counts))
            advised += [edge.name for closure in changes.closed(edge, start) if closure.access is None]
            if not max(counts) and start > changes.options.begin and _avoided(streets, edge, start, end):
                open_lanes[start] = len(lanes)
                advised.append(edge.name)
        road |= _schedules(road, open_lanes, len(lanes))
    if for_some:
        source.warn(f"Roads that are closed to only some classes ({_listed(for_some)}) hold nobody back.")
    if advised:
        (source.warn if source.option("demand") or not streets.trips else source.note)(
            f"Only the trips of SUMO's files go around some closures ({_listed(advised)}); "
            "to close such a road to other demand, schedule its `capacity` to 0."
        )


def _avoided(streets: Streets, edge: Edge, start: float, end: float) -> bool:
    """Whether all trips of a period have routes of their own, which go around an edge.

    It then stays open for those already under way, who keep their routes and would hold up all behind them.
    """
    trips = streets.trips
    later = (trip for trip in trips if start <= trip.span.start < end)
    return bool(trips) and not any(trip.chooses or edge in trip.route for trip in later)


def _schedules(road: dict[str, Any], open_lanes: dict[float, int], lanes: int) -> dict[str, Any]:
    keys = {}
    if not all(open_lanes.values()):
        keys["capacity"] = [[time, road["capacity"] if count else 0] for time, count in open_lanes.items()]
    if any(0 < count < lanes for count in open_lanes.values()):
        keys["lanes"] = [[time, min(road["lanes"], count or lanes)] for time, count in open_lanes.items()]
    return keys


def _listed(names: list[str]) -> str:
    unique = list(dict.fromkeys(names))
    return ", ".join(map(repr, unique[:5])) + (f" and {len(unique) - 5:,} more" if len(unique) > 5 else "")
