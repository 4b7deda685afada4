"""An assignment problem: parties, their paths and intervals of departure, and what any choice among them costs."""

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
from trafficengine._optimize.assignment.parties import Party, lay_out_parties
from trafficengine._optimize.assignment.passage import Passage, Stopwatch
from trafficengine._optimize.assignment.paths import drop_even_departures
from trafficengine._optimize.controls.kinds import KINDS
from trafficengine._optimize.controls.vector import Controls, Section, add_section, interval_starts, vehicles_by_state
from trafficengine._routing.static.ways import Ways, ways_of
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.forward.simulator import Simulator
from trafficengine._solver.forward.workspace import empty_record

_ROUNDING = 1e-6  # s


@dataclass(frozen=True, eq=False)
class Prices:
    """What the drivers pay in one run, and the least that each could pay if it alone chose otherwise."""

    passage: Passage
    paid: Floats  # by party, like the next three
    tolls: Floats  # their part of that
    least: Floats
    least_on_own_paths: Floats
    best_cost: Floats  # by [party, state]: of leaving then on the best path; NaN while a pair has no trips
    unfinished: float  # the drivers who have not arrived by the end
    better_paths: list[list[Route]] = field(repr=False)  # by party: faster than any that it has

    @property
    def gap(self) -> float:
        return self.relative(self.paid - self.least)

    def relative(self, amounts: Floats) -> float:
        return max(0.0, float(amounts.sum() / max(np.abs(self.least).sum(), 1e-300)))


class Assignment:
    """A *choice* is a table of shares by [path, interval]: of a whole group, or of a pair's trips in the interval.

    The pairs come before the groups.
    """

    def __init__(self, base: Layout, parties: Sequence[Party], intervals: int, threads: int | None = None) -> None:
        self.base, self.parties, self.threads = base, parties, threads
        self.layout = layout = lay_out_parties(base, parties)
        drop_even_departures(layout)
        self.first_steps = interval_starts(layout, intervals)
        self.edges = np.append(self.first_steps, layout.grid.steps)
        self.routes = [route for party in parties for route in party.flows]
        self.spans = [slice(*ends) for ends in pairwise(accumulate((len(p.flows) for p in parties), initial=0))]
        self.owner = np.repeat(np.arange(len(parties)), [len(party.flows) for party in parties])

        lengths = np.diff(self.edges)
        self.interval = np.repeat(np.arange(intervals), lengths)  # by step
        self.profile = np.array(  # by [party, step]: the vehicles that a share of 1 sends
            [
                party.group.size / lengths[self.interval]
                if party.group
                else np.diff(vehicles_by_state(layout, party.demand))
                for party in parties
            ]
        )
        self.amount = np.add.reduceat(self.profile, self.first_steps, axis=1)  # the same by [party, interval]
        self.size = np.where([bool(party.group) for party in parties], self.amount[:, 0], self.amount.sum(axis=1))
        self.controls = self.controls_on(layout)

    def controls_on(self, layout: Layout) -> Controls:
        sections: list[Section] = []
        for kind in dict.fromkeys("departures" if party.group else "routes" for party in self.parties):
            add_section(sections, kind, Control(), KINDS[kind].levers(layout, Control()), self.first_steps)
        return Controls(layout, sections)

    @property
    def stated(self) -> Floats:
        return self.controls.stated.reshape(len(self.routes), -1)

    def vehicles(self, choice: Floats) -> Floats:
        """By [path, interval]."""
        return choice * self.amount[self.owner]

    def choice_of(self, vehicles: Floats) -> Floats:
        """The choice that sends vehicles in these proportions. Where there are none to send, the shares are equal."""
        choice = np.empty(vehicles.shape)
        for party, span in zip(self.parties, self.spans, strict=True):
            whole = vehicles[span].sum(axis=None if party.group else 0)
            choice[span] = np.where(whole > 0, vehicles[span] / np.maximum(whole, 1e-300), 1 / len(party.flows))
        return choice

    def with_paths(self, routes: Sequence[Sequence[Route]]) -> "Assignment":
        """`routes` are by party."""
        parties = [party.with_paths(more) for party, more in zip(self.parties, routes, strict=True)]
        return Assignment(self.base, parties, len(self.first_steps), self.threads)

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
    def stopwatch(self) -> Stopwatch:
        record = empty_record(self.layout.net, every=1, rows=self.layout.grid.steps + 1)
        return Stopwatch(Simulator(self.layout, (), self.controls.changes, threads=self.threads, record=record))

    def price(self, choice: Floats, tolled: bool = True) -> Prices:
        """Simulate, and compare every step's drivers with the best that the whole network offers them."""
        self.stopwatch.simulator.simulate(self.controls.values(choice.ravel()))
        passage, count = self.stopwatch.read(), len(self.parties)
        paid, tolls, least, least_on_own = np.zeros((4, count))
        passage = passage if tolled else passage._replace(toll=0 * passage.toll)
        best_cost, unfinished = np.full((count, len(passage.times)), np.nan), 0.0
        better: list[list[Route]] = [[] for _ in self.parties]
        for (origin, c, hours), numbers in self._by_origin.items():
            steps = np.flatnonzero(self.profile[numbers].any(axis=0))
            steps = np.arange(steps[0], steps[-1] + 1)
            times = passage.times[steps[0] : steps[-1] + 2]
            fastest = FastestPaths(self._ways, passage, origin, c, hours, times)
            for number in numbers:
                party, profile = self.parties[number], self.profile[number, steps]
                drivers = choice[self.spans[number]][:, self.interval[steps]] * profile
                arrival, toll, *_ = drive(passage, list(party.flows), c, times)
                rate, leaving = self.toll_rates[number][1], party.departure_cost(times)
                cost = leaving + party.arrival_cost(arrival) + rate * toll
                best = own_best = cost.min(axis=0)
                if not party.confined:
                    earliest, its_toll = fastest.arrival[party.pair.destination], fastest.toll[party.pair.destination]
                    best = np.minimum(best, leaving + party.arrival_cost(earliest) + rate * its_toll)
                    faster = (earliest - arrival + 3600 * hours * (its_toll - toll)).max(axis=0) < -_ROUNDING
                    gain = np.where(faster, own_best.min() - best if party.group else own_best - best, 0.0)
                    if gain.max() > 0:
                        better[number].append(fastest.route(int(gain.argmax()), party.pair.destination))
                paid[number] = np.sum(drivers * _step_mean(cost), where=drivers > 0)
                tolls[number] = rate * np.sum(drivers * _step_mean(toll))
                least[number], least_on_own[number] = (
                    self.size[number] * _step_mean(each).min() if party.group else profile @ _step_mean(each)
                    for each in (best, own_best)
                )
                best_cost[number, steps[0] : steps[-1] + 2] = best
                unfinished += drivers[_step_mean(arrival) > passage.times[-1]].sum()
        return Prices(passage, paid, tolls, least, least_on_own, best_cost, unfinished, better)

    @cached_property
    def toll_rates(self) -> list[tuple[float, float]]:
        return [party.minds_tolls(self.layout.scenario) for party in self.parties]

    @cached_property
    def _ways(self) -> Ways:
        return ways_of(self.layout.scenario)

    @cached_property
    def _by_origin(self) -> dict[tuple[int, int, float], list[int]]:
        """The parties that one search serves."""
        numbers = defaultdict(list)
        for number, (party, (hours, _)) in enumerate(zip(self.parties, self.toll_rates, strict=True)):
            numbers[party.pair.origin, party.pair.vehicle_class, hours].append(number)
        return numbers


def _step_mean(by_state: Floats) -> Floats:
    """The mean over the drivers of a step, from its first and its last."""
    return (by_state[..., :-1] + by_state[..., 1:]) / 2
