"""The contract of a feedback controller."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

from numpy.typing import ArrayLike

from trafficengine.plugin._junction import Array, RoadNames, Timing


class Sensor(NamedTuple):
    """One reading of all classes and lanes together. Its `place` is the name of a road or a detector.

    The `quantity` is one of these:

    - "vehicles": on the road, and queued for it.
    - "density": in veh/km, over the whole road, or in the cell before a `position` or a detector.
    - "flow": in veh/h since the last call, past the `position`, the detector, or else the road's end.
    """

    quantity: Literal["vehicles", "density", "flow"]
    place: str
    position: float | None = None  # as a fraction of the road's length


class Actuator(NamedTuple):
    """One number that a controller sets, in place of what the network states. It starts at `initial`.

    Its `place` is the name of a road or a node, and its `key` is one of these:

    - "metering": of a road, in car equivalents per hour.
    - "speed_limit": of a road, in km/h. It only ever slows traffic down.
    - "parameter": the entry of a node's `Node.parameters` whose index is `parameter`.
    """

    key: Literal["metering", "speed_limit", "parameter"]
    place: str
    initial: float
    parameter: int = 0


@dataclass(frozen=True)
class Wiring:
    """What one feedback loop is connected to.

    `parameters` are the settings that may be tuned, by name, with any defaults filled in. Nothing else here may
    depend on their values. `weights` are arrays that may be tuned, by name, with the values to start from. Those in
    the table's own `weights` take their place. They have no bounds unless some are stated.
    """

    reads: Sequence[Sensor]  # what the law gets in `Loop.reading`
    sets: Sequence[Actuator]  # where `Loop.output` goes
    parameters: Mapping[str, float] = field(default_factory=dict)
    constants: Sequence[float] = ()  # numbers for the law that are not to be tuned
    memory: Sequence[float] = ()  # at the start
    every: float = 60.0  # s from one call to the next, counted from the first run's start; at least a step
    weights: Mapping[str, ArrayLike] = field(default_factory=dict)


class Loop(NamedTuple):
    """What a controller sees in one call. It writes to `output` and `memory`, which keep their values."""

    reading: Array  # [k] by `Wiring.reads`
    output: Array  # [k] by `Wiring.sets`
    memory: Array  # [k]
    parameters: Array  # [k] in the order of `Wiring.parameters`
    constants: Array  # [k]
    time: float  # s
    every: float  # s


class Link(NamedTuple):
    """A road's numbers, for all lanes together."""

    length: float  # m
    lanes: float  # how many it has
    speed: float  # km/h, of its fastest class
    capacity: float  # car equivalents per hour
    critical_density: float  # car equivalents per km
    jam_density: float  # car equivalents per km


class Site(Protocol):
    """The network, as a controller's `wire` may look at it."""

    def road(self, name: str) -> Link:
        """The road of this `name`, or the one that a detector of this name is on."""

    def signals(self) -> Mapping[str, tuple[RoadNames, Timing]]:
        """The nodes whose rules run through stages by the clock."""

    def note(self, text: str) -> None:
        """Tell the user of an assumption, in the sentence `text`."""


@dataclass(frozen=True, eq=False)
class Controller:
    """A feedback law. numba compiles `act(loop)`, and the engine differentiates it.

    `wire(settings, site)` turns one table under `controllers` into a Wiring, or into several that each run apart.

    If the Wiring has `weights`, the law is `act(loop, weights)`, with a dict of arrays. It is traced once, not
    compiled: it may use NumPy's array operations, but `np.where` must take the place of a branch on a value.
    """

    name: str  # by which a scenario chooses it
    act: Callable[..., None]
    wire: Callable[[Mapping[str, Any], Site], Wiring | Sequence[Wiring]]
    settings: Sequence[str] = ()  # the keys that its table may hold, beside `type`
    switches: bool = False  # its outputs jump, so a gradient cannot tell when they would
