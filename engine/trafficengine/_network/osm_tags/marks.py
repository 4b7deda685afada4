"""The nodes whose tags matter to traffic: signals, signs, barriers, and those that a restriction passes."""

from typing import Any

from trafficengine._network.io.survey import Link, Survey
from trafficengine._network.keys import NODE_KEYS
from trafficengine._network.osm_tags.access import blocks_cars
from trafficengine._network.osm_tags.tags import Tags, first
from trafficengine._network.osm_tags.ways import sides, unpacked
from trafficengine.plugin import Tracked
from trafficengine.plugin._text import option

SIGNS = {"stop": "stop", "give_way": "yield", "mini_roundabout": "yield"}
_PLAIN = frozenset(("x", "y", "osmid", "street_count"))
_NOT_BY_THE_CLOCK = frozenset(
    ("no", "blinker", "emergency", "ramp_meter", "continuous_green", "level_crossing", "bridge", "tram_priority")
)


def take_marks(survey: Survey, nodes: dict[str, dict[str, Any]]) -> None:
    """Put their tags in `survey.marks`. A map's points keep only their position, and go if they are no mark."""
    signals = 0
    for name, values in list(nodes.items()):
        if _PLAIN.issuperset(values):
            continue
        tags = Tracked({} if survey.tidied else unpacked(dict(values)))
        signals += (lights := is_signal(tags))
        if (lights or sign(tags) or blocks_cars(tags) or "@relations" in tags) and uses_junction_tags(survey):
            survey.marks[name] = tags
            values.pop("highway", None)
        if "@id" in values:
            nodes[name] = {axis: values[axis] for axis in "xy" if axis in values}
            if name not in survey.marks:
                del nodes[name]
        else:
            for key in NODE_KEYS:  # these stay on the node
                tags.pop(key, None)
        if survey.osm or "@id" in values or name in survey.marks:
            survey.node_tags[name] = tags
    if not uses_junction_tags(survey):
        survey.note(signals, "traffic signal", f"Ignored {{}}, as {option('junction_tags')} says.")


def uses_junction_tags(survey: Survey) -> bool:
    return survey.options.get("junction_tags") != "ignore"


def is_signal(tags: Tags) -> bool:
    return "traffic_signals" in first(tags, "highway") and _NOT_BY_THE_CLOCK.isdisjoint(first(tags, "traffic_signals"))


def is_for_pedestrians(tags: Tags) -> bool:
    return any("crossing" in word for word in first(tags, "traffic_signals"))


def sign(tags: Tags) -> str:
    return next((SIGNS[word] for word in first(tags, "highway") if word in SIGNS), "")


def faces(tags: Tags, link: Link) -> bool:
    """Whether a signal or sign is meant for those who drive along this link."""
    facing = {"forward", "backward"}.intersection(first(tags, "traffic_signals:direction", "direction"))
    return not facing or not facing.isdisjoint(sides(link))
