"""A scenario, laid out once to be evaluated many times."""

import hashlib
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from trafficengine._core.jit.vectors import WIDTH, aligned_zeros
from trafficengine._network.export import road_widths
from trafficengine._network.scenario import Scenario, some
from trafficengine._routing.static.commodities import Routing
from trafficengine._solver.discretize.arrays import NONE, Events, Flags, Floats, Ints, Net
from trafficengine._solver.discretize.cells import Grid
from trafficengine._solver.discretize.controllers import controller_laws
from trafficengine._solver.discretize.convoys import Convoys, alone, form_convoys
from trafficengine._solver.discretize.detectors import lay_out_detectors
from trafficengine._solver.discretize.diffusion import describe_diffusion
from trafficengine._solver.discretize.drivers import drivers_of
from trafficengine._solver.discretize.feedback_laws import FeedbackLaw
from trafficengine._solver.discretize.inputs import Inputs, schedule_inputs
from trafficengine._solver.discretize.lines import road_geometry
from trafficengine._solver.discretize.net import NetBuilder, padded, places_in
from trafficengine._solver.discretize.pools import form_pools, wants_zones
from trafficengine._solver.discretize.queues import queue_counters
from trafficengine._solver.discretize.streams import StreamTables, tabulate
from trafficengine.plugin import Diagram, Junction, Network


@dataclass(frozen=True, eq=False)
class Layout:
    scenario: Scenario
    grid: Grid
    routing: Routing
    convoys: Convoys
    net: Net
    inputs: Inputs
    events: Events
    diagrams: list[Diagram]  # in the order that `net` numbers them
    rules: list[Junction]

    @property
    def tables(self) -> StreamTables:
        """The streams as the kernels have them."""
        return self.convoys.tables

    @cached_property
    def laws(self) -> list[FeedbackLaw]:
        """In the order of their memories in the state."""
        parts = self.scenario, self.grid, self.net, self.inputs
        return [
            *controller_laws(*parts),
            *drivers_of(*parts, self.tables, self.routing.commodities),
            *queue_counters(*parts),
        ]

    @property
    def state_size(self) -> int:
        return self.net.memory_slot + sum(len(law.memory) for law in self.laws)

    def states(self, count: int) -> Floats:
        """Room for so many states, each aligned for vectors."""
        return aligned_zeros(count, padded(self.state_size))

    @cached_property
    def first_slots(self) -> Ints:
        """By stream, that of its first cell."""
        net, road_class = self.net, self.tables.stream_road_class
        if not net.streams.routed:
            return road_class % net.classes * net.cells + net.roads.cell_start[road_class // net.classes]
        tile, within = np.divmod(net.streams.start[road_class] + places_in(net.streams.size), WIDTH)
        return np.sort(net.streams.tiles[:, 1]).astype(np.int64)[tile] + within

    def stream_slots(self, streams: Ints | slice = slice(None)) -> tuple[Ints, Ints]:
        """Each stream's slots in turn, from its first cell to its last, and to which of `streams` each belongs."""
        cells = self.grid.counts[self.tables.stream_road_class[streams] // self.net.classes]
        owner, stride = np.repeat(np.arange(len(cells)), cells), WIDTH if self.net.streams.routed else 1
        return self.first_slots[streams][owner] + stride * places_in(cells), owner

    def buffered(self, tables: StreamTables) -> Flags:
        """By stream: whether the node at its start stores vehicles."""
        return self.net.nodes.stores[self.net.roads.source[tables.stream_road_class // self.net.classes]]

    def without_convoys(self) -> "Layout":
        if self.tables is self.convoys.members:
            return self
        return _carrying(self.scenario, self.grid, self.routing, alone(self.convoys.members))

    @cached_property
    def state_signature(self) -> str:
        """Two layouts with one signature give each value of a stored state the same meaning."""
        ways = [(each.vehicle_class, each.destination, each.edition or each.route) for each in self.routing.commodities]
        digest = hashlib.sha256(repr((self.network.roads, self.network.classes, ways)).encode())
        tables, buffered = self.convoys.members, self.buffered(self.convoys.members)
        sizes = np.array([len(tables.queue_stream), buffered.sum(), len(tables.sink_node)])
        for array in (self.grid.counts, sizes, tables.stream_road_class, tables.stream_commodity, tables.queue_stream):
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
        return np.repeat(np.where(part > 1 - 1e-12, 1.0, part), grid.counts)

    @cached_property
    def follower(self) -> Ints:
        """By road class, its stream that follows the turning shares, or NONE."""
        follows = np.array([commodity.destination is None for commodity in self.routing.commodities])
        streams, follower = np.flatnonzero(follows[self.tables.stream_commodity]), np.full(len(self.inputs.toll), NONE)
        follower[self.tables.stream_road_class[streams]] = streams
        return follower

    def filling(self, road_classes: Ints) -> tuple[Ints, Ints, Floats]:
        """The linear map from these road classes' initial densities to the state: its rows, columns and values.

        Vehicles that start on a road follow the turning shares.
        """
        net, (road, vehicle_class) = self.net, np.divmod(road_classes, self.net.classes)
        slots, owner = self.stream_slots(self.follower[road_classes])
        if net.streams.routed:
            totals = (vehicle_class * net.cells + net.roads.cell_start[road])[owner] + places_in(self.grid.counts[road])
            slots, owner = np.append(slots, totals), np.tile(owner, 2)
        return slots, owner, (self.grid.true_length / self.grid.counts / 1000)[road[owner]]

    @cached_property
    def initial_state(self) -> Floats:
        """Copy it before changing it."""
        state = np.zeros(self.state_size)  # which takes no memory until it is written
        state[self.net.memory_slot :] = np.concatenate([[], *(law.memory for law in self.laws)])
        if (road_classes := np.flatnonzero(self.inputs.initial_density)).size:
            slots, owner, vehicles = self.filling(road_classes)
            state[slots] = self.inputs.initial_density[road_classes[owner]] * vehicles
        return state

    @cached_property
    def network(self) -> Network:
        """The view that plugins get."""
        scenario, grid, road = self.scenario, self.grid, self.cell_road
        span, position = np.empty((len(road), 2)), places_in(grid.counts)
        np.divide(position, cells := np.repeat(grid.counts, grid.counts), out=span[:, 0])
        np.divide(np.add(position, 1, out=position), cells, out=span[:, 1])
        return Network(
            folder=scenario.folder,
            settings=scenario.addons,
            classes=scenario.classes,
            nodes=tuple(node.name for node in scenario.nodes),
            roads=tuple([road.name for road in scenario.roads]),
            crs=scenario.settings.crs,
            road_geometry=partial(road_geometry, scenario),
            road_length=grid.true_length,
            road_width=road_widths(scenario),
            cell_road=road,
            cell_span=span,
            start=grid.start,
            dt=grid.dt,
            steps=grid.steps,
            find=scenario.registry.find,
            note=scenario.note,
            detectors=lay_out_detectors(scenario, grid),
        )


def lay_out(scenario: Scenario, grid: Grid, routing: Routing) -> Layout:
    """A scenario's first layout, with the warnings that only this can tell."""
    scenario.warnings += describe_diffusion(scenario, grid, routing)
    layout = lay_out_routing(scenario, grid, routing)
    net = layout.net
    ends_trips = np.diff(net.nodes.sink_start[:: net.classes]) > 0
    if idle := [scenario.nodes[node].name for node in np.flatnonzero(net.nodes.limited & ~ends_trips)]:
        scenario.warnings.append(
            f"No trip ends at {some(idle, 'node')}, so the `outflow` there limits nothing. "
            "Use a road's `metering` to limit through traffic, or its `exit_share` to end trips."
        )
    return layout


def lay_out_routing(scenario: Scenario, grid: Grid, routing: Routing) -> Layout:
    members = tabulate(scenario, routing.commodities)
    if wants_zones(members, routing.commodities, scenario):
        return _carrying(scenario, grid, routing, form_pools(members, routing.commodities, scenario, grid))
    return _carrying(scenario, grid, routing, form_convoys(members, routing.commodities, scenario))


def lay_out_alone(scenario: Scenario, grid: Grid, routing: Routing) -> Layout:
    """With a stream for each commodity on each of its roads."""
    return _carrying(scenario, grid, routing, alone(tabulate(scenario, routing.commodities)))


def _carrying(scenario: Scenario, grid: Grid, routing: Routing, convoys: Convoys) -> Layout:
    tables, routed = convoys.tables, any(each.destination is not None for each in routing.commodities)
    builder = NetBuilder(scenario, grid, tables, routed)
    net = builder.build()
    inputs, events = schedule_inputs(scenario, grid, tables)
    return Layout(scenario, grid, routing, convoys, net, inputs, events, builder.diagrams, builder.rules)
