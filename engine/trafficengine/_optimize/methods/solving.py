"""One local search: descents, escapes from plateaus, and the augmented Lagrangian's outer iterations."""

from collections.abc import Callable

import numpy as np

from trafficengine._optimize.methods.descent import Descent, Merit, Point, Search, Visited, Walker
from trafficengine._optimize.methods.plateaus import idle_controls, step_off
from trafficengine._optimize.problem import Problem
from trafficengine._solver.discretize.arrays import Floats

# The search aims so far inside a bound, relatively, since it comes from outside and must end within.
_MARGIN_OF_MOMENTS, _MARGIN_OF_TOTALS = 4e-3, 1e-4
_FIRST_PENALTY, _GROWTH, _HIGHEST_PENALTY = 10.0, 5.0, 1e7
_ROUND_TOLERANCE = 1e-5
_ROUNDS_AHEAD = 4  # a round leaves evaluations for so many, itself included
_LEAST_ROUND = 8  # evaluations
_REPAIRS = 6


def solve(
    problem: Problem, search: Search, stop: Callable[[], bool] = bool, visited: Visited = lambda _: None
) -> Descent:
    """Search until nothing is gained, the evaluations are spent, or `stop()` is true."""
    walker = Walker(problem, search, stop, visited)
    problem.damps, problem.damper.growth = True, 0.0
    try:
        with walker.budget:
            (_constrained if problem.constraints else _free)(walker)
    finally:
        problem.damps = False
    if problem.damper.growth:
        walker.best.notes.append("The drivers' reactions were chaotic, so the search damped their gradient.")
    best = walker.best
    best.stuck = best.stuck and search.merit(best.history[0])[0] - best.merit <= search.tolerance * abs(best.merit)
    best.converged = best.converged and not best.stuck and not best.breach
    return best


def _first_point(walker: Walker, merit: Merit) -> Point:
    here, free = walker.start(merit, walker.search.start), walker.box.range > 0
    flat = free.any() and idle_controls(walker.box, here)[free].all()
    walker.best.stuck = bool(walker.search.thorough and flat)
    return here


def _free(walker: Walker) -> None:
    merit, tolerance = walker.search.merit, walker.search.tolerance
    here: Point | None = _first_point(walker, merit)
    while here:
        here, walker.best.converged = walker.descend(merit, here, tolerance)
        here = step_off(walker, merit, here, tolerance) if walker.search.thorough else None


class Lagrangian:
    """The merit f + Σ w (max(0, λ + ρ c)² − λ²) / 2ρ, for excesses c that should not be above 0.

    This is Powell, Hestenes and Rockafellar's augmented Lagrangian. A constraint's moments share the weight w.
    """

    def __init__(self, problem: Problem, merit: Merit) -> None:
        self.problem, self.merit, self.penalty = problem, merit, _FIRST_PENALTY
        sizes = [constraint.size for constraint in problem.constraints]
        self.scales = np.repeat([constraint.scale for constraint in problem.constraints], sizes)
        self.margins = np.repeat([_MARGIN_OF_MOMENTS if size > 1 else _MARGIN_OF_TOTALS for size in sizes], sizes)
        self.shares, self.multipliers = np.repeat(1 / np.array(sizes), sizes), np.zeros(sum(sizes))
        self.unit = 0.0  # the size of the merit, where it is first asked for

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        score, gradient = self.merit(values[: len(self.problem.objectives)])
        self.unit = self.unit or abs(score) or 1.0
        pulls, weights = self._pulls(values), self.unit * self.shares
        score += weights @ (pulls**2 - self.multipliers**2) / (2 * self.penalty)
        return score, np.append(gradient, weights * pulls / self.scales)

    def _pulls(self, values: Floats) -> Floats:
        return np.maximum(self.multipliers + self.penalty * (self.problem.excesses(values) + self.margins), 0)

    def update(self, values: Floats) -> float:
        """The first-order update λ ← max(0, λ + ρ c). Gives the largest |Δλ| / ρ in margins: 0 at a solution."""
        pulls = self._pulls(values)
        distance = np.abs((pulls - self.multipliers) / (self.penalty * self.margins)).max()
        self.multipliers = pulls
        return float(distance)


def _constrained(walker: Walker) -> None:
    problem, search = walker.problem, walker.search
    merit, distance = Lagrangian(problem, search.merit), np.inf
    tolerance, here = max(search.tolerance, _ROUND_TOLERANCE), _first_point(walker, merit)
    while walker.budget.left > _REPAIRS + 1 and merit.penalty <= _HIGHEST_PENALTY:
        share = min(max(walker.budget.left // _ROUNDS_AHEAD, _LEAST_ROUND), walker.budget.left - _REPAIRS - 1)
        before = here.merit
        here, settled = walker.descend(merit, here, tolerance, share)
        settled = settled or before - here.merit <= tolerance * abs(before)
        earlier, distance = distance, merit.update(here.values)
        if distance > max(earlier / 4, 1):
            merit.penalty *= _GROWTH
        here = walker.evaluate(merit, here.vector)
        if settled and (distance <= 1 or distance > 0.99 * earlier):  # it is there, or cannot get nearer
            walker.best.converged = distance <= 1
            if search.thorough and (found := step_off(walker, merit, here, tolerance)):
                here, distance, walker.best.converged = found, np.inf, False
            elif distance <= 1:
                return
    if not walker.best.breach:
        _repair(walker, merit, here)


def _repair(walker: Walker, merit: Merit, outside: Point) -> None:
    """Bisect between the last point, if that breaks the constraints, and the best one that keeps them."""
    low, high = walker.best.vector, outside.vector
    for _ in range(_REPAIRS if walker.problem.breach(outside.values) else 0):
        middle = walker.start(merit, (low + 3 * high) / 4)
        low, high = (low, middle.vector) if walker.problem.breach(middle.values) else (middle.vector, high)
