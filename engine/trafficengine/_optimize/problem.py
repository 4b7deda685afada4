"""Objectives and constraints as functions of the controls, with their adjoint gradients."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import accumulate, chain, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from trafficengine._optimize.constraints import Constraint
from trafficengine._optimize.controls.vector import Controls
from trafficengine._optimize.objectives import WeightedObjective
from trafficengine._solver.adjoint.chaos import Damper
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.simulator import Simulator

if TYPE_CHECKING:
    from trafficengine._solver.adjoint.sweep import Adjoint


_HOLDS = 1e-6  # a constraint may be exceeded by so much of its bound


class Problem:
    """Its *values* are the objectives', then the constraints'. Not thread-safe: each thread takes a `twin`."""

    def __init__(
        self,
        objectives: Sequence[WeightedObjective],
        controls: Controls,
        constraints: Sequence[Constraint] = (),
        *,
        state: Floats | None = None,
        memory: float | None = None,
        threads: int | None = None,
    ) -> None:
        """`state` is the first one, unless that is as stated."""
        self.objectives, self.controls, self.constraints = objectives, controls, constraints
        self.layout, self.state, self.memory = controls.layout, state, memory
        terms = [each.terms for each in objectives] + [each.terms for each in constraints]
        self.simulator = Simulator(self.layout, [*chain(*terms)], controls.events, threads=threads)
        self.damper, self.damps = Damper(self.simulator), False  # a search sets that, for a gradient to steer by
        if state is not None:
            self.simulator.initial_state = state
        spans = _spans(map(len, terms))
        self._objectives = list(zip(objectives, spans, strict=False))
        places = _spans((constraint.size for constraint in constraints), len(objectives))
        self._constraints = list(zip(constraints, spans[len(objectives) :], places, strict=True))

    def recipe(self, controls: Controls, threads: int | None = 1) -> Callable[[], "Problem"]:
        """Makes the same problem on these controls, with a simulator of its own. It can be sent to another process."""
        options = {"state": self.state, "memory": self.memory, "threads": threads}
        return partial(Problem, self.objectives, controls, self.constraints, **options)  # type: ignore[arg-type]

    def twin(self, threads: int | None = 1) -> "Problem":
        return self.recipe(self.controls, threads)()

    @property
    def notes(self) -> list[str]:
        """On how its gradients so far were found."""
        objectives = [*self.objectives, *(each.objective for each in self.constraints if each.objective)]
        return [note for objective in objectives for note in objective.notes]

    @cached_property
    def adjoint(self) -> "Adjoint":
        from trafficengine._solver.adjoint.sweep import Adjoint

        return Adjoint(self.simulator, self.memory)

    def values(self, vector: Floats, *, as_stated: bool = False) -> Floats:
        """`as_stated` keeps what the schedules vary within intervals."""
        return self._values(self.simulator.simulate(self.controls.values(vector, as_stated=as_stated)))

    def gradient(
        self, vector: Floats, weigh: Callable[[Floats], Floats] = np.ones_like, *, as_stated: bool = False
    ) -> tuple[Floats, Floats]:
        """The values, and the gradient of their sum with the weights that `weigh(values)` gives.

        Shares count as free numbers here, so only differences within a group mean anything.
        """
        values = np.empty(len(self.objectives) + sum(constraint.size for constraint in self.constraints))

        def seed(sums: list[Floats]) -> list[Any]:
            values[:] = self._values(sums)
            return self.term_gradients(sums, weigh(values))

        event_values, pull_back = self.controls.linearised(vector, as_stated=as_stated)

        def sweep() -> tuple[float, Floats]:
            gradient = pull_back(self.adjoint.differentiate(event_values, seed))
            return float(np.abs(values[: len(self.objectives)]).sum()), gradient

        return values, self.damper.gradient(sweep, self.damps)

    def term_gradients(self, sums: list[Floats], weights: Floats) -> list[Any]:
        weighted = zip(self._objectives, weights, strict=False)
        return [
            weight * slope for (objective, span), weight in weighted for slope in objective.gradient(sums[span])
        ] + [slope for each, span, place in self._constraints for slope in each.gradient(sums[span], weights[place])]

    def excesses(self, values: Floats) -> Floats:
        """Of the constraints' values over their bounds, relatively."""
        return np.concatenate([np.empty(0), *(each.excess(values[place]) for each, _, place in self._constraints)])

    def breach(self, values: Floats) -> float:
        """How far the constraints are from holding, as one number: 0 if they do."""
        return float(np.linalg.norm((self.excesses(values) - _HOLDS).clip(0))) if self.constraints else 0.0

    def worst(self, values: Floats) -> list[tuple[float, bool]]:
        """By constraint: its value at the worst moment, and whether it holds."""
        own = [(each, values[place]) for each, _, place in self._constraints]
        return [(each.worst(part), bool(each.excess(part).max() <= _HOLDS)) for each, part in own]

    def _values(self, sums: list[Floats]) -> Floats:
        of_objectives = [objective.value(sums[span]) for objective, span in self._objectives]
        return np.concatenate([of_objectives, *(each.values(sums[span]) for each, span, _ in self._constraints)])


def _spans(sizes: Iterable[int], first: int = 0) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=first))]
