"""Detects a gradient that explodes through feedback, as those of chaotic systems do, and damps it.

In a jammed grid a small change moves a queue, that moves drivers, and they move other queues. The exact derivative then
grows without bound, and holds only for changes far too small to matter. Damping multiplies the adjoint that flows from
a feedback law back into the state by a factor below 1. The *strain* is Σ |∂J/∂t × t| over all travel times t that the
law saw. Where it is many times J, the sweep is repeated with damping, and the two are compared.
"""

from collections.abc import Callable

import numpy as np

from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.simulator import Simulator

_SUSPECT = 30.0  # times the objective. Calm networks have a strain of 0.2 to 5 times it
_GROWTH = 10.0  # of the exact gradient over the damped one
_HALF = 0.5
WARNING = (
    "The drivers' reactions are chaotic here: the exact gradient is {:.2g} times as large as with their feedback "
    "damped, and holds only for tiny changes. `optimize` damps it. Lower the demand or `routing.informed` to calm them."
)


class Damper:
    def __init__(self, simulator: Simulator) -> None:
        laws = simulator.run.laws
        firsts = zip(simulator.layout.laws, laws.number_start, strict=False)
        places = [first + np.array(law.dials) for law, first in firsts if law.dials]
        self._numbers, (self._damping, self._strain) = laws.numbers, np.array(places, int).reshape(-1, 2).T
        self.growth = 0.0  # of the last gradient, if that was chaotic

    def gradient(self, sweep: Callable[[], tuple[float, Floats]], damp: bool) -> Floats:
        """`sweep` gives the objective and its gradient. With `damp`, a chaotic one is replaced by the damped one."""
        if damp and self.growth:
            return self._swept(sweep, _HALF)[1]
        value, exact = self._swept(sweep, 1.0)
        self.growth = 0.0
        if self._numbers[self._strain].sum() <= _SUSPECT * abs(value):
            return exact
        damped = self._swept(sweep, _HALF)[1]
        if (growth := float(np.abs(exact).max() / max(np.abs(damped).max(), 1e-300))) > _GROWTH:
            self.growth = growth
        return damped if damp and self.growth else exact

    def _swept(self, sweep: Callable[[], tuple[float, Floats]], damping: float) -> tuple[float, Floats]:
        self._numbers[self._damping], self._numbers[self._strain] = damping, 0.0
        return sweep()
