"""Names the tags and attributes that nothing has read, once the roads and junctions are made."""

import re
from collections import Counter
from itertools import chain

from trafficengine._network.io.attributes import DEGREES
from trafficengine._network.io.survey import Survey
from trafficengine._network.io.values import label
from trafficengine._network.keys import ROAD_KEYS
from trafficengine._network.osm_tags import harmless
from trafficengine._network.osm_tags.marks import uses_junction_tags
from trafficengine.plugin import Tracked
from trafficengine.plugin._text import option, unread_notes

# What says where a record is or how it is listed, and nothing about it.
_STRUCTURE = re.compile(
    r"@.*|u|v|from|to|key|id|reversed|label|url|x|y|pos|osm_?id|street_count|geometry|" + "|".join(chain(*DEGREES))
)
_DESCRIPTIVE = re.compile(
    r"(.*_)?(id|name|date|notes?|comments?|zip|descr(iption)?)(_.*)?|(object|global|f|g)id(_\d+)?|street|shape_.*"
)
_BY_VALUE = ("highway", "barrier", "railway", "crossing", "traffic_signals")  # a node's tags that say what it is


Records = dict[bool, list[Tracked]]  # by whether they are OpenStreetMap's


def tags_of_roads(survey: Survey) -> Records:
    """To be taken before any roads are merged. The pieces and directions of a line share its tags, and count once."""
    tagged = {id(link.tags): (link.tags, link.osm) for link in survey.links if isinstance(link.tags, Tracked)}
    return {kind: [tags for tags, osm in tagged.values() if osm == kind] for kind in (True, False)}


def name_unused(survey: Survey, records: Records) -> None:
    ways, lines = _telling(Tracked.unread(records[True])), _telling(Tracked.unread(records[False]))
    remedy = f"To use one, give KEY=NAME to {option('attribute')}."
    survey.notes += unread_notes("attributes of the lines", lines, _DESCRIPTIVE, remedy)
    if not uses_junction_tags(survey):
        ways = {key: count for key, count in ways.items() if not key.startswith("turn:")}
    ours = next((key for key in ROAD_KEYS if key in ways and key != "toll"), None)
    remedy = f"If one is yours, say so with {option('attribute')}, as in {ours}={ours}." if ours else ""
    survey.notes += unread_notes("tags of the map's roads", harmless.by_family(ways), harmless.OF_WAYS, remedy)
    if uses_junction_tags(survey) and survey.node_tags:
        survey.notes += unread_notes(
            "tags of the map's nodes", harmless.by_family(_of_nodes(survey, records[True])), harmless.OF_NODES
        )


def _telling(counts: Counter[str]) -> dict[str, int]:
    return {key: count for key, count in counts.items() if not _STRUCTURE.fullmatch(key)}


def _of_nodes(survey: Survey, ways: list[Tracked]) -> dict[str, int]:
    """Of those on roads. A node that had no effect has none of its tags used, whichever were looked at."""
    lists = [nodes for tags in ways if isinstance(nodes := tags.get("@nodes"), list)]
    on_roads = {label(node) for nodes in lists for node in nodes}
    counts = Counter[str]()
    for node, tags in survey.node_tags.items():
        if node in on_roads or not lists:
            for key in tags.keys() - tags.read if node in survey.used_marks else tags:
                counts[f"{key}={tags[key]}" if key in _BY_VALUE else key] += 1
    return _telling(counts)
