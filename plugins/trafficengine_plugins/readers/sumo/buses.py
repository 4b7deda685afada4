"""Edges and lanes that are closed to cars, as `access` and `reserved_lanes`."""

from collections import defaultdict

from trafficengine.plugin import Draft
from trafficengine_plugins.readers.sumo.drivers import Fleet
from trafficengine_plugins.readers.sumo.network import Edge
from trafficengine_plugins.readers.sumo.streets import Streets, bus_lanes, is_for_cars
from trafficengine_plugins.readers.uses import BUS, note_without_buses


def add_access(draft: Draft, streets: Streets, fleet: Fleet) -> None:
    """A class also has access wherever the files send its trips. Bus lanes are added to those that the cars use."""
    network, sent = streets.network, defaultdict[Edge, set[str]](set)
    classes = {name: each.vehicle_class for name, each in fleet.classes.items()} | (
        {BUS: BUS} if streets.with_buses else {}
    )
    closed = {edge for edge in streets.kept if not is_for_cars(edge)}
    for trip in streets.trips if closed else ():
        for edge in closed.intersection(trip.route):
            sent[edge].add(fleet.class_of[trip.driver])
    for road in draft.roads:
        edge = network.edges[road["road"]]
        if edge in closed:
            allowed = (name for name, own in classes.items() if any(lane.access.allows(own) for lane in edge.lanes))
            road["access"] = sorted(sent[edge].union(allowed))
        elif streets.with_buses and (more := len(bus_lanes(edge))):
            lanes, road["reserved_lanes"] = road["lanes"], {BUS: more}
            road["lanes"] = [[time, count + more] for time, count in lanes] if type(lanes) is list else lanes + more
    if not streets.with_buses:
        left_out = (edge for edge in network.edges.values() if edge not in closed)
        note_without_buses(network.source, sum(bool(bus_lanes(edge)) for edge in left_out))
