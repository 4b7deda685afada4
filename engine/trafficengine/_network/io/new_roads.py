"""The roads that a scenario adds: tables under `roads` with a `source` and a `target`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._core.units import quantity
from trafficengine._network.io.bays import OWN_LANES, listed, whole_roads
from trafficengine._network.io.crs import ruler
from trafficengine._network.io.patches import checked
from trafficengine._network.io.records import Records, Values
from trafficengine._network.io.speeds import DEFAULT_SPEED
from trafficengine._network.io.values import label
from trafficengine._network.keys import NODE_KEYS, ROAD_KEYS
from trafficengine._network.osm_tags.tags import ROAD_TYPES
from trafficengine.plugin._table import fold

ENDS = ("source", "target")


def has_ends(table: Any) -> bool:
    return isinstance(table, Mapping) and any(fold(key) in ENDS for key in table)


def with_new_roads(records: Records, tables: dict[str, Any], problems: Problems) -> Records:
    """It takes their own tables out of a scenario's `tables`. One whose road is there already stays, as a patch."""
    patches = tables.get("roads")
    if not (isinstance(patches, Mapping) and any(map(has_ends, patches.values()))):
        return records
    tables["roads"], known = dict(patches), {road.values["road"]: road for road in whole_roads(records)}
    edges = list(records.parts().edges)
    for stated in (name for name in patches if has_ends(patches[name])):
        name, table = label(stated), {fold(key): value for key, value in tables["roads"].pop(stated).items()}
        with problems.at(place := f"[roads.{name}]"):
            if not all(end in table for end in ENDS):
                raise InputError("a new road needs both `source` and `target`; name the nodes at its two ends")
            source, target = (label(table.pop(end)) for end in ENDS)
            if road := known.get(name):
                if (road.source, road.target) != (source, target):
                    raise InputError(
                        f"the network has this road, from {road.source!r} to {road.target!r}, and its ends cannot "
                        "move; close it, and give the new one another name"
                    )
                tables["roads"][stated] = table
                continue
            for node in (source, target):
                _require_node(records, node, tables.get("nodes"), problems)
            values = {"road": name} | checked(table, ROAD_KEYS, place, problems)
            _fill_in(records, values, source, target, [road for _, end, road in edges if end == target])
            for bays in (road.bays for road in known.values() if road.target == source and road.bays):
                used = next((bay for bay in bays if bay.get("turn_lanes") == OWN_LANES), bays[-1])
                for bay in (bay for bay in bays if bay is not used):
                    bay["banned_turns"] = [*listed(bay.get("banned_turns")), values["road"]]
            edges.append((source, target, values))
            records.settings["new_roads"] = [*listed(records.settings.get("new_roads")), values["road"]]
    sources, targets, roads = map(list, zip(*edges, strict=True))
    return Records.between(records.settings, records.nodes, roads, sources, targets)


def _require_node(records: Records, name: str, tables: Any, problems: Problems) -> None:
    """One that the scenario places is made."""
    if name in records.nodes:
        return
    stated = next((tables[key] for key in tables if label(key) == name), None) if isinstance(tables, Mapping) else None
    place = {fold(key): stated[key] for key in stated if fold(key) in ("x", "y")} if isinstance(stated, Mapping) else {}
    if len(place) < 2:
        raise InputError(
            f"the network has no node {name!r}; {suggest(name, records.nodes)} (A new one needs `x` and `y` under "
            f"[nodes.{name}].)"
        )
    records.nodes[name] = checked(place, NODE_KEYS, f"[nodes.{name}]", problems)


def _fill_in(records: Records, values: Values, source: str, target: str, rivals: list[Values]) -> None:
    """What the table leaves out, with a note. `rivals` are the other roads into its end."""
    assumed = []
    if "length" not in values:
        line = values.get("geometry") or [[records.nodes[end][axis] for axis in "xy"] for end in (source, target)]
        with suppress(TypeError, ValueError, LookupError):  # a faulty line or place is reported already
            values["length"] = round(ruler(records.settings.get("crs"), line[0])(line), 2)
            assumed.append(f"its line's length of {values['length']:,.0f} m")
    speed, lanes = ROAD_TYPES.get(str(values.get("highway")), (DEFAULT_SPEED, 1))
    for key, usual, unit in (("speed", speed, "km/h"), ("lanes", lanes, "lane" + "s" * (lanes > 1))):
        if key not in values:
            values[key] = usual
            assumed.append(f"{usual:g} {unit}")
    if "priority" not in values and (weights := [road["priority"] for road in rivals if "priority" in road]):
        values["priority"] = min(weights, key=_weight)
        assumed.append("the lowest `priority` of the roads that it meets")
    with_defaults = f", with {' and '.join(assumed)}" if assumed else ""
    note = f"Added the road {values['road']!r}, one way from {source!r} to {target!r}{with_defaults}."
    records.settings["notes"] = [*records.settings.get("notes", []), note]


def _weight(priority: Any) -> float:
    if isinstance(priority, Mapping):
        return max(map(_weight, priority.values()), default=0.0)
    return (
        _weight(dict(enumerate(step[-1] for step in priority)))
        if type(priority) is list
        else quantity(priority, "number")
    )
