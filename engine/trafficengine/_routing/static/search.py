"""The shortest-path searches, on any graph. They allocate nothing, so the time loop can call them.

The arcs of item k are those from start[k] up to start[k + 1], and each leads to a `neighbour`. A search lowers each
item's `label` to the least that a path from another gives, and fills in its last arc, `via`. Of equal paths it takes
that from the item with the lowest label, and then the lowest number. `before` and `queue` are scratch, of once and
three times as many numbers as there are labels.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.machine import view

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

SEED = -1  # in place of the arc that gave an item its label
_UNSEEN, _QUEUED, _DONE = range(3)


@kernel
def settle(start: Ints, neighbour: Ints, cost: Floats, label: Floats, via: Ints, before: Ints, queue: Ints) -> None:
    """For costs that are never negative, and infinite if an arc is shut. It also gives the item `before` each.

    Pallottino's two queues (1984, doi:10.1002/net.3230140206): an item whose label falls after its turn goes ahead of
    those that have had none. On roads few do, so this is two to five times as fast as a heap.
    """
    items = len(label)
    state, new, again = view(queue, 0, items), view(queue, items, items), view(queue, 2 * items, items)
    first_new = end_new = first_again = waiting = 0
    for item in range(items):
        via[item], state[item] = SEED, _UNSEEN
        if label[item] < math.inf:
            state[item], new[end_new], end_new = _QUEUED, item, end_new + 1
    while waiting or first_new < end_new:
        if waiting:
            item, first_again, waiting = again[first_again], (first_again + 1) % items, waiting - 1
        else:
            item, first_new = new[first_new], first_new + 1
        state[item], here = _DONE, label[item]
        for arc in range(start[item], start[item + 1]):
            other, reached = neighbour[arc], here + cost[arc]
            if reached < label[other]:
                if state[other] == _UNSEEN:
                    new[end_new], end_new = other, end_new + 1
                elif state[other] == _DONE:
                    again[(first_again + waiting) % items], waiting = other, waiting + 1
                label[other], via[other], before[other], state[other] = reached, arc, item, _QUEUED
            elif (
                reached == label[other]
                and here < reached
                and via[other] != SEED
                and _sooner(label, item, before[other])
            ):
                via[other], before[other] = arc, item


def search_by(price: Callable[[Any, int, int], float]) -> Callable[[Ints, Ints, Any, Floats, Ints, Ints], None]:
    """Dijkstra's method, for arcs that cost `price(cost, arc, arc_before)`. It asks for each price only once."""

    @kernel
    def search(start: Ints, neighbour: Ints, cost: Any, label: Floats, via: Ints, heap: Ints) -> None:
        items, size = len(label), 0
        for item in range(items):
            via[item] = SEED
            if label[item] < math.inf:
                _rise(heap, items, label, item, size)
                size += 1
        while size:
            item, size = heap[0], size - 1
            _rise(heap, items, label, heap[size], _vacate(heap, items, label, size))
            for arc in range(start[item], start[item + 1]):
                other, reached = neighbour[arc], label[item] + price(cost, arc, via[item])
                if reached < label[other]:
                    is_new = label[other] == math.inf
                    label[other], via[other] = reached, arc
                    _rise(heap, items, label, other, size if is_new else heap[items + other])
                    size += is_new

    return search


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
