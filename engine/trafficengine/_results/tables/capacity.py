"""An approach's capacity, found by asking its junction's rule what it serves when that approach is saturated."""

from trafficengine._core.jit.compiler import kernel
from trafficengine._core.jit.machine import call, view
from trafficengine._core.jit.sums import clear
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.workspace import TINY
from trafficengine.plugin import Node

_ENDLESS = 1e6  # car equivalents: a queue that is never empty


@kernel
def ask(rule: int, node: Node, served: Floats) -> None:
    """Fill in what the rule at this address serves."""
    clear(view(node.work, 0, node.work.size))
    for i in range(len(node.demand)):
        for j in range(len(node.supply)):
            served[i, j] = 1.0
    call(rule, (node, served, node.parameters))


@kernel
def flow_from(node: Node, served: Floats, i: int) -> float:
    """In car equivalents an hour, like the next."""
    flow = 0.0
    for j in range(len(node.supply)):
        flow += node.demand[i] * node.share[i, j] * served[i, j]
    return flow


@kernel
def capacity_of(rule: int, node: Node, served: Floats, i: int, saturation: float, sees_queues: bool) -> float:
    """What passes in this step if road i sends its `saturation` flow, and the others what they do."""
    demand, place = node.demand[i], len(node.parameters) - len(node.demand) + i
    queue = node.parameters[place] if sees_queues else 0.0
    node.demand[i] = saturation + TINY
    if sees_queues:
        node.parameters[place] = _ENDLESS
    ask(rule, node, served)
    capacity, node.demand[i] = flow_from(node, served, i), demand
    if sees_queues:
        node.parameters[place] = queue
    return capacity
