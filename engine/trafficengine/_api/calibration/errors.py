"""How far a model is from measurements, beside the guesses that need no model."""

import numpy as np

from trafficengine._network.measurements.readings import Floats, Measurements, interpolated, mean_of
from trafficengine._results.dataset import names
from trafficengine.plugin import Variable

GROUPS, GUESSES = ("fitted", "left out"), ("model", "other days' mean", "interpolation")
GOOD_GEH = 5.0
_BY_DETECTOR = ("detector",)


def error_variables(
    measured: Measurements, days: list[int], modelled: dict[str, Floats], used: dict[str, np.ndarray]
) -> dict[str, Variable]:
    """`modelled` flows and speeds are by [day, detector, period], for these days. `used` tells which were fitted."""
    sound = ~np.isin(measured.detectors, list(measured.left_out))[:, None]
    variables, dims = {}, ("readings", "guess")
    for name, everything in (("speed", measured.speed), ("flow", measured.flow)):
        truth = np.where(sound, everything[days], np.nan)
        others = np.array([mean_of(np.delete(everything, day, axis=0), 0) for day in days])
        between = np.array([_from_neighbours(*each, measured.position) for each in zip(truth, used[name], strict=True)])
        guesses, groups = (
            (modelled[name], others, between),
            [np.where(part, truth, np.nan) for part in (used[name], ~used[name])],
        )
        errors = [[_error(guess, group) for guess in guesses] for group in groups]
        variables[f"{name}_error"] = Variable(dims, errors, "%", f"mean absolute percentage error of the {name}s")
        by_detector = _error(modelled[name], everything[days], (0, 2))
        variables[f"detector_{name}_error"] = Variable(_BY_DETECTOR, by_detector, "%", "the model's, by detector")
    good = [[_good_hours(guess, group, measured.period or 3600.0) for guess in guesses] for group in groups]
    return variables | {
        "geh_under_5": Variable(dims, good, "%", "detector-hours whose GEH is under 5"),
        "readings": Variable(("readings",), names(GROUPS), None, "whether the fit had them"),
        "guess": Variable(("guess",), names(GUESSES), None, "what is set against the measurements"),
    }


def _from_neighbours(values: Floats, used: np.ndarray, positions: Floats) -> Floats:
    """Each detector's values from the others that the fit had, or from all the others if there was no fit."""
    known, places = np.where(used | ~used.any(), values, np.nan), np.arange(len(positions))
    if np.isnan(positions).any():
        return np.full(values.shape, np.nan)
    return np.array([interpolated(known, positions, places != place)[place] for place in places])


def _error(guess: Floats, truth: Floats, axis: tuple[int, ...] | None = None) -> Floats:
    return 100 * mean_of(np.abs(guess / np.where(truth > 0, truth, np.nan) - 1), axis)


def _good_hours(guess: Floats, truth: Floats, period: float) -> float:
    """GEH = √(2 (m − c)² / (m + c)), of the mean flows in each hour."""
    count = max(1, round(3600 / period))
    both = np.where(np.isnan(guess + truth), np.nan, [guess, truth])
    both = np.pad(both, [(0, 0)] * 3 + [(0, -truth.shape[2] % count)], constant_values=np.nan)
    model, counted = mean_of(both.reshape(*both.shape[:3], -1, count), 4)
    geh = np.sqrt(2 * (model - counted) ** 2 / np.maximum(model + counted, 1e-9))
    return float(100 * mean_of(np.where(np.isnan(geh), np.nan, geh < GOOD_GEH)))
