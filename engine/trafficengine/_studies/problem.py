"""Goals as functions of the controls."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from trafficengine._forward.simulator import Simulator
from trafficengine._layout.arrays import Floats
from trafficengine._studies.controls import Controls
from trafficengine._studies.goals import Goal

if TYPE_CHECKING:
    from trafficengine._adjoint.sweep import Adjoint


class Problem:
    """Not for two threads at once: each takes a `twin`."""

    def __init__(
        self,
        goals: Sequence[Goal],
        controls: Controls,
        *,
        memory: float | None = None,
        threads: int | None = None,
    ) -> None:
        self.goals, self.controls, self.layout, self.memory = goals, controls, controls.layout, memory
        terms = [term for goal in goals for term in goal.terms]
        self.simulator = Simulator(self.layout, terms, controls.changes, threads=threads)
        self._spans = [slice(*ends) for ends in pairwise(accumulate((len(goal.terms) for goal in goals), initial=0))]

    def twin(self) -> "Problem":
        return Problem(self.goals, self.controls, memory=self.memory, threads=1)

    @cached_property
    def adjoint(self) -> "Adjoint":
        from trafficengine._adjoint.sweep import Adjoint

        return Adjoint(self.simulator, self.memory)

    def change_values(self, vector: Floats, as_stated: bool) -> Floats:
        """`as_stated` keeps what the schedules vary within intervals."""
        return self.controls.values(vector, as_stated=as_stated)

    def values(self, vector: Floats, *, as_stated: bool = False) -> Floats:
        """Each goal's value."""
        return self._goal_values(self.simulator.simulate(self.change_values(vector, as_stated)))

    def gradient(
        self, vector: Floats, weigh: Callable[[Floats], Floats] = np.ones_like, *, as_stated: bool = False
    ) -> tuple[Floats, Floats]:
        """Each goal's value, and the gradient of their sum with the weights that `weigh(values)` gives.

        Shares count as free numbers here, so only differences within a group mean anything.
        """
        values = np.empty(len(self.goals))

        def seed(sums: list[Floats]) -> list[Any]:
            values[:] = self._goal_values(sums)
            return self.term_slopes(sums, weigh(values))

        change_values, pull_back = self.controls.linearised(vector, as_stated=as_stated)
        return values, pull_back(self.adjoint.differentiate(change_values, seed))

    def term_slopes(self, sums: list[Floats], weights: Floats) -> list[Any]:
        weighted = zip(self.goals, self._spans, weights, strict=True)
        return [weight * slope for goal, span, weight in weighted for slope in goal.slopes(sums[span])]

    def _goal_values(self, sums: list[Floats]) -> Floats:
        return np.array([goal.value(sums[span]) for goal, span in zip(self.goals, self._spans, strict=True)])
