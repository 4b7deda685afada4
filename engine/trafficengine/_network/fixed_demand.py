"""Fixes a bare network's synthetic demand before a scheme changes the network, so that before and after are alike."""

from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx

from trafficengine._core.errors import InputError
from trafficengine._network.export import written_out
from trafficengine._network.io.new_roads import has_ends
from trafficengine._network.io.records import Records, keys_in
from trafficengine._network.resolve import resolve
from trafficengine._network.scenario import some
from trafficengine._network.values import ZERO, total, written
from trafficengine.plugin._registry import Registry
from trafficengine.plugin._table import fold

SHAPING = ("start", "classes", "diagram", "junction")  # the graph's keys on which the synthetic demand depends
_OF_A_SCHEME = {"closed", "access", "reserved_lanes"}
_TRAFFIC = {"inflow", "initial_density"}


def is_scheme(settings: Mapping[str, Any]) -> bool:
    roads = _tables(settings, "roads")
    return bool(settings.get("edits")) or any(has_ends(road) or _OF_A_SCHEME & set(map(fold, road)) for road in roads)


def is_bare(records: Records, scenarios: Sequence[Mapping[str, Any]]) -> bool:
    """Whether neither the network nor any of the scenarios states traffic."""
    if any(settings.get(key) for settings in (records.settings, *scenarios) for key in ("demand", "groups")):
        return False
    patches = (table for each in scenarios for kind in ("roads", "nodes", "edits") for table in _tables(each, kind))
    return not (
        any(_TRAFFIC & set(map(fold, table)) for table in patches)
        or any(_TRAFFIC & table.keys() for table in (*records.roads, *records.nodes.values()))
    )


def _tables(settings: Mapping[str, Any], kind: str) -> list[Mapping[str, Any]]:
    stated = settings.get(kind)
    tables = stated.values() if isinstance(stated, Mapping) else stated if isinstance(stated, list | tuple) else ()
    return [table for table in tables if isinstance(table, Mapping)]


def with_fixed_demand(records: Records, shaping: Mapping[str, Any], registry: Registry) -> Records:
    """With its inflows and shares written out, as `convert` does. `shaping` are those keys as they will be."""
    try:
        scenario = resolve(records._replace(settings=dict(shaping)), registry)
    except InputError:  # the scheme may yet mend that, and else it is reported with all other faults
        return records
    _, nodes, edges = written_out(scenario, 1.0)
    roads = [
        stated | {key: full[key] for key in ("turns", "exit_share") if key in full}
        for stated, (*_, full) in zip(scenario.records.roads, edges, strict=True)
    ]
    note = "The synthetic demand is that of the network before the scheme."
    settings = records.settings | {"synthetic": True, "notes": [*records.settings.get("notes", []), note]}
    return scenario.records._replace(settings=settings, nodes=nodes, roads=roads)


def with_trips_moved(records: Records, registry: Registry) -> Records:
    """Made-up trips that can no longer leave their node start at the nearest one that they can, so none is lost."""
    if not records.settings.get("synthetic") or keys_in(records.roads).isdisjoint(("closed", "access")):
        return records
    try:
        scenario = resolve(
            records._replace(settings={key: records.settings[key] for key in SHAPING if key in records.settings}),
            registry,
        )
    except InputError:
        return records
    shut = scenario.barred | [bool(road.stated.closed and all(road.stated.closed.values)) for road in scenario.roads]
    streets = nx.Graph()
    streets.add_weighted_edges_from((road.source, road.target, road.stated.length) for road in scenario.roads)
    inflows = {
        k: list(node.inflow) for k, node in enumerate(scenario.nodes) if node.inflow and node.name in records.nodes
    }
    moved, changed = set[int](), set[int]()
    for c, own in enumerate(shut):
        usable = [k for k in inflows if not own[scenario.nodes[k].outgoing].all()]
        stuck = [k for k in inflows.keys() - usable if any(inflows[k][c].values)]
        paths = nx.multi_source_dijkstra_path(streets, usable) if usable and stuck else {}
        for k in sorted(paths.keys() & stuck):
            nearest = paths[k][0]
            inflows[nearest][c], inflows[k][c] = total([inflows[nearest][c], inflows[k][c]]), ZERO
            moved.add(k)
            changed |= {k, nearest}
    for k in changed:
        records.nodes[scenario.nodes[k].name]["inflow"] = written(tuple(inflows[k]), scenario.classes)
    if moved:
        names = some([scenario.nodes[k].name for k in sorted(moved)], "node")
        note = f"Made-up trips that can no longer leave {names} start at the nearest node that they can leave."
        records.settings["notes"] = [*records.settings.get("notes", []), note]
    return records
