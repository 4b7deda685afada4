"""Puts back the state that a step started from, by the trail that it left. See `_forward/trail.py`."""

import numpy as np

from trafficengine._adjoint.workspace import ReverseMember, ReverseStep
from trafficengine._compiler.jit import kernel, viewing
from trafficengine._compiler.machine import view
from trafficengine._compiler.sums import clear, copy_to
from trafficengine._forward.nodes import solved_in
from trafficengine._forward.roads import cells_of
from trafficengine._forward.trail import (
    COUNTS,
    ENDS,
    HEADER,
    INNER,
    KEPT_EVERY,
    LEAST_LEAVING,
    SOLVED,
    changing_memory,
    count_parts,
    counts_part,
    ends_in,
    mark_kept,
)
from trafficengine._forward.workspace import BUSY, EMPTY, Run, Span, Trail
from trafficengine._layout.actors import LOOKS, SETS
from trafficengine._layout.arrays import NONE, Floats, Ints
from trafficengine._layout.layout import Layout


def expected_sizes(layout: Layout) -> tuple[Ints, int]:
    """A guess at each step's words, which are few in free flow, and the most that any can take."""
    net, blocks = layout.net, len(layout.net.blocks.node_start) - 1
    bookkeeping = len(net.nodes.rule) + HEADER * (blocks * (INNER + net.classes) + len(layout.actors))
    cells, streams = layout.grid.counts, np.diff(net.streams.start[:: net.classes]) * net.streams.routed
    queueing = (cells - 1) // KEPT_EVERY  # as many again as are kept in free flow
    sizes = np.full(layout.grid.steps + 1, net.memory_slot - streams @ (cells - 1 - 2 * queueing))
    for actor in layout.actors:
        sizes[actor.due == SETS] += len(actor.memory)
        sizes[actor.due == LOOKS] += len(actor.memory) - len(actor.low)
    return sizes + bookkeeping, layout.state_size + bookkeeping


@viewing
def _pop(trail: Trail, owner: int, kind: int, step: int, count: int) -> Floats:
    """That step's entry, which is empty if it left none."""
    first = trail.top[owner, kind]
    if first == NONE or trail.words[first] != step:
        return view(trail.words, 0, 0)
    trail.top[owner, kind] = int(trail.words[first + 1])
    return view(trail.words, first + HEADER, count)


@kernel
def restore_memory(run: Run, actor: int, step: ReverseStep) -> None:
    memory = changing_memory(run, actor, step.state, step.number)
    copy_to(memory, _pop(step.trail, len(run.idle) + actor, COUNTS, step.number, len(memory)))


@kernel
def restore_block(run: Run, span: Span, step: ReverseStep) -> None:
    """All but the streams' cells: the totals, the stores, which nodes were solved, and `Ports.at_end`."""
    entry, at = _pop(step.trail, span.block, COUNTS, step.number, 0), 0
    for part in range(count_parts(run.net)):
        slot, count = counts_part(run.net, span, part)
        copy_to(view(step.state, slot, count), view(entry, at, count))
        at += count

    solved = solved_in(run, span)
    entry = _pop(step.trail, span.block, SOLVED, step.number, len(solved))
    for node in range(len(solved)):
        solved[node] = len(entry) > 0 and entry[node] != 0

    ends = ends_in(run, span)
    entry = _pop(step.trail, span.block, ENDS, step.number, len(ends))
    run.activity[span.block] = BUSY if len(entry) else EMPTY
    if len(entry):
        copy_to(ends, entry)
    else:
        clear(ends)


@viewing
def inner_entry(run: Run, member: ReverseMember, span: Span, c: int, step: ReverseStep) -> Floats:
    """What `streams.unmove` needs to restore the inner cells, once `member.leaving` is found. It fills `per_moving`."""
    leaving, kept, per_moving = member.leaving, member.forward.kept, member.per_moving
    size, totals = mark_kept(run, span, c, leaving, kept, step.number), cells_of(run.net, step.state, span, c)
    for i in range(span.cells):
        per_moving[i] = (totals[i] != 0) / max(leaving[i], LEAST_LEAVING)  # an empty cell gets no rounding either
    return _pop(step.trail, span.block, INNER + c, step.number, size)
