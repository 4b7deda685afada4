"""The paths that shares by destination lead along. They are too many to list, so single drivers are followed.

A probe has a number between 0 and 1. At each fork it takes the arc into whose share that falls, and the number is
stretched so that this share becomes the whole. Evenly spaced numbers so give each path its part, to within one probe.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import entry
from trafficengine._network.scenario import Route
from trafficengine._optimize.assignment.destinations.loading import Legs
from trafficengine._optimize.assignment.destinations.search import ByDestination, Iteration
from trafficengine._optimize.assignment.destinations.sweeps import Bush
from trafficengine._routing.static.search import SEED, Floats, Ints
from trafficengine._routing.timed.bushes import WHOLE, Weights
from trafficengine._solver.discretize.net import places_in, starts

_PROBES_A_VEHICLE, _MOST_PROBES = 2, 32  # for a pair in an interval; it has one at least
_GOLDEN, _SILVER = (5**0.5 - 1) / 2, 2**0.5 - 1  # whose multiples lie evenly, modulo 1


class Paths(NamedTuple):
    """In order of their pair."""

    pair: Ints
    routes: list[Route]
    vehicles: Floats  # by [path, interval]


class _Probes(NamedTuple):
    fork: Ints
    step: Floats
    number: Floats


def paths_of(problem: ByDestination, found: Iteration) -> Paths:
    parts = {
        number: _of_bush(problem, number, bush, legs, found.weights[number])
        for number, bush, legs in problem.each_bush(found.passage)
    }
    pair, routes, vehicles = zip(*(parts[number] for number in sorted(parts)), strict=True)
    return Paths(np.concatenate(pair), [route for each in routes for route in each], np.concatenate(vehicles))


def _of_bush(problem: ByDestination, number: int, bush: Bush, legs: Legs, weights: Weights) -> Paths:
    amount, first_steps = problem.amount[problem.bushes.pairs[number]], problem.first_steps
    counts = np.ceil(_PROBES_A_VEHICLE * amount).clip(max=_MOST_PROBES).astype(np.int64).ravel()
    cell = np.repeat(np.arange(len(counts)), counts)
    origin, interval = np.divmod(cell, len(first_steps))
    probes = _Probes(
        problem.bushes.origins(number)[origin],
        np.add(first_steps[interval], np.bincount(bush.interval)[interval] * (_SILVER * np.arange(len(cell)) % 1)),
        (places_in(counts) + _GOLDEN * (cell + 1) % 1) / counts[cell],
    )
    keys, lengths = np.zeros((2, len(cell)), np.int64)
    _follow(bush, legs, weights, probes, keys, lengths, np.empty(0, np.int64))
    _, example, path = np.unique(keys, return_index=True, return_inverse=True)
    example, path = np.sort(example), np.argsort(np.argsort(example))[path]
    ends = starts(lengths[example])
    examples = _Probes(probes.fork[example], probes.step[example], probes.number[example])
    _follow(bush, legs, weights, examples, keys, lengths, roads := np.empty(ends[-1], np.int64))
    vehicles, listed = np.zeros((len(example), len(first_steps))), roads.tolist()
    np.add.at(vehicles, (path, interval), amount.ravel()[cell] / counts[cell])
    routes = [tuple(listed[first:end]) for first, end in pairwise(ends.tolist())]
    return Paths(problem.bushes.pairs[number].start + origin[example], routes, vehicles)


@entry
def _follow(bush: Bush, legs: Legs, weights: Weights, probes: _Probes, keys: Ints, lengths: Ints, roads: Ints) -> None:
    """Fills in a hash of each probe's path, its length, and the roads of one after another if there is room."""
    forks, written = bush.forks, 0
    for k in range(len(probes.fork)):
        fork, now, number, key, length = probes.fork[k], probes.step[k], probes.number[k], 0, 0
        while bush.cheapest[fork] != SEED:
            arc, step = bush.cheapest[fork], int(now)
            if step < len(bush.interval):
                arc, left, own = forks.start[fork], min(number * WHOLE, WHOLE - 1e-6), weights[bush.interval[step]]
                while left >= own[arc] and arc + 1 < forks.start[fork + 1]:
                    arc, left = arc + 1, left - own[arc]
                number = left / max(own[arc], 1)
                now += legs.end[step, bush.leg[arc]] - step
            if written < len(roads):
                roads[written], written = forks.road[arc], written + 1
            key = (key ^ (key >> 29) ^ (forks.road[arc] + 1)) * 0x5851F42D4C957F2D
            fork, length = forks.far[arc], length + 1
        keys[k], lengths[k] = key, length
