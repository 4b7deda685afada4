"""Says how much each grid cell counts, which turns mean concentration into exposure."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from trafficengine.plugin import Array, InputError, Network, quantity
from trafficengine_plugins.air.grid import LON_LAT, Grid, convert
from trafficengine_plugins.air.raster import existing_file, read_map
from trafficengine_plugins.air.settings import Table, brief, is_list, not_negative

OUTSIDE = "lies outside the air's domain; check its coordinates, or widen air.domain"


def read_weights(stated: object, network: Network, grid: Grid) -> Array:
    """Each grid cell's weight. They sum to 1."""
    readers: dict[str, Callable[[Any, Network, Grid], Array]] = {
        "points": _points,
        "polygon": _polygon,
        "geojson": _geojson,
        "raster": read_map,
    }
    with Table({"points": stated} if isinstance(stated, list | tuple) else stated, readers) as table:
        kinds = [kind for kind in readers if table.values.get(kind, []) != []]
        if len(kinds) > 1:
            raise InputError(f"it has both {kinds[0]} and {kinds[1]}; keep one, and set the other to []")
        if not kinds:
            return np.full(grid.size, 1 / grid.size)
        weights = table.read(kinds[0], lambda value: readers[kinds[0]](value, network, grid))
    if weights is None or not weights.sum() > 0:
        raise InputError("every weight in the air's domain is zero; give some place a weight")
    return weights / weights.sum()


def _points(stated: Any, network: Network, grid: Grid) -> Array:
    if not is_list(stated) or not all(is_list(point, 2, 3) for point in stated):
        raise InputError(f"{brief(stated)} is not a list of points; write [[x, y], ...] or [[x, y, weight], ...]")
    weights = np.zeros(grid.size)
    for point, place in zip(stated, convert(_coordinates(stated), network.crs, grid.crs), strict=True):
        if not grid.holds(place):
            raise InputError(f"{brief(point)} {OUTSIDE}")
        weights += (not_negative("number")(point[2]) if len(point) == 3 else 1) * _at_point(place, grid)
    return weights


def _polygon(stated: Any, network: Network, grid: Grid) -> Array:
    import shapely

    if not is_list(stated) or len(stated) < 3 or not all(is_list(corner, 2) for corner in stated):
        raise InputError(f"{brief(stated)} is not a polygon; write three or more corners, [[x, y], ...]")
    return _in_shape(shapely.Polygon(_coordinates(stated)), network.crs, grid)


def _geojson(name: object, network: Network, grid: Grid) -> Array:
    """Each feature counts as much as its `weight` property, or 1."""
    path = existing_file(name, network)
    crs, features = _features(path)
    weights = np.zeros(grid.size)
    for number, (shape, weight) in enumerate(features, 1):
        try:
            spread = _in_shape(shape, crs or (network.crs and LON_LAT), grid)
            weights += not_negative("number")(weight) * spread
        except InputError as error:
            raise InputError(f"{path.name}: feature {number}: {error}") from None
    return weights


def _features(path: Path) -> tuple[Any, list[tuple[Any, object]]]:
    from pyproj import CRS
    from pyproj.exceptions import CRSError
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        crs = CRS(content["crs"]["properties"]["name"]) if content.get("crs") else None
        return crs, [(shape(feature), _weight(feature)) for feature in content.get("features", [content])]
    except (ValueError, LookupError, TypeError, AttributeError, ShapelyError, CRSError) as error:
        raise InputError(f"{path.name} is not GeoJSON ({error}); save points or polygons as GeoJSON") from None


def _weight(feature: Mapping[str, Any]) -> object:
    return (feature.get("properties") or {}).get("weight", 1)


def _coordinates(points: Any) -> Array:
    return np.array([[quantity(value, "length") for value in point[:2]] for point in points])


def _at_point(place: Array, grid: Grid) -> Array:
    """The weights that interpolate a field bilinearly at one place."""
    across, up = (
        np.maximum(1 - abs(centres - np.clip(value, centres[0], centres[-1])) / grid.cell_size, 0)
        for centres, value in zip((grid.x, grid.y), place, strict=True)
    )
    return np.outer(up, across).ravel()


def _in_shape(shape: Any, crs: Any, grid: Grid) -> Array:
    """A weight of 1, spread over a polygon's area or a shape's points."""
    import shapely

    shape = shapely.transform(shape, lambda points: convert(points, crs, grid.crs))
    corners = shapely.get_coordinates(shape)
    if shape.is_empty or not np.isfinite(corners).all():
        raise InputError(f"it {OUTSIDE}")
    if shapely.get_dimensions(shape) == 0:
        if not grid.holds(corners).all():
            raise InputError(f"it {OUTSIDE}")
        return np.mean([_at_point(place, grid) for place in corners], axis=0)
    if not shape.is_valid or shape.area == 0:
        raise InputError("it crosses itself or has no area; list a polygon's corners in order around it")

    centres, half = grid.centres().reshape(-1, 2), grid.cell_size / 2
    near = ((centres + half > corners.min(axis=0)) & (centres - half < corners.max(axis=0))).all(axis=1)
    squares = shapely.box(*(centres[near] - half).T, *(centres[near] + half).T)
    shapely.prepare(shape)
    covered = shapely.contains(shape, squares) * grid.cell_size**2
    cut = shapely.intersects(shape, squares) & (covered == 0)
    covered[cut] = shapely.area(shapely.intersection(squares[cut], shape))
    if not covered.any():
        raise InputError(f"it {OUTSIDE}")
    weights = np.zeros(grid.size)
    weights[near] = covered / shape.area
    return weights
