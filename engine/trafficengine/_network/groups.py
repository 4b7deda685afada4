"""Groups of drivers who choose when to leave."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError, PluginError, Problems
from trafficengine._network.demand import Index
from trafficengine._network.scenario import Group, Route, Scenario, TimeCost, Trip
from trafficengine._network.schema import GroupRow, settings_for, validate
from trafficengine._network.turn_lanes import in_own_lanes
from trafficengine._network.values import Schedule, total

EVEN_DEPARTURES = "Departures are not chosen here:"  # starts the note that a study of departures drops


def read_groups(scenario: Scenario, problems: Problems) -> list[Group]:
    groups, names = [], Index(scenario)
    for tag, (name, written) in enumerate(scenario.settings.groups.items(), 1):
        place = f"group {name!r}"
        if row := validate(GroupRow, written, place, problems):
            with problems.at(place):
                groups.append(_group(scenario, names, name, row, tag))
    return groups


def _group(scenario: Scenario, names: Index, name: str, row: GroupRow, tag: int) -> Group:
    problems, scale = Problems(), scenario.settings.demand_scale
    with problems.at("departure_cost"):
        departure_cost = _cost(scenario, row.departure_cost, -row.travel_cost)
    with problems.at("arrival_cost"):
        arrival_cost = _cost(scenario, row.arrival_cost, row.travel_cost)
    with problems.at("window"):
        flow = _even_flow(scenario, row).scaled(scale)
    with problems.at("class"):
        c = names.vehicle_class(row.vehicle_class, f"the group {name!r}")
    with problems.at("origin"):
        origin = names.node(row.origin)
    with problems.at("destination"):
        destination = names.node(row.destination)
    if not (row.travel_cost or row.departure_cost or row.arrival_cost):
        problems.add("costs", "there are none; give `travel_cost`, `departure_cost` or `arrival_cost`")
    problems.raise_if_any()

    def route(roads: Sequence[str]) -> Route:
        return in_own_lanes(scenario, names.route(roads, (origin, destination)), c)

    stated = list(dict.fromkeys(map(route, row.routes)))
    routes = tuple(each for each in stated if not scenario.barred[c, list(each)].any())
    if stated and not routes:
        names.open_route(stated[0], c)  # which says what bars it
    plan = {route(step.route): step.flow for step in row.plan}
    if plan and not math.isclose(planned := _vehicles(total(plan.values())), row.size, rel_tol=1e-6):
        raise InputError(f"its `plan` sends {planned:.8g} drivers, but its `size` is {row.size:g}; make them agree")
    if origin == destination and not routes:
        raise InputError("it ends where it starts; give another destination")
    if not plan:
        scenario.note(
            f"{EVEN_DEPARTURES} the group {name!r} leaves evenly from {flow.starts[1]:g} to {flow.starts[2]:g} s "
            "(its `window`) on its shortest path. The commands `departures` and `equilibrium` choose them."
        )
    trip = Trip(origin, destination, c, flow, tag=tag)
    plan = {route: flow.scaled(scale) for route, flow in plan.items()}
    group = Group(name, row.size * scale, departure_cost, arrival_cost, trip, routes, plan)
    if missed := group.missed(scenario):
        scenario.warnings.append(missed)
    return group


def _vehicles(flow: Schedule) -> float:
    return math.inf if flow.values[0] or flow.values[-1] else flow.integral(flow.starts[:2][-1], flow.starts[-1])


def _cost(scenario: Scenario, tables: Sequence[Mapping[str, Any]], slope: float) -> TimeCost:
    parts = []
    for table in tables:
        form = scenario.registry.find("cost", table["type"])
        settings = settings_for(form, table)
        try:
            parts.append((form.name, form.prepare(settings)))
        except InputError:
            raise
        except Exception as error:
            raise PluginError(f"the cost {form.name!r} failed to prepare {settings}: {error!r}") from error
    cost, start = TimeCost(slope, tuple(parts)), scenario.settings.start
    times = np.linspace(start, start + scenario.settings.duration, 101)
    if (bad := ~(np.abs(cost(times)) < 1e100)).any():
        raise InputError(f"it overflows at {times[bad][0]:g} s; rates are per hour, so check them and the `time`")
    return cost


def _even_flow(scenario: Scenario, row: GroupRow) -> Schedule:
    """By default over the first half of the run, which leaves the second to arrive in."""
    start, duration = scenario.settings.start, scenario.settings.duration
    first, last = row.window or (start, start + duration / 2)
    if first >= last:
        raise InputError(f"it ends at {last:g} s, which is not after its start at {first:g} s; swap them")
    return Schedule((-math.inf, first, last), (0.0, row.size * 3600 / (last - first), 0.0))
