"""SUMO's calibrators, which add trips at an edge or end them there until its flow is the stated one."""

import math
from collections.abc import Sequence

from trafficengine_plugins.readers.sumo.changes import calibrated_periods
from trafficengine_plugins.readers.sumo.departures import DAY, Span
from trafficengine_plugins.readers.sumo.files import Element
from trafficengine_plugins.readers.sumo.network import Edge
from trafficengine_plugins.readers.sumo.places import edge_of
from trafficengine_plugins.readers.sumo.trips import Demand, Ends, Trip


def calibrated(trips: list[Trip], files: Sequence[Element], demand: Demand) -> list[Trip]:
    """The trips must have their routes. One of several lanes has no flow of its own here, so that stays unused."""
    options = demand.options
    for element in (each for file in files for each in file.find("calibrator")):
        edge, position = edge_of(element, demand.places.network), element.signed("pos", 0.0)
        if ("lane" in element and len(edge.lanes) > 1) or "vTypes" in element or not options.scale:
            continue
        for flow, start, end in calibrated_periods(element, options):
            start, end = max(start, options.begin), min(start + DAY if end == math.inf else end, options.end)
            rate = flow.signed("vehsPerHour", flow.signed("perHour", -1.0))
            drivers, routes = demand.drivers(flow), demand.stated_routes(flow)
            if rate < 0 or end <= start:
                continue
            wanted = rate * (end - start) / 3600 / options.scale
            trips, passing = _divided(trips, edge, start, end)
            count = sum(trip.span.vehicles for trip in passing)
            if count > wanted:
                for trip in passing:
                    cut = trip._replace(
                        route=trip.route[: trip.route.index(edge) + 1], ends=trip.ends._replace(arrival=position)
                    )
                    trips += [trip._replace(span=trip.span.times(wanted / count))] * (wanted > 0)
                    trips.append(cut._replace(span=trip.span.times(1 - wanted / count)))
                continue
            trips += passing
            routes = routes or [(trip.route, trip.span.vehicles / count) for trip in passing]
            if wanted > count and not (routes and all(edge in route for route, _ in routes)):
                demand.left_out["that a calibrator would add, with no route over its edge"] += 1
            elif wanted > count:
                span, ends = Span(start, end, wanted - count), Ends(position, speed=math.inf)
                trips += [
                    Trip(driver, span.times(share * part), route[route.index(edge) :], ends=ends)
                    for driver, share in drivers
                    for route, part in routes
                ]
    return trips


def _divided(trips: Sequence[Trip], edge: Edge, start: float, end: float) -> tuple[list[Trip], list[Trip]]:
    """The other trips, and those that reach the edge in the period if nothing holds them up."""
    others, passing = list[Trip](), list[Trip]()
    for trip in trips:
        if edge not in trip.route:
            others.append(trip)
            continue
        lag = sum(each.length / trip.driver.cruise(each.speed) for each in trip.route[: trip.route.index(edge)])
        first, last = round(start - lag), round(end - lag)
        for group, period in ((others, (-math.inf, first)), (passing, (first, last)), (others, (last, math.inf))):
            if (span := trip.span.within(*period)).vehicles:
                group.append(trip._replace(span=span, places=()))
    return others, passing
