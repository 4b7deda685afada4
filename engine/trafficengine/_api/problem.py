"""An objective and its constraints as functions of a plain vector, for other people's optimisers."""

from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from trafficengine._api.control_vector import ControlVector
from trafficengine._api.days.optimum import Request, problem_over_days
from trafficengine._api.memory import explaining_memory
from trafficengine._api.setup import Setup
from trafficengine._results.controls import control_variables
from trafficengine._results.studies import constraint_variables, objective_variable
from trafficengine._solver.discretize.arrays import Floats


class VectorProblem(ControlVector):
    """An objective as a function of the controls, which lie in one flat vector in the file's units.

    - `initial`: the stated controls, within their bounds.
    - `bounds`: by control, (low, high).
    - `names`: by control, in words.
    - `maximize`: whether more is better. Values keep their natural sign.

    Shares of one whole are divided by their sum, so every vector within the bounds is a valid one.
    It is not for two threads at once.
    """

    def __init__(self, setup: Setup, request: Request) -> None:
        if request.risk is None:
            problem = request.posed_on(setup).twin(setup.threads)
        else:
            problem = problem_over_days(setup, request)
        self._request = deepcopy(request)
        super().__init__(setup, problem.controls)
        self._problem, self.maximize = problem, problem.objectives[0].sense < 0
        self._last: tuple[Floats, Floats] | None = None  # controls and values: the constraints ask at the same point

    def __reduce__(self) -> tuple[Any, ...]:
        return VectorProblem, (self._setup, self._request)

    @property
    def constraints(self) -> list[dict[str, Any]]:
        """As `scipy.optimize.minimize` takes them. Each has the `type` "ineq", a `fun(x)` and its gradient `jac(x)`.

        `fun` is the room that is left at the worst moment, as a part of the bound. It is below 0 where that is broken.
        """
        return [
            {"type": "ineq", "fun": partial(self._room, k), "jac": partial(self._room_gradient, k)}
            for k in range(len(self._problem.constraints))
        ]

    def value(self, x: ArrayLike) -> float:
        """The objective at the controls `x`."""
        return float(self._values(self._vector(x)[0], anew=True)[0])

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Floats]:
        """The objective, and its derivative by each of the controls `x`."""
        values, gradient = self._gradient(x, lambda values: 1.0 * (np.arange(len(values)) == 0))
        return float(values[0]), gradient

    def run(self, x: ArrayLike) -> xr.Dataset:
        """The whole run at the controls `x`, with `objective` and `control_KIND`. It replays, like an optimum."""
        problem, controls, (vector, _) = self._problem, self._controls, self._vector(x)
        values = self._values(vector)
        variables = control_variables(problem.layout, controls.blocks, vector) | constraint_variables(problem, values)
        variables["objective"] = objective_variable(problem.objectives[0], values[0])
        return self._setup.run_with("run", controls, vector, variables)

    def _values(self, vector: Floats, anew: bool = False) -> Floats:
        if anew or not (self._last and np.array_equal(self._last[0], vector)):
            self._last = vector, self._problem.values(vector)
        return self._last[1]

    @explaining_memory()
    def _gradient(self, x: ArrayLike, weigh: Any) -> tuple[Floats, Floats]:
        vector, sums = self._vector(x)
        values, gradient = self._problem.gradient(vector, weigh)
        self._last = vector, values
        return values, self._by_given(gradient, vector, sums)

    def _worst(self, constraint: int, values: Floats) -> int:
        """Where a constraint's worst moment stands among the values."""
        constraints = self._problem.constraints
        own, first = constraints[constraint], 1 + sum(each.size for each in constraints[:constraint])
        return first + int(own.excess(values[first : first + own.size]).argmax())

    def _room(self, constraint: int, x: ArrayLike) -> float:
        values = self._values(self._vector(x)[0])
        return -float(self._problem.constraints[constraint].excess(values[self._worst(constraint, values)]))

    def _room_gradient(self, constraint: int, x: ArrayLike) -> Floats:
        scale = self._problem.constraints[constraint].scale
        return self._gradient(x, lambda values: (np.arange(len(values)) == self._worst(constraint, values)) / -scale)[1]
