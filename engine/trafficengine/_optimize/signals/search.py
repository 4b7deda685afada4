"""Successive halving over signal plans: all get a few steps of stochastic gradient descent, and the best get more.

Each round is a *rung*. Every step draws new Poisson arrivals, and plans are ranked on common random numbers.
A cycle's derivative grows with the time, and offsets have many minima, so both are tried from outside: first each cycle
with a green wave, then other offsets at the best cycles, and each signal at the cycle that suited it best.
"""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trafficengine._optimize.controls.signals import CYCLES
from trafficengine._optimize.controls.vector import Controls
from trafficengine._optimize.methods.adam import Adam
from trafficengine._optimize.methods.descent import Descent
from trafficengine._optimize.methods.multistart import Searcher
from trafficengine._optimize.problem import Problem
from trafficengine._optimize.signals.arrivals import Arrivals, excerpt_steps
from trafficengine._optimize.signals.plans import Link, Plans
from trafficengine._optimize.signals.tuning import SignalTuning
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.simulator import Simulator, available_cores
from trafficengine.plugin import Series

STARTS, EVALUATIONS = 4, 200  # the offsets that are tried, and the steps of a plan that gets to the end
_PROBES = 1.0, 3.0  # s: the steps that the test of convergence tries


class Trial(NamedTuple):
    merit: float
    value: float  # of the objective
    plan: Floats
    waiting: Floats  # by signal: the vehicles before it


@dataclass
class _SuccessiveHalving:
    searcher: Searcher
    plans: Plans
    arrivals: Arrivals
    seed: int
    tuning: SignalTuning

    def __post_init__(self) -> None:
        self.objective, layout = self.searcher.problem.objectives[0], self.arrivals.controls.layout
        nodes, whole = layout.scenario.nodes, [0, layout.grid.steps]
        owners = {
            road: k for k, signal in enumerate(self.plans.signals) for n in signal.nodes for road in nodes[n].incoming
        }
        before = Series("vehicles", list(owners), gauge=list(owners.values()), edges=whole)
        self.terms = [*self.objective.terms, ("the signals", before)]
        self.history: list[Floats] = []
        self._own = threading.local()

    def _replications(self) -> Iterator[Controls]:
        return (self.arrivals.draw((self.seed, 0, k)) for k in range(self.tuning.replications))

    def _problem(self, arrivals: Arrivals, threads: int | None) -> Problem:
        problem = self.searcher.problem.recipe(arrivals.controls, threads)()
        problem.damps = True
        return problem

    def judged(self, plan: Floats) -> Trial:
        if not hasattr(self._own, "judge"):
            self._own.judge = Simulator(
                self.arrivals.controls.layout, self.terms, self.arrivals.controls.events, threads=1
            )
            if (state := self.searcher.problem.state) is not None:
                self._own.judge.initial_state = state
        sums = [self._own.judge.simulate(controls.values(plan)) for controls in self._replications()]
        value = float(np.mean([self.objective.value(each[:-1]) for each in sums]))
        penalty = abs(value) * self.tuning.long_cycle_cost * float(self.plans.cycles(plan).mean()) / 60
        return Trial(
            self.objective.sense * value + penalty, value, plan, np.mean([each[-1][:, 0] for each in sums], axis=0)
        )

    def descended(self, arrivals: Arrivals, lengths: Floats, plan: Floats, stop: threading.Event) -> Trial:
        """Projected Adam with these step sizes, at fixed cycles. A signal's greens share one second moment."""
        if getattr(self._own, "arrivals", None) is not arrivals:
            self._own.arrivals, self._own.problem = arrivals, self._problem(arrivals, 1)
        plans, problem, cycles = self.plans, self._own.problem, self.plans.cycles(plan)
        adam, step_size = Adam(beta1=0.7, beta2=0.9, epsilon=0.0), np.ones(len(plan))
        step_size[plans.offsets] = self.tuning.offset_step
        for done, length in enumerate(lengths, 1):
            if stop.is_set():
                break
            problem.controls = arrivals.draw((self.seed, len(lengths), done))
            values, gradient = problem.gradient(plan)
            self.history += [values] * (arrivals is self.arrivals)
            self.searcher.count(values, lambda values: f"{self.objective.name}, with random arrivals: {values[0]:.5g}")
            gradient *= self.objective.sense
            gradient[plans.greens] -= plans.mean(gradient[plans.greens])
            mean, spread = adam.update(gradient)
            spread[plans.greens] = np.sqrt(plans.mean(spread[plans.greens] ** 2))
            plan = plans.within(plan - length * step_size * mean / (spread + 1e-300), cycles)
        return self.judged(plans.rounded(plan))

    def is_settled(self, trial: Trial) -> bool:
        """The test of convergence: on the replications that rank the plans, no step down the gradient gains much."""
        plans, problem, gradient = self.plans, self._problem(self.arrivals, None), np.zeros(len(trial.plan))
        for controls in self._replications():
            problem.controls = controls
            gradient += self.objective.sense * problem.gradient(trial.plan)[1]
        gradient[plans.greens] -= plans.mean(gradient[plans.greens])
        ways = gradient / (np.abs(gradient).max() + 1e-300), np.sign(gradient)
        nearby = (plans.within(trial.plan - step * way, plans.cycles(trial.plan)) for way in ways for step in _PROBES)
        least = trial.merit - self.tuning.tolerance * abs(trial.value)
        return all(self.judged(plans.rounded(plan)).merit >= least for plan in nearby)

    def rung(self, arrivals: Arrivals, starts: Sequence[Floats], steps: int, first: float, last: float) -> list[Trial]:
        """Each plan after so many steps, whose size falls from `first` to `last`. The best comes first."""
        if self.searcher.interruption.happened:
            return []
        lengths = np.geomspace(first, last, max(steps, 1))
        tasks = [partial(self.descended, arrivals, lengths, plan) for plan in starts]
        return sorted(self.searcher.side_by_side(tasks, available_cores()), key=lambda trial: trial.merit)


def time_signals(
    searcher: Searcher, starts: int | None, evaluations: int | None, seed: int, tuning: SignalTuning
) -> Descent:
    problem, controls = searcher.problem, searcher.problem.controls
    plans, settings, steps = Plans(controls), controls.blocks[0].settings, evaluations or EVALUATIONS
    spans = problem.layout.grid.steps, excerpt_steps(problem, tuning)
    whole, part = (Arrivals(controls, span, tuning.arrival_period) for span in spans)
    halving, random = _SuccessiveHalving(searcher, plans, whole, seed, tuning), np.random.default_rng(seed)
    stated, short = plans.within(controls.stated, plans.cycles(controls.stated)), round(tuning.first_rung * steps)
    links = sorted(plans.links(_flows(problem), tuning.platoon_time), key=lambda link: -link.flow)
    cycles: Sequence[Any] = CYCLES if settings.cycles is None else settings.cycles
    waves = [plans.green_wave(plans.stretched(stated, cycle), links) for cycle in cycles or [plans.cycles(stated)]]
    keeps = not cycles or (settings.cycles is None and not (settings.common_cycle and np.ptp(plans.cycles(stated))))
    trials = [halving.judged(stated)] if keeps else []
    first_rung = partial(halving.rung, part, steps=short, first=tuning.first_step, last=tuning.middle_step)
    with searcher.interruption:
        trials += (first := first_rung([stated] * keeps + waves))
        others = [
            _other_offsets(plans, trial.plan, links, number, random)
            for trial in first[: tuning.best_cycles]
            for number in range(1, (starts or STARTS) if links else 0)
        ]
        if not settings.common_cycle and len(plans.signals) > 1 and first:
            others.append(plans.green_wave(_own_cycles(plans, first), links))
        trials = sorted(trials + first_rung(others), key=lambda trial: trial.merit)
        finalists, last = [trial.plan for trial in trials[: tuning.finalists]], round(tuning.last_rung * steps)
        trials += (
            final := halving.rung(part, finalists, steps - short - last, tuning.middle_step, 2 * tuning.last_step)
        )
        trials += halving.rung(whole, [trial.plan for trial in final], last, 3 * tuning.last_step, tuning.last_step)
    if not trials:
        raise KeyboardInterrupt
    best = min(trials, key=lambda trial: trial.merit)
    values, objective = problem.values(best.plan), halving.objective
    lengths = np.unique(plans.cycles(best.plan).round(1))
    note = (
        f"The signals are timed for random arrivals, with cycles of {', '.join(f'{each:g}' for each in lengths)} s. "
        "The result's own figures are for steady arrivals."
    )
    found = Descent(best.plan, values, objective.sense * values[0], 0.0, [*halving.history, values], notes=[note])
    if len(cycles) > 1 and len(ends := np.intersect1d(lengths, [min(cycles), max(cycles)])):
        found.notes.append(
            f"The search ended on a bound: a cycle of {ends[0]:g} s is at the end of those that were tried. To try "
            "others, list them as `cycles` under `controls.signals`."
        )
    with searcher.interruption:
        found.converged = not searcher.interruption.happened and halving.is_settled(best)
    return found


def _flows(problem: Problem) -> Floats:
    layout = problem.layout
    series = Series("flow", np.arange(len(layout.scenario.roads)), edges=[0, layout.grid.steps])
    return Simulator(layout, [("the flows", series)]).simulate()[0][:, 0]


def _other_offsets(plans: Plans, plan: Floats, links: list[Link], number: int, random: np.random.Generator) -> Floats:
    """First a wave the other way, and then in turn a mixture of waves, and chance."""
    if number % 2 and number > 1:
        plan = plan.copy()
        plan[plans.offsets] = random.random(len(plans.offsets)) * plans.cycles(plan)
        return plan
    if number == 1:
        rank = {link.signals: k for k, link in reversed(list(enumerate(links)))}
        keys = [rank.get(link.signals[::-1], len(links) + k) for k, link in enumerate(links)]
    else:
        keys = (-random.random(len(links)) * [link.flow for link in links]).tolist()
    return plans.green_wave(plan, [links[k] for k in np.argsort(keys, kind="stable")])


def _own_cycles(plans: Plans, trials: Sequence[Trial]) -> Floats:
    """Each signal as in the trial in which the fewest waited for it."""
    best = np.argmin([trial.waiting for trial in trials], axis=0)
    signal = np.searchsorted(plans.offsets, np.arange(len(trials[0].plan)), "right") - 1
    return np.array([trial.plan for trial in trials])[best[signal], np.arange(len(signal))]
