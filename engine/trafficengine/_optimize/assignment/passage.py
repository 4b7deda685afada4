"""Time-dependent travel times on each road and in each queue of a run, from its cumulative counts."""

from typing import NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import inline
from trafficengine._network.values import ZERO, Schedule
from trafficengine._optimize.controls.vector import vehicles_by_state
from trafficengine._optimize.cumulative import travel_times
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.discretize.events import durations, sampled
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.forward.simulator import Simulator


def departed(simulator: Simulator, steps: Ints, owner: Ints, owners: int) -> Floats:
    """The vehicles that have set out before each of the `steps`, by [owner, step]. `owner` is by origin queue."""
    layout, events = simulator.layout, simulator.run.events
    steady, queue = layout.inputs.inflow.copy(), events.low - layout.inputs.offset("inflow")
    mine = (queue >= 0) & (queue < len(steady))
    queue, first, flow = queue[mine], events.step[mine], events.value[mine]
    steady[queue] = 0
    # Each flow is a jump up where it starts, and one down where it ends.
    when = np.concatenate([np.zeros(len(steady), int), first, first + durations(events, layout.grid.steps)[mine]])
    place = np.concatenate([owner, owner[queue], owner[queue]]) * len(steps) + np.searchsorted(steps, when)
    jump = np.concatenate([steady, flow, -flow]) * layout.net.dt
    rate, offset = (
        np.bincount(place, each, owners * len(steps)).reshape(owners, -1).cumsum(axis=1) for each in (jump, jump * when)
    )
    return rate * steps - offset


def departed_by_road(simulator: Simulator, steps: Ints) -> Floats:
    """By [class, road, step]."""
    net, tables = simulator.layout.net, simulator.layout.tables
    counts = departed(
        simulator, steps, tables.stream_road_class[tables.queue_stream], len(net.roads.source) * net.classes
    )
    return counts.reshape(-1, net.classes, len(steps)).swapaxes(0, 1)


class Passage(NamedTuple):
    """Tables by [class, road, state], for a driver who comes at the time of that state."""

    times: Floats  # of the states, s
    at_origin: Floats  # how long it waits to enter the road, if its trip starts there
    in_buffer: Floats  # the same, if it comes from another road
    on_road: Floats  # how long it takes from entering to leaving
    delay: Floats  # the part of that which other traffic causes, unless it is lost in the rounding to steps
    toll: Floats  # on entering, in money. With no schedule it has one state
    spare: Floats  # by [road, state], like the next: the part of the capacity that is unused as it enters
    spare_for_through: Floats  # the same, with what origins use, since they yield


@inline
def at(passage: Passage, by_state: Floats, time: float) -> float:
    """Between the states, in a straight line."""
    place = _place(passage, time)
    state = min(int(place), len(by_state) - 2)
    return by_state[state] + (place - state) * (by_state[state + 1] - by_state[state])


@inline
def toll_at(passage: Passage, c: int, road: int, time: float) -> float:
    return passage.toll[c, road, min(int(_place(passage, time) + 1e-9), passage.toll.shape[2] - 1)]


@inline
def _place(passage: Passage, time: float) -> float:
    times = passage.times
    return min((time - times[0]) / (times[1] - times[0]), len(times) - 1)


class Stopwatch:
    """Reads the `Passage` off runs on one network."""

    def __init__(self, layout: Layout) -> None:
        self.net = net = layout.net
        grid = layout.grid
        self.times = grid.start + grid.dt * np.arange(grid.steps + 1)
        roads, classes = range(len(grid.counts)), range(net.classes)
        self.empty = np.array([[_empty_road(layout, self.times, road, c) for road in roads] for c in classes])
        tolls = [road.stated.toll[c] if road.stated.toll else ZERO for c in classes for road in layout.scenario.roads]
        steps = np.arange(grid.steps if any(len(toll.starts) > 1 for toll in tolls) else 1)
        self.toll = sampled(grid, tolls, steps).reshape(len(classes), len(roads), -1)

    def read(self, simulator: Simulator, departed: Floats) -> Passage:
        """Of its last run, of which it kept every state's counts. `departed` is by [class, road, state]."""
        net, frames = self.net, simulator.run.record.frames
        entered, present, queued, buffered = (
            np.ascontiguousarray(np.moveaxis(counts, 0, -1))
            for counts in (frames.entries, frames.on_road, frames.queue, frames.buffer)
        )
        released = departed - queued
        passed, joined = entered - released, entered + present[..., :1]
        crossing = np.maximum(self._durations(joined, present), self.empty)
        on_road = self.empty + self._shared(crossing - self.empty, joined)
        delay = on_road - self.empty
        return Passage(
            self.times,
            self._in_order(self._shared(self._durations(departed, queued), departed)),
            self._in_order(self._shared(self._durations(passed + buffered, buffered), passed + buffered)),
            self._in_order(on_road),
            np.where(delay > net.dt_seconds / 2, delay, 0.0),
            self.toll,
            self._spare(entered),
            self._spare(passed),
        )

    def _spare(self, entered: Floats) -> Floats:
        net = self.net
        load = np.einsum("c,crs->rs", net.pce / net.dt, np.diff(entered, prepend=0.0))
        return (1 - load / np.maximum(net.roads.capacity, 1e-9)[:, None]).clip(0)

    def _durations(self, joined: Floats, present: Floats) -> Floats:
        net, seconds = self.net, np.zeros(joined.shape)
        for c, road in zip(*np.nonzero(present.any(axis=2)), strict=True):
            capacity = max(net.roads.capacity[road], 1e-3) / net.pce[c]
            curves = joined[c, road], joined[c, road] - present[c, road]
            seconds[c, road] = travel_times(self.times, *curves, capacity / 3600, 3600 * net.dt)
        return seconds

    def _shared(self, delay: Floats, joined: Floats) -> Floats:
        """While none of a class come, its counts say nothing, and it would be held up as the others are."""
        return np.where(np.diff(joined, prepend=0.0) > 1e-9, delay, delay.max(axis=0)) if len(delay) > 1 else delay

    def _in_order(self, seconds: Floats) -> Floats:
        """Nobody gets out sooner by coming later."""
        if not seconds.any():
            return seconds
        return np.maximum.accumulate(self.times + seconds, axis=2) - self.times


def _empty_road(layout: Layout, times: Floats, road: int, c: int) -> Floats:
    """The time to cross it alone, at the speeds in force, and standing still while it has no capacity."""
    physics = layout.scenario.roads[road].physics
    kilometres = layout.grid.counts[road] * layout.grid.cell_length[road] / 1000
    closed = physics.flow_cap[c].paired(physics.wave_speed[c], min)
    speed: Schedule = physics.speed[c].paired(closed, lambda speed, room: speed if room else 0.0)
    last = max(speed.at(layout.grid.end), 1e-3) / 3600  # km/s
    if len(speed.values) == 1:
        return np.full(len(times), kilometres / last)
    driven = vehicles_by_state(layout, speed)  # the integral of the speed, km
    return travel_times(times, driven + kilometres, driven, last, 0.0)
