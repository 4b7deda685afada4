"""The validated scenario. Nodes, roads and classes refer to each other by index."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trafficengine._core.errors import PluginError
from trafficengine._network.flows import Flows, Ints
from trafficengine._network.io.bays import bays_in, lanes_in
from trafficengine._network.io.records import Records
from trafficengine._network.keys import NodeSettings, RoadSettings
from trafficengine._network.schema import Settings
from trafficengine._network.turns import Turns
from trafficengine._network.values import ByClass, Schedule
from trafficengine.plugin import Controller, Diagram, Junction, Wiring
from trafficengine.plugin import Road as PluginRoad
from trafficengine.plugin._cost import Cost
from trafficengine.plugin._junction import RoadNames
from trafficengine.plugin._registry import Registry

Route = tuple[int, ...]
NO_ROAD = -1


class Physics(NamedTuple):
    """A road's calibrated diagram, all lanes together. Roads that are alike share one."""

    diagram: Diagram
    speed: ByClass  # km/h
    jam_density: tuple[float, ...]  # by class, with all of its lanes open
    flow_cap: ByClass  # the diagram's `capacity` parameter
    wave_speed: ByClass
    capacity: float  # the most that it ever carries, car equivalents per hour
    free_speed: tuple[float, ...]  # each class's highest stated speed
    fastest_wave: float  # km/h, in either direction
    jam: ByClass  # the jam density of the lanes that are open
    parameters: dict[str, Schedule]  # by each of the diagram's `settings`

    @property
    def inputs(self) -> dict[str, ByClass]:
        """By each field of `plugin.Road`."""
        return {"speed": self.speed, "jam_density": self.jam, "capacity": self.flow_cap, "wave_speed": self.wave_speed}

    def road(self, c: int) -> PluginRoad:
        """What the diagram sees for one class, with every schedule at its highest."""
        road = PluginRoad(**{name: max(each[c].values) for name, each in self.inputs.items()})
        return road._replace(parameters=[max(each.values) for each in self.parameters.values()])

    def written_diagram(self) -> dict[str, Any]:
        """The key `diagram`, as a file would hold it."""
        return {"type": self.diagram.name} | {name: each.written() for name, each in self.parameters.items()}

    def capacity_of(self, jam: ByClass) -> Schedule:
        """The part of the `capacity` that is left to the lanes with this jam density."""
        return jam[0].scaled(self.capacity / self.jam_density[0])


@dataclass(eq=False, slots=True)
class Road:
    name: str
    source: int
    target: int
    stated: RoadSettings
    physics: Physics
    index: int
    all_turns: Turns
    exit_share: ByClass = ()  # of the traffic that follows shares, like `turns`
    may_exit: bool = False  # a control may end trips here, though the stated share is zero
    priority: ByClass = ()
    priority_by_capacity: bool = False
    banned: frozenset[int] = frozenset()  # the roads that may not follow it
    penalties: Mapping[int, float] = field(default_factory=dict)  # h, by next road: its `turn_penalty`

    @property
    def turns(self) -> dict[int, ByClass]:
        """Where the traffic that follows shares goes next, after the part that ends its trip here."""
        return self.all_turns.of(self.index)


@dataclass(eq=False, slots=True)
class Node:
    name: str
    stated: NodeSettings
    incoming: list[int] = field(default_factory=list)
    outgoing: list[int] = field(default_factory=list)
    inflow: ByClass = ()  # before `demand_scale`
    turns: dict[int, ByClass] = field(default_factory=dict)  # how the inflow spreads over the roads out
    rule: Junction | None = None  # None where no road leads in, or none out
    settings: Mapping[str, Any] = field(default_factory=dict)  # the rule's
    parameters: tuple[float, ...] = ()  # what the rule made of them
    like: dict[str, str] = field(default_factory=dict)  # see `RoadNames`


def settled(item: Road | Node, key: str) -> Any:
    """A key's value as the engine has filled it in, if it does, and else as it is stated."""
    return getattr(item if hasattr(item, key) else item.stated, key)


@dataclass(frozen=True, eq=False)
class Feedback:
    """One table under `controllers`."""

    name: str
    law: Controller
    wirings: list[Wiring]
    settings: Mapping[str, Any]  # those that may be tuned: numbers, and last any `weights`, a table of nested lists

    @property
    def parameters(self) -> tuple[float, ...]:
        tables = (each.values() if isinstance(each, Mapping) else [each] for each in self.settings.values())
        return tuple(number for table in tables for array in table for number in np.ravel(array).tolist())


class Trip(NamedTuple):
    """A flow of one class between two nodes, after `demand_scale`."""

    origin: int
    destination: int
    vehicle_class: int
    flow: Schedule
    route: tuple[int, ...] | None = None
    tag: int = 0  # trips along one route stay apart on the roads if their tags differ
    row: int = -1  # of `demand`, if it is from there
    first_road: int = NO_ROAD  # of a trip that names both, and no route
    last_road: int = NO_ROAD


@dataclass(frozen=True, eq=False)
class Trips:
    """A column for each field of a Trip. Taken one by one, they are those."""

    origin: Ints
    destination: Ints
    vehicle_class: Ints
    flow: Flows
    route: NDArray[np.object_]
    tag: Ints
    row: Ints
    first_road: Ints
    last_road: Ints

    @staticmethod
    def of(trips: Iterable[Trip] = ()) -> "Trips":
        listed = list(trips)
        origin, destination, c, *rest = np.array([(*t[:3], *t[5:]) for t in listed], np.int64).reshape(-1, 7).T
        routes = np.fromiter((trip.route for trip in listed), object, len(listed))
        return Trips(origin, destination, c, Flows.of(trip.flow for trip in listed), routes, *rest)

    @staticmethod
    def joined(parts: Sequence["Trips"]) -> "Trips":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        joined: list[Any] = [(Flows.joined if isinstance(each[0], Flows) else np.concatenate)(each) for each in columns]
        return Trips(*joined)

    def take(self, chosen: Ints) -> "Trips":
        return Trips(*(column.take(chosen) for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, index: int) -> Trip:
        return next(iter(self.take(np.array([index]))))

    def __iter__(self) -> Iterator[Trip]:
        return map(Trip, *(column if column is self.flow else column.tolist() for column in vars(self).values()))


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
    trip: Trip  # even departures, tagged with the group's number from 1; the routing gives it its cheapest path
    routes: tuple[Route, ...]  # the only ones that it may take, or none for any
    plan: dict[Route, Schedule]  # stated departures, which take the place of `trip`

    @property
    def window(self) -> list[float]:
        return list(self.trip.flow.starts[1:])

    def missed(self, scenario: "Scenario") -> str | None:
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


@dataclass(eq=False)
class Scenario:
    """Roads are in order of their source node."""

    records: Records  # what it was made from
    registry: Registry
    settings: Settings
    folder: Path
    addons: Mapping[str, Any]  # each add-on's table, by its name
    nodes: list[Node]
    roads: list[Road]
    road_keys: set[str] = field(default_factory=set)  # those that any road states
    barred: NDArray[np.bool_] = field(default_factory=lambda: np.zeros((1, 1), bool))  # by [class, road]: no access
    reserved: dict[int, float] = field(default_factory=dict)  # by road: the lanes that were taken out of its `lanes`
    kept_for: dict[int, str] = field(default_factory=dict)  # by road: the class for which all the rest are reserved
    turns: Turns = field(default_factory=Turns)
    trips: Trips = field(default_factory=Trips.of)
    groups: list[Group] = field(default_factory=list)  # each has one of the trips
    controllers: list[Feedback] = field(default_factory=list)
    elapsed: float = 0.0  # s, in the runs that it continues
    notes: list[str] = field(default_factory=list)  # what was assumed
    warnings: list[str] = field(default_factory=list)  # what is probably not what the user wants

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(self.settings.classes)

    @property
    def class_shares(self) -> dict[str, float]:
        weights = {name: vehicle.share for name, vehicle in self.settings.classes.items()}
        return {name: weight / sum(weights.values()) for name, weight in weights.items()}

    @property
    def pce(self) -> list[float]:
        return [vehicle.pce for vehicle in self.settings.classes.values()]

    @cached_property
    def road_numbers(self) -> dict[str, int]:
        return {road.name: road.index for road in self.roads}

    @cached_property
    def node_numbers(self) -> dict[str, int]:
        return {node.name: index for index, node in enumerate(self.nodes)}

    @cached_property
    def bays(self) -> dict[int, list[int]]:
        """The turn lanes of each road that has some. To users they are a part of it."""
        return bays_in(self.records)

    @cached_property
    def lanes(self) -> dict[int, list[int]]:
        """The reserved lanes of each road that has some. They too are a part of it."""
        return lanes_in(self.records)

    @cached_property
    def _lane_owners(self) -> dict[int, int]:
        return {lane: road for road, lanes in self.lanes.items() for lane in lanes}

    @cached_property
    def _bay_owners(self) -> dict[int, int]:
        return {bay: road for road, bays in self.bays.items() for bay in bays} | self._lane_owners

    def main_road(self, index: int) -> int:
        """The road itself, or the one whose reserved lane it is."""
        return self._lane_owners.get(index, index)

    def lane_for(self, index: int, c: int) -> int:
        """Of a road and its reserved lanes, the one in which a class drives."""
        main = self.main_road(index)
        own = (lane for lane in self.lanes.get(main, ()) if self.roads[lane].stated.access == (self.classes[c],))
        return next(own, main)

    def whole_capacities(self) -> NDArray[np.float64]:
        """By road, with those of reserved lanes added to their roads'."""
        capacity = self.by_kind(lambda road: road.physics.capacity)
        for lane, road in self._lane_owners.items():
            capacity[road], capacity[lane] = capacity[road] + capacity[lane], 0.0
        return capacity

    def whole_road(self, index: int) -> int:
        """The road itself, or the one whose turn lane or reserved lane it is."""
        return self._bay_owners.get(index, index)

    def with_bays(self, roads: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The same flags by road, and those of their turn lanes and reserved lanes."""
        whole = roads.copy()
        whole[list(self._bay_owners)] |= roads[list(self._bay_owners.values())]
        return whole

    def whole_length(self, index: int) -> float:
        return sum(self.roads[part].stated.length for part in (index, *self.bays.get(index, ())[:1]))

    @cached_property
    def kinds(self) -> tuple[list[Road], Ints]:
        """One road for each `Physics`, and every road's place among those."""
        first, kind = sharing([road.physics for road in self.roads])
        return [self.roads[index] for index in first], kind

    def by_kind(self, of: Callable[[Road], Any]) -> NDArray[Any]:
        """By road, something that follows from the keys of its diagram alone."""
        examples, kind = self.kinds
        return np.array([of(road) for road in examples])[kind]

    @cached_property
    def tunables(self) -> list[Node | Feedback]:
        """All that may have `parameters`, in the order of those among the inputs."""
        return [*self.nodes, *self.controllers]

    def road_names(self, node: Node) -> RoadNames:
        """As a rule's `prepare` gets them."""
        incoming, outgoing = ([self.roads[index].name for index in roads] for roads in (node.incoming, node.outgoing))
        lanes = [max(self.roads[index].stated.lanes.values) for index in node.incoming]
        return RoadNames(incoming, outgoing, lanes, node.like)

    def prepare(self, owner: Node, settings: Mapping[str, Any]) -> tuple[float, ...]:
        """The `parameters` that a node would have with these settings."""
        assert owner.rule
        return tuple(map(float, owner.rule.prepare(settings, self.road_names(owner)))) if owner.rule.prepare else ()

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def sharing(items: Sequence[object], by_value: bool = False) -> tuple[list[int], Ints]:
    """Where each different object, or value, first stands, and every item's place among those."""
    marks = np.fromiter(items, object, len(items)) if by_value else np.fromiter(map(id, items), np.int64, len(items))
    place, _ = pd.factorize(marks, use_na_sentinel=not by_value)
    return np.flatnonzero(np.diff(np.maximum.accumulate(place), prepend=-1)).tolist(), place


def some(names: list[str], noun: str) -> str:
    """A count with its first few names: "5 roads ('a', 'b', 'c', ...)"."""
    shown = ", ".join(map(repr, names[:3])) + (", ..." if len(names) > 3 else "")
    return f"{len(names):,} {noun}{'s' * (len(names) != 1)} ({shown})"
