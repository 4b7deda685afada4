"""The trail: what each step overwrites and cannot be worked out again. `_adjoint/trail.py` follows it back.

Most of a state is streams in the roads' inner cells, and most of those need not be kept. What came into a cell is what
it holds now less what stayed in it, and dividing that by `leaving` gives what the cell before it held. So from a road's
last cell the others follow, one by one. That magnifies the rounding, so a few are kept anyway: `Trail.kept_below`.

The trail is a stack for each block and kind of entry, and one for each actor. All stacks share one array.
"""

from trafficengine._compiler.jit import inline, kernel, viewing
from trafficengine._compiler.lanes import WIDTH, load, store
from trafficengine._compiler.machine import address_of, atomic_add, keep_rolled, view
from trafficengine._compiler.sums import any_in, copy_to, sum_of
from trafficengine._forward.nodes import solved_in, store_in, streams_from
from trafficengine._forward.roads import cells_of, entered_in, roads_of
from trafficengine._forward.streams import strip_at, strips_of
from trafficengine._forward.workspace import BUSY, Member, Run, Span, Step, Trail
from trafficengine._layout.actors import SETS
from trafficengine._layout.arrays import SINKS, Floats, Net

# A block's entries: its counts, stores and totals; its solved nodes; its streams' last cells; by class, their others.
COUNTS, SOLVED, ENDS, INNER = range(4)
HEADER = 2  # words before an entry: its step, and where the one below it begins
_STORES = SINKS + 1


@viewing
def _push(trail: Trail, owner: int, kind: int, step: int, count: int) -> Floats:
    """Room for an entry, or none if the trail is full. Its size counts either way."""
    atomic_add(address_of(trail.size, step), HEADER + count)
    first = atomic_add(address_of(trail.used, 0), HEADER + count) if len(trail.words) else 0
    if first + HEADER + count > len(trail.words):
        return view(trail.words, 0, 0)
    trail.words[first], trail.words[first + 1] = step, trail.top[owner, kind]
    trail.top[owner, kind] = first
    return view(trail.words, first + HEADER, count)


@kernel
def counts_part(net: Net, span: Span, part: int) -> tuple[int, int]:
    """The first slot and the length of one of the `count_parts` of a block's COUNTS."""
    if part == 0:
        return entered_in(net, span)
    if part <= _STORES:
        return store_in(net, span, part - 1)
    return (part - 1 - _STORES) * net.cells + span.first_cell, span.cells


@inline
def count_parts(net: Net) -> int:
    return 1 + _STORES + net.classes


@viewing
def ends_in(run: Run, span: Span) -> Floats:
    first, end = streams_from(run.net, span.first_node, span.end_node)
    return view(run.ports.at_end, first, (end - first) * run.net.streams.routed)


@viewing
def changing_memory(run: Run, actor: int, state: Floats, step: int) -> Floats:
    actors = run.actors
    steady = 0 if actors.due[actor, step] == SETS else actors.set_start[actor + 1] - actors.set_start[actor]
    first = actors.memory_start[actor] + steady
    return view(state, first, actors.memory_start[actor + 1] - first)


@kernel
def mark_kept(run: Run, span: Span, c: int, kept: Floats, trail: Trail, step: int) -> int:
    """By inner cell, how many streams are kept: all or none. Gives their sum, the size of the INNER entry."""
    net, leaving = run.net, cells_of(run.net, run.leaving, span, c)
    width, below = cells_of(net, net.streams.inner_width, span, c), cells_of(net, trail.kept_below, span, c)
    for i in range(span.cells):
        kept[i] = width[i] * (leaving[i] < below[i])
    last, target = roads_of(net.roads.last_cell, span), roads_of(net.roads.target, span)
    for road in range(len(last) if run.congested[step] else 0):
        if run.ports.solved[target[road]] and last[road] > 0:  # the last cell also gets those who are held back
            kept[last[road] - 1] = width[last[road] - 1]
    return int(sum_of(view(kept, 0, span.cells)))


@kernel
def keep_memory(run: Run, actor: int, step: Step) -> None:
    if len(step.trail.size):
        memory, owner = changing_memory(run, actor, step.state, step.number), len(run.idle) + actor
        copy_to(_push(step.trail, owner, COUNTS, step.number, len(memory)), memory)


@kernel
def keep_counts(run: Run, span: Span, step: Step) -> None:
    """The number of parts, and then those. With no vehicles, all but the first are zero, and are left out."""
    if not len(step.trail.size):
        return
    parts, size = count_parts(run.net) if run.activity[span.block] == BUSY else 1, 1
    for part in range(parts):
        size += counts_part(run.net, span, part)[1]
    entry, at = _push(step.trail, span.block, COUNTS, step.number, size), 1
    if len(entry):
        entry[0] = parts
        for part in range(parts):
            slot, count = counts_part(run.net, span, part)
            copy_to(view(entry, at, count), view(step.state, slot, count))
            at += count


@kernel
def keep_streams(run: Run, member: Member, span: Span, step: Step) -> None:
    """And which nodes were solved. With none of those, or no vehicles, there is no entry."""
    if not len(step.trail.size):
        return
    net, solved, ends = run.net, solved_in(run, span), ends_in(run, span)
    if any_in(solved):
        copy_to(_push(step.trail, span.block, SOLVED, step.number, len(solved)), solved)
    if not len(ends) or run.activity[span.block] != BUSY:
        return
    copy_to(_push(step.trail, span.block, ENDS, step.number, len(ends)), ends)
    for c in range(net.classes):
        size = mark_kept(run, span, c, member.kept, step.trail, step.number)
        if size:
            _keep_inner(net, member, span, c, step.state, _push(step.trail, span.block, INNER + c, step.number, size))


@kernel
def _keep_inner(net: Net, member: Member, span: Span, c: int, state: Floats, entry: Floats) -> None:
    """Strip by strip."""
    listed, at = member.listed, 0
    for road in range(span.first_road, span.end_road if len(entry) else 0):
        strips, count = strips_of(net, c, road, road + 1), 0
        kept = view(member.kept, net.roads.first_cell[road], net.roads.last_cell[road] - net.roads.first_cell[road])
        for cell in range(len(kept)):
            keep_rolled()
            listed[count], count = cell * WIDTH, count + (kept[cell] != 0)
        for k in range(len(strips)):
            slot = strip_at(strips, k)[1]
            for index in range(count):
                keep_rolled()
                store(entry, at, WIDTH, load(state, slot + listed[index], WIDTH))
                at += WIDTH
