"""Puts back the state that a step started from, by the trail that it left. See `_forward/trail.py`."""

import numpy as np

from trafficengine._adjoint.workspace import ReverseMember, ReverseStep
from trafficengine._compiler.jit import kernel, viewing
from trafficengine._compiler.machine import view
from trafficengine._compiler.sums import clear, copy_to
from trafficengine._forward.nodes import solved_in
from trafficengine._forward.roads import cells_of
from trafficengine._forward.simulator import Simulator
from trafficengine._forward.trail import (
    COUNTS,
    ENDS,
    HEADER,
    INNER,
    SOLVED,
    changing_memory,
    count_parts,
    counts_part,
    ends_in,
    mark_kept,
)
from trafficengine._forward.workspace import Run, Span, Trail
from trafficengine._layout.actors import LOOKS, SETS
from trafficengine._layout.arrays import NONE, Floats, Ints
from trafficengine._layout.layout import Layout
from trafficengine._layout.net import places_in

# Working out a cell magnifies the rounding by up to (2 − leaving) / leaving, and a row of cells by their product.
_MOST_MAGNIFIED, _LEAST_LEAVING = 3.0**7, 0.5
_HINDERED = 0.9  # of the free speed


def kept_below(simulator: Simulator) -> Floats:
    """Cells are kept while they are hindered, and at all times wherever the rounding could else grow too much.

    Those must stay the same throughout, or an error could slip past them. So they go by a road's lowest free speed.
    """
    layout, run, net = simulator.layout, simulator.run, simulator.layout.net
    if not net.streams.routed:
        return np.empty(0)
    speed, counts = layout.inputs.speed.copy(), np.tile(layout.grid.counts, net.classes)
    found, cell = layout.inputs.among("speed", run.changes.low)
    np.minimum.at(speed, cell, run.changes.value[found])
    first = np.cumsum(counts) - counts
    straight = run.kernels.linear_up_to[first] > 0  # else any traffic hinders
    free = straight * speed[first] * net.dt * net.roads.inverse_length[first % net.cells]
    least = np.maximum(_HINDERED * free, _LEAST_LEAVING)
    every = 1 + (np.log(_MOST_MAGNIFIED) / np.log(2 / least - 1) + 1e-9).astype(np.int64)
    ahead = np.repeat(counts - 1, counts) - places_in(counts)
    return np.where(ahead % np.repeat(every, counts), np.repeat(least, counts), np.inf)


def expected_sizes(layout: Layout) -> tuple[Ints, int]:
    """A guess at each step's words, which are few in free flow, and the most that any can take."""
    net, blocks = layout.net, len(layout.net.blocks.node_start) - 1
    bookkeeping = len(net.nodes.rule) + blocks + HEADER * (blocks * (INNER + net.classes) + len(layout.actors))
    cells, streams = layout.grid.counts, np.diff(net.streams.start[:: net.classes]) * net.streams.routed
    inner = cells - 1
    sizes = np.full(layout.grid.steps + 1, net.memory_slot - streams @ (inner - inner // 8))
    for actor in layout.actors:
        sizes[actor.due == SETS] += len(actor.memory)
        sizes[actor.due == LOOKS] += len(actor.memory) - len(actor.low)
    return sizes + bookkeeping, layout.state_size + bookkeeping


@viewing
def _peek(trail: Trail, owner: int, kind: int, step: int, count: int) -> Floats:
    """That step's entry, which is empty if it left none."""
    first = trail.top[owner, kind]
    if first == NONE or trail.words[first] != step:
        return view(trail.words, 0, 0)
    return view(trail.words, first + HEADER, count)


@viewing
def _pop(trail: Trail, owner: int, kind: int, step: int, count: int) -> Floats:
    entry = _peek(trail, owner, kind, step, count)
    if len(_peek(trail, owner, kind, step, 1)):
        trail.top[owner, kind] = int(trail.words[trail.top[owner, kind] + 1])
    return entry


@kernel
def restore_memory(run: Run, actor: int, step: ReverseStep) -> None:
    memory = changing_memory(run, actor, step.state, step.number)
    copy_to(memory, _pop(step.trail, len(run.idle) + actor, COUNTS, step.number, len(memory)))


@kernel
def restore_block(run: Run, span: Span, step: ReverseStep) -> None:
    """All but the streams' cells: the entries, the totals, the stores, and which nodes were solved."""
    entry, at = _pop(step.trail, span.block, COUNTS, step.number, 1), 1
    for part in range(count_parts(run.net)):
        slot, count = counts_part(run.net, span, part)
        if part < entry[0]:
            copy_to(view(step.state, slot, count), view(entry, at, count))
        else:
            clear(view(step.state, slot, count))
        at += count

    solved = solved_in(run, span)
    entry = _pop(step.trail, span.block, SOLVED, step.number, len(solved))
    for node in range(len(solved)):
        solved[node] = len(entry) > 0 and entry[node] != 0


@kernel
def restore_ends(run: Run, span: Span, step: ReverseStep) -> None:
    ends = ends_in(run, span)
    entry = _peek(step.trail, span.block, ENDS, step.number, len(ends))
    if len(entry):
        copy_to(ends, entry)
    else:
        clear(ends)


@viewing
def ends_entry(run: Run, span: Span, step: ReverseStep) -> Floats:
    """What `Ports.at_end` held for a block's streams. It is empty if there were no vehicles."""
    return _pop(step.trail, span.block, ENDS, step.number, len(ends_in(run, span)))


@viewing
def inner_entry(run: Run, member: ReverseMember, span: Span, c: int, step: ReverseStep) -> Floats:
    """What `streams.unmove` needs to restore the inner cells, with `kept`, `per_moving` and `per_ahead`."""
    leaving, totals = cells_of(run.net, run.leaving, span, c), cells_of(run.net, step.state, span, c)
    per_moving, per_ahead = member.per_moving, member.per_ahead
    for i in range(span.cells - 1):
        per_moving[i] = (totals[i] != 0) / max(leaving[i], _LEAST_LEAVING)  # an empty cell gets no rounding either
        per_ahead[i] = (leaving[i + 1] - 1) * per_moving[i]
    size = mark_kept(run, span, c, member.forward.kept, step.trail, step.number)
    return _pop(step.trail, span.block, INNER + c, step.number, size)
