"""The most probable trip table under the counts, on a static loading.

It is a nonlinear least-squares problem in the logarithms of the pairs' flows. Gauss-Newton steps solve it in the space
of the counts, which are far fewer than the pairs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import solve

from trafficengine._optimize.estimation.prior import Prior
from trafficengine._solver.discretize.arrays import Flags, Floats, Ints

WILD = 2.0  # standard deviations: a larger error pulls no harder, so that one wild count cannot rule the table
FEW = 10.0  # veh/h, added under a square root so that an empty road has a slope
LARGEST_FACTOR = 1e4  # of a pair's flow over its prior
USABLE = 0.95  # of a road's capacity
_LARGEST_STEP = 2.0  # up, of any pair's logarithm
_STEPS, _SETTLED = 30, 0.003  # it ends when a step moves so small a part of the trips


def huber(errors: Floats) -> tuple[float, Floats]:
    """The pseudo-Huber loss, and each error's weight in iteratively reweighted least squares."""
    root = np.sqrt(1 + (errors / WILD) ** 2)
    return float(WILD**2 * (root - 1).sum()), 1 / root


@dataclass(frozen=True)
class Errors:
    """How far modelled flows are from counts, in standard deviations.

    They are taken between square roots, where random arrivals have one variance at any flow. In an hour's count, an
    error of 1 is about a GEH of 1.
    """

    counts: Floats  # veh/h; NaN is not counted
    hours: Floats | float  # of counting, behind each
    relative: float
    is_limit: Flags | bool = False  # it is no count, and any lower flow will do

    @cached_property
    def _scale(self) -> Floats:
        variance = 1 / np.maximum(self.hours, 1e-9) + self.relative**2 * np.nan_to_num(self.counts)
        return np.isfinite(self.counts) * 2 / np.sqrt(variance)

    def of(self, flows: Floats) -> Floats:
        errors = self._scale * (np.sqrt(flows + FEW) - np.sqrt(np.nan_to_num(self.counts) + FEW))
        return np.where(self.is_limit, errors.clip(0), errors)

    def slopes(self, flows: Floats) -> Floats:
        return self._scale / (2 * np.sqrt(flows + FEW)) * ~(self.is_limit & (flows < self.counts))

    def with_limits(self, limits: Floats) -> "Errors":
        counts, hours = np.append(self.counts, limits), np.broadcast_to(self.hours, len(self.counts))
        return Errors(
            counts, np.append(hours, np.ones(len(limits))), self.relative, np.arange(len(counts)) >= len(hours)
        )


@dataclass(frozen=True)
class Fit:
    """A table, as the `z` and `e` of its prior. Near it, all those are one standard normal vector, its `point`."""

    prior: Prior
    z: Floats
    e: Floats

    @cached_property
    def flows(self) -> Floats:
        return self.prior.mean * np.exp(np.clip(self.prior.factors @ self.z + self.e, -30, np.log(LARGEST_FACTOR)))

    @cached_property
    def _deviation(self) -> Floats:
        return np.sqrt(self.prior.dispersion / (self.flows + 1e-30))

    @property
    def point(self) -> Floats:
        return np.append(self.z, self.e / self._deviation)

    @cached_property
    def basis(self) -> sparse.csr_array:
        """The slopes of the flows' logarithms by the point."""
        return sparse.hstack([self.prior.factors, sparse.diags_array(self._deviation)], "csr")

    def at(self, point: Floats) -> "Fit":
        return Fit(self.prior, point[: len(self.z)], point[len(self.z) :] * self._deviation)

    def slopes(self, loading: sparse.csr_array) -> sparse.csr_array:
        """Of the loaded flows, by the point."""
        return sparse.csr_array(loading @ (sparse.diags_array(self.flows) @ self.basis))

    def linearised(self, loading: sparse.csr_array, errors: Errors) -> tuple[Floats, sparse.csr_array]:
        """The weighted errors, and their Jacobian by the point."""
        modelled = loading @ self.flows
        weight = np.sqrt(huber(errors.of(modelled))[1])
        return weight * errors.of(modelled), self.slopes(sparse.diags_array(weight * errors.slopes(modelled)) @ loading)


def products(first: sparse.csr_array, second: sparse.csr_array) -> Floats:
    """first @ second.T. The columns that many rows fill, such as the zones' factors, are multiplied as dense ones."""
    full = np.bincount(second.indices, minlength=second.shape[1]) > 0.25 * second.shape[0]
    return first[:, full].toarray() @ second[:, full].toarray().T + (first[:, ~full] @ second[:, ~full].T).toarray()


def most_probable(prior: Prior, loading: sparse.csr_array, errors: Errors) -> Fit:
    """`loading` is by [count, pair]."""
    fit = Fit(prior, np.zeros(prior.factors.shape[1]), np.zeros(len(prior.mean)))

    def merit(point: Floats) -> float:
        return huber(errors.of(loading @ fit.at(point).flows))[0] + float(point @ point) / 2

    for _ in range(_STEPS):
        point, (residuals, jacobian) = fit.point, fit.linearised(loading, errors)
        gram = np.eye(len(residuals)) + products(jacobian, jacobian)
        step = jacobian.T @ solve(gram, jacobian @ point - residuals, assume_a="pos") - point
        step /= max((fit.basis @ step).max() / _LARGEST_STEP, 1.0)
        least, trials = merit(point), (point + step / 2**halvings for halvings in range(8))
        before, fit = fit, fit.at(next((trial for trial in trials if merit(trial) < least), point))
        if np.abs(fit.flows - before.flows).sum() <= _SETTLED * fit.flows.sum():
            break
    return fit


def within_capacity(prior: Prior, loading: sparse.csr_array, links: Ints, errors: Errors, capacity: Floats) -> Fit:
    """The same, again with limits on the roads that it overloads. `loading` has all roads, and `links` are counted."""
    limited = np.empty(0, np.int64)
    for _ in range(3):
        fit = most_probable(prior, loading[np.append(links, limited)], errors.with_limits(USABLE * capacity[limited]))
        if not len(over := np.setdiff1d(np.flatnonzero((loading @ fit.flows)[: len(capacity)] > capacity), limited)):
            break
        limited = np.append(limited, over)
    return fit
