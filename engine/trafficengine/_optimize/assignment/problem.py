"""An assignment problem: OD classes, their paths and intervals of departure, and what any choice among them costs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from trafficengine._network.scenario import Route
from trafficengine._network.schema import Control
from trafficengine._optimize.assignment.drives import drive
from trafficengine._optimize.assignment.fastest import FastestPaths
from trafficengine._optimize.assignment.od_classes import ODClass, lay_out_od_classes
from trafficengine._optimize.assignment.passage import Passage, Stopwatch, departed_by_road
from trafficengine._optimize.assignment.paths import drop_even_departures
from trafficengine._optimize.controls.blocks import ControlBlock
from trafficengine._optimize.controls.kinds import KINDS
from trafficengine._optimize.controls.vector import Controls, add_block, interval_starts, vehicles_by_state
from trafficengine._routing.static.arcs import Arcs, arcs_of
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.forward.simulator import Simulator
from trafficengine._solver.forward.workspace import empty_record

_ROUNDING = 1e-6  # s


@dataclass(frozen=True, eq=False)
class Prices:
    """What the drivers pay in one run, and the least that each could pay if it alone chose otherwise."""

    passage: Passage
    paid: Floats  # by OD class, like the next three
    tolls: Floats  # their part of that
    least: Floats
    least_on_own_paths: Floats
    best_cost: Floats  # by [OD class, state]: of leaving then on the best path; NaN while a pair has no trips
    unfinished: float  # the drivers who have not arrived by the end
    better_paths: list[list[Route]] = field(repr=False)  # by OD class: faster than any that it has

    @property
    def gap(self) -> float:
        """The relative gap, Σ (paid − least) / Σ |least|. It is 0 at an equilibrium."""
        return self.relative(self.paid - self.least)

    def relative(self, amounts: Floats) -> float:
        return max(0.0, float(amounts.sum() / max(np.abs(self.least).sum(), 1e-300)))


class Assignment:
    """A *choice* is a table of shares by [path, interval]: of a whole group, or of a pair's trips in the interval.

    The pairs come before the groups.
    """

    def __init__(self, base: Layout, od_classes: Sequence[ODClass], intervals: int, threads: int | None = None) -> None:
        self.base, self.od_classes, self.threads = base, od_classes, threads
        self.layout = layout = lay_out_od_classes(base, od_classes)
        drop_even_departures(layout)
        self.first_steps = interval_starts(layout, intervals)
        self.edges = np.append(self.first_steps, layout.grid.steps)
        self.routes = [route for od_class in od_classes for route in od_class.flows]
        self.spans = [slice(*ends) for ends in pairwise(accumulate((len(p.flows) for p in od_classes), initial=0))]
        self.owner = np.repeat(np.arange(len(od_classes)), [len(od_class.flows) for od_class in od_classes])

        lengths = np.diff(self.edges)
        self.interval = np.repeat(np.arange(intervals), lengths)  # by step
        profiles = [
            each.group.size / lengths[self.interval] if each.group else np.diff(vehicles_by_state(layout, each.demand))
            for each in od_classes
        ]
        self.profile = np.array(profiles)  # by [OD class, step]: the vehicles that a share of 1 sends
        self.amount = np.add.reduceat(self.profile, self.first_steps, axis=1)  # the same by [OD class, interval]
        self.size = np.where([bool(each.group) for each in od_classes], self.amount[:, 0], self.amount.sum(axis=1))
        self.controls = self.controls_on(layout)

    def controls_on(self, layout: Layout) -> Controls:
        blocks: list[ControlBlock] = []
        for kind in dict.fromkeys("departures" if od_class.group else "routes" for od_class in self.od_classes):
            add_block(blocks, kind, Control(), KINDS[kind].variables(layout, Control()), self.first_steps)
        return Controls(layout, blocks)

    @property
    def stated(self) -> Floats:
        return self.controls.stated.reshape(len(self.routes), -1)

    def vehicles(self, choice: Floats) -> Floats:
        """By [path, interval]."""
        return choice * self.amount[self.owner]

    def choice_of(self, vehicles: Floats) -> Floats:
        """The choice that sends vehicles in these proportions. Where there are none to send, the shares are equal."""
        choice = np.empty(vehicles.shape)
        for od_class, span in zip(self.od_classes, self.spans, strict=True):
            whole = vehicles[span].sum(axis=None if od_class.group else 0)
            choice[span] = np.where(whole > 0, vehicles[span] / np.maximum(whole, 1e-300), 1 / len(od_class.flows))
        return choice

    def with_paths(self, routes: Sequence[Sequence[Route]]) -> "Assignment":
        """`routes` are by OD class."""
        od_classes = [od_class.with_paths(more) for od_class, more in zip(self.od_classes, routes, strict=True)]
        return Assignment(self.base, od_classes, len(self.first_steps), self.threads)

    def padded(self, narrower: "Assignment", table: Floats) -> Floats:
        """A table by the paths of an assignment that has fewer, with zeros for the others."""
        padded = np.zeros((len(self.routes), table.shape[1]))
        for span, theirs in zip(self.spans, narrower.spans, strict=True):
            padded[span][: theirs.stop - theirs.start] = table[theirs]
        return padded

    def by_step(self, choice: Floats) -> Floats:
        """The vehicles by [path, step]."""
        return choice[:, self.interval] * self.profile[self.owner]

    def nearest_choice(self, by_step: Floats) -> Floats:
        return self.choice_of(np.add.reduceat(by_step, self.first_steps, axis=1))

    @cached_property
    def _stopwatch(self) -> Stopwatch:
        return Stopwatch(self.layout)

    @cached_property
    def _simulator(self) -> Simulator:
        record = empty_record(self.layout.net, every=1, rows=self.layout.grid.steps + 1)
        return Simulator(self.layout, (), self.controls.events, threads=self.threads, record=record)

    def price(self, choice: Floats, tolled: bool = True) -> Prices:
        """Simulate, and compare every step's drivers with the best that the whole network offers them."""
        self._simulator.simulate(self.controls.values(choice.ravel()))
        departed = departed_by_road(self._simulator, np.arange(self.layout.grid.steps + 1))
        passage, count = self._stopwatch.read(self._simulator, departed), len(self.od_classes)
        paid, tolls, least, least_on_own = np.zeros((4, count))
        passage = passage if tolled else passage._replace(toll=0 * passage.toll)
        best_cost, unfinished = np.full((count, len(passage.times)), np.nan), 0.0
        better: list[list[Route]] = [[] for _ in self.od_classes]
        for (origin, c, hours), numbers in self._by_origin.items():
            steps = np.flatnonzero(self.profile[numbers].any(axis=0))
            steps = np.arange(steps[0], steps[-1] + 1)
            times = passage.times[steps[0] : steps[-1] + 2]
            fastest = FastestPaths(self._arcs, passage, origin, c, hours, times)
            for number in numbers:
                od_class, profile = self.od_classes[number], self.profile[number, steps]
                drivers = choice[self.spans[number]][:, self.interval[steps]] * profile
                arrival, toll, *_ = drive(passage, list(od_class.flows), c, times)
                rate, leaving = self.toll_rates[number][1], od_class.departure_cost(times)
                cost = leaving + od_class.arrival_cost(arrival) + rate * toll
                best = own_best = cost.min(axis=0)
                if not od_class.confined:
                    earliest = fastest.arrival[od_class.pair.destination]
                    its_toll = fastest.toll[od_class.pair.destination]
                    best = np.minimum(best, leaving + od_class.arrival_cost(earliest) + rate * its_toll)
                    faster = (earliest - arrival + 3600 * hours * (its_toll - toll)).max(axis=0) < -_ROUNDING
                    gain = np.where(faster, own_best.min() - best if od_class.group else own_best - best, 0.0)
                    if gain.max() > 0:
                        better[number].append(fastest.route(int(gain.argmax()), od_class.pair.destination))
                paid[number] = np.sum(drivers * _step_mean(cost), where=drivers > 0)
                tolls[number] = rate * np.sum(drivers * _step_mean(toll))
                least[number], least_on_own[number] = (
                    self.size[number] * _step_mean(each).min() if od_class.group else profile @ _step_mean(each)
                    for each in (best, own_best)
                )
                best_cost[number, steps[0] : steps[-1] + 2] = best
                unfinished += drivers[_step_mean(arrival) > passage.times[-1]].sum()
        return Prices(passage, paid, tolls, least, least_on_own, best_cost, unfinished, better)

    @cached_property
    def toll_rates(self) -> list[tuple[float, float]]:
        return [od_class.minds_tolls(self.layout.scenario) for od_class in self.od_classes]

    @cached_property
    def _arcs(self) -> Arcs:
        return arcs_of(self.layout.scenario)

    @cached_property
    def _by_origin(self) -> dict[tuple[int, int, float], list[int]]:
        """The OD classes that one search serves."""
        numbers = defaultdict(list)
        for number, (od_class, (hours, _)) in enumerate(zip(self.od_classes, self.toll_rates, strict=True)):
            numbers[od_class.pair.origin, od_class.pair.vehicle_class, hours].append(number)
        return numbers


def _step_mean(by_state: Floats) -> Floats:
    """The mean over the drivers of a step, from its first and its last."""
    return (by_state[..., :-1] + by_state[..., 1:]) / 2
