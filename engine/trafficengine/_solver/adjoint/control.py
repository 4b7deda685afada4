"""The transpose of `forward/control.py`. It also puts the inputs back as they were before the step."""

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.machine import call
from trafficengine._solver.adjoint.workspace import ReverseStep
from trafficengine._solver.discretize.actors import SETS
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.control import arguments_of, memory_of, part_of, set_inputs, undo_changes
from trafficengine._solver.forward.workspace import Run


@kernel
def undo(run: Run, step: ReverseStep) -> None:
    """All that an input has collected since this step is owed to whoever set it here."""
    actors, slopes, by_inputs = run.actors, step.slopes, step.slopes.inputs.all
    for actor in range(len(actors.act)):
        by_memory = memory_of(run, actor, step.by_state)
        if actors.due[actor, step.number] == SETS:
            low, high = part_of(actors.low, actors.set_start, actor), part_of(actors.high, actors.set_start, actor)
            for k in range(len(low)):
                by_memory[k] += _collected(by_inputs, low[k], high[k])
            set_inputs(run, actor, step.state)
    for actor in range(len(actors.act)):
        if actors.due[actor, step.number]:
            seen = arguments_of(run, actor, step.state, step.number)
            call(slopes.actor_kernels[actor], seen + (memory_of(run, actor, step.by_state), step.by_state, by_inputs))  # noqa: RUF005

    first, end = run.timetable.change_start[step.number], run.timetable.change_start[step.number + 1]
    for change in range(first, end):
        index = run.timetable.low[change]
        slopes.changes[change] = _collected(by_inputs, index, index + run.timetable.reach[change])
    undo_changes(run, first, end)


@inline
def _collected(by_inputs: Floats, low: int, high: int) -> float:
    total = 0.0
    for index in range(low, high):
        total += by_inputs[index]
        by_inputs[index] = 0.0
    return total
