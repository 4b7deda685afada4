"""Reads the rows of `demand` into trips."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from trafficengine._errors import InputError, Problems, suggest
from trafficengine._scenario.scenario import Route, Scenario, Trip
from trafficengine._scenario.schema import DemandRow, validate
from trafficengine._scenario.turn_lanes import through_bays


def index_of(name: str, indices: Mapping[str, int], noun: str) -> int:
    if name not in indices:
        raise InputError(f"there is no {noun} {name!r}; {suggest(name, indices)}")
    return indices[name]


def check_route(scenario: Scenario, route: Sequence[int], origin: int, destination: int) -> None:
    roads = [scenario.roads[index] for index in route]
    if not roads or roads[0].source != origin or roads[-1].target != destination:
        ends = scenario.nodes[origin].name, scenario.nodes[destination].name
        raise InputError("the route must lead from node {!r} to node {!r}; list its roads in order".format(*ends))
    for first, second in pairwise(roads):
        if first.target != second.source:
            raise InputError(f"road {second.name!r} does not start where {first.name!r} ends; fill the gap")
    for before, after in pairwise(route):
        if after in scenario.roads[before].banned:
            names = scenario.roads[before].name, scenario.roads[after].name
            raise InputError("the turn from road {!r} into {!r} is banned; take another route".format(*names))
    if len(set(route)) < len(route):
        raise InputError("the route uses a road twice; cut out the loop")


class Index:
    """Looks up what a file names."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._nodes = {node.name: index for index, node in enumerate(scenario.nodes)}
        self._roads = {road.name: index for index, road in enumerate(scenario.roads)}

    def node(self, name: str) -> int:
        return index_of(name, self._nodes, "node")

    def route(self, names: Sequence[str], ends: tuple[int, int] | None = None) -> Route:
        """`ends` are the nodes that it must join."""
        route = through_bays(self.scenario, [index_of(name, self._roads, "road") for name in names])
        if not (route or ends):
            raise InputError("a route is empty; list its roads in order")
        check_route(self.scenario, route, *(ends or self.ends(route)))
        return route

    def ends(self, route: Route) -> tuple[int, int]:
        return self.scenario.roads[route[0]].source, self.scenario.roads[route[-1]].target

    def vehicle_class(self, name: str | None, whose: str) -> int:
        """The first, if none is named."""
        classes = self.scenario.classes
        if name is None and len(classes) > 1:
            self.scenario.note(f"No `class` on {whose}: it is {classes[0]!r}.")
        return 0 if name is None else index_of(name, {each: c for c, each in enumerate(classes)}, "class")


def read_trips(scenario: Scenario, problems: Problems) -> list[Trip]:
    index, shares, trips = Index(scenario), scenario.class_shares, []
    for number, written in enumerate(scenario.settings.demand, 1):
        if len(problems.found) > 200:
            break
        place = f"demand row {number}"
        row = validate(DemandRow, _flow_by_class(written, scenario), place, problems, shares)
        if row is None:
            continue
        with problems.at(place):
            origin, destination = index.node(row.origin), index.node(row.destination)
            route = None if row.route is None else index.route(row.route, (origin, destination))
            for c, flow in enumerate(row.flow):
                if any(flow.values):
                    scaled = flow.scaled(scenario.settings.demand_scale)
                    trips.append(Trip(origin, destination, c, scaled, route, row=number - 1))
    return trips


def _flow_by_class(row: Any, scenario: Scenario) -> Any:
    """Fold a row's `class` into its flow."""
    if not isinstance(row, Mapping) or "flow" not in row:
        return row
    row = dict(row)
    if (vehicle_class := row.pop("class", None)) is not None:
        row["flow"] = {str(vehicle_class): row["flow"]}
    elif len(scenario.settings.classes) > 1 and not isinstance(row["flow"], Mapping):
        note_class_split(scenario)
    return row


def note_class_split(scenario: Scenario) -> None:
    parts = ", ".join(f"{share:.0%} {name}" for name, share in scenario.class_shares.items())
    scenario.note(f"Flows and initial densities that name no class are {parts}; set `share` under `classes`.")
