"""Local minimisation by L-BFGS-B and a bundle method, restarted, since traffic objectives have kinks and even jumps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from trafficengine._optimize.controls.box import Box
from trafficengine._optimize.methods.budget import Budget
from trafficengine._optimize.methods.bundle import Function, follow_kinks
from trafficengine._optimize.problem import Problem
from trafficengine._solver.discretize.arrays import Floats

TOLERANCE = 1e-6  # a restart that gains less than this, relatively, has found nothing
_MOST_FOR_SLSQP = 400  # controls
Visited = Callable[[Floats], object]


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
    history: list[Floats] = field(default_factory=list)  # the objectives' values at each evaluation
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


class Walker:
    """Makes and counts all the evaluations of one search. `best` is judged by the search's own merit, even while
    another, such as an augmented Lagrangian, steers it. `visited(values)` is called after each evaluation.
    """

    def __init__(self, problem: Problem, search: Search, stop: Callable[[], bool], visited: Visited) -> None:
        self.problem, self.search, self.box = problem, search, Box(problem.controls, search.start)
        self.best, self._visited = Descent(search.start), visited
        self.budget = Budget(search.evaluations, search.start, self.best.rank, self.best.history, stop)

    def evaluate(self, merit: Merit, vector: Floats) -> Point:
        problem, best = self.problem, self.best
        self.budget.check()
        values, gradient = problem.gradient(vector, lambda values: merit(values)[1])
        of_objectives = values[: len(problem.objectives)].copy()
        if self.budget.record(
            vector, of_objectives, rank := (problem.breach(values), self.search.merit(of_objectives)[0])
        ):
            if not problem.constraints and best.merit - rank[1] > self.search.tolerance * abs(rank[1]):
                best.converged = False
            best.vector, best.values, (best.breach, best.merit) = vector, values, rank
        self._visited(of_objectives)
        return Point(vector, values, merit(values)[0], gradient)

    def start(self, merit: Merit, vector: Floats) -> Point:
        """At these controls, or at feasible ones near them."""
        return self.evaluate(merit, self.box.controls_at(self.box.point_of(vector))[0])

    def descend(self, merit: Merit, lowest: Point, tolerance: float, most: float = np.inf) -> tuple[Point, bool]:
        """The lowest point within `most` evaluations, and whether it converged: no kind of restart gained any more."""
        box, budget = self.box, Budget(most, lowest, lowest.merit)

        def scaled(point: Floats, origin: float, scale: float) -> tuple[float, Floats]:
            (vector, pull_back), here = box.controls_at(point), budget.best
            if not np.allclose(vector, here.vector, rtol=1e-14, atol=1e-15):
                budget.check()
                budget.record(here := self.evaluate(merit, vector), here.merit)
            return (here.merit - origin) * scale, pull_back(here.gradient) * scale

        restarts = _THOROUGH if self.search.thorough and not len(box.speed_steps.gap) else _QUICK
        failures, turn = 0, 0
        with budget:
            while failures < len(restarts):
                point = box.point_of(budget.best.vector)
                before, gradient = scaled(point, 0.0, 1.0)
                steepest = np.abs(gradient[np.where(gradient > 0, point > box.bottom, point < box.top)]).max(initial=0)
                if steepest <= 1e-14 * abs(before):
                    break
                method, first_move = restarts[turn % len(restarts) if restarts is _THOROUGH else failures]
                scale = first_move / steepest  # so that a step of one gradient goes that far
                method(partial(scaled, origin=before, scale=scale), point, box, tolerance * abs(before) * scale)
                failures, turn = failures + 1 if before - budget.merit <= tolerance * abs(before) else 0, turn + 1
            return budget.best, True
        return budget.best, False


def _quasi_newton(function: Function, point: Floats, box: Box, least_gain: float, trials: int = 12) -> None:
    """A bound on speed differences makes kinks of its own, which SLSQP follows better, as far as it scales."""
    from scipy.optimize import Bounds, LinearConstraint, minimize

    options = {"ftol": min(least_gain / 100, 1e-4)}
    method: dict[str, Any] = {"method": "L-BFGS-B", "options": options | {"maxcor": 20, "maxls": trials, "gtol": 0}}
    if len(box.speed_steps.gap) and len(box.top) <= _MOST_FOR_SLSQP:
        matrix, limit = box.speed_constraint()
        method = {"method": "SLSQP", "constraints": LinearConstraint(matrix, ub=limit), "options": options}
    minimize(function, point, jac=True, bounds=Bounds(box.bottom, box.top), **method)


def _bundle(function: Function, point: Floats, box: Box, least_gain: float) -> None:
    follow_kinks(function, point, box.bottom, box.top, least_gain / 10)


# The restarts: each one's method, and how far it first goes, as a part of a control's range.
_QUICK = ((_quasi_newton, 0.2), (_quasi_newton, 0.01), (_quasi_newton, 1.0))
_THOROUGH = ((_bundle, 0.05), (partial(_quasi_newton, trials=5), 0.01), (_bundle, 1.0))
