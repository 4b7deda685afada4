"""Tries signal plans: on whole runs to rank them, and on excerpts of a run to improve them."""

import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from trafficengine._network.variation import Variation
from trafficengine._optimize.controls.vector import Controls
from trafficengine._optimize.days.events import ControlsOnADay, Day, VariedEvents
from trafficengine._optimize.methods.adam import Adam
from trafficengine._optimize.methods.multistart import Searcher
from trafficengine._optimize.problem import Problem
from trafficengine._optimize.signals.excerpts import Gradient, Walk, excerpts_of
from trafficengine._optimize.signals.plans import Plans
from trafficengine._optimize.signals.traffic import StatedTraffic
from trafficengine._optimize.signals.tuning import SignalTuning
from trafficengine._solver.discretize.arrays import Flags, Floats
from trafficengine._solver.forward.simulator import Simulator

_PROBES = 1.0, 3.0  # s: the steps that the test of convergence tries
_AVERAGED = 1 / 3  # of a descent's plans: the last, whose mean it gives
Reassign = Callable[[Floats], Problem]  # the same problem, on the routes that drivers would choose under a plan


class Trial(NamedTuple):
    merit: float
    value: float  # of the objective
    plan: Floats
    delays: Floats  # by signal, in vehicle hours
    vehicle_hours: float  # in the whole network


class Trials:
    """Several threads may use it at once.

    A plan for steady arrivals has no green to spare. So arrivals are drawn, unless `random_delay` accounts for them.
    """

    def __init__(
        self, searcher: Searcher, plans: Plans, seed: int, tuning: SignalTuning, reassign: Reassign | None
    ) -> None:
        self.searcher, self.plans, self.seed, self.tuning = searcher, plans, seed, tuning
        self._reassign = reassign
        self.arrivals = not searcher.problem.layout.scenario.settings.random_delay  # whether they are drawn
        self._pose(searcher.problem)

    def reassigned(self, found: list[Trial]) -> list[Trial]:
        """Drivers who adapt to the signals choose their routes anew, under the best of these plans.

        These are judged again on those routes, and so are all further plans.
        """
        if not (found and self._reassign):
            return found
        problem = self._reassign(min(found, key=lambda trial: trial.merit).plan)
        if problem is self.problem:
            return found
        self._pose(problem)
        return [self.judged(trial.plan) for trial in found]

    def _pose(self, problem: Problem) -> None:
        self.problem, self.objective = problem, problem.objectives[0]
        self.traffic = StatedTraffic(problem, self.plans.signals)
        variation = Variation(seed=self.seed, arrivals="poisson" if self.arrivals else "steady")
        self._days = VariedEvents(
            problem.layout, variation, problem.controls, period=self.tuning.arrival_period, fixed_total=True
        )
        self._controls, self._own = self._day(0, 0), threading.local()

    def _day(self, series: int, number: int) -> Controls:
        return ControlsOnADay(self.problem.controls, self._days, Day(series * 2**32 + number))

    def _replications(self) -> Iterator[Controls]:
        return (self._day(0, k) for k in range(self.tuning.replications if self.arrivals else 1))

    def _problem(self) -> Problem:
        if not hasattr(self._own, "problem"):
            self._own.problem = self.problem.recipe(self._controls)()
            self._own.problem.damps = True
        return self._own.problem

    def judged(self, plan: Floats) -> Trial:
        if not hasattr(self._own, "judge"):
            terms = [*self.objective.terms, ("the signals", self.traffic.approaches)]
            self._own.judge = Simulator(self._controls.layout, terms, self._controls.events, threads=1)
            if (state := self.problem.state) is not None:
                self._own.judge.initial_state = state
        sums = [self._own.judge.simulate(controls.values(plan)) for controls in self._replications()]
        value = float(np.mean([self.objective.value(each[:-1]) for each in sums]))
        penalty = abs(value) * self.tuning.long_cycle_cost * float(self.plans.cycles(plan).mean()) / 60
        hours = np.mean([each[-1][:, 0] for each in sums], axis=0) * self.traffic.duration
        moving = self.traffic.moving
        delays = (hours[: len(moving)] - moving).clip(0)
        return Trial(self.objective.sense * value + penalty, value, plan, delays, float(hours.sum()))

    def descended(self, lengths: Floats, plan: Floats, stop: threading.Event) -> Trial:
        """Projected Adam with these step sizes, at fixed cycles. A signal's greens share one second moment."""
        plans, cycles, visited = self.plans, self.plans.cycles(plan), [plan]
        adam, step_size = Adam(beta1=0.7, beta2=0.9, epsilon=0.0), np.ones(len(plan))
        step_size[plans.offsets] = self.tuning.offset_step
        for length, gradient_at in zip(lengths, self._gradients(len(lengths), cycles.mean()), strict=False):
            if stop.is_set():
                break
            mean, spread = adam.update(plans.at_fixed_cycles(self.objective.sense * gradient_at(plan)))
            spread[plans.greens] = np.sqrt(plans.mean(spread[plans.greens] ** 2))
            visited.append(plan := plans.within(plan - length * step_size * mean / (spread + 1e-300), cycles))
            self.searcher.count(plan, lambda _: f"{self.objective.name}: timing the signals")
        last = visited[-max(round(_AVERAGED * len(visited)), 1) :]
        return self.judged(plans.rounded(plans.within(np.mean(last, axis=0), cycles)))

    def _gradients(self, count: int, cycle: float) -> Iterator[Gradient]:
        """For each step of a descent, the function that gives its gradient."""
        problem = self._problem()
        excerpts = excerpts_of(problem, self.traffic, self.tuning.excerpt * cycle, count)
        walk = Walk(problem, self.traffic, excerpts) if excerpts else None
        for number in range(1, count + 1):
            problem.controls = self._day(count, number)
            yield from walk.through(problem.controls) if walk else [lambda plan: problem.gradient(plan)[1]]

    def is_settled(self, trial: Trial, free: Flags) -> bool:
        """The test of convergence: on whole runs, no step of the `free` signals down the gradient gains much."""
        if not free.any():
            return True
        plans, problem, gradient = self.plans, self._problem(), np.zeros(len(trial.plan))
        for controls in self._replications():
            problem.controls = controls
            gradient += self.objective.sense * problem.gradient(trial.plan)[1]
        gradient = plans.at_fixed_cycles(gradient) * free[plans.signal]
        ways = gradient / (np.abs(gradient).max() + 1e-300), np.sign(gradient)
        nearby = (plans.within(trial.plan - step * way, plans.cycles(trial.plan)) for way in ways for step in _PROBES)
        least = trial.merit - self.tuning.tolerance * abs(trial.value)
        return all(self.judged(plans.rounded(plan)).merit >= least for plan in nearby)
