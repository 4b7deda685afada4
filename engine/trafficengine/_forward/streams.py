"""The streams of a network with trips. They ride along with their class, which `roads.py` moves.

They are stored in *strips*: WIDTH streams of one bundle, as `Lanes`, in each of the road's cells in turn.
"""

from typing import Any

import numpy as np

from trafficengine._compiler.jit import inline, kernel, viewing
from trafficengine._compiler.lanes import WIDTH, any_lane, flushed, load, store, total
from trafficengine._compiler.machine import keep_rolled, view
from trafficengine._compiler.sums import any_in
from trafficengine._forward.workspace import NEGLIGIBLE, Span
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


@kernel
def move(run: Any, member: Any, span: Span, c: int, now: Floats, after: Floats, admitting: bool) -> None:
    """As `roads.move` does for the totals. It posts what the streams send.

    If `admitting`, it first does the last step's `admit`, which costs little while the cells are at hand.
    """
    entering, sending, all_leaving = run.ports.entering, run.ports.sending, member.leaving
    strips = strips_of(run.net, c, span.first_road, span.end_road)
    empty = view(run.empty, run.net.streams.strip_start[c, span.first_road], len(strips))
    for k in range(len(strips)):
        stream, slot, first, cells = strip_at(strips, k)
        arriving = load(entering, stream, WIDTH) if admitting else load(now, 0, 0)
        if empty[k]:
            if admitting and not any_lane(arriving):
                continue
            empty[k] = False
        old, new = view(now, slot, cells * WIDTH), view(after, slot, cells * WIDTH)
        leaving = view(all_leaving, first, cells)
        vehicles = load(old, 0, WIDTH) + arriving
        moving = vehicles * leaving[0]
        store(new, 0, WIDTH, flushed(vehicles - moving, NEGLIGIBLE))
        for cell in range(1, cells):
            keep_rolled()
            vehicles = load(old, cell * WIDTH, WIDTH)
            coming, moving = moving, vehicles * leaving[cell]
            store(new, cell * WIDTH, WIDTH, flushed(vehicles - moving + coming, NEGLIGIBLE))
        store(sending, stream, WIDTH, moving)


@kernel
def mark_empty(run: Any, span: Span, c: int, after: Floats) -> None:
    """Let `move` skip the strips that it has left with nothing, until something enters them."""
    strips, sending = strips_of(run.net, c, span.first_road, span.end_road), run.ports.sending
    empty = view(run.empty, run.net.streams.strip_start[c, span.first_road], len(strips))
    for k in range(len(strips)):
        stream, slot, _, cells = strip_at(strips, k)
        if not empty[k] and not any_lane(load(sending, stream, WIDTH)):
            empty[k] = not any_in(view(after, slot, cells * WIDTH))


@kernel
def find_sending(run: Any, member: Any, span: Span, c: int, now: Floats) -> None:
    strips, sending, leaving = strips_of(run.net, c, span.first_road, span.end_road), run.ports.sending, member.leaving
    for k in range(len(strips)):
        stream, slot, first, cells = strip_at(strips, k)
        store(sending, stream, WIDTH, load(now, slot + (cells - 1) * WIDTH, WIDTH) * leaving[first + cells - 1])


@kernel
def sum_loads(run: Any, first_road: int, end_road: int) -> None:
    net, entering = run.net, run.ports.entering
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
            store(after, slot, WIDTH, load(after, slot, WIDTH) + load(entering, stream, WIDTH))


@inline
def take_back(run: Any, road: int, c: int, after: Floats) -> float:
    """Return what a node held back to one bundle's last cell, and give its sum."""
    strips, sums = strips_of(run.net, c, road, road + 1), load(after, 0, 0)
    for k in range(len(strips)):
        stream, slot, _, cells = strip_at(strips, k)
        held, slot = load(run.ports.held, stream, WIDTH), slot + (cells - 1) * WIDTH
        store(after, slot, WIDTH, load(after, slot, WIDTH) + held)
        sums += held
    return total(sums)
