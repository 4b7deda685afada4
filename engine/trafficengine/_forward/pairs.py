"""Moves the streams two steps at a time, so that each strip passes through the processor's cache half as often.

The nodes need only what a road's last cell sends. So the first step of a pair finds that from a copy of the cell, and
leaves the strip as it is. The second catches up. The digits are those of two single steps.
"""

from typing import Any

import numpy as np

from trafficengine._compiler.jit import inline, kernel
from trafficengine._compiler.lanes import WIDTH, any_lane, flushed, load, store
from trafficengine._compiler.machine import keep_rolled, view
from trafficengine._compiler.sums import any_in
from trafficengine._forward.roads import cells_of
from trafficengine._forward.streams import add_to, cell_of, marks_of, move_strip, moved, strip_at, strips_of
from trafficengine._forward.workspace import HELD_BACK, NEGLIGIBLE, UNMARKED, VACANT, Span
from trafficengine._layout.arrays import Floats, Ints

SINGLE, FIRST, SECOND = range(3)  # a step's part in a pair


@inline
def part_of(net: Any, rows: Ints, k: int, step: int, previous: int) -> int:
    """Both steps of a pair overwrite the state. The first is even, so it keeps what is NEGLIGIBLE."""
    if previous == FIRST:
        return SECOND
    starts = step % 2 == 0 and 0 < k < len(rows) - 2 and rows[k] == rows[k + 1] == rows[k + 2]
    return FIRST if starts and net.streams.routed else SINGLE


@kernel
def postpone(run: Any, member: Any, span: Span, c: int) -> None:
    """Post what the streams send. What entered them last stays at the ports, so the nodes now write `lag.aside`."""
    entering, sending, aside = run.ports.entering, run.ports.sending, run.lag.aside
    leaving, kept = member.leaving, cells_of(run.net, run.lag.leaving, span, c)
    for i in range(span.cells):
        kept[i] = leaving[i]
    strips = strips_of(run.net, c, span.first_road, span.end_road)
    for k in range(len(strips)):
        stream, _, first, cells = strip_at(strips, k)
        last = load(aside, stream, WIDTH)
        if cells == 1:
            last += load(entering, stream, WIDTH)
        store(sending, stream, WIDTH, last * leaving[np.uint64(first + cells - 1)])


@kernel
def catch_up(run: Any, member: Any, span: Span, c: int, state: Floats) -> None:
    """Take both steps, and post what the streams send in the second."""
    net, entering, sending, aside = run.net, run.ports.entering, run.ports.sending, run.lag.aside
    all_before, all_leaving = cells_of(net, run.lag.leaving, span, c), member.leaving
    strips, marks = strips_of(net, c, span.first_road, span.end_road), marks_of(run, c, span.first_road)
    for k in range(len(strips)):
        stream, slot, first, cells = strip_at(strips, k)
        early, late = load(entering, stream, WIDTH), load(aside, stream, WIDTH)
        mark = marks[k]
        if mark != UNMARKED:
            if mark == VACANT and not any_lane(early) and not any_lane(late):
                continue
            marks[k] = UNMARKED
        strip = view(state, slot, cells * WIDTH)
        before, leaving = view(all_before, first, cells), view(all_leaving, first, cells)
        add_to(strip, 0, early)
        if mark == HELD_BACK:
            move_strip(strip, strip, before, 0.0)
            add_to(strip, cells - 1, load(run.ports.held, stream, WIDTH))
            add_to(strip, 0, late)
            sent = move_strip(strip, strip, leaving, NEGLIGIBLE)
        else:
            sent = _move_twice(strip, late, before, leaving)
        store(sending, stream, WIDTH, sent)
        store(aside, stream, WIDTH, cell_of(strip, cells - 1))


@inline
def _move_twice(strip: Floats, entering: Any, before: Floats, leaving: Floats) -> Any:
    """With `entering` admitted in between. Gives what the last cell sends the second time."""
    first, second = entering, load(strip, 0, 0)
    for cell in range(len(leaving)):
        keep_rolled()
        vehicles, first = moved(cell_of(strip, cell), first, before[cell])
        vehicles, second = moved(vehicles, second, leaving[cell])
        store(strip, cell * WIDTH, WIDTH, flushed(vehicles, NEGLIGIBLE))
    return second


@kernel
def mark_vacant(run: Any, span: Span, c: int, state: Floats) -> None:
    """Let `catch_up` skip the strips that it has left with nothing, until something enters them."""
    strips, sending = strips_of(run.net, c, span.first_road, span.end_road), run.ports.sending
    marks = marks_of(run, c, span.first_road)
    for k in range(len(strips)):
        stream, slot, _, cells = strip_at(strips, k)
        if marks[k] == UNMARKED and not any_lane(load(sending, stream, WIDTH)):
            marks[k] = UNMARKED if any_in(view(state, slot, cells * WIDTH)) else VACANT
