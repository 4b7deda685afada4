"""Random arrivals. A plan that is tuned to a steady flow leaves no green to spare, and real queues overflow it."""

import copy
from dataclasses import replace

import numpy as np

from trafficengine._optimize.controls.blocks import Target
from trafficengine._optimize.controls.vector import Controls, cut
from trafficengine._optimize.problem import Problem
from trafficengine._optimize.signals.tuning import SignalTuning
from trafficengine._solver.discretize.arrays import Events
from trafficengine._solver.discretize.events import durations
from trafficengine.plugin import Term

_MOST_DRAWS = 500_000  # for one run; a larger network has longer bunches


class Arrivals:
    """`controls` are the given ones, with an event for each origin queue and bunch, whose values `draw` sets.

    A *bunch* is the vehicles that set out from one origin in one `period` of seconds.
    With fewer `steps` than the run has, each draw is an excerpt: it takes the demand from a time chosen at random.
    """

    def __init__(self, controls: Controls, steps: int, period: float) -> None:
        layout, inputs = controls.layout, controls.layout.inputs
        low, whole = inputs.offset("inflow") + np.arange(len(inputs.inflow)), layout.grid.steps
        every = max(round(period / layout.grid.dt), -(-whole * len(low) // _MOST_DRAWS), 1)
        firsts = np.arange(0, whole, every)
        events = cut(layout, [Target(low, low + 1, firsts)])
        found, queue = inputs.among("inflow", events.low)
        self._expected = np.zeros((len(low), len(firsts)))  # vehicles by [queue, bunch]
        vehicles = (events.value * durations(events, whole))[found] * layout.net.dt
        np.add.at(self._expected, (queue, events.step[found] // every), vehicles)
        kept = events.step < steps
        kept[found] &= events.step[found] % every == 0
        events = Events._make(column[kept] for column in events)
        self.controls = Controls(
            replace(layout, grid=replace(layout.grid, steps=steps), events=events), controls.blocks
        )
        events = self.controls.events
        self._drawn, self._queue = inputs.among("inflow", events.low)
        self._bunch = events.step[self._drawn] // every
        self._hours = durations(events, steps)[self._drawn] * layout.net.dt
        by_start = np.convolve(self._expected.sum(axis=0), np.ones(-(-steps // every)), "valid") + 1e-300
        self._chances = by_start / by_start.sum()  # so that an excerpt is seldom of an empty network

    def draw(self, seed: tuple[int, ...]) -> Controls:
        """With each bunch's vehicles from Poisson's distribution. All in all, they are as many as are stated."""
        controls, events, random = copy.copy(self.controls), self.controls.events, np.random.default_rng(seed)
        expected = self._expected[self._queue, self._bunch + random.choice(len(self._chances), p=self._chances)]
        vehicles, values = random.poisson(expected.clip(0, 1e12)), events.value.copy()
        values[self._drawn] = vehicles / self._hours * (expected.sum() / max(vehicles.sum(), 1))
        controls.events = events._replace(value=values)
        return controls


def excerpt_steps(problem: Problem, tuning: SignalTuning) -> int:
    """All steps, unless the run is long, starts empty, and differs from moment to moment only by its demand."""
    layout, grid = problem.layout, problem.layout.grid
    later = layout.events.low[layout.events.step > 0]
    steady = len(layout.inputs.among("inflow", later)[0]) == len(later) and all(
        isinstance(term, Term)
        and all(np.shape(each)[:-2] in ((), (1,)) for each in (term.weight, term.waiting, term.arriving))
        for _, term in problem.objectives[0].terms
    )
    steps = max(round(tuning.excerpt / tuning.arrival_period), 1) * max(round(tuning.arrival_period / grid.dt), 1)
    empty = problem.state is None and not layout.initial_state.any()
    return steps if steady and empty and 2 * steps < grid.steps else grid.steps
