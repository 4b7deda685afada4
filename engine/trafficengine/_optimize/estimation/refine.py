"""The same fit through the simulation, in which a count in a queue is what got through, and not what wanted to."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from trafficengine._optimize.estimation.counts import Counts
from trafficengine._optimize.estimation.fit import Fit, huber, products
from trafficengine._optimize.estimation.mixed import MixedRun
from trafficengine._optimize.methods.budget import Budget
from trafficengine._optimize.objectives import WeightedObjective
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine.plugin import Series

QUEUED = 0.5  # of its road's free speed: a detector that measures less stands in a queue
_TRACE = 1.0  # veh/km, and km/h: added so that an empty road and a standstill have a logarithm
_FIRST_STEP = 0.5  # of the Gauss-Newton step


class Misfit(WeightedObjective):
    """Minus the logarithm of the counts' and the speeds' likelihood.

    In free flow a speed has no slope by the traffic. So a queue that the model lacks also counts by its missing
    density. A turning count is its `share` of its road's flow.
    """

    def __init__(self, counts: Counts, layout: Layout, share: Floats, speed_error: float) -> None:
        edges = -(-np.arange(counts.flow.shape[1] + 1) * layout.grid.steps // counts.flow.shape[1])
        self.terms = [
            ("the counts", Series(each, counts.road, counts.position, None, edges)) for each in ("flow", "density")
        ]
        self.errors, self.share = counts.by_period(), share
        self._free = np.array([[max(layout.scenario.roads[k].physics.free_speed)] for k in counts.road])
        self._timed = np.isfinite(counts.speed) / speed_error
        self._speed = np.nan_to_num(counts.speed, nan=1.0)
        self.is_queued = (counts.speed < QUEUED * self._free) & np.isfinite(counts.flow) & ~counts.is_turn[:, None]
        self._density = np.nan_to_num(counts.flow) / self._speed

    def flows(self, sums: Sequence[Floats]) -> Floats:
        return sums[0].clip(0) * self.share

    def _with_gradient(self, sums: Sequence[Floats]) -> tuple[float, list[Floats]]:
        flow, density = (each.clip(0) for each in sums)
        speed = (flow + 1e-3 * self._free) / (density + 1e-3)
        of_flows, of_speeds = (
            self.errors.of(flow * self.share),
            self._timed * np.log((speed + _TRACE) / (self._speed + _TRACE)),
        )
        lack = self._timed * self.is_queued * np.log((self._density + _TRACE) / (density + _TRACE)).clip(0)
        (flow_loss, flow_weight), (speed_loss, speed_weight) = huber(of_flows), huber(of_speeds)
        by_speed = speed_weight * of_speeds * self._timed / (speed + _TRACE) / (density + 1e-3)
        by_flow = flow_weight * of_flows * self.errors.slopes(flow * self.share) * self.share + by_speed
        by_density = -by_speed * speed - lack * self._timed / (density + _TRACE)
        return flow_loss + speed_loss + float((lack**2).sum()) / 2, [by_flow, by_density]

    def value(self, sums: Sequence[Floats]) -> float:
        return self._with_gradient(sums)[0]

    def gradient(self, sums: Sequence[Floats]) -> list[Floats]:
        return self._with_gradient(sums)[1]


def _whitening(jacobian: sparse.csr_array) -> Callable[[Floats], Floats]:
    """Multiplies by (I + JᵀJ)^(-1/2), after which the static problem is equally steep in all directions."""
    values, vectors = np.linalg.eigh(products(jacobian, jacobian))
    root = np.sqrt(1 + values.clip(0))
    return lambda vector: vector - jacobian.T @ (vectors @ (vectors.T @ (jacobian @ vector) / (root * (1 + root))))


def refined(
    fits: Sequence[Fit],
    jacobians: Sequence[sparse.csr_array],
    run: MixedRun,
    budget: Budget[Sequence[Fit]],
    report: Callable[[], None],
) -> None:
    """Leaves the best tables in the `budget`. It is L-BFGS on the adjoint's gradient, with the routes as they are.

    `fits` are by period, with the `jacobians` of their static errors.
    """
    from scipy.optimize import minimize

    whitenings, start = [_whitening(each) for each in jacobians], np.array([fit.point for fit in fits])

    def whitened(vectors: Any) -> Floats:
        return np.array([each(vector) for each, vector in zip(whitenings, vectors, strict=True)])

    def merit(change: Floats) -> tuple[float, Floats]:
        budget.check()
        points = start + whitened(change.reshape(start.shape))
        moved = [fit.at(point) for fit, point in zip(fits, points, strict=True)]
        flows = np.array([fit.flows for fit in moved])
        value, gradient = run.gradient(flows.T)
        by_point = points + [fit.basis.T @ each for fit, each in zip(fits, gradient.T * flows, strict=True)]
        whole = float(value + (points**2).sum() / 2)
        budget.record(moved, float(value), whole)
        report()
        return whole, whitened(by_point).ravel()

    with budget:
        first = merit(np.zeros(start.size))
        scale = _FIRST_STEP * max(float(np.linalg.norm(first[1])), 1e-9)  # L-BFGS-B's first step has the length 1

        def scaled(change: Floats) -> tuple[float, Floats]:
            value, gradient = merit(scale * change) if change.any() else first
            return value, scale * gradient

        minimize(scaled, np.zeros(start.size), (), "L-BFGS-B", True, options={"ftol": 1e-3, "maxls": 5})
