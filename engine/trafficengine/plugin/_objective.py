"""The contract of an objective: sums over cells, queues and arrivals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from numpy.typing import ArrayLike, NDArray

from trafficengine.plugin._network import Network


class Cell(NamedTuple):
    """What a rate sees: one class in one cell, after one step."""

    vehicles: float  # how many of the class are in the cell
    speed: float  # their speed, km/h
    density: float  # of all classes together, car equivalents per km
    free_speed: float  # the class's stated speed on the road, km/h, which no speed limit changes
    parameters: NDArray[Any]  # the class's row of `Term.parameters`


@dataclass(frozen=True, eq=False)
class Term:
    """One sum over the states after each step:

        dt × Σ weight × rate(cell)  +  dt × Σ waiting × queued vehicles  +  Σ arriving × arrived vehicles

    with dt in hours. numba compiles `rate`, and the engine differentiates it. Each weight is a number or
    an array that broadcasts to the shape beside it. Period p holds the states after the steps
    p × period_steps to (p + 1) × period_steps − 1, counted from 0.
    """

    rate: Callable[[Cell], float] | None = None  # an amount per hour
    parameters: ArrayLike = ()  # [class, any], or one row for all classes
    weight: ArrayLike = 1.0  # [period, class, cell]
    waiting: ArrayLike = 0.0  # [period, class, road]: origin queues and buffers, by the road they wait for
    arriving: ArrayLike = 0.0  # [period, class, node]
    period_steps: int = 1  # how many steps a period of the weights lasts
    # A short road's one cell is longer than the road. Scale its rate down to the true length.
    true_length: bool = False
    # The last three add what the fluxes between cells give. Each is by [class, road], and holds for the whole run.
    driving: ArrayLike = 0.0  # for each km that is driven
    free_flow: ArrayLike = 0.0  # for each hour that the driving would take at the stated speed
    paying: ArrayLike = 0.0  # for each unit of toll that is paid


@dataclass(frozen=True, eq=False)
class Series:
    """Readings of all classes together, by [gauge, period]. `road`, `position` and `gauge` list the places.

    The `quantity` is one of these:

    - "vehicles": on the whole road and queued for it. It is the mean over the states after the period's steps.
    - "flow": past the border of cells nearest to the position, in veh/h.
    - "density": in the cell before that border, in veh/km. Flow over density is the speed there.
    """

    quantity: Literal["vehicles", "flow", "density"]
    road: ArrayLike  # indices into `Network.roads`
    position: ArrayLike = 1.0  # as a fraction of the road's length; past 1 it is in the road's turn lanes
    gauge: ArrayLike | None = None  # the gauge that each place adds to; by default one of its own
    edges: ArrayLike | None = None  # the periods' borders in steps, rising, from 0 to `Network.steps`; by default all


@dataclass(frozen=True)
class Objective:
    """An outcome to report or optimise: the sum of its terms, or `combine(*sums)` of them.

    `terms` is a list, or a function that makes one for a network. It is called once for each Model.
    `combine` is plain arithmetic, such as a ratio; the engine differentiates it. It gets a number for each Term,
    and an array for each Series, on which it may use numpy's arithmetic, indexing, `sum` and `mean`.
    """

    name: str  # by which a user asks for it
    terms: Sequence[Term | Series] | Callable[[Network], Sequence[Term | Series]]
    units: str = "1"  # in UDUNITS
    description: str = ""  # what it measures, in a few words
    combine: Callable[..., Any] | None = None
    summary: bool = False  # every run reports it
    by_class: bool = True  # in that summary; else for all classes together
    # Makes the objective anew for a network, where `combine` depends on that too.
    for_network: Callable[[Network], "Objective"] | None = None
    default: bool = False  # `calibrate` minimises it, unless it is given another
