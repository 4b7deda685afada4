"""Where roads, cells and grids lie on the page. Everything is in the network's own coordinates."""

import math
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._results.mesh import coordinate_system
from trafficengine._solver.discretize.arrays import Floats, Ints

_METRES_PER_DEGREE = 111_195.0


def first_cells(result: xr.Dataset) -> Ints:
    """Each road's first cell, and then the number of cells. A comparison may have no cells, so each road is one."""
    if "cell_road" not in result:
        return np.arange(result.sizes["road"] + 1)
    names = result["cell_road"].values
    return np.concatenate([[0], np.flatnonzero(names[1:] != names[:-1]) + 1, [len(names)]])


def crs_of(result: xr.Dataset, name: str = "crs") -> str | None:
    return result[name].attrs.get("crs_wkt") if name in result else None


def transformed(points: Floats, source: str | None, target: str | None) -> Floats:
    """Points [..., 2] in another coordinate system, if both are known."""
    if source is None or target is None or source == target:
        return points
    from pyproj import Transformer

    return np.stack(Transformer.from_crs(source, target, always_xy=True).transform(*np.moveaxis(points, -1, 0)), -1)


class Streets:
    """The line of each cell. Those of cell c are `points[first_point[c]:first_point[c + 1]]`."""

    def __init__(self, result: xr.Dataset) -> None:
        self.result, self.first_cell = result, first_cells(result)
        self.vertices = np.stack([result["vertex_x"].values, result["vertex_y"].values], axis=1)
        self.metres = _metres_per_unit(result, self.vertices[:, 1].mean())  # of x and of y
        self.low, self.high = self.vertices.min(axis=0), self.vertices.max(axis=0)
        counts = np.diff(self.first_cell)
        self.cell_road = np.repeat(np.arange(len(counts)), counts)

        # A place is 2 × its road + the fraction of the way along it, so that one interpolation serves all roads.
        vertex_road, fraction = self._vertex_fractions()
        self._vertex_places = 2 * vertex_road + fraction
        cells, inside = np.arange(len(self.cell_road)), (fraction > 0) & (fraction < 1)
        rank, count = cells - self.first_cell[self.cell_road], counts[self.cell_road]
        bend_cell = (self.first_cell[vertex_road] + (fraction * counts[vertex_road]).astype(int))[inside]
        cell = np.concatenate([cells, bend_cell, cells])
        fraction = np.concatenate([rank / count, fraction[inside], (rank + 1) / count])
        order = np.lexsort((fraction, cell))
        self.first_point = np.searchsorted(cell[order], np.arange(len(cells) + 1))
        self.point_road, self._point_fraction = self.cell_road[cell[order]], fraction[order]
        self.points = self.at(self.point_road, self._point_fraction)

    def _vertex_fractions(self) -> tuple[Ints, Floats]:
        counts = self.result["road_vertices"].values
        road, last = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - 1
        steps = np.hypot(*(np.diff(self.vertices, axis=0) * self.metres).T) + 1e-6  # a road may have no length
        distance = np.append(0, np.cumsum(steps))
        begin, end = distance[last - counts + 1][road], distance[last][road]
        return road, (distance - begin) / (end - begin)

    def at(self, road: Any, fraction: Any) -> Floats:
        place = 2 * np.asarray(road) + np.clip(fraction, 0, 1)
        return np.stack([np.interp(place, self._vertex_places, axis) for axis in self.vertices.T], axis=-1)

    def heading(self, road: Any, fraction: Any) -> Floats:
        """Unit vectors on the ground, or zero where a road has no length."""
        step = (self.at(road, fraction + 1e-3) - self.at(road, fraction - 1e-3)) * self.metres
        return step / np.maximum(np.linalg.norm(step, axis=-1, keepdims=True), 1e-12)

    @property
    def size(self) -> Floats:
        """Width and height in metres."""
        return (self.high - self.low) * self.metres

    @cached_property
    def weight(self) -> Floats:
        """Each road's width beside that of a usual one."""
        capacity = self.result["road_capacity"].values
        return np.clip(np.sqrt(capacity / (np.median(capacity) or 1)), 0.75, 1.6)

    @cached_property
    def block(self) -> float:
        """The length of a usual road as drawn, in metres. It sets how wide lines can be."""
        roads = np.arange(len(self.weight))
        lengths = np.linalg.norm((self.at(roads, 1) - self.at(roads, 0)) * self.metres, axis=1)
        return float(np.median(lengths)) or 1.0

    @cached_property
    def aside(self) -> Floats:
        """How many line widths each road moves to its right, to clear others between the same two nodes."""
        ends = list(zip(self.result["road_source"].values, self.result["road_target"].values, strict=True))
        known, seen, widths = set(ends), Counter[Any](), []
        for (source, target), vertices in zip(ends, self.result["road_vertices"].values, strict=True):
            two_way = source != target and (target, source) in known
            widths.append(0.6 * two_way + 1.2 * seen[source, target] * (vertices == 2))
            seen[source, target] += vertices == 2
        return np.array(widths) * self.weight

    @cached_property
    def shifts(self) -> Floats:
        """The same for each point, as a vector toward east and north."""
        east, north = self.heading(self.point_road, self._point_fraction).T
        return np.stack([north, -east], axis=1) * self.aside[self.point_road, None]


def _metres_per_unit(result: xr.Dataset, latitude: float) -> Floats:
    units = result["mesh_node_x"].attrs["units"] if "mesh_node_x" in result else _units_of(crs_of(result))
    if units == "degrees_east":
        return _METRES_PER_DEGREE * np.array([math.cos(math.radians(latitude)), 1.0])
    return np.full(2, float(units.removesuffix("m") or 1))


def _units_of(crs: str | None) -> str:
    """For a comparison, which holds no mesh."""
    return coordinate_system(crs)[1][0][1]


class Raster:
    """Takes fields on (y, x) to an upright image in the network's coordinates, with its first row at the top."""

    def __init__(self, result: xr.Dataset, field: xr.DataArray, most_pixels: int = 10**6) -> None:
        x, y = result["x"].values, result["y"].values
        side = float(max(np.diff(x).max(initial=0), np.diff(y).max(initial=0))) or 1.0
        ours, theirs = crs_of(result), crs_of(result, field.attrs.get("grid_mapping", ""))
        corners = np.stack(np.meshgrid([x[0] - side / 2, x[-1] + side / 2], [y[0] - side / 2, y[-1] + side / 2]), -1)
        corners = transformed(corners.reshape(4, 2), theirs, ours)
        self.low, self.high = corners.min(axis=0), corners.max(axis=0)
        shrink = min(1.0, math.sqrt(most_pixels / (len(x) * len(y))))
        across, down = ((np.arange(n) + 0.5) / n for n in (math.ceil(len(axis) * shrink) for axis in (x, y)))
        pixels = self.low + np.stack(np.meshgrid(across, down[::-1]), -1) * (self.high - self.low)
        self._indices = np.moveaxis((transformed(pixels, ours, theirs) - [x[0], y[0]]) / side, -1, 0)[::-1]
        self.shape = pixels.shape[:2]

    def image(self, field: Floats) -> Floats:
        from scipy.ndimage import map_coordinates

        return map_coordinates(field, self._indices, order=1, mode="nearest")
