"""The polygons that a user has drawn in a GIS, and saved as a GeoPackage or a shapefile."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trafficengine._core.errors import InputError
from trafficengine._network.io.crs import crs_name

GIS_SUFFIXES = (".shp", ".gpkg")


def read_layer(path: Path) -> tuple[str | None, list[tuple[Any, Mapping[str, Any]]]]:
    """Its coordinate system, and each feature's shape and attributes."""
    import shapely

    try:
        from pyogrio import list_layers, raw
    except ImportError:
        raise InputError(f'{path}: reading it needs pyogrio; run pip install "trafficengine[formats]"') from None
    try:
        drawn = [str(name) for name, kind in list_layers(path.resolve()) if "Polygon" in str(kind) or kind == "Unknown"]
        about, _, shapes, columns = raw.read(path.resolve(), layer=drawn[0] if drawn else 0)
    except RuntimeError as error:
        raise InputError(f"{path}: cannot be read ({error}); export it again") from None
    if len(drawn) > 1:
        raise InputError(f"{path}: its layers {drawn[0]!r} and {drawn[1]!r} both hold polygons; export one by itself")
    rows = (dict(zip(about["fields"], [column[k] for column in columns], strict=True)) for k in range(len(shapes)))
    return crs_name(about["crs"]), list(zip(shapely.from_wkb(shapes), rows, strict=True))
