"""The vector-Jacobian products of plugins: by dual numbers for diagrams and rates, and by a tape for junctions."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import njit, types

from trafficengine._core.errors import PluginError
from trafficengine._core.jit.compiler import address, foreign, inline, kernel, viewing
from trafficengine._core.jit.machine import strided, view
from trafficengine._core.jit.numbers import TAPED, chain, dual, seeded, tangent_of, taped, value_of
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.plugin_kernels import (
    DIAGRAM_CELLS,
    FLOATS,
    RATE_ARRAYS,
    TRAFFIC,
    borrowed,
    rule_arguments,
    rule_kernel,
)
from trafficengine._solver.forward.workspace import TIE, DiagramCells, Traffic
from trafficengine.plugin import Cell, Diagram, Junction, Node, Partials
from trafficengine.plugin._compiling import compiling, diagram_functions, road_before_peak, road_of

_EMPTY = 1e-9  # car equivalents per km, below which the slope of flow / density is all rounding
_STEP = 1e-7  # of a finite difference, relative
_PULLBACK = (DIAGRAM_CELLS, FLOATS, FLOATS, TRAFFIC, FLOATS)


@inline
def _side(density: float, critical: float, demand_bar: float, supply_bar: float) -> tuple[float, float, float]:
    """The density at which to differentiate Q, and the adjoints of Q(r) and of the peak Q(r*).

    Up to r* the demand is Q(r) and the supply the peak; above it they swap. At r* itself the left derivative is taken.
    """
    if density <= critical * TIE:
        return min(density, critical * (2 - TIE)), demand_bar, supply_bar
    return density, supply_bar, demand_bar


@cache
def diagram_pullback(diagram: Diagram) -> int:
    """From the adjoints of demand, supply and the speed Q(r) / r, to those of the density r and the free speed."""
    flow, _, count = diagram_functions(diagram)

    def pull_back(cells: DiagramCells, density: Floats, inverse: Floats, bar: Traffic, free_speed_bar: Floats) -> float:
        for i in range(len(cells.speed)):
            at, flow_bar, peak_bar = _side(density[i], cells.critical_density[i], bar.demand[i], bar.supply[i])
            numbers, peak_slope = strided(cells.speed, i, cells.stride, count), cells.peak_slope[i]
            road = road_of(numbers, cells.peak_flow[i])
            quicker = road_of((dual(road.speed, 1.0), *numbers[1:]), dual(road.peak_flow, peak_slope))
            here = flow(dual(at, 1.0), road)
            flow_here, denser, faster = value_of(here), tangent_of(here), tangent_of(flow(at, quicker))
            if at > road.jam_density * TIE:  # other classes have crept in past it, or a lane has closed
                flow_here = denser = faster = 0.0
            speed_slope = (denser - flow_here * inverse[i]) * inverse[i] if at > _EMPTY else 0.0
            bar.density[i] += flow_bar * denser + bar.speed[i] * speed_slope
            free_speed_bar[i] += (flow_bar + bar.speed[i] * inverse[i]) * faster + peak_bar * peak_slope
        return 0.0

    with compiling(f"the derivative of the diagram {diagram.name!r}"):
        return address(pull_back, _PULLBACK)


@cache
def shape_pullback(diagram: Diagram) -> int:
    """The same, to those by each of the diagram's other numbers, in one forward-mode pass each."""
    flow, critical_density, count = diagram_functions(diagram)

    def pull_back(cells: DiagramCells, density: Floats, inverse: Floats, bar: Traffic, numbers_bar: Floats) -> float:
        for number in range(1, count):
            number_bar = view(numbers_bar, number * cells.stride, len(cells.speed))
            for i in range(len(cells.speed)):
                at, flow_bar, peak_bar = _side(density[i], cells.critical_density[i], bar.demand[i], bar.supply[i])
                numbers = seeded(strided(cells.speed, i, cells.stride, count), number)
                road = road_before_peak(numbers)
                peak = flow(critical_density(road), road)
                here = tangent_of(flow(at, road_of(numbers, peak))) if at <= road.jam_density * TIE else 0.0
                number_bar[i] += (flow_bar + bar.speed[i] * inverse[i]) * here + peak_bar * tangent_of(peak)
        return 0.0

    with compiling(f"the derivative of the diagram {diagram.name!r}"):
        return address(pull_back, _PULLBACK)


@cache
def rate_pullback(function: Callable[[Cell], float], of_free_speed: bool) -> int:
    rate = foreign(function)

    def pull_back(arrays: Any, outputs: Any, sum_bar: float) -> float:
        vehicles, speed, density, free, parameters, weight = arrays
        vehicles_bar, speed_bar, density_bar, _ = outputs
        for i in range(len(vehicles)):
            n, v, r, rate_bar = vehicles[i], speed[i], density[i], sum_bar * weight[i]
            vehicles_bar[i] += rate_bar * tangent_of(rate(Cell(dual(n, 1.0), v, r, free[i], parameters)))
            speed_bar[i] += rate_bar * tangent_of(rate(Cell(n, dual(v, 1.0), r, free[i], parameters)))
            density_bar[i] += rate_bar * tangent_of(rate(Cell(n, v, dual(r, 1.0), free[i], parameters)))
        return 0.0

    def pull_back_all(arrays: Any, outputs: Any, sum_bar: float) -> float:
        vehicles, speed, density, free, parameters, weight = arrays
        for i in range(len(vehicles)):
            cell = Cell(vehicles[i], speed[i], density[i], dual(free[i], 1.0), parameters)
            outputs[3][i] += sum_bar * weight[i] * tangent_of(rate(cell))
        return others(arrays, outputs, sum_bar)

    others = kernel(pull_back)
    return address(
        pull_back_all if of_free_speed else pull_back, (RATE_ARRAYS, types.UniTuple(FLOATS, 4), types.float64)
    )


@cache
def taped_rule(rule: Junction, of_parameters: bool = False, of_capacity: bool = False) -> tuple[int, bool]:
    """The address of a rule on Taped numbers, and whether its derivatives are exact.

    Those by its parameters, and by the roads' capacities, may be left out unless they are asked for.
    A rule that uses what Taped numbers lack, such as arrays of its own, gets local finite differences.
    """
    solve, tuned = foreign(rule.solve), of_parameters or of_capacity
    if rule.partials:
        with compiling(f"the partials of the junction {rule.name!r}"):
            return _with_partials(solve, foreign(rule.partials), tuned), not tuned

    def solve_tuned(node: Node, served: Any, parameters: Any) -> float:
        solve(borrowed(node, parameters), view(served, 0, served.shape))
        return 0.0

    try:
        with compiling(rule.name):
            if of_parameters:
                return address(solve_tuned, rule_arguments(TAPED)), True
            return rule_kernel(rule.solve, TAPED), True
    except PluginError:
        with compiling(f"the junction {rule.name!r}"):
            return _with_partials(solve, _differences(solve), tuned), False


@viewing
def _flat(array: Any) -> Any:
    return view(array, 0, array.size)


@njit
def _values(numbers: Any) -> Any:
    plain = np.empty(numbers.shape)
    for k in range(plain.size):
        _flat(plain)[k] = _flat(numbers)[k].value
    return plain


@njit
def _plain(node: Any) -> Node:
    return Node(
        _values(node.demand), _values(node.supply), _values(node.share), _values(node.priority),
        _values(node.capacity), _values(node.stored), _values(node.work), node.parameters.copy(), node.time, node.dt,
    )  # fmt: skip


@viewing
def _inputs(fields: Any) -> Any:
    """The five that a Node and its Partials both have, each flat."""
    return _flat(fields.demand), _flat(fields.supply), _flat(fields.share), _flat(fields.priority), _flat(fields.stored)


def _with_partials(solve: Any, differentiate: Any, tuned: bool) -> int:
    def solve_and_chain(node: Node, served: Any, parameters: Any) -> float:
        n, m = served.shape
        values = _values(served)
        solve(_plain(node), values)
        by_inlet, by_exit = (n, m, n), (n, m, m)
        partials = Partials(
            np.zeros(by_inlet), np.zeros(by_exit), np.zeros((n, m, n, m)), np.zeros(by_inlet), np.zeros(by_exit)
        )
        differentiate(_plain(node), partials)
        results, numbers, gradient = _flat(served), _inputs(node), _inputs(partials)
        for out in range(n * m):
            result = taped(_flat(values)[out], 0, 0)
            for field in range(len(numbers)):
                inputs, input_bar = numbers[field], gradient[field]
                for k in range(len(inputs)):
                    result = chain(result.value, result, 1.0, inputs[k], input_bar[out * len(inputs) + k])
            results[out] = result
        if tuned:  # Partials has no place for these
            plain, moved = _plain(node), np.empty((n, m))
            for inputs, stated in ((node.capacity, plain.capacity), (parameters, plain.parameters)):
                for k in range(len(inputs)):
                    step = _STEP * (stated[k] or 1e-3)  # away from zero, so that an index stays what it is
                    stated[k] += step
                    moved.fill(1.0)
                    plain.work.fill(0.0)
                    solve(plain, moved)
                    stated[k] = inputs[k].value
                    for out in range(n * m):
                        slope = (_flat(moved)[out] - _flat(values)[out]) / step
                        results[out] = chain(results[out].value, results[out], 1.0, inputs[k], slope)
        return 0.0

    return address(solve_and_chain, rule_arguments(TAPED))


def _differences(solve: Any) -> Any:
    """Partials by central differences, one-sided at zero (Samaranayake et al., remark 12)."""

    @njit
    def differentiate(node: Node, out: Partials) -> None:
        numbers, gradient, served = _inputs(node), _inputs(out), np.empty(node.share.shape)
        for field in range(len(numbers)):
            inputs = numbers[field]
            for k in range(len(inputs)):
                stated = inputs[k]
                step = _STEP * max(stated, 1e-3)
                low, high = stated - step if stated > step else stated, stated + step
                for end, sign in ((high, 1.0), (low, -1.0)):
                    inputs[k] = end
                    served.fill(1.0)
                    node.work.fill(0.0)
                    solve(node, served)
                    for movement in range(served.size):
                        gradient[field][movement * len(inputs) + k] += sign * _flat(served)[movement] / (high - low)
                inputs[k] = stated

    return differentiate
