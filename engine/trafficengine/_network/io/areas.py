"""The polygons of an edit's `within`, in the network's coordinates."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trafficengine._core.errors import InputError
from trafficengine._network.io.crs import LON_LAT, crs_name
from trafficengine._network.io.layers import GIS_SUFFIXES, read_layer
from trafficengine._network.io.survey import Point
from trafficengine.plugin._source import files_at

_REMEDY = "give a GeoJSON, GeoPackage or shapefile of polygons, or a polygon's corners as [[x, y], ...]"


def mostly_within(stated: Any, lines: Sequence[list[Point]], crs: str | None, folder: Path) -> NDArray[np.bool_]:
    """By line: whether over half of its length lies in the area."""
    import shapely

    area, drawn = _area(stated, crs, folder), np.array([shapely.LineString(line) for line in lines])
    shapely.prepare(area)
    within = shapely.intersects(area, drawn)
    length = shapely.length(drawn[within])
    within[within] = (shapely.length(shapely.intersection(drawn[within], area)) > length / 2) | (length == 0)
    if not within.any():
        spans = ("({:.7g}, {:.7g}) to ({:.7g}, {:.7g})".format(*shapely.total_bounds(each)) for each in (area, drawn))
        raise InputError(
            "no road lies in it for over half of its length. It spans {}, and the network {}; ".format(*spans)
            + "draw it wider, and check that longitude comes before latitude"
        )
    return np.asarray(within)


def _area(stated: Any, crs: str | None, folder: Path) -> Any:
    """Coordinates of no stated system are degrees if they can be, unless the network is on a plain plane."""
    import shapely
    from shapely.errors import ShapelyError

    if isinstance(stated, str | os.PathLike):
        files = files_at(folder / stated, {}, [])
        if any(file.filename.endswith(GIS_SUFFIXES) for file in files):
            system, features = read_layer(folder / stated)
            stated = {"crs": system, "geometries": [shape.__geo_interface__ for shape, _ in features if shape]}
        elif len(files) == 1:
            stated = files[0].json()
        else:
            raise InputError(f"{stated} is not one file; {_REMEDY}")
    document = getattr(stated, "__geo_interface__", stated)
    try:
        if not isinstance(document, Mapping):
            document = {"type": "Polygon", "coordinates": [document]}
        with np.errstate(invalid="ignore"):
            area = shapely.union_all(shapely.make_valid(list(_polygons(document))))
    except (AttributeError, LookupError, TypeError, ValueError, ShapelyError):
        area = None
    if area is None or not 0 < area.area < np.inf:
        raise InputError(f"it holds no polygon; {_REMEDY}")
    in_degrees = (np.abs(area.bounds) <= [180, 90] * 2).all()
    own = crs_name(document["crs"]) if document.get("crs") else LON_LAT if in_degrees else crs
    if not (own and crs) or own == crs:
        return area
    import pyproj

    to_network = pyproj.Transformer.from_crs(own, crs, always_xy=True).transform
    area = shapely.transform(area, lambda points: np.column_stack(to_network(*points.T)))
    if not np.isfinite(area.bounds).all():
        raise InputError(f"it lies outside the network's system, {crs}; check that longitude comes before latitude")
    return area


def _polygons(document: Mapping[str, Any]) -> Iterator[Any]:
    from shapely.geometry import shape

    if str(document.get("type")).endswith("Polygon"):
        yield shape(dict(document))
    for part in (*document.get("features", ()), *document.get("geometries", ()), document.get("geometry")):
        yield from _polygons(part) if part else ()
