"""The transpose of `_forward/step.py`: its five stages, backward. Every thread runs it, on the blocks it claims."""

from trafficengine._adjoint import control as reverse_control
from trafficengine._adjoint import trail
from trafficengine._adjoint.nodes import reverse_nodes
from trafficengine._adjoint.roads import reverse_roads
from trafficengine._adjoint.workspace import ReverseMember, ReverseStep, Slopes
from trafficengine._compiler.jit import entry, kernel
from trafficengine._compiler.machine import pin
from trafficengine._compiler.team import Team, claim, meet
from trafficengine._forward import control, roads
from trafficengine._forward.blocks import leads, span_of
from trafficengine._forward.workspace import Gauges, Run, Span
from trafficengine._layout.arrays import NONE, Floats


@entry
def retreat(
    team: Team,
    own: ReverseMember,
    whole: Run,
    all_slopes: Slopes,
    states: Floats,
    first_step: int,
    end_step: int,
) -> None:
    """Undo these steps, the last first, by their trail. The rows of `states` are the arrays of a `ReverseStep`."""
    run, slopes, member = pin(whole), pin(all_slopes), pin(own)
    blocks, leader = own.forward.order, leads(member.forward)
    for number in range(end_step - 1, first_step - 1, -1):
        step, turn = ReverseStep(number, states[0], states[1], states[2]), 3 * number
        if leader:  # observe
            _reverse_gauges(run.gauges, slopes.readings, step.by_state, number + 1)
        for block in blocks:
            if not claim(team, block, turn + 1):
                break
            trail.restore_block(run, span_of(run.net, block), step)
            if run.congested[number] or slopes.of_shares:  # else no derivative depends on what was at the ports
                _open_ports(run, member, span_of(run.net, block), step.state)
        meet(team)

        for block in blocks:  # the update at the roads' ends, and the nodes
            if not claim(team, block, turn + 2):
                break
            reverse_nodes(run, slopes, member, span_of(run.net, block), step)
        meet(team)
        for block in blocks:  # the update along the roads, and the roads
            if not claim(team, block, turn + 3):
                break
            reverse_roads(run, slopes, member, span_of(run.net, block), step)
        meet(team)
        if leader:  # control
            reverse_control.undo(run, slopes, step)
            if number == 0:
                _reverse_gauges(run.gauges, slopes.readings, step.by_state, 0)
        if run.timetable.sets[number] or len(run.actors.act):
            _derive(team, run, member, run.timetable.stale[number])


@kernel
def _derive(team: Team, run: Run, member: ReverseMember, stale: int) -> None:
    """Once the leader has set the inputs, and the actors have seen the state."""
    meet(team)
    for block in range(member.forward.first_block, member.forward.end_block):
        control.derive(run, span_of(run.net, block), stale)
    meet(team)


@kernel
def _reverse_gauges(gauges: Gauges, by_readings: Floats, by_state: Floats, number: int) -> None:
    for group in range(len(gauges.place)):
        first, place = gauges.group_start[group], gauges.place[group, number]
        for k in range(gauges.group_start[group + 1] - first if place != NONE else 0):
            for index in range(gauges.entry_start[first + k], gauges.entry_start[first + k + 1]):
                by_state[gauges.slot[index]] += gauges.weight[index] * by_readings[place + k]


@kernel
def _open_ports(run: Run, member: ReverseMember, span: Span, now: Floats) -> None:
    """Post the values that the forward step had at the ports."""
    roads.find_density(run, member.forward, span, now)
    for c in range(run.net.classes):
        roads.find_leaving(run, member.forward, span, c, member.leaving)
        roads.find_sending(run, span, c, now, member.leaving)
