"""Origin-destination (OD) classes: a group, or the complying trips of one vehicle class between two nodes."""

import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trafficengine._core.errors import InputError, Problems
from trafficengine._network.demand import Index
from trafficengine._network.scenario import NO_ROAD, Group, Route, Scenario, TimeCost, Trip, some
from trafficengine._network.schema import Control
from trafficengine._network.turn_lanes import in_own_lanes
from trafficengine._network.values import ZERO, Schedule, total
from trafficengine._optimize.controls.kinds import GUIDED
from trafficengine._optimize.objectives import chosen
from trafficengine._routing.static.arcs import arcs_of, cheapest_route
from trafficengine._routing.static.commodities import Commodity, Sources, along_routes
from trafficengine._routing.static.costs import hours_per_toll, road_costs
from trafficengine._routing.static.overload import OVERLOAD
from trafficengine._routing.static.unheeded import UNHEEDED
from trafficengine._solver.discretize.layout import Layout, lay_out_routing


class Pair(NamedTuple):
    origin: int
    destination: int
    vehicle_class: int


@dataclass(frozen=True, eq=False)
class ODClass:
    name: str
    pair: Pair
    flows: Mapping[Route, Schedule]  # as stated, on each of its paths
    confined: bool  # to those paths
    group: Group | None = None  # if None, its departures are fixed, and it pays 1 for each hour on the way
    demand: Schedule = ZERO  # those fixed departures
    compliance: float = 1.0  # the part of the pair's trips that they are

    @property
    def departure_cost(self) -> TimeCost:
        return self.group.departure_cost if self.group else TimeCost(-1.0)

    @property
    def arrival_cost(self) -> TimeCost:
        return self.group.arrival_cost if self.group else TimeCost(1.0)

    def minds_tolls(self, scenario: Scenario) -> tuple[float, float]:
        """What a toll of 1 is to it: in hours, and in its own costs.

        A group pays tolls at face value, unless its `travel_cost` and its class's `value_of_time` give a rate.
        """
        hours, per_hour = float(hours_per_toll(scenario)[self.pair.vehicle_class]), self.arrival_cost.slope
        if not self.group or (hours and per_hour):
            return hours, hours * per_hour
        return 1 / per_hour if per_hour else hours, 1.0

    def with_paths(self, routes: Sequence[Route]) -> "ODClass":
        """The new ones come last, and are unused."""
        unused = self.demand.scaled(0)
        return replace(self, flows={**self.flows, **{route: unused for route in routes if route not in self.flows}})


def group_od_classes(base: Layout) -> list[ODClass]:
    od_classes = []
    for group, route in zip(base.scenario.groups, base.routing.group_routes, strict=True):
        flows = group.plan or {route: group.trip.flow}
        od_class = ODClass(group.name, Pair(*group.trip[:3]), flows, bool(group.routes), group)
        od_classes.append(od_class.with_paths(group.routes))
    return od_classes


def free_pairs(base: Layout) -> dict[Pair, Schedule]:
    """The trips that state no route, and can be made between two nodes."""
    lost = {trip[:3] for trip in base.routing.unreachable}
    flows = defaultdict(list)
    for trip in base.scenario.trips:
        if not (trip.route or trip.tag) and trip.origin != trip.destination and trip[:3] not in lost:
            flows[Pair(*trip[:3])].append(trip.flow)
    return {pair: total(parts) for pair, parts in flows.items()}


def pair_name(scenario: Scenario, pair: Pair) -> str:
    name = f"{scenario.nodes[pair.origin].name} to {scenario.nodes[pair.destination].name}"
    return name + f", {scenario.classes[pair.vehicle_class]}" * (len(scenario.classes) > 1)


def pair_od_class(
    scenario: Scenario, pair: Pair, flow: Schedule, compliance: float, shares: Mapping[Route, Schedule]
) -> ODClass:
    demand = flow.scaled(compliance)
    flows = {route: demand.paired(share, operator.mul) for route, share in shares.items()}
    return ODClass(pair_name(scenario, pair), pair, flows, confined=False, demand=demand, compliance=compliance)


def given_paths(scenario: Scenario, control: Control) -> dict[tuple[int, int], list[Route]]:
    """By their ends."""
    paths, index = defaultdict(list), Index(scenario)
    for names in () if isinstance(control.paths, int) else control.paths:
        route = index.route(names)
        paths[index.ends(route)].append(route)
    return paths


def stated_od_classes(base: Layout, planned_on: Scenario) -> list[ODClass]:
    """The pairs that `controls.routes` has a plan for, then the groups. Checks those two kinds of control.

    `planned_on` is the network as the drivers know it before the run.
    """
    scenario, od_classes = base.scenario, []
    problems = Problems(scenario.settings.source)
    for kind, control in scenario.settings.controls.items():
        with problems.at(f"the graph, controls.{kind}"):
            _check_keys(kind, control)
            if kind == "routes":
                _check_choices(base, control)
                od_classes = _planned_pairs(base, control)
    problems.raise_if_any()
    od_classes += group_od_classes(base)
    return _around_closures(od_classes, planned_on, scenario) if od_classes else []


def _around_closures(od_classes: list[ODClass], planned_on: Scenario, scenario: Scenario) -> list[ODClass]:
    """Those whose plan leads over a road that is closed throughout take the cheapest open path, if there is one."""
    costs = road_costs(planned_on).whole
    if not np.isinf(costs).any():
        return od_classes
    arcs, found, moved = arcs_of(planned_on), [], []
    for od_class in od_classes:
        closed = set(np.flatnonzero(np.isinf(own := costs[od_class.pair.vehicle_class])).tolist())
        blocked = [route for route, flow in od_class.flows.items() if any(flow.values) and not closed.isdisjoint(route)]
        if blocked and od_class.confined:
            detour = min(od_class.flows, key=lambda route: own[list(route)].sum())
        else:
            detour = cheapest_route(arcs, own, *od_class.pair[:2]) if blocked else ()
        if detour and closed.isdisjoint(detour):
            flow = total(od_class.flows[route] for route in (*blocked, detour) if route in od_class.flows)
            od_class = replace(od_class, flows={**od_class.flows, **dict.fromkeys(blocked, ZERO), detour: flow})
            moved.append(od_class.name)
        found.append(od_class)
    if moved:
        scenario.warn(
            f"The `plan` of {some(moved, 'group')} leads over a closed road, so those drivers take the cheapest open "
            "path. The others keep theirs; to let all choose anew, find the equilibrium or the optimum again."
        )
    return found


def _check_keys(kind: str, control: Control) -> None:
    foreign = {"routes": [], "departures": ["compliance", "plan", "roads", "nodes", "classes"]}
    for key in foreign.get(kind, ["compliance", "plan", "paths"]):
        if key in control.model_fields_set:
            raise InputError(f"`{key}` means nothing to this kind of control; leave it out")
    if kind == "departures" and not isinstance(control.paths, int):
        raise InputError("`paths` is a count here; list a group's own under its `routes`")


def _check_choices(base: Layout, control: Control) -> None:
    network, served = base.network, {pair[:2] for pair in free_pairs(base)}
    chosen(control.roads, network.roads, "road")
    chosen(control.nodes, network.nodes, "node")
    chosen(control.classes, network.classes, "class")
    for ends in given_paths(base.scenario, control):
        if ends not in served:
            raise _no_trips(base.scenario, *ends)


def _no_trips(scenario: Scenario, origin: int, destination: int) -> InputError:
    return InputError(
        f"a route leads from {scenario.nodes[origin].name!r} to {scenario.nodes[destination].name!r}, but no trips "
        "that are free to choose do; add some to `demand` with no `route`, or leave the route out"
    )


def _planned_pairs(base: Layout, control: Control) -> list[ODClass]:
    scenario, index, pairs = base.scenario, Index(base.scenario), free_pairs(base)
    plans: dict[Pair, dict[Route, Schedule]] = defaultdict(dict)
    for row in control.plan:
        route = index.route(row.route)
        pair = Pair(*index.ends(route), index.vehicle_class(row.vehicle_class, "a row of the routes' `plan`"))
        if pair not in pairs:
            raise _no_trips(scenario, pair.origin, pair.destination)
        route = in_own_lanes(scenario, route, pair.vehicle_class)
        plans[pair][route] = total([plans[pair].get(route, ZERO), row.share])
    od_classes = []
    for pair, shares in plans.items():
        od_classes.append(pair_od_class(scenario, pair, pairs[pair], control.compliance, shares))
        whole, start = total(shares.values()), base.grid.start
        for time in (start, *(time for time in whole.starts if start < time < base.grid.end)):
            if abs(whole.at(time) - 1) > 1e-6:
                raise InputError(
                    f"the `plan`'s shares of {od_classes[-1].name} sum to {whole.at(time):g} at {time:g} s; "
                    "make them sum to 1"
                )
    return od_classes


def lay_out_od_classes(base: Layout, od_classes: Sequence[ODClass]) -> Layout:
    """`base` with a commodity for each path of each OD class, in their order.

    They take the place of their own in `base`. All other traffic keeps its routes, whatever the OD classes do.
    """
    rerouted = any(not od_class.group for od_class in od_classes)
    warnings = [text for text in base.scenario.warnings if not (rerouted and text.startswith((OVERLOAD, UNHEEDED)))]
    scenario = replace(base.scenario, notes=list(base.scenario.notes), warnings=warnings)
    trips = [
        Trip(*od_class.pair, flow, route, od_class.group.trip.tag if od_class.group else GUIDED)
        for od_class in od_classes
        for route, flow in od_class.flows.items()
    ]
    own = along_routes(trips)
    for note in describe_end_roads(scenario) if rerouted else ():
        scenario.note(note)
    compliance = {od_class.pair: od_class.compliance for od_class in od_classes if not od_class.group}
    tags = {trip.tag for trip in trips}
    others = (_without(scenario, each, compliance) for each in base.routing.commodities if each.tag not in tags)
    routing = replace(base.routing, commodities=own + [each for each in others if each])
    return lay_out_routing(scenario, base.grid, routing)


def describe_end_roads(scenario: Scenario) -> list[str]:
    """A note for a study or a plan that gives trips other routes."""
    kept = scenario.settings.routing.type == "departure" and (scenario.trips.first_road != NO_ROAD).any()
    return [
        "Trips that follow guidance or an equilibrium go between their end nodes, and need not keep to their "
        "`first_road` and `last_road`."
    ] * bool(kept)


def _without(scenario: Scenario, commodity: Commodity, compliance: Mapping[Pair, float]) -> Commodity | None:
    """The commodity less its complying trips, if any are left."""
    if commodity.destination is None or commodity.route:
        return commodity
    roads, flows = commodity.sources
    pairs = (Pair(scenario.roads[road].source, commodity.destination, commodity.vehicle_class) for road in roads)
    rest = 1 - np.array([compliance.get(pair, 0.0) for pair in pairs])
    sources = Sources(roads[rest > 0], flows.scaled(rest).take(rest > 0))
    return replace(commodity, sources=sources) if rest.any() else None
