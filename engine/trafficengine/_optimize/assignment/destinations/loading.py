"""Simulates shares by destination, and tabulates what each road then costs."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficengine._core.jit.vectors import WIDTH
from trafficengine._optimize.assignment.passage import Passage, Stopwatch, departed_by_road
from trafficengine._routing.static.costs import hours_per_toll, road_costs
from trafficengine._routing.timed.bushes import WHOLE, Bushes, Weights, in_place_of_free_trips
from trafficengine._routing.turn_graph import LEAVES
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.discretize.events import sampled
from trafficengine._solver.discretize.layout import Layout, lay_out_alone
from trafficengine._solver.forward.simulator import Simulator
from trafficengine._solver.forward.workspace import empty_record

BARRED = 1e9  # h: the cost of a road that is closed throughout
_LOOKS = 30  # at the mix of destinations on each road: one in each interval, and at least so many in a run


class Legs(NamedTuple):
    """One class's tables by [step, leg], for a driver in the middle of the step. The last row holds after the run.

    A leg is a road for those who come from another, or, numbered after those, for those who set out on it.
    """

    cost: Floats  # h, with tolls
    toll: Floats  # their part of that
    end: Floats  # the step, with its fraction, at which the driver has left the road; at most the last row


class Arrivals(NamedTuple):
    """Who came to the end of each road in a run. The streams are in order of their bush."""

    start: Ints  # by bush: its first stream
    road_class: Ints  # by stream, like the next
    fork: Ints
    exits: Floats  # by [step, road class]: vehicles
    mix: NDArray[np.float32]  # by [look, stream]: its part of those
    look: Ints  # by step


class Run(NamedTuple):
    passage: Passage
    arrivals: Arrivals


class Loading:
    def __init__(self, base: Layout, bushes: Bushes, first_steps: Ints, threads: int | None) -> None:
        self.base, self.bushes, self.threads, steps = base, bushes, threads, np.arange(base.grid.steps)
        looks = (
            first_steps if len(first_steps) >= _LOOKS else np.union1d(first_steps, steps[:: -(-len(steps) // _LOOKS)])
        )
        self.interval, self._look = (np.searchsorted(each, steps, side="right") - 1 for each in (first_steps, looks))
        self.courses = sampled(base.grid, bushes.flows.courses, steps)  # by [course, step]
        changes = np.flatnonzero(np.diff(self.courses).any(axis=0)) + 1
        self._stops = [*np.union1d(looks, changes).tolist(), len(steps)]
        self._stopwatch, self._closed = Stopwatch(base), np.isinf(road_costs(base.scenario).whole)

    def run(self, weights: Weights) -> Run:
        """The weights are set as it goes, since schedules would take longer to make than the run."""
        base, bushes, steps, classes = self.base, self.bushes, self.base.grid.steps, self.base.net.classes
        routing = in_place_of_free_trips(base.scenario, base.routing, bushes.commodities(weights))
        layout = lay_out_alone(base.scenario, base.grid, routing)
        record, tables = empty_record(layout.net, every=1, rows=steps + 1), layout.tables
        simulator = Simulator(layout, threads=self.threads, record=record)
        bush, road_class, road = tables.stream_commodity, tables.stream_road_class, tables.stream_road_class // classes

        moves = np.flatnonzero((bush[tables.move_source] < len(weights)) & (tables.move_next_road != LEAVES))
        stream = tables.move_source[moves]
        arc = bushes.arc_of(road[stream], tables.move_next_road[moves])
        splits = weights.min(axis=1)[bush[stream], arc] < WHOLE
        moves, turning = moves[splits], bush[stream[splits]] * weights[0].size + arc[splits]

        queues = np.flatnonzero(bush[tables.queue_stream] < len(weights))
        stream = tables.queue_stream[queues]
        entering = bush[stream] * weights[0].size + bushes.forks.first_entry + road[stream]
        flows = bushes.flows.take(bushes.pair_of(bush[stream], road[stream]))

        order, state = np.argsort(bush, kind="stable"), simulator.first_state()
        last_cell = (layout.first_slots + WIDTH * (base.grid.counts[road] - 1))[order]
        mix, sent = np.zeros((self._look[-1] + 1, len(order)), np.float32), np.zeros((steps + 1, len(base.inputs.toll)))
        for first, end in pairwise(self._stops):
            now = weights.ravel()[self.interval[first] * weights.shape[2] :]
            inflow = self.courses[flows.course, first] * flows.peak * now[entering] / WHOLE
            simulator.set_inputs(share=(moves, now[turning] / WHOLE), inflow=(queues, inflow))
            before = state[last_cell]
            simulator.advance(state, first, end + (end == steps))
            mix[self._look[first]] += (before + state[last_cell]) * (end - first)
            sent[first + 1 : end + 1] = np.bincount(road_class[stream], inflow, sent.shape[1])
        simulator.sums(state)  # which checks it

        road_class = road_class[order]
        for row in mix:
            row /= np.bincount(road_class, row)[road_class] + 1e-30
        exits = np.diff(record.frames.entries - record.frames.on_road, axis=0).clip(0).swapaxes(1, 2).reshape(steps, -1)
        start = np.searchsorted(bush[order], np.arange(len(weights) + 1))
        own = layout.net.dt * sent.cumsum(axis=0).reshape(len(sent), -1, classes).T
        return Run(
            self._stopwatch.read(simulator, own + departed_by_road(simulator, np.arange(len(sent)))),
            Arrivals(start, road_class, bushes.arcs.after[road[order]], np.ascontiguousarray(exits), mix, self._look),
        )

    def legs(self, passage: Passage, c: int) -> Legs:
        steps, dt = self.base.grid.steps, self.base.grid.dt
        waits, states = np.vstack([passage.in_buffer[c], passage.at_origin[c]]), np.arange(steps + 1)
        seconds = np.tile(passage.on_road[c], (2, 1))
        toll = np.tile(passage.toll[c][:, states.clip(max=passage.toll.shape[2] - 1)], (2, 1))
        for leg in np.flatnonzero(waits.any(axis=1)):
            entered = states + waits[leg] / dt
            seconds[leg] = waits[leg] + np.interp(entered, states, seconds[leg])
            toll[leg] = toll[leg, (entered + 1e-9).astype(np.int64).clip(max=steps)]
        seconds[:, :-1] = (seconds[:, :-1] + seconds[:, 1:]) / 2
        toll *= hours_per_toll(self.base.scenario)[c]
        cost = seconds / 3600 + toll
        cost[np.tile(self._closed[c], 2)] = BARRED
        end = (states + np.maximum(seconds / dt, 1)).clip(max=steps)
        return Legs(*(np.ascontiguousarray(table.T) for table in (cost, toll, end)))
