"""From pairs and counts to a table for each period: static fits on the routes of a run, and then the adjoint."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy import sparse

from trafficengine._core.progress import Progress
from trafficengine._optimize.estimation.counts import Counts
from trafficengine._optimize.estimation.fit import Fit, most_probable
from trafficengine._optimize.estimation.loading import routed_loading
from trafficengine._optimize.estimation.prior import Pairs, Prior, prior_for
from trafficengine._optimize.estimation.refine import Misfit, refined
from trafficengine._optimize.estimation.tuning import EstimateTuning
from trafficengine._optimize.methods.budget import Budget, Interruption
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.forward.simulator import Simulator

_BY_PERIOD = 0.5  # of the prior's spreads: how far a period's table may be from that of the whole time
_MET = 0.5  # a misfit of so much a reading is what the counts' own errors give


class Runnable(Protocol):
    layout: Layout

    def layout_for(self, control: str) -> Layout: ...


S = TypeVar("S", bound=Runnable)


@dataclass
class Trial(Generic[S]):
    """Tables by period, and their run."""

    fits: Sequence[Fit]
    setup: S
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
class Search(Generic[S]):
    pairs: Pairs
    counts: Counts
    tuning: EstimateTuning
    set_up: Callable[[Floats], S]  # a run with these flows by [pair, period]
    rows: tuple[Ints, Floats]  # for each row of its demand: its pair, and its share of that
    trip_hours: Floats  # by pair
    courses: Floats | None  # by [pair, period], a stated table's flows. With none, the prior is only in proportion
    progress: Progress
    history: list[float] = field(default_factory=list)
    interrupted: bool = False

    def pooled(self, loading: sparse.csr_array) -> Fit:
        """One table for the whole time. `loading` is by [count, pair]."""
        errors = self.counts.pooled()
        return most_probable(
            prior_for(self.pairs, loading, errors.counts, self.tuning, self.courses is None), loading, errors
        )

    def best(self, evaluations: int) -> Trial[S]:
        counts, trials, loading = self.counts, list[Trial[S]](), sparse.csr_array(self.pairs.loading[self.counts.link])
        total = self.tuning.static_fits + evaluations + 1

        def report() -> None:
            self.progress(len(self.history), total, f"misfit {self.history[-1]:.1f}, from {self.history[0]:.1f}")

        def attempt(fits: Sequence[Fit]) -> Trial[S]:
            trials.append(self._tried(fits))
            self.history.append(trials[-1].value)
            report()
            return trials[-1]

        # A run starts empty, and a trip takes time: so a period's count is not quite that period's trips.
        lag = (loading @ (self.pairs.flow * self.trip_hours) / (loading @ self.pairs.flow + 1e-300) / counts.period)[
            :, None
        ]
        arriving = np.clip(np.arange(1, counts.flow.shape[1] + 1) - lag / 2, 0.3, 1.0)
        with Interruption(trials) as interruption:
            for number in range(1, self.tuning.static_fits + 1):
                last = attempt(self._static(loading, arriving))
                if self.is_met(last):
                    break
                routed = sparse.csr_array(last.loading[counts.link])
                arriving = np.clip(
                    (last.modelled + 1) / (routed @ last.flows + 1), np.maximum(1 - lag, 0.3), 1 + np.minimum(lag, 1)
                )
                loading = loading + (routed - loading) / min(number, 2)
                trials[:] = [min(trials, key=lambda trial: trial.merit)]
            if not self.is_met(best := min(trials, key=lambda trial: trial.merit)):
                budget = Budget(len(self.history) + evaluations, best.fits, history=self.history)
                refined(
                    best.fits,
                    self._jacobians(best),
                    best.misfit,
                    best.setup.layout_for("demand"),
                    self.rows,
                    budget,
                    report,
                )
                attempt(budget.best)
        self.interrupted = interruption.happened
        return min(trials, key=lambda trial: trial.merit)

    def is_met(self, trial: Trial[S]) -> bool:
        return trial.value <= _MET * np.isfinite([self.counts.flow, self.counts.speed]).sum()

    def _static(self, loading: sparse.csr_array, arriving: Floats) -> list[Fit]:
        """By period, near the table of the whole time."""
        wanted = replace(self, counts=self.counts.times(1 / arriving))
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
            fits.append(most_probable(prior, loading, wanted.counts.by_period(period)))
        return fits

    def _tried(self, fits: Sequence[Fit]) -> Trial[S]:
        flows, counts = np.array([fit.flows for fit in fits]).T, self.counts
        layout = (setup := self.set_up(flows)).layout
        trips = layout.scenario.trips
        places = np.arange(len(trips)), self.rows[0][trips.row]
        of_pairs = sparse.csr_array((self.rows[1][trips.row], places), (len(trips), len(flows)))
        loading = sparse.csc_array(routed_loading(layout.scenario, layout.routing.commodities, counts.turns) @ of_pairs)
        share = (loading[counts.link] @ flows + 1e-12 * ~counts.is_turn[:, None]) / (
            loading[counts.road] @ flows + 1e-12
        )
        misfit = Misfit(counts, layout, share, self.tuning.speed_error)
        sums = Simulator(layout, misfit.terms).simulate()
        return Trial(fits, setup, loading, misfit, misfit.flows(sums), misfit.value(sums))

    def _jacobians(self, trial: Trial[S]) -> list[sparse.csr_array]:
        """A count in a measured queue says little of the trips, and so must not hold the steps back."""
        loading, slack = sparse.csr_array(trial.loading[self.counts.link]), np.where(trial.misfit.is_queued, 0.2, 1.0)
        return [
            sparse.csr_array(
                sparse.diags_array(slack[:, period]) @ fit.linearised(loading, self.counts.by_period(period))[1]
            )
            for period, fit in enumerate(trial.fits)
        ]
