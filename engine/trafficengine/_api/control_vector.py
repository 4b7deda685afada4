"""The controls as one flat vector, as other people's optimisers give it."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from trafficengine._api.setup import Setup
from trafficengine._core.errors import InputError
from trafficengine._optimize.controls.box import usual_range
from trafficengine._optimize.controls.vector import Controls
from trafficengine._optimize.optimum import feasible_start
from trafficengine._solver.discretize.arrays import Floats

_SLACK = 1e-3  # of a control's range: so far past a bound nothing is checked, which lets differences straddle it


class ControlVector:
    def __init__(self, setup: Setup, controls: Controls) -> None:
        self._setup, self._controls = setup, controls
        self.initial = feasible_start(controls).clip(controls.lower, controls.upper)
        self.bounds = np.column_stack([controls.lower, controls.upper])
        self._shares, self._range = controls.proper_shares(), np.ptp(usual_range(controls), axis=0).clip(1e-9)

    @cached_property
    def names(self) -> list[str]:
        """By control, in words."""
        return [self._controls.describe(control) for control in range(len(self.initial))]

    def _by_given(self, gradient: Floats, vector: Floats, sums: Floats) -> Floats:
        """The transpose of `_vector`: the gradient by the shares as they were given."""
        if len(shares := self._shares):
            gradient[shares] = (gradient - self._controls.whole(vector * gradient))[shares] / sums
        return gradient

    def _vector(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """The controls, with each group's shares summing to 1, and for each share what it was divided by."""
        controls = self._controls
        try:
            vector = np.array(x, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"the controls are no array of numbers ({error}); give one like `initial`") from None
        if vector.shape != self.initial.shape:
            raise InputError(f"the controls have the shape {vector.shape}; give {self.initial.shape}, like `initial`")
        outside = np.maximum(controls.lower - vector, vector - controls.upper) / self._range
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
        controls, layout = self._controls, self._controls.layout
        values, fastest = controls.values(vector), 3.6 * layout.grid.cell_length / layout.grid.dt * (1 + 1e-9)
        for name in ("speed", "wave_speed"):
            found, cell = layout.inputs.among(name, controls.events.low)
            if (values[found] > fastest[layout.cell_road[cell % layout.net.cells]]).any():
                return False
        return controls.are_legal(values)
