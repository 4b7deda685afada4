"""Lets a scenario name the short roads that `turn_lanes` stand for, although those are made only later."""

from collections.abc import Mapping
from typing import Any

from trafficengine._reading.records import Records

BAY_MARK = "|"  # the turn lanes of the road `main` are the roads `main|1`, `main|2`, ... from the node `main|`


def patch_bays(records: Records, tables: Mapping[str, Any]) -> dict[str, Any]:
    """Keep a scenario's tables for bays and their forks under their road's `turn_lanes`, and return the rest."""
    rest = dict(tables)
    for kind in ("roads", "nodes"):
        patches = tables.get(kind)
        if isinstance(patches, Mapping) and (marked := [name for name in patches if BAY_MARK in str(name)]):
            roads = {road["road"]: road for road in records.roads if road.get("turn_lanes")}
            rest[kind] = dict(patches)
            for name in marked:
                road = roads.get(str(name).rpartition(BAY_MARK)[0])
                if road and isinstance(patches[name], Mapping):
                    stated = road["turn_lanes"]
                    table = dict(stated) if isinstance(stated, Mapping) else {"lanes": stated}
                    kept = table.get(kind, {})
                    table[kind] = {**kept, name: {**kept.get(name, {}), **rest[kind].pop(name)}}
                    road["turn_lanes"] = table
    return rest
