"""Local minimisation by L-BFGS-B and a bundle method, restarted, since traffic objectives have kinks and even jumps."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from trafficengine._optimize.controls.box import Box
from trafficengine._optimize.methods.bundle import Function, follow_kinks
from trafficengine._optimize.problem import Problem
from trafficengine._solver.discretize.arrays import Floats

TOLERANCE = 1e-6  # a restart that gains less than this, relatively, has found nothing
_MOST_FOR_SLSQP = 400  # controls


class Merit(Protocol):
    def __call__(self, values: Floats) -> tuple[float, Floats]:
        """One number to minimise, from a problem's values, and its derivative by each."""


class Search(NamedTuple):
    merit: Merit  # of the objectives' values
    start: Floats
    evaluations: int
    tolerance: float
    thorough: bool = False  # follow kinks, and where the merit is flat in some controls, find where they matter


@dataclass
class Descent:
    """The best point of one search so far. One that keeps the constraints beats any that does not."""

    vector: Floats
    values: Floats | None = None  # the problem's
    merit: float = np.inf
    breach: float = np.inf  # of the constraints; 0 if they hold
    trail: list[Floats] = field(default_factory=list)  # the objectives' values at each evaluation
    converged: bool = False
    stuck: bool = False  # no control matters at the start, and nothing better was found further off
    notes: list[str] = field(default_factory=list)  # on how it went

    @property
    def rank(self) -> tuple[float, float]:
        return self.breach, self.merit


class Point(NamedTuple):
    vector: Floats
    values: Floats
    merit: float
    gradient: Floats  # by the controls


class Spent(Exception):
    """The search has had its evaluations, or was told to stop."""


class _Enough(Exception):
    """One descent has had its share of them."""


class Walker:
    """Makes all the evaluations of one search, whatever merit steers it at the time, and keeps the `best`.

    `visited(values)` hears of each.
    """

    def __init__(
        self,
        problem: Problem,
        search: Search,
        stop: threading.Event | None = None,
        visited: Callable[[Floats], None] | None = None,
    ) -> None:
        self.problem, self.search, self.box = problem, search, Box(problem.controls, search.start)
        self.best, self._stop, self._visited = Descent(search.start), stop, visited

    @property
    def left(self) -> int:
        """Of the evaluations."""
        return self.search.evaluations - len(self.best.trail)

    def evaluate(self, merit: Merit, vector: Floats) -> Point:
        problem, best = self.problem, self.best
        if self.left <= 0 or (best.trail and self._stop and self._stop.is_set()):
            raise Spent
        values, gradient = problem.gradient(vector, lambda values: merit(values)[1])
        best.trail.append(of_objectives := values[: len(problem.objectives)].copy())
        if self._visited:
            self._visited(of_objectives)
        if (rank := (problem.breach(values), self.search.merit(of_objectives)[0])) < best.rank:
            if not problem.constraints and best.merit - rank[1] > self.search.tolerance * abs(rank[1]):
                best.converged = False
            best.vector, best.values, (best.breach, best.merit) = vector, values, rank
        return Point(vector, values, merit(values)[0], gradient)

    def start(self, merit: Merit, vector: Floats) -> Point:
        """At these controls, or at feasible ones near them."""
        return self.evaluate(merit, self.box.controls_at(self.box.point_of(vector))[0])

    def descend(self, merit: Merit, lowest: Point, tolerance: float, most: float = np.inf) -> tuple[Point, bool]:
        """The lowest point within so many evaluations, and whether it ended because nothing more was gained."""
        box, last = self.box, self.left - most

        def scaled(point: Floats, origin: float, scale: float) -> tuple[float, Floats]:
            nonlocal lowest
            vector, pull_back = box.controls_at(point)
            here = lowest
            if not np.allclose(vector, lowest.vector, rtol=1e-14, atol=1e-15):
                if self.left <= last:
                    raise _Enough
                here = self.evaluate(merit, vector)
                lowest = here if here.merit < lowest.merit else lowest
            return (here.merit - origin) * scale, pull_back(here.gradient) * scale

        restarts = _THOROUGH if self.search.thorough and not len(box.speed_steps.gap) else _QUICK
        failures, turn = 0, 0
        try:
            while failures < len(restarts):
                point = box.point_of(lowest.vector)
                before, gradient = scaled(point, 0.0, 1.0)
                steepest = np.abs(gradient[np.where(gradient > 0, point > 0, point < box.top)]).max(initial=0)
                if steepest <= 1e-14 * abs(before):
                    break
                method, first_move = restarts[turn % len(restarts) if restarts is _THOROUGH else failures]
                scale = first_move / steepest  # so that a step of one gradient goes that far
                method(partial(scaled, origin=before, scale=scale), point, box, tolerance * abs(before) * scale)
                failures, turn = failures + 1 if before - lowest.merit <= tolerance * abs(before) else 0, turn + 1
        except _Enough:
            return lowest, False
        return lowest, True


def _quasi_newton(function: Function, point: Floats, box: Box, least_gain: float, trials: int = 12) -> None:
    """A bound on speed differences makes kinks of its own, which SLSQP follows better, as far as it scales."""
    from scipy.optimize import Bounds, LinearConstraint, minimize

    options = {"ftol": min(least_gain / 100, 1e-4)}
    method: dict[str, Any] = {"method": "L-BFGS-B", "options": options | {"maxcor": 20, "maxls": trials, "gtol": 0}}
    if len(box.speed_steps.gap) and len(box.top) <= _MOST_FOR_SLSQP:
        matrix, limit = box.speed_constraint()
        method = {"method": "SLSQP", "constraints": LinearConstraint(matrix, ub=limit), "options": options}
    minimize(function, point, jac=True, bounds=Bounds(0, box.top), **method)


def _bundle(function: Function, point: Floats, box: Box, least_gain: float) -> None:
    follow_kinks(function, point, box.top, least_gain / 10)


# The restarts: each one's method, and how far it first goes, as a part of a control's range.
_QUICK = ((_quasi_newton, 0.2), (_quasi_newton, 0.01), (_quasi_newton, 1.0))
_THOROUGH = ((_bundle, 0.05), (partial(_quasi_newton, trials=5), 0.01), (_bundle, 1.0))
