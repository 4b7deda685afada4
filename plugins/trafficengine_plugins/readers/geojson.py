"""GeoJSON: this project's own, Overpass ways, OSMnx edge lists and cities' centrelines."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from trafficengine.plugin import Draft, InputError, Reader, Source, Tracked

_ELEMENT = re.compile(r"(node|way)/-?\d+")  # how Overpass names what OpenStreetMap holds
_ENDS = ("source", "target")  # on such a way they are tags: `source` is where the mapper looked
_AREAS = re.compile("(multi)?polygon")
_ABOUT_THE_FILE = frozenset((
    "type", "id", "bbox", "name", "title", "description", "generator", "copyright", "license", "timestamp", "metadata",
    "geometry_name", "totalfeatures", "numbermatched", "numberreturned", "links", "xy_coordinate_resolution",
))  # fmt: skip


def _read(source: Source) -> Draft:
    return draft_of(source.json(), source)


def draft_of(document: Any, source: Source) -> Draft:
    """The roads and nodes of a feature or a collection, as JSON or another reader of layers gives it."""
    document = Tracked(_members(document))
    features = [document] if _type(document) == "feature" else document.get("features")
    settings = document.get("trafficengine", {})
    if not isinstance(features, list):
        raise InputError(f"{source.name}: this JSON has no list of `features`; export the roads as GeoJSON")
    if not isinstance(settings, dict):
        raise InputError(f"{source.name}: `trafficengine` must be an object of settings, in braces")
    draft = Draft(settings={"crs": document.get("crs"), **settings})
    left_out, members, problems = Counter[str](), Counter[str](), []
    read = document.read if features and features[0] is document else set[str]()
    for number, feature in enumerate(features, 1):
        try:
            if kind := _add(draft, tracked := Tracked(_members(feature), read), number):
                left_out[kind] += 1
            members.update(tracked.keys() - read)
        except InputError as error:
            problems.append(f"{source.name}: feature {number}: {error}")
    if problems:
        raise InputError(*problems)
    source.unread("features", left_out, harmless=_AREAS)
    members = members if read is document.read else members + Tracked.unread([document])
    source.unread("members", {name: count for name, count in members.items() if name not in _ABOUT_THE_FILE})
    draft.centrelines = _is_a_map(draft, "trafficengine" in document)
    return draft


def _members(value: Any) -> dict[str, Any]:
    return {key.strip().lower(): item for key, item in value.items()} if isinstance(value, dict) else {}


def _type(members: dict[str, Any]) -> str:
    return str(members.get("type")).strip().lower()


def _add(draft: Draft, feature: dict[str, Any], number: int) -> str | None:
    """Add the feature's roads or node. If it has none, return what kind of feature it is."""
    if not feature:
        raise InputError("it is not an object with `properties` and `geometry`; remove it")
    properties, geometry = _members(feature.get("properties")), _members(feature.get("geometry"))
    if _ELEMENT.fullmatch(element := str(properties.get("@id") or properties.get("id") or feature.get("id"))):
        properties = {key: value for key, value in properties.items() if key not in _ENDS} | {"@id": element}
    if lines := _joined(list(_lines(geometry))):
        draft.roads += _parts(properties, lines) if len(lines) > 1 else [{**properties, "geometry": lines[0]}]
    elif not geometry and properties.get("source") is not None and properties.get("target") is not None:
        draft.roads.append(properties)
    elif _type(geometry) in ("point", "none") and any(
        properties.get(key) is not None for key in ("node", "inflow", "outflow")
    ):
        _add_node(draft, properties, geometry, number)
    elif _type(geometry) == "point" and element.startswith("node/"):
        if element.removeprefix("node/") not in draft.nodes:  # it may be listed again as a relation's member
            _add_node(draft, properties | {"node": element.removeprefix("node/")}, geometry, number)
    elif "road" in properties and _type(geometry) in ("linestring", "none"):
        raise InputError(f"the road {properties['road']} has no line; give it one, or `source` and `target`")
    else:
        return _type(geometry)[:20] if geometry else "no geometry"
    return None


def _add_node(draft: Draft, properties: dict[str, Any], geometry: dict[str, Any], number: int) -> None:
    stated = properties.pop("node", None)
    name = str(int(stated) if isinstance(stated, float) and stated.is_integer() else stated).strip()
    if stated is None or not name:
        name = f"point{number}"
    if name in draft.nodes:
        raise InputError(f"a second node is named {name!r}; give each its own name")
    if geometry:
        position = geometry.get("coordinates")
        if not isinstance(position, list) or len(position) < 2:
            raise InputError(f"the node {name} has no position; write its coordinates as [x, y]")
        properties["x"], properties["y"] = position[:2]
    draft.nodes[name] = properties


def _lines(geometry: dict[str, Any]) -> Iterator[list[Any]]:
    kind, coordinates = _type(geometry), geometry.get("coordinates")
    if kind == "geometrycollection" and isinstance(geometry.get("geometries"), list):
        for member in geometry["geometries"]:
            yield from _lines(_members(member))
    elif kind in ("linestring", "multilinestring"):
        for line in coordinates if kind == "multilinestring" and isinstance(coordinates, list) else [coordinates]:
            if not isinstance(line, list):
                raise InputError("its coordinates are not a line; write them as [[x, y], ...]")
            if line:
                yield line


def _joined(lines: list[list[Any]]) -> list[list[Any]]:
    """The parts of a MultiLineString, with those that follow on from each other made one."""
    joined = lines[:1]
    for line in lines[1:]:
        if joined[-1][-1] == line[0]:
            joined[-1] += line[1:]
        else:
            joined.append(line)
    return joined


def _parts(properties: dict[str, Any], lines: list[list[Any]]) -> list[dict[str, Any]]:
    """A road for each separate part of one feature. They share its stated length."""
    if {"source", "target"} <= properties.keys() or {"u", "v"} <= properties.keys():
        return [{**properties, "geometry": [position for line in lines for position in line]}]
    parts = [{**properties, "geometry": line} for line in lines]
    try:
        spans = [sum(math.dist(a[:2], b[:2]) for a, b in pairwise(line)) for line in lines]
        lengths: list[float | None] = [float(properties["length"]) * span / sum(spans) for span in spans]
    except (LookupError, TypeError, ValueError, ArithmeticError):
        lengths = [None] * len(parts)
    for number, (part, length) in enumerate(zip(parts, lengths, strict=True), 1):
        part["length"] = length
        if part.get("road"):
            part["road"] = f"{part['road']}.{number}"
    return parts


def _is_a_map(draft: Draft, has_settings: bool) -> bool:
    """Whether the lines are streets as a map draws them, rather than one directed road each."""
    keys = {key for road in draft.roads for key in road}
    if {"source", "target"} <= keys or {"u", "v"} <= keys or "turns" in keys:
        return False
    names = [str(road["road"]) for road in draft.roads if road.get("road") is not None]
    if "@id" in keys or ("highway" in keys and len(names) < len(draft.roads) / 2):
        return True
    if names and len(set(names)) == len(names):
        return False
    return "tags" in keys or not (has_settings or draft.nodes)


def _recognises(opening: str) -> bool:
    marks = re.search(r"""["']\s*(feature(s|collection)?|trafficengine)\s*["']""", opening)
    return marks is not None and not opening.startswith("<")


READER = Reader("geojson", _recognises, _read)
