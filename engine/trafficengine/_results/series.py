"""A result's variables over time, as differentiable functions of a run.

All follow from *observables*, which are linear in the state, so one reverse sweep serves any weights on them. The
formulas are those of `_solver/forward/frames.py`, which keeps the same variables for a plain run.
"""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._core.tracing import value_of
from trafficengine._network.demand import index_of
from trafficengine._results.detectors import detector_terms
from trafficengine._results.recorder import steps_between_frames
from trafficengine._solver.discretize.arrays import BUFFERS, ORIGINS, Ints
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.net import places_in
from trafficengine._solver.discretize.sensors import Entries, joined
from trafficengine._solver.forward.observables import Measure, Observer, Probe

Read = Callable[[Any], Any]  # of the readings, as an array or Traced
_TEXT = re.compile(r"(\w+)\s*(?:@roads?=([^@]+))?")
_NOBODY = 1e-7  # vehicle-hours; with less, a speed would be all rounding


class Readings:
    """Each method named in `SERIES` adds the observables that it needs, and gives that variable's measure."""

    def __init__(self, observer: Observer, roads: Ints) -> None:
        self.observer, self.roads = observer, roads
        self.net, self.grid, self.sensors = observer.net, observer.layout.grid, observer.sensors
        self.frames = _frames(observer.layout)
        self._c, self._road = (each.ravel() for each in np.meshgrid(np.arange(self.net.classes), roads, indexing="ij"))
        self._each = np.arange(len(self._road))  # an observable for each [class, road]

    def detector_flow(self) -> Measure:
        return self._at_detectors[0]

    def detector_speed(self) -> Measure:
        (flow, density), detectors = self._at_detectors, self.observer.layout.network.detectors
        assert detectors
        return lambda *numbers: detectors.speed(flow(*numbers), density(*numbers))

    def density(self) -> Measure:
        read = self._density
        return lambda readings, _: read(readings)

    def total_density(self) -> Measure:
        read = self._density
        return lambda readings, _: read(readings).sum(axis=1)

    def road_vehicles(self) -> Measure:
        read = self._vehicles
        return lambda readings, _: read(readings)

    def queue(self) -> Measure:
        read = self._at_frames(self._in_store(ORIGINS))
        return lambda readings, _: read(readings)

    def buffer(self) -> Measure:
        read = self._at_frames(self._in_store(BUFFERS))
        return lambda readings, _: read(readings)

    def entries(self) -> Measure:
        read = self._entered
        return lambda readings, _: _since_start(read(readings))

    def exits(self) -> Measure:
        entered, vehicles = self._entered, self._vehicles
        return lambda readings, _: _since_start(entered(readings) - vehicles(readings))

    def road_hours(self) -> Measure:
        read = self._hours
        return lambda readings, _: read(readings).cumsum(axis=0)

    def road_distance(self) -> Measure:
        read, km = self._passages, (self.grid.true_length / self.grid.counts / 1000)[self.roads]
        return lambda readings, _: _since_start(read(readings)) * km

    def road_flow(self) -> Measure:
        read, hours = self._passages, np.diff(self.frames, prepend=-1)[:, None, None] * self.net.dt
        return lambda readings, _: _since_last(read(readings)) / (hours * self.grid.counts[self.roads])

    def road_mean_speed(self) -> Measure:
        """Where nobody drove, as in the first frame, it is the stated speed."""
        passages, hours, free_speed = self._passages, self._hours, self._free_speed

        def speed(readings: Any, values: Any) -> Any:
            km, spent = _since_last(passages(readings)) * self._cell_km, hours(readings)
            empty = value_of(spent) <= _NOBODY
            return km * ~empty / (spent + empty) + free_speed(values) * empty

        return speed

    def road_delay(self) -> Measure:
        waiting = self._over_time(joined([self._in_store(ORIGINS), self._in_store(BUFFERS)]))
        passages, hours, free_speed = self._passages, self._hours, self._free_speed

        def delay(readings: Any, values: Any) -> Any:
            free_hours = _since_start(passages(readings)) * self._cell_km / free_speed(values)
            return (waiting(readings) + hours(readings)).cumsum(axis=0) - free_hours

        return delay

    @cached_property
    def _at_detectors(self) -> list[Measure]:
        return [self.observer.series(term) for _, term in detector_terms(self.observer.layout.network)]  # type: ignore[arg-type]

    @cached_property
    def _density(self) -> Read:
        slots = np.arange(self.net.classes * self.net.cells).reshape(self.net.classes, -1)
        cells = _cells_of(self.observer.layout, self.roads)
        per_km = np.tile(self.net.roads.inverse_length[cells], self.net.classes)
        return self._at_frames((np.arange(len(per_km)), slots[:, cells].ravel(), per_km), len(cells))

    @cached_property
    def _vehicles(self) -> Read:
        return self._at_frames(self._on_road())

    @cached_property
    def _hours(self) -> Read:
        return self._over_time(self._on_road())

    @cached_property
    def _entered(self) -> Read:
        return self._at_frames(self.sensors.entered(self._each, self._road, self._c))

    @cached_property
    def _passages(self) -> Read:
        """How often a vehicle has left a cell, up to a constant. Like the hours, it counts each frame's own step."""
        observable, slot, weight = self.sensors.passages()
        return self._at_frames(self._chosen(*np.divmod(observable, len(self.grid.counts)), slot, weight), later=1)

    @cached_property
    def _cell_km(self) -> Any:
        return self.grid.cell_length[self.roads] / 1000

    @cached_property
    def _free_speed(self) -> Read:
        speed = self.observer.free_speed()
        return lambda values: speed(values)[:, self.roads]

    def _on_road(self) -> Entries:
        return self.sensors.cells(self._each, self._road, self._c, 0, self.grid.counts[self._road], 1.0)

    def _in_store(self, store: int) -> Entries:
        stores = self.net.stores
        slots = np.arange(stores.slot[store], stores.slot[store + 1])
        own = slots - stores.slot[ORIGINS]
        return self._chosen(stores.vehicle_class[own], stores.place[own], slots, np.ones(len(slots)))

    def _chosen(self, c: Ints, road: Ints, slot: Ints, weight: Any) -> Entries:
        """Of entries on any roads, those on the chosen ones."""
        place = np.full(len(self.grid.counts), -1)
        place[self.roads] = np.arange(len(self.roads))
        kept = place[road] >= 0
        return (c.astype(np.int64) * len(self.roads) + place[road])[kept], slot[kept], weight[kept]

    def _at_frames(self, entries: Entries, places: int | None = None, later: int = 0) -> Read:
        """By [frame, class, place], in the states so many steps `later` than the frames."""
        shape = len(self.frames), self.net.classes, places or len(self.roads)
        read = self.observer.add(shape[1] * shape[2], entries, self.frames + later, np.arange(shape[0]))
        return lambda readings: read(readings).reshape(shape)

    def _over_time(self, entries: Entries) -> Read:
        """The integral in hours since the frame before, by [frame, class, road]."""
        states = np.arange(1, self.grid.steps + 1)
        read = self.observer.add(len(self._each), entries, states, np.searchsorted(self.frames, states))
        return lambda readings: read(readings).reshape(len(self.frames), self.net.classes, -1) * self.net.dt


AT_DETECTORS = ("detector_flow", "detector_speed")
SERIES = (
    *AT_DETECTORS,
    *("density", "total_density", "road_vehicles", "queue", "buffer", "entries", "exits"),
    *("road_flow", "road_mean_speed", "road_hours", "road_delay", "road_distance"),
)
SIGNED = ("road_delay",)  # the others are below zero only by rounding


class Probes:
    """Makes the terms for one simulator. Series on the same roads share their observables."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._readings: dict[bytes, Readings] = {}

    def of(self, text: str) -> Probe:
        """`text` is `NAME[@roads=X,Y]`, with a name in `SERIES`."""
        if not (match := _TEXT.fullmatch(text.strip())):
            raise InputError("a series has all classes and no weight; write NAME or NAME@roads=X,Y")
        name, roads = match[1], self._roads(match[2])
        if name in AT_DETECTORS and not self.layout.network.detectors:
            raise InputError("the network has no detectors; place some under `detectors`")
        if name in AT_DETECTORS and match[2]:
            raise InputError("it is by detector; leave out @roads")

        def measure_by(observer: Observer) -> Measure:
            if roads.tobytes() not in self._readings:
                self._readings[roads.tobytes()] = Readings(observer, roads)
            return getattr(self._readings[roads.tobytes()], name)()

        return Probe(measure_by)

    def _roads(self, listed: str | None) -> Ints:
        known = {name: index for index, name in enumerate(self.layout.network.roads)}
        if listed is None:
            return np.arange(len(known))
        roads = [index_of(name.strip(), known, "road") for name in listed.split(",")]
        if len(set(roads)) < len(roads):
            raise InputError("a road is listed twice; list each once")
        return np.array(roads)


def _frames(layout: Layout) -> Ints:
    return np.append(np.arange(0, layout.grid.steps, steps_between_frames(layout)), layout.grid.steps)


def _cells_of(layout: Layout, roads: Ints) -> Ints:
    counts = layout.grid.counts[roads]
    return np.repeat(layout.net.roads.cell_start[roads], counts) + places_in(counts)


def _since_start(counts: Any) -> Any:
    return counts - counts[:1]


def _since_last(counts: Any) -> Any:
    return counts - np.concatenate([counts[:1], counts[:-1]])
