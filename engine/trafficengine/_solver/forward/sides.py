"""What solving one node reads and writes, and the tables that it works in."""

from typing import Any, NamedTuple

from trafficengine._core.jit.compiler import kernel
from trafficengine._core.jit.machine import view
from trafficengine._core.jit.watched import is_watched, read, values_in
from trafficengine._solver.discretize.arrays import Net
from trafficengine._solver.forward.nodes import sinks_at
from trafficengine.plugin import Node


class Sides(NamedTuple):
    """The arrays that a node reads, then the two that it writes. In the reverse sweep each is `Watched`."""

    demand: Any
    supply: Any
    capacity: Any
    density: Any
    priority: Any
    origin_priority: Any
    inflow: Any
    outflow: Any
    jam_density: Any
    road_capacity: Any
    now: Any
    entering: Any
    after: Any


class Tables(NamedTuple):
    """One node's numbers. i is a road in, j an exit; the roads out come first, and a sink last."""

    node: int
    inlets: Any
    first_out: int
    roads_out: int
    sent: Any  # [class, i, j], vehicles
    shares: Any  # [class, i, j]
    served: Any  # [class, i, j]
    bound: Any  # [j]: the part of one road's density that is bound for each exit
    released: Any  # [class, j]: the part of those who are served or stored that goes on at once
    taken: Any  # [j]: car equivalents that enter
    waiting: Any  # [class]: at one origin
    wanted: Any  # [class]
    rule: Node  # what the rule sees
    tuned: Any  # its parameters again, if their derivatives are wanted


def numbers_needed(classes: int, roads_in: Any, exits: Any, work: Any, parameters: Any) -> Any:
    """How much scratch `tables_of` takes."""
    return (3 * classes + 1) * roads_in * exits + 3 * roads_in + (classes + 4) * exits + 2 * classes + work + parameters


@kernel
def tables_of(net: Net, parameters: Any, numbers: Any, node: int, step: int) -> Tables:
    nodes, classes = net.nodes, net.classes
    n = nodes.inlet_start[node + 1] - nodes.inlet_start[node]
    roads_out = nodes.road_start[node + 1] - nodes.road_start[node]
    first_sink, end_sink = sinks_at(net, node, node + 1)
    m = roads_out + (end_sink > first_sink)
    rows, columns = nodes.work_shape[node, 0], nodes.work_shape[node, 1]
    cube = classes * n * m
    by_inlet = 3 * cube + n * m
    by_exit = by_inlet + 3 * n
    rest = by_exit + (classes + 4) * m
    for k in range(rest + 2 * classes):
        numbers[k] = 0.0
    first, count = nodes.parameter_start[node], nodes.parameter_start[node + 1] - nodes.parameter_start[node]
    tuned = view(numbers, rest + 2 * classes + rows * columns, count if is_watched(parameters) else 0)
    for k in range(len(tuned)):
        tuned[k] = read(parameters, first + k)
    rule = Node(
        demand=view(numbers, by_inlet, n),
        supply=view(numbers, by_exit, m),
        share=view(numbers, 3 * cube, (n, m)),
        priority=view(numbers, by_inlet + n, n),
        capacity=view(numbers, by_inlet + 2 * n, n),
        stored=view(numbers, by_exit + m, m),
        work=view(numbers, rest + 2 * classes, (rows, columns)),
        parameters=view(values_in(parameters), first, count),
        time=net.start_seconds + step * net.dt_seconds,
        dt=net.dt_seconds,
    )
    return Tables(
        node,
        view(nodes.inlets, nodes.inlet_start[node], n),
        nodes.road_start[node],
        roads_out,
        sent=view(numbers, 0, (classes, n, m)),
        shares=view(numbers, cube, (classes, n, m)),
        served=view(numbers, 2 * cube, (classes, n, m)),
        bound=view(numbers, by_exit + 3 * m, m),
        released=view(numbers, by_exit + 4 * m, (classes, m)),
        taken=view(numbers, by_exit + 2 * m, m),
        waiting=view(numbers, rest, classes),
        wanted=view(numbers, rest + classes, classes),
        rule=rule,
        tuned=tuned,
    )
