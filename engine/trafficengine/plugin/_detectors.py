"""A network's detectors, and what they measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_TRACE = 1e-6  # veh/km, added at the free speed so that an empty road has one


@dataclass(frozen=True, eq=False)
class Detectors:
    """By detector, or by [detector, period]. `road`, `position` and `edges` are as a `Series` takes them."""

    names: tuple[str, ...]  # the detectors' own
    road: NDArray[np.intp]
    position: NDArray[np.float64]
    edges: NDArray[np.intp]
    starts: NDArray[np.float64]  # of the periods, s
    period: float  # s
    free_speed: NDArray[np.float64]  # as stated, km/h
    measured_flow: NDArray[np.float64]  # veh/h; NaN where nothing was measured
    measured_speed: NDArray[np.float64]  # km/h
    weight: NDArray[np.float64]  # in a fit; 0 for those that are left out

    def speed(self, flow: Any, density: Any) -> Any:
        """In km/h, from the series of `flow` in veh/h and of `density` in veh/km at these places."""
        return (flow + _TRACE * self.free_speed[:, None]) / (density + _TRACE)
