"""Local minimisation by L-BFGS-B, restarted, since traffic objectives have kinks and even jumps."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from trafficengine._layout.arrays import Floats
from trafficengine._studies.box import Box
from trafficengine._studies.problem import Problem

TOLERANCE = 1e-6  # a restart that gains less than this, relatively, has found nothing
_FIRST_MOVES = (0.2, 0.01, 1.0)  # how far a restart first goes, as a part of a control's range; tried in turn
_MOST_FOR_SLSQP = 400  # controls


class Merit(Protocol):
    def __call__(self, values: Floats) -> tuple[float, Floats]:
        """One number to minimise, from the goals' values, and its derivative by each."""


@dataclass
class Descent:
    """The best point of one search so far."""

    vector: Floats
    values: Floats | None = None
    merit: float = np.inf
    trail: list[Floats] = field(default_factory=list)  # the goals' values at each evaluation
    converged: bool = False


class _Stop(Exception):
    pass


def descend(
    problem: Problem,
    merit: Merit,
    start: Floats,
    evaluations: int,
    tolerance: float = TOLERANCE,
    *,
    stop: threading.Event | None = None,
    visited: Callable[[Floats, Floats], None] | None = None,
) -> Descent:
    """Search from `start` until nothing is gained, the evaluations are spent, or `stop` is set.

    `visited(vector, values)` hears of every evaluation.
    """
    from scipy.optimize import Bounds, minimize

    box, best = Box(problem.controls), Descent(start)
    best_gradient = np.zeros(len(start))

    def evaluate(vector: Floats) -> tuple[float, Floats]:
        nonlocal best_gradient
        if best.values is not None and np.allclose(vector, best.vector, rtol=1e-14, atol=1e-15):
            return best.merit, best_gradient
        if len(best.trail) >= evaluations or (best.trail and stop and stop.is_set()):
            raise _Stop
        values, gradient = problem.gradient(vector, lambda values: merit(values)[1])
        best.trail.append(values)
        if visited:
            visited(vector, values)
        if (score := merit(values)[0]) < best.merit:
            best.vector, best.values, best.merit, best_gradient = vector, values, score, gradient
        return score, gradient

    def scaled(point: Floats, origin: float, scale: float) -> tuple[float, Floats]:
        vector, pull_back = box.controls_at(point)
        score, gradient = evaluate(vector)
        return (score - origin) * scale, pull_back(gradient) * scale

    try:
        failures = 0
        while failures < len(_FIRST_MOVES):
            point = box.point_of(best.vector)
            before, gradient = scaled(point, 0.0, 1.0)
            steepest = np.abs(gradient[np.where(gradient > 0, point > 0, point < box.top)]).max(initial=0)
            if steepest <= 1e-14 * abs(before):
                break
            scale = _FIRST_MOVES[failures] / steepest
            least_gain = min(1e-2 * tolerance * abs(before) * scale, 1e-4)
            minimize(scaled, point, (before, scale), jac=True, bounds=Bounds(0, box.top), **_method(box, least_gain))
            failures = failures + 1 if before - best.merit <= tolerance * abs(before) else 0
        best.converged = True
    except _Stop:
        pass
    return best


def _method(box: Box, least_gain: float) -> dict[str, Any]:
    """A bound on speed differences makes kinks of its own, which SLSQP follows better, as far as it scales."""
    from scipy.optimize import LinearConstraint

    if len(box.speed_steps.gap) and len(box.top) <= _MOST_FOR_SLSQP:
        matrix, limit = box.speed_constraint()
        return {"method": "SLSQP", "constraints": LinearConstraint(matrix, ub=limit), "options": {"ftol": least_gain}}
    return {"method": "L-BFGS-B", "options": {"maxcor": 20, "maxls": 12, "gtol": 0, "ftol": least_gain}}
