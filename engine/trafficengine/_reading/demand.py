"""Puts a graph's demand in rows of origin, destination and flow, reading its trip table if it names one."""

import os
import re
import unicodedata
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import networkx as nx

from trafficengine._errors import SHOWN_PROBLEMS, InputError, Problems, suggest
from trafficengine._reading.survey import counted
from trafficengine._reading.trips import Trips, read_trips
from trafficengine._reading.values import filled, label
from trafficengine._units import quantity
from trafficengine.plugin import Source
from trafficengine.plugin._source import files_at

HOUR = 3600.0


def settle_demand(graph: nx.MultiDiGraph, options: Mapping[str, Any], zones: Mapping[str, str]) -> None:
    demand, notes = graph.graph.get("demand"), graph.graph["notes"]
    if isinstance(demand, str | os.PathLike):
        files = files_at(Path(demand), options, notes)
        if len(files) != 1:
            raise InputError(f"{demand}: holds {counted(len(files), 'file')}; give the trip table itself")
        demand = files[0]
    if isinstance(demand, Source):
        places = _Places(graph, zones)
        table = read_trips(demand, options.get("attribute", {}), places.node)
        graph.graph["demand"] = _rows(graph, table, places, demand.name)
        notes += demand._notes
    elif hasattr(demand, "to_dict"):  # a pandas DataFrame
        graph.graph["demand"] = [_named(row) for row in demand.to_dict("records")]
    elif isinstance(demand, list | tuple):
        graph.graph["demand"] = [_named(row) if isinstance(row, Mapping) else row for row in demand]


def _named(stated: Mapping[str, Any]) -> dict[str, Any]:
    """A row of the user's own, with nodes and roads named as the tidy graph names them."""
    row = filled(stated)
    for end in ("origin", "destination"):
        if end in row and type(row[end]) is not str:
            row[end] = label(row[end])
    if isinstance(row.get("route"), list | tuple):
        row["route"] = [label(road) for road in row["route"]]
    return row


def _rows(graph: nx.MultiDiGraph, table: list[Trips], places: "_Places", name: str) -> list[dict[str, Any]]:
    table = [trips for trips in table if trips.amount]
    if not table:
        raise InputError(f"{name}: the trip table holds no trips; add some, or leave it out")
    places.check(table, name)
    start = _start_of_run(graph, table)
    classes = _classes_by_loose_name(graph.graph.get("classes", ["car"]))
    rows = []
    for trips in table:
        row: dict[str, Any] = {
            "origin": places.node(trips.origin),
            "destination": places.node(trips.destination),
            "flow": _flow(trips, start),
        }
        if trips.vehicle_class:
            row["class"] = classes.get(trips.vehicle_class.casefold(), trips.vehicle_class)
        if trips.route:
            row["route"] = trips.route
        rows.append(row)
    if untimed := sum(trips.amount for trips in table if not trips.period and not trips.hourly):
        graph.graph["notes"].append(f"Spread {untimed:,.0f} trips with no times evenly over the first hour.")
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


class _Places:
    """Finds the node that a table means, also where a spreadsheet has changed its case or made 7 into 7.0."""

    def __init__(self, graph: nx.MultiDiGraph, zones: Mapping[str, str]) -> None:
        self.exact = {node: node for node in graph} | dict(zones)

    def node(self, place: str) -> str | None:
        return self.exact.get(place) or self._loose.get(_loosely(place))

    @cached_property
    def _loose(self) -> dict[str, str | None]:
        nodes: dict[str, str | None] = {}
        for place, node in self.exact.items():
            key = _loosely(place)
            nodes[key] = None if key in nodes else node
        return nodes

    def check(self, table: list[Trips], name: str) -> None:
        problems, reported = Problems(name), set()
        for trips in table:
            for place in (trips.origin, trips.destination):
                if not self.node(place) and place not in reported:
                    reported.add(place)
                    remedy = suggest(place, self.exact) if len(reported) <= SHOWN_PROBLEMS else "correct it"
                    problems.add(f"line {trips.line}", f"the network has no node or zone {place[:60]!r}; {remedy}")
        problems.raise_if_any()


def _loosely(place: str) -> str:
    return re.sub(r"^0*(\d+?)([.,]0{1,2})?$", r"\1", unicodedata.normalize("NFKC", place[:200]).casefold())


def _start_of_run(graph: nx.MultiDiGraph, table: list[Trips]) -> float:
    """The run's start. Where none is set and it would miss every trip, it moves to the first."""
    settings, problems = graph.graph, Problems(str(graph.graph.get("source", "")))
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
