"""The time loop, backward. Every thread runs it, on its own blocks."""

from typing import Any

from trafficengine._adjoint.nodes import reverse_nodes
from trafficengine._adjoint.roads import reverse_roads
from trafficengine._adjoint.workspace import ReverseMember, Slopes
from trafficengine._compiler.jit import entry, kernel
from trafficengine._compiler.machine import pin
from trafficengine._compiler.team import Team, meet
from trafficengine._forward import roads
from trafficengine._forward.loop import changes_at, derive, undo_changes
from trafficengine._forward.workspace import Run, Span, span_of
from trafficengine._layout.arrays import Floats, Ints


@entry
def retreat(
    team: Team,
    own: ReverseMember,
    whole: Run,
    all_slopes: Slopes,
    states: Floats,
    rows: Ints,
    first_step: int,
    change: int,
    by_state: Floats,
) -> None:
    """Undo len(rows) steps, the last first. Step first_step + k started from the state in row rows[k].

    The derivative by the state at the start of step t is in by_state[t % 2]. `change` counts those in force.
    """
    run, slopes, member = pin(whole), pin(all_slopes), pin(own)
    blocks = range(own.forward.first_block, own.forward.end_block)
    for k in range(len(rows) - 1, -1, -1):
        step, now = first_step + k, states[rows[k]]
        later, earlier = by_state[(step + 1) % 2], by_state[step % 2]
        if run.congested[step] or slopes.of_shares:  # else no derivative depends on what was at the ports
            for block in blocks:
                _open_ports(run, member.forward, span_of(run.net, block), now)
        if not meet(team):
            return
        for block in blocks:
            reverse_nodes(run, slopes, member, span_of(run.net, block), now, later, earlier, step)
        if not meet(team):
            return
        for block in blocks:
            reverse_roads(run, slopes, member, span_of(run.net, block), now, later, earlier, step)

        end = change
        while change > 0 and run.changes.step[change - 1] == step:
            change -= 1
        if change < end:
            if not meet(team):
                return
            if own.forward.first_block == 0:
                _collect(run, slopes, change, end)
                undo_changes(run, change, end)
            if not meet(team):
                return
            stale = changes_at(run, change, step)[1]
            for block in blocks:
                derive(run, span_of(run.net, block), stale)


@kernel
def _open_ports(run: Any, member: Any, span: Span, now: Floats) -> None:
    """Post the values that the forward step had at the ports."""
    roads.find_density(run, member, span, now)
    for c in range(run.net.classes):
        roads.find_leaving(run, member, span, c)
        roads.find_sending(run, member, span, c, now)


@kernel
def _collect(run: Any, slopes: Any, first: int, end: int) -> None:
    """All that an input has collected since this step is owed to the change that set it here."""
    by_input = slopes.inputs.all
    for change in range(first, end):
        total = 0.0
        for index in range(run.changes.low[change], run.changes.high[change]):
            total += by_input[index]
            by_input[index] = 0.0
        slopes.changes[change] = total
