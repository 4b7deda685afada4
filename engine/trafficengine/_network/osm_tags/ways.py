"""Takes OpenStreetMap's tags off the records that carry them, and leaves out what is not for cars."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from trafficengine._core.errors import InputError
from trafficengine._network.io.survey import Link, Survey
from trafficengine._network.io.values import filled, truth
from trafficengine._network.keys import ROAD_KEYS
from trafficengine._network.osm_tags import access, buses, tags
from trafficengine._network.osm_tags.lanes import bus_lanes, car_lanes
from trafficengine.plugin._text import parse_json

_HSTORE = re.compile(r'"([^"]+)"=>"([^"]*)"')
_GEOFABRIK_ONEWAY = {"F": "yes", "T": "-1", "B": "no"}
_LAUNDERED = re.compile(r"(lanes|turn|maxspeed|oneway|bus|psv)_\w+")  # databases write lanes:forward as lanes_forward
_DESCRIPTIVE = ("highway", "name", "geometry")


def unpacked(record: dict[str, Any]) -> dict[str, Any]:
    """With its tags as OpenStreetMap spells them. Overpass and GDAL pack them, and Geofabrik renames them."""
    if "tags" in record or "other_tags" in record:
        packed = record.pop("tags", None)
        if isinstance(packed, str):
            with suppress(InputError):
                packed = parse_json(packed)
        if not isinstance(packed, Mapping):
            packed = dict(_HSTORE.findall(str(record.pop("other_tags", ""))))
        record = filled(packed) | record
    if "fclass" in record and "osm_id" in record:
        record.setdefault("highway", str(record.pop("fclass")).partition("_grade")[0])
        if code := _GEOFABRIK_ONEWAY.get(str(record.get("oneway")).upper()):
            record["oneway"] = code
    return record


def set_tags_aside(survey: Survey, link: Link) -> None:
    """Some tags have our names, but another meaning. A tag is text, so on a map's way only other values are ours."""
    values = link.values
    raw = survey.draft.centrelines and ("@id" in values or "osm_id" in values)
    chosen = survey.options.get("attribute", {})
    for key, value in list(values.items()):
        text = isinstance(value, str) and not value.startswith(("[", "{"))
        if key in ("lanes", "width") or ":" in key:
            link.tags[key] = values.pop(key)
        elif key in _DESCRIPTIVE or key in chosen:
            continue
        elif _respelt(key) != key and (text or key not in ROAD_KEYS):
            link.tags.setdefault(_respelt(key), values.pop(key))
        elif (text and (raw or (key in ("priority", "road") and _is_a_word(key, value)))) or _counts_spaces(key, link):
            link.tags[key] = values.pop(key)
    if highway := tags.road_type(values.pop("highway", None)):
        values["highway"] = highway
    if name := " / ".join(tags.items(values.pop("name", None))):
        values["name"] = name
    link.against = truth(values.get("reversed", link.tags.get("reversed"))) is True
    if survey.draft.centrelines and access.one_way_for_cars(link.tags) == "both":
        values.pop("oneway", None)
        link.tags["oneway"] = "no"


def keep_motor_roads(survey: Survey) -> None:
    if not survey.osm:
        return
    typed = survey.draft.centrelines and any("highway" in link.values for link in survey.links)
    kept, left_out, passable = [], Counter[str](), Counter[str]()
    with_buses, for_buses = buses.has_buses(survey), 0
    for link in survey.links:
        kind = link.values.get("highway")
        if not link.osm:
            kept.append(link)
        elif why := access.why_closed(link.tags, kind) or (typed and not kind and "no highway tag"):
            for_buses += (is_for_buses := buses.lets_buses_in(link.tags, kind) and not truth(link.tags.get("area")))
            if is_for_buses and with_buses:
                kept.append(buses.keep_for_buses(link))
                continue
            left_out[why] += 1
            passable.update(access.ways_through(link.tags, kind))
        elif truth(link.tags.get("area")) and link.source == link.target:
            left_out["area"] += 1
        else:
            kept.append(link)
    survey.links = kept
    survey.note(left_out.total(), "way", f"Left out {{}} not for cars ({tally(left_out)}).")
    buses.note_without_buses(survey, for_buses, "{} for buses only")
    survey.unread("ways, which cars may take by ferry or at times,", passable)
    ways = [link for link in kept if link.osm]
    survey.note(
        sum(access.is_limited(link.tags) for link in ways),
        "way",
        "Opened {} to all traffic, although tagged as private or only for those with business there.",
    )


def keep_open_directions(survey: Survey) -> None:
    """Once each link is one direction: leave out those that are closed to cars, or keep them for buses."""
    if not survey.osm:
        return
    _note_unknown_sides(survey)
    kept, with_buses = [], buses.has_buses(survey)
    for link in survey.links:
        known = link.osm and link.against is not None and (link.two_way or survey.draft.centrelines)
        if known and any(":" in key for key in link.tags):
            (side,) = sides(link)
            only = access.one_way_for_cars(link.tags)
            link.two_way &= only not in tags.SIDES
            barred = only == tags.opposite(side) or access.is_closed(link.tags, side)
            if barred or car_lanes(link.tags, side, link.two_way) == 0:
                kind = link.values.get("highway")
                if with_buses and (
                    bus_lanes(link.tags, side, link.two_way) or buses.lets_buses_in(link.tags, kind, side)
                ):
                    kept.append(buses.keep_for_buses(link))
                continue
        kept.append(link)
    survey.note(len(survey.links) - len(kept), "direction", "Left out {} of ways in which cars may not drive.")
    survey.links = kept


def sides(link: Link) -> tuple[str, ...]:
    """The side of its way that a link is, or both if the file does not tell."""
    return tags.SIDES if link.against is None else (tags.BACKWARD if link.against else tags.FORWARD,)


def _note_unknown_sides(survey: Survey) -> None:
    """Early OSMnx lists both directions with the same tags, and no `reversed` to tell them apart."""
    if survey.draft.centrelines:
        return
    doubtful = [link for link in survey.links if link.osm and link.two_way and truth(link.tags.get("reversed")) is None]
    doubled = {id(link.tags) for link in doubtful if link.against}  # we made those, from a way that is listed once
    lost = 0
    for link in doubtful:
        if id(link.tags) not in doubled:
            link.against = None
            lost += any(key.endswith((":forward", ":backward")) or key.startswith("oneway:") for key in link.tags)
    survey.note(
        lost,
        "road",
        "Cannot tell which direction is forward on {} with tags for one direction, since `reversed` does not say: "
        "both got the mean speed and the fewer lanes. Read the raw map instead, or export it with a later OSMnx.",
    )


def tally(counts: Counter[str], most: int = 10) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in counts.most_common(most)) + ", ..." * (len(counts) > most)


@lru_cache(maxsize=4096)
def _respelt(key: str) -> str:
    return key.replace("_", ":").replace("both:ways", "both_ways") if _LAUNDERED.fullmatch(key) else key


def _is_a_word(key: str, value: str) -> bool:
    """Whether this is OpenStreetMap's `priority=forward` or `road=yes`, rather than a weight or a name."""
    return value.isalpha() if key == "priority" else value in ("yes", "no")


def _counts_spaces(key: str, link: Link) -> bool:
    """On a car park's way, `capacity` counts its spaces."""
    stated = link.tags | link.values if key == "capacity" else {}
    return stated.get("service") == "parking_aisle" or "amenity" in stated or "parking" in stated
