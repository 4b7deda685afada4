"""A road's name includes its turn lanes. This is where they are found, and what each of its keys means for them.

The turn lanes of the road `main` are the short roads `main|1`, `main|2`, ..., its *bays*, which start at the node
`main|`. A network that states `turn_lanes` gets them when it is resolved. A result, or a converted file, has them.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from trafficengine._core.errors import InputError
from trafficengine._core.units import quantity
from trafficengine._network.io.records import Records, Values
from trafficengine._network.io.values import label
from trafficengine._network.keys import ROADS

BAY_MARK = "|"
OWN_LANES = {"own": True}  # the `turn_lanes` of the bay that is the road's own lanes, for the turns that no lane names
UPSTREAM_ONLY, BAYS_ONLY, _OF_THE_ROAD = (
    tuple(name for name, key in ROADS.items() if key.bays == where) for where in ("upstream", "junction", "none")
)


def find_bays(roads: Sequence[str], sources: Iterable[str]) -> dict[int, list[int]]:
    """The bays of each road that has some, from all roads' names and their first nodes' names."""
    found = defaultdict(list)
    for index, (name, source) in enumerate(zip(roads, sources, strict=True)):
        if source.endswith(BAY_MARK) and name.startswith(source):
            found[source.removesuffix(BAY_MARK)].append(index)
    return {index: found[name] for index, name in enumerate(roads) if name in found} if found else {}


def bays_in(records: Records) -> dict[int, list[int]]:
    nodes = list(records.nodes)
    if not any(node.endswith(BAY_MARK) for node in nodes):
        return {}
    return find_bays([road["road"] for road in records.roads], (nodes[node] for node in records.source.tolist()))


def handed_on(keys: Mapping[str, Any], lanes: Any, bays: Sequence[Values]) -> list[Values]:
    """What these keys of a road with so many `lanes` set on each of its bays. A value of None stays that."""
    patches: list[Values] = [{} for _ in bays]
    for key in (key for key in keys if key not in UPSTREAM_ONLY + _OF_THE_ROAD):
        try:
            for bay, patch in zip(bays, patches, strict=True):
                patch[key] = _for_bay(key, keys[key], lanes, bay, bays)
        except InputError as error:
            raise InputError(f"`{key}`: {error}") from None
    return patches


def _for_bay(key: str, value: Any, lanes: Any, bay: Values, bays: Sequence[Values]) -> Any:
    if key in ROADS and ROADS[key].all_lanes:
        among = sum(_most(each.get("lanes")) for each in bays) if key == "priority" else _most(lanes)
        return _scaled(value, ROADS[key].rule.kind, _most(bay.get("lanes")) / among)
    if key == "banned_turns":
        return list(dict.fromkeys(listed(value) + listed(bay.get("banned_turns"))))
    if key == "lanes" and value is not None and bay.get("turn_lanes") != OWN_LANES:
        return _closing_with(value, _most(bay.get("lanes")))
    return value


def patch_road(road: Values, bays: Sequence[Values], patch: Values) -> None:
    """Set keys of a road whose bays are made. Its `turns` are divided among them when the network is resolved."""
    if not bays:
        road.update(patch)
        return
    for bay, keys in zip(bays, handed_on(patch, patch.get("lanes", road.get("lanes")), bays), strict=True):
        bay.update(keys)
    road.update({key: value for key, value in patch.items() if key not in BAYS_ONLY})
    if "length" in patch:
        last = quantity(bays[0]["length"], "length")
        road["length"] = quantity(patch["length"], "length") - last
        if road["length"] <= 0:
            raise InputError(f"the road's turn lanes alone are {last:g} m long; give a `length` above that")


def listed(names: Any) -> list[str]:
    if names is None:
        return []
    return [label(name) for name in (names if isinstance(names, list | tuple | Mapping) else [names])]


def _is_schedule(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(step, list | tuple) and len(step) == 2 for step in value)


def _most(lanes: Any) -> float:
    counts = [count for _, count in lanes] if _is_schedule(lanes) else [1 if lanes is None else lanes]
    return max((quantity(count, "number") for count in counts), default=0.0) or 1.0


def _closing_with(lanes: Any, own: float) -> Any:
    """A turn lane is there while the road has any lane."""
    if not _is_schedule(lanes):
        return own if quantity(lanes, "number") else 0.0
    steps = [[start, _closing_with(count, own)] for start, count in lanes]
    return own if all(count for _, count in steps) else steps


def _scaled(value: Any, kind: str, factor: float) -> Any:
    if isinstance(value, Mapping):
        return {name: _scaled(item, kind, factor) for name, item in value.items()}
    if _is_schedule(value):
        return [[start, _scaled(item, kind, factor)] for start, item in value]
    return None if value is None else quantity(value, kind) * factor


def patch_bays(records: Records, tables: Mapping[str, Any]) -> dict[str, Any]:
    """Keep a scenario's tables for bays that are not yet made under their road's `turn_lanes`, and return the rest."""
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
