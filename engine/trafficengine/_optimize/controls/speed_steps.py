"""The optional bound on the speed difference between successive roads."""

import numpy as np

from trafficengine._optimize.controls.vector import ControlBlock, Controls
from trafficengine._routing.static.commodities import LEAVES
from trafficengine._solver.discretize.arrays import NONE, Floats, Ints


class SpeedSteps:
    """Pairs of controls that may differ by at most `gap`, and the bounds that follow from them."""

    def __init__(self, controls: Controls) -> None:
        self.lower, self.upper = controls.lower.copy(), controls.upper.copy()
        self.high = self.low = np.empty(0, np.int64)  # each pair stands here both ways round
        self.gap = np.empty(0)
        for block in controls.blocks:
            if block.kind == "speed" and block.settings.max_difference is not None:
                self._pair(controls, block, block.settings.max_difference)

    def _pair(self, controls: Controls, block: ControlBlock, most: float) -> None:
        layout, variables, count = controls.layout, block.variables, len(block.first_steps)
        tables, classes = layout.tables, layout.net.classes
        assert variables.vehicle_class is not None
        variable_of = np.full(len(layout.net.streams.start) - 1, NONE)  # by road class
        variable_of[variables.item * classes + variables.vehicle_class] = np.arange(len(variables.item))
        goes_on = tables.move_next_road != LEAVES
        ends = tables.stream_road_class[np.stack([tables.move_source[goes_on], tables.move_target[goes_on]])]
        one, other = np.unique(np.concatenate([ends, ends[::-1]], axis=1), axis=1)
        one, other = one[variable_of[one] != NONE], other[variable_of[one] != NONE]

        def controls_of(road_classes: Ints) -> Ints:
            return (block.span.start + variable_of[road_classes, None] * count + np.arange(count)).ravel()

        fixed = variable_of[other] == NONE  # a neighbour outside the control keeps its own speed
        own = np.array([road.physics.free_speed for road in layout.scenario.roads]).ravel()
        beside, speed = controls_of(one[fixed]), np.repeat(own[other[fixed]], count)
        np.minimum.at(self.upper, beside, np.maximum(speed + most, self.lower[beside]))
        np.maximum.at(self.lower, beside, np.minimum(speed - most, self.upper[beside]))

        self.high, self.low = controls_of(one[~fixed]), controls_of(other[~fixed])
        while True:  # raise the lower bounds until they are feasible themselves, as far as the upper ones allow
            needed = np.minimum(self.lower[self.high] - most, self.upper[self.low])
            if (needed <= self.lower[self.low]).all():
                break
            np.maximum.at(self.lower, self.low, needed)
        self.gap = np.maximum(most, np.abs(self.lower[self.high] - self.lower[self.low]))
        apart = np.maximum(speed - self.lower[beside], self.upper[beside] - speed)
        if max(self.gap.max(initial=0), apart.max(initial=0)) > most * (1 + 1e-9):
            layout.scenario.note(
                f"Where the speeds' bounds force it, successive roads differ by more than {most:g} km/h."
            )

    def lowered(self, vector: Floats) -> tuple[Floats, Ints]:
        """The highest feasible controls under `vector`, and for each one the control that decides it."""
        vector, source = vector.copy(), np.arange(len(vector))
        while (over := np.flatnonzero(vector[self.high] > vector[self.low] + self.gap + 1e-10)).size:
            allowed = vector[self.low[over]] + self.gap[over]
            order = np.argsort(-allowed)  # of several limits on one control, the lowest is written last
            vector[self.high[over[order]]] = allowed[order]
            source[self.high[over[order]]] = source[self.low[over[order]]]
        return vector, source
