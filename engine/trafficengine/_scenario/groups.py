"""Groups of drivers who choose when to leave."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from trafficengine._errors import InputError, PluginError, Problems
from trafficengine._scenario.demand import Index, Route
from trafficengine._scenario.scenario import Scenario, Trip
from trafficengine._scenario.schema import GroupRow, settings_for, validate
from trafficengine._scenario.values import Schedule, total
from trafficengine.plugin._cost import Cost

EVEN_DEPARTURES = "Departures are not chosen here:"  # starts the note that a study of departures drops


@dataclass(frozen=True)
class TimeCost:
    """What one driver pays, as a function of the time in seconds."""

    slope: float  # per hour
    parts: tuple[tuple[str, Cost], ...] = ()  # each with its form's name

    def __call__(self, seconds: Any) -> NDArray[np.float64]:
        hours = np.asarray(seconds, float) / 3600
        cost = self.slope * hours
        for name, part in self.parts:
            try:
                with np.errstate(over="ignore"):
                    cost = cost + np.reshape(part(hours.ravel()), hours.shape)
            except Exception as error:
                raise PluginError(f"the cost {name!r} failed on an array of times: {error!r}") from error
        return cost


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    size: float  # after `demand_scale`
    departure_cost: TimeCost  # φ; `travel_cost` is folded into both
    arrival_cost: TimeCost  # ψ
    trip: Trip  # even departures on the shortest path, tagged with the group's number from 1
    routes: tuple[Route, ...]  # the only ones that it may take, or none for any
    plan: dict[Route, Schedule]  # stated departures, which take the place of `trip`

    @property
    def window(self) -> list[float]:
        return list(self.trip.flow.starts[1:])

    def missed(self, scenario: Scenario) -> str | None:
        """Says so if some of the stated departures lie outside the run."""
        start, duration = scenario.settings.start, scenario.settings.duration
        end = start + (math.ceil(duration / dt - 1e-9) * dt if (dt := scenario.settings.dt) else duration)
        within = sum(flow.integral(start, end) for flow in self.plan.values() or [self.trip.flow])
        if within >= (1 - 1e-5) * self.size:
            return None
        return (
            f"Only {within:,.6g} of the {self.size:,.6g} drivers of the group {self.name!r} leave within the run. "
            f"Change its `{'plan' if self.plan else 'window'}`, or `start` and `duration`."
        )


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

    routes = tuple(dict.fromkeys(names.route(roads, (origin, destination)) for roads in row.routes))
    plan = {names.route(step.route, (origin, destination)): step.flow for step in row.plan}
    if plan and not math.isclose(planned := _vehicles(total(plan.values())), row.size, rel_tol=1e-6):
        raise InputError(f"its `plan` sends {planned:.8g} drivers, but its `size` is {row.size:g}; make them agree")
    shortest = _shortest_route(scenario, origin, destination, c, routes)
    if not plan:
        scenario.note(
            f"{EVEN_DEPARTURES} the group {name!r} leaves evenly from {flow.starts[1]:g} to {flow.starts[2]:g} s "
            "(its `window`) on its shortest path. The commands `departures` and `equilibrium` choose them."
        )
    trip = Trip(origin, destination, c, flow, shortest, tag)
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


def _shortest_route(scenario: Scenario, origin: int, destination: int, c: int, routes: Sequence[Route]) -> Route:
    """Among `routes`, if there are any."""
    time = [road.stated.length / road.physics.free_speed[c] for road in scenario.roads]
    if routes:
        return min(routes, key=lambda route: sum(time[road] for road in route))
    if origin == destination:
        raise InputError("it ends where it starts; give another destination")
    graph = nx.DiGraph()
    for index in sorted(range(len(time)), key=lambda index: -time[index]):  # of parallel roads the fastest stays
        road = scenario.roads[index]
        if road.physics.capacity and (road.source == origin or scenario.nodes[road.source].stated.through):
            graph.add_edge(road.source, road.target, weight=time[index], road=index)
    try:
        nodes = nx.dijkstra_path(graph, origin, destination)
    except (nx.NetworkXNoPath, nx.NodeNotFound):
        ends = scenario.nodes[origin].name, scenario.nodes[destination].name
        raise InputError("no path leads from {!r} to {!r}; check the roads' directions".format(*ends)) from None
    return tuple(graph.edges[ends]["road"] for ends in nx.utils.pairwise(nodes))
