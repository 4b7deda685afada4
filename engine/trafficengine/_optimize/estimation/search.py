"""From pairs and counts to a table for each period: static fits on the routes of a run, and then the adjoint."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from trafficengine._core.progress import Progress
from trafficengine._optimize.estimation.counts import Counts
from trafficengine._optimize.estimation.fit import Fit, within_capacity
from trafficengine._optimize.estimation.green import Plans, retimed
from trafficengine._optimize.estimation.loading import routed_loading
from trafficengine._optimize.estimation.mixed import MixedRun
from trafficengine._optimize.estimation.prior import Pairs, Prior, prior_for
from trafficengine._optimize.estimation.refine import Misfit, refined
from trafficengine._optimize.estimation.tuning import EstimateTuning
from trafficengine._optimize.methods.budget import Budget, Interruption
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.forward.simulator import Simulator

_BY_PERIOD = 0.5  # of the prior's spreads: how far a period's table may be from that of the whole time
_GRADIENTS = 10  # between which routes are found again
_FAR_BETTER = 0.8  # of the misfit
_MET = 0.5  # a misfit of so much a reading is what the counts' own errors give


@dataclass
class Trial:
    """Tables by period, and their run."""

    fits: Sequence[Fit]
    plans: Plans  # of the signals that are retimed
    layout: Layout
    loading: sparse.csc_array  # on the run's routes
    misfit: Misfit
    modelled: Floats  # by [count, period]
    value: float  # of the misfit

    @property
    def flows(self) -> Floats:
        """By [pair, period]."""
        return np.array([fit.flows for fit in self.fits]).T

    @property
    def merit(self) -> float:
        return self.value + sum(float(fit.point @ fit.point) for fit in self.fits) / 2


@dataclass
class Search:
    pairs: Pairs
    counts: Counts
    tuning: EstimateTuning
    lay_out: Callable[[Floats, Plans], Layout]  # a run with these flows by [pair, period]
    rows: tuple[Ints, Floats]  # for each row of its demand: its pair, and its share of that
    road_hours: Floats  # in free flow
    courses: Floats | None  # by [pair, period], a stated table's flows. With none, the prior is only in proportion
    progress: Progress
    history: list[float] = field(default_factory=list)
    interrupted: bool = False
    _best: list[Trial] = field(default_factory=list)  # empty before the first
    _total: int = 0  # the most runs that it may take

    def pooled(self, loading: sparse.csr_array) -> Fit:
        """One table for the whole time. `loading` is by [road or turn, pair]."""
        counts, errors = self.counts, self.counts.pooled()
        prior = prior_for(self.pairs, loading[counts.link], errors.counts, self.tuning, self.courses is None)
        return within_capacity(prior, loading, counts.link, errors, counts.capacity / counts.profile.max())

    def best(self, evaluations: int) -> Trial:
        """Ctrl-C gives the best so far."""
        self._total = 2 * self.tuning.static_fits + evaluations + 2 * -(-evaluations // _GRADIENTS)
        with Interruption(self._best) as interruption:
            self._fit_statically()
            for left in range(evaluations, 0, -_GRADIENTS):
                if self.is_met(self._best[0]) or not self._refine(min(left, _GRADIENTS)):
                    break
        self.interrupted = interruption.happened
        return self._best[0]

    def _fit_statically(self) -> None:
        """A run starts empty, and trips take time. So only a part of a period's trips is `arriving` at a count."""
        counts, loading, plans = self.counts, sparse.csr_array(self.pairs.loading), Plans()
        passing = loading[counts.link] @ sparse.diags_array(self.pairs.flow)
        trip_hours = loading[: len(self.road_hours)].T @ self.road_hours
        lag = (passing @ trip_hours / (passing.sum(axis=1) + 1e-300) / counts.period)[:, None]
        arriving = np.clip(np.arange(1, counts.flow.shape[1] + 1) - lag / 2, 0.3, 1.0)
        for _ in range(self.tuning.static_fits):
            trial = self._keep(self._tried(self._static(loading, arriving), plans))
            if self.tuning.retime and not self.is_met(trial):
                trial = self._keep(self._retimed(trial, loading))
            if self.is_met(trial):
                break
            routed, plans = sparse.csr_array(trial.loading), trial.plans
            arriving = (trial.modelled + 1) / (routed[counts.link] @ trial.flows + 1)
            arriving, loading = arriving.clip(np.maximum(1 - lag, 0.3), 1 + np.minimum(lag, 1)), (loading + routed) / 2

    def _refine(self, evaluations: int) -> bool:
        """Says if that gave a better run. Drivers may answer the new table with other routes: then half is tried."""
        best = self._best[0]
        budget = Budget(len(self.history) + evaluations, best.fits, history=self.history)
        run = MixedRun(best.layout, self._of_pairs(best.layout), len(best.fits), best.misfit)
        refined(best.fits, self._jacobians(best), run, budget, self._report)
        halfway = [Fit(a.prior, (a.z + b.z) / 2, (a.e + b.e) / 2) for a, b in zip(best.fits, budget.best, strict=True)]
        return any(self._keep(self._tried(fits, best.plans)) is self._best[0] for fits in (budget.best, halfway))

    def _retimed(self, trial: Trial, loading: sparse.csr_array) -> Trial:
        """The same tables with other green times, if that meets the counts far better."""
        scenario = trial.layout.scenario
        peaks = (loading @ trial.flows)[len(scenario.roads) :].max(axis=1)
        if not (plans := retimed(scenario, dict(zip(self.counts.turns, peaks.tolist(), strict=True)))):
            return trial
        other = self._tried(trial.fits, trial.plans | plans)
        return other if other.value < _FAR_BETTER * trial.value else trial

    def _keep(self, trial: Trial) -> Trial:
        self._best[:] = [min([*self._best, trial], key=lambda each: each.merit)]
        return trial

    def _report(self) -> None:
        self.progress(len(self.history), self._total, f"misfit {self.history[-1]:.1f}, from {self.history[0]:.1f}")

    def is_met(self, trial: Trial) -> bool:
        return trial.value <= _MET * np.isfinite([self.counts.flow, self.counts.speed]).sum()

    def _static(self, loading: sparse.csr_array, arriving: Floats) -> list[Fit]:
        """By period, near the table of the whole time."""
        wanted = replace(self, counts=self.counts.scaled(1 / arriving))
        whole, profile = wanted.pooled(loading), wanted.counts.profile
        if len(profile) == 1:
            return [whole]
        courses = np.ones((1, len(profile))) if self.courses is None else self.courses / self.pairs.flow[:, None]
        fits = []
        for period, level in enumerate(
            profile / np.maximum(np.average(courses, 0, None if self.courses is None else whole.flows), 1e-9)
        ):
            mean, dispersion = whole.flows * courses[:, period] * level, whole.prior.dispersion * profile[period]
            prior = Prior(mean, whole.prior.factors * _BY_PERIOD, dispersion * _BY_PERIOD**2)
            errors = wanted.counts.by_period(period)
            fits.append(within_capacity(prior, loading, self.counts.link, errors, self.counts.capacity))
        return fits

    def _tried(self, fits: Sequence[Fit], plans: Plans) -> Trial:
        flows, counts = np.array([fit.flows for fit in fits]).T, self.counts
        layout = self.lay_out(flows, plans)
        of_trips = routed_loading(layout.scenario, layout.routing.commodities, counts.turns)
        loading = sparse.csc_array(of_trips @ self._of_pairs(layout))
        share = (loading[counts.link] @ flows + 1e-12 * ~counts.is_turn[:, None]) / (
            loading[counts.road] @ flows + 1e-12
        )
        misfit = Misfit(counts, layout, share, self.tuning.speed_error)
        sums = Simulator(layout, misfit.terms).simulate()
        self.history.append(misfit.value(sums))
        self._report()
        return Trial(fits, plans, layout, loading, misfit, misfit.flows(sums), self.history[-1])

    def _of_pairs(self, layout: Layout) -> sparse.csr_array:
        """By [trip, pair]: the share of the pair's flow that the trip has."""
        pair, share = (each[layout.scenario.trips.row] for each in self.rows)
        return sparse.csr_array((share, (np.arange(len(pair)), pair)), (len(pair), len(self.pairs.flow)))

    def _jacobians(self, trial: Trial) -> list[sparse.csr_array]:
        """A count in a measured queue says little of the trips, and so must not hold the steps back."""
        loading, slack = sparse.csr_array(trial.loading[self.counts.link]), np.where(trial.misfit.is_queued, 0.2, 1.0)
        return [
            sparse.csr_array(
                sparse.diags_array(slack[:, period]) @ fit.linearised(loading, self.counts.by_period(period))[1]
            )
            for period, fit in enumerate(trial.fits)
        ]
