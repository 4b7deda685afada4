"""The control `demand`: the flow of each row of the trip table, on its routes as they are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from trafficengine._core.errors import InputError
from trafficengine._core.tracing import times
from trafficengine._network.scenario import NO_ROAD, Trip
from trafficengine._network.schema import LIMIT, Control
from trafficengine._network.values import Schedule
from trafficengine._optimize.controls.blocks import ControlBlock, ControlVariables, Derivation, Tables, Target, bound
from trafficengine._optimize.objectives import chosen
from trafficengine._solver.discretize.arrays import NONE, Floats
from trafficengine._solver.discretize.layout import Layout

HIGHEST_PART = 3.0  # a row's default `max`, as a part of its highest flow


def _way(trip: Trip, layout: Layout) -> tuple[Any, ...]:
    ends = (trip.first_road, trip.last_road) if layout.routing.departing else (NO_ROAD, NO_ROAD)
    return trip.origin, trip.destination, trip.vehicle_class, trip.route, *ends, trip.tag


def _queue_ways(layout: Layout) -> list[tuple[Any, ...]]:
    """By origin queue, the `_way` of the trips that wait in it."""
    tables = layout.convoys.members
    roads, ways = tables.stream_road_class[tables.queue_stream] // layout.net.classes, []
    for road, number in zip(roads.tolist(), tables.stream_commodity[tables.queue_stream].tolist(), strict=True):
        each, origin = layout.routing.commodities[number], layout.scenario.roads[road].source
        ends = NO_ROAD if each.last_road == NO_ROAD else road, each.last_road
        ways.append((origin, each.destination, each.vehicle_class, each.route, *ends, each.tag))
    return ways


def demand(layout: Layout, control: Control) -> ControlVariables:
    """`nodes` chooses the origins."""
    scenario, network, ways = layout.scenario, layout.network, set(_queue_ways(layout))
    if any(tag < 0 for *_, tag in ways):
        raise InputError("route guidance shares the trips out; control `demand` without `routes` or their plan")
    nodes, classes = chosen(control.nodes, network.nodes, "node"), chosen(control.classes, network.classes, "class")
    keys = [
        k for k, trip in enumerate(scenario.trips)
        if trip.row != NONE and nodes[trip.origin] and classes[trip.vehicle_class]
        and _way(trip, layout) in ways and any(trip.flow.values)
    ]  # fmt: skip
    trips = [scenario.trips[k] for k in keys]
    stated = [trip.flow.scaled(1 / scenario.settings.demand_scale) for trip in trips]
    most = HIGHEST_PART * np.array([max(flow.values) for flow in stated])
    row, c = (np.array([getattr(trip, name) for trip in trips], np.int64) for name in ("row", "vehicle_class"))
    labels = [f"{k}: {each['origin']} -> {each['destination']}" for k, each in enumerate(scenario.settings.demand)]
    bounds = bound(control.min, LIMIT, 0 * most), bound(control.max, LIMIT, most)
    return ControlVariables("demand_row", labels, "h-1", row, c, *bounds, keys=keys, derivation=Demand, stated=stated)


class Demand(Derivation):
    """A control u is a row's mean flow in an interval, over the time that it flows at all: q(t) = u q₀(t) / mean(q₀).

    In an interval where the stated flow q₀ is zero throughout, q(t) = u.
    """

    def __init__(self, layout: Layout, blocks: Sequence[ControlBlock]) -> None:
        super().__init__(layout, blocks)
        assert layout.tables is layout.convoys.members, "the layout must come from `layout_for`"
        self.block, trips = self.blocks["demand"], layout.scenario.trips
        moved = np.array(self.block.variables.keys, np.int64)
        numbers = {way: k for k, way in enumerate(dict.fromkeys(_way(trips[k], layout) for k in moved))}
        trip_way = np.array([numbers.get(_way(trip, layout), NONE) for trip in trips])
        queue_way = np.array([numbers.get(way, NONE) for way in _queue_ways(layout)])
        others, queue = np.setdiff1d(np.flatnonzero(trip_way != NONE), moved), np.flatnonzero(queue_way != NONE)
        queued, own = layout.tables.queue_flow.take(queue), (np.arange(len(queue)), queue_way[queue])
        spread = sparse.csr_array((np.ones(len(queue)), own), (len(queue), len(numbers)))

        def into_queues(some: Any) -> Any:
            return spread @ sparse.csr_array(
                (np.ones(len(some)), (trip_way[some], np.arange(len(some)))), (len(numbers), len(some))
            )

        stated = self.block.variables.stated
        self.cut(["demand"], [*stated, *(trips[k].flow for k in others), *(queued if layout.routing.departing else ())])
        # By [queue, step]: its part of its trips' flow. That changes as drivers choose other routes when they set out.
        self.share = (queued.peak / (spread @ (spread.T @ queued.peak)))[:, None]
        if layout.routing.departing:
            whole = spread @ (spread.T @ (flow := self.sampled(list(queued))))
            self.share = np.where(whole > 0, flow / np.where(whole > 0, whole, 1), self.share)
        self.matrix = into_queues(moved) * layout.scenario.settings.demand_scale
        self.rest = into_queues(others) @ self.sampled([trips[k].flow for k in others])
        flow = self.sampled(stated)
        flowing = self.means(
            self.block, self.sampled([Schedule(each.starts, tuple(map(bool, each.values))) for each in stated])
        )
        self.level = self.means(self.block, flow) / np.where(flowing > 0, flowing, 1)
        level = self.level[:, self.intervals(self.block)]
        self.course = np.divide(flow, level, out=np.ones(flow.shape), where=level > 0)
        low = layout.inputs.offset("inflow") + queue
        self.targets = [Target(low, low + 1, self.steps)]

    def stated(self, block: ControlBlock) -> Floats:
        return self.level

    def _flows(self, vector: Any) -> Any:
        return self.block.table(vector)[:, self.intervals(self.block)] * self.course

    def values(self, vector: Any, as_stated: bool) -> list[Any]:
        return [(times(self.matrix, self._flows(vector)) + self.rest) * self.share]

    def write(self, vector: Floats, tables: Tables) -> None:
        scenario, variables = self.layout.scenario, self.block.variables
        flows: dict[int, dict[str, Any]] = {row: {} for row in variables.item.tolist()}
        for trip in scenario.trips:
            if trip.row in flows:
                flows[trip.row][scenario.classes[trip.vehicle_class]] = trip.flow.scaled(
                    1 / scenario.settings.demand_scale
                ).written()
        starts = [self.layout.grid.time(step) for step in self.steps.tolist()]
        for key, values in zip(variables.keys, self._flows(vector.clip(0)).tolist(), strict=True):
            trip = scenario.trips[key]
            steps = [[start, values[k]] for k, start in enumerate(starts) if not k or values[k] != values[k - 1]]
            flows[trip.row][scenario.classes[trip.vehicle_class]] = steps
        tables["demand"] = [
            {key: value for key, value in row.items() if key != "class"} | {"flow": flows[k]}
            if k in flows
            else dict(row)
            for k, row in enumerate(scenario.settings.demand)
        ]
