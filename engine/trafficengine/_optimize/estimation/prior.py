"""What a trip table is taken to be before any count, and how far it may be from that."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from trafficengine._core.errors import InputError
from trafficengine._network.measurements.streets import Streets
from trafficengine._optimize.estimation.loading import FreeRoutes, Turn
from trafficengine._optimize.estimation.tuning import EstimateTuning
from trafficengine._optimize.estimation.zones import Zones
from trafficengine._solver.discretize.arrays import Floats, Ints

_WALK = 500.0  # m: few drive less far
_SLACK = 200.0  # m, added to both lengths, so that a short trip round a block is not called indirect
_BALANCINGS = 20


class Pairs(NamedTuple):
    """The entries of a trip table."""

    origin: Ints  # nodes
    destination: Ints
    zones: Ints  # by [origin or destination, pair]
    flow: Floats  # before any count, in proportion
    loading: sparse.csc_array  # by [road or turn, pair]

    def take(self, kept: Ints) -> "Pairs":
        return Pairs(
            self.origin[kept], self.destination[kept], self.zones[:, kept], self.flow[kept], self.loading[:, kept]
        )


@dataclass(frozen=True)
class Prior:
    """log(flow / mean) = factors @ z + e. The z are standard normal, and make a zone's pairs rise and fall together.

    A pair's own e has the variance dispersion / flow. Alone, that gives the table of maximum entropy.
    """

    mean: Floats  # by pair, veh/h
    factors: sparse.csr_array
    dispersion: float  # veh/h


def prior_for(pairs: Pairs, loading: sparse.csr_array, counts: Floats, tuning: EstimateTuning, rescale: bool) -> Prior:
    """`loading` is by [count, pair]. With `rescale`, the pairs' flows together meet the counts' sum."""
    known, size = np.isfinite(counts), (len(pairs.flow), pairs.zones.max() + 1)
    origin, destination = (sparse.csr_array((np.ones(size[0]), (np.arange(size[0]), end)), size) for end in pairs.zones)
    factors = [tuning.zone_spread * (origin + destination), tuning.end_spread * origin, tuning.end_spread * destination]
    modelled, total = (loading @ pairs.flow)[known].sum(), max(counts[known].sum(), 1.0)
    scale = total / modelled if rescale and modelled else 1.0
    return Prior(pairs.flow * scale, sparse.hstack(factors, "csr"), tuning.pair_spread * total / max(known.sum(), 1))


def gravity(streets: Streets, zones: Zones, turns: list[Turn], tuning: EstimateTuning) -> Pairs:
    """Trips between all zones, by their weights. They fall with travel time and with indirectness."""
    sending, receiving = (np.flatnonzero(side) for side in zones.weights)
    routes = FreeRoutes(streets.scenario, zones.node[sending], zones.node[receiving])
    loading, roads = routes.loading(turns), streets.scenario.roads
    metres, hours = (loading[: len(roads)].T @ each for each in ([road.stated.length for road in roads], routes.hours))
    if not (joined := np.flatnonzero(np.diff(loading.indptr))).size:
        raise InputError("no path joins any two zones; check the roads' directions, or give other zones")
    first, last = sending[joined // len(receiving)], receiving[joined % len(receiving)]
    straight = np.hypot(*(streets.points[zones.node[first]] - streets.points[zones.node[last]]).T)
    directness = np.minimum((straight + _SLACK) / (metres[joined] + _SLACK), 1.0) ** tuning.directness
    deterrence = np.exp(-60 * hours[joined] / tuning.trip_minutes) * -np.expm1(-(metres[joined] + 1) / _WALK)
    flow = zones.weights[0, first] * zones.weights[1, last] * directness * deterrence + 1e-300
    for _ in range(_BALANCINGS * zones.is_balanced):  # Furness's method
        for totals, end in zip(zones.weights, (first, last), strict=True):
            flow *= totals[end] / np.bincount(end, flow)[end]
    return Pairs(zones.node[first], zones.node[last], zones.zone[np.array([first, last])], flow, loading[:, joined])


def thinned(pairs: Pairs, flows: Floats, most: int) -> Pairs:
    """All the large pairs, and an even sample of the small ones, which stand for the rest."""
    if len(flows) <= most:
        return pairs
    chance = np.zeros(len(flows))
    for _ in range(_BALANCINGS):
        is_small = chance < 1
        chance = np.minimum(flows * (most - (~is_small).sum()) / flows[is_small].sum(), 1.0)
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
    return pairs._replace(flow=pairs.flow / np.maximum(chance, 1e-300)).take(kept)
