"""The travel time along a route, from a saved run."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from trafficengine._errors import InputError
from trafficengine._layout.arrays import Floats
from trafficengine._results.crossing import Watched, queue_exits, road_exits
from trafficengine._results.files import open_result
from trafficengine._scenario.demand import index_of
from trafficengine._writing import PathLike


def route_travel_time(
    result: xr.Dataset | PathLike, route: Sequence[str], vehicle_class: str | None = None, *, from_origin: bool = True
) -> xr.DataArray:
    """The seconds that a driver takes along these roads, by the time of departure. NaN if the run ends first.

    Drivers leave each road in the order in which they entered it. The counts are those saved, so a smaller
    `save_every` gives sharper times. `vehicle_class` defaults to the first. `from_origin` includes the wait in the
    queue of those whose trips start on the first road.
    """
    run = open_result(result)
    if "entries" not in run or run["entries"].ndim != 3:
        raise InputError(f"a {run.attrs['kind']} result holds no single run; give that of `run`")
    roads = _roads(run, [route] if isinstance(route, str) else [str(road) for road in route])
    classes = {str(name): c for c, name in enumerate(run["vehicle_class"].values)}
    run = run.isel(vehicle_class=0 if vehicle_class is None else index_of(vehicle_class, classes, "class"))
    now = times = run["time"].values.astype(float)
    for position, road in enumerate(roads):
        own = run.isel(road=road)
        store = "buffer" if position else "queue"
        if store in own and (position or from_origin):
            now = now + np.interp(now, times, _waiting(own, times, own[store].values))
        now = now + np.interp(now, times, _crossing(own, times))
    seconds = np.where(now <= times[-1] + 1e-6, now - times, np.nan)
    departure = ("departure_time", times, {"units": "s", "long_name": "time of departure on the scenario's clock"})
    attrs = {"units": "s", "long_name": "travel time along " + " > ".join(run["road"].values[roads])}
    return xr.DataArray(seconds, {"departure_time": departure}, "departure_time", "route_travel_time", attrs)


def _roads(run: xr.Dataset, names: Sequence[str]) -> list[int]:
    if not names:
        raise InputError("the route is empty; list its roads in order")
    known = {str(name): index for index, name in enumerate(run["road"].values)}
    roads = [index_of(name, known, "road") for name in names]
    for first, second in pairwise(names):
        if run["road_target"].values[known[first]] != run["road_source"].values[known[second]]:
            raise InputError(f"road {second!r} does not start where {first!r} ends; fill the gap")
    return roads


def _capacity(road: xr.Dataset) -> Floats:
    return np.array([max(float(road["road_capacity"]), 1e-3) / 3600 / float(road["pce"])])


def _rows(*curves: Floats) -> list[Floats]:
    return [np.array([curve], float) for curve in curves]


def _waiting(road: xr.Dataset, times: Floats, waiting: Floats) -> Floats:
    """Until as many have entered the road as were waiting for it."""
    counts = _rows(road["entries"].values + waiting, waiting)
    return queue_exits(times, float(road.attrs["dt"]), _capacity(road), *counts)[0] - times


def _crossing(road: xr.Dataset, times: Floats) -> Floats:
    road = road.isel(cell=np.flatnonzero(road["cell_road"].values == road["road"].item()))
    lengths = road["cell_length"].values
    curves = _rows(
        road["entries"].values + road["density"][0].values @ lengths / 1000,
        road["exits"].values,
        road["travel_time"].values,
        3.6 * lengths.sum() / np.maximum(road["speed"].values.max(axis=-1), 1e-9),
    )
    watched = Watched(times, float(road.attrs["dt"]), np.array([len(lengths)]), _capacity(road), *curves)
    return road_exits(watched)[0] - times
