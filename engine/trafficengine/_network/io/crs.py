"""Coordinate systems: their spellings, and how far apart their positions are."""

import math
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any

from trafficengine._core.errors import InputError
from trafficengine._network.io.survey import Point

LON_LAT = "EPSG:4326"
Ruler = Callable[[list[Point]], float]  # the length of a line in metres

_CODE = re.compile(r"(?:.*epsg\W+(?:[\d.]*[:/])?)?(\d{4,6})(?:\.0)?\W*(?:\+no_defs.*|\+type=crs)?", re.DOTALL)
_PARAMETER = re.compile(r"""['"](\w+)['"]:\s*u?['"]?([^,'"}]+)""")
_EQUATOR, _ECCENTRICITY_SQUARED = 6378137.0, 0.00669437999014  # WGS 84


def crs_name(stated: Any) -> str | None:
    """One spelling that pyproj accepts, or None for planar metres."""
    if isinstance(stated, Mapping) and isinstance(stated.get("properties"), Mapping):  # GeoJSON of 2008
        stated = stated["properties"].get("name") or stated["properties"].get("code")
    return _crs_name(str(stated).strip())


@lru_cache(maxsize=16)
def _crs_name(text: str) -> str | None:
    lower = text.lower()
    if lower in ("planar", "none"):
        return None
    if len(text) < 100 and (match := _CODE.fullmatch(lower)):
        text = f"EPSG:{match[1]}"
    elif text.startswith("{") and "$schema" not in text:  # the dict of early OSMnx
        text = " ".join(f"+{key}={value}" for key, value in _PARAMETER.findall(text) if value != "True")
    if text == LON_LAT or re.search(r"crs:?84$|^wgs ?84$|longlat.*wgs84|wgs84.*longlat", text.lower()[:200]):
        return LON_LAT
    import pyproj

    try:
        crs = pyproj.CRS(text)
    except (pyproj.exceptions.CRSError, ValueError):
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise InputError(f"{text[:80]!r} is not a known coordinate system; write one like EPSG:4326, or planar")
    return text


def is_geographic(crs: str | None) -> bool:
    if crs is None or crs == LON_LAT:
        return crs is not None
    import pyproj

    return bool(pyproj.CRS(crs).is_geographic)


def ruler(crs: str | None, near: Point) -> Ruler:
    if is_geographic(crs):
        return geodesic_length
    metres = _metres_per_unit(crs, near) if crs else 1.0
    return lambda line: metres * planar_length(line)


def planar_length(line: list[Point]) -> float:
    return sum(math.dist(start, end) for start, end in pairwise(line))


def geodesic_length(line: list[Point]) -> float:
    """Each piece is measured with the ellipsoid's radii at its middle: within 0.01% up to 100 km."""
    total = 0.0
    for (lon0, lat0), (lon1, lat1) in pairwise(line):
        latitude = math.radians(lat0 + lat1) / 2
        flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
        east = math.remainder(lon1 - lon0, 360) * math.cos(latitude)
        north = (lat1 - lat0) * (1 - _ECCENTRICITY_SQUARED) / flattening
        total += math.radians(math.hypot(east, north)) * _EQUATOR / math.sqrt(flattening)
    return total


def _metres_per_unit(crs: str, near: Point) -> float:
    """The projection's own unit, unless it stretches the ground here, as Web Mercator does."""
    import pyproj

    system = pyproj.CRS(crs)
    unit = float(system.axis_info[0].unit_conversion_factor)
    to_degrees = pyproj.Transformer.from_crs(system, system.geodetic_crs, always_xy=True).transform
    ends = [list(to_degrees(near[0] + step, near[1] + step)) for step in (0, 100)]
    if not all(map(math.isfinite, ends[0] + ends[1])):
        return unit
    local = geodesic_length(ends) / math.hypot(100, 100)
    return local if abs(local / unit - 1) > 0.005 else unit
