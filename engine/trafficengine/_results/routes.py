"""The travel time along a route, from a saved run."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._core.writing import PathLike
from trafficengine._network.demand import index_of
from trafficengine._network.io.bays import find_bays, listed
from trafficengine._results.crossing import Watched, queue_exits, road_exits
from trafficengine._results.dataset import network_in
from trafficengine._results.files import open_result
from trafficengine._solver.discretize.arrays import Floats


def route_travel_time(
    result: xr.Dataset | PathLike, route: Sequence[str], vehicle_class: str | None = None, *, from_origin: bool = True
) -> xr.DataArray:
    """The seconds that a driver takes along a `route`, by the time of departure. NaN if the run ends first.

    `result` is a Dataset, or the path of a saved one. The route is a list of the names of successive roads.
    Drivers leave each road in the order in which they entered it. The counts are those saved, so a smaller
    `save_every` gives sharper times. `vehicle_class` defaults to the first. `from_origin` includes the wait in the
    queue of those whose trips start on the first road. A road includes the turn lane for the next one, and the last
    road all of its turn lanes, by their traffic.
    """
    run = open_result(result)
    if "entries" not in run or run["entries"].ndim != 3:
        raise InputError(f"a {run.attrs['kind']} result holds no single run; give that of `run`")
    names = [route] if isinstance(route, str) else [str(road) for road in route]
    roads, last_lanes = _roads(run, names)
    classes = {str(name): c for c, name in enumerate(run["vehicle_class"].values)}
    run = run.isel(vehicle_class=0 if vehicle_class is None else index_of(vehicle_class, classes, "class"))
    now = times = run["time"].values.astype(float)
    for position, road in enumerate(roads):
        own = run.isel(road=road)
        store = "buffer" if position else "queue"
        if store in own and (position or from_origin):
            now = now + np.interp(now, times, _waiting(own, times, own[store].values))
        now = now + np.interp(now, times, _crossing(own, times))
    if last_lanes:
        weights = run["entries"].isel(time=-1, road=last_lanes).values + 1e-12
        crossings = [np.interp(now, times, _crossing(run.isel(road=bay), times)) for bay in last_lanes]
        now = now + np.average(crossings, axis=0, weights=weights)
    seconds = np.where(now <= times[-1] + 1e-6, now - times, np.nan)
    departure = ("departure_time", times, {"units": "s", "long_name": "time of departure on the scenario's clock"})
    attrs = {"units": "s", "long_name": "travel time along " + " > ".join(names)}
    return xr.DataArray(seconds, {"departure_time": departure}, "departure_time", "route_travel_time", attrs)


def _roads(run: xr.Dataset, names: Sequence[str]) -> tuple[list[int], list[int]]:
    """With the turn lanes between them filled in; and the last one's turn lanes."""
    if not names:
        raise InputError("the route is empty; list its roads in order")
    every, source, target = (run[key].values.tolist() for key in ("road", "road_source", "road_target"))
    known, bays = {name: index for index, name in enumerate(every)}, find_bays(every, source)
    named = [index_of(name, known, "road") for name in names]
    roads, banned = named[:1], None
    for first, second in pairwise(named):
        if first in bays and target[bays[first][0]] == source[second]:
            banned = banned or {road["road"]: road.get("banned_turns") for *_, road in network_in(run).edges(data=True)}
            roads += [bay for bay in bays[first] if every[second] not in listed(banned[every[bay]])][:1]
            if roads[-1] == first:
                raise InputError(f"no lane of road {every[first]!r} leads to {every[second]!r}; take another way")
        if target[roads[-1]] != source[second]:
            raise InputError(f"road {every[second]!r} does not start where {every[first]!r} ends; fill the gap")
        roads.append(second)
    return roads, bays.get(roads[-1], [])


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
