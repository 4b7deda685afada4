"""A run of a trip table that is cheap to differentiate: each class is one stream, which follows turning shares.

In each period the inflows and shares are those that the table gives on its routes. Queues, signals and spillback are
the simulation's own.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from trafficengine._optimize.controls.blocks import Target
from trafficengine._optimize.controls.vector import cut, interval_starts
from trafficengine._optimize.estimation.loading import routed_loading
from trafficengine._optimize.objectives import WeightedObjective
from trafficengine._routing.turn_graph import turn_graph
from trafficengine._solver.adjoint.sweep import Adjoint
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.merged import lay_out_merged
from trafficengine._solver.forward.simulator import Simulator

_TRACE = 1e-6  # veh/h that leave at every road's end, so that an empty one has shares


class MixedRun:
    def __init__(self, run: Layout, of_pairs: sparse.csr_array, periods: int, objective: WeightedObjective) -> None:
        """`of_pairs` is by [trip, pair]: the share of a pair's flow that each of the `run`'s trips has."""
        scenario, graph, self.objective = run.scenario, turn_graph(run.scenario), objective
        count, classes = len(scenario.roads), np.unique(scenario.trips.vehicle_class)
        merged = lay_out_merged(scenario, run.grid, graph, classes, replace(run.routing, commodities=[]))
        layout, inputs = merged.layout, merged.layout.inputs

        turns = list(zip(graph.before.tolist(), graph.after.tolist(), strict=True))
        loading = sparse.csr_array(routed_loading(scenario, run.routing.commodities, turns))
        on_roads, turning, number = loading[:count], loading[count:], np.arange(len(turns))
        leaving, starting = (
            on_roads - sparse.csr_array((np.ones(len(turns)), (end, number)), (count, len(turns))) @ turning
            for end in (graph.before, graph.after)
        )
        by_class = [sparse.diags_array(1.0 * (scenario.trips.vehicle_class == c)) @ of_pairs for c in classes]
        # By [class and then movement, pair], and by [class and then road, pair].
        self._moving = sparse.vstack([sparse.vstack([turning, leaving]) @ each for each in by_class], "csr")
        self._starting = sparse.vstack([starting @ each for each in by_class], "csr")
        own = (np.arange(len(classes))[:, None] * count + merged.road).ravel()
        self._of_road = sparse.csr_array((np.ones(len(own)), (np.arange(len(own)), own)))
        self._trace = _TRACE * np.tile(np.arange(len(merged.road)) >= len(turns), len(classes))[:, None]

        low = np.append(inputs.offset("share") + merged.movements, inputs.offset("inflow") + merged.queues)
        self._events = events = cut(layout, [Target(low, low + 1, steps := interval_starts(layout, periods))])
        self._set, order = np.flatnonzero(np.isin(events.low, low)), np.argsort(low)
        row = order[low[order].searchsorted(events.low[self._set])]
        self._place = row * periods + steps.searchsorted(events.step[self._set], "right") - 1
        self._adjoint = Adjoint(Simulator(layout, objective.terms, events), None)

    def gradient(self, flows: Floats) -> tuple[float, Floats]:
        """The objective, and its derivatives by the `flows`, which are by [pair, period]."""
        moving, value = (self._moving @ flows).clip(0) + self._trace, []
        whole = self._of_road @ (self._of_road.T @ moving)
        inputs, values = np.vstack([moving / whole, (self._starting @ flows).clip(0)]), self._events.value.copy()
        values[self._set] = inputs.ravel()[self._place]

        def seed(sums: list[Floats]) -> list[Floats]:
            value.append(self.objective.value(sums))
            return self.objective.gradient(sums)

        event_bar = self._adjoint.differentiate(values, seed)[self._set]
        share_bar, inflow_bar = np.split(
            np.bincount(self._place, event_bar, inputs.size).reshape(inputs.shape), [len(moving)]
        )
        moving_bar = (share_bar - self._of_road @ (self._of_road.T @ (share_bar * moving / whole))) / whole
        return value[0], self._moving.T @ moving_bar + self._starting.T @ inflow_bar
