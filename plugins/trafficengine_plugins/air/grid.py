"""The air's grid: square cells in true metres, laid over the network."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from trafficengine.plugin import Array, InputError, Network, quantity
from trafficengine_plugins.air.settings import brief, is_list

LON_LAT = "EPSG:4326"
CELL_SIZES = (25, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000)  # m, for the default
DEFAULT_CELLS = 150_000
MOST_CELLS = 20_000_000
MARGIN = 300.0  # m around the roads, in a default domain
TOLERANCE = 1e-6  # m


def convert(points: Array, source: Any, target: Any) -> Array:
    """points[..., (x, y)] in another CRS. Without both, they are taken to be the same plane."""
    if source is None or target is None:
        return points
    from pyproj import Transformer

    transformer = Transformer.from_crs(source, target, always_xy=True)
    return np.stack(transformer.transform(points[..., 0], points[..., 1]), axis=-1)


def metric_crs(crs: str | None, points: Array) -> Any:
    """`crs` if it measures true metres around `points`, else a transverse Mercator centred on them."""
    if crs is None:
        return None
    from pyproj import CRS, Proj

    stated = CRS(crs)
    lon, lat = convert(np.median(points, axis=0), stated, LON_LAT)
    if stated.is_projected and stated.axis_info[0].unit_conversion_factor == 1:
        scale = Proj(stated).get_factors(lon, lat)
        if max(abs(scale.meridional_scale - 1), abs(scale.parallel_scale - 1)) < 0.005:
            return stated
    return CRS(proj="tmerc", lon_0=round(lon, 3), lat_0=round(lat, 3), datum="WGS84", units="m")


@dataclass(frozen=True, eq=False)
class Grid:
    west: float
    south: float
    cell_size: float
    shape: tuple[int, int]  # rows from south to north, and columns from west to east
    crs: Any = None  # a pyproj.CRS, or None for the network's own plane

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def x(self) -> Array:
        return self.west + (np.arange(self.shape[1]) + 0.5) * self.cell_size

    @property
    def y(self) -> Array:
        return self.south + (np.arange(self.shape[0]) + 0.5) * self.cell_size

    def centres(self) -> Array:
        """[y, x, (x, y)]"""
        return np.stack(np.meshgrid(self.x, self.y), axis=-1)

    def faces(self, axis: int) -> Array:
        """The middles of the faces that the x axis (0) or the y axis (1) passes through."""
        lines = [self.x, self.y]
        lines[axis] = np.append(lines[axis], lines[axis][-1] + self.cell_size) - self.cell_size / 2
        return np.stack(np.meshgrid(*lines), axis=-1)

    def in_cells(self, points: Array) -> Array:
        """Points measured in cells from the south-west corner."""
        return (points - (self.west, self.south)) / self.cell_size

    def holds(self, points: Array) -> Array:
        place, slack = self.in_cells(points), TOLERANCE / self.cell_size
        return ((place >= -slack) & (place <= np.array(self.shape[::-1]) + slack)).all(axis=-1)


def read_domain(value: Any) -> Array:
    """[(west, south), (east, north)], in the network's coordinates."""
    if not is_list(value, 4):
        raise InputError(f"{brief(value)} is not a domain; write [west, south, east, north]")
    corners = np.array([quantity(side, "length") for side in value]).reshape(2, 2)
    if (corners[0] >= corners[1]).any():
        raise InputError(f"{brief(value)} has no area; write [west, south, east, north], in that order")
    return corners


def lay_out(network: Network, domain: Array | None, cell_size: float | None) -> tuple[Grid, list[Array]]:
    """The grid, and each road's line in the grid's coordinates."""
    lines = network.road_geometry()
    points = np.concatenate(lines)
    crs = metric_crs(network.crs, points)
    projected = convert(points, network.crs, crs)
    if domain is None:
        low, high = projected.min(axis=0) - MARGIN, projected.max(axis=0) + MARGIN
    else:
        low, high = _projected_box(domain, network.crs, crs)
    size = cell_size or next((s for s in CELL_SIZES if np.prod((high - low) / s) <= DEFAULT_CELLS), 1e5)
    if domain is None:
        low = np.floor(low / size) * size
    grid = _covering(low, high, size, crs)

    starts = np.cumsum([0, *map(len, lines[:-1])])
    outside = np.flatnonzero(~np.logical_and.reduceat(grid.holds(projected), starts))
    if outside.size:
        raise _outside_domain([network.roads[road] for road in outside], points)
    if domain is None or cell_size is None:
        key = "domain" if domain is None else "cell_size"
        network.note(f"No `air.{key}`: the grid has {grid.shape[1]} × {grid.shape[0]} cells of {size:g} m.")
    return grid, np.split(projected, starts[1:])


def _projected_box(domain: Array, source: str | None, target: Any) -> tuple[Array, Array]:
    lattice = np.stack(np.meshgrid(*np.linspace(domain[0], domain[1], 9).T), axis=-1).reshape(-1, 2)
    box = convert(lattice, source, target)
    if not np.isfinite(box).all():
        raise InputError(f"air.domain: it is not on the map; write it in the network's coordinates ({source})")
    return box.min(axis=0), box.max(axis=0)


def _covering(low: Array, high: Array, size: float, crs: Any) -> Grid:
    counts = np.maximum(np.ceil((high - low) / size - 1e-9), 2)
    if (cells := math.prod(counts.tolist())) > MOST_CELLS:
        raise InputError(
            f"air.cell_size: {size:g} m makes {cells:.3g} cells, and {MOST_CELLS:,} is the most; "
            "choose larger cells or a smaller air.domain"
        )
    return Grid(float(low[0]), float(low[1]), float(size), (int(counts[1]), int(counts[0])), crs)


def _outside_domain(roads: list[str], points: Array) -> InputError:
    span = ", ".join(f"{side:.8g}" for side in (*points.min(axis=0), *points.max(axis=0)))
    more = f" and {len(roads) - 3:,} more" if len(roads) > 3 else ""
    return InputError(
        f"air.domain: it does not hold all of road {', '.join(map(repr, roads[:3]))}{more}; "
        f"the roads span [{span}], so widen it or leave it out"
    )
