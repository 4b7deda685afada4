"""The contract of a fundamental diagram."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple


class Road(NamedTuple):
    """One class's parameters on one road, all lanes together."""

    speed: float  # km/h on an empty road
    jam_density: float  # car equivalents per km
    capacity: float  # the cap on the flow that `calibrate` gave, car equivalents per hour; 1e30 if it gave none
    wave_speed: float  # km/h, the fastest that a queue's front moves backward

    @property
    def peak_flow(self) -> float:
        """The road's true capacity: the flow at its critical density. While that is being found, it is `capacity`."""
        return self.capacity


class StatedRoad(NamedTuple):
    """What the network says of a road, all lanes together. None marks what it leaves to the diagram."""

    speed: float  # of the road's fastest class
    jam_density: float
    capacity: float | None
    wave_speed: float | None


@dataclass(frozen=True)
class Diagram:
    """A concave relation between density and flow. numba compiles it, and the engine differentiates it.

    `flow(density, road)` is in car equivalents per hour, and `critical_density(road)` is where it first
    peaks. `calibrate(stated)` runs at set-up. It returns the road's (capacity, wave_speed), or raises
    InputError. A speed control changes `road.speed` and nothing else. Gradients by the stated numbers pass through
    `calibrate`. All arguments are single numbers.

    A diagram need not heed a stated capacity. The engine then cuts its top off there, and closes the road at zero.
    """

    name: str
    flow: Callable[[float, Road], float]
    critical_density: Callable[[Road], float]
    calibrate: Callable[[StatedRoad], tuple[float, float]]
    default: bool = False  # used where a network names no diagram
