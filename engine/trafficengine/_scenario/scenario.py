"""The validated scenario. Nodes, roads and classes refer to each other by index."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from trafficengine._registry import Registry
from trafficengine._scenario.schema import NodeSettings, RoadSettings, Settings
from trafficengine._scenario.values import ByClass, Schedule
from trafficengine.plugin import Diagram, Junction

if TYPE_CHECKING:
    from trafficengine._scenario.groups import Group


class Physics(NamedTuple):
    """A road's calibrated diagram, all lanes together. Roads that are alike share one."""

    diagram: Diagram
    speed: ByClass  # km/h
    jam_density: tuple[float, ...]  # by class
    flow_cap: ByClass  # the diagram's `capacity` parameter
    wave_speed: ByClass
    capacity: float  # the most that it ever carries, car equivalents per hour
    free_speed: tuple[float, ...]  # each class's highest stated speed
    fastest_wave: float  # km/h, in either direction


@dataclass(eq=False, slots=True)
class Road:
    name: str
    source: int
    target: int
    stated: RoadSettings
    physics: Physics
    # The traffic that follows shares: where it goes next, after the part that ends its trip here.
    turns: dict[int, ByClass] = field(default_factory=dict)
    exit_share: tuple[float, ...] = ()
    priority: ByClass = ()


@dataclass(eq=False, slots=True)
class Node:
    name: str
    stated: NodeSettings
    incoming: list[int] = field(default_factory=list)
    outgoing: list[int] = field(default_factory=list)
    inflow: ByClass = ()  # before `demand_scale`
    turns: dict[int, ByClass] = field(default_factory=dict)  # how the inflow spreads over the roads out
    rule: Junction | None = None  # None where no road leads in, or none out
    parameters: tuple[float, ...] = ()


class Trip(NamedTuple):
    """A flow of one class between two nodes, after `demand_scale`."""

    origin: int
    destination: int
    vehicle_class: int
    flow: Schedule
    route: tuple[int, ...] | None = None
    tag: int = 0  # trips along one route stay apart on the roads if their tags differ


@dataclass(eq=False)
class Scenario:
    """Roads are in order of their source node."""

    graph: Any  # the tidy networkx graph that it was made from
    registry: Registry
    settings: Settings
    folder: Path
    addons: Mapping[str, Any]  # each add-on's table, by its name
    nodes: list[Node]
    roads: list[Road]
    trips: list[Trip] = field(default_factory=list)
    groups: list["Group"] = field(default_factory=list)  # each has one of the trips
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

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def some(names: list[str], noun: str) -> str:
    """A count with its first few names: "5 roads ('a', 'b', 'c', ...)"."""
    shown = ", ".join(map(repr, names[:3])) + (", ..." if len(names) > 3 else "")
    return f"{len(names):,} {noun}{'s' * (len(names) != 1)} ({shown})"
