"""The transpose of `_forward/streams.py`."""

from typing import Any

from trafficengine._adjoint.workspace import NEGLIGIBLE_SLOPE
from trafficengine._compiler.jit import kernel
from trafficengine._compiler.lanes import WIDTH, flushed, load, store, total
from trafficengine._forward.streams import table_of
from trafficengine._forward.workspace import Span
from trafficengine._layout.arrays import Floats


@kernel
def unmove(run: Any, slopes: Any, member: Any, span: Span, c: int, now: Floats, later: Floats, earlier: Floats) -> None:
    net, leaving, by_leaving, by_sending = run.net, member.forward.leaving, member.by_leaving, slopes.ports.sending
    for road in range(span.first_road, span.end_road):
        first_stream, slot, cells, streams = table_of(net, road, c)
        first, nothing = net.roads.first_cell[road], load(now, 0, 0)
        for cell in range(cells):
            here, gains = slot + cell * streams, nothing
            by_ahead, ahead = (later, here + streams) if cell < cells - 1 else (by_sending, first_stream)
            for k in range(0, streams, WIDTH):
                left = streams - k
                by_staying = load(later, here + k, left)
                gain = load(by_ahead, ahead + k, left) - by_staying
                store(earlier, here + k, left, flushed(by_staying + gain * leaving[first + cell], NEGLIGIBLE_SLOPE))
                gains += gain * load(now, here + k, left)
            by_leaving[first + cell] += total(gains)
        for k in range(0, streams, WIDTH):
            store(by_sending, first_stream + k, streams - k, nothing)


@kernel
def unadmit(net: Any, by_entering: Floats, span: Span, c: int, later: Floats) -> None:
    """What enters a stream enters its class's total too."""
    for road in range(span.first_road, span.end_road):
        first_stream, slot, _, streams = table_of(net, road, c)
        by_total = later[c * net.cells + net.roads.cell_start[road]]
        for k in range(0, streams, WIDTH):
            store(by_entering, first_stream + k, streams - k, load(later, slot + k, streams - k) + by_total)
