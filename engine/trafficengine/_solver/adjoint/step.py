"""The transpose of `forward/step.py`: its five stages, backward. Every thread runs it, on the blocks it claims."""

from trafficengine._core.jit.compiler import entry, kernel
from trafficengine._core.jit.team import Team, meet
from trafficengine._solver.adjoint import control as reverse_control
from trafficengine._solver.adjoint.nodes import reverse_nodes
from trafficengine._solver.adjoint.roads import reverse_roads
from trafficengine._solver.adjoint.workspace import ReverseMember, ReverseStep, Slopes
from trafficengine._solver.discretize.arrays import NONE, Floats
from trafficengine._solver.forward import control, roads, streams
from trafficengine._solver.forward.blocks import by_block, leads
from trafficengine._solver.forward.workspace import Gauges, Run, Span, Trajectory


@entry
def retreat(
    team: Team,
    member: ReverseMember,
    run: Run,
    kept: Trajectory,
    slopes: Slopes,
    by_state: Floats,
    spare: Floats,
    first_step: int,
    end_step: int,
) -> None:
    """Undo these steps, the last first."""
    for number in range(end_step - 1, first_step - 1, -1):
        row = number - kept.first_step
        step = ReverseStep(number, number == end_step - 1, slopes, kept.states[row], kept.solved[row], by_state, spare)
        if leads(member):  # observe
            _reverse_gauges(run.gauges, slopes.readings, step.by_state, number + 1)
        _restore_ports(team, run, member, step)
        reverse_nodes(team, run, member, step)  # with the update at the roads' ends
        reverse_roads(team, run, member, step)  # with the update along them
        if leads(member):  # control
            reverse_control.undo(run, step)
            if number == 0:
                _reverse_gauges(run.gauges, slopes.readings, step.by_state, 0)
        if run.timetable.sets[number] or len(run.actors.act):
            meet(team)  # until the leader has set the inputs, and the actors have seen the state
        if run.timetable.stale[number]:
            _derive(team, run, member, step)


@by_block
def _restore_ports(run: Run, member: ReverseMember, span: Span, step: ReverseStep) -> None:
    """Put back what the nodes saw in this step."""
    if step.first:
        streams.copy_to_port(run, span, step.by_state, step.slopes.ports.entering, last=False)
    if run.congested[step.number] or step.slopes.of_shares:  # else no derivative depends on what was at the ports
        streams.copy_to_port(run, span, step.state, run.ports.at_end, last=True)
        roads.find_density(run, member.forward, span, step.state)
        for c in range(run.net.classes):
            roads.find_leaving(run, member.forward, span, c)
            roads.find_sending(run, span, c, step.state)


@by_block
def _derive(run: Run, member: ReverseMember, span: Span, step: ReverseStep) -> None:
    control.derive(run, span, run.timetable.stale[step.number])


@kernel
def _reverse_gauges(gauges: Gauges, by_readings: Floats, by_state: Floats, number: int) -> None:
    for group in range(len(gauges.place)):
        first, place = gauges.group_start[group], gauges.place[group, number]
        for k in range(gauges.group_start[group + 1] - first if place != NONE else 0):
            for index in range(gauges.entry_start[first + k], gauges.entry_start[first + k + 1]):
                by_state[gauges.slot[index]] += gauges.weight[index] * by_readings[place + k]
