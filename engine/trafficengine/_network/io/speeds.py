"""Gives each road its speed and its lanes, from what the file states or else from its type."""

import math
from collections import Counter
from statistics import fmean

from trafficengine._core.errors import InputError
from trafficengine._core.units import quantity
from trafficengine._network.io.lengths import unit_of
from trafficengine._network.io.survey import Link, Survey
from trafficengine._network.io.values import bare_number, scaled
from trafficengine._network.osm_tags import buses
from trafficengine._network.osm_tags import tags as osm
from trafficengine._network.osm_tags.lanes import bus_lanes, car_lanes
from trafficengine._network.osm_tags.ways import sides
from trafficengine.plugin._text import option

DEFAULT_SPEED = 50.0  # km/h
CONNECTOR_SPEED = 100.0  # km/h, for a road that is stated to take no time
LANE_CAPACITY = 2000.0  # veh/h: the most for a lane, where the lanes are ours to choose,
STATED_LANE_CAPACITY = 2400.0  # and where the file states them
CRITICAL_DENSITY = 75.0  # veh/km: half a lane's jam density, so jams travel no faster than the traffic

_NOTES = {
    "typed speed": "Took the speed of {} with no usable limit from the road type.",
    "default speed": f"Assumed {DEFAULT_SPEED:g} km/h for {{}} with no speed; if the file has speeds, "
    f"give speed=NAME to {option('attribute')}.",
    "bare speed": f"Took the speed of {{}} to be in km/h; if it is not, set {option('speed_unit')}.",
    "connector": f"Gave {{}} with no free-flow time or no length a speed of {CONNECTOR_SPEED:g} km/h.",
    "typed lanes": "Took the lanes of {} with no usable count from the road type.",
    "in turns": "Gave each direction half of the lanes, all day, on {} tagged oneway=reversible or alternating; "
    "if it changes by the clock, give `lanes` a schedule.",
    "one lane": "Assumed one lane for {} with no count of lanes.",
    "halved lanes": "Gave {} half the lanes of the two-way line, which are taken to count both directions.",
    "chosen lanes": "Chose the lanes of {} to carry the stated capacity, whose total is unchanged.",
}


def settle_speeds_and_lanes(survey: Survey) -> None:
    speed_unit, time_unit = unit_of(survey, "speed"), unit_of(survey, "time")
    doubtful_unit = survey.draft.centrelines and "speed_unit" not in survey.options
    assumed: list[str | None] = []
    for link in survey.links:
        try:
            if survey.draft.centrelines and not link.osm:
                assumed.append(_read_as_centreline(link))
            if doubtful_unit and isinstance(link.values.get("speed"), int | float):
                assumed.append("bare speed")
            assumed.append(_set_speed(link, speed_unit, time_unit))
            if "capacity_unit" in survey.options:
                _scale_capacity(link, survey.options["capacity_unit"])
            assumed.append(_set_lanes(link, survey.draft.centrelines))
        except InputError as error:
            survey.problems.add(link.place, str(error))
    _reserve_bus_lanes(survey)
    counts = Counter(filter(None, assumed))
    for assumption, sentence in _NOTES.items():
        survey.note(counts[assumption], "road", sentence)


def _reserve_bus_lanes(survey: Survey) -> None:
    found, with_buses = 0, buses.has_buses(survey)
    for link in survey.links if survey.osm else ():
        if link.osm and link.values.keys().isdisjoint(("access", "reserved_lanes")):
            found += bool(lanes := min(bus_lanes(link.tags, side, link.two_way) for side in sides(link)))
            if lanes and with_buses:
                buses.reserve(link, lanes)
    buses.note_without_buses(survey, found, "the bus lanes of {}")


def _read_as_centreline(link: Link) -> str | None:
    """A city's file writes 0 for what it does not know, and describes the whole of a two-way street."""
    values = link.values
    for key in ("speed", "lanes", "width"):
        if values.get(key) == 0:
            del values[key]
    if link.two_way and "width" in values:
        values["width"] = scaled(values["width"], 0.5)
    if link.two_way and (lanes := bare_number(values.get("lanes")) or 0) > 1:
        values["lanes"] = max(1, int(lanes // 2))
        return "halved lanes"
    return None


def _set_speed(link: Link, speed_unit: float, time_unit: float) -> str | None:
    values, tags = link.values, link.tags
    if "speed" in values:
        if speed_unit != 1:
            values["speed"] = scaled(values["speed"], speed_unit)
        return None
    if "free_flow_time" in tags and "length" in values:
        seconds = _amount(tags["free_flow_time"], "free_flow_time", "time", time_unit)
        metres = quantity(values["length"], "length")
        values["speed"] = 3.6 * metres / seconds if seconds and metres > 0 else CONNECTOR_SPEED
        return None if seconds and metres else "connector"
    limits = [limit for side in sides(link) if (limit := osm.speed_limit(tags, side, link.two_way, speed_unit))]
    if values.get("highway") == "living_street" and tags.get("maxspeed") == "none":  # no sign, yet no motorway
        limits = []
    if limit := fmean(limits) if limits else osm.speed(tags.get("speed_kph")):
        values["speed"] = limit
        return None
    usual = osm.ROAD_TYPES.get(values.get("highway", ""))
    values["speed"] = usual[0] if usual else DEFAULT_SPEED
    return "typed speed" if usual else "default speed"


def _scale_capacity(link: Link, unit: float) -> None:
    for table, key in ((link.values, "capacity"), (link.tags, "total_capacity")):
        if key in table:
            table[key] = scaled(table[key], unit)


def _set_lanes(link: Link, foreign: bool) -> str | None:
    values = link.values
    assumption = None
    if link.osm:
        assumption = _set_tagged_lanes(link)
    elif "lanes" not in values and "total_capacity" not in link.tags:
        values["lanes"] = 1
        assumption = "one lane" if foreign else None
    elif type(values.get("lanes")) is float and values["lanes"].is_integer():
        values["lanes"] = int(values["lanes"])
    return _share_capacity(link) if "total_capacity" in link.tags else assumption


def _set_tagged_lanes(link: Link) -> str | None:
    """On a two-way road, `lanes` and `width` are those of both directions together."""
    tags, values = link.tags, link.values
    if width := osm.width(tags.get("width")):
        values["width"] = width / 2 if link.two_way else width
    usual = osm.ROAD_TYPES.get(values.get("highway", ""), (0, 1))[1]
    if tags.get("oneway") in ("reversible", "alternating"):
        values["lanes"] = (osm.lanes(tags.get("lanes")) or usual) / 2
        return "in turns"
    own = min(car_lanes(tags, side, link.two_way) or 0 for side in sides(link))
    values["lanes"] = own or usual
    return None if own else "typed lanes"


def _share_capacity(link: Link) -> str | None:
    values = link.values
    total = _amount(link.tags["total_capacity"], "capacity", "flow")
    speeds = [step[1] for step in values["speed"]] if type(values["speed"]) is list else [values["speed"]]
    carried = CRITICAL_DENSITY * max(*(quantity(speed, "speed") for speed in speeds), 0.01)
    lanes = quantity(values.get("lanes", 0), "number")
    fits = lanes > 0 and total / lanes <= min(STATED_LANE_CAPACITY, carried)
    if not fits:
        values["lanes"] = lanes = max(1, math.ceil(total / min(LANE_CAPACITY, carried)))
    values["capacity"] = total / lanes
    return None if fits else "chosen lanes"


def _amount(value: object, name: str, kind: str, unit: float = 1.0) -> float:
    try:
        amount = quantity(value, "number") * unit
    except InputError:
        amount = quantity(value, kind)
    if not 0 <= amount < 1e15:
        raise InputError(f"its {name} is {value}; it must be zero or more, and of a plausible size")
    return amount
