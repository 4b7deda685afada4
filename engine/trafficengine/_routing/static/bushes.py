"""Bushes: the arcs that carry the trips of one class to one destination. No bush holds a loop."""

from typing import Any, NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import entry, kernel
from trafficengine._routing.static.arcs import Arcs, Tree
from trafficengine._routing.static.search import SEED, Floats, Ints

OUTSIDE = -1.0  # the weight of an arc that is not in the bush
ARRIVED, NOWHERE, _OPEN = 0, -1, -2  # in place of a fork's rank
SOUND = -1  # in place of the fork at which a bush fails


class Wishes(NamedTuple):
    """Steady flows in car equivalents per hour. Those of one class to one destination share a bush."""

    destination: Ints  # by bush
    vehicle_class: Ints
    start: Ints  # each bush's first wish
    origin: Ints  # by wish
    flow: Floats


class Bushes(NamedTuple):
    """Each is a list of *branches*, in order of their forks' ranks. Every branch leads to a lower rank than its own."""

    start: Ints  # by bush: its first branch
    entry: Ints  # by wish: the rank of its origin, or NOWHERE if no path leads from there
    arc: Ints  # by branch, like the rest
    rank: Ints
    onward: Ints  # the rank that it leads to
    flow: Floats

    def with_room(self, branches: int) -> "Bushes":
        if branches <= len(self.arc):
            return self
        columns: list[Any] = [np.empty(branches, column.dtype) for column in self[2:]]
        for longer, column in zip(columns, self[2:], strict=True):
            longer[: len(column)] = column
        return Bushes(self.start, self.entry, *columns)

    def owners(self) -> Ints:
        """By branch, its bush."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))


class Sketch(NamedTuple):
    """The room in which one bush is drawn."""

    weight: Floats  # by arc: its flow, or any number in proportion to that at its fork
    rank: Ints  # by fork
    path: Ints
    passing: Floats  # by rank
    leaving: Floats


def no_bushes(wishes: Wishes) -> Bushes:
    start, entry = np.zeros(len(wishes.start), np.int64), np.full(len(wishes.origin), NOWHERE)
    return Bushes(start, entry, np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


def empty_sketch(arcs: Arcs) -> Sketch:
    forks = arcs.fork_start[-1] + 1
    rank, path = np.empty((2, forks), np.int64)
    return Sketch(np.full(len(arcs.fork), OUTSIDE), rank, path, np.empty(forks), np.empty(forks))


@kernel
def plant(arcs: Arcs, tree: Tree, sketch: Sketch, wishes: Wishes, bushes: Bushes, bush: int) -> int:
    """Make a loaded bush of what the origins reach in the sketch. A fork with no way there takes the tree's.

    It is a depth-first search, which ranks a fork when all beyond it are ranked. Gives SOUND, or a fork at which the
    sketch loops or ends.
    """
    star, rank, destination = arcs.ahead, sketch.rank, wishes.destination[bush]
    for fork in range(len(tree.arc)):
        rank[fork] = ARRIVED if arcs.fork_start[destination] <= fork < arcs.fork_start[destination + 1] else NOWHERE
    branch, ranks = bushes.start[bush], 0
    for wish in range(wishes.start[bush], wishes.start[bush + 1]):
        origin = sketch.path[0] = arcs.fork_start[wishes.origin[wish]]
        depth = 0 if rank[origin] == NOWHERE else -1
        while depth >= 0:
            fork = sketch.path[depth]
            unranked = _first_unranked(arcs, tree, sketch, fork)
            if unranked == fork and not depth:
                break
            if unranked == SOUND:
                ranks, depth = ranks + 1, depth - 1
                rank[fork] = ranks
                for arc in range(star.start[fork], star.start[fork + 1]):
                    if sketch.weight[arc] != OUTSIDE:
                        bushes.arc[branch], bushes.flow[branch] = arc, sketch.weight[arc]
                        bushes.rank[branch], bushes.onward[branch] = ranks, rank[star.far[arc]]
                        branch += 1
            elif unranked == fork or rank[unranked] == _OPEN:
                return unranked
            else:
                rank[fork], depth = _OPEN, depth + 1
                sketch.path[depth] = unranked
        bushes.entry[wish] = rank[origin]
    bushes.start[bush + 1] = branch
    for arc in range(len(sketch.weight)):
        sketch.weight[arc] = OUTSIDE
    _load(sketch, wishes, bushes, bush)
    return SOUND


@kernel
def _first_unranked(arcs: Arcs, tree: Tree, sketch: Sketch, fork: int) -> int:
    """Of the forks that this one leads to; SOUND if there is none, and the fork itself if it leads nowhere."""
    star, leads_on = arcs.ahead, False
    for arc in range(star.start[fork], star.start[fork + 1]):
        if sketch.weight[arc] != OUTSIDE:
            if sketch.rank[star.far[arc]] < ARRIVED:
                return star.far[arc]
            leads_on = True
    if leads_on:
        return SOUND
    if tree.arc[fork] == SEED:
        return fork
    sketch.weight[tree.arc[fork]], beyond = 1.0, star.far[tree.arc[fork]]
    return beyond if sketch.rank[beyond] < ARRIVED else SOUND


@kernel
def _load(sketch: Sketch, wishes: Wishes, bushes: Bushes, bush: int) -> None:
    """Send the wishes through a bush, in the proportions that its flows have at each fork."""
    first, end = bushes.start[bush], bushes.start[bush + 1]
    for rank in range(bushes.rank[end - 1] + 1 if end > first else 0):
        sketch.passing[rank] = sketch.leaving[rank] = 0.0
    for wish in range(wishes.start[bush], wishes.start[bush + 1]):
        if bushes.entry[wish] != NOWHERE:
            sketch.passing[bushes.entry[wish]] += wishes.flow[wish]
    for branch in range(first, end):
        sketch.leaving[bushes.rank[branch]] += bushes.flow[branch]
    for branch in range(end - 1, first - 1, -1):
        if bushes.flow[branch]:
            rank = bushes.rank[branch]
            bushes.flow[branch] = sketch.passing[rank] * (bushes.flow[branch] / sketch.leaving[rank])
            sketch.passing[bushes.onward[branch]] += bushes.flow[branch]


@entry
def _load_all(sketch: Sketch, wishes: Wishes, bushes: Bushes) -> None:
    for bush in range(len(wishes.destination)):
        _load(sketch, wishes, bushes, bush)


def loaded(arcs: Arcs, bushes: Bushes, wishes: Wishes) -> Bushes:
    """The same bushes, with their wishes at other flows."""
    bushes = bushes._replace(flow=bushes.flow.copy())
    _load_all(empty_sketch(arcs), wishes, bushes)
    return bushes


def volume_of(arcs: Arcs, bushes: Bushes) -> Floats:
    """The flow on each road."""
    used = slice(bushes.start[-1])
    return np.bincount(arcs.ahead.road[bushes.arc[used]], bushes.flow[used], len(arcs.after)).astype(float)
