"""The time loop. Every thread runs it, on the blocks that it claims."""

from typing import Any

from trafficengine._compiler.jit import entry, inline, kernel
from trafficengine._compiler.machine import pin
from trafficengine._compiler.team import Team, claim, meet
from trafficengine._forward import measure, nodes, pairs, rest, roads, streams
from trafficengine._forward.junction import Sides, solve_node
from trafficengine._forward.workspace import NEGLIGIBLE, Member, Run, Span, span_of
from trafficengine._layout.arrays import NONE, Floats, Ints

_MARK_EVERY = 16  # steps; a search for vacant strips at every step would cost what it saves
_PEAKS, _FEEDS = 1, 2  # what is derived from the inputs, as bits


@entry
def advance(team: Team, own: Member, whole: Run, states: Floats, rows: Ints, first_step: int, change: int) -> None:
    """Take len(rows) - 1 steps. The k-th measures the state in row rows[k] and writes the next to rows[k + 1].

    `change` is the first of the changes that is not yet applied. The two rows may be one, which is fastest: only a
    step that overwrites its state can leave empty roads as they are, or be one of a pair.
    """
    run, member, part = pin(whole), pin(own), pairs.SINGLE
    for k in range(len(rows) - 1):
        step, now, after = first_step + k, states[rows[k]], states[rows[k + 1]]
        end, stale = changes_at(run, change, step)
        part, row = pairs.part_of(run.net, rows, k, step, part), measure.frame_row(run, step)
        overwrites = k > 0 and rows[k] == rows[k + 1]
        calm = overwrites and step > 1 and end == change and row == NONE and run.terms.steady
        if end > change:
            if own.first_block == 0:
                apply_changes(run, change, end)
            change = end
            if not meet(team):
                return
        for block in own.order:
            if not claim(team, block, 2 * k + 1):
                break
            span = span_of(run.net, block)
            if k > 0:
                _finish(run, span, now, step - 1, part)
            if stale:
                derive(run, span, stale)
            if run.record.every:
                measure.keep_totals(run, span, now)
            if not rest.roads_rest(run, span, now, calm):
                _advance_roads(run, member, span, now, after, step, row, part)
        if not meet(team):
            return
        for block in own.order:
            if not claim(team, block, 2 * k + 2):
                break
            if not rest.nodes_rest(run, span_of(run.net, block)):
                _advance_nodes(run, member, span_of(run.net, block), now, after, step, part)
        if not meet(team):
            return
    for block in range(own.first_block, own.end_block):
        _finish(run, span_of(run.net, block), states[rows[-1]], first_step + len(rows) - 2, pairs.SINGLE)


@inline
def _finish(run: Any, span: Span, after: Floats, step: int, next_part: int) -> None:
    """What is left of a step when all nodes are done. A pair of steps admits the streams by itself."""
    if run.congested[step]:
        roads.take_back(run, span, after, next_part == pairs.SECOND)
    if next_part == pairs.SINGLE and run.net.streams.routed:
        streams.admit(run, span, after)


@kernel
def _advance_roads(
    run: Any, member: Any, span: Span, now: Floats, after: Floats, step: int, row: int, part: int
) -> None:
    if step > 0:
        measure.measure_stores(run, span, now, step)
    if row != NONE:
        measure.keep_counts(run, span, now, row)
    roads.find_density(run, member, span, now)
    for c in range(run.net.classes):
        roads.find_leaving(run, member, span, c)
        if step > 0:
            measure.measure_cells(run, member, span, c, now, step)
        if row != NONE and len(run.record.frames.density):
            measure.keep_cells(run, member, span, c, now, row)
        least = NEGLIGIBLE if step % 2 else 0.0
        roads.move(run, member, span, c, now, after, least)
        if part == pairs.FIRST:
            pairs.postpone(run, member, span, c)
        elif part == pairs.SECOND:
            pairs.catch_up(run, member, span, c, after)
            if step % _MARK_EVERY == 1:
                pairs.mark_vacant(run, span, c, after)
        elif run.net.streams.routed:
            streams.move(run, member, span, c, now, after, least)


@kernel
def _advance_nodes(run: Any, member: Any, span: Span, now: Floats, after: Floats, step: int, part: int) -> None:
    net, ports, inputs = run.net, run.ports, run.inputs
    entering = run.lag.aside if part == pairs.FIRST else ports.entering
    nodes.pass_freely(run, span, now, entering)
    nodes.mark_congestion(run, span, entering)
    sides = pin(
        Sides(
            ports.demand, ports.supply, ports.capacity, ports.density, ports.sending, inputs.share,
            inputs.priority, inputs.inflow, inputs.outflow, now, ports.held, entering, after,
        )
    )  # fmt: skip
    solved = ports.solved[span.first_node :]
    for index in range(span.end_node - span.first_node):
        if solved[index]:
            node, run.congested[step] = span.first_node + index, True
            nodes.clear_exits(net, entering, node)
            solve_node(run, sides, member.numbers, run.kernels.solve, node, step)
            if net.streams.routed:
                streams.sum_loads(run, entering, net.nodes.road_start[node], net.nodes.road_start[node + 1])
    nodes.empty_origins(run, span, after)
    roads.admit(run, span, after)
    nodes.note_arrivals(run, span, entering, after)


@inline
def changes_at(run: Any, change: int, step: int) -> tuple[int, int]:
    """The end of this step's changes, which start at `change`, and what they make stale."""
    steps, low, stale = run.changes.step, run.changes.low, 0
    first_share = 4 * len(run.inputs.speed)  # the diagrams' four parameters come before the shares
    while change < len(steps) and steps[change] == step:
        if low[change] < first_share + len(run.inputs.share):
            stale |= _PEAKS if low[change] < first_share else _FEEDS
        change += 1
    return change, stale


@kernel
def derive(run: Any, span: Span, stale: int) -> None:
    if stale & _PEAKS:
        roads.find_peaks(run, span)
    if stale & _FEEDS:
        nodes.copy_shares(run, span)


@kernel
def apply_changes(run: Any, first: int, end: int) -> None:
    changes, inputs = run.changes, run.inputs.all
    for change in range(first, end):
        run.replaced[change] = inputs[changes.low[change]]
        for index in range(changes.low[change], changes.high[change]):
            inputs[index] = changes.value[change]


@kernel
def undo_changes(run: Any, first: int, end: int) -> None:
    changes, inputs = run.changes, run.inputs.all
    for change in range(end - 1, first - 1, -1):
        for index in range(changes.low[change], changes.high[change]):
            inputs[index] = run.replaced[change]


@entry
def seek(whole: Run, applied: int, wanted: int) -> None:
    """Go from having `applied` changes in force to having `wanted`, forward or back."""
    run = pin(whole)
    apply_changes(run, applied, wanted)
    undo_changes(run, wanted, applied)
    for block in range(len(run.net.blocks.node_start) - 1):
        derive(run, span_of(run.net, block), _PEAKS | _FEEDS)
