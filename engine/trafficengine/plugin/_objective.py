"""The contract of an objective: sums over cells, queues and arrivals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import ArrayLike, NDArray

from trafficengine.plugin._network import Network


class Cell(NamedTuple):
    """What a rate sees: one class in one cell, after one step."""

    vehicles: float  # how many of the class are in the cell
    speed: float  # their speed, km/h
    density: float  # of all classes together, car equivalents per km
    free_speed: float  # the class's stated speed on the road, km/h, which no control changes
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
    period_steps: int = 1
    # A short road's one cell is longer than the road. Scale its rate down to the true length.
    true_length: bool = False


@dataclass(frozen=True)
class Objective:
    """An outcome to report or optimise: the sum of its terms, or `combine(*sums)` of them.

    `terms` is a list, or a function that makes one for a network. It is called once for each Model.
    `combine` is plain arithmetic, such as a ratio; the engine differentiates it.
    """

    name: str
    terms: Sequence[Term] | Callable[[Network], Sequence[Term]]
    units: str = "1"  # in UDUNITS
    description: str = ""
    combine: Callable[..., Any] | None = None
    summary: bool = False  # every run reports it, by class
