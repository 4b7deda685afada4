"""The junction table. docs/tables.md gives the method of each column.

A *lane group* is a road into a junction, or one of its turn lanes. Its movements share one queue and one delay.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from trafficengine._network.scenario import Scenario
from trafficengine._results.tables import hcm
from trafficengine._results.tables.queues import Chains, behind, occupied
from trafficengine._results.tables.survey import Survey, Window
from trafficengine._routing.static.commodities import LEAVES
from trafficengine._solver.discretize.arrays import Flags, Floats

COLUMNS = (
    "node", "road", "next_road", "flow_veh_h", "capacity_veh_h", "v_c", "delay_s", "los", "queue_m", "queue_95_m",
    "longest_queue_m", "demand_veh_h", "level", "control", "name", "next_name",
)  # fmt: skip
_NOBODY = 0.01  # vehicles in the period: a movement with fewer has no row
_PROBE_EVERY = (
    7  # steps, at a junction with no control. It shares no factor with the usual cycles of the signals nearby
)

Row = dict[str, Any]


def junction_name(scenario: Scenario, node: int) -> str:
    """By the streets that meet there. It is empty if none has a name."""
    own = scenario.nodes[node]
    names = (scenario.roads[index].stated.name for index in (*own.incoming, *own.outgoing))
    return " / ".join(dict.fromkeys(name for name in names if name))


class Junctions:
    """Show it each window of a survey that breaks at the period's two `steps`."""

    def __init__(self, survey: Survey, steps: tuple[int, int]) -> None:
        self.survey, self.steps, roads = survey, steps, len(survey.scenario.roads)
        self.hours = (steps[1] - steps[0]) * survey.layout.net.dt
        controlled = np.array([bool(node.rule and not node.rule.passes_free_flow) for node in survey.scenario.nodes])
        self.listed = self._meeting() | controlled
        self.listed[[survey.scenario.roads[road].target for road in survey.scenario.bays]] = False
        survey.counts.probe_every[:] = self.listed * np.where(controlled, 1, _PROBE_EVERY)
        # By road. Its *queue* is those held up on it and behind it, as far back as the signal before.
        self.own, self.queued = np.zeros((2, roads))  # vehicle-steps on the road itself, and in its queue
        self.growth, self.metres, self.capacity, self.probes = np.zeros((4, roads))
        self.spans: list[Floats] = []  # by window: its queue's shortest and longest, in metres
        self.moved = np.zeros(len(survey.counts.moved))
        self.turned = np.zeros(len(survey.counts.turned))

    def _meeting(self) -> Flags:
        """By node: whether the movements that traffic can make there merge or part."""
        turns, target = self.survey.turns, self.survey.layout.net.roads.target
        used = np.unique(turns.of_movement)
        used = used[turns.next_road[used] != LEAVES]
        road, onward = turns.road[used], turns.next_road[used]
        meets = (np.bincount(road)[road] > 1) | (np.bincount(onward)[onward] > 1)
        meets |= self.survey.whole_road[road] != road
        return np.bincount(target[road[meets]].astype(int), minlength=len(self.survey.is_signal)) > 0

    def see(self, window: Window, chains: Chains) -> None:
        survey, roads, end = self.survey, len(self.own), window.first_step + len(window.held)
        if not self.steps[0] <= end <= self.steps[1]:
            return
        net, places = survey.layout.net, np.arange(2 * roads)
        waits_for = np.where(np.append(survey.is_signal[net.roads.target], [False] * roads), places, chains.waits_for)
        within = behind(waits_for, occupied(window.held))[:, :roads]
        queued = window.held @ within
        for edge, sign in zip(self.steps, (-1, 1), strict=True):
            if end == edge:
                self.growth += sign * queued[-1]
                self.moved += sign * survey.counts.moved
                self.turned += sign * survey.counts.turned
        if end == self.steps[0]:
            return
        entered = survey.entered() + 1e-9
        spacing = 1000 * (entered @ net.pce) / entered.sum(axis=1) / net.roads.jam_density
        metres = (window.held * np.tile(spacing, 2)) @ within
        self.own += window.held[:, :roads].sum(axis=0)
        self.queued += queued.sum(axis=0)
        self.metres += metres.sum(axis=0)
        self.capacity += window.tally.capacity
        self.probes += window.tally.probes
        if len(window.held) == survey.window_steps or not self.spans:
            self.spans.append(np.array([metres.min(axis=0), metres.max(axis=0)], np.float32))

    def table(self) -> pd.DataFrame:
        survey, by_node = self.survey, defaultdict(list)
        vehicles = np.bincount(survey.turns.of_movement, self.moved, len(self.turned)).astype(float)
        groups = self._lane_groups(vehicles)
        for road, own in groups.groupby("road", sort=False):
            by_node[survey.end_node[road]].append(own)
        turns = defaultdict(list)
        for turn in np.flatnonzero((vehicles >= _NOBODY) & (survey.turns.next_road != LEAVES)):
            turns[survey.turns.road[turn]].append((survey.turns.next_road[turn], vehicles[turn] / self.hours))
        rows = [row for node in sorted(by_node) for row in self._rows(node, by_node[node], turns)]
        table = pd.DataFrame(rows, columns=list(COLUMNS))
        table["los"] = hcm.level_of_service(
            table["delay_s"].to_numpy(float),
            np.where(table["level"] == "junction", 0, table["v_c"].to_numpy(float)),
            (table["control"] == "signal").to_numpy(),
        )
        return table

    def _lane_groups(self, vehicles: Floats) -> pd.DataFrame:
        """Those that anybody used or waited for, indexed by their own road."""
        survey, net, roads = self.survey, self.survey.layout.net, len(self.own)
        passed = np.bincount(survey.turns.road, vehicles, roads)
        flow, demand = passed / self.hours, np.maximum(passed + self.growth, 0) / self.hours
        pce = np.where(passed > 1e-9, np.bincount(survey.turns.road, self.turned, roads) / (passed + 1e-300), 1.0)
        capacity = (self.capacity / np.maximum(self.probes, 1) / pce).round(9)
        v_c = np.divide(demand, capacity, out=np.full(roads, np.inf), where=capacity > 0)
        counted = np.maximum(flow, demand / 2) * self.hours + 1e-9  # so that a blocked road's delay is finite
        seconds, on_own = self.queued / counted, self.own / counted
        is_bay = np.isin(np.arange(roads), [bay for own in survey.scenario.bays.values() for bay in own])
        delay = np.where(is_bay, on_own + seconds[survey.whole_road], seconds).clip(0, self.steps[1]) * net.dt_seconds
        groups = pd.DataFrame(
            {
                "road": survey.whole_road,
                "flow_veh_h": flow,
                "demand_veh_h": demand,
                "capacity_veh_h": capacity,
                "v_c": v_c,
                "delay_s": delay,
            }
            | self._queues(flow, capacity, v_c, pce)
        )
        return groups[self.listed[net.roads.target] & (np.maximum(flow, demand) * self.hours >= _NOBODY)]

    def _queues(self, flow: Floats, capacity: Floats, v_c: Floats, pce: Floats) -> dict[str, Floats]:
        """The 95th percentile is the HCM's, or that of the windows where a peak or a blockage makes that longer.

        Over capacity a queue grows for as long as one looks, so only the HCM's counts.
        """
        roads, (shortest, longest) = self.survey.layout.net.roads, np.stack(self.spans, axis=1).astype(float)
        is_signal, mean = self.survey.is_signal[roads.target], self.metres / (self.steps[1] - self.steps[0])
        saturation, v_c = roads.capacity / pce + 1e-9, np.nan_to_num(v_c, posinf=0)
        spacing = 1000 * pce / roads.jam_density  # m for each vehicle, spread over the lanes
        lanes = np.array([max(1.0, *road.stated.lanes.values) for road in self.survey.scenario.roads])
        back = np.where(is_signal, hcm.back_of_queue(shortest, longest, flow / saturation), longest)
        by_manual = np.where(
            is_signal,
            hcm.signal_queue_95(back.mean(axis=0), v_c, capacity / saturation, spacing * lanes),
            hcm.give_way_queue_95(mean, v_c, capacity * self.hours, spacing),
        )
        seen = np.where(v_c > hcm.OVER_CAPACITY, 0.0, np.percentile(back, 95, axis=0))
        return {"queue_m": mean, "queue_95_m": np.maximum(by_manual, seen), "longest_queue_m": back.max(axis=0)}

    def _rows(self, node: int, approaches: list[pd.DataFrame], turns: dict[int, list[Any]]) -> Iterator[Row]:
        scenario = self.survey.scenario
        place = {
            "node": scenario.nodes[node].name,
            "control": "signal" if self.survey.is_signal[node] else "unsignalised",
        }
        every = []
        for approach in approaches:
            groups = approach.to_dict("index")
            road = scenario.roads[approach["road"].iloc[0]]
            way_in = place | {"road": road.name, "name": road.stated.name or ""}
            for index, group in groups.items():
                for onward, flow in turns[index]:
                    part, after = flow / group["flow_veh_h"], scenario.roads[onward]
                    shares = {key: part * group[key] for key in ("flow_veh_h", "demand_veh_h", "capacity_veh_h")}
                    way_out = {"level": "movement", "next_road": after.name, "next_name": after.stated.name or ""}
                    yield group | shares | way_in | way_out
            yield _together(list(groups.values())) | way_in | {"level": "approach"}
            every += groups.values()
        yield _together(every) | place | {"level": "junction", "name": junction_name(scenario, node)}


def _together(groups: list[Row]) -> Row:
    """Their capacity is the flow, in the same mix, at which the first of them is saturated."""
    row = {key: sum(group[key] for group in groups) for key in ("flow_veh_h", "demand_veh_h")}
    row |= {key: max(group[key] for group in groups) for key in ("v_c", "queue_m", "queue_95_m", "longest_queue_m")}
    weights = [max(group["flow_veh_h"], group["demand_veh_h"] / 2) for group in groups]
    row["delay_s"] = float(np.average([group["delay_s"] for group in groups], weights=weights))
    row["capacity_veh_h"] = row["demand_veh_h"] / row["v_c"] if row["v_c"] else sum(g["capacity_veh_h"] for g in groups)
    return row
