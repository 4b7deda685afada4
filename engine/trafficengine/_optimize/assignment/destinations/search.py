"""The iterations of an equilibrium by destination."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trafficengine._core.progress import Progress
from trafficengine._optimize.assignment.destinations import sweeps
from trafficengine._optimize.assignment.destinations.loading import Legs, Loading
from trafficengine._optimize.assignment.destinations.sweeps import Bush, Step
from trafficengine._optimize.assignment.passage import Passage
from trafficengine._optimize.methods.budget import Budget, Interruption
from trafficengine._routing.static.arcs import U_TURN
from trafficengine._routing.static.bushes import NOWHERE
from trafficengine._routing.static.search import SEED
from trafficengine._routing.static.shares import StaticRoutes
from trafficengine._routing.timed.bushes import WHOLE, Bushes, Weights
from trafficengine._routing.timed.table import stated_weights
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.discretize.layout import Layout

_STALL, _RELAXATION = 4, 0.6  # after so many iterations with no new least gap, the step size is multiplied by this
_FEEDBACK = 2.0  # intervals that an arc is expected to get slower, if it gains a share of 1 for an interval


@dataclass(frozen=True, eq=False)
class Iteration:
    """What the drivers pay in one run, in hours, and the least that each could pay if it alone chose otherwise."""

    weights: Weights  # by [bush, interval, arc]. One more interval holds after the run
    passage: Passage
    paid: Floats  # by pair, like the next
    least: Floats
    best_cost: Floats  # by [pair, interval]: of leaving then on the cheapest path
    excess: float  # what the simulated vehicles lost at all forks, by not taking the cheapest arc
    tolls: float
    unfinished: float  # the drivers who have not arrived by the end

    @property
    def gap(self) -> float:
        """`paid` follows drivers first in and first out. Queues that mix their vehicles bring some to a fork at other
        times, which the `excess` counts. The gap is the larger of the two."""
        return float(max(self.excess, (self.paid - self.least).sum()) / max(self.least.sum(), 1e-300))


class ByDestination:
    def __init__(self, base: Layout, static: StaticRoutes, first_steps: Ints, threads: int | None) -> None:
        self.base, self.first_steps, self.bushes = base, first_steps, Bushes.of(base.scenario, static)
        self.loading, forks = Loading(base, self.bushes, first_steps, threads), self.bushes.forks
        self.times = base.grid.start + base.grid.dt * np.append(first_steps, base.grid.steps)  # of the weights
        self._work = sweeps.empty_work(forks, base.grid.steps, len(first_steps))
        self._leg = forks.road + len(base.grid.counts) * (np.arange(len(forks.road)) >= forks.first_entry)
        self._default = self._default_weights(static)
        flows = self.bushes.flows
        by_interval = np.add.reduceat(self.loading.courses, first_steps, axis=1) * base.net.dt
        self.amount = by_interval[flows.course] * flows.peak[:, None]  # the vehicles, by [pair, interval]

    def _default_weights(self, static: StaticRoutes) -> Weights:
        """Those of a plain run, as far as weights can state them."""
        bushes, scenario = self.bushes, self.base.scenario
        if scenario.settings.routing.type == "timed":
            weights, times = stated_weights(bushes)
            return np.ascontiguousarray(weights[:, (np.searchsorted(times, self.times, side="right") - 1).clip(0)])
        (used, bush, share), forks, source = static.branches, bushes.forks, scenario.records.source
        shares, roads = np.zeros((len(static.wishes.destination), len(forks.road))), np.arange(len(source))
        shares[bush, static.bushes.arc[used]] = share
        shares = shares[np.unique(static.wish_bush[static.bushes.entry != NOWHERE])]
        # A node's first fork has an arc for each of its roads, as its own trips' fork has.
        own_arc = forks.start[static.arcs.fork_start[source]] + roads - np.searchsorted(source, source)
        shares[:, forks.first_entry :] = shares[:, own_arc]
        steady = np.diff(np.round(WHOLE * shares.cumsum(axis=1)), prepend=0).astype(np.uint16)[:, None]  # they add up
        for number, own in enumerate(steady):
            bushes.prune(number, own)
        return np.repeat(steady, len(self.times), axis=1)

    def each_bush(self, passage: Passage) -> Iterator[tuple[int, Bush, Legs]]:
        for c in np.unique(self.bushes.vehicle_class).tolist():
            legs = self.loading.legs(passage, c)
            for number in np.flatnonzero(self.bushes.vehicle_class == c).tolist():
                yield number, self._bush(number, legs), legs

    def _bush(self, number: int, legs: Legs) -> Bush:
        """Drivers turn back only where their static routes do, or where it saves an hour."""
        bushes, forks, turns = self.bushes, self.bushes.forks, slice(self.bushes.forks.first_entry)
        penalty = np.zeros(len(forks.road))
        penalty[turns] = U_TURN * ((bushes.arcs.ahead.penalty >= U_TURN) & ~self._default[number, :, turns].any(axis=0))
        through, starting = np.split(legs.cost[-1], 2)
        cheapest, to_go = bushes.cheapest(number, through, starting, penalty)
        flows = bushes.flows.take(bushes.pairs[number])
        vehicles = self.loading.courses[flows.course] * (flows.peak * self.base.net.dt)[:, None]
        choosing = np.flatnonzero(cheapest != SEED)
        return Bush(forks, self._leg, penalty, choosing, cheapest, to_go, self.loading.interval, vehicles)

    def iterate(self, weights: Weights, step_size: float) -> tuple[Iteration, Weights]:
        """Simulate and price these weights. Also gives the next: a bush's mean trip sets the scale of its step."""
        (passage, arrivals), work, following = self.loading.run(weights), self._work, weights.copy()
        (paid, least), best_cost = np.zeros((2, len(self.amount))), np.zeros(self.amount.shape)
        sums = np.zeros(3)
        steps, lengths = self.base.grid.steps, np.bincount(self.loading.interval)
        for number, bush, legs in self.each_bush(passage):
            pairs, origins = self.bushes.pairs[number], self.bushes.origins(number)
            sweeps.count(bush, arrivals, number, work)
            sums += sweeps.price(bush, legs, weights[number], work)
            cheapest = work.least[:steps, origins].T
            paid[pairs] = (bush.vehicles * work.mean[:steps, origins].T).sum(axis=1)
            least[pairs] = (bush.vehicles * cheapest).sum(axis=1)
            best_cost[pairs] = np.add.reduceat(cheapest, self.first_steps, axis=1) / lengths
            trip = max(least[pairs].sum() / max(bush.vehicles.sum(), 1e-300), self.base.net.dt)
            span = lengths.mean() * self.base.net.dt
            step = Step(trip / step_size, _FEEDBACK * span / step_size, np.exp(-span / trip))
            sweeps.respond(bush, legs, following[number], work, step)
            self.bushes.prune(number, following[number])
        return Iteration(weights, passage, paid, least, best_cost, *sums.tolist()), following

    def equilibrate(self, gap: float, iterations: int, progress: Progress) -> tuple[Iteration, list[float], bool]:
        """The iteration with the least gap, the gap of each, and whether Ctrl-C ended the search."""
        step_size, idle = 1.0, 0
        now, weights = self.iterate(self._default, step_size)
        budget = Budget(iterations, now, now.gap, [now.gap])
        with Interruption() as interruption:
            while budget.merit > gap and budget.left:
                progress(len(budget.history), None, f"relative gap {now.gap:.3%}")
                now, weights = self.iterate(weights, step_size)
                idle = 0 if budget.record(now, now.gap) else idle + 1
                if idle == _STALL:
                    step_size, idle = step_size * _RELAXATION, 0
        return budget.best, budget.history, interruption.happened
