"""The transpose of the streams' part of the update."""

from trafficengine._adjoint.workspace import NEGLIGIBLE_SLOPE, ReverseMember, Slopes
from trafficengine._compiler.jit import inline, kernel
from trafficengine._compiler.lanes import WIDTH, flushed, load, store, total
from trafficengine._compiler.machine import keep_rolled, view
from trafficengine._forward.streams import strip_at, strips_of
from trafficengine._forward.workspace import Run, Span
from trafficengine._layout.arrays import Floats, Net


@kernel
def unmove(run: Run, slopes: Slopes, member: ReverseMember, span: Span, c: int, now: Floats, by_state: Floats) -> None:
    all_leaving, by_all_leaving, by_sending = member.leaving, member.by_leaving, slopes.ports.sending
    strips, nothing = strips_of(run.net, c, span.first_road, span.end_road), load(now, 0, 0)
    for k in range(len(strips)):
        stream, slot, first, cells = strip_at(strips, k)
        leaving, by_leaving = view(all_leaving, first, cells), view(by_all_leaving, first, cells)
        for cell in range(cells):
            keep_rolled()
            by_staying = load(by_state, slot, WIDTH)
            by_ahead = load(by_state, slot + WIDTH, WIDTH) if cell < cells - 1 else load(by_sending, stream, WIDTH)
            gain = by_ahead - by_staying
            store(by_state, slot, WIDTH, flushed(by_staying + gain * leaving[cell], NEGLIGIBLE_SLOPE))
            by_leaving[cell] += total(gain * load(now, slot, WIDTH))
            slot += WIDTH
        store(by_sending, stream, WIDTH, nothing)


@kernel
def unadmit(net: Net, by_entering: Floats, span: Span, c: int, by_state: Floats) -> None:
    for road in range(span.first_road, span.end_road):
        strips = strips_of(net, c, road, road + 1)
        by_load = (
            by_state[c * net.cells + net.roads.cell_start[road]] + by_state[net.entered_slot + road * net.classes + c]
        )
        for k in range(len(strips)):
            stream, slot, _, _ = strip_at(strips, k)
            store(by_entering, stream, WIDTH, load(by_state, slot, WIDTH) + by_load)


@inline
def untake_back(net: Net, by_held: Floats, road: int, c: int, by_state: Floats, by_total: float) -> None:
    strips = strips_of(net, c, road, road + 1)
    for k in range(len(strips)):
        stream, slot, _, cells = strip_at(strips, k)
        store(by_held, stream, WIDTH, load(by_state, slot + (cells - 1) * WIDTH, WIDTH) + by_total)
