"""The pilot run, from which drivers who choose as they set out learn each period's travel times.

It is the scenario itself, with its junctions, controllers and other traffic. Only the trips that choose are carried
more cheaply, as one stream a class: a road's turning shares are those of the vehicles that have been routed along it
and have yet to leave it.
"""

from dataclasses import replace

import numpy as np

from trafficengine._network.scenario import NO_ROAD, Scenario
from trafficengine._routing.departure.choice import RouteChoice
from trafficengine._routing.departure.costs import CLOSED
from trafficengine._routing.departure.experience import Traffic, experience_of
from trafficengine._routing.static.commodities import Routing, route, with_followers
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.cells import Grid
from trafficengine._solver.discretize.merged import lay_out_merged
from trafficengine._solver.forward.simulator import Simulator
from trafficengine._solver.forward.workspace import empty_record

_LOOK_EVERY = 6.0  # s


def with_departure_routes(scenario: Scenario, grid: Grid, routing: Routing, known: Scenario | None = None) -> Routing:
    """The same, with the trips that choose as they set out. `known` is the scenario that they plan on, if another."""
    if not routing.departing:
        return routing
    # A continued run's drivers know what those of the whole run would.
    grid = replace(grid, start=grid.start - grid.elapsed, steps=grid.steps + round(grid.elapsed / grid.dt), elapsed=0.0)
    planned = routing if known is None else route(known)
    choice = RouteChoice(known or scenario, planned.departing or routing.departing, grid.start, grid.end)
    pilot, seen = _Pilot(choice, grid, planned), []
    for period in range(len(choice.edges) - 1):
        seen.append(pilot.experience.delays())
        choice.choose(period, seen[-1])
        if period < choice.last_period:
            pilot.run(period)
    if known:
        choice = RouteChoice(known, routing.departing, grid.start, grid.end)
        for period, delays in enumerate(seen):
            choice.choose(period, delays)
    every = scenario.settings.routing.every
    scenario.note(
        f"Trips with no `route` choose one as they set out, by the travel times of a pilot run, every {every:g} s."
        + f" To bound the work, each destination's are renewed every {choice.kept * every:g} s." * (choice.kept > 1)
    )
    chosen = replace(
        routing,
        commodities=routing.commodities + choice.commodities(),
        volume=routing.volume + choice.volume(),
        unreachable=[*routing.unreachable, *choice.cut_off()],
    )
    return with_followers(scenario, chosen)


class _Pilot:
    def __init__(self, choice: RouteChoice, grid: Grid, routing: Routing) -> None:
        self.choice, self.grid, self.classes = choice, grid, np.unique(choice.trips.vehicle_class)
        merged = lay_out_merged(choice.network, grid, choice.graph, self.classes, routing)
        self.layout, self.road, self.movements, self.queues = merged
        net, tables = self.layout.net, self.layout.tables
        self.record = empty_record(net, max(round(_LOOK_EVERY / grid.dt), 1), rows=1, cell_rows=1)
        self.simulator = Simulator(self.layout, record=self.record)
        self.state, self.step, self.experience = self.simulator.first_state(), 0, experience_of(choice)
        self.slots = self.layout.stream_slots(tables.queue_stream[self.queues.ravel()])
        self.passed = np.zeros(self.movements.shape)  # vehicles so far
        self.totals = np.zeros((5, net.classes, len(choice.network.roads)))  # of the last frame

    def run(self, period: int) -> None:
        grid, every = self.grid, self.record.every
        end = round((self.choice.edges[period + 1] - grid.start) / grid.dt)
        if end == self.step:
            return
        share, inflow = self._shares(period), self._starting(period) * 3600 / ((end - self.step) * grid.dt)
        self.simulator.set_inputs(share=(self.movements, share), inflow=(self.queues, inflow))
        for stop in sorted({end, *range(self.step + (-self.step) % every + 1, end, every)}):
            self.simulator.advance(self.state, self.step, stop)
            self.step = stop
            if stop % every == 1 % every:  # the last step kept a frame
                self._look(period, share)

    def _look(self, period: int, share: Floats) -> None:
        frames, net = self.record.frames, self.layout.net
        now = np.stack([frames.hours[0], frames.passages[0], frames.entries[0], frames.exits[0], self.record.waited])
        (hours, passages, entries, exits, waited), self.totals = now - self.totals, now
        speed = self.simulator.run.inputs.speed.reshape(net.classes, -1)[:, net.roads.cell_start[:-1]]
        left = exits[self.classes]
        if len(self.layout.routing.commodities) > len(self.classes):  # only a part of those are its own
            own = np.bincount(self.slots[1], self.state[self.slots[0]], left.size).reshape(left.shape)
            left = left * ((own + 1e-9) / (frames.on_road[0, self.classes] + 1e-9)).clip(0, 1)
        self.passed += (turning := share * left[:, self.road])
        free_hours = passages * self.grid.cell_length / 1000 / speed
        is_open = self.choice.pricing.costs[period] < CLOSED  # those who stand on a closed road tell nothing of later
        seen = Traffic(
            self.record.every * net.dt,
            hours=(hours * is_open).sum(axis=0),
            free_hours=(free_hours * is_open).sum(axis=0),
            entries=entries.sum(axis=0),
            exits=exits.sum(axis=0),
            waited=(waited * is_open).sum(axis=0),
            turning=turning.sum(axis=0)[: len(self.choice.graph.before)],
        )
        self.experience.see(seen)

    def _shares(self, period: int) -> Floats:
        """Nobody is sent into a closed road. From a road with nobody due, any who remain leave the network."""
        choice, turns = self.choice, len(self.choice.graph.after)
        is_open = choice.pricing.costs[period][:, choice.graph.after] < CLOSED
        due = (np.hstack([choice.turning * is_open, choice.ending])[self.classes] - self.passed).clip(0)
        due[:, turns:] += 1e-9
        return due / np.array([np.bincount(self.road, each) for each in due])[:, self.road]

    def _starting(self, period: int) -> Floats:
        """The vehicles by [class, first road]."""
        choice, vehicles = self.choice, np.zeros(self.choice.ending.shape)
        rows = np.flatnonzero((choice.rows.period == period) & (choice.first_road != NO_ROAD))
        np.add.at(
            vehicles,
            (choice.trips.vehicle_class[choice.rows.trip[rows]], choice.first_road[rows]),
            choice.rows.vehicles[rows],
        )
        return vehicles[self.classes]
