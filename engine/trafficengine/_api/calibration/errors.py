"""How far a model is from measurements, beside the guesses that need no model."""

import numpy as np

from trafficengine._network.measurements.readings import Floats, Measurements, interpolated, mean_of
from trafficengine._results.dataset import names
from trafficengine._results.fit_errors import good_hours, percentage_error
from trafficengine.plugin import Variable

GROUPS, GUESSES = ("fitted", "left out"), ("model", "other days' mean", "interpolation")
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
        errors = [[percentage_error(guess, group) for guess in guesses] for group in groups]
        variables[f"{name}_error"] = Variable(dims, errors, "%", f"mean absolute percentage error of the {name}s")
        by_detector = percentage_error(modelled[name], everything[days], (0, 2))
        variables[f"detector_{name}_error"] = Variable(_BY_DETECTOR, by_detector, "%", "the model's, by detector")
    good = [[good_hours(guess, group, measured.period or 3600.0) for guess in guesses] for group in groups]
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
