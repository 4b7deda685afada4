"""What one detector's measurements say of its road, without any simulation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from trafficengine._network.measurements.readings import Floats, Measurements

QUEUED = 0.7  # of the free speed: slower traffic is in a queue


def _quantile(values: Floats, share: float) -> float:
    return float(np.nanquantile(values, share)) if np.isfinite(values).any() else np.nan


@dataclass(frozen=True, eq=False)
class Station:
    """Its arrays are by [day, period]. A figure is NaN if the measurements do not give it."""

    flow: Floats
    speed: Floats

    @cached_property
    def free_speed(self) -> float:
        return _quantile(self.speed[self.speed > 0.85 * _quantile(self.speed, 0.9)], 0.5)

    @cached_property
    def peak_flow(self) -> float:
        return _quantile(self.flow, 0.99)

    @cached_property
    def queued(self) -> NDArray[np.bool_]:
        return self.speed < QUEUED * self.free_speed

    def jam_density(self, wave_speed: float) -> float:
        """Of all lanes: the median of k + q / w over the queued readings, for a triangular diagram."""
        reached = (self.flow / self.speed + self.flow / wave_speed)[self.queued]
        return _quantile(reached, 0.5) if len(reached) > 2 else np.nan


def stations(measured: Measurements) -> list[Station]:
    return [Station(*each) for each in zip(measured.flow.swapaxes(0, 1), measured.speed.swapaxes(0, 1), strict=True)]
