"""The table of bottlenecks: a row for each road that heads a queue, with all that its queue cost."""

from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import sparse

from trafficengine._results.tables.queues import Chains, behind, occupied
from trafficengine._results.tables.survey import Survey, Window
from trafficengine._solver.discretize.arrays import Floats, Ints

CAUSES = ("capacity", "closure", "signal", "junction", "gridlock")
CAPACITY, CLOSURE, SIGNAL, JUNCTION, GRIDLOCK = range(len(CAUSES))
REST = "All other delay"
_LEAST_PART = 1e-3  # of the run's delay: a queue that costs less has no row of its own
_LEAST_HOURS = 1e-3
_BACKLOG, _NEARLY_ALL, _GROWTH = 10.0, 0.9, 1.1  # vehicles, a part of a queue, and a factor: see `_charged`
_NOTICED = 1.0  # vehicles: a queue lasts while it holds as many, or half its most if that is less


class Bottlenecks:
    """Show it each window of a survey. Its arrays are by road, with turn lanes counted as their road."""

    def __init__(self, survey: Survey) -> None:
        self.survey, roads = survey, len(survey.scenario.roads)
        self.road_of = np.tile(survey.whole_road, 2)  # by place
        self.hours = np.zeros((roads, len(CAUSES)))
        self.at_end = np.zeros(roads)  # the hours in which the head was at its end, not at its entry
        self.longest, self.most_waiting, self.most = np.zeros((3, roads))
        self.first, self.last = np.full(roads, np.inf), np.full(roads, -np.inf)  # steps
        self.reached: dict[int, set[int]] = defaultdict(set)
        self._stopped = np.zeros(roads, bool)  # its end has held traffic back
        self._owner = np.arange(2 * roads)  # by place, the head that was charged in the last window
        self._inherited = np.zeros(2 * roads)  # by such a head, the vehicles in its queue when that found another

    def see(self, window: Window, chains: Chains) -> None:
        layout, roads, places = self.survey.layout, len(self.longest), occupied(window.held)
        self._stopped |= window.tally.withheld > 0
        if not len(places):
            return
        head, held = self._charged(window, chains)[places], window.held[:, places]
        road, hours = self.road_of[head], held.sum(axis=0) * layout.net.dt
        np.add.at(self.hours, (road, self._causes(window, chains)[head]), hours)
        np.add.at(self.at_end, road, hours * (head < roads) * self._stopped[head % roads])

        heads, column = np.unique(road, return_inverse=True)
        owner = sparse.csr_array((np.ones(len(places)), (np.arange(len(places)), column)))
        self._time(window.first_step, heads, held @ owner)
        self.most_waiting[heads] = np.maximum(
            self.most_waiting[heads], ((held * (places >= roads)) @ owner).max(axis=0)
        )

        length, own = np.append(layout.grid.true_length, np.zeros(roads)), places < roads
        metres = window.tally.reach * layout.grid.true_length / layout.grid.counts
        ahead = behind(chains.waits_for, np.union1d(places, head)) @ length - length
        np.maximum.at(self.longest, road[own], ahead[places[own]] - ahead[head[own]] + metres[places[own]])
        noticed = held.max(axis=0) >= _NOTICED
        for first, other in zip(road[noticed].tolist(), self.road_of[places[noticed]].tolist(), strict=True):
            self.reached[first].add(other)

    def _charged(self, window: Window, chains: Chains) -> Ints:
        """By place: the head that its delay is put down to.

        When a road reopens, its backlog may queue again a little further on, where traffic would otherwise flow. So a
        queue whose head moves downstream stays with the earlier one, unless it goes on growing or meets another queue.
        """
        count, places = len(chains.head), np.flatnonzero(window.held[0])
        self._owner = self._owner if window.first_step else chains.head
        pairs, pair = np.unique(chains.head[places] * count + self._owner[places], return_inverse=True)
        (head, earlier), backlog = np.divmod(pairs, count), np.bincount(pair, window.held[0, places])
        first, last = (np.bincount(chains.head, window.held[row], count)[head] for row in (0, -1))
        most = np.where(self._inherited[earlier] > 0, self._inherited[earlier], np.maximum(first, last))
        stays = (
            (earlier != head)
            & (chains.head[earlier] == head)
            & (backlog > _NEARLY_ALL * first)
            & (last <= _GROWTH * most)
        )
        stays &= (backlog >= _BACKLOG) & ~chains.in_ring[head]
        self._inherited[:] = 0
        self._inherited[earlier[stays]] = most[stays]
        owner = np.arange(count)
        owner[head[stays]] = earlier[stays]
        self._owner = owner[chains.head]
        return self._owner

    def _causes(self, window: Window, chains: Chains) -> Ints:
        """By place, if it is a head."""
        survey, of_road = self.survey, np.where(window.tally.room > 0, CAPACITY, CLOSURE)
        of_end = np.where(survey.is_signal[survey.layout.net.roads.target], SIGNAL, JUNCTION)
        causes = np.append(np.where(self._stopped & (of_road != CLOSURE), of_end, of_road), of_road)
        return np.where(chains.in_ring, GRIDLOCK, causes)

    def _time(self, first_step: int, heads: Ints, queued: Floats) -> None:
        """`queued` is by [step, head]."""
        was_noticed, most = self.most[heads] >= _NOTICED, np.maximum(self.most[heads], queued.max(axis=0))
        lasts = queued >= np.minimum(_NOTICED, most / 2)
        steps = first_step + np.arange(len(queued))[:, None]
        first = np.where(lasts, steps, np.inf).min(axis=0)
        self.first[heads] = np.where(~was_noticed & (most >= _NOTICED), first, np.minimum(self.first[heads], first))
        self.last[heads] = np.maximum(self.last[heads], np.where(lasts, steps + 1, -np.inf).max(axis=0))
        self.most[heads] = most

    def table(self, delay: float) -> pd.DataFrame:
        """`delay` is the whole run's, in hours."""
        survey, hours = self.survey, self.hours.sum(axis=1)
        scenario, grid = survey.scenario, survey.layout.grid
        hours *= np.clip(delay / (hours.sum() + 1e-300), 0, 1)  # the two count a run's first and last step differently
        order = np.argsort(-hours, kind="stable")
        order = order[hours[order] >= max(_LEAST_PART * delay, _LEAST_HOURS)]
        roads = [scenario.roads[index] for index in order]
        nodes = np.where(
            self.at_end > self.hours.sum(axis=1) / 2, survey.end_node, survey.layout.net.roads.source.astype(int)
        )[order]
        return pd.DataFrame(
            {
                "road": [*(road.name for road in roads), None],
                "node": [*(scenario.nodes[node].name for node in nodes), None],
                "name": [*(road.stated.name or "" for road in roads), REST],
                "cause": [*(CAUSES[k] for k in self.hours[order].argmax(axis=1)), None],
                "start": np.append(grid.start + grid.dt * self.first[order], np.nan),
                "end": np.append(grid.start + grid.dt * self.last[order], np.nan),
                "longest_queue_m": np.append(self.longest[order], np.nan),
                "most_waiting": np.append(self.most_waiting[order], np.nan),
                "delay_h": np.append(hours[order], max(delay - hours[order].sum(), min(delay, 0))),
            }
        )

    def queue_roads(self) -> dict[str, list[str]]:
        roads = self.survey.scenario.roads
        return {roads[head].name: [roads[k].name for k in sorted(others)] for head, others in self.reached.items()}
