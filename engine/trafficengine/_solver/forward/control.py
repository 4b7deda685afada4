"""The control stage: events and feedback laws set the inputs of `discretize/inputs.py`."""

from trafficengine._core.jit.compiler import entry, inline, kernel, viewing
from trafficengine._core.jit.machine import call, view
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.discretize.feedback_laws import SETS
from trafficengine._solver.discretize.inputs import FEEDS, PEAKS
from trafficengine._solver.forward import nodes, roads
from trafficengine._solver.forward.blocks import span_of
from trafficengine._solver.forward.workspace import Run, Span, Step


@kernel
def apply_events(run: Run, first: int, end: int) -> None:
    events, low, inputs = run.events, run.timetable.low, run.inputs.all
    for event in range(first, end):
        run.replaced[event] = inputs[low[event]]
        for index in range(low[event], low[event] + run.timetable.reach[event]):
            inputs[index] = events.value[event]


@kernel
def undo_events(run: Run, first: int, end: int) -> None:
    low, inputs = run.timetable.low, run.inputs.all
    for event in range(end - 1, first - 1, -1):
        for index in range(low[event], low[event] + run.timetable.reach[event]):
            inputs[index] = run.replaced[event]


@kernel
def apply_laws(run: Run, step: Step) -> None:
    """u = k(x) for each feedback law that is due. All read the old inputs, so their order does not matter."""
    laws = run.laws
    for law in range(len(laws.act) if step.first else 0):
        set_inputs(run, law, step.state)
    for law in range(len(laws.act)):
        if laws.due[law, step.number]:
            call(laws.act[law], arguments_of(run, law, step.state, step.number))
    for law in range(len(laws.act)):
        if laws.due[law, step.number] == SETS:
            set_inputs(run, law, step.state)


@viewing
def part_of(array: Floats | Ints, starts: Ints, law: int) -> Floats | Ints:
    return view(array, starts[law], starts[law + 1] - starts[law])


@viewing
def memory_of(run: Run, law: int, state: Floats) -> Floats:
    starts = run.laws.memory_start
    return view(state, starts[law], starts[law + 1] - starts[law])


@inline
def arguments_of(run: Run, law: int, state: Floats, step: int) -> tuple[object, ...]:
    integers = part_of(run.laws.integers, run.laws.integer_start, law)
    numbers = part_of(run.laws.numbers, run.laws.number_start, law)
    return state, memory_of(run, law, state), run.inputs.all, integers, numbers, step


@kernel
def set_inputs(run: Run, law: int, state: Floats) -> None:
    laws, inputs, memory = run.laws, run.inputs.all, memory_of(run, law, state)
    low, high = part_of(laws.low, laws.set_start, law), part_of(laws.high, laws.set_start, law)
    for k in range(len(low)):
        for index in range(low[k], high[k]):
            inputs[index] = memory[k]


@inline
def sets_inputs(run: Run, step: Step) -> bool:
    return run.timetable.sets[step.number] or (step.first and len(run.laws.act) > 0)


@inline
def stale_in(run: Run, step: Step) -> int:
    return run.timetable.stale[step.number] | (run.laws.stale if step.first else 0)


@kernel
def derive(run: Run, span: Span, stale: int) -> None:
    if stale & PEAKS:
        roads.find_peaks(run, span)
    if stale & FEEDS:
        nodes.copy_shares(run, span)


@entry
def seek(run: Run, applied: int, wanted: int) -> None:
    """Go from having `applied` changes in force to having `wanted`, forward or back."""
    apply_events(run, applied, wanted)
    undo_events(run, wanted, applied)
    for block in range(len(run.net.blocks.node_start) - 1):
        derive(run, span_of(run.net, block), PEAKS | FEEDS)
