"""One time step of Godunov's scheme, in five stages:

    control   observations → inputs       schedules, controllers and route choice
    roads     densities → demand, supply, and the flux between cells
    nodes     demand, supply, shares → served fractions
    update    vehicles += in − out
    observe   state → objectives, detectors, frames

`tests/reference.py` is the same step in plain NumPy, and `_adjoint/step.py` is its transpose.
A stage under `@by_block` is written for one block of the network; `blocks.py` shares those among the threads.
"""

from trafficengine._compiler.jit import entry, kernel
from trafficengine._compiler.machine import pin
from trafficengine._compiler.team import Team, meet
from trafficengine._forward import control, frames, junction, nodes, observe, rest, roads, update
from trafficengine._forward.blocks import by_block, leads
from trafficengine._forward.workspace import Member, Run, Span, Step
from trafficengine._layout.arrays import Floats, Ints


@entry
def advance(team: Team, own: Member, whole: Run, states: Floats, rows: Ints, first_step: int) -> None:
    """Take len(rows) - 1 steps, the k-th from the state in row rows[k] to that in rows[k + 1]. They may be one."""
    run, member = pin(whole), pin(own)
    for k in range(len(rows) - 1):
        step = Step(first_step + k, states[rows[k]], states[rows[k + 1]], k == 0, rows[k] == rows[k + 1])
        control_stage(team, run, member, step)
        roads_stage(team, run, member, step)
        nodes_stage(team, run, member, step)
        update_stage(team, run, member, step)
        observe_stage(team, run, member, step)


@kernel
def control_stage(team: Team, run: Run, member: Member, step: Step) -> None:
    """Bring the inputs up to date: by the clock, and then by what the actors see."""
    if leads(member):
        control.apply_changes(run, run.timetable.change_start[step.number], run.timetable.change_start[step.number + 1])
        control.let_actors_act(run, step)
    if control.sets_inputs(run, step):
        meet(team)


@by_block
def roads_stage(run: Run, member: Member, span: Span, step: Step) -> None:
    """F = ρ min(D(r), S(r ahead)) / r between cells. Each road posts its end's demand and its start's supply."""
    control.derive(run, span, control.stale_in(run, step))
    resting = rest.roads_rest(run, span, step)
    observe.counts(run, span, step)
    if not resting:
        roads.find_density(run, member, span, step.now)
        for c in range(run.net.classes):
            leaving = roads.cells_of(run.net, run.leaving, span, c)
            roads.find_leaving(run, member, span, c, leaving)
            roads.find_sending(run, span, c, step.now, leaving, step.first)
            observe.cells(run, member, span, c, step)  # here, while their speeds are at hand


@by_block
def nodes_stage(run: Run, member: Member, span: Span, step: Step) -> None:
    """Let every movement through. Where that is too much for an exit, the node's rule says who is served."""
    if not rest.nodes_rest(run, span):
        nodes.pass_freely(run, span, step.now)
        nodes.mark_congestion(run, span)
        junction.solve_marked(run, member, span, step)


@by_block
def update_stage(run: Run, member: Member, span: Span, step: Step) -> None:
    """N ← N + in − out in every cell, with what the nodes let through at the roads' two ends."""
    if not run.idle[span.block]:
        for c in range(run.net.classes):
            update.move(run, member, span, c, step)
        update.take_back(run, span, step)
        update.count(run, span, step)
        frames.keep_driving(run, span, step)  # here, before another thread goes on with the block


@kernel
def observe_stage(team: Team, run: Run, member: Member, step: Step) -> None:
    """Read the new state: gauges for objectives, constraints and detectors. The rest is read in passing, above."""
    if leads(member):
        observe.gauges(run.gauges, step.after, step.number + 1)
