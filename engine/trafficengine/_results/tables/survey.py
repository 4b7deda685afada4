"""Runs a result's scenario again, and counts what happens in each *window*: a minute, or the longest signal cycle."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._core.jit.compiler import specialised
from trafficengine._core.jit.packing import Packed
from trafficengine._network.signals import signals_of
from trafficengine._results.dataset import network_in
from trafficengine._results.replay.start import Start
from trafficengine._results.tables.counting import Counts, Tally, count_step
from trafficengine._routing.static.commodities import LEAVES
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.discretize.net import places_in, starts
from trafficengine._solver.forward.sides import numbers_needed
from trafficengine._solver.forward.simulator import Simulator
from trafficengine._solver.forward.workspace import empty_record

_SHORTEST_WINDOW, _LONGEST_WINDOW = 60.0, 300.0  # s
_SAME = 0.01  # the part of the vehicles by which the run may differ from the result, with no warning
_SAME_BY_ZONES = 0.2  # likewise, if the result's trips travelled by zones and these do not


class Turns(NamedTuple):
    """By entry of the nodes' tables [road in, exit]."""

    road: Ints
    next_road: Ints  # or LEAVES
    of_movement: Ints  # the turn that each movement of a stream makes


class Window(NamedTuple):
    """Its arrays are those of `Counts`, and are written over by the next window."""

    first_step: int
    held: Floats
    blocked: Floats
    tally: Tally


def require_run(result: xr.Dataset) -> None:
    if "entries" not in result or "time" not in result.dims or "scenario" not in result:
        raise InputError(f"this {result.attrs['kind']} result holds no run; give one of `run`, or of an optimum")


class Survey:
    def __init__(self, result: xr.Dataset, plugins: Sequence[object] = (), *, by_trip: bool = False) -> None:
        """With `by_trip`, each stream is one commodity's."""
        require_run(result)
        start = Start(network_in(result), plugins)
        self.layout = layout = start.layout.without_convoys() if by_trip else start.layout
        record = empty_record(layout.net, layout.grid.steps, 1, 1) if by_trip else None  # for the vehicle-hours
        self.scenario, self.simulator = layout.scenario, Simulator(layout, record=record)
        if (state := start.state_for(layout)) is not None:
            self.simulator.initial_state = state
        self.state = self.simulator.first_state()
        by_zones = layout is not start.layout and any(each.cohort is not None for each in layout.routing.commodities)
        self._same, self._entered_before = _SAME_BY_ZONES if by_zones else _SAME, self.entered().sum(axis=1)
        self.stored_entries = result["entries"][-1].values.sum(axis=0)

        net, roads, signals = layout.net, len(layout.scenario.roads), signals_of(layout.scenario)
        self.is_signal = np.zeros(len(net.nodes.rule), bool)  # by node
        self.is_signal[[node for signal in signals for node in signal.nodes]] = True
        seconds = min(max([_SHORTEST_WINDOW, *(signal.cycle for signal in signals)]), _LONGEST_WINDOW)
        self.window_steps = math.ceil(seconds / layout.grid.dt - 1e-9)
        self._roads_in = np.diff(net.nodes.inlet_start)
        self._exits = np.diff(net.nodes.road_start) + (np.diff(net.nodes.sink_start[:: net.classes]) > 0)
        turn_start = starts(self._roads_in * self._exits)
        own = net.nodes.work_shape.prod(axis=1), np.diff(net.nodes.parameter_start)
        random = layout.scenario.settings.random_delay
        self.counts = Counts(
            turn_start=turn_start,
            probe_every=np.zeros(len(self._exits), np.int64),
            sees_queues=np.array(
                [bool(random and node.rule and node.rule.sees_queues) for node in self.scenario.nodes]
            ),
            before=self.state.copy(),
            spare=np.zeros(max(len(self.state), len(self.simulator.run.ports.entering))),
            numbers=np.zeros(numbers_needed(net.classes, self._roads_in, self._exits, *own).max()),
            stopped=np.zeros(roads, bool),
            blocking=np.zeros(roads, bool),
            held=np.zeros((self.window_steps, 2 * roads)),
            delay=np.zeros(1),
            moved=np.zeros(len(net.movements.source)),
            turned=np.zeros(turn_start[-1]),
            blocked=np.zeros(turn_start[-1]),
            tally=Tally(*np.zeros((len(Tally._fields), roads))),
        )

    @cached_property
    def turns(self) -> Turns:
        net, sizes = self.layout.net, self._roads_in * self._exits
        node = np.repeat(np.arange(len(sizes)), sizes)
        i, j = np.divmod(places_in(sizes), self._exits[node])
        onward = net.nodes.road_start[node] + j
        at = np.repeat(np.arange(len(sizes)), np.diff(net.movements.start))
        return Turns(
            net.nodes.inlets[net.nodes.inlet_start[node] + i],
            np.where(onward < net.nodes.road_start[node + 1], onward, LEAVES),
            self.counts.turn_start[at] + net.movements.place % sizes[at],
        )

    @cached_property
    def whole_road(self) -> Ints:
        """By road: itself, or the one whose turn lane it is."""
        return np.array([self.scenario.whole_road(road.index) for road in self.scenario.roads])

    @cached_property
    def end_node(self) -> Ints:
        """By road: the node at its end, past its turn lanes."""
        roads, bays = self.scenario.roads, self.scenario.bays
        return np.array([roads[bays.get(road.index, [road.index])[0]].target for road in roads])

    def entered(self) -> Floats:
        """By [road, class], so far, and in the runs that this one continues."""
        net = self.layout.net
        return self.state[net.entered_slot : net.memory_slot].reshape(-1, net.classes).copy()

    def windows(self, breaks: Iterable[int] = ()) -> Iterator[Window]:
        """Take the run, once. A window also starts at each of the steps `breaks`."""
        counts, state, net = self.counts, self.state, self.layout.net
        arguments = Packed(self.simulator.run), Packed(counts), state
        count = specialised(count_step, *arguments, 0, 0)
        totals, stores = slice(net.classes * net.cells), slice(net.stores.slot[0], net.memory_slot)
        for first, end in pairwise(self._edges(breaks)):
            for array in (counts.held, counts.blocked, *counts.tally):
                array.fill(0)
            for step in range(first, end):
                counts.before[totals], counts.before[stores] = state[totals], state[stores]
                self.simulator.advance(state, step, step + 1)
                count(*arguments, step, step - first)
            yield Window(first, counts.held[: end - first], counts.blocked, counts.tally)

    def _edges(self, breaks: Iterable[int]) -> list[int]:
        steps = self.layout.grid.steps
        parts = pairwise(sorted({0, *breaks, steps}))
        return [*(step for first, end in parts for step in range(first, end, self.window_steps)), steps]

    def warnings(self) -> list[str]:
        """After the run."""
        stored, again = self.stored_entries, self.entered().sum(axis=1) - self._entered_before
        if stored.shape == again.shape and np.abs(again - stored).sum() <= self._same * stored.sum() + 1e-6:
            return []
        return [
            "Run again, the result's scenario gives other flows than the result holds, perhaps because another "
            "release made it. The tables are of the new run; `trafficengine run RESULT.nc` gives that too."
        ]
