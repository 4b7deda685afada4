"""A static user equilibrium on bushes, with the Bureau of Public Roads' delay curve.

It follows Dial's Algorithm B. A *round* searches the whole network once for each bush, which measures the gap, and
grafts on the arcs that save time. Then *sweeps* move flow within each bush, from the dearest path of every fork to
its cheapest, by Newton steps. A bush keeps only the arcs that it uses, so sweeps are cheap and streams are few.
"""

import math
from typing import NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import entry, inline, kernel
from trafficengine._network.scenario import Scenario
from trafficengine._routing.static.arcs import Arcs, Tree, empty_tree, grow_toward
from trafficengine._routing.static.bushes import (
    ARRIVED,
    NOWHERE,
    OUTSIDE,
    Bushes,
    Sketch,
    Wishes,
    empty_sketch,
    no_bushes,
    plant,
)
from trafficengine._routing.static.costs import RoadCosts
from trafficengine._routing.static.search import Floats, Ints

TARGET_GAP = 1e-5  # of the total cost
TARGET_OF_DELAY = 1e-2  # the same, of the part that congestion causes: light traffic still splits over tied paths
MOST_ROUNDS = 50
_MOST_SWEEPS, _SWEPT = 12, 0.05  # they end when this part of the round's gap is left within the bushes
_WORTH = 0.3  # an arc that saves less than this part of the relative gap waits, as it would add streams for little
_ROUNDING = 1e-10


class Roads(NamedTuple):
    """A road's cost is its toll and its free time × (1 + steepness × (volume / capacity) ** power)."""

    free: Floats  # by [class, road], like the next two
    toll: Floats
    cost: Floats
    capacity: Floats  # by road, like the rest
    steepness: Floats
    power: Floats
    volume: Floats
    slope: Floats  # of the factor on its free time, by its volume


class _Labels(NamedTuple):
    """By rank: the cost of the cheapest path and of the dearest that is used, and their first branches."""

    least: Floats
    most: Floats
    cheapest: Ints
    dearest: Ints


def assign(
    scenario: Scenario, arcs: Arcs, costs: RoadCosts, wishes: Wishes, background: Floats, congested: bool
) -> tuple[Bushes, float]:
    """The wishes' bushes beside a `background` volume, and their relative gap. Unless `congested`, roads never slow."""
    roads = Roads(
        *costs,
        costs.whole,
        np.array([max(road.physics.capacity, 1e-6) for road in scenario.roads]),
        np.array([road.stated.bpr_b * congested for road in scenario.roads]),
        np.array([road.stated.bpr_power for road in scenario.roads]),
        background.copy(),
        np.zeros(len(background)),
    )
    tree, sketch, bushes, spare = empty_tree(arcs), empty_sketch(arcs), no_bushes(wishes), no_bushes(wishes)
    labels = _Labels(*np.zeros((2, len(sketch.rank))), *np.zeros((2, len(sketch.rank)), np.int64))
    gap, worth = 0.0, 0.0
    for number in range(MOST_ROUNDS + 1 if congested else 1):
        before, bushes, done, sums = bushes, spare, 0, np.zeros(3)
        while done < len(wishes.destination):
            bushes = bushes.with_room(2 * bushes.start[done] + len(arcs.fork))
            done = _renew(arcs, roads, wishes, before, bushes, done, tree, sketch, worth, sums)
        spare, (spent, least, delay) = before, sums
        if not number:
            continue
        gap, target = max(spent - least, 0.0), max(min(TARGET_GAP * spent, TARGET_OF_DELAY * delay), _ROUNDING * spent)
        if gap <= target:
            break
        for sweeps in range(_MOST_SWEEPS):
            if _sweep(arcs, roads, wishes, bushes, labels) <= _SWEPT * gap and sweeps:
                break
        worth = min(_WORTH * gap / spent, worth / 2 or 1)
    return bushes, gap and gap / spent


@entry
def _renew(
    arcs: Arcs,
    roads: Roads,
    wishes: Wishes,
    before: Bushes,
    bushes: Bushes,
    first: int,
    tree: Tree,
    sketch: Sketch,
    worth: float,
    sums: Floats,
) -> int:
    """A round, from the `first` bush for as long as there is room. Gives how many are then done.

    It adds to `sums` what their trips spent, the least that they could have, and their delay.
    """
    star = arcs.ahead
    for road in range(0 if first else len(roads.volume)):
        _add(roads, road, 0.0)
    for bush in range(first, len(wishes.destination)):
        if bushes.start[bush] + len(arcs.fork) > len(bushes.arc):
            return bush
        c = wishes.vehicle_class[bush]
        grow_toward(arcs, roads.cost[c], wishes.destination[bush], tree)
        _sketch(arcs, roads.cost[c], before, bush, tree, sketch, worth)
        plant(arcs, tree, sketch, wishes, bushes, bush)
        is_new = before.start[bush] == before.start[bush + 1]
        for branch in range(bushes.start[bush], bushes.start[bush + 1]):
            arc, flow = bushes.arc[branch], bushes.flow[branch]
            road = star.road[arc]
            sums[0] += flow * (roads.cost[c, road] + star.penalty[arc])
            sums[2] += flow * (roads.cost[c, road] - roads.free[c, road] - roads.toll[c, road])
            if is_new:
                _add(roads, road, flow)
        for wish in range(wishes.start[bush], wishes.start[bush + 1]):
            if bushes.entry[wish] != NOWHERE:
                sums[1] += wishes.flow[wish] * tree.cost[arcs.fork_start[wishes.origin[wish]]]
    return len(wishes.destination)


@kernel
def _sketch(arcs: Arcs, cost: Floats, bushes: Bushes, bush: int, tree: Tree, sketch: Sketch, worth: float) -> None:
    """Draw the branches that are in use, and the stretches of the tree that save the part `worth` of a trip.

    The cost of the dearest path falls along all of them, which is why they form no loop.
    """
    star, most = arcs.ahead, sketch.passing  # by fork, for now
    for fork in range(len(tree.cost)):
        most[fork] = 0.0 if tree.cost[fork] == 0 else -math.inf
    for branch in range(bushes.start[bush], bushes.start[bush + 1]):
        arc = bushes.arc[branch]
        if bushes.flow[branch] > 0 and most[star.far[arc]] >= 0:
            sketch.weight[arc], fork = bushes.flow[branch], arcs.fork[arc]
            most[fork] = max(most[fork], cost[star.road[arc]] + star.penalty[arc] + most[star.far[arc]])
    for fork in range(len(tree.cost)):
        if most[fork] > 0 and sketch.weight[tree.arc[fork]] == OUTSIDE:
            joins = star.far[tree.arc[fork]]
            while most[joins] < 0:
                joins = star.far[tree.arc[joins]]
            saving = (most[fork] - tree.cost[fork]) - (most[joins] - tree.cost[joins])
            if saving > (worth + _ROUNDING) * tree.cost[fork]:
                sketch.weight[tree.arc[fork]] = 0.0


@entry
def _sweep(arcs: Arcs, roads: Roads, wishes: Wishes, bushes: Bushes, labels: _Labels) -> float:
    """Gives what the flows that it moved from would have saved."""
    excess = 0.0
    for bush, c in enumerate(wishes.vehicle_class):
        first, end = bushes.start[bush], bushes.start[bush + 1]
        if first < end and bushes.rank[end - 1] < end - first:  # else no fork has a choice
            _label(arcs, roads.cost[c], bushes, first, end, labels)
            for rank in range(bushes.rank[end - 1], ARRIVED, -1):
                if labels.cheapest[rank] != labels.dearest[rank]:
                    excess += _level(arcs, roads, c, bushes, labels, rank)
    return excess


@inline
def _label(arcs: Arcs, cost: Floats, bushes: Bushes, first: int, end: int, labels: _Labels) -> None:
    """A fork's first branch sets its labels, and the others better them."""
    least, most, cheapest, dearest = labels
    for branch in range(first, end):
        arc, rank, onward = bushes.arc[branch], bushes.rank[branch], bushes.onward[branch]
        own = cost[arcs.ahead.road[arc]] + arcs.ahead.penalty[arc]
        opens = branch == first or bushes.rank[branch - 1] != rank
        if opens or own + least[onward] < least[rank]:
            least[rank], cheapest[rank] = own + least[onward], branch
        if opens or not bushes.flow[dearest[rank]] or (bushes.flow[branch] and own + most[onward] > most[rank]):
            most[rank], dearest[rank] = own + most[onward], branch


@inline
def _level(arcs: Arcs, roads: Roads, c: int, bushes: Bushes, labels: _Labels, rank: int) -> float:
    """Move flow from a fork's dearest path to its cheapest, up to where they meet. Gives the excess that it found."""
    difference, slope, movable = _move(arcs, roads, c, bushes, labels, rank, 0.0)
    if difference <= _ROUNDING * labels.least[rank] or not movable:
        return 0.0
    amount = movable if slope * movable <= difference else difference / slope
    left = _move(arcs, roads, c, bushes, labels, rank, amount)[0]
    while left < -difference / 2 and amount > _ROUNDING * movable:  # an empty road's curve is flat, and misleads
        amount /= 2
        left = _move(arcs, roads, c, bushes, labels, rank, -amount)[0]
    return difference * movable


@kernel
def _move(
    arcs: Arcs, roads: Roads, c: int, bushes: Bushes, labels: _Labels, rank: int, amount: float
) -> tuple[float, float, float]:
    """Gives by how much the dearest path then costs more, how fast moving lessens that, and the flow left to move."""
    difference, slope, movable = 0.0, 0.0, math.inf
    dear, cheap, parted = rank, rank, False
    while dear != cheap or not parted:
        if dear >= cheap:
            branch, sign = labels.dearest[dear], 1.0
            dear = bushes.onward[branch]
        else:
            branch, sign = labels.cheapest[cheap], -1.0
            cheap, parted = bushes.onward[branch], True
        arc = bushes.arc[branch]
        road = arcs.ahead.road[arc]
        if amount:
            flow = bushes.flow[branch] - sign * amount
            bushes.flow[branch] = flow if flow > _ROUNDING * bushes.flow[branch] else 0.0
            _add(roads, road, -sign * amount)
        difference += sign * (roads.cost[c, road] + arcs.ahead.penalty[arc])
        slope += roads.free[c, road] * roads.slope[road]
        if sign > 0:
            movable = min(movable, bushes.flow[branch])
    return difference, slope, movable


@kernel
def _add(roads: Roads, road: int, flow: float) -> None:
    roads.volume[road] += flow
    volume, power = max(roads.volume[road], 1e-9), roads.power[road]
    load = volume / roads.capacity[road]
    delay = min(roads.steepness[road] * ((load * load) ** 2 if power == 4 else min(load**power, 1e12)), 1e6)
    roads.slope[road] = power * delay / volume
    for c in range(len(roads.cost)):
        roads.cost[c, road] = roads.free[c, road] * (1 + delay) + roads.toll[c, road]
