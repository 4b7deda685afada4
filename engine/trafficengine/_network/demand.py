"""Reads the rows of `demand` into trips."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._network.flows import Flows, Ints
from trafficengine._network.scenario import NO_ROAD, Route, Scenario, Trip, Trips
from trafficengine._network.schema import DemandRow, validate
from trafficengine._network.turn_lanes import in_own_lanes, through_bays
from trafficengine._network.values import LARGEST

_NUMBERS = {int, float, np.float64, np.int64}
_LISTS = {list, tuple}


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

    def node(self, name: str) -> int:
        return index_of(name, self.scenario.node_numbers, "node")

    def route(self, names: Sequence[str], ends: tuple[int, int] | None = None) -> Route:
        """`ends` are the nodes that it must join."""
        route = through_bays(self.scenario, [index_of(name, self.scenario.road_numbers, "road") for name in names])
        if not (route or ends):
            raise InputError("a route is empty; list its roads in order")
        check_route(self.scenario, route, *(ends or self.ends(route)))
        return route

    def open_route(self, route: Route, c: int) -> Route:
        """The same in a class's own lanes, for drivers who cannot be led around a road that bars them."""
        own = in_own_lanes(self.scenario, route, c)
        for index in (index for index in own if self.scenario.barred[c, index]):
            raise InputError(
                f"the class {self.scenario.classes[c]!r} has no `access` to the road "
                f"{self.scenario.roads[index].name!r}; take another route"
            )
        return own

    def ends(self, route: Route) -> tuple[int, int]:
        return self.scenario.roads[route[0]].source, self.scenario.roads[route[-1]].target

    def end_roads(self, row: DemandRow, origin: int, destination: int) -> tuple[int, int]:
        """Its `first_road` and `last_road`, or NO_ROAD twice."""
        if row.first_road is None and row.last_road is None:
            return NO_ROAD, NO_ROAD
        if row.first_road is None or row.last_road is None or row.route is not None:
            raise InputError("give both `first_road` and `last_road`, or else a whole `route`")
        scenario = self.scenario
        first, last = (index_of(name, scenario.road_numbers, "road") for name in (row.first_road, row.last_road))
        if self.ends((first, *scenario.bays.get(last, [last]))) != (origin, destination):
            raise InputError(
                f"{row.first_road!r} must start at its origin {row.origin!r}, and {row.last_road!r} end at its "
                f"destination {row.destination!r}; name other roads or nodes"
            )
        return first, last

    def vehicle_class(self, name: str | None, whose: str) -> int:
        """The first, if none is named."""
        classes = self.scenario.classes
        if name is None and len(classes) > 1:
            self.scenario.note(f"No `class` on {whose}: it is {classes[0]!r}.")
        return 0 if name is None else index_of(name, {each: c for c, each in enumerate(classes)}, "class")


def read_trips(scenario: Scenario, problems: Problems) -> Trips:
    """Plain rows are read a column at a time. The others, and any that may be faulty, go through the schema."""
    index, rows = Index(scenario), scenario.settings.demand
    alike = defaultdict(list)
    for number, row in enumerate(rows):
        if type(row) is dict and len(row) == 3 + ("class" in row):
            flow: Any = row.get("flow")
            alike[len(flow) if type(flow) in _LISTS else None].append(number)
    parts, done = [], np.zeros(len(rows), bool)
    for steps, numbers in alike.items():
        if plain := _plain_trips(index, np.array(numbers), steps):
            parts.append(plain)
            done[plain.row] = True
    trips = Trips.joined([*parts, Trips.of(_checked_trips(index, np.flatnonzero(~done).tolist(), problems))])
    return trips.take(np.lexsort((trips.vehicle_class, trips.row)))


def _plain_trips(index: Index, numbers: Ints, steps: int | None) -> Trips | None:
    """Of the sound ones among rows with no route, whose flows are numbers, or schedules of so many steps."""
    scenario = index.scenario
    rows = [scenario.settings.demand[number] for number in numbers.tolist()]
    flows = [row.get("flow") for row in rows]
    if steps is not None:
        pairs = list(chain.from_iterable(flows))
        if not (set(map(type, pairs)) <= _LISTS and set(map(len, pairs)) == {2}):
            return None
        flows = list(chain.from_iterable(pairs))
    if not set(map(type, flows)) <= _NUMBERS:
        return None
    try:
        table = np.array(flows, float).reshape(len(rows), -1)
        origin, destination = (
            np.array([scenario.node_numbers.get(row.get(end), -1) for row in rows]) for end in ("origin", "destination")
        )
        classes = {None: len(scenario.classes)} | {name: c for c, name in enumerate(scenario.classes)}
        named = np.array([classes.get(row.get("class"), -1) for row in rows])
    except (TypeError, OverflowError):
        return None

    starts, values = np.full((len(rows), 1), -np.inf), table
    if steps is not None:
        starts, values = np.hstack([starts, table[:, ::2]]), np.hstack([np.zeros(starts.shape), table[:, 1::2]])
    sound = (np.abs(table) <= LARGEST).all(axis=1) & (np.minimum(np.minimum(origin, destination), named) >= 0)
    sound &= (values >= 0).all(axis=1) & values.any(axis=1) & (starts[:, 1:] > starts[:, :-1]).all(axis=1)
    if not (kept := np.flatnonzero(sound)).size:
        return None
    if len(scenario.classes) > 1 and (named[kept] == len(scenario.classes)).any():
        note_class_split(scenario)
    shares = np.vstack([np.eye(len(scenario.classes)), list(scenario.class_shares.values())])[named[kept]]
    place, c = np.nonzero(shares)
    flow = Flows.tabulated(starts[kept], values[kept]).take(place).scaled(shares[place, c])
    k, scale = kept[place], scenario.settings.demand_scale
    ends = np.full((2, len(k)), NO_ROAD)
    return Trips(origin[k], destination[k], c, flow.scaled(scale), np.full(len(k), None), 0 * k, numbers[k], *ends)


def _checked_trips(index: Index, numbers: list[int], problems: Problems) -> list[Trip]:
    scenario, shares, trips = index.scenario, index.scenario.class_shares, []
    for number in numbers:
        if len(problems.found) > 200:
            break
        place = f"demand row {number + 1}"
        row = validate(DemandRow, _flow_by_class(scenario.settings.demand[number], scenario), place, problems, shares)
        if row is None:
            continue
        with problems.at(place):
            origin, destination = index.node(row.origin), index.node(row.destination)
            route = None if row.route is None else index.route(row.route, (origin, destination))
            ends = index.end_roads(row, origin, destination)
            for c, flow in enumerate(row.flow):
                if any(flow.values):
                    scaled = flow.scaled(scenario.settings.demand_scale)
                    own, lanes = route and in_own_lanes(scenario, route, c), (scenario.lane_for(k, c) for k in ends)
                    trips.append(Trip(origin, destination, c, scaled, own, 0, number, *lanes))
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
