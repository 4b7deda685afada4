"""A static user equilibrium, with the Bureau of Public Roads' delay curve.

It is the Frank-Wolfe method, taken one destination at a time: part of the destination's flow moves to its cheapest
paths, until they are no longer cheaper. That converges in a few rounds, and leaves each destination on few roads.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from trafficengine._compiler.jit import allocating
from trafficengine._routing.trees import Links, cancel_loops, tree_flow
from trafficengine._scenario.scenario import Scenario

TARGET_GAP = 0.002  # of the total time: far below the error of a static model
MOST_ROUNDS = 40
_LEAST_STEP = 0.002  # a smaller move is not worth the streams that it would add


class Wishes(NamedTuple):
    """Steady flows in groups, each of one class to one destination."""

    destination: Any  # by group
    vehicle_class: Any
    start: Any  # each group's first flow
    origin: Any  # by flow
    flow: Any


class Flows(NamedTuple):
    """One group's steady flow on the roads that it uses, in car equivalents per hour."""

    roads: Any
    flow: Any


class Curves(NamedTuple):
    """A road's time is its free time × (1 + steepness × (volume / capacity) ** power)."""

    free: Any  # [class, road]
    capacity: Any
    steepness: Any
    power: Any


def free_flow_hours(scenario: Scenario) -> Any:
    """By [class, road]. A road of no length still costs a little, so that no path loops for free."""
    length = np.array([max(road.stated.length, 0.01) for road in scenario.roads]) / 1000
    return np.ascontiguousarray(length / np.array([road.physics.free_speed for road in scenario.roads]).T)


def assign(scenario: Scenario, links: Links, wishes: Wishes, volume: Any, congested: bool) -> tuple[list[Flows], float]:
    """Each group's flows, and the relative gap that the last round met. They are added to `volume`, by road.

    Unless `congested`, all take their free-flow paths.
    """
    roads = scenario.roads
    curves = Curves(
        free_flow_hours(scenario),
        np.array([max(road.physics.capacity, 1e-6) for road in roads]),
        np.array([road.stated.bpr_b * congested for road in roads]),
        np.array([road.stated.bpr_power for road in roads]),
    )
    cost, gap = curves.free.copy(), 0.0
    flows = [Flows(np.empty(0, np.int64), np.empty(0))] * len(wishes.destination)
    _price(curves, np.flatnonzero(volume), volume, cost)
    for round_number in range(MOST_ROUNDS if congested else 1):
        times = np.zeros(2)
        for group, before in enumerate(flows):
            flows[group] = _shift(links, wishes, group, curves, before, volume, cost, times)
        spent, least = times
        gap = 1 - least / spent if spent else 0.0
        if round_number and gap <= TARGET_GAP:
            break
    return flows, max(gap, 0.0)


@njit
def _slowdown(curves: Curves, road: int, volume: float) -> float:
    delay = curves.steepness[road] * (max(volume, 0.0) / curves.capacity[road]) ** curves.power[road]
    return 1 + min(delay, 1e12)


@allocating
def _price(curves: Curves, roads: Any, volume: Any, cost: Any) -> None:
    for road in roads:
        for c in range(len(cost)):
            cost[c, road] = curves.free[c, road] * _slowdown(curves, road, volume[road])


@allocating
def _shift(
    links: Links, wishes: Wishes, group: int, curves: Curves, before: Flows, volume: Any, cost: Any, times: Any
) -> Flows:
    """Move one group toward its cheapest paths, and keep `volume` and `cost` up to date.

    It adds to `times` what the group spent before, and what it would have spent on those paths.
    """
    c, first, end = wishes.vehicle_class[group], wishes.start[group], wishes.start[group + 1]
    change = tree_flow(links, cost[c], wishes.destination[group], wishes.origin[first:end], wishes.flow[first:end])
    flow, moved = np.zeros(len(volume)), []
    for k, road in enumerate(before.roads):
        flow[road] = before.flow[k]
    for road in range(len(flow)):
        if flow[road] or change[road]:
            times[0] += cost[c, road] * flow[road]
            times[1] += cost[c, road] * change[road]
            change[road] -= flow[road]
            moved.append(road)

    low, step, high = 0.0, 1.0, 1.0
    while high - low > 1e-9 and high > _LEAST_STEP and len(before.roads):
        slope = 0.0
        for road in moved:
            if change[road]:
                slope += (
                    curves.free[c, road] * _slowdown(curves, road, volume[road] + step * change[road]) * change[road]
                )
        low, high = (step, high) if slope < 0 else (low, step)
        step = (low + high) / 2
    if step < _LEAST_STEP:
        return before
    for road in moved:
        volume[road] -= flow[road]
        flow[road] += step * change[road]
    cancel_loops(links, flow)
    for road in moved:
        volume[road] += flow[road]
    _price(curves, np.array(moved), volume, cost)
    used = np.flatnonzero(flow)
    return Flows(used, flow[used])
