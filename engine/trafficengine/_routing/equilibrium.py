"""A static user equilibrium, by the Frank-Wolfe method with the Bureau of Public Roads' delay curve.

The equilibrium is a blend of shortest-path trees. Only the road costs behind each tree are kept, so memory
does not grow with destinations × roads; a destination's flows are rebuilt from them when it is laid out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trafficengine._routing.trees import Links, Wishes, load_trees
from trafficengine._scenario.scenario import Scenario

TARGET_GAP = 0.002  # of the total time: far below the error of a static model
MOST_ITERATIONS = 60
_LEAST_WEIGHT = 0.002  # a lighter tree is not worth the streams that it would add

Floats = NDArray[np.float64]


@dataclass
class Blend:
    costs: list[Floats]  # by [class, road]
    weights: Floats
    gap: float = 0.0

    def volume(self, links: Links, wishes: Wishes, first: int, last: int) -> Floats:
        volume = np.zeros_like(self.costs[0])
        for cost, weight in zip(self.costs, self.weights, strict=True):
            load_trees(links, wishes, first, last, cost, weight, volume)
        return volume


def free_flow_hours(scenario: Scenario) -> Floats:
    """By [class, road]. A road of no length still costs a little, so that no path loops for free."""
    length = np.array([max(road.stated.length, 0.01) for road in scenario.roads]) / 1000
    return np.ascontiguousarray(length / np.array([road.physics.free_speed for road in scenario.roads]).T)


def shortest(scenario: Scenario) -> Blend:
    return Blend([free_flow_hours(scenario)], np.ones(1))


def equilibrium(scenario: Scenario, links: Links, wishes: Wishes, fixed: Floats) -> Blend:
    """`fixed` is the volume that keeps to given routes, by road. All volumes are in car equivalents."""
    free = free_flow_hours(scenario)
    capacity = np.array([max(road.physics.capacity, 1e-6) for road in scenario.roads])
    steepness, power = np.array([(road.stated.bpr_b, road.stated.bpr_power) for road in scenario.roads]).T

    def cost_at(volume: Floats) -> Floats:
        delay = steepness * ((volume.sum(axis=0) + fixed) / capacity) ** power
        return free * (1 + np.minimum(delay, 1e12))

    groups = len(wishes.destination)
    blend = shortest(scenario)
    volume = blend.volume(links, wishes, 0, groups)
    for _ in range(MOST_ITERATIONS):
        cost = cost_at(volume)
        direction = Blend([cost], np.ones(1)).volume(links, wishes, 0, groups) - volume
        blend.gap = max(0.0, -np.sum(cost * direction) / max(np.sum(cost * volume), 1e-300))
        if blend.gap <= TARGET_GAP:
            break
        low, high = 0.0, 1.0
        for _ in range(30):  # go on until the new paths are no longer cheaper
            step = (low + high) / 2
            low, high = (step, high) if np.sum(cost_at(volume + step * direction) * direction) < 0 else (low, step)
        volume += step * direction
        blend.costs.append(cost)
        blend.weights = np.append(blend.weights * (1 - step), step)
    kept = np.flatnonzero(blend.weights >= _LEAST_WEIGHT)
    return Blend([blend.costs[k] for k in kept], blend.weights[kept] / blend.weights[kept].sum(), blend.gap)
