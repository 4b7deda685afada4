"""The streams of a network with trips. They ride along with their class, which `roads.py` moves.

They are stored WIDTH at a time, as `Lanes`: a bundle's first WIDTH streams in every cell, then the next WIDTH.
"""

from typing import Any

from trafficengine._compiler.jit import inline, kernel
from trafficengine._compiler.lanes import WIDTH, flushed, load, store, total
from trafficengine._compiler.machine import address_of, view
from trafficengine._forward.workspace import NEGLIGIBLE, Span
from trafficengine._layout.arrays import Floats


@inline
def streams_in(net: Any, bundle: int) -> tuple[int, int]:
    """A bundle's first stream, and how many it has."""
    return net.streams.start[bundle], net.streams.start[bundle + 1] - net.streams.start[bundle]


@inline
def table_of(net: Any, road: int, c: int) -> tuple[int, int, int, int]:
    """A bundle's first stream, its first slot in the state, and its numbers of cells and streams."""
    first_stream, streams = streams_in(net, road * net.classes + c)
    cells = net.roads.cell_start[road + 1] - net.roads.cell_start[road]
    return first_stream, net.streams.table_start[road * net.classes + c], cells, streams


@kernel
def move(run: Any, member: Any, span: Span, c: int, now: Floats, after: Floats) -> None:
    """As `roads.move` does for the totals, and before it does. It posts what the streams send."""
    net, leaving, sending, nothing = run.net, member.leaving, run.ports.sending, load(now, 0, 0)
    in_place = address_of(now, 0) == address_of(after, 0)
    for road in range(span.first_road, span.end_road):
        first_stream, slot, cells, streams = table_of(net, road, c)
        first = net.roads.first_cell[road]
        stays_empty = in_place and _is_empty(view(now, c * net.cells + net.roads.cell_start[road], cells))
        for k in range(0, streams, WIDTH):
            moving = nothing
            for cell in range(0 if stays_empty else cells):
                vehicles = load(now, slot, WIDTH)
                store(after, slot, WIDTH, flushed(vehicles * (1 - leaving[first + cell]) + moving, NEGLIGIBLE))
                moving, slot = vehicles * leaving[first + cell], slot + WIDTH
            store(sending, first_stream + k, streams - k, moving)


@inline
def _is_empty(vehicles: Floats) -> bool:
    for cell in range(len(vehicles)):  # noqa: SIM110 (numba has no `any` of a generator)
        if vehicles[cell] != 0:
            return False
    return True


@kernel
def find_sending(run: Any, member: Any, span: Span, c: int, now: Floats) -> None:
    net, sending = run.net, run.ports.sending
    for road in range(span.first_road, span.end_road):
        first_stream, slot, cells, streams = table_of(net, road, c)
        last, leaving = slot + (cells - 1) * WIDTH, member.leaving[net.roads.last_cell[road]]
        for k in range(0, streams, WIDTH):
            store(sending, first_stream + k, streams - k, load(now, last + k * cells, WIDTH) * leaving)


@kernel
def sum_loads(run: Any, first_road: int, end_road: int) -> None:
    net, entering, loads = run.net, run.ports.entering, run.ports.load
    for bundle in range(first_road * net.classes, end_road * net.classes):
        first, streams = streams_in(net, bundle)
        sums = load(entering, first, streams)
        for k in range(WIDTH, streams, WIDTH):
            sums += load(entering, first + k, streams - k)
        loads[bundle] = total(sums)


@kernel
def admit(run: Any, span: Span, c: int, after: Floats) -> None:
    net, entering, loads = run.net, run.ports.entering, run.ports.load
    for road in range(span.first_road, span.end_road):
        first_stream, slot, cells, streams = table_of(net, road, c)
        for k in range(0, streams if loads[road * net.classes + c] else 0, WIDTH):
            vehicles = load(after, slot + k * cells, WIDTH) + load(entering, first_stream + k, streams - k)
            store(after, slot + k * cells, WIDTH, vehicles)
