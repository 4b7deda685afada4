"""The streams of a network with trips. They ride along with their class, whose totals decide the physics.

They are stored in *tiles*: WIDTH streams of one road class, as a `Vector`, in each of the road's cells in turn.
"""

from typing import Any

import numpy as np

from trafficengine._core.jit.compiler import inline, kernel, viewing
from trafficengine._core.jit.machine import keep_rolled, view
from trafficengine._core.jit.vectors import WIDTH, load, store, total
from trafficengine._solver.discretize.arrays import Floats, Lookup, Net
from trafficengine._solver.forward.workspace import Run, Span


@inline
def streams_in(net: Net, road_class: int) -> tuple[int, int]:
    """A road class's first stream, and how many it has."""
    return net.streams.start[road_class], net.streams.size[road_class]


@viewing
def tiles_of(net: Net, c: int, first_road: int, end_road: int) -> Lookup:
    start = net.streams.tile_start[c]
    return view(net.streams.tiles, 4 * start[first_road], (start[end_road] - start[first_road], 4))


@inline
def tile_at(tiles: Lookup, k: int) -> tuple[Any, Any, Any, Any]:
    """A tile's first stream, its first slot in the state, its first cell in the block, and its number of cells."""
    return np.int64(tiles[k, 0]), np.int64(tiles[k, 1]), np.int64(tiles[k, 2]), np.int64(tiles[k, 3])


@kernel
def copy_to_port(run: Run, span: Span, state: Floats, port: Floats, last: bool) -> None:
    """Each stream's last cell, or its first. After a call's first step, the update keeps the port up to date."""
    for c in range(run.net.classes):
        tiles = tiles_of(run.net, c, span.first_road, span.end_road)
        for k in range(len(tiles)):
            stream, slot, _, cells = tile_at(tiles, k)
            store(port, stream, WIDTH, load(state, slot + last * (cells - 1) * WIDTH, WIDTH))


@kernel
def find_sending(run: Run, span: Span, c: int, leaving: Floats) -> None:
    tiles, ports = tiles_of(run.net, c, span.first_road, span.end_road), run.ports
    for k in range(len(tiles)):
        stream, _, first, cells = tile_at(tiles, k)
        store(ports.sending, stream, WIDTH, load(ports.at_end, stream, WIDTH) * leaving[first + cells - 1])


@kernel
def sum_loads(run: Run, first_road: int, end_road: int) -> None:
    net, entering = run.net, run.ports.entering
    first, road_classes = first_road * net.classes, (end_road - first_road) * net.classes
    loads, start = view(run.ports.load, first, road_classes), view(net.streams.start, first, road_classes + 1)
    stream = start[0]
    for road_class in range(road_classes):
        sums = load(entering, 0, 0)
        while stream < start[road_class + 1]:
            keep_rolled()
            sums, stream = sums + load(entering, stream, WIDTH), stream + WIDTH
        loads[road_class] = total(sums)
