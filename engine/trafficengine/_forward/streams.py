"""The streams of a network with trips. They ride along with their class, which `roads.py` moves.

They are stored in *strips*: WIDTH streams of one bundle, as `Lanes`, in each of the road's cells in turn.
"""

from typing import Any

import numpy as np

from trafficengine._compiler.jit import inline, kernel, viewing
from trafficengine._compiler.lanes import WIDTH, flushed, load, store, total
from trafficengine._compiler.machine import keep_rolled, view
from trafficengine._forward.workspace import HELD_BACK, UNMARKED, Span
from trafficengine._layout.arrays import Floats, Lookup


@inline
def streams_in(net: Any, bundle: int) -> tuple[int, int]:
    """A bundle's first stream, and how many it has."""
    return net.streams.start[bundle], net.streams.size[bundle]


@viewing
def strips_of(net: Any, c: int, first_road: int, end_road: int) -> Lookup:
    start = net.streams.strip_start[c]
    return view(net.streams.strips, 4 * start[first_road], (start[end_road] - start[first_road], 4))


@inline
def strip_at(strips: Lookup, k: int) -> tuple[Any, Any, Any, Any]:
    """A strip's first stream, its first slot in the state, its first cell in the block, and its number of cells."""
    return np.int64(strips[k, 0]), np.int64(strips[k, 1]), np.int64(strips[k, 2]), np.int64(strips[k, 3])


@viewing
def marks_of(run: Any, c: int, first_road: int) -> Any:
    """The strips' marks, numbered as by `strips_of`."""
    return run.lag.marks[run.net.streams.strip_start[c, first_road] :]


@inline
def moved(vehicles: Any, coming: Any, leaving: Any) -> tuple[Any, Any]:
    """Some lanes of vehicles a step later, and those that moved on."""
    moving = vehicles * leaving
    return vehicles - moving + coming, moving


@inline
def cell_of(strip: Floats, cell: int) -> Any:
    return load(strip, cell * WIDTH, WIDTH)


@inline
def add_to(strip: Floats, cell: int, vehicles: Any) -> None:
    store(strip, cell * WIDTH, WIDTH, cell_of(strip, cell) + vehicles)


@inline
def move_strip(old: Floats, new: Floats, leaving: Floats, least: float) -> Any:
    """Gives what the last cell sends."""
    moving = load(old, 0, 0)
    for cell in range(len(leaving)):
        keep_rolled()
        vehicles, moving = moved(cell_of(old, cell), moving, leaving[cell])
        store(new, cell * WIDTH, WIDTH, flushed(vehicles, least))
    return moving


@kernel
def move(run: Any, member: Any, span: Span, c: int, now: Floats, after: Floats, least: float) -> None:
    """As `roads.move` does for the totals. It posts what the streams send, and leaves all ready for a pair of steps."""
    strips, sending, leaving = strips_of(run.net, c, span.first_road, span.end_road), run.ports.sending, member.leaving
    aside, marks = run.lag.aside, marks_of(run, c, span.first_road)
    for k in range(len(strips)):
        stream, slot, first, cells = strip_at(strips, k)
        old, new = view(now, slot, cells * WIDTH), view(after, slot, cells * WIDTH)
        store(sending, stream, WIDTH, move_strip(old, new, view(leaving, first, cells), least))
        store(aside, stream, WIDTH, cell_of(new, cells - 1))
        marks[k] = UNMARKED


@kernel
def find_sending(run: Any, member: Any, span: Span, c: int, now: Floats) -> None:
    strips, sending, leaving = strips_of(run.net, c, span.first_road, span.end_road), run.ports.sending, member.leaving
    for k in range(len(strips)):
        stream, slot, first, cells = strip_at(strips, k)
        store(sending, stream, WIDTH, load(now, slot + (cells - 1) * WIDTH, WIDTH) * leaving[first + cells - 1])


@kernel
def sum_loads(run: Any, entering: Floats, first_road: int, end_road: int) -> None:
    net = run.net
    first, bundles = first_road * net.classes, (end_road - first_road) * net.classes
    loads, start = view(run.ports.load, first, bundles), view(net.streams.start, first, bundles + 1)
    stream = start[0]
    for bundle in range(bundles):
        sums = load(entering, 0, 0)
        while stream < start[bundle + 1]:
            keep_rolled()
            sums, stream = sums + load(entering, stream, WIDTH), stream + WIDTH
        loads[bundle] = total(sums)


@kernel
def admit(run: Any, span: Span, after: Floats) -> None:
    """Put what the nodes let through into the first cells."""
    entering = run.ports.entering
    for c in range(run.net.classes):
        strips = strips_of(run.net, c, span.first_road, span.end_road)
        for k in range(len(strips)):
            stream, slot, _, _ = strip_at(strips, k)
            add_to(view(after, slot, WIDTH), 0, load(entering, stream, WIDTH))


@inline
def take_back(run: Any, road: int, c: int, after: Floats, lagging: bool) -> float:
    """Return what a node held back to one bundle's last cell, or leave that to `pairs.catch_up`. Gives its sum."""
    strips, sums = strips_of(run.net, c, road, road + 1), load(after, 0, 0)
    for k in range(len(strips)):
        stream, slot, _, cells = strip_at(strips, k)
        held, strip = load(run.ports.held, stream, WIDTH), view(after, slot, cells * WIDTH)
        if lagging:
            marks_of(run, c, road)[k] = HELD_BACK
        else:
            add_to(strip, cells - 1, held)
            store(run.lag.aside, stream, WIDTH, cell_of(strip, cells - 1))
        sums += held
    return total(sums)
