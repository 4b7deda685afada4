"""The transpose of `forward/step.py`: its five stages, backward. Every thread runs it, on the blocks it claims."""

from trafficengine._core.jit.compiler import entry, kernel
from trafficengine._core.jit.team import Team, meet
from trafficengine._solver.adjoint import control as reverse_control
from trafficengine._solver.adjoint.nodes import reverse_nodes
from trafficengine._solver.adjoint.roads import reverse_roads
from trafficengine._solver.adjoint.workspace import Gradient, ReverseScratch, ReverseStep
from trafficengine._solver.discretize.arrays import NONE, Floats
from trafficengine._solver.forward import control, roads, streams
from trafficengine._solver.forward.blocks import by_block, leads
from trafficengine._solver.forward.workspace import Observables, Run, Span, Trajectory


@entry
def retreat(
    team: Team,
    scratch: ReverseScratch,
    run: Run,
    kept: Trajectory,
    gradient: Gradient,
    state_bar: Floats,
    spare: Floats,
    first_step: int,
    end_step: int,
) -> None:
    """Undo these steps, the last first."""
    for number in range(end_step - 1, first_step - 1, -1):
        row = number - kept.first_step
        step = ReverseStep(
            number, number == end_step - 1, gradient, kept.states[row], kept.solved[row], state_bar, spare
        )
        if leads(scratch):  # observe
            _reverse_observables(run.observables, gradient.readings, step.state_bar, number + 1)
        _restore_ports(team, run, scratch, step)
        reverse_nodes(team, run, scratch, step)  # with the update at the roads' ends
        reverse_roads(team, run, scratch, step)  # with the update along them
        if leads(scratch):  # control
            reverse_control.undo(run, step)
            if number == 0:
                _reverse_observables(run.observables, gradient.readings, step.state_bar, 0)
        if run.timetable.sets[number] or len(run.laws.act):
            meet(team)  # until the leader has set the inputs, and the feedback laws have seen the state
        if run.timetable.stale[number]:
            _derive(team, run, scratch, step)


@by_block
def _restore_ports(run: Run, scratch: ReverseScratch, span: Span, step: ReverseStep) -> None:
    """Put back what the nodes saw in this step."""
    if step.first:
        streams.copy_to_port(run, span, step.state_bar, step.gradient.ports.entering, last=False)
    if run.congested[step.number] or step.gradient.of_shares:  # else no derivative depends on what was at the ports
        streams.copy_to_port(run, span, step.state, run.ports.at_end, last=True)
        roads.find_density(run, scratch.forward, span, step.state)
        for c in range(run.net.classes):
            roads.find_leaving(run, scratch.forward, span, c)
            roads.find_sending(run, span, c, step.state)


@by_block
def _derive(run: Run, scratch: ReverseScratch, span: Span, step: ReverseStep) -> None:
    control.derive(run, span, run.timetable.stale[step.number])


@kernel
def _reverse_observables(observables: Observables, readings_bar: Floats, state_bar: Floats, number: int) -> None:
    for group in range(len(observables.place)):
        first, place = observables.group_start[group], observables.place[group, number]
        for k in range(observables.group_start[group + 1] - first if place != NONE else 0):
            for index in range(observables.entry_start[first + k], observables.entry_start[first + k + 1]):
                state_bar[observables.slot[index]] += observables.weight[index] * readings_bar[place + k]
