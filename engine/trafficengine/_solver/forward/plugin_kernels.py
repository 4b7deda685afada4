"""Wraps a plugin's small function in a loop over cells, or a call for one node, and compiles it."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types

from trafficengine._core.jit.compiler import address, foreign, viewing
from trafficengine._core.jit.machine import strided, view
from trafficengine._core.jit.numbers import dual, tangent_of, value_of
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.workspace import DiagramCells, Traffic
from trafficengine.plugin import Cell, Diagram, Node
from trafficengine.plugin._compiling import compiling, diagram_functions, road_before_peak, road_of

_ROUNDING = 1e-14
FLOATS = types.float64[::1]
DIAGRAM_CELLS = types.NamedTuple((FLOATS, types.int64, *4 * [FLOATS]), DiagramCells)
TRAFFIC = types.NamedUniTuple(FLOATS, len(Traffic._fields), Traffic)
RATE_ARRAYS = types.UniTuple(FLOATS, 6)
LAW_ARGUMENTS = (FLOATS, FLOATS, FLOATS, types.int64[::1], FLOATS, types.int64)


@cache
def diagram_kernels(diagram: Diagram) -> tuple[int, int]:
    """The addresses of the kernels behind `roads.find_peaks` and `roads.evaluate_diagrams`."""
    flow, critical_density, count = diagram_functions(diagram)

    def find_peak(cells: DiagramCells) -> float:
        for i in range(len(cells.speed)):
            numbers = strided(cells.speed, i, cells.stride, count)
            road = road_before_peak((dual(numbers[0], 1.0), *numbers[1:]))
            density = critical_density(road)
            peak, critical = flow(density, road), value_of(density)
            cells.critical_density[i], cells.peak_flow[i] = critical, value_of(peak)
            # A concave flow that starts at the free speed, and has it at its peak, has it in between.
            straight = abs(value_of(peak) - cells.speed[i] * critical) <= _ROUNDING * value_of(peak)
            cells.peak_slope[i], cells.linear_up_to[i] = tangent_of(peak), critical if straight else -math.inf
        return 0.0

    def evaluate(cells: DiagramCells, traffic: Traffic, inverse: Floats) -> float:
        """Demand D = Q(min(r, r*)) and supply S = Q(max(r, r*)), where Q peaks at r*. The speed is Q(r) / r."""
        for i in range(len(cells.speed)):
            density, peak = traffic.density[i], cells.peak_flow[i]
            here = max(flow(density, road_of(strided(cells.speed, i, cells.stride, count), peak)), 0.0)
            traffic.demand[i], traffic.supply[i] = (
                (here, peak) if density <= cells.critical_density[i] else (peak, here)
            )
            inverse[i] = 1 / density
            traffic.speed[i] = here * inverse[i]
        return 0.0

    with compiling(f"the diagram {diagram.name!r}"):
        return address(find_peak, (DIAGRAM_CELLS,)), address(evaluate, (DIAGRAM_CELLS, TRAFFIC, FLOATS))


def rule_arguments(number: Any) -> tuple[Any, Any, Any]:
    """The types of a Node, of the served fractions, and of `Tables.tuned`, for a type of number."""
    vector, matrix = types.Array(number, 1, "C"), types.Array(number, 2, "C")
    fields = (vector, vector, matrix, vector, vector, vector, matrix, FLOATS, types.float64, types.float64)
    return types.NamedTuple(fields, Node), matrix, vector


@viewing
def borrowed(node: Node, parameters: Any) -> Node:
    """The same, with these parameters, and with arrays that the compiler knows to have no owner.

    It would otherwise count the references to all eight at each call within a rule, for a fifth of a town's run.
    """
    n, m = node.share.shape
    return Node(
        view(node.demand, 0, n), view(node.supply, 0, m), view(node.share, 0, (n, m)), view(node.priority, 0, n),
        view(node.capacity, 0, n), view(node.stored, 0, m), view(node.work, 0, node.work.shape),
        view(parameters, 0, len(parameters)), node.time, node.dt,
    )  # fmt: skip


@cache
def rule_kernel(function: Callable[..., None], number: Any = types.float64) -> int:
    rule = foreign(function)

    def solve(node: Node, served: Any, _: Any) -> float:
        rule(borrowed(node, node.parameters), view(served, 0, served.shape))
        return 0.0

    return address(solve, rule_arguments(number))


@cache
def rate_kernel(function: Callable[[Cell], float]) -> int:
    rate = foreign(function)

    def total_rate(arrays: Any, tally: Any, tallied: bool) -> float:
        vehicles, speed, density, free_speed, parameters, weight = arrays
        total = 0.0
        for i in range(len(vehicles)):
            amount = weight[i] * rate(Cell(vehicles[i], speed[i], density[i], free_speed[i], parameters))
            total += amount
            if tallied:
                tally[i] += amount
        return total

    return address(total_rate, (RATE_ARRAYS, FLOATS, types.boolean), sums=True)
