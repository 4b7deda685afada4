"""What can be measured on a state, as sparse linear functions of it. Objectives and controllers both use these.

By conservation, the cumulative count at a border between cells is N(x, t) = N(0, t) − the vehicles before x. The state
holds N(0, t) for each road, so every flux is a difference of two such functions.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trafficengine._solver.discretize.arrays import ORIGINS, SINKS, Floats, Ints, Net
from trafficengine._solver.discretize.cells import Grid
from trafficengine._solver.discretize.net import places_in

Entries = tuple[Ints, Ints, Floats]  # each one's sum, slot and weight


def joined(parts: Sequence[Entries]) -> Entries:
    if len(parts) == 1:
        return parts[0]
    nothing = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    observable, slot, weight = map(np.concatenate, zip(nothing, *parts, strict=True))
    return observable, slot, weight


class Sensors:
    """Each method takes some places' roads, and the sum that each adds to. All classes count, unless one is given."""

    def __init__(self, net: Net, grid: Grid) -> None:
        self.net, self.grid = net, grid

    def cells(
        self, observable: Ints, road: Ints, c: Ints | int, first: Ints | int, count: Ints, weight: Any
    ) -> Entries:
        """`count` cells of each road, from its cell `first` on."""
        start = c * self.net.cells + self.net.roads.cell_start[road] + first
        weights = np.repeat(weight * np.ones(len(road)), count)
        return np.repeat(observable, count), np.repeat(start, count) + places_in(count), weights

    def entered(self, observable: Ints, road: Ints, c: Ints | int, weight: Any = 1.0) -> Entries:
        return observable, self.net.entered_slot + road * self.net.classes + c, weight * np.ones(len(road))

    def on_road(self, observable: Ints, road: Ints, weight: Any = 1.0) -> Entries:
        return joined(
            [self.cells(observable, road, c, 0, self.grid.counts[road], weight) for c in range(self.net.classes)]
        )

    def vehicles(self, observable: Ints, road: Ints) -> Entries:
        """On the road, and queued for it."""
        stores = self.net.stores
        waits_for = stores.place[: stores.slot[SINKS] - stores.slot[ORIGINS]]
        order = np.argsort(waits_for, kind="stable")
        first, end = (np.searchsorted(waits_for[order], road, side) for side in ("left", "right"))
        slots = stores.slot[ORIGINS] + order[np.repeat(first, end - first) + places_in(end - first)]
        return joined(
            [self.on_road(observable, road), (np.repeat(observable, end - first), slots, np.ones(len(slots)))]
        )

    def passed(self, observable: Ints, road: Ints, position: Any) -> Entries:
        """The vehicles that have crossed the border nearest to a fraction of the road, up to a constant."""
        observable, road, position = self._into_bays(observable, road, position)
        before, classes = self._border(road, position), range(self.net.classes)
        entered = [self.entered(observable, road, c) for c in classes]
        return joined([*entered, *(self.cells(observable, road, c, 0, before, -1.0) for c in classes)])

    def passages(self) -> Entries:
        """How often a vehicle has left a cell, up to a constant, with a sum for each [class, road] in turn."""
        net, counts = self.net, np.tile(self.grid.counts, self.net.classes)
        observable, end = np.arange(len(counts)), np.cumsum(counts)
        c, road = np.divmod(observable, len(self.grid.counts))
        slot, owner = np.arange(-1, end[-1] + len(end) - 1), np.repeat(observable, counts + 1)
        slot -= owner
        weight = np.repeat(-1.0 * end, counts + 1)
        weight += slot  # less the cells that those on the road still have ahead
        first = end - counts + observable
        slot[first], weight[first] = net.entered_slot + road * net.classes + c, counts
        return owner, slot, weight

    def density(self, observable: Ints, road: Ints, position: Any) -> Entries:
        """In the cell before that border."""
        observable, road, position = self._into_bays(observable, road, position)
        cell, per_km = self._border(road, position) - 1, 1000 / self.grid.cell_length[road]
        return joined(
            [self.cells(observable, road, c, cell, np.ones_like(road), per_km) for c in range(self.net.classes)]
        )

    def _into_bays(self, observable: Ints, road: Ints, position: Any) -> tuple[Ints, Ints, Any]:
        """A position is also a place in each reserved lane. Past 1, it is one in each of the road's turn lanes."""
        bays, lanes, length = self.grid.bays, self.grid.lanes, self.grid.true_length
        if not (len(road) and (lanes or (bays and np.any(np.greater(position, 1))))):
            return observable, road, position
        places: list[tuple[int, int, float]] = []
        for number, own, part in zip(observable, road.tolist(), np.broadcast_to(position, len(road)), strict=True):
            onward = [(number, bay, (part - 1) * length[own] / length[bay]) for bay in bays.get(own, ()) if part > 1]
            places += onward or [(number, own, part)]
            places += [(number, lane, part * length[own] / (length[lane] or 1)) for lane in lanes.get(own, ())]
        observable, road, position = map(np.array, zip(*places, strict=True))
        return observable, road, position

    def _border(self, road: Ints, position: Any) -> Ints:
        return np.round(np.multiply(position, self.grid.counts[road])).clip(1, self.grid.counts[road]).astype(np.int64)
