"""The measures of how far modelled readings are from measured ones. Readings are by [day, detector, period]."""

import numpy as np

from trafficengine._network.measurements.readings import Floats, mean_of

GOOD_GEH = 5.0


def percentage_error(guess: Floats, truth: Floats, axis: tuple[int, ...] | None = None) -> Floats:
    """The mean absolute one."""
    return 100 * mean_of(np.abs(guess / np.where(truth > 0, truth, np.nan) - 1), axis)


def hourly_geh(guess: Floats, truth: Floats, period: float) -> Floats:
    """GEH = √(2 (m − c)² / (m + c)), of the mean flows in each hour."""
    count = max(1, round(3600 / period))
    both = np.where(np.isnan(guess + truth), np.nan, [guess, truth])
    both = np.pad(both, [(0, 0)] * 3 + [(0, -truth.shape[2] % count)], constant_values=np.nan)
    model, counted = mean_of(both.reshape(*both.shape[:3], -1, count), 4)
    return np.sqrt(2 * (model - counted) ** 2 / np.maximum(model + counted, 1e-9))


def good_hours(guess: Floats, truth: Floats, period: float) -> float:
    """The percentage of the detectors' hours whose GEH is good."""
    geh = hourly_geh(guess, truth, period)
    return float(100 * mean_of(np.where(np.isnan(geh), np.nan, geh < GOOD_GEH)))
