"""Checks a gradient against finite differences."""

from typing import NamedTuple

import numpy as np

from trafficengine._optimize.controls.box import usual_range
from trafficengine._optimize.problem import Problem
from trafficengine._solver.discretize.arrays import NONE, Floats

_STEP = 1e-6  # of a control's size
TOLERANCE = 1e-4  # relative


class Comparison(NamedTuple):
    control: str
    adjoint: float
    below: float  # the one-sided differences; where a bound bars one, it repeats the other
    above: float
    agrees: bool  # the adjoint lies between them, so at a kink it is a subgradient


def most_important(derivatives: Floats, count: int) -> list[int]:
    return np.argsort(-np.abs(derivatives), kind="stable")[:count].tolist()


def compare(problem: Problem, value: float, derivatives: Floats, count: int) -> list[Comparison]:
    """Half of the controls checked are those that matter most, and the rest are drawn at random."""
    others = np.random.default_rng(0).permutation(problem.controls.size).tolist()
    chosen = list(dict.fromkeys([*most_important(derivatives, (count + 1) // 2), *others]))[:count]
    return [_compare(problem, value, derivatives[control], control) for control in chosen]


def _compare(problem: Problem, value: float, derivative: float, control: int) -> Comparison:
    controls, stated = problem.controls, problem.controls.stated
    size, highest = controls.whole(stated)[control], usual_range(controls)[1][control]
    step = _STEP * ((size if controls.group[control] != NONE else max(abs(size), highest / 10)) or 1)
    direction = controls.direction(stated, control)
    steps = [h for h in (-step, step) if controls.are_legal(controls.values(stated + h * direction, as_stated=True))]
    sides = [(problem.values(stated + h * direction, as_stated=True)[0] - value) / h for h in steps or [step]]
    slack = TOLERANCE * np.abs(sides).max() + 1e-13 * abs(value) / step  # rounding in the difference
    agrees = min(sides) - slack <= derivative <= max(sides) + slack
    if not agrees and len(steps) == 1:
        # On a kink at a bound, the side that the tie chose cannot be differenced. Then the adjoint must hold
        # its value just off the bound, inside the tie, and meet the difference beyond it.
        within, beyond = (
            problem.gradient(stated + part * steps[0] * direction, as_stated=True)[1] @ direction
            for part in (1e-9, 0.5)
        )
        agrees = abs(within - derivative) <= slack and abs(beyond - sides[0]) <= slack
    return Comparison(controls.describe(control), derivative, sides[0], sides[-1], bool(agrees))
