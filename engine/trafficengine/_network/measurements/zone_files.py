"""The user's zones: polygons, or SUMO's `taz` with their edges."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._network.io.crs import LON_LAT, crs_name
from trafficengine._network.io.layers import GIS_SUFFIXES, read_layer
from trafficengine._network.measurements.columns import words
from trafficengine._network.measurements.sites import number
from trafficengine._network.measurements.streets import Streets, transformed
from trafficengine._network.measurements.xml_counts import xml_root
from trafficengine.plugin._source import Source, files_at

_NAMES = ("zone", "zone_id", "taz", "taz_id", "id", "no", "name")
_TOTALS = ("productions", "production", "origins"), ("attractions", "attraction", "destinations")


class StatedZone(NamedTuple):
    """It has an `outline`, or else the weights of the nodes at which its trips start, and of those where they end."""

    name: str
    totals: tuple[float, float]  # its productions and attractions; NaN if not stated
    outline: Any = None  # shapely's, in the streets' metres
    ends: tuple[Mapping[int, float], Mapping[int, float]] = ({}, {})


def read_zones(path: Path, streets: Streets, notes: list[str]) -> list[StatedZone]:
    files = files_at(path, {}, notes)
    if not (files := [file for file in files if file.filename.endswith(GIS_SUFFIXES)] or files):
        raise InputError(f"{path}: holds no file; give one of zones")
    source = files[0]
    zones = _taz(source, streets) if source.opening.startswith("<") else _polygons(source, path, streets)
    if not zones:
        raise InputError(f"{source.name}: holds no zones; give polygons, or SUMO's <taz> elements")
    names = [zone.name for zone in zones]
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise InputError(f"{source.name}: two zones are called {twice[0]!r}; give each a `zone` of its own")
    return zones


def _totals(keys: Mapping[str, Any]) -> tuple[float, float]:
    found = []
    for names in _TOTALS:
        text = next((str(keys[name]) for name in names if str(keys.get(name)) not in ("None", "nan", "")), None)
        if (value := np.nan if text is None else number(text)) is None or value < 0:
            raise InputError(f"its {names[0]} are {str(text)[:40]!r}; write a number, zero or more")
        found.append(value)
    return found[0], found[1]


def _taz(source: Source, streets: Streets) -> list[StatedZone]:
    zones, lacking = list[StatedZone](), list[str]()
    problems, numbers = Problems(source.name), streets.scenario.road_numbers
    for taz in xml_root(source).iter("taz"):
        with problems.at(f"taz {taz.get('id', '')!r}"):
            ends: tuple[dict[int, float], dict[int, float]] = {}, {}
            for weights, tag, nodes in zip(
                ends, ("tazSource", "tazSink"), (streets.source, streets.target), strict=True
            ):
                stated = dict.fromkeys(taz.get("edges", "").split(), "1")
                for edge, text in (
                    stated | {each.get("id", ""): each.get("weight", "1") for each in taz.iter(tag)}
                ).items():
                    if (weight := number(text)) is None or weight < 0:
                        raise InputError(f"the weight of {edge!r} is {text[:40]!r}; write a number, zero or more")
                    if edge not in numbers:
                        lacking.append(edge)
                    elif weight:
                        node = int(nodes[numbers[edge]])
                        weights[node] = weights.get(node, 0.0) + weight
            if not any(ends):
                remedy = (
                    suggest(lacking[-1], numbers) if lacking else "list its `edges`, as SUMO's edgesInDistricts does"
                )
                raise InputError(f"it names no road of the network; {remedy}")
            keys = {words(each.get("key", "")): each.get("value") for each in taz.iter("param")}
            zones.append(StatedZone(taz.get("id", str(len(zones) + 1)), _totals(keys | taz.attrib), None, ends))
    problems.raise_if_any()
    if lacking:
        source.warn(f"The network lacks {len(set(lacking)):,} of the zones' edges, such as {lacking[0]!r}.")
    return zones


def _polygons(source: Source, path: Path, streets: Streets) -> list[StatedZone]:
    """Coordinates of no stated system are degrees if they can be, and else the network's own."""
    import shapely

    zones, problems = [], Problems(source.name)
    crs, features = read_layer(path) if source.filename.endswith(GIS_SUFFIXES) else _geojson(source)
    for count, (shape, properties) in enumerate(features, 1):
        keys = {words(str(key)): value for key, value in properties.items() if value is not None}
        name = next((str(keys[key]).removesuffix(".0") for key in _NAMES if key in keys), str(count))
        with problems.at(f"zone {name[:40]!r}"):
            if shape is None or shape.is_empty or not shape.geom_type.endswith("Polygon"):
                raise InputError("it is no polygon; give its outline, or delete it")
            own = crs or (LON_LAT if np.abs(shape.bounds).max() <= 180 else streets.crs)

            def in_metres(points: Any, own: str | None = own) -> Any:
                in_degrees = streets.crs and own and transformed(points, own, LON_LAT)
                return streets.from_degrees(in_degrees) if streets.crs else points

            zones.append(StatedZone(name, _totals(keys), shapely.transform(shape, in_metres)))
    problems.raise_if_any()
    return zones


def _geojson(source: Source) -> tuple[str | None, list[tuple[Any, Mapping[str, Any]]]]:
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    document = source.json()
    try:
        return crs_name(document.get("crs")), [
            (each.get("geometry") and shape(each["geometry"]), {"id": each.get("id"), **(each.get("properties") or {})})
            for each in document.get("features", [document])
        ]
    except (AttributeError, KeyError, TypeError, ValueError, IndexError, ShapelyError) as error:
        raise InputError(f"{source.name}: these are not GeoJSON's features ({error}); export the zones again") from None
