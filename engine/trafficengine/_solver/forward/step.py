"""One time step of Godunov's scheme (the cell transmission model), in five stages:

    control   observations → inputs       schedules, controllers and route choice
    roads     densities → demand, supply, and the flux between cells
    nodes     demand, supply, shares → served fractions
    update    vehicles += in − out
    observe   state → objectives, detectors, frames

For a class with the density ρ, among all classes' r in car equivalents, and the fundamental diagram Q with its peak at
r* (Goatin, Klar and Mezquita-Nieto, arXiv:2604.00670):

    F[i] = ρ[i] / r[i] × min(D(r[i]), S(r[i + 1]))        D(r) = Q(min(r, r*))        S(r) = Q(max(r, r*))
    ρ'[i] = ρ[i] − Δt / Δx × (F[i] − F[i − 1])

With `scheme = "muscl"`, `muscl.py` replaces the fluxes within each road by ones of second order.

`tests/reference.py` is the same step in plain NumPy, and `adjoint/step.py` is its transpose. For that, a step can keep
the state that it starts from in a `Trajectory`. A stage under `@by_block` is written for one block of the network;
`blocks.py` shares those among the threads.
"""

from trafficengine._core.jit.compiler import entry, kernel
from trafficengine._core.jit.machine import pin
from trafficengine._core.jit.team import Team, meet
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward import (
    control,
    frames,
    junction,
    muscl,
    nodes,
    observe,
    roads,
    streams,
    trajectory,
    update,
)
from trafficengine._solver.forward.blocks import by_block, leads
from trafficengine._solver.forward.workspace import Run, Scratch, Span, Step, Trajectory


@entry
def advance(
    team: Team, scratch: Scratch, run: Run, kept: Trajectory, state: Floats, first_step: int, end_step: int
) -> None:
    for number in range(first_step, end_step):
        step = Step(number, state, number == first_step, pin(kept))
        if len(kept.states):
            trajectory.keep_state(team, run, scratch, step)
        control_stage(team, run, scratch, step)
        roads_stage(team, run, scratch, step)
        nodes_stage(team, run, scratch, step)
        update_stage(team, run, scratch, step)
        observe_stage(team, run, scratch, step)


@kernel
def control_stage(team: Team, run: Run, scratch: Scratch, step: Step) -> None:
    """Bring the inputs up to date: by the clock, and then by what the feedback laws see."""
    if leads(scratch):
        control.apply_events(run, run.timetable.event_start[step.number], run.timetable.event_start[step.number + 1])
        control.apply_laws(run, step)
    if control.sets_inputs(run, step):
        meet(team)


@by_block
def roads_stage(run: Run, scratch: Scratch, span: Span, step: Step) -> None:
    """F = ρ min(D(r), S(r ahead)) / r between cells. Each road posts its end's demand and its start's supply."""
    control.derive(run, span, control.stale_in(run, step))
    if step.first:
        streams.copy_to_port(run, span, step.state, run.ports.at_end, last=True)
    observe.counts(run, span, step)
    roads.find_density(run, scratch, span, step.state)
    muscl.prepare(run, scratch, span, step.state)
    for c in range(run.net.classes):
        roads.find_leaving(run, scratch, span, c)
        muscl.correct_leaving(run, scratch, span, c)
        roads.find_sending(run, span, c, step.state)
        observe.cells(run, scratch, span, c, step)  # here, while their speeds are at hand


@by_block
def nodes_stage(run: Run, scratch: Scratch, span: Span, step: Step) -> None:
    """Let every movement through. Where that is too much for an exit, the node's rule says who is served."""
    nodes.pass_freely(run, span, step.state)
    nodes.mark_congestion(run, span)
    junction.solve_marked(run, scratch, span, step)
    if len(step.trajectory.solved):
        trajectory.keep_solved(run, span, step)


@by_block
def update_stage(run: Run, scratch: Scratch, span: Span, step: Step) -> None:
    """N ← N + in − out in every cell, with what the nodes let through at the roads' two ends."""
    for c in range(run.net.classes):
        update.move(run, scratch, span, c, step)
    update.take_back(run, span, step)
    update.count(run, span, step)
    frames.keep_driving(run, span, step)  # here, before another thread goes on with the block


@kernel
def observe_stage(team: Team, run: Run, scratch: Scratch, step: Step) -> None:
    """Read the new state: observables for objectives, constraints and detectors. The rest is read in passing, above."""
    if leads(scratch):
        observe.observables(run.observables, step.state, step.number + 1)
