"""Reads the rows of `demand` into trips."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from trafficengine._errors import InputError, Problems, suggest
from trafficengine._scenario.scenario import Scenario, Trip
from trafficengine._scenario.schema import DemandRow, validate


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
    if len(set(route)) < len(route):
        raise InputError("the route uses a road twice; cut out the loop")


def read_trips(scenario: Scenario, problems: Problems) -> list[Trip]:
    nodes = {node.name: index for index, node in enumerate(scenario.nodes)}
    roads = {road.name: index for index, road in enumerate(scenario.roads)}
    shares, trips = scenario.class_shares, []
    for number, written in enumerate(scenario.settings.demand, 1):
        if len(problems.found) > 200:
            break
        place = f"demand row {number}"
        row = validate(DemandRow, _flow_by_class(written, scenario), place, problems, shares)
        if row is None:
            continue
        with problems.at(place):
            origin, destination = (
                index_of(row.origin, nodes, "node"),
                index_of(row.destination, nodes, "node"),
            )
            route = None if row.route is None else tuple(index_of(name, roads, "road") for name in row.route)
            if route is not None:
                check_route(scenario, route, origin, destination)
            for c, flow in enumerate(row.flow):
                if any(flow.values):
                    trips.append(Trip(origin, destination, c, flow.scaled(scenario.settings.demand_scale), route))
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
