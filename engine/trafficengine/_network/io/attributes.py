"""Sorts a draft's attributes into the project's own, those that only inform them, and foreign ones."""

import re
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

from trafficengine._core.errors import suggest
from trafficengine._network.io.formats import trip_columns
from trafficengine._network.io.records import Values, column, in_batches, keys_in
from trafficengine._network.io.survey import Link, Survey
from trafficengine._network.io.values import (
    coordinate,
    decode_all,
    decode_text,
    filled,
    label,
    points,
    resembles,
    truth,
)
from trafficengine._network.keys import GRAPH_KEYS, NODE_KEYS, ROAD_KEYS
from trafficengine._network.osm_tags.access import LIMITED, OPEN
from trafficengine._network.osm_tags.marks import take_marks
from trafficengine._network.osm_tags.tags import NODE_JUNCTIONS, is_tagged, words
from trafficengine._network.osm_tags.ways import set_tags_aside, unpacked
from trafficengine.plugin import Tracked
from trafficengine.plugin._text import option

# Attributes whose name gives the unit: the key that each stands for, and that unit.
_WITH_UNIT = {f"length_{unit}": ("length", unit) for unit in ("m", "km", "ft", "mi")} | {
    f"speed_{unit}": ("speed", unit) for unit in ("kmh", "mph")
}
_INFORMING = ("oneway", "directed", "free_flow_time", "total_capacity", "maxspeed", "speed_kph")
_ROAD_KEYS = frozenset(ROAD_KEYS)
_ROAD_TAGS = frozenset(
    (*_INFORMING, *_WITH_UNIT, "one_way", "u", "v", "from", "to", "key", "id", "reversed", "label", "url")
)
DEGREES = (("lon", "lat"), ("longitude", "latitude"), ("lng", "lat"), ("long", "lat"))
_NODE_TAGS = frozenset(("id", "label", "url", "description", "pos", "z", *(name for pair in DEGREES for name in pair)))
_LATE_KEYS = frozenset(("closed", "access", "reserved_lanes"))  # which files had as their own before they were ours
_GRAPH_TAGS = frozenset(("node_default", "edge_default", "name", "id", "description"))
_OSMNX_SETTINGS = re.compile(
    r"simplified|consolidated|created_\w+|boundary\w*|area|[nm]|k_avg"
    r"|(streets?|edge|node|intersection|circuity|self_loop)_\w+"
)


def sort_attributes(survey: Survey) -> None:
    """Fill the survey's settings, links and nodes from its draft."""
    batches: Iterable[list[Values]] = in_batches(map(unpacked, map(filled, survey.draft.roads)))
    nodes = {name: filled(values) for name, values in survey.draft.nodes.items()}
    if survey.options.get("attribute"):
        _rename(survey, list(chain.from_iterable(batches := list(batches))), list(nodes.values()))
    columns = set[str]()
    for roads in batches:
        survey.links += _links(survey, roads, columns)
    survey.osm = any(link.osm for link in survey.links)
    survey.settings = _settings(survey)
    take_marks(survey, nodes)
    survey.nodes = {name: _node(survey, name, values) for name, values in nodes.items()}
    names = list(nodes)
    decode_all(list(survey.nodes.values()), NODE_KEYS, lambda index: f"node {names[index]}", survey.problems)
    for link in survey.links:
        if (link.source not in nodes or link.target not in nodes) and link.source:
            survey.nodes.setdefault(link.source, {})
            survey.nodes.setdefault(link.target, {})


def _settings(survey: Survey) -> dict[str, Any]:
    settings = {key: value for key, value in filled(survey.draft.settings).items() if key not in _GRAPH_TAGS}
    if survey.osm and not survey.tidied:
        settings = {key: value for key, value in settings.items() if not _OSMNX_SETTINGS.fullmatch(key)}
    for key in labels_in(settings):
        survey.notes.append(f"The graph's `{key}` is {settings.pop(key)!r:.60}, which is not ours, and is ignored.")
    decode_text(settings, GRAPH_KEYS, "the network", survey.problems)
    return settings


def labels_in(settings: Mapping[str, Any]) -> dict[str, str]:
    """The keys whose name a file uses for words of its own, as in `scheme = "30 zone"`, with what we would expect."""
    expected = {"scheme": "godunov or muscl", "variation": "a table, such as { days = 20, demand = 0.1 }"}
    return {key: words for key, words in expected.items() if _is_a_label(key, settings.get(key))}


def _is_a_label(key: str, value: Any) -> bool:
    if not isinstance(value, str | int | float) or truth(value) is False:
        return False
    return not (resembles(str(value).lower(), ("godunov", "muscl")) if key == "scheme" else str(value).startswith("{"))


def _rename(survey: Survey, roads: list[dict[str, Any]], nodes: list[dict[str, Any]]) -> None:
    road_keys = ("source", "target", *ROAD_KEYS, *_INFORMING)
    for ours, theirs in survey.options.get("attribute", {}).items():
        place = f"{option('attribute')} {ours}={theirs}"
        records = roads if ours in road_keys else nodes
        if ours not in (*road_keys, *NODE_KEYS):
            if ours not in (columns := trip_columns(survey.registry)):
                remedy = suggest(ours, (*road_keys, *NODE_KEYS, *columns))
                survey.problems.add(place, f"{ours!r} is not a key; {remedy} The key goes before the =")
        elif not any(theirs in record for record in records):
            present = dict.fromkeys(key for record in records for key in record)
            survey.problems.add(place, f"the file has no attribute {theirs!r}; {suggest(theirs, present)}")
        elif ours != theirs:
            for record in records:
                record.pop(ours, None)
                if theirs in record:
                    record[ours] = record.pop(theirs)


def _links(survey: Survey, roads: list[Values], columns: set[str]) -> list[Link]:
    """A batch of them. Each pass is made only if some road has a key that calls for it.

    What is read is tracked for each way of a map. Other records are rows of a table, which share the `columns` read.
    """
    links, keys = [Link(*_ends(road), road, {}) for road in roads], keys_in(roads)
    for link in links if keys & _LATE_KEYS else ():
        link.tags.update({key: link.values.pop(key) for key in _LATE_KEYS if _is_foreign(key, link.values)})
    for link in links if "highway" in keys or not keys <= _ROAD_KEYS else ():
        link.osm = is_tagged(link.values)
        if link.osm:
            set_tags_aside(survey, link)
        if not _ROAD_KEYS.issuperset(link.values):
            _set_others_aside(link, foreign=link.osm or survey.draft.centrelines)
    for link in links:
        if link.tags:
            link.tags = Tracked(link.tags, None if link.osm and survey.draft.centrelines else columns)
        if "geometry" in link.values:
            geometry = link.values.pop("geometry")
            with survey.problems.at(f"{link.place}: geometry"):
                link.values["geometry"] = points(geometry)
        elif not link.source:
            survey.problems.add(link.place, "it has no ends; give it a line, or `source` and `target`")
    for key in keys & {"road", "name", "highway"}:
        for road in roads if not set(map(type, column(roads, key, ""))) <= {str} else ():
            if key in road and type(road[key]) is not str:
                road[key] = label(road[key])
    decode_all(roads, ROAD_KEYS, lambda index: links[index].place, survey.problems)
    return links


def _is_foreign(key: str, road: Values) -> bool:
    """Whether it is another program's attribute of that name, such as OpenStreetMap's `access=private`."""
    if (value := road.get(key)) is None:
        return False
    if key == "access":
        is_list = isinstance(value, list | tuple) or str(value).startswith(('["', "[]"))
        of_a_map = not (OPEN | LIMITED | {"no"} if is_tagged(road) else {"yes", "no"}).isdisjoint(words(value))
        return of_a_map or not (is_list or (value == "bus" and not is_tagged(road)))
    is_table = isinstance(value, list | tuple | Mapping) or str(value).startswith(("[[", "{"))
    return not is_table and (key != "closed" or truth(value) is None)


def _ends(road: dict[str, Any]) -> tuple[str, str]:
    source, target = road.pop("source", None), road.pop("target", None)
    from_osmnx = source is None or target is None
    if from_osmnx:
        source, target = road.get("u"), road.get("v")
    if source is None or target is None:
        return "", ""
    ends = (source, target) if type(source) is type(target) is str else (label(source), label(target))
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
        if name in _WITH_UNIT and _WITH_UNIT[name][0] not in values:
            key, unit = _WITH_UNIT[name]
            values[key] = f"{values.pop(name)} {unit}"
        elif name in _ROAD_TAGS or (foreign and not resembles(name, ROAD_KEYS)):
            link.tags[name] = values.pop(name)


def _node(survey: Survey, name: str, values: dict[str, Any]) -> dict[str, Any]:
    if "x" not in values and "y" not in values:
        _find_position(survey, values)
    if survey.osm and str(values.get("junction")) in NODE_JUNCTIONS:
        del values["junction"]
    if survey.osm:
        values = {key: value for key, value in values.items() if resembles(key, NODE_KEYS)}
    for key in _NODE_TAGS.intersection(values):
        del values[key]
    if ("x" in values) != ("y" in values):
        survey.problems.add(f"node {name}", "it has only one of x and y; give both or neither")
    for axis in ("x", "y"):
        if axis in values and not (type(values[axis]) is float and abs(values[axis]) < 1e12):
            with survey.problems.at(f"node {name}: {axis}"):
                values[axis] = coordinate(values[axis])
    return values


def _find_position(survey: Survey, values: dict[str, Any]) -> None:
    for longitude, latitude in DEGREES:
        if longitude in values and latitude in values:
            values["x"], values["y"] = values[longitude], values[latitude]
            survey.in_degrees = True
            return
    if isinstance(position := values.get("pos"), list | tuple) and len(position) >= 2:
        values["x"], values["y"] = position[:2]
