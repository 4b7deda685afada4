"""Settles before the run which roads each destination's drivers may take, since each needs a stream.

The *excess* of an arc on is the least time that a trip loses by taking it, on the empty network. Drivers know the arcs
whose excess is within a bound: with all roads open, with the tolls at their highest, or during any scheduled closure.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import entry
from trafficengine._network.flows import Flows
from trafficengine._network.scenario import Scenario
from trafficengine._network.values import ZERO
from trafficengine._routing.static.arcs import Arcs, Tree, arcs_of, empty_tree, grow_toward
from trafficengine._routing.static.commodities import LEAVES, Commodity, Routing, Sources
from trafficengine._routing.static.costs import closed_roads, hours_per_toll, road_costs
from trafficengine._routing.static.search import SEED, Floats, Ints, settle

USUAL_DETOUR = 300.0  # s
_BOUNDS = (math.inf, 1800.0, 1200.0, 900.0, 600.0, 450.0, USUAL_DETOUR, 240.0, 180.0, 120.0, 60.0, 30.0, 10.0, 0.0)
CHEAP_ARCS = 100_000  # up to so many in all, the bound is longer than usual
MOST_BYTES = 2**31
_BYTES_A_CELL, _BYTES_A_ARC = 32, 320  # of a stream, in the few states of a run; in the tables and in making them
_SAMPLE = 24  # destinations, from which the size is estimated
_ROUNDING = 1e-9  # h


class Reach(NamedTuple):
    """What the network offers one commodity."""

    excess: Floats  # by arc, in hours
    cheapest: list[Ints]  # for each state of the network, by fork: the arc to take, or SEED
    usual: Floats  # by arc: its share on the static routes


def with_detours(scenario: Scenario, routing: Routing, cells: Ints) -> Routing:
    """The same, with the trips that have no `route` free to react. `cells` are by road."""
    choice = scenario.settings.routing
    if choice.type != "reactive":
        return routing
    free = [each for each in routing.commodities if each.destination is not None and not each.route]
    if not free:
        scenario.warnings.append(
            'routing = "reactive" changes nothing here: only trips of `demand` with no `route` choose their way.'
        )
    if not (free and choice.informed):
        return routing
    atlas = Atlas(scenario)
    bound = _bound(scenario, atlas, free, cells)
    widened = {each: atlas.widened(each, bound) for each in free}
    return replace(routing, commodities=[widened.get(each, each) for each in routing.commodities])


def _bound(scenario: Scenario, atlas: "Atlas", commodities: list[Commodity], cells: Ints) -> float:
    """In seconds: as stated, or as long as is cheap."""
    choice = scenario.settings.routing
    bound, short = choice.detour, False
    if bound is None:
        sample = commodities[:: -(-len(commodities) // _SAMPLE)]
        arcs, slots = np.mean([atlas.sizes(each, cells) for each in sample], axis=0) * len(commodities)
        wanted = (arcs <= CHEAP_ARCS) | (np.array(_BOUNDS) <= USUAL_DETOUR)
        fits = _BYTES_A_ARC * arcs + _BYTES_A_CELL * slots <= MOST_BYTES
        bound = max(np.compress(wanted & fits, _BOUNDS), default=0.0)
        short = float(bound) < USUAL_DETOUR
    which = "every detour" if bound == math.inf else f"the detours that add up to {bound:g} s on the empty network"
    scenario.note(
        f"{choice.informed:.0%} of drivers choose their way anew every {choice.every:g} s, and know {which}."
        + f" Memory limits them to that; `routing.detour = {USUAL_DETOUR:g}` takes more." * short
    )
    return float(bound)


class Atlas:
    """The arcs of the network, and the roads' costs in each state that it is known to pass through."""

    def __init__(self, scenario: Scenario) -> None:
        self.arcs = arcs = arcs_of(scenario, by_road=True)
        self.tree, self.states = empty_tree(arcs), _foreseen_costs(scenario)
        self.came_by = np.full(arcs.fork_start[-1], LEAVES)  # by fork; none where trips start
        self.came_by[arcs.after] = np.arange(len(arcs.after))
        self.source = scenario.records.source
        self.keys = arcs.fork * len(arcs.after) + arcs.ahead.road

    def sizes(self, commodity: Commodity, cells: Ints) -> tuple[Ints, Floats]:
        """For each of the bounds, how many arcs it takes in, and how many cells."""
        excess, least = self.reach(commodity).excess, np.full(len(cells), np.inf)
        np.minimum.at(least, self.arcs.ahead.road, excess)
        hours = np.minimum(np.array(_BOUNDS) / 3600 + _ROUNDING, np.finfo(float).max)[:, None]
        return (excess <= hours).sum(axis=1), (least <= hours) @ cells

    def reach(self, commodity: Commodity) -> Reach:
        arcs, usual = self.arcs, self._usual(commodity)
        origins = arcs.fork_start[self.source[commodity.sources.road]]
        starts, excess, cheapest = np.append(origins, arcs.fork[usual > 0]), np.where(usual > 0, 0.0, np.inf), []
        assert commodity.destination is not None
        for costs in self.states:
            best = np.empty(len(self.came_by), np.int64)
            _lower_excess(arcs, costs[commodity.vehicle_class], commodity.destination, starts, self.tree, best, excess)
            cheapest.append(best)
        return Reach(excess, cheapest, usual)

    def _usual(self, commodity: Commodity) -> Floats:
        onward, usual = commodity.next_road != LEAVES, np.zeros(len(self.keys))
        keys = self.arcs.after[commodity.road[onward]] * len(self.source) + commodity.next_road[onward]
        usual[np.searchsorted(self.keys, keys)] = commodity.share[onward]
        return usual

    def widened(self, commodity: Commodity, bound: float) -> Commodity:
        """Its shares are those of a driver who is not informed: the static routes, and off them the cheapest way."""
        arcs, (excess, cheapest, usual) = self.arcs, self.reach(commodity)
        known = np.isfinite(excess) & (excess <= bound / 3600 + _ROUNDING)
        first = commodity.sources.road
        known[np.searchsorted(self.keys, arcs.fork_start[self.source[first]] * len(self.source) + first)] = True
        reached, fresh = np.zeros(len(self.came_by), bool), arcs.ahead.far[known]
        while len(fresh):  # from wherever a driver may be when the network changes, an arc must lead on
            reached[fresh] = True
            onward = np.concatenate([best[fresh] for best in cheapest])
            known[onward := onward[onward != SEED]] = True
            fresh = arcs.ahead.far[onward][~reached[arcs.ahead.far[onward]]]

        strays = cheapest[0][reached & (np.bincount(arcs.fork, usual, len(reached)) == 0)]
        usual[strays[strays != SEED]] = 1.0
        turns = np.flatnonzero(known & (self.came_by[arcs.fork] != LEAVES))
        last = self.came_by[reached & (cheapest[0] == SEED)]
        others = np.setdiff1d(arcs.ahead.road[known & (self.came_by[arcs.fork] == LEAVES)], first)
        unused = Flows([ZERO], np.zeros(len(others), np.int64), np.zeros(len(others)))
        return replace(
            commodity,
            road=np.append(self.came_by[arcs.fork[turns]], last),
            next_road=np.append(arcs.ahead.road[turns], np.full(len(last), LEAVES)),
            share=np.append(usual[turns], np.ones(len(last))),
            sources=Sources(np.append(first, others), Flows.joined([commodity.sources.flow, unused])),
            reactive=True,
        )


def _foreseen_costs(scenario: Scenario) -> list[Floats]:
    """Each by [class, road], in hours. In the first, every road that a class has access to is open and free."""
    free, roads = np.where(scenario.barred, np.inf, road_costs(scenario).free), scenario.roads
    none = (ZERO,) * len(free)
    tolls = np.array([[max(toll.values) for toll in road.stated.toll or none] for road in roads]).T
    tolls *= hours_per_toll(scenario)[:, None]
    kinds = [road.physics for road in scenario.kinds[0]]
    schedules = (each for physics in kinds for each in (physics.flow_cap[0], physics.wave_speed[0]))
    times = {start for each in schedules if not all(each.values) for start in each.starts}
    states = [free, free + tolls] if tolls.any() else [free]
    for closed in sorted(
        {tuple(closed_roads(scenario, time, math.nextafter(time, math.inf))) for time in times} - {()}
    ):
        states.append(free.copy())
        states[-1][:, closed] = np.inf
    return states


@entry
def _lower_excess(
    arcs: Arcs, costs: Floats, destination: int, starts: Ints, tree: Tree, cheapest: Ints, excess: Floats
) -> None:
    """Search back for the cost to go, then on from the forks `starts` for the least that is lost on the way."""
    ahead, regret = arcs.ahead, tree.prices
    grow_toward(arcs, costs, destination, tree)
    for arc in range(len(regret)):
        here, onward = (
            tree.cost[arcs.fork[arc]],
            costs[ahead.road[arc]] + ahead.penalty[arc] + tree.cost[ahead.far[arc]],
        )
        regret[arc] = max(onward - here, 0.0) if 0 < here < math.inf else math.inf
    for fork in range(len(cheapest)):
        cheapest[fork], tree.cost[fork] = tree.arc[fork], math.inf
    for fork in starts:
        tree.cost[fork] = 0.0
    settle(ahead.start, ahead.far, regret, tree.cost, tree.arc, tree.before, tree.queue)
    for arc in range(len(regret)):
        excess[arc] = min(excess[arc], tree.cost[arcs.fork[arc]] + regret[arc])
