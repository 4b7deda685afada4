"""The one shortest-path search: Dijkstra's method on any graph. It allocates nothing, so the time loop can call it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trafficengine._compiler.jit import inline, kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

SEED = -1  # in place of the arc that gave an item its label


def search_by(price: Callable[[Any, int, int], float]) -> Callable[[Ints, Ints, Any, Floats, Ints, Ints, Ints], int]:
    """The search, for arcs that cost `price(cost, arc, arc_before)`: never negative, and infinite if they are shut."""

    @kernel
    def settle(start: Ints, neighbour: Ints, cost: Any, label: Floats, via: Ints, order: Ints, heap: Ints) -> int:
        """Lower each item's `label` to the least that a path from another gives. Gives how many have a finite one.

        The arcs of item k are those from start[k] up to start[k + 1], and each leads to a `neighbour`. It fills in
        each item's last arc, `via`, and lists the items that were reached in `order`, the lowest label first.
        `heap` is scratch, of twice as many numbers as there are labels.
        """
        items, size, count = len(label), 0, 0
        for item in range(items):
            via[item] = SEED
            if label[item] < math.inf:
                _rise(heap, items, label, item, size)
                size += 1
        while size:
            item, size = heap[0], size - 1
            _rise(heap, items, label, heap[size], _vacate(heap, items, label, size))
            order[count], count = item, count + 1
            for arc in range(start[item], start[item + 1]):
                other, reached = neighbour[arc], label[item] + price(cost, arc, via[item])
                if reached < label[other]:
                    is_new = label[other] == math.inf
                    label[other], via[other] = reached, arc
                    _rise(heap, items, label, other, size if is_new else heap[items + other])
                    size += is_new
        return count

    return settle


@inline
def _listed(cost: Floats, arc: int, arc_before: int) -> float:
    return cost[arc]


settle = search_by(_listed)


@inline
def _sooner(label: Floats, item: int, other: int) -> bool:
    return (label[item] < label[other]) | ((label[item] == label[other]) & (item < other))


@inline
def _rise(heap: Ints, items: int, label: Floats, item: int, place: int) -> None:
    """The first half of `heap` is a binary heap of items. The second says where in it each item is."""
    while place and _sooner(label, item, heap[(place - 1) >> 1]):
        above = heap[(place - 1) >> 1]
        heap[place], heap[items + above] = above, place
        place = (place - 1) >> 1
    heap[place], heap[items + item] = item, place


@inline
def _vacate(heap: Ints, items: int, label: Floats, size: int) -> int:
    """Let the vacancy at the top sink to the bottom, which takes no branch that is hard to predict. Gives its place."""
    place, child = 0, 1
    while child < size:
        child += (child + 1 < size) & _sooner(label, heap[child + 1], heap[child])
        heap[place], heap[items + heap[child]] = heap[child], place
        place, child = child, 2 * child + 1
    return place
