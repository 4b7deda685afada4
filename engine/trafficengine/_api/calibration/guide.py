"""An auxiliary objective, which leads a fit to the queues that were measured.

In free flow a speed does not change with the traffic, so a queue that the model lacks gives the misfit no slope. The
density does rise with the flow. Asking for the queue's density draws traffic in until some road is full and it forms.
"""

from collections.abc import Sequence

import numpy as np

from trafficengine._optimize.objectives import WeightedObjective
from trafficengine._solver.discretize.arrays import Floats
from trafficengine.plugin import Series
from trafficengine.plugin._detectors import Detectors

_TRACE = 1.0  # veh/km, added to both densities so that an empty road has a logarithm
_ROUNDING = 0.1  # δ


class MissingDensity(WeightedObjective):
    """The weighted mean of √(d² + δ²) − δ, with d = max(0, log(measured / modelled density)): a pseudo-Huber loss."""

    def __init__(self, detectors: Detectors) -> None:
        self.terms = [("the detectors", Series("density", detectors.road, detectors.position, None, detectors.edges))]
        density = detectors.measured_flow / detectors.measured_speed
        weight = np.isfinite(density) * detectors.weight[:, None]
        self._density, self._weight = np.nan_to_num(density) + _TRACE, weight / (weight.sum() or 1)

    def _lack(self, density: Floats) -> Floats:
        return np.log(self._density / (density + _TRACE)).clip(0)

    def value(self, sums: Sequence[Floats]) -> float:
        return float(np.sum(self._weight * (np.hypot(self._lack(sums[0]), _ROUNDING) - _ROUNDING)))

    def gradient(self, sums: Sequence[Floats]) -> list[Floats]:
        lack = self._lack(sums[0])
        return [-self._weight * lack / np.hypot(lack, _ROUNDING) / (sums[0] + _TRACE)]
