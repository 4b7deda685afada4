"""An objective as a function of a plain vector, for other people's optimisers."""

from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from trafficengine._api.memory import explaining_memory
from trafficengine._api.setup import Setup
from trafficengine._core.errors import InputError
from trafficengine._optimize.optimum import feasible_start
from trafficengine._optimize.problem import Problem
from trafficengine._results.controls import control_variables
from trafficengine._results.studies import objective_variable
from trafficengine._solver.discretize.arrays import Floats

_SLACK = 1e-3  # of a control's range: so far past a bound nothing is checked, which lets differences straddle it


class VectorProblem:
    """An objective as a function of the controls, which lie in one flat vector in the file's units.

    initial    the stated controls, within their bounds
    bounds     by control, (low, high)
    names      by control, in words
    maximize   whether more is better. Values keep their natural sign

    Shares of one whole are divided by their sum, so every vector within the bounds is a valid one.
    It is not for two threads at once.
    """

    def __init__(self, setup: Setup, problem: Problem) -> None:
        self._setup, self._problem, controls = setup, problem, problem.controls
        self.initial = feasible_start(controls).clip(controls.lower, controls.upper)
        self.bounds = np.column_stack([controls.lower, controls.upper])
        self.maximize = problem.objectives[0].sense < 0
        self._shares = controls.proper_shares()

    @cached_property
    def names(self) -> list[str]:
        return [self._problem.controls.describe(control) for control in range(len(self.initial))]

    def value(self, x: ArrayLike) -> float:
        """The objective at the controls `x`."""
        return float(self._problem.values(self._vector(x)[0])[0])

    @explaining_memory()
    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Floats]:
        """The objective, and its derivative by each of the controls."""
        vector, sums = self._vector(x)
        (value,), gradient = self._problem.gradient(vector)
        if len(shares := self._shares):
            gradient[shares] = (gradient - self._problem.controls.whole(vector * gradient))[shares] / sums
        return float(value), gradient

    def run(self, x: ArrayLike) -> xr.Dataset:
        """The whole run at these controls, with `objective` and `control_KIND`. It replays, like an optimum."""
        problem, controls, (vector, _) = self._problem, self._problem.controls, self._vector(x)
        variables = control_variables(problem.layout, controls.blocks, vector)
        variables["objective"] = objective_variable(problem.objectives[0], problem.values(vector)[0])
        return self._setup.run_with("run", controls, vector, variables)

    def _vector(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """The controls, with each group's shares summing to 1, and for each share what it was divided by."""
        controls = self._problem.controls
        try:
            vector = np.array(x, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"the controls are no array of numbers ({error}); give one like `initial`") from None
        if vector.shape != self.initial.shape:
            raise InputError(f"the controls have the shape {vector.shape}; give {self.initial.shape}, like `initial`")
        outside = np.maximum(controls.lower - vector, vector - controls.upper) / np.ptp(self.bounds, axis=1).clip(1e-9)
        sums = controls.whole(vector)[self._shares]
        if (sums <= 0).any():
            raise InputError(f"{self.names[self._shares[sums.argmin()]]}: its whole has no share above 0; give it one")
        given, worst = vector.copy(), int(outside.argmax())  # or the first NaN
        vector[self._shares] /= sums
        if not outside[worst] <= _SLACK and not (np.isfinite(given).all() and self._can_simulate(vector)):
            low, high = self.bounds[worst]
            raise InputError(
                f"{self.names[worst]}: {given[worst]:g} cannot be simulated; keep within {low:g} to {high:g}, or "
                "widen the bounds under `controls`"
            )
        return vector, sums

    def _can_simulate(self, vector: Floats) -> bool:
        """No input is outside its bounds, and no wave skips a cell."""
        controls, layout = self._problem.controls, self._problem.layout
        values, fastest = controls.values(vector), 3.6 * layout.grid.cell_length / layout.grid.dt * (1 + 1e-9)
        for name in ("speed", "wave_speed"):
            found, cell = layout.inputs.among(name, controls.events.low)
            if (values[found] > fastest[layout.cell_road[cell % layout.net.cells]]).any():
                return False
        return controls.are_legal(values)
