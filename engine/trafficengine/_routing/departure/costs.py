"""What a turn costs a driver who sets out in some period: the wait to make it, and the time and toll of its next road.

The wait has two parts. One is known beforehand: the mean wait for green, Σ red² / (2 × cycle). The other is whatever
more, or less, the road's traffic has lately been seen to lose.
"""

import math
import zlib
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trafficengine._network.scenario import Scenario
from trafficengine._network.signals import signals_of, stages_for
from trafficengine._network.values import Schedule
from trafficengine._routing.static.costs import barred_roads, hours_per_toll
from trafficengine._routing.static.search import Floats
from trafficengine._routing.turn_graph import TurnGraph

CLOSED = 1e3  # h, for a road that will open again: those with no other way go there and wait
_GOLDEN = (math.sqrt(5) - 1) / 2  # steps of this size fill a circle most evenly
_DECIMALS = 7  # of a delay in hours, so that rounding decides no tie


class Delays(NamedTuple):
    """By road, in hours a vehicle."""

    on_road: Floats  # beyond the waits for green
    to_enter: Floats  # of the trips that start on it


class Prices(NamedTuple):
    """In hours."""

    first: Floats  # [class, road]: to start on a road, and drive it
    turn: Floats  # [class, turn]


def period_costs(scenario: Scenario, edges: Floats) -> list[Floats]:
    """For each period, by [class, road]: the time through an empty road, and the toll. Equal ones are one object."""
    length = np.maximum([road.stated.length for road in scenario.roads], 0.01) / 1000
    tolled, rates = [road for road in scenario.roads if road.stated.toll], hours_per_toll(scenario)
    examples, kind = scenario.kinds
    speeds = [road.physics.speed for road in examples]
    schedules = [each for road in examples for each in (*road.physics.speed, *road.physics.flow_cap)]
    schedules += [each for road in examples for each in road.physics.wave_speed]
    changes = np.unique(
        [t for each in schedules + [s for road in tolled for s in road.stated.toll] for t in each.starts]
    )
    costs: list[Floats] = []
    state = -1, -1  # the changes that came before a period's start, and before its end
    for start, end in pairwise(edges.tolist()):
        before, state = state, (int(changes.searchsorted(start, "right")), int(changes.searchsorted(end)))
        if state == before:
            costs.append(costs[-1])
            continue
        cost = length / np.array([[_mean(speed, start, end) for speed in each] for each in speeds])[kind].T
        for road in tolled:
            cost[:, road.index] += rates * [_mean(toll, start, end) for toll in road.stated.toll]
        cost[barred_roads(scenario, start, end)] = CLOSED
        cost[barred_roads(scenario, start, math.inf)] = math.inf
        costs.append(costs[-1] if costs and np.allclose(cost, costs[-1], rtol=1e-12, atol=0) else cost)
    return costs


def _mean(schedule: Schedule, start: float, end: float) -> float:
    return schedule.values[0] if len(schedule.values) == 1 else 3600 * schedule.integral(start, end) / (end - start)


def waits_for_green(scenario: Scenario, graph: TurnGraph) -> Floats:
    """By turn, in hours. One that is never green is as good as closed."""
    waits = np.zeros(len(graph.before))
    timings = {node: timing for signal in signals_of(scenario) for node, timing in signal.nodes.items()}
    node = scenario.records.target[graph.before]
    for turn in np.flatnonzero(np.isin(node, list(timings))).tolist():
        timing = timings[node[turn]]
        green = stages_for(scenario, timing, graph.before[turn], graph.after[turn])
        reds = [0.0]
        for stage, is_green in zip(timing.stages, green, strict=True):
            reds += [0.0] if is_green else [reds.pop() + stage.duration]
        reds[0] += reds.pop() if any(green) else 0.0  # the last red runs on into the first
        cycle = sum(stage.duration for stage in timing.stages)
        waits[turn] = sum(red**2 for red in reds) / (2 * cycle) / 3600 if any(green) else CLOSED
    return waits


class Pricing:
    def __init__(self, scenario: Scenario, graph: TurnGraph, edges: Floats) -> None:
        self.graph, self.costs, self.waits = graph, period_costs(scenario, edges), waits_for_green(scenario, graph)
        if scenario.settings.perceived_times == "speeds":  # which are all that such drivers go by
            self.waits[self.waits < CLOSED] = 0.0
        roads = [scenario.roads[scenario.whole_road(road.index)] for road in scenario.roads]
        self._phase = np.array([zlib.crc32(road.name.encode()) / 2**32 for road in roads])[graph.before]

    def prices(self, period: int, delays: Delays) -> Prices:
        """Nobody knows what a signal will show, so drivers reckon with up to a half more or less than the mean.

        That spreads them over routes which are nearly as good. It follows from the period and the road's name alone.
        """
        graph, cost, luck = self.graph, self.costs[period], 0.5 + (self._phase + period * _GOLDEN) % 1
        waits = np.where(self.waits < CLOSED, self.waits * luck, CLOSED)
        waits = np.maximum(waits + delays.on_road.round(_DECIMALS)[graph.before], 0.0)
        turn = cost[:, graph.after] + waits + graph.penalty
        return Prices(cost + delays.to_enter.round(_DECIMALS), np.ascontiguousarray(turn))
