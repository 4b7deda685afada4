"""Commodities: vehicles of one class that choose their way alike."""

import operator
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficengine._core.errors import Problems
from trafficengine._network.flows import Flows
from trafficengine._network.scenario import NO_ROAD, Route, Scenario, Trip, Trips, sharing, some
from trafficengine._network.turns import spans
from trafficengine._network.values import Schedule, total
from trafficengine._routing.static import equilibrium
from trafficengine._routing.static.arcs import arcs_of, cheapest_route
from trafficengine._routing.static.around import around_closures
from trafficengine._routing.static.bushes import NOWHERE, volume_of
from trafficengine._routing.static.costs import remark_on_tolls, road_costs
from trafficengine._routing.static.diversion import Diversion
from trafficengine._routing.static.kept import kept_bushes
from trafficengine._routing.static.overload import describe_overload
from trafficengine._routing.static.shares import StaticRoutes, wishes_of
from trafficengine._routing.static.unheeded import describe_unheeded, stated_edits
from trafficengine._routing.turn_graph import LEAVES

_BARRIERS = "the roads' directions, and any closed roads, `access`, `banned_turns` or zones on the way"


class Sources(NamedTuple):
    """Where a commodity's vehicles set out."""

    road: NDArray[np.int64]  # the first of the trip
    flow: Flows  # veh/h


@dataclass(eq=False)
class Commodity:
    """Its movements are three arrays: from a road, to the next road or LEAVES, goes a share."""

    vehicle_class: int
    road: NDArray[np.int64]
    next_road: NDArray[np.int64]
    share: NDArray[np.float64]
    sources: Sources
    destination: int | None = None  # None for the traffic that follows turning shares
    route: tuple[int, ...] | None = None
    tag: int = 0
    varying: dict[int, Schedule] = field(default_factory=dict)  # the shares that change, by movement
    reactive: bool = False  # its drivers change their shares as the run goes
    # These are for trips that choose as they set out.
    last_road: int = NO_ROAD
    edition: str = ""  # tells it from the destination's other routes, also on a changed network
    cohort: object = None  # those of one cohort may travel by zones


@dataclass(eq=False)
class Routing:
    commodities: list[Commodity]
    volume: NDArray[np.float64]  # the trips' steady flow on each road, car equivalents per hour
    within_zone: list[Trip] = field(default_factory=list)
    unreachable: list[Trip] = field(default_factory=list)
    group_routes: list[Route] = field(default_factory=list)  # each group's cheapest
    static: StaticRoutes | None = None  # of the trips that state no route
    departing: Trips = field(default_factory=Trips.of)  # or those trips, if they choose as they set out


def route(scenario: Scenario) -> Routing:
    """With no trips there is one commodity for each class, on every road."""
    trips, group_routes = scenario.trips, _group_routes(scenario)
    bound = trips.route.astype(bool) | (trips.tag > 0)
    given = [
        trip._replace(route=trip.route or group_routes[trip.tag - 1]) for trip in trips.take(np.flatnonzero(bound))
    ]
    stated, cut_off = around_closures(scenario, [trip for trip in given if not trip.tag])
    given = stated + [trip for trip in given if trip.tag]
    routing = Routing(along_routes(given), np.zeros(len(scenario.roads)), [], cut_off, group_routes)
    for trip in given:
        routing.volume[list(trip.route or ())] += max(trip.flow.values) * scenario.pce[trip.vehicle_class]
    departs = scenario.settings.routing.type == "departure"
    within = (trips.origin == trips.destination) & ~(departs & (trips.first_road != NO_ROAD))
    routing.within_zone = list(trips.take(np.flatnonzero(~bound & within)))
    if (free := trips.take(np.flatnonzero(~bound & ~within))) and departs:
        remark_on_tolls(scenario)
        routing.departing = free
    elif free:
        _add_destinations(scenario, free, routing)
    routing.unreachable += Diversion(scenario).cut_off()
    return with_followers(scenario, routing)


def with_followers(scenario: Scenario, routing: Routing) -> Routing:
    """The same trips, beside the traffic that follows this scenario's turning shares."""
    trips = [commodity for commodity in routing.commodities if commodity.destination is not None]
    diversion = Diversion(scenario)
    followers = (_following_shares(diversion, c, not trips) for c in range(len(scenario.classes)))
    return replace(routing, commodities=trips + [commodity for commodity in followers if len(commodity.road)])


def vehicles_in(trips: Iterable[Trip], start: float, end: float) -> float:
    return sum(trip.flow.integral(start, end) for trip in trips)


def along_routes(trips: Iterable[Trip]) -> list[Commodity]:
    """For trips that each have a route."""
    alike: dict[Any, list[Trip]] = defaultdict(list)
    for trip in trips:
        alike[trip.route, trip.vehicle_class, trip.tag].append(trip)
    flows = Flows.of(total(trip.flow for trip in each) for each in alike.values())
    return [_along_route(each[0], flows.take(slice(k, k + 1))) for k, each in enumerate(alike.values())]


def _along_route(trip: Trip, flow: Flows) -> Commodity:
    assert trip.route
    roads, onward = np.array(trip.route), np.array([*trip.route[1:], LEAVES])
    sources = Sources(roads[:1], flow)
    return Commodity(
        trip.vehicle_class, roads, onward, np.ones(len(roads)), sources, trip.destination, trip.route, trip.tag
    )


def _group_routes(scenario: Scenario) -> list[Route]:
    """Each group's cheapest path, among its `routes` if it has any."""
    if not scenario.groups:
        return []
    arcs, costs, problems = arcs_of(scenario), road_costs(scenario).whole, Problems(scenario.settings.source)
    routes = []
    for group in scenario.groups:
        origin, destination, c = group.trip[:3]
        if group.routes:
            routes.append(group.routes[np.argmin([costs[c, list(roads)].sum() for roads in group.routes])])
            continue
        routes.append(cheapest_route(arcs, costs[c], origin, destination))
        if not routes[-1]:
            ends = scenario.nodes[origin].name, scenario.nodes[destination].name
            problems.add(f"group {group.name!r}", "no path leads from {!r} to {!r}; check ".format(*ends) + _BARRIERS)
    problems.raise_if_any()
    return routes


def _add_destinations(scenario: Scenario, trips: Trips, routing: Routing) -> None:
    choice, arcs, (wishes, flows, wish) = scenario.settings.routing, arcs_of(scenario), wishes_of(scenario, trips)
    congested = choice.type == "equilibrium" or (choice.type == "reactive" and choice.informed < 1)
    if choice.routes is not None:
        bushes, congested = kept_bushes(scenario, arcs, road_costs(scenario), wishes, choice.routes), False
    else:
        bushes, gap = equilibrium.assign(scenario, arcs, road_costs(scenario), wishes, routing.volume, congested)
    if congested:
        scenario.note(
            f"Trips with no `route` spread by a static equilibrium (relative gap {gap:.4%}); "
            'routing = "shortest" takes free-flow paths.'
        )
    if (trips.first_road != NO_ROAD).any():
        scenario.note(
            'Only under routing = "departure" do trips keep to their `first_road` and `last_road`. Here those give the '
            "nodes at which they start and end."
        )
    remark_on_tolls(scenario)
    routing.static = StaticRoutes(arcs, wishes, flows, bushes)
    routing.volume += volume_of(arcs, bushes)
    routing.unreachable += list(trips.take(np.flatnonzero(bushes.entry[wish] == NOWHERE)))
    routing.commodities += _by_destination(routing.static)


def _by_destination(static: StaticRoutes) -> list[Commodity]:
    wishes, (owner, road, onward, share) = static.wishes, static.movements()
    sender, first_road, flows = static.departures()

    def parts(bush: NDArray[np.int64]) -> Sequence[slice]:
        return [slice(*ends) for ends in pairwise(np.searchsorted(bush, np.arange(len(wishes.start))).tolist())]

    bushes = zip(wishes.destination.tolist(), wishes.vehicle_class.tolist(), parts(owner), parts(sender), strict=True)
    return [
        Commodity(c, road[moves], onward[moves], share[moves], Sources(first_road[own], flows.take(own)), destination)
        for destination, c, moves, own in bushes
        if own.start < own.stop
    ]


def _following_shares(diversion: Diversion, c: int, everywhere: bool) -> Commodity:
    scenario = diversion.scenario
    roads, scale = scenario.roads, scenario.settings.demand_scale
    inflows = {
        road: node.inflow[c].paired(share, operator.mul)
        for index, node in enumerate(scenario.nodes)
        if node.turns
        for road, share in diversion.departures(index, c).items()
        if road != LEAVES
    }
    sources = Sources(np.array(list(inflows), np.int64), Flows.of(inflows.values()).scaled(scale))
    reached = np.arange(len(roads)) if everywhere else _reached(scenario, list(inflows))
    turns = scenario.turns
    turn = spans(turns.start[reached], turns.counts[reached])[1]
    exits = [road.exit_share[c] for road in roads]
    examples, kind = sharing(exits)
    leaving = np.array([exits[index].values[0] for index in examples])[kind]
    steady = np.array([len(exits[index].starts) == 1 for index in examples])[kind]
    may_end = (leaving > 0) | np.array([road.may_exit for road in roads])
    may_end[~steady] |= np.array([any(exits[index].values) for index in np.flatnonzero(~steady)], bool)
    diverted = {index: diversion.movements(index, c) for index in reached[diversion.roads[reached]].tolist()}
    may_end[list(diverted)] |= np.array([any(each[LEAVES].values) for each in diverted.values()], bool)
    ends = reached[may_end[reached]]

    after = np.searchsorted(road := turns.road[turn], ends, side="right")  # a road's way out follows its turns
    share = np.insert(turns.share[turn, c] * (1 - leaving[road]), after, leaving[ends])
    road, turn = np.insert(road, after, ends), np.insert(turn, after, LEAVES)
    varying = {}
    for movement in np.flatnonzero(~steady[road] | np.isin(turn, list(turns.varying))).tolist():
        out = exits[road[movement]]
        arc = out if turn[movement] == LEAVES else turns[turn[movement]][c].paired(out, lambda on, off: on * (1 - off))
        if len(arc.starts) > 1:
            varying[movement] = arc
    onward = np.append(turns.onward, LEAVES)[turn]
    for movement in np.flatnonzero(diversion.roads[road]).tolist():
        varying[movement] = arc = diverted[road[movement]][onward[movement]]
        share[movement] = arc.values[0]
        if len(arc.starts) == 1:
            del varying[movement]
    return Commodity(c, road, onward, share, sources, varying=varying)


def _reached(scenario: Scenario, first_roads: list[int]) -> NDArray[np.int64]:
    turns, reached = scenario.turns, np.array([bool(road.stated.initial_density) for road in scenario.roads])
    reached[first_roads] = True
    fresh, counts = np.flatnonzero(reached), turns.counts
    while len(fresh):
        onward = turns.onward[spans(turns.start[fresh], counts[fresh])[1]]
        reached[fresh := np.unique(onward[~reached[onward]])] = True
    return np.flatnonzero(reached)


def describe_routing(scenario: Scenario, routing: Routing, start: float, end: float) -> list[str]:
    """Warnings about a run between these times."""
    choice, warnings = scenario.settings.routing, _describe_lost_trips(scenario, routing, start, end)
    if routing.static and choice.type != "timed" and not (choice.type == "reactive" and choice.informed):
        warnings += describe_overload(scenario, routing.static, start, end)
        warnings += describe_unheeded(scenario, routing.static, stated_edits(scenario, start, end))
    return warnings


def _describe_lost_trips(scenario: Scenario, routing: Routing, start: float, end: float) -> list[str]:
    warnings = []
    if count := vehicles_in(routing.within_zone, start, end):
        warnings.append(f"{_trips(count)} end where they start, so they use no road and are not simulated.")
    if count := vehicles_in(routing.unreachable, start, end):
        names = [node.name for node in scenario.nodes]
        ends = dict.fromkeys((trip.origin, trip.destination) for trip in routing.unreachable)
        pairs = [f"{names[first]} to {'any open road' if first == last else names[last]}" for first, last in ends]
        warnings.append(
            f"{_trips(count)} are unreachable and not simulated: no path joins {some(pairs, 'pair')}. "
            f"Check {_BARRIERS}."
        )
    return warnings


def _trips(count: float) -> str:
    return f"{count:,.0f} trips" if count >= 100 else f"{count:.3g} trips"
