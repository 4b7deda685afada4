"""The streams of a network with trips. They ride along with their class, which `roads.py` moves."""

from typing import Any

from trafficengine._compiler.jit import inline, kernel
from trafficengine._compiler.lanes import WIDTH, flushed, load, store, total
from trafficengine._forward.workspace import NEGLIGIBLE, Span
from trafficengine._layout.arrays import Floats


@inline
def streams_in(net: Any, bundle: int) -> tuple[int, int]:
    """A bundle's first stream, and how many it has."""
    return net.streams.start[bundle], net.streams.start[bundle + 1] - net.streams.start[bundle]


@inline
def table_of(net: Any, road: int, c: int) -> tuple[int, int, int, int]:
    """A bundle's first stream, and its table [cell, stream] in the state: the first slot, rows and columns."""
    first_stream, streams = streams_in(net, road * net.classes + c)
    cells = net.roads.cell_start[road + 1] - net.roads.cell_start[road]
    return first_stream, net.streams.table_start[road * net.classes + c], cells if streams else 0, streams


@kernel
def move(run: Any, member: Any, span: Span, c: int, now: Floats, after: Floats) -> None:
    """As `roads.move` does for the totals, from each road's end back to its start. It posts what they send."""
    net, leaving, sending = run.net, member.leaving, run.ports.sending
    for road in range(span.first_road, span.end_road):
        first_stream, slot, cells, streams = table_of(net, road, c)
        first = net.roads.first_cell[road]
        for k in range(0, streams, WIDTH):
            left = streams - k
            here = load(now, slot + (cells - 1) * streams + k, left)
            store(sending, first_stream + k, left, here * leaving[first + cells - 1])
            for cell in range(cells - 1, 0, -1):
                behind = load(now, slot + (cell - 1) * streams + k, left)
                vehicles = here * (1 - leaving[first + cell]) + behind * leaving[first + cell - 1]
                store(after, slot + cell * streams + k, left, flushed(vehicles, NEGLIGIBLE))
                here = behind
            store(after, slot + k, left, flushed(here * (1 - leaving[first]), NEGLIGIBLE))


@kernel
def find_sending(run: Any, member: Any, span: Span, c: int, now: Floats) -> None:
    net, sending = run.net, run.ports.sending
    for road in range(span.first_road, span.end_road):
        first_stream, slot, cells, streams = table_of(net, road, c)
        last, leaving = slot + (cells - 1) * streams, member.leaving[net.roads.last_cell[road]]
        for k in range(0, streams, WIDTH):
            store(sending, first_stream + k, streams - k, load(now, last + k, streams - k) * leaving)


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
def admit(run: Any, span: Span, after: Floats) -> None:
    net, entering = run.net, run.ports.entering
    for bundle in range(span.first_road * net.classes, span.end_road * net.classes):
        (first, streams), slot = streams_in(net, bundle), net.streams.table_start[bundle]
        for k in range(0, streams, WIDTH):
            left = streams - k
            store(after, slot + k, left, load(after, slot + k, left) + load(entering, first + k, left))
