"""Random arrivals, for a scenario without `random_delay`. A plan for its steady flow would leave no green to spare."""

import copy
from dataclasses import replace

import numpy as np

from trafficengine._optimize.controls.blocks import Target
from trafficengine._optimize.controls.vector import Controls, cut
from trafficengine._solver.discretize.arrays import Events
from trafficengine._solver.discretize.events import durations

_MOST_DRAWS = 500_000  # for one run; a larger network has longer bunches


class Arrivals:
    """`controls` are the given ones, with an event for each origin queue and bunch, whose values `draw` sets.

    A *bunch* is the vehicles that set out from one origin in one `period` of seconds.
    """

    def __init__(self, controls: Controls, period: float) -> None:
        layout, inputs = controls.layout, controls.layout.inputs
        low, steps = inputs.offset("inflow") + np.arange(len(inputs.inflow)), layout.grid.steps
        every = max(round(period / layout.grid.dt), -(-steps * len(low) // _MOST_DRAWS), 1)
        firsts = np.arange(0, steps, every)
        events = cut(layout, [Target(low, low + 1, firsts)])
        found, queue = inputs.among("inflow", events.low)
        expected = np.zeros((len(low), len(firsts)))  # vehicles by [queue, bunch]
        vehicles = (events.value * durations(events, steps))[found] * layout.net.dt
        np.add.at(expected, (queue, events.step[found] // every), vehicles)
        kept = events.step < steps
        kept[found] &= events.step[found] % every == 0
        events = Events._make(column[kept] for column in events)
        self.controls = Controls(replace(layout, events=events), controls.blocks)
        events = self.controls.events
        self._drawn, queue = inputs.among("inflow", events.low)
        self._expected = expected[queue, events.step[self._drawn] // every]
        self._hours = durations(events, steps)[self._drawn] * layout.net.dt

    def draw(self, seed: tuple[int, ...]) -> Controls:
        """With each bunch's vehicles from Poisson's distribution. All in all, they are as many as are stated."""
        controls, events = copy.copy(self.controls), self.controls.events
        vehicles, values = np.random.default_rng(seed).poisson(self._expected.clip(0, 1e12)), events.value.copy()
        values[self._drawn] = vehicles / self._hours * (self._expected.sum() / max(vehicles.sum(), 1))
        controls.events = events._replace(value=values)
        return controls
