"""Moves a stored state to a layout with other cells or routes: each vehicle keeps its place and its destination."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._network.flows import Flows
from trafficengine._network.scenario import some
from trafficengine._network.values import ZERO
from trafficengine._routing.static.arcs import arcs_of
from trafficengine._routing.static.commodities import LEAVES, Commodity, Sources
from trafficengine._routing.static.costs import road_costs
from trafficengine._routing.static.kept import next_roads
from trafficengine._solver.discretize.arrays import Flags, Floats, Ints
from trafficengine._solver.discretize.layout import Layout, lay_out_routing
from trafficengine._solver.discretize.net import starts

_CLOSED = 1e6  # h: those who have no other way on go up to a closed road, and wait
Kind = tuple[
    str, str | None, tuple[str, ...] | None, int | str
]  # a commodity's class, destination, route and tag, by name


class Legend(NamedTuple):
    """What the values of a stored state mean."""

    roads: list[str]
    classes: list[str]
    kinds: list[Any]  # by commodity
    routed: bool
    cells: Ints  # by road
    road_class: Ints  # by stream, like the next two
    commodity: Ints
    buffered: Flags
    queue_stream: Ints


class Load(NamedTuple):
    """The vehicles of one stream."""

    kind: Kind
    road: str
    on_cells: Floats
    queued: float
    buffered: float


def legend_of(layout: Layout) -> Legend:
    network, tables = layout.network, layout.convoys.members
    kinds = [
        (
            network.classes[each.vehicle_class],
            None if each.destination is None else network.nodes[each.destination],
            tuple(network.roads[road] for road in each.route) if each.route else None,
            each.edition or int(each.tag),
        )
        for each in layout.routing.commodities
    ]
    streams = tables.stream_road_class, tables.stream_commodity, layout.buffered(tables), tables.queue_stream
    routed = bool(layout.net.streams.routed)
    return Legend(list(network.roads), list(network.classes), kinds, routed, layout.grid.counts, *streams)


class _Places:
    """Where each stream's vehicles stand among the stored values. A stream with no queue or buffer has -1."""

    def __init__(self, legend: Legend) -> None:
        self.road, vehicle_class = np.divmod(legend.road_class, len(legend.classes))
        self.cells, end = legend.cells[self.road], len(legend.classes) * legend.cells.sum()
        self.total = self.own = vehicle_class * legend.cells.sum() + starts(legend.cells)[self.road]
        if legend.routed:
            self.own, end = end + starts(self.cells)[:-1], end + self.cells.sum()
        self.queue, self.buffer = np.full((2, len(self.road)), -1)
        self.queue[legend.queue_stream] = end + np.arange(len(legend.queue_stream))
        self.buffer[legend.buffered] = end + len(legend.queue_stream) + np.arange(legend.buffered.sum())
        self.end = end + len(legend.queue_stream) + legend.buffered.sum()


def _loads(legend: Legend, values: Floats, known: Legend) -> Iterator[Load]:
    """Those whose route is not `known` just head for their destination."""
    places, values, kinds, present = _Places(legend), np.append(values, 0.0), [], set(known.kinds)
    for vehicle_class, destination, path, tag in legend.kinds:
        kind = vehicle_class, destination, path and tuple(path), tag
        kinds.append(kind if kind in present else (vehicle_class, destination, None, 0))
    for stream, (first, count) in enumerate(zip(places.own.tolist(), places.cells.tolist(), strict=True)):
        parts = values[first : first + count], values[places.queue[stream]], values[places.buffer[stream]]
        if parts[0].any() or any(parts[1:]):
            yield Load(kinds[legend.commodity[stream]], legend.roads[places.road[stream]], *parts)


def with_room_for(layout: Layout, legend: Legend, values: Floats) -> Layout:
    """Vehicles that are off their destination's routes take the cheapest way until they meet those."""
    own, scenario, commodities = legend_of(layout), layout.scenario, list(layout.routing.commodities)
    number = {kind: k for k, kind in enumerate(own.kinds)}
    roads, nodes = ({name: k for k, name in enumerate(names)} for names in (own.roads, layout.network.nodes))
    loads: dict[Kind, list[Load]] = defaultdict(list)
    for load in _loads(legend, values, own):
        loads[load.kind].append(load)
    arcs, costs, source = arcs_of(scenario), road_costs(scenario).whole.clip(max=_CLOSED), scenario.records.source
    for kind, held in loads.items():
        if kind[0] not in own.classes or any(load.road not in roads for load in held) or kind[1] not in (None, *nodes):
            raise _no_room(held)
        c, nowhere = own.classes.index(kind[0]), np.empty(0, np.int64)
        empty = Commodity(c, nowhere, nowhere, np.empty(0), Sources(nowhere, Flows([ZERO], nowhere, np.empty(0))))
        commodity = commodities[number[kind]] if kind in number else empty
        origins, taken = set(source[commodity.sources.road].tolist()), set(commodity.road.tolist())
        firsts = [roads[load.road] for load in held if load.queued and source[roads[load.road]] not in origins]
        strays = [roads[load.road] for load in held if load.on_cells.any() or load.buffered] + firsts
        if not firsts and taken.issuperset(strays):
            continue
        if kind[1] is None:
            raise _no_room([load for load in held if roads[load.road] not in taken or load.queued])
        onward, moves = next_roads(arcs, costs[c], nodes[kind[1]]), []
        for road in strays:
            while road != LEAVES and road not in taken:
                taken.add(road)
                moves.append(road)
                road = int(onward[road])
        if any(onward[road] == LEAVES and scenario.roads[road].target != nodes[kind[1]] for road in moves):
            raise _no_room(held)
        firsts = firsts or strays[: kind not in number]
        idle = Flows([ZERO], np.zeros(len(firsts), np.int64), np.zeros(len(firsts)))
        commodity = replace(
            commodity,
            road=np.append(commodity.road, np.array(moves, np.int64)),
            next_road=np.append(commodity.next_road, onward[moves]),
            share=np.append(commodity.share, np.ones(len(moves))),
            sources=Sources(
                np.append(commodity.sources.road, np.array(firsts, np.int64)),
                Flows.joined([commodity.sources.flow, idle]),
            ),
            destination=nodes[kind[1]],
        )
        commodities[number.get(kind, len(commodities)) : number.get(kind, len(commodities)) + 1] = [commodity]
    if commodities == layout.routing.commodities:
        return layout
    return lay_out_routing(scenario, layout.grid, replace(layout.routing, commodities=commodities)).without_convoys()


def _no_room(loads: list[Load]) -> InputError:
    return InputError(
        f"the run starts from an earlier one's state, which does not fit: its vehicles on "
        f"{some([load.road for load in loads], 'road')} have no way on here; keep their roads, class and kind of "
        "demand, or start empty with `ran_with.state = false`"
    )


def moved(layout: Layout, legend: Legend, values: Floats) -> Floats:
    """The values as this layout would store them. It must be one `with_room_for` them."""
    own, source = legend_of(layout), layout.scenario.records.source
    places, roads = _Places(own), {name: k for k, name in enumerate(own.roads)}
    keys = [(own.kinds[k], road) for k, road in zip(own.commodity.tolist(), places.road.tolist(), strict=True)]
    streams, result = {key: stream for stream, key in enumerate(keys)}, np.zeros(places.end)
    queues = defaultdict(list)
    for stream, peak in zip(own.queue_stream.tolist(), layout.convoys.members.queue_flow.peak.tolist(), strict=True):
        queues[keys[stream][0], source[keys[stream][1]]].append((stream, peak + 1e-100))
    for load in _loads(legend, values, own):
        stream = streams.get((load.kind, roads[load.road]), -1)
        if load.queued:  # they wait for the same road, or else share themselves among their origin's first roads
            same = stream >= 0 and places.queue[stream] >= 0
            firsts, peaks = zip(*[(stream, 1.0)] if same else queues[load.kind, source[roads[load.road]]], strict=True)
            result[places.queue[list(firsts)]] += load.queued * np.array(peaks) / sum(peaks)
        if stream >= 0:
            vehicles = _recut(load.on_cells, places.cells[stream])
            if own.buffered[stream]:
                result[places.buffer[stream]] += load.buffered
            else:
                vehicles[0] += load.buffered
            for first in {places.total[stream], places.own[stream]}:
                result[first : first + len(vehicles)] += vehicles
    reacts = any(each.reactive for each in layout.routing.commodities)  # the drivers' memory is by their arcs
    return np.append(result, [] if reacts or own.roads != legend.roads else values[_Places(legend).end :])


def _recut(vehicles: Floats, cells: int) -> Floats:
    if len(vehicles) == cells:
        return vehicles.copy()
    passed = np.append(0, np.cumsum(vehicles))
    return np.diff(np.interp(np.linspace(0, 1, cells + 1), np.linspace(0, 1, len(passed)), passed)).clip(0)
