"""One destination's part of an iteration, on the graph of forks and steps.

No road takes less than a step. So one sweep back in time finds the least cost from every fork at every step (Chabini
1998, doi:10.3141/1645-21), interpolating linearly between the steps. After the run the costs stay as they are, and all
take the cheapest path, which the static search finds.
"""

from typing import Any, NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import entry, inline, kernel
from trafficengine._optimize.assignment.destinations.loading import BARRED, Arrivals, Legs
from trafficengine._routing.static.search import Floats, Ints
from trafficengine._routing.timed.bushes import WHOLE, Forks, Weights

_TRACE = 1e-8  # of a bush's vehicles: fewer at a fork in an interval are nobody
_NOBODY = 1e-30  # vehicles: the weight of a step in which none come


class Bush(NamedTuple):
    forks: Forks
    leg: Ints  # by arc, like the next
    penalty: Floats  # h
    choosing: Ints  # the forks from which a path leads on, with those of its origins last
    cheapest: Ints  # by fork: the arc to take after the run
    to_go: Floats  # by fork: the cost then
    interval: Ints  # by step
    vehicles: Floats  # by [origin, step]


class Work(NamedTuple):
    """Tables by [step, fork] have a row for after the run, and a spare one."""

    least: Floats  # the cost from there, by the cheapest path
    mean: Floats  # and by the shares
    flow: Floats  # the vehicles that come there
    visits: Floats  # the same by [interval, fork]
    costs: Floats  # by [interval, arc]: the mean least cost of those who would take it
    foreseen: Floats  # by arc


def empty_work(forks: Forks, steps: int, intervals: int) -> Work:
    count, arcs = len(forks.start) - 1, len(forks.road)
    least, mean, flow = np.zeros((3, steps + 2, count))
    return Work(least, mean, flow, np.zeros((intervals, count)), np.zeros((intervals, arcs)), np.zeros(arcs))


class Step(NamedTuple):
    """How far the shares move."""

    hours: float  # an arc that costs this much more than the cheapest loses a share of 1
    feedback: float  # the hours that an arc is expected to gain from a share of 1 more, over one interval
    memory: float  # the part of that which is left an interval later


@entry
def count(bush: Bush, arrivals: Arrivals, number: int, work: Work) -> None:
    """Fills in `flow` with the bush's vehicles in the run."""
    _set_out(bush, work.flow)
    for step in range(len(bush.interval)):
        flow, exits, mix = work.flow[step], arrivals.exits[step], arrivals.mix[arrivals.look[step]]
        for stream in range(_index(arrivals.start[number]), _index(arrivals.start[number + 1])):
            flow[_index(arrivals.fork[stream])] += exits[_index(arrivals.road_class[stream])] * mix[stream]


@entry
def price(bush: Bush, legs: Legs, weights: Weights, work: Work) -> tuple[float, float, float]:
    """After `count`. Fills in `least`, `mean`, `costs` and `visits`.

    It gives three sums over the turns that the vehicles took: what each cost above the cheapest, the tolls, and the
    vehicles whose next road ends after the run.
    """
    start, far, leg, penalty = bush.forks.start, bush.forks.far, bush.leg, bush.penalty
    least, mean, steps, excess, tolls, unfinished = work.least, work.mean, len(bush.interval), 0.0, 0.0, 0.0
    for step in range(steps + 2):
        for fork in range(len(bush.to_go)):
            least[step, fork] = mean[step, fork] = min(bush.to_go[fork], BARRED)
    _clear(work.costs)
    _clear(work.visits)
    for step in range(steps - 1, -1, -1):
        interval, cost, toll, end, flow = (
            bush.interval[step],
            legs.cost[step],
            legs.toll[step],
            legs.end[step],
            work.flow[step],
        )
        own, costs, visits, row = weights[interval], work.costs[interval], work.visits[interval], _index(step)
        for k in range(len(bush.choosing)):
            fork = _index(bush.choosing[k])
            best, by_least, by_mean, vehicles = np.inf, 0.0, 0.0, flow[fork] + _NOBODY
            for arc in range(_index(start[fork]), _index(start[fork + _index(1)])):
                road, onward = _index(leg[arc]), _index(far[arc])
                here = cost[road] + penalty[arc]
                whole = here + _between(least, end[road], onward)
                best = min(best, whole)
                costs[arc] += vehicles * whole
                if own[arc]:
                    share = own[arc] * (1 / WHOLE)
                    by_least += share * whole
                    by_mean += share * (here + _between(mean, end[road], onward))
                    tolls += flow[fork] * share * toll[road]
                    unfinished += flow[fork] * share * max(end[road] - (steps - 1), 0.0)
            least[row, fork], mean[row, fork] = best, max(by_mean, best)
            visits[fork] += vehicles
            excess += flow[fork] * max(by_least - best, 0.0)
    return excess, tolls, unfinished


@entry
def respond(bush: Bush, legs: Legs, weights: Weights, work: Work, step: Step) -> None:
    """After `price`. Moves the weights toward the cheapest arcs, in place: a projected gradient step at each fork.

    A driver delays all who follow, so a step against the costs alone circles around the equilibrium. This one goes
    forward in time, and adds to each cost what its own earlier moves are `foreseen` to do to it. Where the true costs
    are level, that changes nothing.
    """
    forks, foreseen, few = bush.forks, work.foreseen, _few(bush)
    for arc in range(len(foreseen)):
        foreseen[arc] = 0.0
    for interval in range(len(work.visits)):
        for fork in bush.choosing:
            first, end = forks.start[fork], forks.start[fork + 1]
            best, least, visited = first, np.inf, work.visits[interval, fork] > few
            for arc in range(first, end):
                foreseen[arc] *= step.memory * visited
                work.costs[interval, arc] = work.costs[interval, arc] / work.visits[interval, fork] + foreseen[arc]
                if work.costs[interval, arc] < least:
                    best, least = arc, work.costs[interval, arc]
            rest = WHOLE
            for arc in range(first, end):
                if arc != best:
                    held = int(weights[interval, arc])
                    moved = (
                        int(min(held, WHOLE * (work.costs[interval, arc] - least) / step.hours)) if visited else held
                    )
                    weights[interval, arc], rest = held - moved, rest - (held - moved)
                    foreseen[arc] -= step.feedback * moved / WHOLE * visited
                    foreseen[best] += step.feedback * moved / WHOLE * visited
            weights[interval, best] = rest
    _foresee(bush, legs, weights, work)
    _hold(bush, weights, work.visits, few)


@kernel
def _foresee(bush: Bush, legs: Legs, weights: Weights, work: Work) -> None:
    """Adds to the `visits` those that the new weights would bring, at the same travel times."""
    forks, flow = bush.forks, work.flow
    _set_out(bush, flow)
    for step in range(len(bush.interval)):
        now, own, visits, ends = (
            flow[step],
            weights[bush.interval[step]],
            work.visits[bush.interval[step]],
            legs.end[step],
        )
        for k in range(len(bush.choosing)):
            fork = _index(bush.choosing[k])
            if now[fork] > _NOBODY:
                visits[fork] += now[fork]
                for arc in range(_index(forks.start[fork]), _index(forks.start[fork + _index(1)])):
                    if own[arc]:
                        sent, end = now[fork] * own[arc] * (1 / WHOLE), ends[_index(bush.leg[arc])]
                        before, onward = int(end), _index(forks.far[arc])
                        flow[_index(before), onward] += sent * (before + 1 - end)
                        flow[_index(before + 1), onward] += sent * (end - before)


@kernel
def _set_out(bush: Bush, flow: Floats) -> None:
    _clear(flow)
    for origin in range(len(bush.vehicles)):
        fork = bush.choosing[len(bush.choosing) - len(bush.vehicles) + origin]
        for step in range(len(bush.interval)):
            flow[step, fork] = bush.vehicles[origin, step]


@kernel
def _hold(bush: Bush, weights: Weights, visits: Floats, few: float) -> None:
    """While nobody comes to a fork its weights stay as they were, so that the run carries no stream for nobody."""
    start, intervals = bush.forks.start, len(visits)
    for fork in bush.choosing:
        kept = 0
        while kept < intervals and visits[kept, fork] <= few:
            kept += 1
        for interval in range(intervals + 1):
            if interval < intervals and visits[interval, fork] > few:
                kept = interval
                continue
            for arc in range(start[fork], start[fork + 1]):
                is_held = max(interval, kept) < intervals
                weights[interval, arc] = weights[kept, arc] if is_held else WHOLE * (arc == bush.cheapest[fork])


@inline
def _between(table: Floats, step: float, fork: int) -> float:
    before = int(step)
    low = table[_index(before), fork]
    return low + (step - before) * (table[_index(before + 1), fork] - low)


@inline
def _index(number: Any) -> Any:
    """Unsigned, so that the compiled code need not ask whether it counts from the end."""
    return np.uint64(number)


@kernel
def _few(bush: Bush) -> float:
    vehicles = 0.0
    for origin in range(len(bush.vehicles)):
        for step in range(len(bush.interval)):
            vehicles += bush.vehicles[origin, step]
    return _TRACE * vehicles


@kernel
def _clear(table: Floats) -> None:
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            table[row, column] = 0.0
