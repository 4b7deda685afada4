"""Follows each queue to its head.

A *place* is a road, or the entry to one: there its origin's queue stands, and there the roads before it wait. Entries
are numbered after the roads. Each place waits for one other, or for none, and is then the head of a queue.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from trafficengine._results.tables.survey import Survey, Window
from trafficengine._solver.discretize.arrays import Flags, Floats, Ints

_BLOCKED = 0.1  # a road waits for an exit that costs it this part of its flow, or most of what is withheld from it
_FULL = 0.9  # of its capacity: with less over a cycle, the road after a signal is not what holds traffic back
_NOBODY = 1e-3  # vehicles


class Chains(NamedTuple):
    """By place, for one window."""

    waits_for: Ints  # itself, for a head
    head: Ints
    in_ring: Flags  # it is a head only because a ring of queues has to be cut somewhere


class Follower:
    def __init__(self, survey: Survey) -> None:
        self.survey, self.roads = survey, len(survey.scenario.roads)
        self.waits_for = np.arange(2 * self.roads)
        self.headed = np.zeros(2 * self.roads)  # the vehicle-steps of the queues that each has headed

    def follow(self, window: Window) -> Chains:
        """A queue that is moving off is held by nothing. It keeps the head that it had, until it has gone."""
        self._point(window)
        waits_for, places = self.waits_for.copy(), np.arange(2 * self.roads)
        in_ring = np.zeros(len(places), bool)
        ends = _ends(waits_for)
        for place in np.unique(ends[waits_for[ends] != ends]).tolist():
            ring = [place]
            while waits_for[ring[-1]] not in (place, ring[-1]):
                ring.append(waits_for[ring[-1]])
            if waits_for[ring[-1]] == place and len(ring) > 1:
                cut = max(ring, key=lambda member: (self.headed[member], -member))
                waits_for[cut], in_ring[cut] = cut, True
        head = _ends(waits_for) if in_ring.any() else ends
        self.headed += np.bincount(head, window.held.sum(axis=0), len(places))
        gone = np.bincount(head, window.held[-1], len(places))[head] < _NOBODY
        self.waits_for[gone] = places[gone]
        return Chains(waits_for, head, in_ring)

    def _point(self, window: Window) -> None:
        survey, tally, roads = self.survey, window.tally, np.arange(self.roads)
        spilled, pressed = tally.spilled > tally.pressed / 2, tally.pressed > 0
        self.waits_for[self.roads :][pressed] = np.where(spilled, roads, self.roads + roads)[pressed]

        turns = np.flatnonzero(window.blocked)
        road, onward = survey.turns.road[turns], survey.turns.next_road[turns]
        at_signal = survey.is_signal[survey.layout.net.roads.target[road]]
        lost = window.blocked[turns] * (~at_signal | (spilled | (tally.admitted >= _FULL * tally.room))[onward])
        order = np.argsort(lost, kind="stable")
        worst = roads.copy()
        worst[road[order]] = self.roads + onward[order]  # the last one counts
        lost = np.bincount(road, lost, self.roads).astype(float)
        blocked = (lost > _BLOCKED * (tally.passed + lost)) | (lost > tally.withheld / 2)
        stopped = tally.withheld > 0
        self.waits_for[: self.roads][stopped] = np.where(blocked, worst, roads)[stopped]


def _ends(waits_for: Ints) -> Ints:
    """Where each chain ends: at a head, or somewhere on a ring."""
    for _ in range(len(waits_for).bit_length()):
        if np.array_equal(further := waits_for[waits_for], waits_for):
            break
        waits_for = further
    return waits_for


def behind(waits_for: Ints, places: Ints) -> sparse.csr_array:
    """A matrix [place, other]: 1 where one of `places` is the other, or waits for it by way of any more."""
    rows, columns = [places], [places]
    while (goes_on := waits_for[columns[-1]] != columns[-1]).any():
        rows.append(rows[-1][goes_on])
        columns.append(waits_for[columns[-1][goes_on]])
    pairs = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.ones(len(pairs[0])), pairs), shape=(len(waits_for),) * 2)


def occupied(held: Floats) -> Ints:
    """The places where anybody is held up in a window."""
    return np.flatnonzero(held.any(axis=0))
