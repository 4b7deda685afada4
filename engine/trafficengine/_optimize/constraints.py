"""Constraints: a bound on an objective, or on the vehicles on some roads at every moment."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError, Problems
from trafficengine._core.units import quantity
from trafficengine._optimize.objectives import WeightedObjective, chosen
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine.plugin import Series

_FORM = 'write "OBJECTIVE <= NUMBER" or "vehicles@roads=X,Y <= NUMBER", or the same with >='
_TEXT = re.compile(r"(.+?)\s*(<=|>=|≤|≥)\s*([^<>=≤≥]+)")
_VEHICLES = re.compile(r"vehicles\s*(?:@roads?=([^@]+))?")


class Constraint:
    """Its `values` are one number, or one for each moment. Their `excess` over the bound is relative to its size."""

    def __init__(self, text: str, layout: Layout) -> None:
        if not isinstance(text, str) or not (match := _TEXT.fullmatch(text.strip())):
            raise InputError(_FORM)
        self.text, self.bound, self.objective = match[0], quantity(match[3], "number"), None
        self.sense = 1 if match[2] in ("<=", "≤") else -1
        self.scale = self.sense * (abs(self.bound) or 1.0)
        if vehicles := _VEHICLES.fullmatch(match[1]):
            names = vehicles[1] and [name.strip() for name in vehicles[1].split(",")]
            roads = np.flatnonzero(layout.scenario.with_bays(chosen(names, layout.network.roads, "road")))
            self.terms = [(f"the constraint {self.text!r}", Series("vehicles", roads, gauge=0))]
            self.size, self.units = layout.grid.steps, "1"
        elif match[1].startswith("vehicles@"):
            raise InputError("`vehicles` counts all classes together; give only @roads")
        else:
            self.objective = WeightedObjective(match[1], layout)
            self.terms, self.size, self.units = self.objective.terms, 1, self.objective.units  # type: ignore[assignment]

    def values(self, sums: Sequence[Floats]) -> Floats:
        return np.array([self.objective.value(sums)]) if self.objective else sums[0].ravel()

    def gradient(self, sums: Sequence[Floats], weights: Floats) -> list[Any]:
        """Of the weighted sum of its values, by each term's sum."""
        return [weights[0] * slope for slope in self.objective.gradient(sums)] if self.objective else [weights[None]]

    def excess(self, values: Floats) -> Floats:
        return (values - self.bound) / self.scale

    def worst(self, values: Floats) -> float:
        return float(values[self.excess(values).argmax()])


def constraints_of(texts: str | Sequence[str], layout: Layout) -> list[Constraint]:
    constraints, problems = [], Problems()
    listed: Sequence[Any] = texts if isinstance(texts, list | tuple) else [texts]
    for text in listed:
        with problems.at(f"constraint {text!r}"):
            constraints.append(Constraint(text, layout))
    problems.raise_if_any()
    return constraints
