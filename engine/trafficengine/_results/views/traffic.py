"""What happened on each road, worked out from the saved moments of a run."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from trafficengine._core.errors import InputError, suggest
from trafficengine._core.units import quantity
from trafficengine._results.catalogue import TOTALS
from trafficengine._results.views.geometry import first_cells
from trafficengine._results.views.words import clock
from trafficengine._solver.discretize.arrays import Floats, Ints

_VALUES_AT_ONCE = 2**22  # of a variable on the cells, so that a large file need not fit in memory
_NOTICEABLE = 1e-6  # a smaller part of the vehicles, or of their time, is rounding
_NOBODY = 1e-7  # vehicle-hours


def has_run(result: xr.Dataset) -> bool:
    return "total_density" in result and "time" in result.dims


def only_class(result: xr.Dataset, name: str) -> xr.Dataset:
    """The result as if it had no other class."""
    classes = list(result["vehicle_class"].values) if "vehicle_class" in result.dims else []
    if name not in classes:
        raise InputError(f"there is no vehicle class {name!r}; {suggest(name, classes)}")
    own = {total: result[each].sel(vehicle_class=name, drop=True) for total, each in TOTALS.items() if each in result}
    return result.sel(vehicle_class=[name]).assign(own)


def _means(history: Floats) -> Floats:
    """Of each frame and the one before."""
    return (history + np.concatenate([history[:1], history[:-1]])) / 2


def _speed(km: Floats, hours: Floats) -> Floats:
    """NaN where nobody drove."""
    return np.divide(km, hours, out=np.full_like(km, np.nan), where=hours > _NOBODY)


class Means(NamedTuple):
    """By [interval, road], each over every step of its interval but `waiting`, which is known only at the frames."""

    vehicles: Floats
    car_equivalents: Floats
    held_up: Floats  # the vehicles on the road that could stand still if the rest drove freely
    waiting: Floats
    flow: Floats
    speed: Floats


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

    @cached_property
    def _fluxes(self) -> dict[str, Floats]:
        """By the names of the result's variables. One from before those were saved has only its cells to go by."""
        if "road_hours" in self.result:
            return {name: self.counted(f"road_{name}") for name in ("vehicles", "flow", "hours", "delay", "distance")}
        vehicles, moved, held_up = self._on_roads
        flow = moved / self.road_km
        rates = {
            "hours": vehicles,
            "delay": held_up + self.waiting,
            "distance": flow * self.result["road_length"].values / 1000,
        }
        counts = {name: np.cumsum(self._periods * _means(rate), axis=0) for name, rate in rates.items()}
        return counts | {"vehicles": vehicles, "flow": _means(flow)}

    @property
    def _periods(self) -> Floats:
        """The hours since the frame before."""
        return np.diff(self.times, prepend=self.times[0])[:, None] / 3600

    @property
    def vehicles(self) -> Floats:
        return self._fluxes["vehicles"]

    @property
    def vehicle_hours(self) -> Floats:
        return self._fluxes["hours"][-1]

    @property
    def vehicle_km(self) -> Floats:
        return self._fluxes["distance"][-1]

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
        """The mean since the frame before, like the next."""
        return self._fluxes["flow"]

    @property
    def speed(self) -> Floats:
        return _speed(self._driven, np.diff(self._fluxes["hours"], axis=0, prepend=0))

    @cached_property
    def mean_speed(self) -> Floats:
        return _speed(self._driven.sum(axis=0), self.vehicle_hours)

    @property
    def _driven(self) -> Floats:
        """Vehicle-kilometres since the frame before, on the road as it is simulated."""
        return self.flow * self._periods * self.road_km

    def means(self, frames: Ints) -> Means:
        """From each of these frames to the next. A frame alone would catch one part of a signal's cycle."""

        def rate(so_far: Floats) -> Floats:
            return np.diff(so_far[frames], axis=0) / np.diff(self.times[frames])[:, None] * 3600

        hours = self._fluxes["hours"]
        weighted = (
            self.result["pce"].values @ self.result["road_hours"].values if "road_hours" in self.result else hours
        )
        vehicles, flow = rate(hours), rate(np.cumsum(self._periods * self.flow, axis=0))
        waiting = rate(np.cumsum(self._periods * _means(self.waiting), axis=0))
        held_up = np.clip(rate(self._fluxes["delay"]) - waiting, 0, vehicles)
        return Means(vehicles, rate(weighted), held_up, waiting, flow, _speed(flow * self.road_km, vehicles))

    @cached_property
    def road_km(self) -> Floats:
        """As simulated."""
        return self.by_road(self._km)

    def hours(self, history: Floats) -> Floats:
        """The integral over the run."""
        return (self._periods * _means(history)).sum(axis=0)

    @cached_property
    def delay(self) -> Floats:
        """Vehicle-hours lost on each road and waiting to enter it."""
        delay = self._fluxes["delay"][-1]
        return np.where(abs(delay) > _NOTICEABLE * self.vehicle_hours, delay, 0)

    def bottlenecks(self, count: int) -> Ints:
        """The roads with the most delay, the worst first."""
        worst = np.argsort(-self.delay, kind="stable")[:count]
        return worst[self.delay[worst] > _NOTICEABLE * self.vehicle_hours.sum()]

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
