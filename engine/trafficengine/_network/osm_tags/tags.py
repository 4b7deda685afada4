"""The values of tags: road types, speeds, counts and widths. One that makes no sense counts as absent."""

import re
from collections.abc import Mapping
from functools import lru_cache
from statistics import fmean
from typing import Any

from trafficengine._core.errors import InputError
from trafficengine._core.units import quantity

Tags = Mapping[str, Any]
FORWARD, BACKWARD = SIDES = ("forward", "backward")  # along a way as it is drawn, and against it

# The speed in km/h, and the lanes in one direction, of a road whose tags do not say.
ROAD_TYPES = {
    "motorway": (100.0, 2), "motorway_link": (60.0, 1), "trunk": (80.0, 2), "trunk_link": (50.0, 1),
    "primary": (50.0, 1), "primary_link": (40.0, 1), "secondary": (50.0, 1), "secondary_link": (40.0, 1),
    "tertiary": (40.0, 1), "tertiary_link": (30.0, 1), "unclassified": (40.0, 1), "road": (40.0, 1),
    "residential": (30.0, 1), "service": (20.0, 1), "living_street": (10.0, 1),
    "elevator": (10.0, 1),  # some lift cars, and the others stand alone once the footways are gone
    "track": (20.0, 1), "pedestrian": (10.0, 1), "busway": (30.0, 1),  # where cars or buses are let in
}  # fmt: skip
NOT_FOR_CARS = frozenset((
    "footway", "path", "pedestrian", "steps", "cycleway", "bridleway", "corridor", "track", "platform",
    "escalator", "via_ferrata", "busway", "bus_guideway", "bus_stop", "raceway", "escape",
    "construction", "proposed", "planned", "abandoned", "disused", "razed", "no", "crossing",
    "trail", "services", "rest_area", "emergency_bay", "traffic_island", "ladder", "dismantled", "demolished",
))  # fmt: skip
NODE_JUNCTIONS = frozenset(
    ("yes", "no", "roundabout", "mini_roundabout", "circular", "intersection", "uncontrolled", "jughandle")
)
_IDS = frozenset(("osmid", "osm_id", "@id", "maxspeed", "lanes:forward", "lanes:backward"))
_IMPLYING = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")

# Limits that a sign implies, in km/h: first those of a kind of road, then the countries that differ.
_IMPLIED = {
    "none": 130.0, "walk": 7.0, "living_street": 10.0, "bicycle_road": 30.0, "urban": 50.0, "rural": 90.0,
    "trunk": 100.0, "motorway": 120.0, "nsl_restricted": 48.28032, "nsl_single": 96.56064,
    "nsl_dual": 112.65408, "ru:urban": 60.0, "by:urban": 60.0, "ru:living_street": 20.0,
    "ru:motorway": 110.0, "de:rural": 100.0, "at:rural": 100.0, "fr:rural": 80.0, "ch:rural": 80.0,
    "nl:rural": 80.0, "de:motorway": 130.0, "at:motorway": 130.0, "fr:motorway": 130.0,
    "it:motorway": 130.0, "gb:motorway": 112.65408, "gb:urban": 48.28032,
}  # fmt: skip
_ZONE = re.compile(r"[a-z-]+:(?:zone:?)?(\d{1,3})")
_FEET_AND_INCHES = re.compile(r"""(\d{1,3})'\s*(?:(\d{1,2})"?)?""")
_QUOTED = re.compile(r"""'([^']*)'|"([^"]*)\"""")


def is_tagged(attributes: Tags) -> bool:
    """Whether a road's attributes are OpenStreetMap's. Ours may have `highway` too, but not alone."""
    if "highway" in attributes and attributes.get("road", "yes") in ("yes", "no") and "speed" not in attributes:
        return True
    return not attributes.keys().isdisjoint(_IDS)


def items(value: object) -> tuple[str, ...]:
    """The values of a tag: OSMnx lists those of the ways that it merged, as a list or as its text."""
    if isinstance(value, list | tuple | set):
        return tuple(sorted(str(item).strip() for item in value))
    return () if value is None else _listed(str(value))


def words(value: object) -> list[str]:
    return [word.strip().lower() for item in items(value) for word in item.replace("|", ";").split(";")]


def first(tags: Tags, *keys: str) -> list[str]:
    """The values of the first of these keys that is there. It overrules the others, so they count as read too."""
    stated = [tags[key] for key in keys if key in tags]
    return words(stated[0]) if stated else []


def opposite(side: str) -> str:
    return BACKWARD if side == FORWARD else FORWARD


def per_lane(tags: Tags, key: str, side: str, two_way: bool) -> list[str]:
    """The values of `key:lanes` from left to right, as a driver on that side sees them."""
    value = tags.get(f"{key}:lanes:{side}", None if two_way else tags.get(f"{key}:lanes"))
    listed = items(value)
    return [lane.strip() for lane in listed[0].lower().split("|")][:49] if len(listed) == 1 else []


def is_roundabout(tags: Tags) -> bool:
    return "junction" in tags and not {"roundabout", "circular"}.isdisjoint(words(tags["junction"]))


def has_right_of_way(tags: Tags) -> bool:
    """Over those who enter the ring. One that is only `circular` has none."""
    return "roundabout" in first(tags, "junction")


def road_type(value: object) -> str | None:
    """The least of a road's types, as that one limits it."""
    types = words(value)
    return min(types, key=lambda name: (name not in NOT_FOR_CARS, ROAD_TYPES.get(name, (999,))), default=None)


def speed(value: object, unit: float = 1.0) -> float | None:
    """The mean of the limits in a tag, in km/h. `unit` is that of a bare number."""
    limits = [limit for word in words(value) if (limit := _limit(word, unit))]
    return fmean(limits) if limits else None


def speed_limit(tags: Tags, side: str, two_way: bool, unit: float) -> float | None:
    """The limit in km/h: of the lanes, of the side, of the way, or that which its zone implies."""
    of_the_way = tags.get("maxspeed")
    general = speed(tags.get(f"maxspeed:{side}"), unit) or speed(of_the_way, unit)
    by_lane = per_lane(tags, "maxspeed", side, two_way) or words(tags.get("maxspeed:lanes"))
    if limits := [limit for lane in by_lane if (limit := speed(lane, unit) or general)]:
        return fmean(limits)
    if general:
        return general
    zones = (word for key in _IMPLYING if key in tags for word in words(tags[key]) if ":" in word)
    return next(filter(None, map(speed, zones)), None)


def lanes(value: object) -> int | None:
    """The fewest lanes in a tag, since a road's narrowest part sets its capacity."""
    counts = [_amount(word, "number") for word in words(value)]
    return min((int(count) for count in counts if 1 <= count < 50), default=None)


def width(value: object) -> float | None:
    widths = []
    for word in words(value):
        match = _FEET_AND_INCHES.fullmatch(word)
        widths.append((int(match[1]) + int(match[2] or 0) / 12) * 0.3048 if match else _amount(word, "length"))
    return min((metres for metres in widths if 0 < metres < 200), default=None)


@lru_cache(maxsize=4096)
def _listed(text: str) -> tuple[str, ...]:
    if not (text.startswith("[") and text.endswith("]")):
        return (text,)
    quoted = [single or double for single, double in _QUOTED.findall(text)]
    return tuple(sorted(item.strip() for item in quoted or text[1:-1].split(",")))


@lru_cache(maxsize=4096)
def _limit(word: str, unit: float) -> float | None:
    if zone := _ZONE.fullmatch(word):
        word, unit = zone[1], 1.609344 if word.startswith(("gb:", "uk:", "us:")) else 1.0
    implied = _IMPLIED.get(word) or _IMPLIED.get(word.rpartition(":")[2])
    limit = implied or _amount(word, "number") * unit or _amount(word, "speed")
    return limit if 1 <= limit <= 400 else None


@lru_cache(maxsize=4096)
def _amount(word: str, kind: str) -> float:
    try:
        return quantity(word[:40].replace(",", "."), kind)
    except InputError:
        return 0.0
