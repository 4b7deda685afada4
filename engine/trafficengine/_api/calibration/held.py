"""The measurements that a result holds."""

import numpy as np
import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._network.measurements.readings import Floats, Measurements


def by_day(run: xr.Dataset, name: str) -> Floats:
    return run[name].values.reshape(-1, run.sizes["detector"], run.sizes["period"])


def held_by(run: xr.Dataset) -> Measurements:
    if "measured_flow" not in run:
        raise InputError("there is nothing to compare with; give --measurements, a second result, or --scenario")
    flow, speed = by_day(run, "measured_flow"), by_day(run, "measured_speed")
    days, period = tuple(run["day"].values) if "day" in run.dims else ("",), run["period"].attrs["length"]
    detectors, roads, unknown = run["detector"].values, tuple(run["detector_road"].values), flow[0, :, 0] * np.nan
    places = np.asarray(run.get("measured_position", unknown)), unknown, roads
    held = Measurements(
        "the result", days, tuple(detectors), run["period"].values, period, flow, speed, flow * np.nan, *places
    )
    faulty = run["detector_fault"] != "" if "detector_fault" in run else run["detector_weight"] == 0
    return held.leaving_out(detectors[faulty.values], "is faulty")
