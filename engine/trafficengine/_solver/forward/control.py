"""The control stage: changes and actors set the inputs. See `discretize/inputs.py` and `discretize/actors.py`."""

from trafficengine._core.jit.compiler import entry, inline, kernel, viewing
from trafficengine._core.jit.machine import call, view
from trafficengine._solver.discretize.actors import SETS
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.discretize.inputs import FEEDS, PEAKS
from trafficengine._solver.forward import nodes, roads
from trafficengine._solver.forward.blocks import span_of
from trafficengine._solver.forward.workspace import Run, Span, Step


@kernel
def apply_changes(run: Run, first: int, end: int) -> None:
    changes, low, inputs = run.changes, run.timetable.low, run.inputs.all
    for change in range(first, end):
        run.replaced[change] = inputs[low[change]]
        for index in range(low[change], low[change] + run.timetable.reach[change]):
            inputs[index] = changes.value[change]


@kernel
def undo_changes(run: Run, first: int, end: int) -> None:
    low, inputs = run.timetable.low, run.inputs.all
    for change in range(end - 1, first - 1, -1):
        for index in range(low[change], low[change] + run.timetable.reach[change]):
            inputs[index] = run.replaced[change]


@kernel
def let_actors_act(run: Run, step: Step) -> None:
    """All see the inputs as they were, and then all set theirs."""
    actors = run.actors
    for actor in range(len(actors.act) if step.first else 0):
        set_inputs(run, actor, step.state)
    for actor in range(len(actors.act)):
        if actors.due[actor, step.number]:
            call(actors.act[actor], arguments_of(run, actor, step.state, step.number))
    for actor in range(len(actors.act)):
        if actors.due[actor, step.number] == SETS:
            set_inputs(run, actor, step.state)


@viewing
def part_of(array: Floats | Ints, starts: Ints, actor: int) -> Floats | Ints:
    return view(array, starts[actor], starts[actor + 1] - starts[actor])


@viewing
def memory_of(run: Run, actor: int, state: Floats) -> Floats:
    starts = run.actors.memory_start
    return view(state, starts[actor], starts[actor + 1] - starts[actor])


@inline
def arguments_of(run: Run, actor: int, state: Floats, step: int) -> tuple[object, ...]:
    integers = part_of(run.actors.integers, run.actors.integer_start, actor)
    numbers = part_of(run.actors.numbers, run.actors.number_start, actor)
    return state, memory_of(run, actor, state), run.inputs.all, integers, numbers, step


@kernel
def set_inputs(run: Run, actor: int, state: Floats) -> None:
    actors, inputs, memory = run.actors, run.inputs.all, memory_of(run, actor, state)
    low, high = part_of(actors.low, actors.set_start, actor), part_of(actors.high, actors.set_start, actor)
    for k in range(len(low)):
        for index in range(low[k], high[k]):
            inputs[index] = memory[k]


@inline
def sets_inputs(run: Run, step: Step) -> bool:
    return run.timetable.sets[step.number] or (step.first and len(run.actors.act) > 0)


@inline
def stale_in(run: Run, step: Step) -> int:
    return run.timetable.stale[step.number] | (run.actors.stale if step.first else 0)


@kernel
def derive(run: Run, span: Span, stale: int) -> None:
    if stale & PEAKS:
        roads.find_peaks(run, span)
    if stale & FEEDS:
        nodes.copy_shares(run, span)


@entry
def seek(run: Run, applied: int, wanted: int) -> None:
    """Go from having `applied` changes in force to having `wanted`, forward or back."""
    apply_changes(run, applied, wanted)
    undo_changes(run, wanted, applied)
    for block in range(len(run.net.blocks.node_start) - 1):
        derive(run, span_of(run.net, block), PEAKS | FEEDS)
