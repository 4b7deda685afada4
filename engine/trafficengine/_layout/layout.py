"""A scenario, laid out once to be evaluated many times."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trafficengine._compiler.lanes import WIDTH, aligned_zeros
from trafficengine._layout.arrays import ORIGINS, SINKS, Changes, Floats, Inputs, Ints, Net
from trafficengine._layout.cells import Grid, make_grid
from trafficengine._layout.inputs import schedule_inputs
from trafficengine._layout.net import NetBuilder, padded, places_in
from trafficengine._layout.streams import StreamTables, tabulate
from trafficengine._routing.commodities import Routing, describe_lost_trips, route
from trafficengine._scenario.export import width_of
from trafficengine._scenario.scenario import Scenario, some
from trafficengine.plugin import Diagram, Junction, Network


@dataclass(frozen=True, eq=False)
class Layout:
    scenario: Scenario
    grid: Grid
    routing: Routing
    tables: StreamTables
    net: Net
    inputs: Inputs
    changes: Changes
    diagrams: list[Diagram]  # in the order that `net` numbers them
    rules: list[Junction]

    @property
    def state_size(self) -> int:
        return int(self.net.stores.slot[-1])

    def states(self, count: int) -> Floats:
        """Room for so many states, each at the start of a cache line."""
        return aligned_zeros(count, padded(self.state_size))

    def stream_slots(self) -> tuple[Ints, Ints]:
        """Each stream's slots in turn, from its first cell to its last, and the stream that each belongs to."""
        net, bundle = self.net, self.tables.stream_bundle
        road, vehicle_class = np.divmod(bundle, net.classes)
        cells = self.grid.counts[road]
        stream, cell = np.repeat(np.arange(len(cells)), cells), places_in(cells)
        if not net.streams.routed:
            return (vehicle_class * net.cells + net.roads.cell_start[road])[stream] + cell, stream
        strip, lane = np.divmod(net.streams.start[bundle] + places_in(net.streams.size), WIDTH)
        return (np.sort(net.streams.strips[:, 1])[strip] + lane)[stream] + cell * WIDTH, stream

    @cached_property
    def stored_slots(self) -> Ints:
        """The slots that a file keeps of a state, in an order that does not depend on their place in memory."""
        net = self.net
        streams = [self.stream_slots()[0]] if net.streams.routed else []
        waiting = np.arange(net.stores.slot[ORIGINS], net.stores.slot[SINKS])
        return np.concatenate([np.arange(net.classes * net.cells), *streams, waiting])

    @cached_property
    def state_signature(self) -> str:
        """Two layouts with one signature give each value of a stored state the same meaning."""
        ways = [(each.vehicle_class, each.destination, each.route) for each in self.routing.commodities]
        digest = hashlib.sha256(repr((self.network.roads, self.network.classes, ways)).encode())
        tables, sizes = self.tables, np.diff(self.net.stores.slot)
        for array in (self.grid.counts, sizes, tables.stream_bundle, tables.stream_commodity, tables.queue_stream):
            digest.update(array.astype("<i8").tobytes())
        return digest.hexdigest()[:16]

    @cached_property
    def cell_road(self) -> Ints:
        return np.repeat(np.arange(len(self.grid.counts)), self.grid.counts)

    @cached_property
    def true_part(self) -> Floats:
        """The part of each cell's length that the road really has: 1, unless the road is short."""
        grid = self.grid
        part = grid.true_length / (grid.counts * grid.cell_length)
        return np.where(part > 1 - 1e-12, 1.0, part)[self.cell_road]

    @cached_property
    def initial_state(self) -> Floats:
        """Vehicles that start on a road follow the turning shares. Copy it before changing it."""
        state, net, grid = np.zeros(self.state_size), self.net, self.grid
        totals = state[: net.classes * net.cells].reshape(net.classes, -1)
        for index, road in enumerate(self.scenario.roads):
            for c, density in enumerate(road.stated.initial_density):
                vehicles = density.values[0] * grid.true_length[index] / grid.counts[index] / 1000
                totals[c, slice(*net.roads.cell_start[index : index + 2])] = vehicles
        if net.streams.routed and totals.any():
            follower = np.cumsum(net.streams.size)[net.streams.size > 0] - 1  # the last commodity of its class
            roads, classes = np.divmod(self.tables.stream_bundle[follower], net.classes)
            by_stream = np.zeros(len(self.tables.stream_bundle))
            by_stream[follower] = totals[classes, net.roads.cell_start[roads]]
            slot, stream = self.stream_slots()
            state[slot] = by_stream[stream]
        return state

    def geometry(self) -> list[Floats]:
        """Each road's line, from its source to its target."""
        places = [(node.stated.x, node.stated.y) for node in self.scenario.nodes]
        lines = (road.stated.geometry or (places[road.source], places[road.target]) for road in self.scenario.roads)
        return [np.array(line, float) for line in lines]

    @cached_property
    def network(self) -> Network:
        """The view that plugins get."""
        scenario, grid, road = self.scenario, self.grid, self.cell_road
        position = places_in(grid.counts)
        return Network(
            folder=scenario.folder,
            settings=scenario.addons,
            classes=scenario.classes,
            nodes=tuple(node.name for node in scenario.nodes),
            roads=tuple(road.name for road in scenario.roads),
            crs=scenario.settings.crs,
            road_geometry=self.geometry,
            road_length=grid.true_length,
            road_width=np.array([width_of(road) for road in scenario.roads]),
            cell_road=road,
            cell_span=np.stack([position, position + 1], axis=1) / grid.counts[road, None],
            start=grid.start,
            dt=grid.dt,
            steps=grid.steps,
            find=scenario.registry.find,
            note=scenario.note,
        )


def lay_out(scenario: Scenario) -> Layout:
    grid = make_grid(scenario)
    routing = route(scenario)
    scenario.warnings += describe_lost_trips(scenario, routing, grid.start, grid.end)
    tables = tabulate(scenario, routing.commodities)
    routed = any(commodity.destination is not None for commodity in routing.commodities)
    builder = NetBuilder(scenario, grid, tables, routed)
    net = builder.build()
    ends_trips = np.diff(net.nodes.sink_start[:: net.classes]) > 0
    if idle := [scenario.nodes[node].name for node in np.flatnonzero(net.nodes.limited & ~ends_trips)]:
        scenario.warnings.append(
            f"No trip ends at {some(idle, 'node')}, so the `outflow` there limits nothing. "
            "Use a road's `metering` to limit through traffic, or its `exit_share` to end trips."
        )
    inputs, changes = schedule_inputs(scenario, grid, tables, net)
    return Layout(scenario, grid, routing, tables, net, inputs, changes, builder.diagrams, builder.rules)
