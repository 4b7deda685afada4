"""A proximal bundle method, for following a kink at which line searches stall.

It keeps the cutting planes of the latest points, and minimises their maximum plus a proximal term |d|² / 2t.
Across a kink, two planes show the way along it, which neither gradient does alone. A plane that cuts above the present
value is lowered, as the function need not be convex (Schramm and Zowe 1992, doi:10.1137/0802008).
"""

from collections.abc import Callable

import numpy as np

from trafficengine._solver.discretize.arrays import Floats

Function = Callable[[Floats], tuple[float, Floats]]

_PLANES = 20
_MOST_STEPS = 100  # then a method for smooth functions has its turn
_PATIENCE = 12  # steps in a row with no gain


def follow_kinks(function: Function, point: Floats, bottom: Floats, top: Floats, least_gain: float) -> None:
    """Minimise between `bottom` and `top`. The function is expected to keep its own best point."""
    value, gradient = function(point)
    points, values, gradients = point[None], np.array([value]), gradient[None]
    weights, reach, idle = np.ones(1), 1.0, 0  # `reach` is the step for each unit of gradient
    for _ in range(_MOST_STEPS):
        gaps = np.abs(value - values - ((point - points) * gradients).sum(axis=1))
        weights, move = _lowest(gradients, gaps, reach, bottom - point, top - point, weights)
        if (promised := -(gradients @ move - gaps).max()) <= least_gain or idle == _PATIENCE:
            return
        trial = (point + move).clip(bottom, top)
        found, gradient = function(trial)
        gain = value - found
        idle = 0 if gain > least_gain else idle + 1
        if gain > least_gain:
            point, value, reach = trial, found, reach * (2.0 if gain > promised / 2 else 1.0)
        elif abs(gain + gradient @ move) > 2 * promised or idle > 3:
            reach /= 1.5
        kept = np.sort(np.argsort(weights > 1e-9, kind="stable")[1 - _PLANES :])  # the oldest unused one goes
        points, gradients = np.vstack([points[kept], trial]), np.vstack([gradients[kept], gradient])
        values, weights = np.append(values[kept], found), np.append(weights[kept], 0.0)


def _lowest(
    gradients: Floats, gaps: Floats, reach: float, low: Floats, high: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """The move d that minimises max(g·d − gap) + |d|² / 2 reach within bounds, by the dual: each plane's weight."""
    from scipy.optimize import minimize

    def move_for(weights: Floats) -> Floats:
        return (-reach * weights @ gradients).clip(low, high)

    def dual(weights: Floats) -> tuple[float, Floats]:
        heights = gradients @ (move := move_for(weights)) - gaps
        return -float(weights @ heights + move @ move / (2 * reach)) / size, -heights / size

    size = 1.0
    size = max(dual(start)[0], 1e-300)
    whole = {"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": np.ones_like}
    weights = minimize(
        dual, start, jac=True, method="SLSQP", bounds=[(0, 1)] * len(start), constraints=whole, tol=1e-5
    ).x
    return weights, move_for(weights)
