"""Puts a graph's demand in rows of origin, destination and flow, reading its trip table if it names one."""

import math
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from trafficengine._core.errors import SHOWN_PROBLEMS, InputError, Problems, suggest
from trafficengine._core.units import quantity
from trafficengine._network.io.districts import Districts, spread
from trafficengine._network.io.formats import find_trips
from trafficengine._network.io.values import filled, label
from trafficengine.plugin import Names, Source, Trips
from trafficengine.plugin._registry import Registry
from trafficengine.plugin._source import files_at

Settings = dict[str, Any]
HOUR = 3600.0
_PLAIN_ROW = frozenset(("origin", "destination", "flow"))


def settle_demand(settings: Settings, nodes: Collection[str], registry: Registry) -> None:
    demand: Any = settings.get("demand")
    if hasattr(demand, "to_dict"):  # a pandas DataFrame
        settings["demand"] = [_named(row) for row in demand.to_dict("records")]
    elif isinstance(demand, list | tuple):
        settings["demand"] = [_named(row) if isinstance(row, dict | Mapping) else row for row in demand]
    elif demand is not None:
        read_trip_table(settings, nodes, {}, {}, registry)


def read_trip_table(
    settings: Settings,
    nodes: Collection[str],
    options: Mapping[str, Any],
    zones: Mapping[str, str],
    registry: Registry,
    stated_zones: Collection[str] = (),
    districts: Districts | None = None,
) -> None:
    """If the demand names a table, put the table's rows in its place. `zones` gives nodes their other names."""
    demand, notes = settings.get("demand"), settings["notes"]
    if not isinstance(demand, str | os.PathLike | Source):
        return
    files = [demand] if isinstance(demand, Source) else files_at(Path(demand), options, notes)
    reader, source = find_trips(str(demand), files, registry)
    places = Names({node: node for node in (*nodes, *(districts or ()))} | dict(zones))
    table = [trips for trips in reader.read(source, places) if trips.amount]
    if not table:
        raise InputError(f"{source.name}: the trip table holds no trips; add some, or leave it out")
    if stated_zones:
        _warn_of_nodes_among_zones(source, table, Names(list(stated_zones)))
    if districts:
        table = spread(table, districts, source)
    if source._notes is not notes:
        notes += source._notes
    settings["demand"] = _rows(settings, table, _ends(table, places, Names(list(nodes)), source.name))


def _warn_of_nodes_among_zones(source: Source, table: list[Trips], zones: Names) -> None:
    """A zone that the network lacks may have the number of any node."""
    ends = dict.fromkeys(end for trips in table if not trips.between_nodes for end in (trips.origin, trips.destination))
    if strays := [end[:40] for end in ends if not zones.find(end)]:
        source.warn(
            f"The network has no zone {', '.join(strays[:10])}{', ...' * (len(strays) > 10)}, so those trips use the "
            "node of that name. Give the zone a node; if nodes are meant, head the columns o_node_id and d_node_id."
        )


def _named(stated: Mapping[str, Any]) -> dict[str, Any]:
    """A row of the user's own, with nodes and roads named as the tidy graph names them."""
    plain = stated.keys() == _PLAIN_ROW and type(stated["flow"]) is list
    row = dict(stated) if plain else filled(stated)
    for end in ("origin", "destination", "first_road", "last_road"):
        if end in row:
            row[end] = label(row[end])
    if isinstance(row.get("route"), list | tuple):
        row["route"] = [label(road) for road in row["route"]]
    return row


def _ends(table: list[Trips], places: Names, nodes: Names, name: str) -> list[tuple[str | None, str | None]]:
    """Each entry's two nodes. Raises what is wrong with any entry."""
    problems, reported, ends = Problems(name), set(), []
    for trips in table:
        known = nodes if trips.between_nodes else places
        ends.append(pair := (known.find(trips.origin), known.find(trips.destination)))
        if all(pair) and 0 < trips.amount < math.inf:
            continue
        where = f"line {trips.line}" if trips.line else f"from {trips.origin[:60]} to {trips.destination[:60]}"
        if not 0 < trips.amount < math.inf:
            problems.add(where, f"{trips.amount:g} trips is negative or no number; write zero or more")
        for place, node in zip((trips.origin, trips.destination), pair, strict=True):
            if not node and place not in reported:
                reported.add(place)
                remedy = suggest(place, known.exact) if len(reported) <= SHOWN_PROBLEMS else "correct it"
                kind = "node" if trips.between_nodes else "node or zone"
                problems.add(where, f"the network has no {kind} {place[:60]!r}; {remedy}")
    problems.raise_if_any()
    return ends


def _rows(settings: Settings, table: list[Trips], ends: list[tuple[Any, Any]]) -> list[dict[str, Any]]:
    start = _start_of_run(settings, table)
    classes = _classes_by_loose_name(settings.get("classes", ["car"]))
    rows = []
    for trips, (origin, destination) in zip(table, ends, strict=True):
        row = {"origin": origin, "destination": destination, "flow": _flow(trips, start)}
        if trips.vehicle_class:
            row["class"] = classes.get(trips.vehicle_class.casefold(), trips.vehicle_class)
        if trips.route:
            row["route"] = list(trips.route)
        rows.append(row)
    if untimed := sum(trips.amount for trips in table if not trips.period and not trips.hourly):
        settings["notes"].append(f"Spread {untimed:,.0f} trips with no times evenly over the first hour.")
    return rows


def _classes_by_loose_name(stated: object) -> dict[str, str]:
    """For a table that writes `Car`. Empty where classes differ only in their case."""
    names = [name for name in stated if isinstance(name, str)] if isinstance(stated, list | Mapping) else []
    classes = {name.casefold(): name for name in names}
    return classes if len(classes) == len(names) else {}


def _flow(trips: Trips, start: float) -> Any:
    if trips.period is None:
        return trips.amount if trips.hourly else [[start, trips.amount], [start + HOUR, 0.0]]
    begin, end = trips.period
    return [[begin, trips.amount if trips.hourly else trips.amount * HOUR / (end - begin)], [end, 0.0]]


def _start_of_run(settings: Settings, table: list[Trips]) -> float:
    """The run's start. Where none is set and it would miss every trip, it moves to the first."""
    problems = Problems(str(settings.get("source", "")))
    with problems.at("start and duration"):
        start, duration = (
            quantity(settings.get("start", 0), "time"),
            quantity(settings.get("duration", HOUR), "time"),
        )
    problems.raise_if_any()
    periods = [trips.period for trips in table if trips.period]
    if not periods:
        return start
    first, last = min(begin for begin, _ in periods), max(end for _, end in periods)
    if "start" not in settings and first >= duration:
        settings["start"] = start = first
        settings["notes"].append(f"The run starts at {first:g} s, with the first trips of the table.")
    if first < start or last > start + duration:
        settings["notes"].append(
            f"Trips depart from {first:g} to {last:g} s, but the run covers {start:g} to "
            f"{start + duration:g} s and misses the others; set start and duration to include them."
        )
    return start
