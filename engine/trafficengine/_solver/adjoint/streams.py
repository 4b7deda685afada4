"""The transpose of the streams' part of the update."""

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.machine import keep_rolled
from trafficengine._core.jit.vectors import WIDTH, flushed, load, multiply_add, store, total
from trafficengine._solver.adjoint.workspace import NEGLIGIBLE_GRADIENT, ReverseScratch, ReverseStep
from trafficengine._solver.discretize.arrays import Floats, Net
from trafficengine._solver.forward.roads import cells_of
from trafficengine._solver.forward.streams import tile_at, tiles_of
from trafficengine._solver.forward.workspace import Run, Span

_FLUSHED_EVERY = 8  # steps, in which a negligible derivative cannot yet become subnormal


@kernel
def move_vjp(run: Run, scratch: ReverseScratch, span: Span, c: int, step: ReverseStep) -> None:
    """As `roads._move_totals_vjp`, for each tile from its last cell to its first.

    The first cell's adjoint is also written to `ports.entering`, since it is that of what entered in the step before.
    """
    state, state_bar, flushing = step.state, step.state_bar, step.number % _FLUSHED_EVERY == 0
    sending_bar, entering_bar = step.gradient.ports.sending, step.gradient.ports.entering
    leaving, leaving_bar = cells_of(run.net, run.leaving, span, c), scratch.leaving_bar
    tiles = tiles_of(run.net, c, span.first_road, span.end_road)
    for k in range(len(tiles) - 1, -1, -1):
        stream, first_slot, first, cells = tile_at(tiles, k)
        ahead_bar = vehicles_bar = load(sending_bar, stream, WIDTH)
        store(sending_bar, stream, WIDTH, load(state_bar, 0, 0))
        for index in range(cells - 1, -1, -1):
            keep_rolled()
            slot, cell = first_slot + index * WIDTH, first + index
            staying_bar = load(state_bar, slot, WIDTH)
            gain = ahead_bar - staying_bar  # what moving on was worth
            leaving_bar[cell] += total(gain * load(state, slot, WIDTH))
            ahead_bar, vehicles_bar = staying_bar, multiply_add(gain, leaving[cell], staying_bar)
            if flushing:
                vehicles_bar = flushed(vehicles_bar, NEGLIGIBLE_GRADIENT)
            store(state_bar, slot, WIDTH, vehicles_bar)
        store(entering_bar, stream, WIDTH, vehicles_bar)


@kernel
def admit_vjp(net: Net, entering_bar: Floats, span: Span, c: int, state_bar: Floats) -> None:
    """Add the derivatives by the class's total and by the road's count, to those by the streams' first cells."""
    for road in range(span.first_road, span.end_road):
        road_class = road * net.classes + c
        load_bar = state_bar[c * net.cells + net.roads.cell_start[road]] + state_bar[net.entered_slot + road_class]
        for stream in range(net.streams.start[road_class], net.streams.start[road_class + 1], WIDTH):
            keep_rolled()
            store(entering_bar, stream, WIDTH, load(entering_bar, stream, WIDTH) + load_bar)


@inline
def take_back_vjp(net: Net, held_bar: Floats, road: int, c: int, state_bar: Floats, total_bar: float) -> None:
    tiles = tiles_of(net, c, road, road + 1)
    for k in range(len(tiles)):
        stream, slot, _, cells = tile_at(tiles, k)
        store(held_bar, stream, WIDTH, load(state_bar, slot + (cells - 1) * WIDTH, WIDTH) + total_bar)
