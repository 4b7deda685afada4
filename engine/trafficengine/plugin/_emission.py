"""The contract of an emission model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from trafficengine.plugin._network import Network
from trafficengine.plugin._objective import Cell


@dataclass(frozen=True, eq=False)
class Fleet:
    """What an emission model makes of one network's classes."""

    substance: str  # what they emit, for labels
    parameters: ArrayLike = ()  # [class, any], or one row for all classes; a rate sees `Cell.parameters`
    idle: ArrayLike = 0.0  # [class] g/h from one vehicle that waits in a queue off the roads
    # The grams have no physical scale, so concentrations default to amounts per km² of ground.
    notional: bool = False


@dataclass(frozen=True)
class EmissionModel:
    """What vehicles emit.

    `rate(cell)` is in g/h, from all of one class's vehicles in one cell. numba compiles it, and the engine
    differentiates it. `prepare(table, network)` runs at set-up, on the user's table of settings for this
    model. It returns the Fleet, or raises InputError.
    """

    name: str  # by which a scenario chooses it
    rate: Callable[[Cell], float]
    prepare: Callable[[Mapping[str, Any], Network], Fleet]
    settings: Sequence[str] = ()  # the keys that the table may hold, beside `type`
