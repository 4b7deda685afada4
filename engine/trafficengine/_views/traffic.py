"""What happened on each road, worked out from the saved moments of a run."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._errors import InputError, suggest
from trafficengine._layout.arrays import Floats, Ints
from trafficengine._results.catalogue import TOTALS
from trafficengine._units import quantity
from trafficengine._views.geometry import first_cells
from trafficengine._views.words import clock

_VALUES_AT_ONCE = 2**22  # of a variable on the cells, so that a large file need not fit in memory
_NOTICEABLE = 1e-6  # a smaller part of the vehicles, or of their time, is rounding


def has_run(result: xr.Dataset) -> bool:
    return "total_density" in result and "time" in result.dims


def only_class(result: xr.Dataset, name: str) -> xr.Dataset:
    """The result as if it had no other class."""
    classes = list(result["vehicle_class"].values) if "vehicle_class" in result.dims else []
    if name not in classes:
        raise InputError(f"there is no vehicle class {name!r}; {suggest(name, classes)}")
    own = {total: result[each].sel(vehicle_class=name, drop=True) for total, each in TOTALS.items() if each in result}
    return result.sel(vehicle_class=[name]).assign(own)


class Traffic:
    """Histories are by [time, road], for all classes together."""

    def __init__(self, result: xr.Dataset) -> None:
        self.result, self.times, self.first_cell = result, result["time"].values, first_cells(result)
        self._km = result["cell_length"].values / 1000
        self._free_speed = np.repeat(result["road_speed"].values, np.diff(self.first_cell), axis=1)

    def _cells(self, frames: int | slice) -> tuple[Floats, Floats, Floats]:
        """Density, flow, and the density that could stand still if the rest drove freely."""
        density, flow = (self.result[name][frames].values for name in ("density", "flow"))
        standing = density - flow / self._free_speed
        standing[standing < _NOTICEABLE * density] = 0
        return density.sum(axis=-2), flow.sum(axis=-2), standing.sum(axis=-2)

    def occupancy(self, frame: int) -> Floats:
        """Each cell's density as a percentage of its jam density."""
        jam = np.repeat(self.result["road_jam_density"].values, np.diff(self.first_cell))
        return 100 * (self.result["pce"].values @ self.result["density"][frame].values) / jam

    def congestion(self, frames: int | slice) -> Floats:
        """The percentage of their free speed that the vehicles in each cell lose."""
        density, _, standing = self._cells(frames)
        return 100 * np.divide(standing, density, out=np.zeros_like(density), where=density > 1e-6)

    @cached_property
    def _on_roads(self) -> Floats:
        step = max(1, _VALUES_AT_ONCE // self._free_speed.size)
        blocks = (np.array(self._cells(slice(first, first + step))) for first in range(0, len(self.times), step))
        return np.concatenate([self.by_road(block * self._km) for block in blocks], axis=1)

    def by_road(self, on_cells: Floats) -> Floats:
        return np.add.reduceat(on_cells, self.first_cell[:-1], axis=-1)

    def counted(self, name: str) -> Floats:
        return self.result[name].values.sum(axis=1)

    @property
    def vehicles(self) -> Floats:
        return self._on_roads[0]

    @property
    def held_up(self) -> Floats:
        """The rate at which delay grows, in vehicles."""
        return self._on_roads[2]

    @cached_property
    def waiting(self) -> Floats:
        """To enter the road, at an origin or inside a junction."""
        return self.counted("queue") + (self.counted("buffer") if "buffer" in self.result else 0)

    @property
    def flow(self) -> Floats:
        return self._on_roads[1] / self.by_road(self._km)

    @property
    def speed(self) -> Floats:
        return self._speed(self._on_roads[1], self.vehicles)

    @property
    def mean_speed(self) -> Floats:
        return self._speed(self.hours(self._on_roads[1]), self.hours(self.vehicles))

    @staticmethod
    def _speed(moved: Floats, vehicles: Floats) -> Floats:
        """NaN on an empty road."""
        return np.divide(moved, vehicles, out=np.full_like(moved, np.nan), where=vehicles > 1e-6)

    def hours(self, history: Floats) -> Floats:
        """The integral over the run."""
        return np.diff(self.times) @ (history[1:] + history[:-1]) / 7200

    @cached_property
    def delay(self) -> Floats:
        """Vehicle-hours lost on each road and waiting to enter it."""
        return self.hours(self.held_up + self.waiting)

    def bottlenecks(self, count: int) -> Ints:
        """The roads with the most delay, the worst first."""
        worst = np.argsort(-self.delay, kind="stable")[:count]
        return worst[self.delay[worst] > _NOTICEABLE * self.hours(self.vehicles).sum()]

    def frame_at(self, time: Any = None) -> int:
        """The nearest saved moment. By default that with the most delay, or else the most vehicles."""
        if time is None:
            return int(np.argmax((self.held_up + self.waiting + _NOTICEABLE * self.vehicles).sum(axis=1)))
        seconds, first, last = quantity(time, "time"), self.times[0], self.times[-1]
        if not first - 0.5 <= seconds <= last + 0.5:
            raise InputError(f"{clock(seconds)} is outside the run; give a time from {first:g} s to {last:g} s")
        return int(np.argmin(np.abs(self.times - seconds)))

    def some_frames(self, most: int) -> Ints:
        """Evenly spaced, from the first to the last."""
        last = len(self.times) - 1
        return np.append(np.arange(0, last, max(1, -(-last // (most - 1)))), last)
