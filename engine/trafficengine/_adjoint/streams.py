"""The transpose of the streams' part of the update."""

from typing import Any

from trafficengine._adjoint.trail import inner_entry
from trafficengine._adjoint.workspace import NEGLIGIBLE_SLOPE, ReverseMember, ReverseStep
from trafficengine._compiler.jit import inline, kernel
from trafficengine._compiler.lanes import WIDTH, flushed, load, multiply_add, store, total
from trafficengine._compiler.machine import keep_rolled
from trafficengine._forward.nodes import streams_from
from trafficengine._forward.roads import cells_of
from trafficengine._forward.streams import strip_at, strips_of
from trafficengine._forward.workspace import Run, Span
from trafficengine._layout.arrays import Floats, Net

_FLUSHED_EVERY = 8  # steps, in which a negligible derivative cannot yet become subnormal


@inline
def _unmove_cell(step: ReverseStep, slot: int, by_ahead: Any, leaving: float) -> tuple[Any, Any, Any]:
    """Gives the derivatives by those who stayed in it and by those who were in it, and what moving on was worth."""
    by_staying = load(step.by_state, slot, WIDTH)
    gain = by_ahead - by_staying
    by_vehicles = multiply_add(gain, leaving, by_staying)
    if step.number % _FLUSHED_EVERY == 0:
        keep_rolled()  # so that it stays a branch
        by_vehicles = flushed(by_vehicles, NEGLIGIBLE_SLOPE)
    store(step.by_state, slot, WIDTH, by_vehicles)
    return by_staying, by_vehicles, gain


@kernel
def unmove(run: Run, member: ReverseMember, span: Span, c: int, step: ReverseStep, ends: Floats) -> None:
    """From each strip's last cell to its first, put back the vehicles, and the derivatives by them.

    Those by the first cell also go to the port, where the step before finds them as those by what enters.
    """
    state = step.state
    by_sending, by_entering = step.slopes.ports.sending, step.slopes.ports.entering
    leaving, by_leaving = cells_of(run.net, run.leaving, span, c), member.by_leaving
    kept, per_moving, per_ahead = member.forward.kept, member.per_moving, member.per_ahead
    strips, entry = strips_of(run.net, c, span.first_road, span.end_road), inner_entry(run, member, span, c, step)
    at, first_stream = len(entry), streams_from(run.net, span.first_node, span.end_node)[0]
    for k in range(len(strips) - 1, -1, -1):
        stream, slot, first, cells = strip_at(strips, k)
        slot, cell = slot + (cells - 1) * WIDTH, first + cells - 1
        vehicles, by_ahead = load(ends, stream - first_stream, WIDTH), load(by_sending, stream, WIDTH)
        store(by_sending, stream, WIDTH, load(state, 0, 0))
        while True:
            keep_rolled()
            after = load(state, slot, WIDTH)
            store(state, slot, WIDTH, vehicles)
            by_ahead, by_vehicles, gain = _unmove_cell(step, slot, by_ahead, leaving[cell])
            by_leaving[cell] += total(gain * vehicles)
            if cell == first:
                break
            slot, cell = slot - WIDTH, cell - 1
            if kept[cell]:
                at -= WIDTH
                vehicles = load(entry, at, WIDTH)
            else:
                vehicles = multiply_add(vehicles, per_ahead[cell], after * per_moving[cell])
        store(by_entering, stream, WIDTH, by_vehicles)


@kernel
def unmove_nobody(run: Run, member: ReverseMember, span: Span, c: int, step: ReverseStep) -> None:
    """The same for an empty block. It leaves those who entered in the first cells, where nothing looks for them."""
    by_state, leaving = step.by_state, cells_of(run.net, run.leaving, span, c)
    by_sending, by_entering = step.slopes.ports.sending, step.slopes.ports.entering
    strips = strips_of(run.net, c, span.first_road, span.end_road)
    for k in range(len(strips) - 1, -1, -1):
        stream, slot, first, cells = strip_at(strips, k)
        by_ahead = by_vehicles = load(by_sending, stream, WIDTH)
        store(by_sending, stream, WIDTH, load(by_state, 0, 0))
        for cell in range(cells - 1, -1, -1):
            keep_rolled()
            by_ahead, by_vehicles, _ = _unmove_cell(step, slot + cell * WIDTH, by_ahead, leaving[first + cell])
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
