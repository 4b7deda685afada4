"""How far to trust an estimate: its error at counts that it was not given, and what the counts leave open."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular

from trafficengine._network.measurements.streets import Streets
from trafficengine._optimize.estimation.counts import Counts
from trafficengine._optimize.estimation.fit import Fit, products, within_capacity
from trafficengine._optimize.estimation.prior import Pairs, prior_for
from trafficengine._optimize.estimation.tuning import EstimateTuning
from trafficengine._solver.discretize.arrays import Floats, Ints

NEXT_COUNTS = 10
_CANDIDATES = 400  # the least certain roads, among which the next counts are chosen


class CrossValidation(NamedTuple):
    """The errors are sums of absolute errors over the sum of the counts. All is NaN with counts on only one road."""

    predicted: Floats  # by count, when it was left out
    model: float
    plain_guess: float


def cross_validation(
    pairs: Pairs, counts: Counts, streets: Streets, tuning: EstimateTuning, rescale: bool
) -> CrossValidation:
    """The counts of one road are left out together. The plain guess is the better of the median, and that a lane."""
    mean, loading, lanes = counts.mean, sparse.csr_array(pairs.loading[counts.link]), streets.lanes[counts.road]
    known, guesses = np.isfinite(mean), np.full((3, len(mean)), np.nan)
    if len(roads := np.unique(counts.road[known])) < 2:
        return CrossValidation(guesses[0], np.nan, np.nan)
    dealt, everywhere = np.random.default_rng(0).permutation(roads), sparse.csr_array(pairs.loading)
    for fold in range(min(tuning.folds, len(roads))):
        hidden = np.isin(counts.road, dealt[fold :: tuning.folds])
        errors = counts.pooled(~hidden)
        prior = prior_for(pairs, loading, errors.counts, tuning, rescale)
        fit = within_capacity(prior, everywhere, counts.link, errors, counts.capacity / counts.profile.max())
        guesses[0, hidden] = (loading @ fit.flows)[hidden]
        for is_turn in (False, True):
            own, given = hidden & (counts.is_turn == is_turn), known & ~hidden & (counts.is_turn == is_turn)
            given = given if given.any() else known & ~hidden
            guesses[1, own], guesses[2, own] = np.median(mean[given]), np.median((mean / lanes)[given]) * lanes[own]
    model, *plain = np.abs(guesses - mean)[:, known].sum(axis=1) / max(mean[known].sum(), 1e-9)
    return CrossValidation(guesses[0], float(model), float(min(plain)))


def uncertainty(fit: Fit, loading: sparse.csc_array, counts: Counts, streets: Streets) -> tuple[Floats, Ints]:
    """Each road's standard deviation in veh/h, by Laplace's approximation; and the roads to count next.

    Each of those takes the most from the variance that the ones before it leave, summed over the roads.
    """
    jacobian = fit.linearised(sparse.csr_array(loading[counts.link]), counts.pooled())[1]
    factor = cholesky(np.eye(jacobian.shape[0]) + products(jacobian, jacobian), lower=True)
    on_roads = sparse.csr_array(loading[: len(streets.length)])
    slopes = fit.slopes(on_roads)
    explained = solve_triangular(factor, products(slopes, jacobian).T, lower=True)
    variance = (slopes.power(2).sum(axis=1) - (explained**2).sum(axis=0)).clip(0)

    open_roads = np.setdiff1d(streets.roads, counts.link[np.isfinite(counts.mean)])
    roads = open_roads[np.argsort(-variance[open_roads], kind="stable")[:_CANDIDATES]]
    covariance = products(slopes[roads], slopes[roads]) - explained[:, roads].T @ explained[:, roads]
    flow, chosen = (on_roads @ fit.flows)[roads], list[int]()
    noise = 1 + flow + (counts.relative_error * flow) ** 2
    for _ in range(min(NEXT_COUNTS, len(roads))):
        gain = (covariance**2).sum(axis=0) / (covariance.diagonal() + noise)
        gain[np.isin(streets.stretch[roads], streets.stretch[roads[chosen]])] = 0
        if gain.max() <= 0:
            break
        chosen.append(best := int(gain.argmax()))
        covariance = covariance - np.outer(covariance[best], covariance[best]) / (covariance[best, best] + noise[best])
    return np.sqrt(variance), roads[chosen]
