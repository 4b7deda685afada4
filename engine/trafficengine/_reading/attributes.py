"""Sorts a draft's attributes into the project's own, those that only inform them, and foreign ones."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from trafficengine._errors import InputError, suggest
from trafficengine._keys import GRAPH_KEYS, NODE_KEYS, ROAD_KEYS
from trafficengine._reading import osm
from trafficengine._reading.survey import Link, Survey
from trafficengine._reading.trips import COLUMNS
from trafficengine._reading.values import coordinate, decode_text, filled, label, points, resembles, truth
from trafficengine.plugin._text import option, parse_json

# Attributes whose name gives the unit: the key that each stands for, and that unit.
_WITH_UNIT = {f"length_{unit}": ("length", unit) for unit in ("m", "km", "ft", "mi")} | {
    f"speed_{unit}": ("speed", unit) for unit in ("kmh", "mph")
}
_INFORMING = ("oneway", "directed", "free_flow_time", "total_capacity", "maxspeed", "speed_kph")
_ROAD_KEYS = frozenset(ROAD_KEYS)
_ROAD_TAGS = frozenset(
    (*_INFORMING, *_WITH_UNIT, "one_way", "u", "v", "from", "to", "key", "id", "reversed", "label", "url")
)
_DEGREES = (("lon", "lat"), ("longitude", "latitude"), ("lng", "lat"), ("long", "lat"))
_NODE_TAGS = frozenset(("id", "label", "url", "description", "pos", "z", *(name for pair in _DEGREES for name in pair)))
_GRAPH_TAGS = frozenset(("node_default", "edge_default", "name", "id", "description"))
_OSMNX_SETTINGS = re.compile(
    r"simplified|consolidated|created_\w+|boundary\w*|area|[nm]|k_avg"
    r"|(streets?|edge|node|intersection|circuity|self_loop)_\w+"
)
_HSTORE = re.compile(r'"([^"]+)"=>"([^"]*)"')


def sort_attributes(survey: Survey) -> None:
    """Fill the survey's settings, links and nodes from its draft."""
    roads = [_unnested(filled(road)) for road in survey.draft.roads]
    nodes = {name: filled(values) for name, values in survey.draft.nodes.items()}
    _rename(survey, roads, list(nodes.values()))
    survey.links = [_link(survey, road) for road in roads]
    survey.osm = any(link.osm for link in survey.links)
    survey.settings = _settings(survey)
    survey.nodes = {name: _node(survey, name, values) for name, values in nodes.items()}
    for link in survey.links:
        if link.source:
            survey.nodes.setdefault(link.source, {})
            survey.nodes.setdefault(link.target, {})
    signals = sum(values.get("highway") == "traffic_signals" for values in nodes.values())
    survey.note(signals, "traffic signal", "Ignored {}, since the map gives no timings.")


def keep_motor_roads(survey: Survey) -> None:
    """Leave out the ways of OpenStreetMap that are not for cars."""
    if not survey.osm:
        return
    typed = survey.draft.centrelines and any("highway" in link.values for link in survey.links)
    kept, left_out = [], Counter[str]()
    for link in survey.links:
        kind = link.values.get("highway")
        if link.osm and (kind in osm.NOT_FOR_CARS or (typed and not kind)):
            left_out[kind or "no highway tag"] += 1
        elif link.osm and truth(link.tags.get("area")) and link.source == link.target:
            left_out["area"] += 1
        else:
            kept.append(link)
    survey.links = kept
    kinds = ", ".join(f"{kind} {count:,}" for kind, count in left_out.most_common(4))
    survey.note(left_out.total(), "way", f"Left out {{}} not for cars ({kinds}).")
    closed = sum(link.tags.get("access") in ("no", "private") for link in kept)
    survey.note(closed, "way", "Opened {} tagged access=private or access=no to all traffic.")


def _settings(survey: Survey) -> dict[str, Any]:
    settings = {key: value for key, value in filled(survey.draft.settings).items() if key not in _GRAPH_TAGS}
    if survey.osm and not survey.tidied:
        settings = {key: value for key, value in settings.items() if not _OSMNX_SETTINGS.fullmatch(key)}
    decode_text(settings, GRAPH_KEYS, "the network", survey.problems)
    return settings


def _unnested(road: dict[str, Any]) -> dict[str, Any]:
    """Lift tags that are packed into one attribute, as Overpass and GDAL pack them."""
    if "tags" not in road and "other_tags" not in road:
        return road
    tags = road.pop("tags", None)
    if isinstance(tags, str):
        with suppress(InputError):
            tags = parse_json(tags)
    if not isinstance(tags, Mapping):
        tags = dict(_HSTORE.findall(str(road.pop("other_tags", ""))))
    return filled(tags) | road


def _rename(survey: Survey, roads: list[dict[str, Any]], nodes: list[dict[str, Any]]) -> None:
    road_keys = ("source", "target", *ROAD_KEYS, *_INFORMING)
    for ours, theirs in survey.options.get("attribute", {}).items():
        place = f"{option('attribute')} {ours}={theirs}"
        records = roads if ours in road_keys else nodes
        if ours not in (*road_keys, *NODE_KEYS):
            if ours not in COLUMNS:
                remedy = suggest(ours, (*road_keys, *NODE_KEYS, *COLUMNS))
                survey.problems.add(place, f"{ours!r} is not a key; {remedy} The key goes before the =")
        elif not any(theirs in record for record in records):
            present = dict.fromkeys(key for record in records for key in record)
            survey.problems.add(place, f"the file has no attribute {theirs!r}; {suggest(theirs, present)}")
        elif ours != theirs:
            for record in records:
                record.pop(ours, None)
                if theirs in record:
                    record[ours] = record.pop(theirs)


def _link(survey: Survey, road: dict[str, Any]) -> Link:
    link = Link(*_ends(road), road, {}, osm.is_tagged(road))
    if not _ROAD_KEYS.issuperset(road):
        _set_others_aside(link, foreign=link.osm or survey.draft.centrelines)
    if "geometry" in road:
        geometry = road.pop("geometry")
        with survey.problems.at(f"{link.place}: geometry"):
            road["geometry"] = points(geometry)
    elif not link.source:
        survey.problems.add(link.place, "it has no ends; give it a line, or `source` and `target`")
    if link.osm:
        _set_tags_aside(link)
    for key in ("road", "name", "highway"):
        if key in road:
            road[key] = label(road[key])
    decode_text(road, ROAD_KEYS, link.place, survey.problems)
    return link


def _ends(road: dict[str, Any]) -> tuple[str, str]:
    source, target = road.pop("source", None), road.pop("target", None)
    from_osmnx = source is None or target is None
    if from_osmnx:
        source, target = road.get("u"), road.get("v")
    if source is None or target is None:
        return "", ""
    ends = label(source), label(target)
    # Where OSMnx lists a road once, `from` and `to` hold its direction, and its ends are in any order.
    if "from" in road and (from_osmnx or road.get("directed") is False):
        travelled = label(road["from"]), label(road.get("to"))
        if set(travelled) == set(ends):
            return travelled
    return ends


def _set_others_aside(link: Link, foreign: bool) -> None:
    """Attributes that are not ours stay for the schema to report, unless the whole road is foreign."""
    values = link.values
    for name in list(values):
        if name in _ROAD_TAGS or (foreign and not resembles(name, ROAD_KEYS)):
            link.tags[name] = values.pop(name)
            if name in _WITH_UNIT:
                key, unit = _WITH_UNIT[name]
                values.setdefault(key, f"{link.tags[name]} {unit}")


def _set_tags_aside(link: Link) -> None:
    """Some of OpenStreetMap's tags have our names, but another form or meaning."""
    values = link.values
    for key in ("lanes", "width"):
        if key in values:
            link.tags[key] = values.pop(key)
    if str(values.get("priority", "")).isalpha():
        del values["priority"]
    if highway := osm.road_type(values.pop("highway", None)):
        values["highway"] = highway
    if name := " / ".join(osm.items(values.pop("name", None))):
        values["name"] = name
    link.against = truth(link.tags.get("reversed")) is True


def _node(survey: Survey, name: str, values: dict[str, Any]) -> dict[str, Any]:
    if "x" not in values and "y" not in values:
        _find_position(survey, values)
    if survey.osm and str(values.get("junction")) in osm.NODE_JUNCTIONS:
        del values["junction"]
    if survey.osm:
        values = {key: value for key, value in values.items() if resembles(key, NODE_KEYS)}
    values = {key: value for key, value in values.items() if key not in _NODE_TAGS}
    if ("x" in values) != ("y" in values):
        survey.problems.add(f"node {name}", "it has only one of x and y; give both or neither")
    for axis in ("x", "y"):
        if axis in values and not (type(values[axis]) is float and abs(values[axis]) < 1e12):
            with survey.problems.at(f"node {name}: {axis}"):
                values[axis] = coordinate(values[axis])
    decode_text(values, NODE_KEYS, f"node {name}", survey.problems)
    return values


def _find_position(survey: Survey, values: dict[str, Any]) -> None:
    for longitude, latitude in _DEGREES:
        if longitude in values and latitude in values:
            values["x"], values["y"] = values[longitude], values[latitude]
            survey.in_degrees = True
            return
    if isinstance(position := values.get("pos"), list | tuple) and len(position) >= 2:
        values["x"], values["y"] = position[:2]
