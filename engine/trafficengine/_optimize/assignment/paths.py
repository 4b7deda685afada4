"""The initial path set of each OD class."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from trafficengine._core.errors import InputError
from trafficengine._network.demand import Index
from trafficengine._network.groups import EVEN_DEPARTURES
from trafficengine._network.scenario import Route, some
from trafficengine._network.schema import Control, RouteChoice
from trafficengine._network.values import Schedule
from trafficengine._optimize.assignment.od_classes import (
    ODClass,
    Pair,
    free_pairs,
    given_paths,
    lay_out_od_classes,
    pair_od_class,
)
from trafficengine._optimize.objectives import chosen
from trafficengine._routing.static.arcs import arcs_of, cheapest_route
from trafficengine._routing.static.commodities import LEAVES, Commodity, Routing
from trafficengine._routing.static.commodities import route as route_statically
from trafficengine._routing.static.costs import road_costs
from trafficengine._routing.static.shares import StaticRoutes
from trafficengine._solver.discretize.layout import Layout

_PENALTY = 1.5  # on the roads of each path found, which pushes the next search off them
_SEARCHES_PER_PATH = 4
_MOST_BRANCHES = 5000  # that are followed to list a pair's default routes


class Alternatives:
    """Finds short paths that differ, by the link penalty method. The k shortest would all share one bottleneck."""

    def __init__(self, base: Layout) -> None:
        self.arcs, self.hours = arcs_of(base.scenario), road_costs(base.scenario).whole

    def widened(self, od_class: ODClass, count: int) -> ODClass:
        """With up to `count` paths, unless it is confined to its own. Unused ones over a closed road are dropped."""
        origin, destination, c = od_class.pair
        cost = self.hours[c].copy()
        flows = {
            route: flow
            for route, flow in od_class.flows.items()
            if any(flow.values) or cost[list(route)].max() < math.inf
        }
        od_class = replace(od_class, flows=flows or od_class.flows)
        for _ in range(0 if od_class.confined else _SEARCHES_PER_PATH * count):
            if len(od_class.flows) >= count or not (route := cheapest_route(self.arcs, cost, origin, destination)):
                break
            od_class = od_class.with_paths([route])
            cost[list(route)] *= _PENALTY
        return od_class


def without_loops(route: Route) -> Route:
    """A route may use a road only once."""
    last, place, roads = {road: k for k, road in enumerate(route)}, 0, []
    while place < len(route):
        roads.append(route[place])
        place = last[route[place]] + 1
    return tuple(roads)


def static_routes(base: Layout) -> StaticRoutes:
    """Of the trips that state no route. For those who choose as they set out, it is a static equilibrium."""
    static = base.routing.static or _static_routing(base).static
    assert static
    return static


def _static_routing(base: Layout) -> Routing:
    settings = base.scenario.settings.model_copy(update={"routing": RouteChoice()})
    return route_statically(replace(base.scenario, settings=settings, notes=[], warnings=[]))


class DefaultRoutes:
    """The routing of trips with no guidance, as paths."""

    def __init__(self, base: Layout) -> None:
        self.roads, commodities = base.scenario.roads, base.routing.commodities
        if base.routing.departing or (base.routing.static and base.scenario.settings.routing.type == "timed"):
            commodities = _static_routing(base).commodities
            base.scenario.note(
                "The default routes change with the time of departure, so the search for better ones starts from a "
                "static equilibrium's."
            )
        self._commodities = {(each.destination, each.vehicle_class): each for each in commodities if not each.route}
        self._onward: dict[Commodity, dict[int, list[tuple[int, float]]]] = {}

    def shares(self, pair: Pair) -> dict[Route, float]:
        """The largest first."""
        commodity = self._commodities[pair.destination, pair.vehicle_class]
        peaks = zip(commodity.sources.road.tolist(), commodity.sources.flow.peak.tolist(), strict=True)
        firsts = {road: peak for road, peak in peaks if self.roads[road].source == pair.origin}
        whole = sum(firsts.values())
        frontier: list[tuple[float, Route]] = sorted(
            (-peak / whole if whole else -1.0, (road,)) for road, peak in firsts.items()
        )
        found: dict[Route, float] = {}
        branches = 0
        while frontier and (branches < _MOST_BRANCHES or not found):
            weight, route = heapq.heappop(frontier)
            branches += 1
            for road, share in self._movements(commodity)[route[-1]]:
                if road == LEAVES:
                    found[route] = -weight
                elif road not in route:
                    heapq.heappush(frontier, (weight * share, (*route, road)))
        return found

    def _movements(self, commodity: Commodity) -> dict[int, list[tuple[int, float]]]:
        if commodity not in self._onward:
            self._onward[commodity] = defaultdict(list)
            columns = (column.tolist() for column in (commodity.road, commodity.next_road, commodity.share))
            for road, onward, share in zip(*columns, strict=True):
                self._onward[commodity][road].append((onward, share))
        return self._onward[commodity]


def pair_od_classes(base: Layout, control: Control, planned: Sequence[ODClass] = ()) -> list[ODClass]:
    """The complying trips of the pairs that `control` chooses, on their default routes or as `planned`."""
    scenario, network, defaults = base.scenario, base.network, DefaultRoutes(base)
    given = given_paths(scenario, control)

    def listed(pair: Pair) -> list[Route]:
        return [Index(scenario).open_route(route, pair.vehicle_class) for route in given[pair[:2]]]

    origins, classes = chosen(control.nodes, network.nodes, "node"), chosen(control.classes, network.classes, "class")
    roads = chosen(control.roads, network.roads, "road")
    od_classes = {od_class.pair: od_class for od_class in planned}
    for pair, flow in free_pairs(base).items():
        wanted = origins[pair.origin] and classes[pair.vehicle_class] and (not given or pair[:2] in given)
        if pair in od_classes or not wanted or not flow.integral(base.grid.start, base.grid.end):
            continue
        shares = defaults.shares(pair)
        if any(roads[list(route)].any() for route in shares):
            kept = list(shares)[: control.paths] if isinstance(control.paths, int) else listed(pair)
            weights = {route: shares[route] for route in kept if route in shares} or {kept[0]: 1.0}
            whole = sum(weights.values())
            scaled = {route: Schedule.constant(weight / whole) for route, weight in weights.items()}
            od_classes[pair] = pair_od_class(scenario, pair, flow, control.compliance, scaled)
    return [
        replace(od_class.with_paths(listed(pair)), confined=True) if pair[:2] in given else od_class
        for pair, od_class in od_classes.items()
    ]


def with_choices(base: Layout, stated: Sequence[ODClass], kinds: Sequence[str]) -> list[ODClass]:
    """The `stated` OD classes, and more OD classes and paths for those of the `kinds` of control that move them."""
    controls, finder = base.scenario.settings.controls, Alternatives(base)
    pairs = [od_class for od_class in stated if not od_class.group]
    groups = [od_class for od_class in stated if od_class.group]
    if "routes" in kinds:
        control = controls.get("routes") or Control()
        if not control.compliance:
            raise InputError("control 'routes': with a `compliance` of 0 nobody can be guided; raise it")
        count = control.paths if isinstance(control.paths, int) else 2
        pairs = [finder.widened(od_class, count) for od_class in pair_od_classes(base, control, pairs)]
        pairs = [od_class for od_class in pairs if len(od_class.flows) > 1]
    if "departures" in kinds:
        paths = (controls.get("departures") or Control()).paths
        assert isinstance(paths, int)
        groups = [finder.widened(od_class, paths) for od_class in groups]
    return pairs + groups


def layout_with_choices(base: Layout, stated: Sequence[ODClass], kinds: Sequence[str]) -> Layout:
    """The layout on which controls of these kinds, routes or departures among them, find their control variables."""
    od_classes = with_choices(base, stated, kinds)
    layout = lay_out_od_classes(base, od_classes)
    if "departures" in kinds:
        drop_even_departures(layout)
    if "routes" in kinds and (pairs := [od_class for od_class in od_classes if not od_class.group]):
        layout.scenario.note(
            f"Guidance moves {pairs[0].compliance:.0%} of the trips (`compliance`) of "
            f"{some([each.name for each in pairs], 'pair')} among {sum(len(each.flows) for each in pairs):,} "
            "`paths`. They start on their default routes, as far as those are among the paths."
        )
    return layout


def drop_even_departures(layout: Layout) -> None:
    """Take back the note on how the groups leave in a plain run."""
    layout.scenario.notes[:] = [note for note in layout.scenario.notes if not note.startswith(EVEN_DEPARTURES)]
