"""Reads fields on regular grids from NetCDF files: wind, population and initial concentration."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from trafficengine.plugin import Array, InputError, Network, suggest
from trafficengine_plugins.air.grid import LON_LAT, Grid, convert
from trafficengine_plugins.air.settings import Table, brief

AXES = (("x", "y"), ("lon", "lat"), ("longitude", "latitude"))


def existing_file(name: object, network: Network) -> Path:
    if not isinstance(name, str | Path):
        raise InputError(f"{brief(name)} is not the name of a file; write one in quotes")
    path = network.folder / name
    if not path.is_file():
        raise InputError(f"there is no file {str(path)!r}; check the name and the folder")
    return path


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    import xarray

    try:
        dataset = xarray.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError):
        raise InputError(f"{path.name} is not a NetCDF file; convert it, say with gdal_translate") from None
    with dataset:
        try:
            yield dataset
        except InputError as error:
            raise InputError(*(f"{path.name}: {problem}" for problem in error.problems)) from None


class Raster:
    """One variable of an open file. `data` has y and x as its last dimensions, both rising."""

    def __init__(self, dataset: Any, name: str, network: Network) -> None:
        if name not in dataset.data_vars:
            raise InputError(f"it has no variable {name!r}; {suggest(name, map(str, dataset.data_vars))}")
        data = dataset[name]
        axes = next((pair for pair in AXES if all(a in data.dims and a in data.coords for a in pair)), None)
        if axes is None or min(data.sizes[axis] for axis in axes) < 2:
            raise InputError(f"{name} is not on a grid; give it coordinates x and y, or lon and lat")
        self.crs = _crs(dataset, data, axes, network)
        if self.crs == LON_LAT and data[axes[0]].max() > 180:
            data = data.assign_coords({axes[0]: (data[axes[0]] + 180) % 360 - 180})
        self.data = data.sortby(list(axes)).transpose(..., *axes[::-1])
        self.axes = [self.data[axis].values.astype(float) for axis in axes]

    def locate(self, points: Array, grid: Grid) -> tuple[Array, Array]:
        """The (row, column) of the grid's points as fractional indices, NaN beyond the outer pixels."""
        there = convert(points, grid.crs, self.crs)
        column, row = (_index(there[..., k], axis) for k, axis in enumerate(self.axes))
        return row, column


def _crs(dataset: Any, data: Any, axes: tuple[str, str], network: Network) -> Any:
    mapping = dataset.get(data.attrs.get("grid_mapping", ""))
    if mapping is None and axes == AXES[0]:
        return network.crs
    if network.crs is None:
        raise InputError("it is placed on the globe and the network is not; set the network's `crs`")
    if axes != AXES[0]:
        return LON_LAT
    import pyproj

    try:
        return pyproj.CRS.from_cf(mapping.attrs)
    except (pyproj.exceptions.CRSError, KeyError):
        raise InputError(f"its grid mapping {mapping.name!r} names no CRS; give it `crs_wkt`") from None


def _index(places: Array, axis: Array) -> Array:
    padded = np.concatenate([[1.5 * axis[0] - 0.5 * axis[1]], axis, [1.5 * axis[-1] - 0.5 * axis[-2]]])
    padded[[0, -1]] += np.array([-1e-6, 1e-6]) * (axis[1] - axis[0])
    indices = np.clip(np.arange(-1, len(axis) + 1), 0, len(axis) - 1)
    return np.interp(places, padded, indices, left=np.nan, right=np.nan)


def read_map(stated: object, network: Network, grid: Grid) -> Array:
    """A file's field, averaged over each grid cell. Where the file has no value, the field is zero."""
    with Table({"file": stated} if isinstance(stated, str | Path) else stated, ("file", "variable")) as table:
        path = table.read("file", lambda name: existing_file(name, network), "")
    with open_netcdf(path) as dataset:
        raster = Raster(dataset, table.read("variable", str) or _only_field(dataset), network)
        if raster.data.sizes.get("time", 0) > 1:
            network.note(f"{path.name} holds several times; the air takes the last.")
            raster.data = raster.data.isel(time=-1)
        if math.prod(raster.data.shape[:-2]) > 1:
            raise InputError(f"{raster.data.name} also varies by {raster.data.dims[0]}; keep only one map")
        field = _cell_means(raster, grid)
        if not np.isfinite(field).all() or (field < 0).any():
            raise InputError("it has negative or infinite values; mark missing ones with _FillValue")
    return field.ravel()


def _only_field(dataset: Any) -> str:
    names = [str(name) for name, data in dataset.data_vars.items() if data.ndim >= 2]
    if len(names) != 1:
        raise InputError(f"it holds {len(names)} fields; name one as `variable`: {suggest('', names)}")
    return names[0]


def _cell_means(raster: Raster, grid: Grid) -> Array:
    """Samples each cell on a lattice that is finer than the raster, so that no pixel is missed."""
    centres = grid.centres()
    corners = np.stack(raster.locate(centres, grid))
    if np.isnan(corners).any(axis=0).all():
        raise InputError("it lies outside the air's domain; check its coordinates and their CRS")
    pixels = np.nanmax(abs(np.diff(corners, axis=2)), initial=1)  # how many lie across one cell
    low = np.maximum(np.nanmin(corners, axis=(1, 2)) - 2 * pixels, 0).astype(int)
    high = (np.nanmax(corners, axis=(1, 2)) + 2 * pixels + 1).astype(int)
    window = raster.data[..., low[0] : high[0], low[1] : high[1]].values
    window = np.where(np.isnan(window), 0, window).reshape(window.shape[-2:])

    samples = max(4, math.ceil(1.5 * pixels))
    offsets = ((np.arange(samples) + 0.5) / samples - 0.5) * grid.cell_size
    total = np.zeros(grid.shape)
    for offset in product(offsets, offsets):
        place = np.stack(raster.locate(centres + offset, grid), axis=-1)
        inside = ~np.isnan(place).any(axis=-1)
        row, column = np.clip(np.rint(place[inside]).astype(int) - low, 0, np.array(window.shape) - 1).T
        total[inside] += window[row, column]
    return total / samples**2
