"""The speeds to expect on a day that has flows but few speeds, as other days show them.

Flows alone do not tell how long a queue is, since unmeasured ramps can make up any difference. So each missing speed
is estimated by ridge regression, in logarithms: its usual value at that time of day, and a change that is linear in how
far the day's readings are from their own usual values. The fit then finds traffic that agrees with both.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from trafficengine._api.calibration.tuning import CalibrationTuning
from trafficengine._network.measurements.readings import Floats, Measurements, mean_of


def lacks_speeds(measured: Measurements) -> np.ndarray:
    """By day: whether half of its readings or more have a flow alone."""
    timed, counted = (
        np.isfinite(each[:, measured.fitted]).sum(axis=(1, 2)) for each in (measured.speed, measured.flow)
    )
    return 2 * timed <= counted


def expected_speeds(measured: Measurements, others: Measurements, tuning: CalibrationTuning) -> Floats:
    """The measured speeds, with those that a day lacks filled in where the `others` have that detector and period."""
    speed, known = measured.speed.copy(), _logarithms(_on_grid_of(measured, others))[~lacks_speeds(others)]
    if not (len(known) and lacks_speeds(measured).any()):
        return speed
    usual, count = mean_of(known, 0), len(measured.detectors)
    width = tuning.smoothing / (measured.period or tuning.smoothing)

    def smoothed(values: Floats) -> Floats:
        return _by_moment(gaussian_filter1d(np.nan_to_num(values - usual), width, mode="nearest"))

    causes, effects = smoothed(known), _by_moment(np.nan_to_num(known - usual))[:, :count]
    usable = np.tile(measured.fitted, 2) & causes.any(axis=0)
    limits = np.exp([each.reduce(known[:, :count], axis=(0, 2))[:, None] for each in (np.fmin, np.fmax)]) - 1
    readings = _logarithms(np.stack([measured.speed, measured.flow], axis=1))
    for day in np.flatnonzero(lacks_speeds(measured)):
        given = usable & np.isfinite(readings[day]).any(axis=1)
        chosen = causes[:, given]
        spread = chosen.T @ chosen
        weights = np.linalg.solve(spread + tuning.ridge * np.diag(spread.diagonal()), chosen.T @ effects)
        expected = np.exp(usual[:count] + (smoothed(readings[day])[:, given] @ weights).T) - 1
        speed[day] = np.where(np.isnan(speed[day]), expected.clip(*limits), speed[day])
    return speed


def _by_moment(values: Floats) -> Floats:
    """A row for each period of each day."""
    return values.swapaxes(-1, -2).reshape(-1, values.shape[-2])


def _logarithms(readings: Floats) -> Floats:
    """By [day, the speeds and then the flows, period]."""
    return np.log(readings + 1).reshape(len(readings), -1, readings.shape[-1])


def _on_grid_of(measured: Measurements, others: Measurements) -> Floats:
    """The others' sound readings, by [day, speed or flow, detector, period]."""
    readings = np.full((len(others.days), 2, *measured.flow.shape[1:]), np.nan)
    _, here, there = np.intersect1d(measured.starts, others.starts, return_indices=True)
    for k, name in enumerate(measured.detectors if measured.period == others.period else ()):
        if name in others.detectors and others.fitted[other := others.detectors.index(name)]:
            readings[:, :, k][..., here] = np.stack([others.speed[:, other], others.flow[:, other]], axis=1)[..., there]
    return readings
