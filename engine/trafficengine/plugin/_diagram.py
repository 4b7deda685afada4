"""The contract of a fundamental diagram."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from trafficengine.plugin._extras import Extras


class _Road(NamedTuple):
    speed: float  # km/h on an empty road
    jam_density: float  # car equivalents per km
    capacity: float  # the cap on the flow that `calibrate` gave, car equivalents per hour; 1e30 if it gave none
    wave_speed: float  # km/h, the fastest that a queue's front moves backward


class Road(Extras, _Road):
    """One class's numbers on one road, all lanes together: the tuple (speed, jam_density, capacity, wave_speed).

    It also has `parameters` and `peak_flow`. To try a diagram by hand, write `Road(...)._replace(parameters=[2.0])`.
    """

    parameters: Sequence[float] = ()  # the road's value of each of the diagram's `settings`, in their order

    @property
    def peak_flow(self) -> float:
        """The road's true capacity: the flow at its critical density. While that is being found, it is `capacity`."""
        return self.capacity


class _StatedRoad(NamedTuple):
    speed: float  # km/h, of the road's fastest class
    jam_density: float  # car equivalents per km
    capacity: float | None  # car equivalents per hour
    wave_speed: float | None  # km/h


class StatedRoad(Extras, _StatedRoad):
    """What the network says of a road, all lanes together: the tuple (speed, jam_density, capacity, wave_speed).

    None marks what it leaves to the diagram. `parameters` are as a `Road` has them.
    """

    parameters: Sequence[float] = ()


@dataclass(frozen=True)
class Diagram:
    """A concave relation between density and flow. numba compiles it, and the engine differentiates it.

    `flow(density, road)` is in car equivalents per hour, and `critical_density(road)` is where it first
    peaks. `calibrate(stated)` runs at set-up. It returns the road's (capacity, wave_speed), or raises
    InputError. A speed control changes `road.speed` and nothing else. Gradients by the stated numbers pass through
    `calibrate`. All arguments are single numbers.

    A diagram need not heed a stated capacity. The engine then cuts its top off there, and closes the road at zero.

    `settings` names the diagram's own numbers, each with its default. A road states them in its `diagram` table, and
    the functions read them from `parameters`. Each takes a schedule, can be set during a run, and is a kind of control.
    """

    name: str  # by which a scenario chooses it
    flow: Callable[[float, Road], float]
    critical_density: Callable[[Road], float]
    calibrate: Callable[[StatedRoad], tuple[float, float]]
    default: bool = False  # used where a network names no diagram
    settings: Mapping[str, float] = field(default_factory=dict, hash=False)
