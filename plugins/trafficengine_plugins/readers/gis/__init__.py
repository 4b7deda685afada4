"""Shapefiles and GeoPackages. Their layers are read as GeoJSON's features are, unless they are a model's links."""

import io
import re
import sqlite3
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from trafficengine.plugin import Draft, InputError, Reader, ReadOption, Source
from trafficengine_plugins.readers import geojson
from trafficengine_plugins.readers.gis import model
from trafficengine_plugins.readers.links import TOLLS

Feature = dict[str, Any]
_PARTS = ("shp", "shx", "dbf", "prj", "cpg")
_SHAPEFILE_OF_LINES = re.compile(r"\0\0'\n\0{20}.{1,5}\x03\0\0[\x03\r\x17]\0\0\0", re.DOTALL)
_OF_THE_PROGRAM = re.compile("layer_styles|qgis_projects")
_BYTES_A_FEATURE = 100  # at least, once it is read


def _read_shapefile(source: Source) -> Draft:
    stem, packed = source.filename.rpartition(".")[0], io.BytesIO()
    parts = {part: file for file in source.beside("*") for part in _PARTS if file.filename == f"{stem}.{part}"}
    if lacking := [f"{stem}.{part}" for part in _PARTS[:3] if part not in parts]:
        raise InputError(f"{source.name}: a Shapefile is several files; put {' and '.join(lacking)} beside it")
    with zipfile.ZipFile(packed, "w") as archive:
        for part, file in parts.items():
            archive.writestr(f"roads.{part}", file.data())
    others = (file.filename for file in source.beside("*.shp") if file.name != source.name)
    source.unread("neighbouring layers", dict.fromkeys(others, 0), harmless=True)
    with _gdal(source):
        return _draft(source, *_features(source, packed.getvalue(), None), [])


def _read_geopackage(source: Source) -> Draft:
    data = _committed(source)
    with _gdal(source) as pyogrio:
        kinds = {str(name): str(kind) for name, kind in pyogrio.list_layers(data)}
        lines = [name for name, kind in kinds.items() if re.search("LineString|Unknown|Curve", kind)]
        if not lines:
            raise InputError(f"{source.name}: none of its layers holds lines; give the file with the roads")
        points = [name for name, kind in kinds.items() if kind.startswith("Point") and "node" in name.lower()][:1]
        layer = source.choice("layer", lines)
        others = (name for name in kinds if name not in (layer, *points))
        counts = {name: max(pyogrio.read_info(data, layer=name)["features"], 0) for name in others}
        source.unread("layers", counts, harmless=_OF_THE_PROGRAM)
        nodes = [feature for name in points for feature in _features(source, data, name)[0]]
        return _draft(source, *_features(source, data, layer), nodes)


def _committed(source: Source) -> bytes:
    """While a GIS has the file open, its latest edits are in a log beside it. They are merged in a copy."""
    logs = [file for file in source.beside("*-wal") if file.name == f"{source.name}-wal" and file.head]
    if not logs:
        return source.data()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy")
        copy.write_bytes(source.data())
        Path(folder, "copy-wal").write_bytes(logs[0].data())
        try:
            with closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.Error as error:
            raise InputError(f"{logs[0].name}: cannot be read ({error}); close the GeoPackage in your GIS") from None
        source.check_size(copy.stat().st_size)
        return copy.read_bytes()


@contextmanager
def _gdal(source: Source) -> Iterator[Any]:
    try:
        import pyogrio
    except ImportError:
        raise InputError(f'{source.name}: this format needs pip install "trafficengine[formats]"') from None
    from shapely.errors import ShapelyError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL remarks on the name of its copy in memory
            yield pyogrio
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError, ShapelyError) as error:
        cause = re.sub(r"/vsi\S+", "it", str(error)).partition(";")[0][:200]
        raise InputError(f"{source.name}: cannot be read ({cause}); export it again, or set --encoding") from None


def _features(source: Source, data: bytes, layer: str | None) -> tuple[list[Feature], str | None]:
    """As GeoJSON lists them, and their coordinate system."""
    import pyogrio
    import shapely

    source.check_size(_BYTES_A_FEATURE * pyogrio.read_info(data, layer=layer)["features"])
    options = {"layer": layer, "encoding": None if layer else source.option("encoding"), "force_2d": True}
    about, _, shapes, columns = pyogrio.raw.read(data, datetime_as_string=True, **options)
    names, rows = [str(name).lower() for name in about["fields"]], [column.tolist() for column in columns]
    return [
        {
            "properties": dict(zip(names, values, strict=True)),
            "geometry": shape and _in_lists(shapely.geometry.mapping(shape)),
        }
        for shape, *values in zip(shapely.from_wkb(shapes), *rows, strict=True)
    ], about["crs"]


def _in_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _in_lists(item) for key, item in value.items()}
    return list(map(_in_lists, value)) if isinstance(value, tuple | list) else value


def _draft(source: Source, lines: list[Feature], crs: str | None, points: list[Feature]) -> Draft:
    for point in points:
        values = point["properties"]
        values["node"] = next((values.pop(key) for key in ("node", "node_id", "osmid", "id") if key in values), None)
    draft = geojson.draft_of({"crs": crs, "features": lines + points}, source)
    if model.is_link_table(draft):
        model.read_links(draft, source)
    return draft


def _is_geopackage(opening: str) -> bool:
    return opening.startswith("sqlite format 3") and re.search("gpkg|gp1[01]", opening[:100]) is not None


SHAPEFILE = Reader(
    "shapefile",
    lambda opening: _SHAPEFILE_OF_LINES.match(opening) is not None,
    _read_shapefile,
    companions=tuple(f"*.{part}" for part in _PARTS[1:]),
    main=("*.shp",),
    options=(TOLLS,),
)
_LAYER = ReadOption("layer", "The layer of roads in a GeoPackage that has several.")
GEOPACKAGE = Reader("geopackage", _is_geopackage, _read_geopackage, options=(_LAYER, TOLLS))
