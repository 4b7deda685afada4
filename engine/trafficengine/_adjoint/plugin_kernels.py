"""The local derivatives of plugins, made from their value functions."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import njit, types

from trafficengine._compiler.jit import address, foreign, viewing
from trafficengine._compiler.machine import view
from trafficengine._compiler.numbers import TAPED, chain, dual, slope_of, taped, value_of
from trafficengine._errors import PluginError
from trafficengine._forward.plugin_kernels import (
    DIAGRAM_ARRAYS,
    FLOATS,
    RATE_ARRAYS,
    compiling,
    rule_arguments,
    rule_kernel,
)
from trafficengine._forward.workspace import TIE
from trafficengine.plugin import Cell, Diagram, Junction, Node, Partials, Road

_EMPTY = 1e-9  # car equivalents per km, below which the slope of flow / density is all rounding
_STEP = 1e-7  # of a finite difference, relative


@cache
def diagram_pullback(diagram: Diagram) -> int:
    """From the derivatives by demand, supply and speed, to those by density and free speed."""
    flow = foreign(diagram.flow)

    def pull_back(arrays: Any, scratch: Any) -> float:
        speed, jam, capacity, wave, critical, peak_slope, _ = arrays
        density, inverse, by_demand, by_supply, by_speed, by_density, by_free_speed = scratch
        for i in range(len(speed)):
            free = density[i] <= critical[i] * TIE
            at = min(density[i], critical[i] * (2 - TIE)) if free else density[i]  # off the kink, on the right side
            here = flow(dual(at, 1.0), Road(speed[i], jam[i], capacity[i], wave[i]))
            faster = slope_of(flow(at, Road(dual(speed[i], 1.0), jam[i], capacity[i], wave[i])))
            by_flow, by_peak = by_demand[i], by_supply[i]
            if not free:
                by_flow, by_peak = by_peak, by_flow
            flow_here, denser = value_of(here), slope_of(here)
            if at > jam[i] * TIE:  # other classes have crept in past this one's jam density
                flow_here = denser = faster = 0.0
            speed_slope = (denser - flow_here * inverse[i]) * inverse[i] if at > _EMPTY else 0.0
            by_density[i] += by_flow * denser + by_speed[i] * speed_slope
            by_free_speed[i] += (by_flow + by_speed[i] * inverse[i]) * faster + by_peak * peak_slope[i]
        return 0.0

    with compiling(f"the derivative of the diagram {diagram.name!r}"):
        return address(pull_back, (DIAGRAM_ARRAYS, types.UniTuple(FLOATS, 7)))


@cache
def rate_pullback(function: Callable[[Cell], float]) -> int:
    rate = foreign(function)

    def pull_back(arrays: Any, outputs: Any, by_sum: float) -> float:
        vehicles, speed, density, free, parameters, weight = arrays
        by_vehicles, by_speed, by_density = outputs
        for i in range(len(vehicles)):
            n, v, r, by_rate = vehicles[i], speed[i], density[i], by_sum * weight[i]
            by_vehicles[i] += by_rate * slope_of(rate(Cell(dual(n, 1.0), v, r, free[i], parameters)))
            by_speed[i] += by_rate * slope_of(rate(Cell(n, dual(v, 1.0), r, free[i], parameters)))
            by_density[i] += by_rate * slope_of(rate(Cell(n, v, dual(r, 1.0), free[i], parameters)))
        return 0.0

    return address(pull_back, (RATE_ARRAYS, types.UniTuple(FLOATS, 3), types.float64))


@cache
def taped_rule(rule: Junction) -> tuple[int, bool]:
    """The address of a rule on Taped numbers, and whether its derivatives are exact.

    A rule that uses what Taped numbers lack, such as arrays of its own, gets local finite differences.
    """
    if rule.partials:
        with compiling(f"the partials of the junction {rule.name!r}"):
            return _with_partials(foreign(rule.solve), foreign(rule.partials)), True
    try:
        with compiling(rule.name):
            return rule_kernel(rule.solve, TAPED), True
    except PluginError:
        solve = foreign(rule.solve)
        with compiling(f"the junction {rule.name!r}"):
            return _with_partials(solve, _differences(solve)), False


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
        _values(node.capacity), _values(node.stored), _values(node.work), node.parameters, node.time, node.dt,
    )  # fmt: skip


@viewing
def _inputs(fields: Any) -> Any:
    """The five that a Node and its Partials both have, each flat."""
    return _flat(fields.demand), _flat(fields.supply), _flat(fields.share), _flat(fields.priority), _flat(fields.stored)


def _with_partials(solve: Any, differentiate: Any) -> int:
    def solve_and_chain(node: Node, served: Any) -> float:
        n, m = served.shape
        values = _values(served)
        solve(_plain(node), values)
        by_inlet, by_exit = (n, m, n), (n, m, m)
        partials = Partials(
            np.zeros(by_inlet), np.zeros(by_exit), np.zeros((n, m, n, m)), np.zeros(by_inlet), np.zeros(by_exit)
        )
        differentiate(_plain(node), partials)
        results, numbers, slopes = _flat(served), _inputs(node), _inputs(partials)
        for out in range(n * m):
            result = taped(_flat(values)[out], 0, 0)
            for field in range(len(numbers)):
                inputs, by_input = numbers[field], slopes[field]
                for k in range(len(inputs)):
                    result = chain(result.value, result, 1.0, inputs[k], by_input[out * len(inputs) + k])
            results[out] = result
        return 0.0

    return address(solve_and_chain, rule_arguments(TAPED))


def _differences(solve: Any) -> Any:
    """Partials by central differences, one-sided at zero (Samaranayake et al., remark 12)."""

    @njit
    def differentiate(node: Node, out: Partials) -> None:
        numbers, slopes, served = _inputs(node), _inputs(out), np.empty(node.share.shape)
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
                        slopes[field][movement * len(inputs) + k] += sign * _flat(served)[movement] / (high - low)
                inputs[k] = stated

    return differentiate
