"""The wind: steady, a schedule, or a field from a NetCDF file."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from trafficengine.plugin import Array, InputError, Network, quantity
from trafficengine_plugins.air.grid import Grid
from trafficengine_plugins.air.raster import Raster, existing_file, open_netcdf
from trafficengine_plugins.air.settings import Table, brief, is_list, not_negative

# From a time, s, to the wind through the faces, m/s: east[y, x + 1] and north[y + 1, x].
# For as long as the wind does not change, it gives the very same object.
Wind = Callable[[float], tuple[Array, Array]]

KMH = 1 / 3.6  # in m/s
COMPONENTS = {
    "east": ("eastward_wind", "x_wind", "u", "u10"),
    "north": ("northward_wind", "y_wind", "v", "v10"),
}


def read_wind(stated: Any, network: Network) -> Callable[[Grid], Wind]:
    """Checks what can be checked without a grid, and returns what lays the wind on one."""
    if isinstance(stated, str | Path):
        stated = {"file": stated}
    if isinstance(stated, Mapping) and "file" in stated:
        with Table(stated, ("file", "east", "north", "date")) as table:
            path = table.read("file", lambda name: existing_file(name, network), "")
        return lambda grid: _field(path, stated, network, grid)
    is_schedule = is_list(stated) and all(is_list(entry, 2) for entry in stated)
    schedule = stated if is_schedule else [[network.start, stated]]
    starts = [quantity(start, "time") for start, _ in schedule]
    vectors = [_vector(wind) for _, wind in schedule]
    if starts != sorted(set(starts)):
        raise InputError("the schedule's times do not rise; list each once, in order")
    if starts[0] > network.start:
        raise InputError(f"the schedule begins at {starts[0]:g} s; begin it with the run, at {network.start:g} s")
    return lambda grid: _uniform(starts, vectors, grid)


def _vector(stated: Any) -> tuple[float, float]:
    if is_list(stated, 2):
        return quantity(stated[0], "speed") * KMH, quantity(stated[1], "speed") * KMH
    if not isinstance(stated, Mapping) or set(stated) != {"speed", "from"}:
        raise InputError(
            f'{brief(stated)} is not a wind; write [east, north], {{speed = "3 m/s", from = 270}}, '
            "a schedule of those, or the name of a NetCDF file"
        )
    speed = not_negative("speed")(stated["speed"]) * KMH
    bearing = math.radians(quantity(stated["from"], "number"))
    # Rounded, so that a west wind runs along the north and south edges and does not blow in through one.
    return -speed * round(math.sin(bearing), 15), -speed * round(math.cos(bearing), 15)


def _uniform(starts: list[float], vectors: list[tuple[float, float]], grid: Grid) -> Wind:
    rows, columns = grid.shape
    winds = [
        (np.broadcast_to(east, (rows, columns + 1)), np.broadcast_to(north, (rows + 1, columns)))
        for east, north in vectors
    ]
    return lambda time: winds[bisect_right(starts, time) - 1]


def _field(path: Path, stated: Mapping[str, Any], network: Network, grid: Grid) -> Wind:
    with open_netcdf(path) as dataset:
        east, north = (Raster(dataset, _component(dataset, stated, key), network) for key in COMPONENTS)
        times, records = _times(dataset, east, stated.get("date"), network)
        samplers = [_sampler(raster, records, grid, axis) for axis, raster in enumerate((east, north))]

    @lru_cache(maxsize=2)
    def record(index: int) -> tuple[Array, Array]:
        return samplers[0](index), samplers[1](index)

    def wind(time: float) -> tuple[Array, Array]:
        if len(times) == 1:
            return record(0)
        index = min(max(bisect_right(times, time), 1), len(times) - 1)
        part = (time - times[index - 1]) / (times[index] - times[index - 1])
        before, after = record(index - 1), record(index)
        return before[0] + part * (after[0] - before[0]), before[1] + part * (after[1] - before[1])

    return wind


def _component(dataset: Any, stated: Mapping[str, Any], key: str) -> str:
    if key in stated:
        return str(stated[key])
    for name, data in dataset.data_vars.items():
        if name.lower() in COMPONENTS[key] or data.attrs.get("standard_name") in COMPONENTS[key]:
            return name
    raise InputError(f'it has no {key}ward wind by a usual name; name the variable with {key} = "..."')


def _times(dataset: Any, raster: Raster, date: object, network: Network) -> tuple[list[float], dict]:
    """The times of the records that span the run, on the run's clock, and the indexer that picks them."""
    varying = [dim for dim in raster.data.dims[:-2] if raster.data.sizes[dim] > 1]
    if not varying:
        return [network.start], {}
    if len(varying) > 1 or "time" not in varying[0].lower() or varying[0] not in dataset.coords:
        raise InputError(f"the wind varies by {' and '.join(varying)}; keep one level, and a time coordinate")
    times = _seconds(dataset[varying[0]], date, network)
    end = network.start + network.steps * network.dt
    if not (np.diff(times) > 0).all():
        raise InputError("its times do not rise; sort the records")
    if times[0] > network.start + 1e-6 or times[-1] < end - 1e-6:
        raise InputError(
            f"it covers {times[0]:g} to {times[-1]:g} s, but the run lasts from {network.start:g} to "
            f"{end:g} s; add records, or shorten the run"
        )
    span = slice(max(bisect_right(times, network.start) - 1, 0), int(np.searchsorted(times, end)) + 1)
    return times[span].tolist(), {varying[0]: span}


def _seconds(time: Any, date: object, network: Network) -> Array:
    units = str(time.attrs.get("units", "s"))
    unit, since, _ = units.partition(" since ")
    scale, values = quantity(f"1 {unit}", "time"), time.values.astype(float)
    if not since:
        return values * scale
    if date is None:
        network.note("No `air.wind.date`: the wind file's first record is the start of the run.")
        return (values - values[0]) * scale + network.start
    from datetime import datetime

    from netCDF4 import date2num

    try:
        zero = date2num(datetime.fromisoformat(str(date)), units, time.attrs.get("calendar", "standard"))
    except ValueError:
        raise InputError(f'{brief(date)} is not a date in {units}; write one like "2025-06-01T07:00"') from None
    return (values - zero) * scale


def _sampler(raster: Raster, records: dict, grid: Grid, axis: int) -> Callable[[int], Array]:
    """Gives one record of a component at the faces across `axis`, interpolated bilinearly."""
    from scipy.ndimage import map_coordinates

    place = np.stack(raster.locate(grid.faces(axis), grid))
    if np.isnan(place).any():
        raise InputError("it does not cover the air's domain; use a wider field, or a smaller air.domain")
    low, high = np.floor(place.min(axis=(1, 2))).astype(int), np.ceil(place.max(axis=(1, 2))).astype(int)
    data = raster.data.isel(records, missing_dims="ignore")[..., low[0] : high[0] + 1, low[1] : high[1] + 1]
    window = data.values.astype(float).reshape(-1, *data.shape[-2:]) * _metres_per_second(data)
    if records and not set(records) <= set(data.dims):
        raise InputError(f"{data.name} does not vary with time; give both components the same dimensions")
    if not np.isfinite(window).all():
        raise InputError(f"{data.name} has missing values over the air's domain; fill them in")
    place -= low[:, None, None]
    return lambda index: map_coordinates(window[index], place, order=1, mode="nearest")


def _metres_per_second(data: Any) -> float:
    if "units" not in data.attrs:
        raise InputError(f'{data.name} has no units; give it the attribute units = "m s-1"')
    units = str(data.attrs["units"]).replace("**", "").replace("^", "")
    if units.endswith("-1"):
        units = "/".join(units.removesuffix("-1").replace(".", " ").split())
    return quantity(f"1 {units}", "speed") * KMH
