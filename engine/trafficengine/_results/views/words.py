"""Names, units and numbers as a reader likes to see them."""

import math
import re
from typing import Any

import numpy as np
import xarray as xr

RANKS = "❶❷❸❹❺❻"  # a chart's rows with these are pinned on the map beside it
_UNITS = {"1": "", "km-1": "veh/km", "h-1": "veh/h", "km h-1": "km/h", "ug m-3": "µg/m³", "ug m-3 g-1": "µg/m³ per g"}


def units(udunits: str) -> str:
    if ratio := re.fullmatch(r"\((.+)\)/\((.+)\)", udunits):
        return f"{units(ratio[1])} per {units(ratio[2])}".strip()
    return _UNITS.get(udunits, udunits)


def units_of(variable: xr.DataArray) -> str:
    return units(variable.attrs.get("units", ""))


def spoken(name: object) -> str:
    """`total_travel_time` is "total travel time"."""
    return str(name).replace("_", " ")


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def labelled(name: object, unit: str) -> str:
    return sentence(spoken(name)) + (f" ({unit})" if unit else "")


def short(name: object, most: int = 32) -> str:
    """A user's name, fit for one line of a picture. Matplotlib would take plain dollar signs for a formula."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def number(value: float, digits: int = 3) -> str:
    """At least so many significant digits, and an exponent only far from 1."""
    if not math.isfinite(value):
        return "–"
    plain = 10 ** (digits - 1) <= abs(value) < 1e12
    return (f"{value:,.0f}" if plain else f"{value + 0:,.{digits}g}").replace("-", "−")


def clock(seconds: float) -> str:
    minutes, second = divmod(round(abs(seconds)), 60)
    return f"{'−' * (round(seconds) < 0)}{minutes // 60}:{minutes % 60:02}:{second:02}"


def time_of_day(seconds: float) -> str:
    """The clock, without seconds that are zero."""
    return clock(seconds).removesuffix(":00")


def span(start: float, end: float) -> str:
    return f"from {time_of_day(start)} to {time_of_day(end)}"


def distance(metres: float) -> str:
    return f"{number(metres / 1000, 2)} km" if metres >= 995 else f"{metres:.0f} m"


def duration(seconds: float) -> str:
    return f"{number(seconds / 60, 2)} min" if seconds >= 99.5 else f"{number(seconds, 2)} s"


def counted(count: float, noun: str) -> str:
    """ "1 road", "1,200 roads"."""
    return f"{round(count):,} {noun}{'s' * (round(count) != 1)}"


def time_unit(seconds: Any) -> float:
    """The seconds in the unit that suits these times: an hour, a minute or a second."""
    furthest = np.abs(seconds).max()
    return 3600.0 if furthest > 3 * 3600 else 60.0 if furthest > 300 else 1.0


def path_label(result: xr.Dataset, dim: str, path: int) -> str:
    """Its number, and the roads that not all the paths take."""
    ways = [str(way).split(" > ") for way in result.get(f"{dim}_roads", result[dim]).values]
    own = [road for road in ways[path] if not all(road in way for way in ways)]
    return short(f"{path}: {' > '.join(own or ways[path])}", 36)


def network_name(result: xr.Dataset) -> str:
    """The file's name alone, as its folders are nobody else's business."""
    return re.split(r"[/\\]", str(result.attrs.get("title", "")).partition(" of ")[2].rstrip("/\\"))[-1]


def road_label(result: xr.Dataset, road: int) -> str:
    """The street's name where there is one."""
    return str(result["road_name"].values[road] or result["road"].values[road])
