"""Random arrivals. A plan that is tuned to a steady flow leaves no green to spare, and real queues overflow it."""

import copy
from dataclasses import replace

import numpy as np

from trafficengine._layout.changes import durations
from trafficengine._studies.controls import Controls, cut
from trafficengine._studies.sections import Target

BUNCH = 20.0  # s: the vehicles that set out in each such time are drawn anew
_MOST_DRAWS = 500_000  # for one run; a larger network has longer bunches


class Arrivals:
    """`controls` are the given ones, with a change for each origin queue and bunch, whose values `draw` sets."""

    def __init__(self, controls: Controls) -> None:
        layout, inputs = controls.layout, controls.layout.inputs
        low, steps = inputs.offset("inflow") + np.arange(len(inputs.inflow)), layout.grid.steps
        every = max(round(BUNCH / layout.grid.dt), -(-steps * len(low) // _MOST_DRAWS), 1)
        changes = cut(layout, [Target(low, low + 1, np.arange(0, steps, every))])
        self.controls = Controls(replace(layout, changes=changes), controls.sections)
        self._drawn = inputs.among("inflow", self.controls.changes.low)[0]
        self._hours = durations(self.controls.changes, steps)[self._drawn] * layout.net.dt

    def draw(self, seed: tuple[int, ...]) -> Controls:
        """With each bunch's vehicles from Poisson's distribution. All in all, they are as many as are stated."""
        controls, changes = copy.copy(self.controls), self.controls.changes
        expected, values = changes.value[self._drawn] * self._hours, changes.value.copy()
        vehicles = np.random.default_rng(seed).poisson(expected.clip(0, 1e12))
        values[self._drawn] = vehicles / self._hours * (expected.sum() / max(vehicles.sum(), 1))
        controls.changes = changes._replace(value=values)
        return controls
