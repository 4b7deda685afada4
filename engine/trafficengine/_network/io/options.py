"""The options of reading that hold for every format. Those of one format are declared by its reader."""

import codecs
import os
from typing import Any

from trafficengine._core.errors import InputError
from trafficengine._core.read_option import ReadOption as Option

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday", "holiday")


def _path(value: Any) -> Any:
    if not isinstance(value, str | os.PathLike):
        raise InputError("give the path of a trip table")
    return value


def _code_page(value: Any) -> str:
    try:
        return codecs.lookup(str(value)).name
    except (LookupError, ValueError):
        raise InputError(f"{value!r} is not a code page; try cp1252, cp1251 or shift_jis") from None


def _names(value: Any) -> str | dict[str, str]:
    from trafficengine.plugin._table import fold

    return {fold(ours): fold(theirs) for ours, theirs in value.items()} if isinstance(value, dict) else fold(value)


OPTIONS = (
    Option("demand", "A trip table (CSV, Excel, OMX, TNTP, Visum) to use instead of the network's own demand.", _path),
    Option("format", "The network's format, if its content misleads: graphml, geojson, gmns, ...", _names),
    Option("sheet", "The sheet of a workbook that has several."),
    Option("encoding", "The code page of files that are not Unicode, such as cp1251.", _code_page),
    Option("decimal", "The decimal mark of tables: point or comma.", choices=("point", "comma")),
    Option("length_unit", "The unit of the file's lengths: m, km, ft, mi, or a size such as '2.5 m'.", unit="length"),
    Option("time_unit", "The unit of the file's free-flow times: s, min, h, or such as '0.01 h'.", unit="time"),
    Option("speed_unit", "The unit of the file's speeds: km/h, mph or m/s.", unit="speed"),
    Option("capacity_unit", "The veh/h in one unit of the file's capacities, such as 0.1 for daily ones.", unit="flow"),
    Option("junction_tags", "A map's signals, signs and turn restrictions: use or ignore. [default: use]",
           choices=("use", "ignore")),
    Option("driving_side", "The side that a map's traffic keeps to: left or right.", choices=("left", "right")),
    Option("crs", "The coordinate system, such as EPSG:4326, or planar for plain metres.", lambda crs: crs),
    Option("attribute", "Read a key from the file's own attribute or column: speed=SPEED_LIM.", _names, pairs=True),
    Option("direction", "How to take roads that do not state a direction: one-way or two-way.",
           choices=("one_way", "two_way")),
    Option("direction_code", "What a direction value means: CODE=forward, backward or both.",
           choices=("forward", "backward", "both"), pairs=True),
    Option("day", "The day of the week, for files that differ by day. [default: tuesday]", choices=_DAYS),
)  # fmt: skip
