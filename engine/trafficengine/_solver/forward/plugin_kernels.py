"""Wraps a plugin's small function in a loop over cells, or a call for one node, and compiles it."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types

from trafficengine._core.jit.compiler import address, foreign
from trafficengine._core.jit.numbers import dual, tangent_of, value_of
from trafficengine.plugin import Cell, Diagram, Node
from trafficengine.plugin._compiling import compiling, diagram_functions

_ROUNDING = 1e-14
FLOATS = types.float64[::1]
DIAGRAM_ARRAYS = types.UniTuple(FLOATS, 8)
RATE_ARRAYS = types.UniTuple(FLOATS, 6)
LAW_ARGUMENTS = (FLOATS, FLOATS, FLOATS, types.int64[::1], FLOATS, types.int64)


@cache
def diagram_kernels(diagram: Diagram) -> tuple[int, int]:
    """The addresses of the kernels behind `roads.find_peaks` and `roads.evaluate_diagrams`."""
    flow, critical_density, road_of = diagram_functions(diagram)

    def find_peak(arrays: Any) -> float:
        speed, jam, capacity, wave, critical, peak_flow, peak_slope, linear_up_to = arrays
        for i in range(len(speed)):
            road = road_of(dual(speed[i], 1.0), jam[i], capacity[i], wave[i], capacity[i])
            density = critical_density(road)
            peak = flow(density, road)
            critical[i], peak_flow[i], peak_slope[i] = value_of(density), value_of(peak), tangent_of(peak)
            # A concave flow that starts at the free speed, and has it at its peak, has it in between.
            straight = abs(value_of(peak) - speed[i] * critical[i]) <= _ROUNDING * value_of(peak)
            linear_up_to[i] = critical[i] if straight else -math.inf
        return 0.0

    def evaluate(arrays: Any, scratch: Any) -> float:
        speed, jam, capacity, wave, critical, peak_flow, _, _ = arrays
        density, inverse, demand, supply, velocity = scratch
        for i in range(len(speed)):
            peak = peak_flow[i]
            here = max(flow(density[i], road_of(speed[i], jam[i], capacity[i], wave[i], peak)), 0.0)
            demand[i], supply[i] = (here, peak) if density[i] <= critical[i] else (peak, here)
            inverse[i] = 1 / density[i]
            velocity[i] = here * inverse[i]
        return 0.0

    with compiling(f"the diagram {diagram.name!r}"):
        return address(find_peak, (DIAGRAM_ARRAYS,)), address(evaluate, (DIAGRAM_ARRAYS, types.UniTuple(FLOATS, 5)))


def rule_arguments(number: Any) -> tuple[Any, Any, Any]:
    """The types of a Node, of the served fractions, and of `Tables.tuned`, for a type of number."""
    vector, matrix = types.Array(number, 1, "C"), types.Array(number, 2, "C")
    fields = (vector, vector, matrix, vector, vector, vector, matrix, FLOATS, types.float64, types.float64)
    return types.NamedTuple(fields, Node), matrix, vector


@cache
def rule_kernel(function: Callable[..., None], number: Any = types.float64) -> int:
    rule = foreign(function)

    def solve(node: Node, served: Any, _: Any) -> float:
        rule(node, served)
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
