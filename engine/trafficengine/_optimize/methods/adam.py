"""The Adam optimiser, for objectives whose kinks or noise would stop a line search."""

from dataclasses import dataclass
from typing import Any

from trafficengine._solver.discretize.arrays import Floats


@dataclass
class Adam:
    """Adaptive moment estimation (Kingma and Ba 2015, arXiv:1412.6980, algorithm 1), with that paper's defaults.

    For each gradient g, m ← β₁ m + (1 − β₁) g and v ← β₂ v + (1 − β₂) g². After t of them the estimates without bias
    are m̂ = m / (1 − β₁ᵗ) and v̂ = v / (1 − β₂ᵗ), and the step is x ← x − α m̂ / (√v̂ + ε).
    The caller takes that step, since it has the schedule of step sizes α and the projection on its constraints.
    """

    beta1: float = 0.9
    beta2: float = 0.999
    epsilon: float = 1e-8
    _t: int = 0
    _m: Any = 0.0
    _v: Any = 0.0

    def update(self, gradient: Floats) -> tuple[Floats, Floats]:
        """The numerator m̂ and the denominator √v̂ + ε of the next step."""
        self._t += 1
        self._m += (1 - self.beta1) * (gradient - self._m)
        self._v += (1 - self.beta2) * (gradient**2 - self._v)
        return self._m / (1 - self.beta1**self._t), (self._v / (1 - self.beta2**self._t)) ** 0.5 + self.epsilon
