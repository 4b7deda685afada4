"""The nodes whose tags matter to traffic: signals, signs, barriers, and those that a restriction passes."""

from collections import Counter
from typing import Any

from trafficengine._reading.osm.access import blocks_cars
from trafficengine._reading.osm.tags import Tags, first, words
from trafficengine._reading.osm.ways import sides, tally, unpacked
from trafficengine._reading.survey import Link, Survey
from trafficengine.plugin._text import option

SIGNS = {"stop": "stop", "give_way": "yield", "mini_roundabout": "yield"}
_PLAIN = frozenset(("x", "y", "osmid", "street_count"))
_NOT_BY_THE_CLOCK = frozenset(
    ("no", "blinker", "emergency", "ramp_meter", "continuous_green", "level_crossing", "bridge", "tram_priority")
)


def take_marks(survey: Survey, nodes: dict[str, dict[str, Any]]) -> None:
    """Put their tags in `survey.marks`. A map's points keep only their position, and go if they are no mark."""
    unused = Counter[str]()
    for name, values in list(nodes.items()):
        if _PLAIN.issuperset(values):
            continue
        tags = {} if survey.tidied else unpacked(dict(values))
        marked = is_signal(tags) or sign(tags) or blocks_cars(tags) or "@relations" in tags
        if marked and uses_junction_tags(survey):
            survey.marks[name] = tags
            values.pop("highway", None)
        elif what := _unused(tags):
            unused[what] += 1
        if "@id" in values:
            nodes[name] = {axis: values[axis] for axis in "xy" if axis in values}
            if name not in survey.marks:
                del nodes[name]
    if not uses_junction_tags(survey):
        signals = unused["highway=traffic_signals"]
        survey.note(signals, "traffic signal", f"Ignored {{}}, as {option('junction_tags')} says.")
    elif unused:
        survey.notes.append(f"Not used: these tags of OpenStreetMap's nodes: {tally(unused)}.")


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


def _unused(tags: Tags) -> str | None:
    if is_signal(tags):
        return "highway=traffic_signals"
    if "traffic_signals" in first(tags, "highway"):
        return f"traffic_signals={words(tags['traffic_signals'])[0]}"
    if tags.get("crossing") == "traffic_signals":
        return "crossing=traffic_signals"
    return "railway=level_crossing" if tags.get("railway") == "level_crossing" else None
