"""Which part of each pair's trips passes each road and turn: the assignment matrix.

Its rows are the roads, and then the `turns` that are asked for. Its columns are the pairs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from trafficengine._core.errors import InputError
from trafficengine._network.scenario import NO_ROAD, Scenario
from trafficengine._routing.departure.costs import CLOSED, Delays, Pricing
from trafficengine._routing.static.commodities import Commodity
from trafficengine._routing.turn_graph import LEAVES, next_roads, turn_graph
from trafficengine._solver.discretize.arrays import Floats, Ints

DRAWS = 8  # of the drivers' luck at signals
_TRACE = 1e-4  # of a pair's trips: so few are not followed further

Turn = tuple[int, int]  # a road, and the one after its turn lanes


class Moves(NamedTuple):
    """A Markov chain. Each state is on a road, and a `share` of its traffic goes on to another state."""

    road: Ints  # by state
    before: Ints  # by move
    after: Ints
    share: Floats


class FreeRoutes:
    """The routes that drivers choose as they set out on an empty network, between some nodes."""

    def __init__(self, scenario: Scenario, origins: Ints, destinations: Ints) -> None:
        settings, roads = scenario.settings, len(scenario.roads)
        self.scenario, self.graph, self.origins, self.destinations = (
            scenario,
            turn_graph(scenario),
            origins,
            destinations,
        )
        pricing = Pricing(scenario, self.graph, np.array([settings.start, settings.start + settings.duration]))
        draws = DRAWS if pricing.waits.any() else 1
        pricing.costs *= draws
        self._prices = [pricing.prices(draw, Delays(*np.zeros((2, roads)))) for draw in range(draws)]
        self.hours = np.minimum(pricing.costs[0][0], CLOSED)  # by road
        self._road_start = np.searchsorted(scenario.records.source, np.arange(len(scenario.nodes) + 1))

    def loading(self, turns: Sequence[Turn]) -> sparse.csc_array:
        """The pairs are by [origin, destination]. One that no path joins has an empty column."""
        parts = [self._toward(destination, turns) for destination in self.destinations.tolist()]
        order = np.arange(len(self.origins) * len(parts)).reshape(len(parts), -1).T.ravel()
        return sparse.csc_array(sparse.vstack(parts, "csr")[order].T)

    def _toward(self, destination: int, turns: Sequence[Turn]) -> sparse.csr_array:
        roads, low, high = len(self.hours), self._road_start[self.origins], self._road_start[self.origins + 1]
        choices = np.minimum(low[:, None] + np.arange((high - low).max()), high[:, None] - 1)
        onward, origin, first = [], [], []
        for draw, prices in enumerate(self._prices):
            after, to_go = next_roads(self.graph, prices.turn[0], self.scenario.nodes[destination].incoming)
            costs = (prices.first[0] + to_go)[choices]
            joined = np.flatnonzero((costs.min(axis=1) < 1) & (self.origins != destination))  # 1 h is a U-turn's cost
            onward.append(np.where(after == LEAVES, LEAVES, after + draw * roads))
            origin.append(joined)
            first.append(choices[joined, costs.argmin(axis=1)[joined]] + draw * roads)
        after, origin_of = np.concatenate(onward), np.concatenate(origin)
        before = np.flatnonzero(after != LEAVES)
        moves = Moves(np.arange(len(after)) % roads, before, after[before], np.ones(len(before)))
        shares = 1 / np.bincount(origin_of)[origin_of]
        start = sparse.csr_array((shares, (origin_of, np.concatenate(first))), (len(self.origins), len(after)))
        return _followed(self.scenario, start, moves, turns)


def routed_loading(scenario: Scenario, commodities: Sequence[Commodity], turns: Sequence[Turn]) -> sparse.csc_array:
    """On the routes of a run. There is a column for each of the scenario's trips."""
    roads, trips, settings = len(scenario.roads), scenario.trips, scenario.settings
    own = [each for each in commodities if each.destination is not None]
    if not own:
        raise InputError("no trip has a path; check the roads' directions, and any closed roads")
    before, after = (
        np.concatenate([np.where(ends == LEAVES, LEAVES, ends + k * roads) for k, ends in enumerate(column)])
        for column in zip(*((each.road, each.next_road) for each in own), strict=True)
    )
    states, share = np.unique(before), np.concatenate([each.share for each in own])
    goes_on = after != LEAVES
    moves = Moves(
        states % roads, states.searchsorted(before[goes_on]), states.searchsorted(after[goes_on]), share[goes_on]
    )

    ways: dict[object, int] = {}
    way, first, vehicles = [], [], []
    for k, each in enumerate(own):
        flows, named = each.sources.flow, each.last_road != NO_ROAD
        hours = {
            c: flows.courses[c].integral(settings.start, settings.start + settings.duration) for c in {*flows.course}
        }
        for road, course, peak in zip(each.sources.road.tolist(), flows.course.tolist(), flows.peak, strict=True):
            ends = (road, each.last_road) if named else (NO_ROAD, NO_ROAD)
            key = scenario.roads[road].source, each.destination, each.vehicle_class, each.route, *ends
            way.append(ways.setdefault(key, len(ways)))
            first.append(road + k * roads)
            vehicles.append(peak * hours[course] + 1e-12)
    shares = np.array(vehicles) / np.bincount(way, vehicles)[way]
    start = sparse.csr_array((shares, (way, states.searchsorted(first))), (len(ways) + 1, len(states)))
    keys = zip(trips.origin, trips.destination, trips.vehicle_class, trips.route, strict=True)
    way_of_trip = [
        ways.get((*key, first_road, last_road), ways.get((*key, NO_ROAD, NO_ROAD), len(ways)))
        for key, first_road, last_road in zip(keys, trips.first_road, trips.last_road, strict=True)
    ]
    return sparse.csc_array(_followed(scenario, start, moves, turns)[np.array(way_of_trip)].T)


def _followed(scenario: Scenario, start: sparse.csr_array, moves: Moves, turns: Sequence[Turn]) -> sparse.csr_array:
    """By [pair, road or turn], from the states in which each pair's trips start."""
    roads, states = len(scenario.roads), len(moves.road)
    step, visits = (
        sparse.csr_array((moves.share, (moves.before, moves.after)), (states, states)),
        list[sparse.csr_array](),
    )
    while start.nnz and len(visits) <= roads:
        visits.append(start)
        start = start @ step
        if (start.data < _TRACE).any():
            start.data[start.data < _TRACE] = 0
            start.eliminate_zeros()
    passing = _passing(scenario, moves, turns)
    pair = np.concatenate([np.repeat(np.arange(start.shape[0]), np.diff(each.indptr)) for each in (start, *visits)])
    shares, state_of = (
        np.concatenate([getattr(each, key) for each in (start, *visits)]) for key in ("data", "indices")
    )
    return sparse.csr_array((shares, (pair, state_of)), start.shape) @ passing


def _passing(scenario: Scenario, moves: Moves, turns: Sequence[Turn]) -> sparse.csr_array:
    """By [state, road or turn]: the part of the state's traffic that passes there."""
    roads, states = len(scenario.roads), len(moves.road)
    main = np.array([scenario.main_road(k) for k in range(roads)])[moves.road]  # a count includes reserved lanes
    on_roads = sparse.csr_array((np.ones(states), (np.arange(states), main)), (states, roads))
    if not turns:
        return on_roads
    lanes = [
        (lane * roads + onward, k)
        for k, (road, onward) in enumerate(turns)
        for lane in ([road, *scenario.bays.get(road, ())] if scenario.whole_road(onward) == onward else [road])
    ]
    keys, key = np.unique([key for key, _ in lanes], return_inverse=True)
    of_keys = sparse.csr_array((np.ones(len(key)), (key, [k for _, k in lanes])), (len(keys), len(turns)))
    own = main[moves.before] * roads + main[moves.after]
    place = keys.searchsorted(own).clip(max=len(keys) - 1)
    asked = np.flatnonzero(keys[place] == own)
    by_key = sparse.csr_array((moves.share[asked], (moves.before[asked], place[asked])), (states, len(keys)))
    return sparse.hstack([on_roads, by_key @ of_keys], "csr")
