"""Lets a block with no vehicles skip its work, which would only write again what is already there.

A block is BUSY, then EMPTY for one step in which it posts an empty road's values at its ports, then RESTING.
"""

from typing import Any

from trafficengine._compiler.jit import inline, kernel
from trafficengine._compiler.machine import view
from trafficengine._compiler.sums import any_in
from trafficengine._forward.nodes import store_in
from trafficengine._forward.roads import cells_of
from trafficengine._forward.workspace import BUSY, EMPTY, RESTING, Span
from trafficengine._layout.arrays import BUFFERS, ORIGINS, SINKS, Floats


@kernel
def roads_rest(run: Any, span: Span, now: Floats, calm: bool) -> bool:
    """`calm` means that this step is like the last: in place, with the same inputs, and with nothing to keep."""
    was = run.activity[span.block]
    activity = BUSY if _has_vehicles(run.net, span, now) else RESTING if calm and was != BUSY else EMPTY
    if activity != was:  # the threads share this cache line
        run.activity[span.block] = activity
    return activity == RESTING


@inline
def _has_vehicles(net: Any, span: Span, now: Floats) -> bool:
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
def nodes_rest(run: Any, span: Span) -> bool:
    """Nothing came out of them in the last step, none had to be solved, and nothing is coming in."""
    if run.activity[span.block] != RESTING:
        return False
    nodes = run.net.nodes
    stirring = any_in(view(run.ports.solved, span.first_node, span.end_node - span.first_node))
    for road in nodes.inlets[nodes.inlet_start[span.first_node] : nodes.inlet_start[span.end_node]]:
        stirring |= run.activity[run.net.roads.block[road]] == BUSY
    return not stirring
