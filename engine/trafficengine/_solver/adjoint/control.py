"""The transpose of `forward/control.py`. It also puts the inputs back as they were before the step."""

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.machine import call
from trafficengine._solver.adjoint.workspace import ReverseStep
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.feedback_laws import SETS
from trafficengine._solver.forward.control import arguments_of, memory_of, part_of, set_inputs, undo_events
from trafficengine._solver.forward.workspace import Run


@kernel
def undo(run: Run, step: ReverseStep) -> None:
    """An event or a feedback law sets u until the next one does, so its gradient is Σ u_bar over those steps.

    `gradient.inputs` holds that running sum. It is handed to whatever set the input in this step, and cleared.
    """
    laws, gradient, inputs_bar = run.laws, step.gradient, step.gradient.inputs.all
    for law in range(len(laws.act)):
        memory_bar = memory_of(run, law, step.state_bar)
        if laws.due[law, step.number] == SETS:
            low, high = part_of(laws.low, laws.set_start, law), part_of(laws.high, laws.set_start, law)
            for k in range(len(low)):
                memory_bar[k] += _collected(inputs_bar, low[k], high[k])
            set_inputs(run, law, step.state)
    for law in range(len(laws.act)):
        if laws.due[law, step.number]:
            seen = arguments_of(run, law, step.state, step.number)
            call(gradient.law_kernels[law], seen + (memory_of(run, law, step.state_bar), step.state_bar, inputs_bar))  # noqa: RUF005

    first, end = run.timetable.event_start[step.number], run.timetable.event_start[step.number + 1]
    for event in range(first, end):
        index = run.timetable.low[event]
        gradient.events[event] = _collected(inputs_bar, index, index + run.timetable.reach[event])
    undo_events(run, first, end)


@inline
def _collected(inputs_bar: Floats, low: int, high: int) -> float:
    total = 0.0
    for index in range(low, high):
        total += inputs_bar[index]
        inputs_bar[index] = 0.0
    return total
