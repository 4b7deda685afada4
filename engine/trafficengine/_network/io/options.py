"""The options of reading. Each is a flag, a keyword of `load` and a key of a scenario's [read] table."""

from typing import NamedTuple


class ReadOption(NamedTuple):
    name: str
    help: str
    repeatable: bool = False  # given as NAME=VALUE, any number of times


READ_OPTIONS = (
    ReadOption("demand", "A trip table (CSV, Excel, OMX, TNTP, Visum) to use instead of the network's own demand."),
    ReadOption("format", "The network's format, if its content misleads: graphml, geojson, gmns, ..."),
    ReadOption("sheet", "The sheet of a workbook that has several."),
    ReadOption("layer", "The layer of roads in a GeoPackage that has several."),
    ReadOption("matrix", "The matrix of an OMX file that has several."),
    ReadOption("lookup", "The list of zones of an OMX file that has several."),
    ReadOption("encoding", "The code page of files that are not Unicode, such as cp1251."),
    ReadOption("decimal", "The decimal mark of tables: point or comma."),
    ReadOption("length_unit", "The unit of the file's lengths: m, km, ft, mi, or a size such as '2.5 m'."),
    ReadOption("time_unit", "The unit of the file's free-flow times: s, min, h, or such as '0.01 h'."),
    ReadOption("speed_unit", "The unit of the file's speeds: km/h, mph or m/s."),
    ReadOption("capacity_unit", "The veh/h in one unit of the file's capacities, such as 0.1 for daily ones."),
    ReadOption("tolls", "What to do with the tolls of TNTP and GMNS files: read or ignore. [default: ignore]"),
    ReadOption("junction_tags", "A map's signals, signs and turn restrictions: use or ignore. [default: use]"),
    ReadOption("driving_side", "The side that a map's traffic keeps to: left or right."),
    ReadOption("crs", "The coordinate system, such as EPSG:4326, or planar for plain metres."),
    ReadOption("attribute", "Read a key from the file's own attribute or column: speed=SPEED_LIM.", True),
    ReadOption("direction", "How to take roads that do not state a direction: one-way or two-way."),
    ReadOption("direction_code", "What a direction value means: CODE=forward, backward or both.", True),
    ReadOption("day", "The day of the week, for files that differ by day. [default: tuesday]"),
    ReadOption("trip_times", "What a trip table's bare times count: s, min, h, d, or hhmm for 730 as 7:30."),
    ReadOption("flow_unit", "The unit of a trip table's flows: veh/h, veh/min or veh/s."),
    ReadOption("period", "The times of a trip table's named period: AM=07:00-09:00.", True),
    ReadOption("modes", "The modes of a trip table that drive, parted by commas."),
)
