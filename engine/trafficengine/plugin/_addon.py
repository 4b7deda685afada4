"""The contract of an add-on: a model of its own that follows a run and adds to the result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trafficengine.plugin._network import Network
from trafficengine.plugin._objective import Term


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable of a result. A variable named like its only dimension is a coordinate."""

    dims: tuple[str, ...]  # the names of its dimensions
    data: ArrayLike  # its values, with an axis for each of them
    units: str | None = None  # in UDUNITS
    long_name: str | None = None  # what it is, in words
    attrs: Mapping[str, Any] = field(default_factory=dict)  # any further NetCDF attributes


class Observer(Protocol):
    """Follows one run. The engine sums `term` by place, and hands the sums over a period at a time."""

    term: Term  # what the engine sums for it

    def advance(self, steps: int, on_cells: NDArray[np.float64], waiting: NDArray[np.float64]) -> None:
        """Take the sums of one period of so many `steps`. The last period may be short.

        `on_cells` is by [class, cell], and `waiting`, which is of the queues off the roads, by [class, road].
        """

    def frame(self) -> Mapping[str, Variable]:
        """The variables to save after the periods so far. The engine adds `time` as their first dimension."""

    def finish(self) -> Mapping[str, Variable]:
        """The variables that do not change with time. Those without dimensions appear in the summary."""


@dataclass(frozen=True)
class AddOn:
    """Owns the graph key `name`. Where that key is set, `observe(network, save_steps)` joins each run.

    Frames are saved every `save_steps` steps and at the end. `check` raises InputError for bad settings.

    A run that continues another first calls `resume(network, earlier)`, with the earlier result as an xarray Dataset.
    It leaves what the observer and any objectives should start from in `network.cache`, and says whether it could.
    """

    name: str
    observe: Callable[[Network, int], Observer]
    check: Callable[[Network], object] | None = None
    resume: Callable[[Network, Any], bool] | None = None
