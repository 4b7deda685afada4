"""Warns where the scheme's numerical diffusion may flatten platoons, and with them the queues that they would cause.

A vehicle leaves a cell with the chance ν = v Δt / Δx in each step. So the time in which it crosses n cells has the
standard deviation Δt √(n (1 − ν)) / ν, which is how far a front is smeared. The second-order scheme smears it by
about 0.87 Δt (n (1 − ν))^¼ / ν where that is less, which is a fit to runs with 5 to 300 cells and ν from 0.2 to 0.95.
"""

import math
from itertools import pairwise

import numpy as np

from trafficengine._network.scenario import Scenario, some
from trafficengine._network.values import Schedule
from trafficengine._routing.static.commodities import Routing
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.cells import Grid

_FLATTENED = 1 / 3  # of a platoon's duration: a smear that takes about a seventh off its peak
_PLATOON = 0.1  # of the first road's capacity: the least rise and fall of a flow that makes one
_FEWEST = 10.0  # vehicles in a platoon. A list of trips has a short burst for each single one


def describe_diffusion(scenario: Scenario, grid: Grid, routing: Routing) -> list[str]:
    speed = scenario.by_kind(lambda road: [min(each.between(grid.start, grid.end)) for each in road.physics.speed]).T
    courant = np.minimum(speed / 3.6 * grid.dt / grid.cell_length, 1.0)
    cells, first_order = np.sqrt(grid.counts * (1 - courant)), scenario.settings.scheme == "godunov"
    smear = grid.dt * (cells if first_order else np.minimum(cells, 0.87 * np.sqrt(cells))) / courant
    platoon = _from_origins(scenario, grid, routing)
    fastest, roads = speed.argmax(axis=0), np.arange(len(grid.counts))
    platoon[fastest, roads] = np.minimum(
        platoon[fastest, roads], _from_signals(scenario, smear[fastest, roads], grid.dt)
    )
    part = smear / platoon
    if not len(over := np.flatnonzero(part.max(axis=0) > _FLATTENED)):
        return []
    over = over[np.argsort(-part.max(axis=0)[over], kind="stable")]
    names, worst = [scenario.roads[road].name for road in over], (part[:, over[0]].argmax(), over[0])
    remedy = 'Lower `dt` (a quarter of it halves the smear), set `scheme = "muscl"`' if first_order else "Lower `dt`"
    return [
        f"Numerical diffusion may hide queues after {some(names, 'road')}: on {names[0]!r} vehicles take "
        f"{1 / courant[worst]:.3g} steps to cross a cell, which smears platoons of {platoon[worst]:.3g} s by "
        f"{smear[worst]:.3g} s. {remedy}, or state a lasting limit as `speed`."
    ]


def _from_origins(scenario: Scenario, grid: Grid, routing: Routing) -> Floats:
    """By [class, road], the seconds of the shortest platoon that sets out for it."""
    capacity = scenario.by_kind(lambda road: road.physics.capacity)
    shortest = np.full((len(scenario.classes), len(capacity)), math.inf)
    for commodity in routing.commodities:
        (first, flows), c = commodity.sources, commodity.vehicle_class
        most = capacity[first] / scenario.pce[c]
        large = np.flatnonzero((flows.peak > _PLATOON * most) & (most > 0))
        bursts = [_shortest_burst(*each, grid) for each in zip(flows.take(large), most[large], strict=True)]
        if (burst := min(bursts, default=math.inf)) < math.inf:
            shortest[c, commodity.road] = np.minimum(shortest[c, commodity.road], burst)
    return shortest


def _shortest_burst(flow: Schedule, capacity: float, grid: Grid) -> float:
    """The least time in which a platoon enters its road, between a rise of the flow and the next fall."""
    since, shortest = -math.inf, math.inf
    for time, (before, after) in zip(flow.starts[1:], pairwise(flow.values), strict=True):
        if after - before > _PLATOON * capacity:
            since = time
        elif before - after > _PLATOON * capacity and grid.start < time < grid.end:
            vehicles = (time - since) * before / 3600
            if vehicles >= _FEWEST:
                shortest = min(shortest, max(time - since, 3600 * vehicles / capacity))
    return shortest


def _from_signals(scenario: Scenario, smear: Floats, dt: float) -> Floats:
    """By road that leaves a signal, half the cycle. Rounding to whole cells smears too little to be looked at."""
    seconds = np.full(len(smear), math.inf)
    for road in np.flatnonzero(smear > 2 * dt).tolist():
        node = scenario.nodes[scenario.roads[road].source]
        if node.rule and node.rule.timing and (timing := node.rule.timing(node.settings, scenario.road_names(node))):
            seconds[road] = sum(stage.duration for stage in timing.stages) / 2
    return seconds
