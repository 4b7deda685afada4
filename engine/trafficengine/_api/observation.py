"""What a simulation shows of itself between two advances."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from trafficengine._core.errors import suggest
from trafficengine._solver.discretize.arrays import ORIGINS, SINKS, Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.net import places_in

_NOBODY = 1e-7  # vehicle-hours; with less, a speed would be all rounding
_NAMES = ("vehicles", "density", "queue", "inflow", "flow", "mean_density", "speed", "hours")


class Counts(NamedTuple):
    """Copies of what the time loop holds before one step."""

    step: int
    cells: Floats  # vehicles by [class, cell], flat
    stores: Floats  # in origin queues and buffers
    entered: Floats  # by road class, so far
    hours: Floats  # by [class, cell], flat: over the states between the first and this one, without either
    waited: Floats  # the same by [class, road], in queues


class ByRoad(pd.Series):
    """Each road counts with its turn lanes. Those have no rows, so that sums hold, but can be asked for by name."""

    _metadata = ["_name", "turn_lanes"]  # noqa: RUF012

    def __getitem__(self, key: Any) -> Any:
        return self.turn_lanes[key] if isinstance(key, str) and key in self.turn_lanes else super().__getitem__(key)


class Readings:
    """Works out each quantity of an Observation by road, from the counts before and after an advance."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.net, self.grid = layout, layout.net, layout.grid
        self.roads = pd.Index(layout.network.roads, object, name="road")
        self.stores = slice(self.net.stores.slot[ORIGINS], self.net.stores.slot[SINKS])
        self._km = self.grid.counts * self.grid.cell_length / 1000
        self._ahead = self.grid.counts[layout.cell_road] - places_in(self.grid.counts)  # cells still to be passed
        pairs = [(road, bay) for road, bays in self.grid.bays.items() for bay in bays]
        self._owners, self._bays = np.array(pairs, np.int64).reshape(-1, 2).T
        self._whole_km = self._km.copy()
        self._whole_km[self._owners] += self._km[self._bays]  # side by side, they count once
        beside = [(road, lane) for road, lanes in self.grid.lanes.items() for lane in lanes]
        self._beside = np.array(beside, np.int64).reshape(-1, 2).T
        self._owners, self._bays = np.hstack([[self._owners, self._bays], self._beside])

    def series(self, name: str, before: Counts, now: Counts) -> pd.Series:
        values = getattr(self, name)(before, now)
        if not len(self._bays):
            return pd.Series(values, self.roads, name=name, copy=False)
        series = ByRoad(np.delete(values, self._bays), self.roads.delete(self._bays), name=name)
        series.turn_lanes = dict(zip(self.roads[self._bays], values[self._bays], strict=True))
        return series

    def vehicles(self, _: Counts, now: Counts) -> Floats:
        return self._whole(self._by_road(now.cells))

    def density(self, before: Counts, now: Counts) -> Floats:
        return self.vehicles(before, now) / self._whole_km

    def queue(self, _: Counts, now: Counts) -> Floats:
        return self._whole(self._queued(now))

    def inflow(self, before: Counts, now: Counts) -> Floats:
        return self._whole_entries(before, now) / self._period(before, now)

    def flow(self, before: Counts, now: Counts) -> Floats:
        left = self._whole_entries(before, now) - self._whole(self._by_road(now.cells - before.cells))
        return left.clip(0) / self._period(before, now)

    def mean_density(self, before: Counts, now: Counts) -> Floats:
        if now.step == before.step:
            return self.density(before, now)
        return self._whole(self._hours_on_roads(before, now)) / (self._whole_km * self._period(before, now))

    def speed(self, before: Counts, now: Counts) -> Floats:
        """What moves in a step does so out of the state before it, so those states' hours go with the distance."""
        moved = (now.cells - before.cells).reshape(self.net.classes, -1) * self._ahead
        km = self._whole(self._entries(before, now) * self._km - self._by_road(moved) * self.grid.cell_length / 1000)
        hours = self._whole(self._hours_on_roads(before, now) - self._by_road(now.cells - before.cells) * self.net.dt)
        return np.divide(km.clip(0), hours, out=np.full(len(km), np.nan), where=hours > _NOBODY)

    def hours(self, before: Counts, now: Counts) -> Floats:
        waited = [each.waited.sum(axis=0) + self._queued(each) * self._last(each) for each in (before, now)]
        return self._whole(self._hours_on_roads(before, now) + waited[1] - waited[0])

    def _whole(self, amounts: Floats) -> Floats:
        """Add those of the turn lanes to their roads', in place."""
        np.add.at(amounts, self._owners, amounts[self._bays])
        return amounts

    def _queued(self, now: Counts) -> Floats:
        return np.bincount(self.net.stores.place[: len(now.stores)], now.stores, len(self.roads)).astype(float)

    def _hours_on_roads(self, before: Counts, now: Counts) -> Floats:
        earlier, later = (each.hours + each.cells * self._last(each) for each in (before, now))
        return self._by_road(later - earlier)

    def _last(self, counts: Counts) -> float:
        """The hours for which the present state counts. The time loop adds them only in the next step."""
        return self.net.dt if counts.step else 0.0

    def _entries(self, before: Counts, now: Counts) -> Floats:
        return (now.entered - before.entered).reshape(-1, self.net.classes).sum(axis=1)

    def _whole_entries(self, before: Counts, now: Counts) -> Floats:
        """A road's include those into its reserved lanes."""
        entries = self._entries(before, now)
        np.add.at(entries, self._beside[0], entries[self._beside[1]])
        return entries

    def _period(self, before: Counts, now: Counts) -> float:
        return (now.step - before.step) * self.net.dt or np.inf

    def _by_road(self, by_cell: Floats) -> Floats:
        by_cell = by_cell.ravel() if self.net.classes == 1 else by_cell.reshape(self.net.classes, -1).sum(axis=0)
        return np.add.reduceat(by_cell, self.net.roads.cell_start[:-1])


class Observation(Mapping[str, Any]):
    """One moment of a simulation, at `time` seconds. Each quantity is a pandas Series by road.

    A road counts with all its classes and lanes, turn lanes too. These quantities are of the present:

    - `vehicles`, and `density` in veh/km.
    - `queue`: the vehicles that wait to enter the road.

    These are of the last advance:

    - `inflow` and `flow`: in veh/h, at the road's start and at its end.
    - `mean_density` in veh/km, and `speed` in km/h, which is NaN if nobody drove.
    - `hours`: the vehicle-hours that were spent on the road and in its queue.

    Each is both an attribute and a key, and is worked out when it is asked for.
    """

    def __init__(self, readings: Readings, before: Counts, now: Counts) -> None:
        self._readings, self._counts = readings, (before, now)
        self.time = readings.grid.time(now.step)

    def __getitem__(self, name: str) -> Any:
        if name not in _NAMES:
            raise KeyError(name)
        return self._readings.series(name, *self._counts)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"{name!r} is not observed; {suggest(name, self)}") from None

    def __iter__(self) -> Iterator[str]:
        return iter(_NAMES)

    def __len__(self) -> int:
        return len(_NAMES)

    def __repr__(self) -> str:
        return f"At {self.time:g} s:\n{self.to_dataframe()}"

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each road."""
        return pd.DataFrame({name: self[name] for name in _NAMES})
