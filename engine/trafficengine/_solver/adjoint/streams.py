"""The transpose of the streams' part of the update."""

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.lanes import WIDTH, flushed, load, multiply_add, store, total
from trafficengine._core.jit.machine import keep_rolled
from trafficengine._solver.adjoint.workspace import NEGLIGIBLE_SLOPE, ReverseMember, ReverseStep
from trafficengine._solver.discretize.arrays import Floats, Net
from trafficengine._solver.forward.roads import cells_of
from trafficengine._solver.forward.streams import strip_at, strips_of
from trafficengine._solver.forward.workspace import Run, Span

_FLUSHED_EVERY = 8  # steps, in which a negligible derivative cannot yet become subnormal


@kernel
def unmove(run: Run, member: ReverseMember, span: Span, c: int, step: ReverseStep) -> None:
    """From each strip's last cell to its first: N' = N (1 − leaving) + what left the cell before.

    The derivatives by the first cell also go to the port, where the step before finds them as those by what enters.
    """
    state, by_state, flushing = step.state, step.by_state, step.number % _FLUSHED_EVERY == 0
    by_sending, by_entering = step.slopes.ports.sending, step.slopes.ports.entering
    leaving, by_leaving = cells_of(run.net, run.leaving, span, c), member.by_leaving
    strips = strips_of(run.net, c, span.first_road, span.end_road)
    for k in range(len(strips) - 1, -1, -1):
        stream, first_slot, first, cells = strip_at(strips, k)
        by_ahead = by_vehicles = load(by_sending, stream, WIDTH)
        store(by_sending, stream, WIDTH, load(by_state, 0, 0))
        for index in range(cells - 1, -1, -1):
            keep_rolled()
            slot, cell = first_slot + index * WIDTH, first + index
            by_staying = load(by_state, slot, WIDTH)
            gain = by_ahead - by_staying  # what moving on was worth
            by_leaving[cell] += total(gain * load(state, slot, WIDTH))
            by_ahead, by_vehicles = by_staying, multiply_add(gain, leaving[cell], by_staying)
            if flushing:
                by_vehicles = flushed(by_vehicles, NEGLIGIBLE_SLOPE)
            store(by_state, slot, WIDTH, by_vehicles)
        store(by_entering, stream, WIDTH, by_vehicles)


@kernel
def unadmit(net: Net, by_entering: Floats, span: Span, c: int, by_state: Floats) -> None:
    """Add the derivatives by the class's total and by the road's count, to those by the streams' first cells."""
    for road in range(span.first_road, span.end_road):
        bundle = road * net.classes + c
        by_load = by_state[c * net.cells + net.roads.cell_start[road]] + by_state[net.entered_slot + bundle]
        for stream in range(net.streams.start[bundle], net.streams.start[bundle + 1], WIDTH):
            keep_rolled()
            store(by_entering, stream, WIDTH, load(by_entering, stream, WIDTH) + by_load)


@inline
def untake_back(net: Net, by_held: Floats, road: int, c: int, by_state: Floats, by_total: float) -> None:
    strips = strips_of(net, c, road, road + 1)
    for k in range(len(strips)):
        stream, slot, _, cells = strip_at(strips, k)
        store(by_held, stream, WIDTH, load(by_state, slot + (cells - 1) * WIDTH, WIDTH) + by_total)
