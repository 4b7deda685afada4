"""Interpolated readings between detectors that are far apart, which enter the misfit with a small weight.

Without them each detector's road would reach to the middle of the gap, where the speed would jump from one's to the
other's. And a fit would hide queues wherever nothing looks.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from trafficengine._api.calibration.stations import stations
from trafficengine._api.calibration.tuning import CalibrationTuning
from trafficengine._network.measurements.readings import Floats, Measurements, mean_of

# Each reading's place in the gap, and the part that the second detector has in it. The middle gets a flow, and so a
# road of its own. The others are speeds at the ends of roads, where queues start, that are like those of their middles.
_PLACES = {"_start": (0.24, 0.0), "": (0.5, 0.5), "_end": (0.74, 0.5)}
MADE_UP = (
    "Where two detectors are over {:g} m apart, a road A_to_B lies between theirs. Nothing measures "
    "it, so it is fitted loosely to the means of their readings."
)


def with_midpoints(
    measured: Measurements, chosen: list[int], tuning: CalibrationTuning
) -> tuple[Measurements, dict[str, float]]:
    """Between neighbours among the `chosen` detectors, with their weights. Means are geometric, as the misfit is."""
    at, names = measured.position, measured.detectors
    added = {
        f"{names[a]}_to_{names[b]}{suffix}": (a, b, *parts)
        for a, b in pairwise(chosen)
        if at[b] - at[a] > tuning.midpoint_gap / 1000
        for suffix, parts in _PLACES.items()
    }
    if not added or added.keys() & names:
        return measured, {}
    before, after, part, share = map(np.array, zip(*added.values(), strict=True))
    position = np.append(at, at[before] + part * (at[after] - at[before]))
    order, share = np.argsort(position, kind="stable"), share[:, None]

    def means(values: Floats) -> Floats:
        return values[:, before] ** (1 - share) * values[:, after] ** share

    def readings(values: Floats, others: Floats) -> Floats:
        return np.append(values, others, axis=1)[:, order]

    # While a queue ends within the gap, what leaves it is the bottleneck's capacity, which a mean would blur.
    queued = np.stack([station.queued for station in stations(measured)], axis=1)
    flow = np.where(queued[:, before] & ~queued[:, after], measured.flow[:, after], means(measured.flow))
    apart = mean_of(np.abs(np.diff(np.log1p(measured.speed[:, [before, after]]), axis=1)), (0, 1, 3))
    weights = tuning.midpoint_weight / (1 + (np.nan_to_num(apart) / tuning.midpoint_doubt) ** 2)
    return replace(
        measured,
        detectors=tuple(np.array([*names, *added], object)[order]),
        flow=readings(measured.flow, np.where(part[:, None] == 0.5, flow, np.nan)),
        speed=readings(measured.speed, means(measured.speed)),
        observed=readings(measured.observed, means(measured.observed)),
        position=position[order],
        lanes=np.append(measured.lanes, np.maximum(measured.lanes[before], measured.lanes[after]))[order],
        roads=tuple(np.array([*measured.roads, *[""] * len(added)], object)[order]),
    ), dict(zip(added, weights.tolist(), strict=True))
