"""Lets a block with no vehicles skip its work, which would only write again what is already there.

A block is BUSY, then EMPTY for one step in which it posts an empty road's values at its ports, then RESTING.
"""

from trafficengine._compiler.jit import inline, kernel
from trafficengine._compiler.machine import view
from trafficengine._compiler.sums import any_in
from trafficengine._forward.frames import frame_row
from trafficengine._forward.nodes import solved_in, store_in
from trafficengine._forward.roads import cells_of
from trafficengine._forward.workspace import BUSY, EMPTY, RESTING, Run, Span, Step
from trafficengine._layout.arrays import BUFFERS, NONE, ORIGINS, SINKS, Floats, Net


@kernel
def roads_rest(run: Run, span: Span, step: Step) -> bool:
    was = run.activity[span.block]
    if run.idle[span.block] and _calm(run, step):  # nothing has touched it
        return True
    activity = (
        BUSY if _has_vehicles(run.net, span, step.state) else RESTING if was != BUSY and _calm(run, step) else EMPTY
    )
    if activity != was:  # the threads share this cache line
        run.activity[span.block] = activity
    return activity == RESTING


@inline
def _calm(run: Run, step: Step) -> bool:
    """Whether this step is like the last: with the same inputs, and with nothing to keep."""
    repeats = not step.first and step.number > 1 and run.terms.steady
    return repeats and not run.timetable.sets[step.number] and frame_row(run, step.number) == NONE


@inline
def _has_vehicles(net: Net, span: Span, now: Floats) -> bool:
    for c in range(net.classes):
        vehicles = cells_of(net, now, span, c)
        if (span.cells and vehicles[0]) or any_in(vehicles):
            return True
    for store in (ORIGINS, BUFFERS, SINKS):
        first, count = store_in(net, span, store)
        if any_in(view(now, first, count)):
            return True
    return False


@kernel
def nodes_rest(run: Run, span: Span) -> bool:
    """If so, the block is `idle`, and needs no update either."""
    idle = run.activity[span.block] == RESTING and not _stirring(run, span)
    if idle != run.idle[span.block]:
        run.idle[span.block] = idle
    return idle


@inline
def _stirring(run: Run, span: Span) -> bool:
    """Whether a node had to be solved in the last step, or anything may be coming in."""
    nodes = run.net.nodes
    stirring = any_in(solved_in(run, span))
    for road in nodes.inlets[nodes.inlet_start[span.first_node] : nodes.inlet_start[span.end_node]]:
        stirring |= run.activity[run.net.roads.block[road]] == BUSY
    return stirring
