"""GMNS, the General Modeling Network Specification: link.csv, with node.csv and others beside it."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from statistics import fmean
from typing import Any

from trafficengine.plugin import Draft, InputError, Reader, Source

Record = dict[str, Any]

_LINK_NUMBERS = {
    "length": "length", "free_speed": "speed", "lanes": "lanes", "capacity": "capacity",
    "vdf_alpha": "bpr_b", "vdf_alpha1": "bpr_b", "vdf_beta": "bpr_power", "vdf_beta1": "bpr_power",
}  # fmt: skip
_MOTOR_USES = re.compile(r"auto|car|all|sov|hov|truck|motor|drive|vehicle")
_OTHER_USES = re.compile(r"walk|bike|bicycle|ped|rail|bus|transit")
_SPEED_UNITS = {"kmph": "km/h", "kilometer per hour": "km/h", "mile per hour": "mph"}


def _read(source: Source) -> Draft:
    config = next(iter(_records(source, "config", [])), {})
    draft = Draft(settings={"crs": config.get("crs")}, to_scale=False)
    shapes = {row["geometry_id"]: row.get("geometry") for row in _records(source, "geometry", ["geometry_id"])}
    links = _parsed(source, ["from_node_id", "to_node_id"], _LINK_NUMBERS.__contains__)
    motor_links = [link for link in links if _is_for_cars(link)]
    if len(motor_links) < len(links):
        source.note(f"Left out the links that have no lanes or allow no cars: {len(links) - len(motor_links):,}.")
    named = len({link.get("link_id") for link in motor_links} - {None}) == len(motor_links)
    draft.roads = [_road(link, shapes, named) for link in motor_links]
    speed_unit = config.get("speed", "").lower()
    for kind, unit in (
        ("length", config.get("long_length")),
        ("speed", _SPEED_UNITS.get(speed_unit, speed_unit)),
    ):
        if any(kind in road for road in draft.roads):
            draft.units[kind] = unit or None
    nodes = _records(source, "node", ["node_id"])
    for node in nodes:
        values = draft.nodes[node["node_id"]] = {"x": node.get("x_coord"), "y": node.get("y_coord")}
        if _is_centroid(node):
            values["through"] = False
    draft.zones = _zones(source, nodes, draft.roads)
    draft.settings["demand"] = _companion(source, "demand")
    return draft


def _companion(source: Source, table: str) -> Source | None:
    """The table beside link.csv, with the same prefix if that has one."""
    prefix = source.filename.rpartition("link")[0]
    wanted = (f"{prefix}{table}.csv", f"{prefix}{table}s.csv")
    return next((file for file in source.beside("*.csv") if file.filename in wanted), None)


def _records(source: Source, table: str, required: list[str]) -> list[Record]:
    file = _companion(source, table)
    return _parsed(file, required, lambda column: column.endswith("_coord")) if file else []


def _parsed(source: Source, required: list[str], is_number: Callable[[str], bool]) -> list[Record]:
    table, records, problems = source.table(), [], []
    for line, cells in table.records(required):
        record: Record = {column: cell for column, cell in cells.items() if cell.lower() not in ("null", "nan")}
        problems += [f"line {line}: {column} is empty; fill it in" for column in required if column not in record]
        for column in filter(is_number, record):
            try:
                record[column] = table.number(record[column])
            except InputError as error:
                problems.append(f"line {line}: {column}: {error}")
        records.append(record)
    if problems:
        raise InputError(*(f"{source.name}: {problem}" for problem in problems))
    return records


def _is_for_cars(link: Record) -> bool:
    uses = link.get("allowed_uses", "").lower()
    return link.get("lanes") != 0 and bool(
        _MOTOR_USES.search(_OTHER_USES.sub("", uses)) or not _OTHER_USES.search(uses)
    )


def _road(link: Record, shapes: dict[str, Any], named: bool) -> Record:
    road = {ours: link[theirs] for theirs, ours in _LINK_NUMBERS.items() if theirs in link}
    if capacity := road.pop("capacity", None):  # GMNS states it for one lane
        road["total_capacity"] = capacity * road.get("lanes", 1)
    if road.get("speed") == 0:
        del road["speed"]
    if named:  # without a name, a road with a type would pass for a way of OpenStreetMap
        road.update(road=link["link_id"], highway=link.get("facility_type"))
    if link.get("directed", "").lower() in ("false", "0", "no") or (
        "directed" not in link and link.get("dir_flag") == "0"
    ):
        road["directed"] = False
    geometry = link.get("geometry") or shapes.get(link.get("geometry_id", ""))
    return road | {
        "source": link["from_node_id"],
        "target": link["to_node_id"],
        "name": link.get("name"),
        "geometry": geometry,
    }


def _is_centroid(node: Record) -> bool:
    return "centroid" in node.get("node_type", "").lower()


def _zones(source: Source, nodes: list[Record], roads: list[Record]) -> dict[str, str]:
    """One node for each zone. A zone that is not listed here stands for the node of its own number."""
    members: dict[str, list[Record]] = defaultdict(list)
    for node in nodes:
        if "zone_id" in node:
            members[node["zone_id"].removesuffix(".0")].append(node)
    namesakes = sum(any(node["node_id"] == zone for node in group) for zone, group in members.items())
    if namesakes > len(members) / 2:
        if any(len(group) > 1 for group in members.values()):
            source.note("Zones hold several nodes; a zone's trips use the node whose node_id is the zone's.")
        ids = {node["node_id"] for node in nodes}
        members = {zone: group for zone, group in members.items() if zone not in ids}
    elif spread := sum(len(group) > 1 and not any(map(_is_centroid, group)) for group in members.values()):
        source.note(f"Zones with several nodes and no centroid ({spread:,}) use their most central node.")
    passable = {road["source"] for road in roads} & {road["target"] for road in roads}
    return {zone: _central(group, passable) for zone, group in members.items()}


def _central(group: list[Record], passable: set[str]) -> str:
    centre = [fmean(node.get(axis, 0) for node in group) for axis in ("x_coord", "y_coord")]

    def rank(node: Record) -> tuple[bool, bool, float]:
        distance = math.dist(centre, (node.get("x_coord", 0), node.get("y_coord", 0)))
        return not _is_centroid(node), node["node_id"] not in passable, distance

    return str(min(group, key=rank)["node_id"])


def _recognises(opening: str) -> bool:
    """A trip table may have the same two columns for its ends, but none of a link's own."""
    headers = (line for line in opening[:5000].splitlines() if "from_node_id" in line and "to_node_id" in line)
    return any(re.search(r"link_id|length|lanes|speed", header) for header in headers)


READER = Reader(
    "gmns",
    _recognises,
    _read,
    companions=tuple(f"*{name}.csv" for name in ("node", "demand", "config", "geometry")),
)
