"""A race between plans. Each descends a little, on fresh random arrivals at every step; the best go on.

A cycle's derivative grows with the time, and offsets have many minima, so both are tried from outside: first each cycle
with a green wave, then other offsets at the best cycles, and each signal at the cycle that suited it best.
"""

import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trafficengine._optimize.controls.signals import CYCLES
from trafficengine._optimize.methods.descent import Descent
from trafficengine._optimize.methods.multistart import Searcher
from trafficengine._optimize.problem import Problem
from trafficengine._optimize.signals.arrivals import Arrivals, excerpt_steps
from trafficengine._optimize.signals.plans import Link, Plans
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.simulator import Simulator, available_cores
from trafficengine.plugin import Series

STARTS, EVALUATIONS = 4, 200  # the offsets that are tried, and the steps of a plan that gets to the end
_FIRST_RUNG = 0.2  # the part of those steps that a plan has to show its worth
_FINAL = 0.1  # and the part that is taken on whole runs; the others are on excerpts
_BEST_CYCLES, _FINALISTS = 2, 2
_DAYS = 4  # of random arrivals, the same for all, on which plans are judged
_COARSE, _MEDIUM, _FINE = 2.5, 1.0, 0.15  # s: the steps of a green
_OFFSET_STEP = 1.5
_PROBES, _SETTLED = (1.0, 3.0), 1e-3  # s: a plan has converged if no such step gains this part of the objective
# Long cycles make long queues, and real ones block lanes and crossings as a fluid's do not. So they must earn it.
_LONG_CYCLES = 0.03 / 60  # of the objective, for each second of the mean cycle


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

    def judged(self, plan: Floats) -> Trial:
        if not hasattr(self._own, "judge"):
            self._own.judge = Simulator(
                self.arrivals.controls.layout, self.terms, self.arrivals.controls.events, threads=1
            )
            if (state := self.searcher.problem.state) is not None:
                self._own.judge.initial_state = state
        sums = [self._own.judge.simulate(self.arrivals.draw((self.seed, 0, day)).values(plan)) for day in range(_DAYS)]
        value = float(np.mean([self.objective.value(each[:-1]) for each in sums]))
        merit = self.objective.sense * value + abs(value) * _LONG_CYCLES * float(self.plans.cycles(plan).mean())
        return Trial(merit, value, plan, np.mean([each[-1][:, 0] for each in sums], axis=0))

    def descended(self, arrivals: Arrivals, lengths: Floats, plan: Floats, stop: threading.Event) -> Trial:
        """Adam's steps, of these lengths. The plan keeps its cycles."""
        if getattr(self._own, "arrivals", None) is not arrivals:
            stated, self._own.arrivals = self.searcher.problem, arrivals
            self._own.problem = Problem(
                [self.objective], arrivals.controls, state=stated.state, memory=stated.memory, threads=1
            )
            self._own.problem.damps = True
        plans, problem, cycles = self.plans, self._own.problem, self.plans.cycles(plan)
        mean, square, step_size = *np.zeros((2, len(plan))), np.ones(len(plan))
        step_size[plans.offsets], counts = _OFFSET_STEP, plans.summed(np.ones(len(plans.greens))).clip(1)
        for done, length in enumerate(lengths, 1):
            if stop.is_set():
                break
            problem.controls = arrivals.draw((self.seed, len(lengths), done))
            values, gradient = problem.gradient(plan)
            self.history += [values] * (arrivals is self.arrivals)
            self.searcher.count(values, lambda values: f"{self.objective.name}, with random arrivals: {values[0]:.5g}")
            gradient *= self.objective.sense
            gradient[plans.greens] -= (plans.summed(gradient[plans.greens]) / counts)[plans.owner]
            mean, square = 0.7 * mean + 0.3 * gradient, 0.9 * square + 0.1 * gradient**2
            spread = np.sqrt(square / (1 - 0.9**done))
            spread[plans.greens] = np.sqrt(plans.summed(spread[plans.greens] ** 2) / counts)[plans.owner]
            plan = plans.within(plan - length * step_size * mean / (1 - 0.7**done) / (spread + 1e-300), cycles)
        return self.judged(plans.rounded(plan))

    def is_settled(self, trial: Trial) -> bool:
        """The test of convergence: on the days on which plans are judged, no step down the gradient gains much."""
        plans, stated, gradient = self.plans, self.searcher.problem, np.zeros(len(trial.plan))
        problem = Problem([self.objective], self.arrivals.controls, state=stated.state, memory=stated.memory)
        problem.damps = True
        for day in range(_DAYS):
            problem.controls = self.arrivals.draw((self.seed, 0, day))
            gradient += self.objective.sense * problem.gradient(trial.plan)[1]
        counts = plans.summed(np.ones(len(plans.greens))).clip(1)
        gradient[plans.greens] -= (plans.summed(gradient[plans.greens]) / counts)[plans.owner]
        ways = gradient / (np.abs(gradient).max() + 1e-300), np.sign(gradient)
        nearby = (plans.within(trial.plan - step * way, plans.cycles(trial.plan)) for way in ways for step in _PROBES)
        least = trial.merit - _SETTLED * abs(trial.value)
        return all(self.judged(plans.rounded(plan)).merit >= least for plan in nearby)

    def rung(self, arrivals: Arrivals, starts: Sequence[Floats], steps: int, first: float, last: float) -> list[Trial]:
        """The best first."""
        lengths = np.geomspace(first, last, max(steps, 1))
        tasks = [partial(self.descended, arrivals, lengths, plan) for plan in starts if not self.searcher.interrupted]
        return sorted(self.searcher.side_by_side(tasks, available_cores()), key=lambda trial: trial.merit)


def time_signals(searcher: Searcher, starts: int | None, evaluations: int | None, seed: int) -> Descent:
    problem, controls = searcher.problem, searcher.problem.controls
    plans, settings, steps = Plans(controls), controls.blocks[0].settings, evaluations or EVALUATIONS
    whole, part = Arrivals(controls, problem.layout.grid.steps), Arrivals(controls, excerpt_steps(problem))
    halving, random = _SuccessiveHalving(searcher, plans, whole, seed), np.random.default_rng(seed)
    stated, short = plans.within(controls.stated, plans.cycles(controls.stated)), round(_FIRST_RUNG * steps)
    links = sorted(plans.links(_flows(problem)), key=lambda link: -link.flow)
    cycles: Sequence[Any] = CYCLES if settings.cycles is None else settings.cycles
    waves = [plans.green_wave(plans.stretched(stated, cycle), links) for cycle in cycles or [plans.cycles(stated)]]
    keeps = not cycles or (settings.cycles is None and not (settings.common_cycle and np.ptp(plans.cycles(stated))))
    trials = [halving.judged(stated)] if keeps else []
    with suppress(KeyboardInterrupt):
        trials += (first := halving.rung(part, [stated] * keeps + waves, short, _COARSE, _MEDIUM))
        others = [
            _other_offsets(plans, trial.plan, links, number, random)
            for trial in first[:_BEST_CYCLES]
            for number in range(1, (starts or STARTS) if links else 0)
        ]
        if not settings.common_cycle and len(plans.signals) > 1 and first:
            others.append(plans.green_wave(_own_cycles(plans, first), links))
        trials = sorted(trials + halving.rung(part, others, short, _COARSE, _MEDIUM), key=lambda trial: trial.merit)
        last = round(_FINAL * steps)
        trials += (
            final := halving.rung(
                part, [trial.plan for trial in trials[:_FINALISTS]], steps - short - last, _MEDIUM, 2 * _FINE
            )
        )
        trials += halving.rung(whole, [trial.plan for trial in final], last, 3 * _FINE, _FINE)
    if not trials:
        raise KeyboardInterrupt
    best = min(trials, key=lambda trial: trial.merit)
    values, (objective,), lengths = (
        problem.values(best.plan),
        problem.objectives,
        np.unique(plans.cycles(best.plan).round(1)),
    )
    note = (
        f"The signals are timed for random arrivals, with cycles of {', '.join(f'{each:g}' for each in lengths)} s. "
        f"With those, {objective.name} is {best.value:.6g}, from "
        f"{halving.judged(stated).value:.6g}; the result's own figures are for steady arrivals."
    )
    found = Descent(best.plan, values, objective.sense * values[0], 0.0, [*halving.history, values], notes=[note])
    if len(cycles) > 1 and len(ends := np.intersect1d(lengths, [min(cycles), max(cycles)])):
        found.notes.append(
            f"The search ended on a bound: a cycle of {ends[0]:g} s is at the end of those that were tried. To try "
            "others, list them as `cycles` under `controls.signals`."
        )
    with suppress(KeyboardInterrupt):
        found.converged = not searcher.interrupted and halving.is_settled(best)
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
