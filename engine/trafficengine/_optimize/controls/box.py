"""Maps a plain box onto the controls' feasible set, so that a box-bounded optimiser never leaves it.

A control with bounds is u = lower + range × x, for x in [0, 1]. One that lacks a bound takes its `usual_range` in
that formula, and x is free on that side. A share of a group is uᵢ = lowerᵢ + r xᵢ / Σ xⱼ, where
r is what the group's lower bounds leave of its total. Unlike a softmax, that reaches exactly 0 and 1, and still has a
gradient there. Speeds are then lowered until those of successive roads differ by at most `max_difference`.
"""

from collections.abc import Callable

import numpy as np

from trafficengine._optimize.controls.speed_steps import SpeedSteps
from trafficengine._optimize.controls.vector import Controls
from trafficengine._solver.discretize.arrays import NONE, Floats

_HEAVIEST = 4.0  # a group's largest weight starts at 1, and has this much room to grow


def usual_range(controls: Controls) -> tuple[Floats, Floats]:
    """The bounds. Where one is missing, as a weight's are, it is 1 from the stated value: the scale of a search."""
    centre = controls.stated.clip(controls.lower, controls.upper)
    return (
        np.where(np.isinf(controls.lower), centre - 1, controls.lower),
        np.where(np.isinf(controls.upper), centre + 1, controls.upper),
    )


class Box:
    def __init__(self, controls: Controls, start: Floats | None = None) -> None:
        self.speed_steps = SpeedSteps(controls)
        lower, upper, (low, high) = self.speed_steps.lower, self.speed_steps.upper, usual_range(controls)
        self.lower = np.where(np.isinf(lower), low, lower)
        self.shares = np.flatnonzero(controls.group != NONE)
        self.group = controls.group[self.shares]
        self.range = np.where(np.isinf(upper), high, upper) - self.lower
        totals = controls.totals(controls.stated if start is None else start)[self.shares]
        free = np.maximum(totals - self.summed(self.lower[self.shares]), 0)  # what the group has to share out
        self.cap = np.divide(self.range[self.shares], free, out=np.ones(len(free)), where=free > 0).clip(0, 1)
        self.centre = self.cap / np.maximum(self.summed(self.cap), 1e-300)  # parts that are all within their `max`
        self.range[self.shares] = free
        self.bottom, self.top = np.where(np.isinf(lower), lower, 0.0), np.where(np.isinf(upper), upper, 1.0)
        self.top[self.shares] = _HEAVIEST

    def summed(self, values: Floats) -> Floats:
        return np.bincount(self.group, values).astype(float)[self.group]

    def _largest(self, values: Floats) -> Floats:
        largest = np.zeros(self.group.max(initial=0) + 1)
        np.maximum.at(largest, self.group, values)
        return largest[self.group]

    def speed_constraint(self) -> tuple[Floats, Floats]:
        """The bound on speed differences as `matrix @ point <= limit`."""
        steps, rows = self.speed_steps, np.arange(len(self.speed_steps.gap))
        matrix = np.zeros((len(rows), len(self.top)))
        matrix[rows, steps.high] += self.range[steps.high]
        matrix[rows, steps.low] -= self.range[steps.low]
        return matrix, steps.gap - self.lower[steps.high] + self.lower[steps.low]

    def point_of(self, vector: Floats) -> Floats:
        """The point that gives these controls, or feasible ones near them."""
        point = np.divide(vector - self.lower, self.range, out=np.zeros(len(vector)), where=self.range > 0)
        point = point.clip(self.bottom, np.where(np.isinf(self.top), np.inf, 1.0))
        point[self.shares] /= np.maximum(self._largest(point[self.shares]), 1e-300)
        return point

    def controls_at(self, point: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The controls, and the map's vector-Jacobian product, which takes a gradient by them to one by the point."""
        weights = np.where(self.summed(point[self.shares]) > 0, point[self.shares], 1.0)
        total = self.summed(weights)
        parts = weights / total
        # Where a part would pass its `max`, the whole group is drawn toward the centre.
        excess, passes = parts - self.centre, parts > np.maximum(self.cap, self.centre)
        pull = 1 - np.divide(self.cap - self.centre, excess, out=np.ones(len(parts)), where=passes)
        largest = self._largest(pull)
        drawn, leads = 1 - largest, passes & (pull == largest)
        scaled = point.copy()
        scaled[self.shares] = np.where(largest > 0, self.centre + drawn * excess, parts)
        vector, source = self.speed_steps.lowered(self.lower + self.range * scaled)

        def pull_back(gradient: Floats) -> Floats:
            by_point = np.bincount(source, gradient, len(gradient)) * self.range
            by_parts = by_point[self.shares] * drawn
            by_parts -= np.divide(
                self.summed(by_parts * excess), excess * self.summed(leads * 1.0), out=np.zeros(len(parts)), where=leads
            )
            by_point[self.shares] = (by_parts - self.summed(by_parts * parts)) / total
            return by_point

        return vector, pull_back
