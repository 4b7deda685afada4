"""The contract of a form of cost: what departing or arriving at a time costs one driver."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

Cost = Callable[[NDArray[Any]], NDArray[Any]]


@dataclass(frozen=True)
class CostForm:
    """A family of functions of time, which a group's `departure_cost` or `arrival_cost` names as its `type`.

    `prepare(settings)` gets the table's other keys, and returns the function or raises InputError. The function
    takes an array of times on the scenario's clock, in hours, and gives each one's cost. It is neither compiled
    nor differentiated, so any numpy will do.
    """

    name: str  # by which a scenario chooses it
    prepare: Callable[[Mapping[str, Any]], Cost]
    settings: tuple[str, ...] = ()  # the keys that it takes
