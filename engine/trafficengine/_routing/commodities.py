"""Commodities: vehicles of one class that choose their way alike."""

import operator
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficengine._scenario.scenario import Scenario, Trip, some
from trafficengine._scenario.values import Schedule, total

LEAVES = -1  # in place of a next road: the trip ends


class Source(NamedTuple):
    road: int  # the first of the trip
    flow: Schedule  # veh/h


@dataclass(eq=False)
class Commodity:
    """Its movements are three arrays: from a road, to the next road or LEAVES, goes a share."""

    vehicle_class: int
    road: NDArray[np.int64]
    next_road: NDArray[np.int64]
    share: NDArray[np.float64]
    sources: list[Source]
    destination: int | None = None  # None for the traffic that follows turning shares
    route: tuple[int, ...] | None = None
    tag: int = 0
    varying: dict[int, Schedule] = field(default_factory=dict)  # the shares that change, by movement
    reactive: bool = False  # its drivers change their shares as the run goes


@dataclass(eq=False)
class Routing:
    commodities: list[Commodity]
    volume: NDArray[np.float64]  # the trips' steady flow on each road, car equivalents per hour
    within_zone: list[Trip] = field(default_factory=list)
    unreachable: list[Trip] = field(default_factory=list)


def route(scenario: Scenario) -> Routing:
    """With no trips there is one commodity for each class, on every road."""
    routing = Routing([], np.zeros(len(scenario.roads)))
    given: dict[Any, list[Trip]] = defaultdict(list)
    free: dict[tuple[int, int], list[Trip]] = defaultdict(list)
    for trip in scenario.trips:
        if trip.route:
            given[trip.route, trip.vehicle_class, trip.tag].append(trip)
            routing.volume[list(trip.route)] += _peak(scenario, trip.vehicle_class, trip.flow)
        elif trip.origin == trip.destination:
            routing.within_zone.append(trip)
        else:
            free[trip.destination, trip.vehicle_class].append(trip)
    routing.commodities = [_along_route(trips) for trips in given.values()]
    if free:
        _add_destinations(scenario, dict(sorted(free.items())), routing)
    return with_followers(scenario, routing)


def with_followers(scenario: Scenario, routing: Routing) -> Routing:
    """The same trips, beside the traffic that follows this scenario's turning shares."""
    trips = [commodity for commodity in routing.commodities if commodity.destination is not None]
    followers = (_following_shares(scenario, c, not trips) for c in range(len(scenario.classes)))
    return replace(routing, commodities=trips + [commodity for commodity in followers if len(commodity.road)])


def vehicles_in(trips: Iterable[Trip], start: float, end: float) -> float:
    return sum(trip.flow.integral(start, end) for trip in trips)


def _peak(scenario: Scenario, vehicle_class: int, flow: Schedule) -> float:
    return max(flow.values) * scenario.pce[vehicle_class]


def _along_route(trips: Sequence[Trip]) -> Commodity:
    _, destination, vehicle_class, _, roads, tag, *_ = trips[0]
    assert roads
    source = Source(roads[0], total(trip.flow for trip in trips))
    onward = np.array([*roads[1:], LEAVES])
    return Commodity(vehicle_class, np.array(roads), onward, np.ones(len(roads)), [source], destination, roads, tag)


def _add_destinations(scenario: Scenario, groups: dict[tuple[int, int], list[Trip]], routing: Routing) -> None:
    from trafficengine._routing import equilibrium, trees

    flows = []  # for each group, by origin
    for trips in groups.values():
        by_origin = defaultdict(list)
        for trip in trips:
            by_origin[trip.origin].append(trip.flow)
        flows.append({origin: total(parts) for origin, parts in by_origin.items()})
    destination, vehicle_class = np.ascontiguousarray(np.array(list(groups), np.int64).T)
    # Each pair counts at its peak, so that the routes do not depend on the span that is simulated.
    peaks = [_peak(scenario, c, flow) for c, group in zip(vehicle_class, flows, strict=True) for flow in group.values()]
    wishes = equilibrium.Wishes(
        destination,
        vehicle_class,
        start=np.cumsum([0, *map(len, flows)]),
        origin=np.array([origin for group in flows for origin in group], np.int64),
        flow=np.maximum(peaks, 1e-12),
    )
    links = trees.links_of(scenario)
    congested = scenario.settings.routing.type == "equilibrium"
    assigned, gap = equilibrium.assign(scenario, links, wishes, routing.volume, congested)
    if congested:
        scenario.note(
            f"Trips with no `route` spread by a static equilibrium (relative gap {gap:.2%}); "
            'routing = "shortest" takes free-flow paths.'
        )
    for group, ((node, c), trips) in enumerate(groups.items()):
        volume = np.bincount(*assigned[group], len(scenario.roads)).astype(float)
        leaving = np.bincount(links.source, volume, len(scenario.nodes))
        routing.unreachable += [trip for trip in trips if not leaving[trip.origin]]
        if volume.any():
            share = np.divide(volume, leaving[links.source], out=np.zeros_like(volume), where=volume > 0)
            sources = [
                Source(road, flow.scaled(float(share[road])))
                for origin, flow in flows[group].items()
                for road in scenario.nodes[origin].outgoing
                if share[road]
            ]
            routing.commodities.append(Commodity(c, *_movements(links, share), sources, node))


def _movements(links: Any, share: NDArray[np.float64]) -> tuple[Any, Any, Any]:
    """From each road's share of what leaves its source node, to the movements between roads."""
    used = np.flatnonzero(share)
    first = np.searchsorted(links.source[used], links.target[used])
    count = np.searchsorted(links.source[used], links.target[used], side="right") - first
    onward = used[np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum())]
    last = used[count == 0]
    return (
        np.concatenate([np.repeat(used, count), last]),
        np.concatenate([onward, np.full(len(last), LEAVES)]),
        np.concatenate([share[onward], np.ones(len(last))]),
    )


def _following_shares(scenario: Scenario, c: int, everywhere: bool) -> Commodity:
    roads, scale = scenario.roads, scenario.settings.demand_scale
    sources = [
        Source(road, node.inflow[c].paired(shares[c], operator.mul).scaled(scale))
        for node in scenario.nodes
        for road, shares in node.turns.items()
    ]
    reached = set(range(len(roads))) if everywhere else set()
    frontier = [source.road for source in sources]
    frontier += [index for index, road in enumerate(roads) if road.stated.initial_density]
    while frontier:
        if (index := frontier.pop()) not in reached:
            reached.add(index)
            frontier += roads[index].turns

    movements: list[tuple[int, int, float]] = []
    varying = {}
    for index in sorted(reached):
        leaving = roads[index].exit_share[c]
        leaving = leaving if isinstance(leaving, Schedule) else Schedule.constant(leaving)
        ways = {
            onward: shares[c].paired(leaving, lambda turn, out: turn * (1 - out))
            for onward, shares in roads[index].turns.items()
        }
        if any(leaving.values) or getattr(roads[index], "may_exit", False):
            ways[LEAVES] = leaving
        for onward, share in ways.items():
            if len(share.starts) > 1:
                varying[len(movements)] = share
            movements.append((index, onward, share.values[0]))
    road, next_road, share = np.array(movements).reshape(-1, 3).T
    return Commodity(c, road.astype(np.int64), next_road.astype(np.int64), share, sources, varying=varying)


def describe_lost_trips(scenario: Scenario, routing: Routing, start: float, end: float) -> list[str]:
    """Warnings about the trips that never enter the network."""
    warnings = []
    if count := vehicles_in(routing.within_zone, start, end):
        warnings.append(f"{count:,.6g} trips end where they start, so they use no road and are not simulated.")
    if count := vehicles_in(routing.unreachable, start, end):
        names = [node.name for node in scenario.nodes]
        pairs = list(
            dict.fromkeys(f"{names[trip.origin]} to {names[trip.destination]}" for trip in routing.unreachable)
        )
        warnings.append(
            f"{count:,.6g} trips are unreachable and not simulated: no path joins {some(pairs, 'pair')}. "
            "Check the roads' directions."
        )
    return warnings
