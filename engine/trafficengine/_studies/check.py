"""Checks a gradient against finite differences."""

from typing import NamedTuple

import numpy as np

from trafficengine._layout.arrays import NONE, Floats
from trafficengine._studies.problem import Problem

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
    controls, stated = problem.controls, problem.controls.stated
    others = np.random.default_rng(0).permutation(controls.size).tolist()
    comparisons = []
    for control in list(dict.fromkeys([*most_important(derivatives, (count + 1) // 2), *others]))[:count]:
        is_share = controls.group[control] != NONE
        step = (
            _STEP
            * (controls.whole(stated)[control] if is_share else max(stated[control], controls.upper[control] / 10))
            or _STEP
        )
        move = step * controls.direction(stated, control)
        sides = [
            (problem.values(stated + sign * move, as_stated=True)[0] - value) / (sign * step)
            for sign in (-1, 1)
            if (problem.change_values(stated + sign * move, as_stated=True) >= 0).all()
        ]
        slack = TOLERANCE * np.abs(sides).max() + 1e-13 * abs(value) / step  # rounding in the difference
        agrees = bool(min(sides) - slack <= derivatives[control] <= max(sides) + slack)
        comparisons.append(Comparison(controls.describe(control), derivatives[control], sides[0], sides[-1], agrees))
    return comparisons
