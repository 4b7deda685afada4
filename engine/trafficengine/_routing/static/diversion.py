"""Leads the traffic that follows turning shares past roads that are `closed`, or that its class has no `access` to.

It has no destination, so it just takes another turn: the share of a turn that it cannot take goes to the others, in
proportion to theirs. A road that leads only to such a turn is avoided too.
"""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trafficengine._network.scenario import Scenario, Trip, settled
from trafficengine._network.turn_lanes import whole_turns
from trafficengine._network.values import ZERO, ByClass, Schedule, total
from trafficengine._routing.turn_graph import LEAVES

# What a road offers a class, from best to worst: a way on; only an end to the trip; a wait for a road to open; nothing.
THROUGH, DEAD_END, SHUT, BARRED = range(4)

Flags = NDArray[np.bool_]
Shares = dict[int, Schedule]  # by the next road, or LEAVES


class Diversion:
    """`roads` and `nodes` flag those whose shares it may change. `closed` replaces what some roads state."""

    def __init__(self, scenario: Scenario, closed: Mapping[int, Schedule] | None = None) -> None:
        self.scenario, roads, turns = scenario, scenario.roads, scenario.turns
        stated = {road.index: road.stated.closed for road in roads} if "closed" in scenario.road_keys else {}
        closures = {k: each for k, each in {**stated, **(closed or {})}.items() if each and any(each.values)}
        self.roads, self.nodes = np.zeros(len(roads), bool), np.zeros(len(scenario.nodes), bool)
        if not (closures or closed or scenario.barred.any()):
            return
        self._before, self._starts = turns.road, sorted({t for each in closures.values() for t in each.starts})
        self._starts = self._starts or [-math.inf]
        exits = [roads[scenario.main_road(road.index)].exit_share for road in roads]
        self.may_end = np.array([[any(share.values) for share in each] for each in exits]).T
        all_end = np.array([[min(share.values) == 1 for share in each] for each in exits]).T
        barred, self._offers = self._dead(scenario.barred, self.may_end), []
        for time in self._starts:
            shut = scenario.barred.copy()
            shut[:, [k for k, each in closures.items() if each.at(time)]] = True
            self._offers.append(barred.astype(np.int8) + self._dead(shut, self.may_end) + self._dead(shut, all_end))
        self.roads = np.any(self._offers, axis=(0, 1))
        self.nodes[scenario.records.source[self.roads]] = True
        self.roads[self._before[self.roads[turns.onward]]] = True
        self.roads |= scenario.with_bays(np.isin(np.arange(len(roads)), list(scenario.lanes)))

    def include(self, other: "Diversion") -> None:
        """Flag its places too, so that their shares are given back when a road opens."""
        self.roads |= other.roads
        self.nodes |= other.nodes

    def _dead(self, shut: Flags, ends: Flags) -> Flags:
        """By [class, road]: those that are shut, and those that lead only to such and are not among the `ends`."""
        dead, onward = shut.copy(), self.scenario.turns.onward
        for own, last in zip(dead, ends, strict=True):
            while (new := ~own & ~last & (np.bincount(self._before, ~own[onward], len(own)) == 0)).any():
                own |= new
        return dead

    def movements(self, index: int, c: int, key_of: Callable[[int, str], Any] | None = None) -> Shares:
        """A road's turns × (1 − exit_share), and its exit share. `key_of` gives those keys of any road."""
        scenario, main = self.scenario, self.scenario.main_road(index)
        now = key_of or (lambda road, key: settled(scenario.roads[road], key))
        in_bays = main != index and main in scenario.bays
        turns = whole_turns(scenario, main, lambda road: now(road, "turns")) if in_bays else now(main, "turns")
        return self._diverted(
            list(scenario.roads[index].turns), turns, c, now(main, "exit_share")[c], self.may_end[c, index]
        )

    def departures(self, node: int, c: int) -> Shares:
        """Of a node's inflow. LEAVES is the part that cannot start. Made-up trips do not wait for a road to open."""
        turns = self.scenario.nodes[node].turns
        if not self.nodes[node]:
            return {road: shares[c] for road, shares in turns.items()} | {LEAVES: ZERO}
        return self._diverted(list(turns), turns, c, ZERO, self.scenario.settings.synthetic)

    def cut_off(self) -> list[Trip]:
        """The inflows that cannot start, as trips that lead nowhere."""
        scenario = self.scenario
        flows = (
            (node, c, inflow.paired(self.departures(node, c)[LEAVES], operator.mul))
            for node in np.flatnonzero(self.nodes).tolist()
            for c, inflow in enumerate(scenario.nodes[node].inflow)
        )
        scale = scenario.settings.demand_scale
        return [Trip(node, node, c, flow.scaled(scale)) for node, c, flow in flows if any(flow.values)]

    def _diverted(
        self, options: list[int], turns: Mapping[int, ByClass], c: int, leaving: Schedule, may_end: bool
    ) -> Shares:
        scenario, rows = self.scenario, []
        starts = tuple(sorted({*self._starts, *total([leaving, *(each[c] for each in turns.values())]).starts}))
        for time in starts:
            offers = self._offers[np.searchsorted(self._starts, time, "right") - 1][c, options]
            best, wished = offers.min(initial=BARRED), dict.fromkeys(options, 0.0)
            for onward, shares in turns.items():
                if (lane := scenario.lane_for(onward, c)) in wished:
                    wished[lane] += shares[c].at(time)
            weights = np.array(list(wished.values())) * (offers == best)
            if not weights.any():
                weights = np.array([max(scenario.roads[k].stated.lanes.values) for k in options]) * (offers == best)
            ends = best == BARRED or (best == SHUT and may_end)
            out = 1.0 if ends else leaving.at(time)
            rows.append([*(weights * (1 - out) / (weights.sum() or 1)).tolist(), out])
        return {
            onward: Schedule(starts, values) if len(set(values)) > 1 else Schedule.constant(values[0])
            for onward, values in zip([*options, LEAVES], zip(*rows, strict=True), strict=True)
        }
