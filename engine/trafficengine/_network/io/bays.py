"""A road's name includes its turn lanes. This is where they are found, and what each of its keys means for them.

The turn lanes of the road `main` are the short roads `main|1`, `main|2`, ..., its *bays*, which start at the node
`main|`. A network that states `turn_lanes` gets them when it is resolved. A result, or a converted file, has them.
Its name also includes the lanes that it reserves, such as `main|bus`, which run beside the whole of it.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from trafficengine._core.errors import InputError
from trafficengine._core.units import quantity
from trafficengine._network.io.records import Records, Values
from trafficengine._network.io.survey import Point
from trafficengine._network.io.values import label
from trafficengine._network.keys import ROADS

BAY_MARK = "|"
OWN_LANES = {"own": True}  # the `turn_lanes` of the bay that is the road's own lanes, for the turns that no lane names
UPSTREAM_ONLY, BAYS_ONLY, _OF_THE_ROAD = (
    tuple(name for name, key in ROADS.items() if key.bays == where) for where in ("upstream", "junction", "none")
)
_NOT_IN_LANES = {*_OF_THE_ROAD, "banned_turns", "turn_penalty", "metering", "initial_density", "width"}.union(
    ["access", "reserved_lanes"]
) - {"length", "geometry"}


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


def lanes_in(records: Records) -> dict[int, list[int]]:
    """The reserved lanes of each road that has some."""
    marked = {
        k: road["road"].rpartition(BAY_MARK)[0]
        for k, road in enumerate(records.roads)
        if "access" in road and road["access"] == [road["road"].rpartition(BAY_MARK)[2]]
    }
    mains = {road["road"]: k for k, road in enumerate(records.roads) if "reserved_lanes" in road} if marked else {}
    found = defaultdict(list)
    for lane, name in marked.items():
        if name in mains:
            found[mains[name]].append(lane)
    return dict(found)


@dataclass(eq=False, slots=True)
class WholeRoad:
    """A road as its users know it, with the tables of its parts."""

    values: Values
    bays: list[Values]
    lanes: list[Values]
    source: str
    target: str
    nodes: Mapping[str, Values]

    @property
    def length(self) -> float:
        return sum(quantity(part.get("length", 0), "length") for part in (self.values, *self.bays[:1]))

    @property
    def line(self) -> list[Point]:
        ends = [self.source, *[self.values["road"] + BAY_MARK] * bool(self.bays), self.target]
        places, line = [[self.nodes[end][axis] for axis in "xy"] for end in ends], list[Point]()
        for k, part in enumerate((self.values, *self.bays[:1])):
            line += (part.get("geometry") or places[k : k + 2])[k:]
        return line

    def patch(self, keys: Values) -> None:
        """Set keys of all of it. Its `turns` are divided among its bays when the network is resolved."""
        road, bays = self.values, self.bays
        for lane in self.lanes:
            lane.update(handed_to_lane(keys, lane))
        if not bays:
            road.update(keys)
            return
        for bay, own in zip(bays, handed_on(keys, keys.get("lanes", road.get("lanes")), bays), strict=True):
            bay.update(own)
        road.update({key: value for key, value in keys.items() if key not in BAYS_ONLY})
        if "length" in keys:
            last = quantity(bays[0]["length"], "length")
            road["length"] = quantity(keys["length"], "length") - last
            if road["length"] <= 0:
                raise InputError(f"the road's turn lanes alone are {last:g} m long; give a `length` above that")


def whole_roads(records: Records) -> list[WholeRoad]:
    bays, lanes, nodes, roads = bays_in(records), lanes_in(records), list(records.nodes), records.roads
    parts = {part for own in (*bays.values(), *lanes.values()) for part in own}
    source, target = records.source.tolist(), records.target.tolist()
    return [
        WholeRoad(
            road,
            [roads[bay] for bay in bays.get(k, ())],
            [roads[lane] for lane in lanes.get(k, ())],
            nodes[source[k]],
            nodes[target[bays.get(k, [k])[0]]],
            records.nodes,
        )
        for k, road in enumerate(roads)
        if k not in parts
    ]


def handed_to_lane(keys: Mapping[str, Any], lane: Values) -> Values:
    """What these keys of a road set on a reserved lane of it."""
    patch = {key: value for key, value in keys.items() if key not in _NOT_IN_LANES}
    return patch | ({"lanes": _for_bay("lanes", keys["lanes"], None, lane, ())} if "lanes" in keys else {})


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
