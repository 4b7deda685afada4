"""The best controls for one goal."""

from dataclasses import dataclass

import numpy as np

from trafficengine._errors import InputError
from trafficengine._layout.arrays import NONE, Floats
from trafficengine._studies.controls import Controls
from trafficengine._studies.descent import TOLERANCE
from trafficengine._studies.searches import Search, Searcher

EVALUATIONS = 1000  # for each start


@dataclass(frozen=True)
class Weighted:
    """The merit that is a weighted sum of the goals."""

    weights: tuple[float, ...]

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        return float(values @ self.weights), np.array(self.weights, float)


@dataclass(frozen=True, eq=False)
class Optimum:
    vector: Floats
    value: float
    initial: float  # of the scenario as stated
    history: Floats  # the value at each evaluation, one start after another
    converged: bool
    interrupted: bool


def feasible_start(controls: Controls) -> Floats:
    """The stated controls, with weights turned into shares."""
    whole = np.where(controls.group == NONE, 1.0, controls.whole(controls.stated))
    return np.divide(controls.stated, whole, out=np.zeros(controls.size), where=whole > 0)


def starting_points(controls: Controls, count: int, seed: int) -> list[Floats]:
    """The stated controls, then random ones that are constant in time. Every other one is at its bounds."""
    random, points = np.random.default_rng(seed), [feasible_start(controls)]
    for number in range(1, count):
        parts = [np.repeat(random.random(len(each.levers.item)), len(each.first_steps)) for each in controls.sections]
        place = np.concatenate(parts)
        points.append(controls.lower + (controls.upper - controls.lower) * (place if number % 2 else place.round()))
    return points


def optimize(searcher: Searcher, starts: int, evaluations: int, seed: int) -> Optimum:
    if starts < 1 or evaluations < 1:
        raise InputError(f"starts is {starts} and evaluations is {evaluations}; give 1 or more of each")
    problem = searcher.problem
    (goal,) = problem.goals
    best = initial = float(problem.values(problem.controls.stated, as_stated=True)[0])

    def describe(values: Floats) -> str:
        nonlocal best
        best = goal.sense * min(goal.sense * best, goal.sense * values[0])
        return f"{goal.name}: best {best:.7g}, from {initial:.7g}"

    merit = Weighted((goal.sense,))
    points = starting_points(problem.controls, starts, seed)
    descents = searcher.run([Search(merit, point, evaluations, TOLERANCE) for point in points], describe)
    if not descents:
        raise KeyboardInterrupt
    winner = min(descents, key=lambda descent: descent.merit)
    history = np.concatenate([descent.trail for descent in descents])[:, 0]
    return Optimum(winner.vector, goal.sense * winner.merit, initial, history, winner.converged, searcher.interrupted)
