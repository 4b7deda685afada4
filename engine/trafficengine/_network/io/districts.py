"""Spreads a trip table over zones that have several nodes, or whose trips start at other nodes than they end at."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping
from itertools import accumulate

from trafficengine._core.errors import InputError
from trafficengine.plugin import Names, Source, Trips

MOST_PAIRS = 16  # of nodes, for one pair of zones
_GOLDEN = 0.6180339887498949  # its multiples fill the range from 0 to 1 evenly, however many are taken

Weights = Mapping[str, float]
Districts = Mapping[str, tuple[Weights, Weights]]


def spread(table: list[Trips], districts: Districts, source: Source) -> list[Trips]:
    names, entries, sampled = Names(list(districts)), [], 0
    for number, trips in enumerate(table):
        zones = names.find(trips.origin), names.find(trips.destination)
        if trips.between_nodes or not any(zones):
            entries.append(trips)
            continue
        stated = trips.origin, trips.destination
        ends = [districts[zone][end] if zone else {stated[end]: 1.0} for end, zone in enumerate(zones)]
        for zone, weights, verb in zip(zones, ends, ("start", "end"), strict=True):
            if not weights:
                raise InputError(
                    f"{source.name}: trips {verb} in the zone {zone!r}, which has no road for that; give it one"
                )
        origins, destinations = (_shares(weights) for weights in ends)
        if len(origins) * len(destinations) <= MOST_PAIRS:
            pairs = {(a, b): p * q for a, p in origins.items() for b, q in destinations.items()}
        else:
            pairs, sampled = _sample(origins, destinations, number), sampled + 1
        entries += [
            trips._replace(origin=a, destination=b, amount=trips.amount * share, between_nodes=True)
            for (a, b), share in pairs.items()
        ]
    if sampled:
        source.note(
            f"Trips between large zones ({sampled:,} entries) each use {MOST_PAIRS} pairs of nodes, picked by weight."
        )
    return entries


def _shares(weights: Weights) -> dict[str, float]:
    whole = sum(weights.values())
    return {node: weight / whole for node, weight in weights.items()}


def _sample(origins: Weights, destinations: Weights, number: int) -> dict[tuple[str, str], float]:
    """Evenly spaced draws, which differ from one entry to the next, so that a table as a whole uses all nodes."""
    along = [(k + number * 2**0.5 % 1) / MOST_PAIRS for k in range(MOST_PAIRS)]
    across = [(number * MOST_PAIRS + k) * _GOLDEN % 1 for k in range(MOST_PAIRS)]
    counts = Counter(zip(_drawn(origins, along), _drawn(destinations, across), strict=True))
    return {pair: count / MOST_PAIRS for pair, count in counts.items()}


def _drawn(shares: Weights, points: list[float]) -> list[str]:
    nodes, bounds = list(shares), list(accumulate(shares.values()))[:-1]
    return [nodes[bisect_right(bounds, point)] for point in points]
