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
        for k in range(0, streams, WIDTH):
            for cell in range(cells):
                by_staying = load(later, slot, WIDTH)
                by_ahead = (
                    load(later, slot + WIDTH, WIDTH)
                    if cell < cells - 1
                    else load(by_sending, first_stream + k, streams - k)
                )
                gain = by_ahead - by_staying
                store(earlier, slot, WIDTH, flushed(by_staying + gain * leaving[first + cell], NEGLIGIBLE_SLOPE))
                by_leaving[first + cell] += total(gain * load(now, slot, WIDTH))
                slot += WIDTH
            store(by_sending, first_stream + k, streams - k, nothing)


@kernel
def unadmit(net: Any, by_entering: Floats, span: Span, c: int, later: Floats) -> None:
    """What enters a stream enters its class's total too."""
    for road in range(span.first_road, span.end_road):
        first_stream, slot, cells, streams = table_of(net, road, c)
        by_total = later[c * net.cells + net.roads.cell_start[road]]
        for k in range(0, streams, WIDTH):
            store(by_entering, first_stream + k, streams - k, load(later, slot + k * cells, WIDTH) + by_total)
