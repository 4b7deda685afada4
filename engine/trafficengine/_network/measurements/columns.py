"""Which column of a table holds what, and in which unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from trafficengine._core.errors import InputError, suggest
from trafficengine._core.units import quantity

COUNT = "count"  # a unit of flow: the vehicles in the row's period
CLOCK = "hhmm"  # a unit of time: 715 is a quarter past seven

# Each role's headings, without their units. Where a table has several, the first of these wins.
_HEADINGS = {
    "detector": "detector detector_id detector_name station station_id vds vds_id sensor sensor_id site site_id "
    "loop loop_id counter count_point_id id name intid int_id intersection intersection_id",
    "road": "road road_id link link_id edge edge_id from_road from_link from_edge",
    "position": "position postmile_abs abs_postmile abs_pm postmile milepost mile_marker chainage kilometrage distance",
    "date": "date day count_date",
    "time": "time timestamp datetime date_time start start_time time_start period_start interval_start begin period "
    "interval time_of_day hour 5_minutes time_period hour_beginning hour_starting",
    "end": "end end_time time_end period_end interval_end period_ending time_period_ending "
    "hour_ending time_ending interval_ending",
    "flow": "flow total_flow flow_rate aggflow volume total_volume count counts vehicle_count vehicles aadt adt q",
    "speed": "speed avg_speed average_speed mean_speed aggspeed velocity v",
    "lanes": "lanes number_of_lanes num_lanes lane_count lane_points",
    "observed": "observed_percent observed percent_observed pct_observed observed_pct",
    "year": "year",
    "month": "month",
    "minute": "minute minutes min",
    "duration": "duration period_length interval_length interval period",
    "next_road": "next_road next_link next_edge to_road to_link to_edge",
    "lon": "lon lng long longitude",
    "lat": "lat latitude",
    "point": "point geopoint geo_point geo_point_2d coordinates lat_lon lat_long geometry geom the_geom wkt",
    "x": "x easting",
    "y": "y northing",
    "direction": "direction direction_of_travel travel_direction dir heading bearing approach",
    "turn": "turn movement",
    "street": "street street_name road_name on_street",
    "cross_street": "cross_street at_street to_street",
    "class": "vehicle_class vehicle_type class",
}
# The units that a heading may end with, by role.
_UNITS = {
    "position": {r"km|kilomet(er|re)s?": "km", r"m|met(er|re)s?": "m", r"mi|miles?": "mi", r"ft|feet": "ft"},
    "speed": {r"km_?(per_)?h(r|our)?|km?ph": "km/h", r"mph|mi_(per_)?h": "mph", r"m_s|mps": "m/s"},
    "time": {r"s|sec|seconds": "s", r"min|minutes": "min", r"h|hours": "h", r"local|utc": "", r"hhmm(ss)?": CLOCK},
    "duration": {r"s|sec|seconds": "s", r"min|minutes": "min", r"h|hours": "h"},
    "flow": {
        r"vph|(veh(icles)?_)?(per_)?(h|hr|hour)": "veh/h",
        r"vpd|(veh(icles)?_)?(per_)?(d|day)": "veh/d",
        r"(veh(icles)?_)?(per_)?min(ute)?": "veh/min",
        r"veh_(per_)?s": "veh/s",
        r"(veh(icles)?_)?(per_)?(?P<minutes>[1-9]\d?)_?min(utes?|s)?": "veh/min",
        r"veh|vehicles": COUNT,
    },
}
_UNITS["end"] = _UNITS["time"]
# The headings that say their unit by themselves.
_IMPLIED = {
    **dict.fromkeys(["postmile_abs", "abs_postmile", "abs_pm", "postmile", "milepost", "mile_marker"], "mi"),
    **dict.fromkeys(["volume", "total_volume", "count", "counts", "vehicle_count", "vehicles", "aggflow"], COUNT),
    **{"kilometrage": "km", "aadt": "veh/d", "adt": "veh/d", "aggspeed": "mph"},
    **dict.fromkeys(["hour", "hour_beginning", "hour_starting", "hour_ending"], "h"),
}
_KINDS = {"position": "length", "speed": "speed", "flow": "flow", "time": "time", "duration": "time"}
_CHOICES = {
    "position": "km, m, mi or ft",
    "speed": "km/h, mph or m/s",
    "flow": "veh/h, veh/d or count",
    "time": "s, min, h or hhmm",
    "end": "s, min, h or hhmm",
    "duration": "s, min or h",
}


@dataclass(frozen=True)
class Options:
    """What the user says of the files."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    dates: str | None = None
    reverse: bool = False
    period: float | None = None  # s


class Column(NamedTuple):
    place: int
    heading: str
    unit: str = ""
    per: float = 1.0  # so many of the unit's time, as in veh/5min
    implied: bool = False  # the unit follows from custom, and does not stand in the heading

    def factor(self, role: str) -> float:
        """To m, km/h, veh/h or s."""
        if not self.unit:
            raise InputError(
                f"the column {self.heading!r} does not say its unit; give --unit {role}=UNIT, with {_CHOICES[role]}"
            )
        return quantity(f"1 {self.unit}", _KINDS[role]) / self.per


@lru_cache(maxsize=4096)
def words(heading: str) -> str:
    """`Speed (km/h)` is `speed_km_h`."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).lower()))


def check_options(columns: Mapping[str, str], units: Mapping[str, str]) -> None:
    for option, given, known in (("column", columns, _HEADINGS), ("unit", units, _UNITS)):
        for role in given:
            if role not in known:
                raise InputError(f"--{option} {role}=...: measurements have no such {option}; {suggest(role, known)}")


def find_columns(header: Sequence[str], options: Options) -> dict[str, Column]:
    """By role. The user's columns and units beat what the headings say, and a column has one role."""
    columns, units = options.columns, dict(options.units)
    if "time" in units:
        units.setdefault("end", units["time"])
    found: dict[str, Column] = {}
    folded = [words(heading) for heading in header]
    chosen = {role: folded.index(words(heading)) for role, heading in columns.items() if words(heading) in folded}
    for role, names in _HEADINGS.items():
        taken = {*chosen.values(), *(column.place for column in found.values())}
        free = [place for place, heading in enumerate(folded) if heading and place not in taken]
        places = [chosen[role]] if role in chosen else free
        matches = (_matched(role, name, place, header[place]) for name in names.split() for place in places)
        if column := next(filter(None, matches), None):
            found[role] = column
        elif role in chosen:
            found[role] = _matched(role, ".+?", chosen[role], columns[role]) or Column(chosen[role], columns[role])
        if role in found and role in units:
            found[role] = with_unit(found[role], role, units[role])
    return found


def _matched(role: str, name: str, place: int, heading: str) -> Column | None:
    folded = words(heading)
    if folded == name or (name != ".+?" and folded == name.replace("_", "")):
        return Column(place, heading, _IMPLIED.get(name, ""), implied=name in _IMPLIED)
    for pattern, unit in _UNITS.get(role, {}).items():
        if match := re.fullmatch(f"{name}_?(in_)?({pattern})", folded):
            return Column(place, heading, unit, float(match.groupdict().get("minutes") or 1))
    return None


def with_unit(column: Column, role: str, unit: str) -> Column:
    if role == "flow" and words(unit) == COUNT:
        return Column(column.place, column.heading, COUNT)
    if words(unit) and (stated := _matched(role, role, column.place, f"{role} {unit}")):
        return stated._replace(heading=column.heading)
    raise InputError(f"--unit {role}={unit}: this is no unit of {role}; choose {_CHOICES[role]}")
