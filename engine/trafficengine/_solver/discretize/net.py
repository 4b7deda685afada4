"""Builds the arrays of `arrays.Net`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trafficengine._core.jit.vectors import WIDTH
from trafficengine._network.scenario import Scenario
from trafficengine._routing.static.commodities import LEAVES
from trafficengine._solver.discretize.arrays import (
    BUFFERS,
    NONE,
    ORIGINS,
    SINKS,
    Blocks,
    Feeds,
    Ints,
    Lookup,
    Movements,
    Net,
    Nodes,
    Roads,
    Stores,
    Streams,
)
from trafficengine._solver.discretize.cells import Grid, check_size
from trafficengine._solver.discretize.streams import StreamTables
from trafficengine.plugin import Diagram, Junction

BLOCK_CELLS = 512


def starts(counts: Any) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def places_in(counts: Ints) -> Ints:
    """0, 1, 2, ... afresh for each of these counts."""
    places = np.repeat(-starts(counts)[:-1], counts)
    places += np.arange(len(places))
    return places


def _starts_in(sorted_owners: Ints, count: int) -> Ints:
    return np.searchsorted(sorted_owners, np.arange(count + 1))


def padded(count: Any) -> Any:
    """Rounded up to whole vectors."""
    return -(-count // WIDTH) * WIDTH


def _lookup(indices: Any) -> Lookup:
    return np.asarray(indices).astype(np.uint32)


class NetBuilder:
    def __init__(self, scenario: Scenario, grid: Grid, tables: StreamTables, routed: bool) -> None:
        self.scenario, self.grid, self.tables, self.routed = scenario, grid, tables, routed
        self.classes = len(scenario.classes)
        self.source, self.target = scenario.records.source, scenario.records.target
        self.cell_start = starts(grid.counts)
        self.road_start = _starts_in(self.source, len(scenario.nodes))
        self.stream_count = np.bincount(tables.stream_road_class, minlength=len(scenario.roads) * self.classes)
        self.stream_start = starts(padded(self.stream_count) if routed else self.stream_count)
        # What the kernels call each stream of the tables, and then each sink.
        self.number = np.concatenate(
            [
                self.stream_start[tables.stream_road_class] + places_in(self.stream_count),
                self.stream_start[-1] + np.arange(len(tables.sink_node)),
            ]
        )
        self.stores = np.array([bool(node.rule and node.rule.stores) for node in scenario.nodes])
        self.buffered = self.stores[self.source[tables.stream_road_class // self.classes]]  # by stream
        self.sink_start = _starts_in(
            tables.sink_node * self.classes + tables.sink_class, len(scenario.nodes) * self.classes
        )
        self.roads_in = np.bincount(self.target, minlength=len(scenario.nodes))
        self.exits = np.diff(self.road_start) + (np.diff(self.sink_start[:: self.classes]) > 0)
        diagrams = [road.physics.diagram for road in scenario.kinds[0]]
        self.diagrams: list[Diagram] = list({id(each): each for each in diagrams}.values())
        self.rules: list[Junction] = list({id(n.rule): n.rule for n in scenario.nodes if n.rule}.values())

    def build(self) -> Net:
        cells = int(self.cell_start[-1])
        tile_road_class, tile_slot = self._tiles(self.classes * cells)
        first_store = int(tile_slot[-1])
        check_size(self.scenario, first_store, self.grid.steps)
        stores, node_stores = self._stores(first_store)
        blocks = self._blocks(node_stores)
        roads = self._roads(blocks)
        return Net(
            self.classes,
            cells,
            np.array(self.scenario.pce),
            self.grid.dt / 3600,
            float(self.grid.dt),
            float(self.grid.start),
            int(stores.slot[-1]),
            int(stores.slot[-1]) + len(self.stream_count),
            blocks,
            roads,
            self._streams(tile_road_class, tile_slot[:-1], roads, stores),
            *self._movements(),
            self._nodes(),
            stores,
        )

    def _tiles(self, totals: int) -> tuple[Ints, Ints]:
        """Each one's road class, and the starts of their slots, which follow the totals."""
        if not self.routed:
            return np.empty(0, np.int64), np.array([totals])
        road_class = np.repeat(np.arange(len(self.stream_count)), np.diff(self.stream_start) // WIDTH)
        return road_class, padded(totals) + starts(WIDTH * self.grid.counts[road_class // self.classes])

    def _streams(self, tile_road_class: Ints, tile_slot: Ints, roads: Roads, stores: Stores) -> Streams:
        road, vehicle_class = np.divmod(tile_road_class, self.classes)
        tiles = np.stack([WIDTH * np.arange(len(road)), tile_slot, roads.first_cell[road], self.grid.counts[road]], 1)
        order, row = np.argsort(vehicle_class, kind="stable"), len(self.source) + 1
        tile_start = np.searchsorted(
            (vehicle_class * row + road)[order], np.arange(self.classes * row).reshape(-1, row)
        )
        buffer_slot = np.zeros(self.stream_start[-1], np.uint32)
        buffer_slot[self.number[np.flatnonzero(self.buffered)]] = np.arange(stores.slot[BUFFERS], stores.slot[SINKS])
        return Streams(
            self.routed, self.stream_start, self.stream_count, tile_start, _lookup(tiles[order]), buffer_slot
        )

    def _stores(self, first_slot: int) -> tuple[Stores, Ints]:
        """Also gives the first slot of each [node, store]."""
        tables, nodes = self.tables, self.scenario.nodes
        buffered = tables.stream_road_class[self.buffered]
        queued = tables.stream_road_class[tables.queue_stream]
        slot = first_slot + starts([len(queued), len(buffered), len(tables.sink_node)])
        owners = {
            ORIGINS: self.source[queued // self.classes],
            BUFFERS: self.source[buffered // self.classes],
            SINKS: tables.sink_node,
        }
        road, vehicle_class = np.divmod(np.concatenate([queued, buffered]), self.classes)
        return Stores(
            slot,
            queue_start=_starts_in(queued, len(self.source) * self.classes),
            queue_stream=_lookup(self.number[tables.queue_stream]),
            place=_lookup(np.concatenate([road, tables.sink_node])),
            vehicle_class=_lookup(np.concatenate([vehicle_class, tables.sink_class])),
        ), np.stack([slot[store] + _starts_in(owner, len(nodes)) for store, owner in owners.items()], axis=1)

    def _blocks(self, node_stores: Ints) -> Blocks:
        node_cell = self.cell_start[self.road_start]
        cuts = np.flatnonzero(np.diff(node_cell[:-1] // BLOCK_CELLS)) + 1
        node_start = np.concatenate([[0], cuts, [len(self.scenario.nodes)]])
        numbers = {id(diagram): number for number, diagram in enumerate(self.diagrams)}
        diagram = self.scenario.by_kind(lambda road: numbers[id(road.physics.diagram)])
        block_road = self.road_start[node_start]
        run_road = np.union1d(block_road, np.flatnonzero(np.diff(diagram)) + 1)
        run_start = np.searchsorted(run_road, block_road)
        return Blocks(node_start, run_start, self.cell_start[run_road], diagram[run_road[:-1]], node_stores[node_start])

    def _roads(self, blocks: Blocks) -> Roads:
        block_road = self.road_start[blocks.node_start]
        block_cell = np.repeat(self.cell_start[block_road[:-1]], np.diff(block_road))
        return Roads(
            self.cell_start,
            first_cell=_lookup(self.cell_start[:-1] - block_cell),
            last_cell=_lookup(self.cell_start[1:] - 1 - block_cell),
            source=_lookup(self.source),
            target=_lookup(self.target),
            capacity=self.scenario.by_kind(lambda road: road.physics.capacity),
            jam_density=self.scenario.by_kind(lambda road: max(road.physics.jam_density)),
            inverse_length=np.repeat(1000 / self.grid.cell_length, self.grid.counts),
        )

    def _movements(self) -> tuple[Movements, Feeds]:
        tables = self.tables
        road, vehicle_class = np.divmod(tables.stream_road_class[tables.move_source], self.classes)
        node = self.target[road]
        inlet = np.argsort(np.argsort(self.target, kind="stable"))[road] - starts(self.roads_in)[node]
        onward = tables.move_next_road - self.road_start[node]
        exit_number = np.where(tables.move_next_road == LEAVES, self.exits[node] - 1, onward)
        place = (vehicle_class * self.roads_in[node] + inlet) * self.exits[node] + exit_number
        start = _starts_in(node, len(self.scenario.nodes))
        source, target = self.number[tables.move_source], self.number[tables.move_target]
        feed, feeds = self._feeds(start, source, target)
        return Movements(start, tables.move_weight, *map(_lookup, (source, target, place, feed))), feeds

    def _feeds(self, start: Ints, source: Ints, target: Ints) -> tuple[Ints, Feeds]:
        """Also gives each movement's place among them."""
        streams = self.stream_start[-1]
        first = np.full(streams + len(self.tables.sink_node), len(target))
        np.minimum.at(first, target, np.arange(len(target)))
        further = (first[target] != np.arange(len(target))) | (target >= streams)
        before = starts(further)
        feed = np.where(further, streams + before[:-1], target)
        sources = np.zeros(streams + before[-1] + WIDTH, np.uint32)  # `vectors.pick` looks past the end
        sources[feed] = source
        return feed, Feeds(sources, streams + before[start], _lookup(target[further]))

    def _nodes(self) -> Nodes:
        nodes = self.scenario.nodes
        numbers = {id(rule): number for number, rule in enumerate(self.rules)}
        rule = np.array([numbers.get(id(node.rule), NONE) for node in nodes])

        def by_node(flags: Sequence[bool]) -> Any:
            return np.array([*flags, False])[rule]

        work_shape = [
            node.rule.work_shape(int(n), int(m)) if node.rule and node.rule.work_shape else (0, 0)
            for node, n, m in zip(nodes, self.roads_in, self.exits, strict=True)
        ]
        return Nodes(
            self.road_start,
            inlet_start=starts(self.roads_in),
            inlets=np.argsort(self.target, kind="stable"),
            sink_start=self.sink_start,
            rule=rule,
            stores=self.stores,
            mixes_classes=by_node([rule.mixes_classes for rule in self.rules]),
            always_solved=by_node([rule.stores or not rule.passes_free_flow for rule in self.rules]),
            limited=np.array([bool(node.stated.outflow) for node in nodes]),
            work_shape=np.array(work_shape, np.int64),
            parameter_start=starts([len(node.parameters) for node in nodes]),
        )
